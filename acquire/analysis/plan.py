"""Plans the next calibration from the last: the fewest control points, as a sweep for a bench file."""

import json
import math
import tomllib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from acquire.analysis.calibration_result import calibration_result
from acquire.analysis.calibration_table import read_calibration_table
from acquire.analysis.load_calibration import SweepChoice, describe_sweep, from_sweep, usable_points
from acquire.errors import InputError
from acquire.files import is_database
from acquire.metrology.errors import DataError
from acquire.metrology.fitting.point_selection import Bounds, fewest, selection
from acquire.notes import Note
from acquire.results import Result
from acquire.runfile.calibration import Calibration
from acquire.runfile.reader import RunFile, read_run
from acquire.tables.options import ReadOptions
from acquire.tables.table import Data, in_unit

DEFAULT_MATCH = 0.9


@dataclass(frozen=True)
class ReducedSweep:
    """`max_u` is the largest u over the range with the kept `points`, and `max_u_before` with all of them.

    `max_deviation` is the most by which a dropped point's correction is missed. `minimal` says that no fewer points
    can do. Times are in seconds, and `toml` is the sweep for a bench file.
    """

    meters: list[str]
    function: str
    range: float
    frequency: float
    unit: str
    points: list[float]
    dropped: list[float]
    minimal: bool
    max_u: float
    max_u_before: float
    max_deviation: float
    time_before: float
    time_saved: float
    toml: str


@dataclass(frozen=True)
class PlanResult(Result):
    """`time_saved` is NaN where nothing tells how long a point takes."""

    bounds: Bounds
    sweeps: list[ReducedSweep]
    time_saved: float
    simulated: bool
    notes: list[Note]
    view = "acquire.report.views:plan_blocks"
    rows, brief = "sweeps", ("sweeps", "time_saved")


def plan(
    data: Data,
    *,
    max_u: float | str | None = None,
    max_deviation: float | str | None = None,
    match: float | None = None,
    meter: str | None = None,
    function: str | None = None,
    range: float | str | None = None,
    frequency: float | None = None,
    sweep: int | None = None,
    columns: Mapping[str, str] | None = None,
    correlation: float | None = None,
    point_time: float | None = None,
    options: ReadOptions | None = None,
) -> PlanResult:
    """The fewest control points of each sweep of a calibration run, or of a table of control points.

    The standard uncertainty of a correction stays below `max_u` over the range. At each dropped point the correction
    is reproduced within `max_deviation`, or else within its U, and its u within the factor `match`, which is 0.9
    unless `max_u` is given. `point_time` is the seconds that a point takes; a run knows that itself.
    """
    given = {"`max_u`": max_u, "`max_deviation`": max_deviation}
    max_u, max_deviation = (None if size is None else in_unit(option, size, "") for option, size in given.items())
    for name, bound in {"max_u": max_u, "max_deviation": max_deviation, "point_time": point_time}.items():
        if bound is not None and not 0 < bound < math.inf:
            raise InputError(f"`{name}` must be greater than zero, and finite")
    if match is not None and not 0 < match <= 1:
        raise InputError("`match` must be greater than 0 and at most 1, such as 0.9")
    bounds = Bounds(max_u, max_deviation, match or (None if max_u else DEFAULT_MATCH))
    choice = SweepChoice(meter, function, range, frequency, sweep)
    if isinstance(data, str | PathLike) and is_database(Path(data)):
        if columns or correlation is not None:
            raise InputError(f"{data} is a run file, which has its own columns and correlations")
        sweeps, calibrations = _plan_run(Path(data), choice, bounds, point_time)
    else:
        calibration, levels = read_calibration_table(data, columns, correlation, options)
        calibrations = [choice.label(calibration)]
        visits = levels.tolist()
        sweeps = [_plan_sweep(calibrations, visits, visits, bounds, point_time or math.nan, {})]
    for planned in sweeps:  # only now are the units known, so that a bound in another can be refused
        for option, size in given.items():
            in_unit(option, size or 0.0, planned.unit)
    notes = [note for calibration in calibrations for note in calibration.notes]
    if any(len(planned.points) == 2 for planned in sweeps):
        notes.append(Note("two-points", "two points cannot show a nonlinearity that develops later"))
    saved = math.fsum(planned.time_saved for planned in sweeps)
    return PlanResult(bounds, sweeps, saved, calibrations[0].simulated, list(dict.fromkeys(notes)))


def _plan_run(
    path: Path, choice: SweepChoice, bounds: Bounds, point_time: float | None
) -> tuple[list[ReducedSweep], list[Calibration]]:
    result = calibration_result(path)
    with read_run(path) as run:
        indices = [channel.sweep or 0 for channel in run.channels if channel.role == "measured"]
        times, tables = _point_times(run), _sweep_tables(run.header.bench_text)
    # Meters that were swept together get one plan, which holds for all of them.
    together: dict[tuple[int, tuple[float, ...], tuple[float, ...]], list[Calibration]] = defaultdict(list)
    refusals = []
    for number, sweep in choice.among(result, path):
        try:
            calibration = from_sweep(result, number, sweep, path)
        except InputError as error:
            refusals.append(Note("unusable-sweep", str(error)))
            continue
        usable, mean = usable_points(sweep)
        levels = tuple(usable[index].nominal for index in mean.argmax(axis=1))
        together[indices[number - 1], levels, tuple(point.nominal for point in usable)].append(calibration)
    if not together:
        raise InputError(refusals[0])
    plans = [
        _plan_sweep(meters, list(levels), list(visits), bounds, point_time or times[index], tables.get(index, {}))
        for (index, levels, visits), meters in together.items()
    ]
    first, *others = (calibration for meters in together.values() for calibration in meters)
    return plans, [replace(first, notes=[*refusals, *first.notes]), *others]


def _plan_sweep(
    meters: list[Calibration],
    levels: list[float],
    visits: list[float],
    bounds: Bounds,
    point_time: float,
    table: Mapping[str, Any],
) -> ReducedSweep:
    """`levels` are those of the control points, and `visits` the sweep's, in its own order and with its repeats."""
    first = meters[0]
    try:
        kept, minimal = fewest([meter.points for meter in meters], bounds)
    except DataError as error:
        raise InputError(f"{describe_sweep(first) if first.model else 'the table'}: {error}") from None
    after = [selection(meter.points, kept) for meter in meters]
    points = [level for level in visits if level in {levels[index] for index in kept}]
    known = {name: value for name in ("function", "range", "frequency") if (value := getattr(first, name))}
    keys = {**(table or known), "points": points}
    return ReducedSweep(
        meters=[meter.meter for meter in meters if meter.meter],
        function=first.function,
        range=first.range,
        frequency=first.frequency,
        unit=first.corrected_unit,
        points=points,
        dropped=[level for level in visits if level not in points],
        minimal=minimal,
        max_u=max(result.max_u for result in after),
        max_u_before=max(selection(meter.points, list(range(len(levels)))).max_u for meter in meters),
        max_deviation=max(result.max_deviation for result in after),
        time_before=point_time * len(visits),
        time_saved=point_time * (len(visits) - len(points)),
        toml="".join(["[[calibrate.sweep]]\n", *(f"{key} = {_toml(value)}\n" for key, value in keys.items())]),
    )


def _point_times(run: RunFile) -> dict[int, float]:
    """For each sweep, the time from one point's last reading to the next's: the median, which passes over pauses."""
    ends: dict[int, dict[int, int]] = defaultdict(dict)
    for _, reading in run.readings():
        if reading.point is not None:
            ends[run.points[reading.point].sweep][reading.point] = reading.reply_ns or reading.scheduled_ns
    steps = {sweep: np.diff(sorted(points.values())) for sweep, points in ends.items()}
    return {sweep: float(np.median(step)) / 1e9 for sweep, step in steps.items() if len(step)}


def _sweep_tables(bench_text: str) -> dict[int, dict[str, Any]]:
    """The sweeps as the bench file had them, so that a plan keeps their readings, settling and wiring."""
    try:
        sweeps = tomllib.loads(bench_text)["calibrate"]["sweep"]
    except (tomllib.TOMLDecodeError, KeyError):
        return {}
    return dict(enumerate(sweeps if isinstance(sweeps, list) else [sweeps]))


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml(key)} = {_toml(item)}' for key, item in value.items())} }}"
    if isinstance(value, str):
        text = json.dumps(value, ensure_ascii=False)
        return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in text)
    return repr(value).lower().removesuffix(".0")

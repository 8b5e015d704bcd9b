"""Timing-error transfer for a user's table or a sampling run."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from acquire.errors import InputError
from acquire.metrology import retiming
from acquire.metrology.arrays import DataError, Floats
from acquire.pipeline.results import NOT_IN_JSON, Result
from acquire.pipeline.sampling import read_trace, retime_trace
from acquire.pipeline.table_input import read_with_uncertainties
from acquire.store.output import check_output, write_table
from acquire.store.reader import is_database, open_run

MAX_SLOTS_PER_SAMPLE = 1000
MAX_SLOTS = 20_000_000


@dataclass(frozen=True)
class RetimedChannel:
    """Values on the grid. `counts` gives the number of rows with each status.

    `scatter` is the samples' standard deviation about a smooth curve.
    """

    name: str
    counts: dict[str, int]
    scatter: float
    t: Floats = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    value: Floats = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    u: Floats = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    status: NDArray[np.str_] = field(metadata=NOT_IN_JSON, repr=False, compare=False)


@dataclass(frozen=True)
class RetimeResult(Result):
    """The grid is start + n·period. `skipped` counts the rows of a table that had no value."""

    period: float
    start: float
    skipped: int
    simulated: bool
    notes: list[str]
    channels: list[RetimedChannel]


def retime(
    file: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    time: str | None = None,
    value: str | None = None,
    period: float | None = None,
    start: float | None = None,
    u_time: str | float | None = None,
    u_value: str | float | None = None,
) -> RetimeResult:
    """Move samples onto an even grid, and write them to `out` (.csv or .parquet) if it is given.

    A CSV file needs the columns `time` and `value`, and the `period`. `u_time` and `u_value` are standard
    uncertainties, each a column or a number. A run file knows all of these, and takes none.
    """
    path = Path(file)
    if out is not None:
        check_output(Path(out), path, (".csv", ".parquet"))
    columns: dict[str, type] = {"t": float, "value": float, "u": float, "status": str}
    if is_database(path):
        if any(option is not None for option in (time, value, period, start, u_time, u_value)):
            raise InputError(f"{path} is a run file, which knows its own columns, grid and uncertainties")
        result = _retime_run(path)
        columns |= {"channel": str, "simulated": bool}
    elif time is None or value is None or period is None:
        raise InputError(f"{path} is a table, so name its time and value columns and give the period")
    else:
        result = _retime_table(path, time, value, period, start, {"u_time": u_time, "u_value": u_value})
    if out is not None:
        write_table(Path(out), columns, (row[: len(columns)] for row in _rows(result)))
    return result


def _rows(result: RetimeResult) -> Iterator[tuple[object, ...]]:
    for channel in result.channels:
        cells = (array.tolist() for array in (channel.t, channel.value, channel.u, channel.status))
        for row in zip(*cells, strict=True):
            yield (*row, channel.name, result.simulated)


def _channel(name: str, grid: Floats, moved: retiming.Retimed) -> RetimedChannel:
    counts = {"ok": 0, **Counter(moved.status.tolist())}
    return RetimedChannel(name, counts, moved.scatter, grid, moved.value, moved.u, moved.status)


def _retime_run(path: Path) -> RetimeResult:
    with open_run(path) as run:
        if not run.header.period_ns:
            raise InputError(f"{path} has no grid: only a sampling run with a period above 0 can be retimed")
        period, channels = run.header.period_ns / 1e9, []
        for channel in run.channels:
            trace = read_trace(run, channel)
            channels.append(_channel(channel.name, trace.t_nominal, retime_trace(channel, trace, period)))
        return RetimeResult(period, 0.0, 0, run.header.simulated, [], channels)


def _retime_table(
    path: Path,
    time: str,
    value: str,
    period: float,
    start: float | None,
    given: dict[str, str | float | None],
) -> RetimeResult:
    if not 0 < period < math.inf or not math.isfinite(start or 0.0):
        raise InputError("the period must be greater than zero, and it and the start must be finite")
    columns, (u_t, u_x) = read_with_uncertainties(path, [time, value], given)
    t = columns.values[time]
    if len(t) < 2:
        raise InputError(f"{path}: retiming needs at least 2 samples, and there are {len(t)}")
    if len(backward := np.flatnonzero(np.diff(t) <= 0)):
        raise InputError(f"{path}, line {columns.lines[backward[0] + 1]}: the time is not later than the one before")
    start = _natural_start(t, period) if start is None else start
    slots = (t[-1] - start) / period + 0.5
    if not 0 <= slots < min(MAX_SLOTS, MAX_SLOTS_PER_SAMPLE * len(t)):
        raise InputError(
            f"{path}: its {len(t)} samples run from {t[0]:.10g} to {t[-1]:.10g}, which does not suit a grid "
            f"from {start:.10g} with a period of {period:g}. Give both in the unit of the time column."
        )
    offsets = np.arange(int(slots) + 1) * period
    # Times far from zero, such as Unix seconds, have lost digits in becoming binary numbers.
    u_t = np.hypot(0.0 if u_t is None else u_t, np.spacing(t) / math.sqrt(12))
    try:
        moved = retiming.retime(t - start, columns.values[value], offsets, period, u_t, u_x)
    except DataError as error:
        raise InputError(f"{path}: {error}") from None
    notes = []
    if u_x is None:
        notes.append(f"no u_value was given, so each sample's u is the scatter of the data, {moved.scatter:.2g}")
    return RetimeResult(period, start, columns.skipped, False, notes, [_channel(value, start + offsets, moved)])


def _natural_start(t: Floats, period: float) -> float:
    """The first slot of a grid of whole periods, or of one through the samples if they keep away from that."""
    phase = float(np.angle(np.exp(2j * np.pi * (t / period % 1)).sum())) / (2 * np.pi)
    phase = phase if abs(phase) > 0.25 else 0.0
    return float((round(t[0] / period - phase) + phase) * period)

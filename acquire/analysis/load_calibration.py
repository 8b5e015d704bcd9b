"""Finds the calibration of one meter, function and range in a run file or a DCC, and refuses any other."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Literal, TypeAlias, TypeVar

import numpy as np

from acquire.analysis.calibration_dcc import read_dcc, written_by_acquire
from acquire.analysis.calibration_result import CalibrationResult, PointResult, SweepResult, calibration_result
from acquire.analysis.calibration_table import read_calibration_table
from acquire.analysis.dcc_xml import is_xml
from acquire.analysis.foreign_dcc import read_foreign_dcc
from acquire.errors import InputError, blaming
from acquire.files import is_database
from acquire.limits import Specification, parse_limit
from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import student_k
from acquire.metrology.fitting.correction_curves import ControlPoints, Modelled, averaging, merged, suitable_degree
from acquire.notes import Note
from acquire.runfile.calibration import Calibration
from acquire.runfile.schema import Channel, Instrument
from acquire.tables.headings import same_unit
from acquire.tables.table import Data, table_quantity
from acquire.units import format_quantity

Swept = TypeVar("Swept", bound=SweepResult | Calibration)
Method: TypeAlias = Literal["points", "model"]
Stability: TypeAlias = str | tuple[float, float] | None


@dataclass(frozen=True)
class SweepChoice:
    """What a sweep must be. `range` may be text such as "10 V". `sweep` counts from 1, as the result lists them."""

    meter: str | None = None
    function: str | None = None
    range: float | str | None = None
    frequency: float | None = None
    sweep: int | None = None

    def __str__(self) -> str:
        wanted = ((name, value) for name, value in vars(self).items() if value is not None)
        return ", ".join(
            f"{name} {value!r}" if isinstance(value, str) else f"{name} {value:g}" for name, value in wanted
        )

    def _range(self) -> tuple[float, str]:
        if (found := table_quantity(self.range or 0.0)) is None:
            raise InputError(f'the range {self.range!r} is not a number or a quantity such as "10 V"')
        return found

    def measures(self, setting: SweepResult | Calibration | Channel) -> bool:
        """Whether the function and the range are these."""
        size, unit = self._range()
        same_range = self.range is None or (math.isclose(size, setting.range) and same_unit(unit, setting.unit))
        return same_range and (self.function or setting.function).casefold() == setting.function

    def allows(self, number: int, sweep: SweepResult | Calibration) -> bool:
        same_frequency = self.frequency is None or math.isclose(self.frequency, sweep.frequency)
        return (
            self.measures(sweep)
            and same_frequency
            and self.meter in (None, sweep.meter)
            and self.sweep in (None, number)
        )

    def among(self, result: CalibrationResult, path: Path) -> list[tuple[int, SweepResult]]:
        """At least one sweep, each with its number. A short has one point, so it gives way to any other."""
        chosen = self.of(list(enumerate(result.sweeps, 1)), path)
        return [pair for pair in chosen if not pair[1].setup.short] or chosen

    def of(self, sweeps: list[tuple[int, Swept]], path: Path) -> list[tuple[int, Swept]]:
        if chosen := [pair for pair in sweeps if self.allows(*pair)]:
            return chosen
        raise InputError(f"{path} holds no calibration with {self}. It holds {_listed(sweeps)}")

    def one(self, result: CalibrationResult, path: Path, by_number: bool = False) -> tuple[int, SweepResult]:
        return _only(self.among(result, path), path, by_number)

    def label(self, calibration: Calibration) -> Calibration:
        """A calibration that does not say what it is of, taken to be of this."""
        stated = {name: value for name, value in vars(self).items() if value is not None}
        return replace(replace(calibration, **stated), range=self._range()[0])

    def check(
        self, calibration: Calibration, instrument: Instrument | None = None, simulated: bool | None = None
    ) -> None:
        """Refuse a loaded calibration that is of something else. One from a table cannot be checked."""
        if not calibration.model:
            return
        label = f"the calibration {calibration.id}"
        if not self.allows(calibration.sweep, calibration):
            raise InputError(f"{label} is of {describe_sweep(calibration)}, not of {self}")
        _of_instrument([(calibration.sweep, calibration)], label, self, calibration.simulated, instrument, simulated)


def _listed(sweeps: list[tuple[int, Swept]]) -> str:
    return "; ".join(f"sweep {number}: {describe_sweep(sweep)}" for number, sweep in sweeps)


def describe_sweep(sweep: SweepResult | Calibration) -> str:
    frequency = f" at {format_quantity(sweep.frequency, 'Hz', 6)}" if sweep.frequency else ""
    span = f", {format_quantity(sweep.range, sweep.unit, 6)} range" if sweep.range else ""
    return f"{sweep.meter}, {sweep.function}{span}{frequency}"


def _only(sweeps: list[tuple[int, Swept]], path: Path, by_number: bool = False) -> tuple[int, Swept]:
    if len(sweeps) > 1:
        names = () if by_number else ("meter", "function", "range", "frequency")
        options = [f"`{name}`" for name in names if len({getattr(sweep, name) for _, sweep in sweeps}) > 1]
        choose = " or ".join(filter(None, [", ".join(options), "`sweep`"]))
        raise InputError(f"{path} holds several calibrations; choose one with {choose}: {_listed(sweeps)}")
    return sweeps[0]


def load_calibration(
    source: Data,
    *,
    meter: str | None = None,
    function: str | None = None,
    range: float | str | None = None,
    frequency: float | None = None,
    sweep: int | None = None,
    method: Method | None = None,
    degree: int | None = None,
    stability: Stability = None,
    columns: Mapping[str, str] | None = None,
    correlation: float | None = None,
    instrument: Instrument | None = None,
    simulated: bool | None = None,
) -> Calibration:
    """The one sweep of a calibration run that has this meter's name, function, range and frequency.

    The "points" method, the default, goes between control points. "model" takes a polynomial of this `degree`, or
    of the lowest adequate one. `stability` is a rectangular limit of drift, as "5 ppm + 2 uV" or (relative, absolute),
    or the meter's "specification". `instrument` and `simulated` describe the readings that are to be corrected,
    where that is known.

    The source may also be a DCC, or a table of control points with the names of its `columns`. `correlation` is that
    between the points of a table, or of another laboratory's DCC.
    """
    if method not in (None, "points", "model") or (method == "points" and degree is not None):
        raise InputError("the method must be 'points' or 'model', and only 'model' has a degree")
    choice = SweepChoice(meter, function, range, frequency, sweep)
    if isinstance(source, str | PathLike) and is_database(path := Path(source)):
        if columns or correlation is not None:
            raise InputError(f"{path} is a run file, which has its own columns and correlations")
        result = calibration_result(path)
        sweeps = _of_instrument(choice.among(result, path), str(path), choice, result.simulated, instrument, simulated)
        number, chosen = _only(sweeps, path)
        calibration, specification = from_sweep(result, number, chosen, path), chosen.stability
    elif isinstance(source, str | PathLike) and is_xml(path) and written_by_acquire(path):
        if columns or correlation is not None:
            raise InputError(f"{path} is a certificate, which has its own columns and correlations")
        held = {one.sweep: (one, limit) for one, limit in read_dcc(path)}
        allowed = choice.of([(number, one) for number, (one, _) in held.items()], path)
        allowed = _of_instrument(allowed, str(path), choice, allowed[0][1].simulated, instrument, simulated)
        calibration, specification = held[_only(allowed, path)[0]]
    else:
        if isinstance(source, str | PathLike) and is_xml(path):
            if columns:
                raise InputError(f"{path} is a certificate, which has its own columns")
            calibration = read_foreign_dcc(
                path,
                meter=meter,
                function=function and function.casefold(),
                span=choice._range(),
                frequency=frequency,
                sweep=sweep,
                serial=_serial(instrument.identity) if instrument and not simulated else "",
                correlation=correlation,
            )
        else:
            calibration = choice.label(read_calibration_table(source, columns, correlation)[0])
        specification = None
        if (method == "model" or degree is not None) and correlation in (None, 1):
            raise InputError("a model cannot be fitted to fully correlated points; give a `correlation` below 1")
    relative, absolute = _stability(stability, specification, calibration)
    calibration = replace(calibration, stability=(relative * calibration.gain, absolute * calibration.gain))
    return _modelled(calibration, degree) if method == "model" or degree is not None else calibration


def _modelled(calibration: Calibration, degree: int | None) -> Calibration:
    try:
        curve = Modelled(calibration.points, suitable_degree(calibration.points) if degree is None else degree)
        poor = curve.misfit and curve.fit.dof
    except DataError as error:
        raise InputError(f"the calibration's control points: {error}") from None
    note = Note(
        "misfit", f"a polynomial of degree {curve.degree} does not fit the control points, so u holds its misfit"
    )
    return replace(calibration, degree=curve.degree, notes=[*calibration.notes, *([note] if poor else [])])


def _serial(identity: str) -> str:
    """The third field of an IEEE 488.2 identity. Meters that do not know their number give 0."""
    serial = "".join(identity.split(",")[2:3]).strip()
    return serial if re.search("[1-9]", serial) else ""


def _of_instrument(
    sweeps: list[tuple[int, Swept]],
    label: str,
    choice: SweepChoice,
    is_simulated: bool,
    instrument: Instrument | None,
    for_simulated: bool | None,
) -> list[tuple[int, Swept]]:
    if is_simulated and for_simulated is False:
        raise InputError(f"{label} is simulated, so it cannot correct the readings of a real meter")
    if instrument is None or all(sweep.model == "transducer" for _, sweep in sweeps):  # any meter may read a transducer
        return sweeps
    # A simulator that stands in for a real meter has another serial number.
    serial = "" if for_simulated and not is_simulated else _serial(instrument.identity)
    alike = [
        (number, sweep)
        for number, sweep in sweeps
        if sweep.model == instrument.model and (not serial or _serial(sweep.identity) == serial)
    ]
    if not alike:
        found = "; ".join(dict.fromkeys(f"{sweep.meter} ({sweep.identity})" for _, sweep in sweeps))
        wanted = f"{instrument.name} ({instrument.identity or instrument.model})"
        raise InputError(f"{label} calibrates another meter than {wanted}: {found}")
    if same_name := [pair for pair in alike if pair[1].meter == instrument.name]:
        return same_name
    if not (serial or choice.meter or choice.sweep):
        raise InputError(
            f"{label} calibrates {alike[0][1].meter!r}, and no serial number shows that {instrument.name!r} is the "
            f"same meter. If it is, name the calibration's meter: `meter` {alike[0][1].meter}"
        )
    return alike


def usable_points(sweep: SweepResult) -> tuple[list[PointResult], Floats]:
    """The points that have a u, and the matrix that averages them into control points."""
    points = [point for point in sweep.points if math.isfinite(point.u)]
    return points, averaging(np.array([p.nominal for p in points]), np.array([p.reading for p in points]))


def from_sweep(result: CalibrationResult, number: int, sweep: SweepResult, path: Path) -> Calibration:
    try:
        points = _control_points(sweep)
    except DataError as error:
        raise InputError(f"{path} is no usable calibration of {describe_sweep(sweep)}: {error}") from None
    notes = [flag.prefixed("at its calibration, ") for flag in sweep.flags]
    if result.status != "complete":
        notes.append(Note("unfinished-calibration", f"the calibration run is {result.status}"))
    if left_out := len(sweep.points) - len(sweep.covariance):
        text = f"{left_out} of the calibration's {len(sweep.points)} points have no result, and are left out"
        notes.append(Note("left-out", text))
    if sweep.setup.null:
        notes.append(Note("nulled", "the calibration is nulled, so subtract a zero from the readings that it corrects"))
    if sweep.kind == "transducer":
        notes.append(Note("later-meter", f"u does not hold the accuracy of the meter that reads {sweep.meter} now"))
    if len(points.readings) == 2:
        assumed = "the meter's specification stands in for it" if points.bow else "u allows for none"
        notes.append(Note("two-points", f"two control points show no curvature, so {assumed}"))
    return Calibration(
        id=result.run,
        sweep=number,
        date=result.started,
        simulated=result.simulated,
        **{name: getattr(sweep, name) for name in ("meter", "model", "identity", "function", "unit")},
        range=sweep.range,
        frequency=sweep.frequency,
        points=points,
        reading_u=_reading_u(sweep),
        input_unit=sweep.input_unit if sweep.input else "",
        notes=notes,
    )


def _control_points(sweep: SweepResult) -> ControlPoints:
    usable, mean = usable_points(sweep)
    readings, references, slopes, dof = (
        np.array([getattr(p, name) for p in usable]) for name in ("reading", "reference", "slope", "dof")
    )
    points = merged(mean, readings, references - readings, sweep.covariance / np.outer(slopes, slopes), dof)
    # Averaging several visits to a level must not take its U below the laboratory's capability.
    least_U = (mean * (mean < 1)) @ np.nan_to_num([sweep.criteria.least_U(p.nominal) / p.slope for p in usable])
    lacking = np.maximum((least_U / [student_k(nu) for nu in points.dof]) ** 2 - points.u**2, 0.0)
    points = replace(points, covariance=points.covariance + np.diag(lacking))
    low, high = points.readings[[0, -1]]
    rises = np.diff(points.readings + points.corrections) * np.sign(slopes[0])
    if (rises <= 0).any() if sweep.input else abs(points.corrections[-1] - points.corrections[0]) > (high - low) / 2:
        raise DataError("its readings do not follow the reference; check the leads")
    if not (limit := sweep.stability):
        return points
    return replace(
        points, bow=float(limit.relative * abs(low + high) / 2 + limit.absolute) / limit.divisor / abs(slopes).min()
    )


def _reading_u(sweep: SweepResult) -> float:
    """The root mean square, over the points, of one reading's repeatability and resolution."""
    points = usable_points(sweep)[0]
    variances = [(p.n * p.line("repeatability").u ** 2 + p.line("resolution").u ** 2) / p.slope**2 for p in points]
    return math.sqrt(math.fsum(variances) / len(points))


def _stability(stability: Stability, limit: Specification | None, calibration: Calibration) -> tuple[float, float]:
    if stability == "specification":
        if limit is None:
            raise InputError("the calibration has no specification to take the stability from; state a limit")
        top = max(float(np.abs(calibration.points.readings).max()), limit.lowest)
        return (limit.at(top) - limit.absolute) / top / limit.divisor, limit.absolute / limit.divisor
    if isinstance(stability, str):
        with blaming("stability"):
            stated = parse_limit(stability, calibration.unit, calibration.range)
            if stated.digits:
                raise ValueError("a drift cannot be given in digits")
        stability = stated.relative, stated.absolute
    if len(limits := stability or (0.0, 0.0)) != 2 or not all(0 <= part < math.inf for part in limits):
        raise InputError("stability must be 'specification', or a relative and an absolute limit, neither negative")
    return limits[0] / math.sqrt(3), limits[1] / math.sqrt(3)

"""Finds the calibration of one meter, function and range in a run file, and refuses any other."""

import math
import re
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from acquire.errors import InputError
from acquire.metrology.arrays import DataError, Floats
from acquire.metrology.correction_curves import ControlPoints, Modelled, averaging, merged, suitable_degree
from acquire.pipeline.specifications import divisor
from acquire.pipeline.stored_calibration import Calibration
from acquire.store.reader import open_run
from acquire.store.schema import Instrument

if TYPE_CHECKING:
    from acquire.pipeline.calibration import CalibrationResult, PointResult, SweepResult

Method: TypeAlias = Literal["points", "model"]
Stability: TypeAlias = Literal["specification"] | tuple[float, float] | None


@dataclass(frozen=True)
class SweepChoice:
    """What a sweep must be. `sweep` counts the sweeps of the run's result from 1."""

    meter: str | None = None
    function: str | None = None
    range: float | None = None
    frequency: float | None = None
    sweep: int | None = None

    def __str__(self) -> str:
        wanted = ((name, value) for name, value in vars(self).items() if value is not None)
        return ", ".join(
            f"{name} {value!r}" if isinstance(value, str) else f"{name} {value:g}" for name, value in wanted
        )

    def allows(self, number: int, sweep: "SweepResult") -> bool:
        sizes = (self.range, sweep.range), (self.frequency, sweep.frequency), (self.sweep, number)
        return (
            self.meter in (None, sweep.meter)
            and (self.function or sweep.function).casefold() == sweep.function
            and all(wanted is None or math.isclose(wanted, found, rel_tol=1e-9) for wanted, found in sizes)
        )

    def among(self, result: "CalibrationResult", path: Path) -> list[tuple[int, "SweepResult"]]:
        """At least one sweep, each with its number."""
        sweeps = list(enumerate(result.sweeps, 1))
        if chosen := [pair for pair in sweeps if self.allows(*pair)]:
            return chosen
        raise InputError(f"{path} holds no calibration with {self}. It holds {_listed(sweeps)}")

    def one(self, result: "CalibrationResult", path: Path) -> tuple[int, "SweepResult"]:
        return _only(self.among(result, path), path)


def _listed(sweeps: list[tuple[int, "SweepResult"]]) -> str:
    return "; ".join(f"sweep {number}: {describe(sweep)}" for number, sweep in sweeps)


def describe(sweep: "SweepResult | Calibration") -> str:
    frequency = f" at {sweep.frequency:g} Hz" if sweep.frequency else ""
    return f"{sweep.meter}, {sweep.function}, {sweep.range:g} {sweep.unit} range{frequency}"


def _only(sweeps: list[tuple[int, "SweepResult"]], path: Path) -> tuple[int, "SweepResult"]:
    if len(sweeps) > 1:
        names = ("meter", "function", "range", "frequency")
        options = [f"--{name}" for name in names if len({getattr(sweep, name) for _, sweep in sweeps}) > 1]
        choose = " or ".join(filter(None, [", ".join(options), "--sweep"]))
        raise InputError(f"{path} holds several calibrations; choose one with {choose}: {_listed(sweeps)}")
    return sweeps[0]


def calibration_result(path: Path) -> "CalibrationResult":
    # Imported late, since the evaluation of a run applies calibrations itself.
    from acquire.pipeline.calibration import evaluate_calibration

    with open_run(path) as run:
        if run.header.kind != "calibration":
            raise InputError(f"{path} is a {run.header.kind} run, not a calibration")
        if run.status == "running":
            raise InputError(f"{path} is still running; wait for the calibration to end")
        return evaluate_calibration(run)


def load_calibration(
    path: str | PathLike[str],
    *,
    meter: str | None = None,
    function: str | None = None,
    range: float | None = None,
    frequency: float | None = None,
    sweep: int | None = None,
    method: Method | None = None,
    degree: int | None = None,
    stability: Stability = None,
    instrument: Instrument | None = None,
    simulated: bool | None = None,
) -> Calibration:
    """The one sweep of a calibration run that has this meter's name, function, range and frequency.

    The "points" method, the default, goes between control points. "model" takes a polynomial of this `degree`, or
    of the lowest adequate one. `stability` is a rectangular limit of drift, as (relative, absolute), or the meter's
    specification. `instrument` and `simulated` describe the readings that are to be corrected, where that is known.
    """
    path = Path(path)
    if method not in (None, "points", "model") or (method == "points" and degree is not None):
        raise InputError("the method must be 'points' or 'model', and only 'model' has a degree")
    result = calibration_result(path)
    if result.simulated and simulated is False:
        raise InputError(f"{path} is a simulated calibration, so it cannot correct readings of a real meter")
    sweeps = SweepChoice(meter, function, range, frequency, sweep).among(result, path)
    if instrument:
        # A simulator stands in for the calibrated meter, and has another serial number.
        sweeps = _of_instrument(sweeps, instrument, path, bool(meter or sweep), bool(simulated) != result.simulated)
    calibration = from_sweep(result, *_only(sweeps, path), path, stability)
    if method != "model" and degree is None:
        return calibration
    try:
        curve = Modelled(calibration.points, suitable_degree(calibration.points) if degree is None else degree)
        notes = list(calibration.notes)
        if curve.misfit and curve.fit.dof:
            notes.append(
                f"a polynomial of degree {curve.degree} does not fit the control points, so u holds its misfit"
            )
    except DataError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(calibration, degree=curve.degree, notes=notes)


def _serial(identity: str) -> str:
    """The third field of an IEEE 488.2 identity. Meters that do not know their number give 0."""
    serial = "".join(identity.split(",")[2:3]).strip()
    return serial if re.search("[1-9]", serial) else ""


def _of_instrument(
    sweeps: list[tuple[int, "SweepResult"]], instrument: Instrument, path: Path, named: bool, stand_in: bool
) -> list[tuple[int, "SweepResult"]]:
    serial = "" if stand_in else _serial(instrument.identity)
    alike = [
        (number, sweep)
        for number, sweep in sweeps
        if sweep.model == instrument.model and (not serial or _serial(sweep.identity) == serial)
    ]
    if not alike:
        found = "; ".join(dict.fromkeys(f"{sweep.meter} ({sweep.identity})" for _, sweep in sweeps))
        wanted = f"{instrument.name} ({instrument.identity or instrument.model})"
        raise InputError(f"{path} calibrates another meter than {wanted}: {found}")
    if same_name := [pair for pair in alike if pair[1].meter == instrument.name]:
        return same_name
    if not (serial or named):
        raise InputError(
            f"{path} calibrates {alike[0][1].meter!r}, and no serial number shows that {instrument.name!r} is the "
            f"same meter. If it is, name the calibration's meter: --meter {alike[0][1].meter}"
        )
    return alike


def usable_points(sweep: "SweepResult") -> tuple[list["PointResult"], Floats]:
    """The points that have a u, and the matrix that averages them into control points."""
    points = [point for point in sweep.points if math.isfinite(point.u)]
    return points, averaging(np.array([p.nominal for p in points]), np.array([p.reading for p in points]))


def from_sweep(
    result: "CalibrationResult", number: int, sweep: "SweepResult", path: Path, stability: Stability = None
) -> Calibration:
    try:
        points = _control_points(sweep)
    except DataError as error:
        raise InputError(f"{path} is no usable calibration of {describe(sweep)}: {error}") from None
    notes = []
    if result.status != "complete":
        notes.append(f"the calibration run is {result.status}")
    if left_out := len(sweep.points) - len(sweep.covariance):
        notes.append(f"{left_out} of the calibration's {len(sweep.points)} points have no result, and are left out")
    if len(points.readings) == 2:
        assumed = "the meter's specification stands in for it" if points.bow else "u allows for none"
        notes.append(f"two control points show no curvature, so {assumed}")
    return Calibration(
        id=result.run,
        sweep=number,
        date=result.started,
        simulated=result.simulated,
        **{name: getattr(sweep, name) for name in ("meter", "model", "identity", "function", "unit")},
        range=sweep.range,
        frequency=sweep.frequency,
        points=points,
        stability=_stability(stability, sweep),
        notes=notes,
    )


def _control_points(sweep: "SweepResult") -> ControlPoints:
    usable, mean = usable_points(sweep)
    readings, corrections, dof = (
        np.array([getattr(p, name) for p in usable]) for name in ("reading", "correction", "dof")
    )
    points = merged(mean, readings, corrections, sweep.covariance, dof)
    low, high = points.readings[[0, -1]]
    if abs(points.corrections[-1] - points.corrections[0]) > (high - low) / 2:
        raise DataError("its readings do not follow the reference; check the leads")
    if not (limit := sweep.stability):
        return points
    return replace(points, bow=float(limit.relative * abs(low + high) / 2 + limit.absolute) / divisor(limit))


def _stability(stability: Stability, sweep: "SweepResult") -> tuple[float, float]:
    if stability == "specification":
        if not (limit := sweep.stability):
            raise InputError(f"{sweep.meter} has no specification to take its stability from; state a limit")
        return limit.relative / divisor(limit), limit.absolute / divisor(limit)
    limits = (0.0, 0.0) if stability is None else stability
    if isinstance(limits, str) or len(limits) != 2 or not all(0 <= part < math.inf for part in limits):
        raise InputError("stability must be 'specification', or a relative and an absolute limit, neither negative")
    return limits[0] / math.sqrt(3), limits[1] / math.sqrt(3)

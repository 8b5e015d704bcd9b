"""The calibration of one meter, function and range, wherever it came from, and what it does to readings."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from acquire.errors import InputError
from acquire.limits import Limit
from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.coverage import Distribution
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.sources import FIRST, ErrorSource, Term
from acquire.metrology.fitting.correction_curves import ControlPoints, Interpolated, Modelled, Sources, dof_of
from acquire.notes import Note

_ARRAYS = "readings", "corrections", "covariance"


@dataclass(frozen=True)
class Calibration:
    """`id` and `date` are those of the run or certificate, and `sweep` is the number of the sweep in it.

    `degree` is that of the fitted polynomial, or None to go between control points. `stability` allows for the
    meter's drift since: a standard uncertainty of relative·|x| + absolute. `reading_u` is that of one
    reading's scatter and resolution, as the calibration saw them. What is not known is empty or zero.

    With an `input_unit`, the item does not show its input, and a reading plus its correction is that input.
    Every uncertainty is of the corrected value.
    """

    id: str
    sweep: int
    date: str
    simulated: bool
    meter: str
    model: str
    identity: str
    function: str
    range: float
    frequency: float
    unit: str
    points: ControlPoints = field(repr=False)
    degree: int | None = None
    stability: tuple[float, float] = (0.0, 0.0)
    reading_u: float = 0.0
    notes: list[Note] = field(default_factory=list)
    input_unit: str = ""

    @property
    def corrected_unit(self) -> str:
        return self.input_unit or self.unit

    @property
    def gain(self) -> float:
        """About how much a corrected value changes for each unit of reading."""
        x, corrections = self.points.readings[[0, -1]], self.points.corrections[[0, -1]]
        return float(abs(1 + np.ptp(x) ** -1 * (corrections[1] - corrections[0]))) if self.input_unit else 1.0

    def to_record(self) -> dict[str, Any]:
        """As plain JSON data. This is part of the run file's format."""
        record = {item.name: getattr(self, item.name) for item in fields(self) if item.name != "input_unit"}
        record |= {"input_unit": self.input_unit} if self.input_unit else {}
        record |= {"note_codes": [note.code for note in self.notes]} if self.notes else {}
        points = {name: getattr(self.points, name).tolist() for name in _ARRAYS}
        points["dof"] = [dof if math.isfinite(dof) else None for dof in self.points.dof.tolist()]
        return record | {"points": points | {"bow": self.points.bow}, "stability": list(self.stability)}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Calibration":
        try:
            given = record["points"]
            readings, corrections, covariance = (np.array(given[name], dtype=float) for name in _ARRAYS)
            dof = np.array([math.inf if dof is None else dof for dof in given["dof"]], dtype=float)
            points = ControlPoints(readings, corrections, covariance, dof, float(given["bow"]))
            known = {item.name: record[item.name] for item in fields(cls) if item.name != "input_unit"}
            known["input_unit"] = str(record.get("input_unit", ""))
            codes = record.get("note_codes", ["calibration"] * len(record["notes"]))
            notes = [Note(code, text) for code, text in zip(codes, record["notes"], strict=True)]
            relative, absolute = map(float, record["stability"])
            return replace(cls(**known), points=points, stability=(relative, absolute), notes=notes)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"a stored calibration is damaged: {error}") from None

    @cached_property
    def curve(self) -> Interpolated | Modelled:
        return Interpolated(self.points) if self.degree is None else Modelled(self.points, self.degree)

    @cached_property
    def error_source(self) -> ErrorSource:
        """The same wherever this calibration is used. It has a part for each of `Corrected.sources`."""
        at_points = self.apply(self.points.readings)
        dofs = (float(at_points.dof.min()),) * sum(1 for _ in at_points.sources())
        name, shape = f"calibration {self.id}, sweep {self.sweep}", "normal" if dofs[0] == math.inf else "t"
        return ErrorSource(name, 1, dofs, (cast(Distribution, shape),), True, id=f"{name}, {self.degree}, {len(dofs)}")

    def as_estimate(self, values: ArrayLike, effects: Iterable[Any]) -> Estimate:
        """Values that each part of `error_source` changes by its effect."""
        terms = (Term(self.error_source, part, np.asarray(effect), FIRST) for part, effect in enumerate(effects))
        return Estimate(values, tuple(terms), (), (self.corrected_unit,))

    @property
    def span(self) -> tuple[float, float]:
        """The readings that are covered: those of the end points, and as much beyond as noise could take them."""
        low, high = self.points.readings[[0, -1]]
        margin = 1e-4 * (high - low) + 3 * self.points.u.max() / self.gain
        return float(low - margin), float(high + margin)

    def apply(self, readings: ArrayLike) -> "Corrected":
        """Correct a series of readings in SI units. Where one is not finite, all that follows from it is NaN."""
        given = np.asarray(readings, dtype=float).ravel()
        given = np.where(np.isfinite(given), given, np.nan)
        with np.errstate(over="ignore", invalid="ignore"):  # far beyond the points, u may be infinite
            correction, variance, satterthwaite = self.curve.evaluate(given)
            variance = variance + Limit(*self.stability).at(given) ** 2
            dof = dof_of(variance, satterthwaite)
        outside = (given < self.span[0]) | (given > self.span[1])
        return Corrected(self, given, given + correction, np.sqrt(variance), dof, outside)


@dataclass(frozen=True, eq=False)
class Corrected:
    """`u` and `dof` are the calibration's share, with the stability if any. A reading's own noise is not in it."""

    calibration: Calibration
    readings: Floats
    values: Floats
    u: Floats
    dof: Floats
    extrapolated: NDArray[np.bool_]

    def sources(self) -> Sources:
        """The errors that the values share, one array at a time. A name means the same error wherever it occurs."""
        calibration, readings = self.calibration, self.readings
        prefix = f"calibration {calibration.id}, sweep {calibration.sweep}"
        for name, effect in calibration.curve.sources(readings):
            yield f"{prefix}: {name}", effect
        if any(calibration.stability):
            gain, offset = calibration.stability[0] * np.abs(readings), calibration.stability[1]
            yield f"{prefix}: gain drift", np.sign(readings) * np.sqrt(gain * (gain + offset))
            yield f"{prefix}: offset drift", np.sqrt(offset * (gain + offset))

    @property
    def estimate(self) -> Estimate:
        return self.calibration.as_estimate(self.values, (effect for _, effect in self.sources()))

    def covariance(self) -> Floats:
        """The whole matrix, for a few values such as the points of a sweep."""
        effects = np.array([effect for _, effect in self.sources()])
        return effects.T @ effects

"""One point of a calibration: its error, its budget and its verdict."""

import math
from dataclasses import dataclass, field

import numpy as np

from acquire.metrology import conformity
from acquire.metrology.arrays import Floats
from acquire.metrology.components import Component, combine
from acquire.metrology.conformity import Verdict
from acquire.pipeline import specifications
from acquire.pipeline.meter_budget import meter_components
from acquire.pipeline.standards import Standard
from acquire.store import schema


@dataclass(frozen=True)
class PointResult:
    """`error` is reading − reference, and `correction` its negative. What is not known is NaN.

    `status` is "ok", "overload", or "missing" for a point that was not finished. `budget` begins with the
    meter's repeatability and resolution; the rest belongs to the standard.
    """

    nominal: float
    status: str
    verdict: Verdict = "incomplete"
    n: int = 0
    reference: float = math.nan
    reading: float = math.nan
    error: float = math.nan
    correction: float = math.nan
    u: float = math.nan
    dof: float = math.nan
    k: float = math.nan
    U: float = math.nan
    worst_case: float = math.nan
    root_sum_square: float = math.nan
    tolerance: float = math.nan
    budget: list[Component] = field(default_factory=list)


def evaluate_point(meter: schema.Channel, nominal: float, readings: Floats, standard: Standard | None) -> PointResult:
    if standard is None or not len(readings):
        return PointResult(nominal, "missing")
    reference = _mean(standard.values)
    tolerance = specifications.limit(meter.accuracy, nominal if math.isnan(reference) else reference)
    errors = readings - standard.values
    if np.isnan(errors).any():
        return PointResult(nominal, "overload", reference=reference, tolerance=tolerance)
    components = [*meter_components(meter, errors), *standard.components]
    combined, reading = combine(components), _mean(readings)
    error = reading - reference
    return PointResult(
        nominal=nominal,
        status="ok",
        verdict=conformity.judge(error, combined.U, tolerance),
        n=len(readings),
        reference=reference,
        reading=reading,
        error=error,
        correction=0.0 - error,
        tolerance=tolerance,
        budget=components,
        **vars(combined),
    )


def _mean(values: Floats) -> float:
    """Exactly the value, where all are the same."""
    return float(values[0]) + math.fsum(values - values[0]) / len(values)

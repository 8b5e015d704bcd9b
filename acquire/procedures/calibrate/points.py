"""One point of a calibration: its error, its budget and its verdict."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.metrology.conformity import decisions
from acquire.metrology.conformity.decisions import Tolerance, Verdict
from acquire.metrology.estimates.components import Combined, Component, combine
from acquire.metrology.estimates.coverage import student_k
from acquire.procedures.calibrate.criteria import Criteria
from acquire.procedures.calibrate.meter_budget import SweepScatter, meter_components
from acquire.procedures.calibrate.standards import ReferenceValues
from acquire.runfile import schema


@dataclass(frozen=True)
class PointResult:
    """`error` is reading − reference, and `correction` its negative. What is not known is NaN.

    `status` is "ok", "overload", or "missing" for a point that was not finished. `budget` begins with the
    meter's repeatability and resolution; the rest belongs to the standard. Where the budget gives less than the
    laboratory's capability, `at_capability` is set, and u and U are raised to it.

    `tolerance` is the limit of the error where it is the same on both sides. An open side is infinite.
    `conformance` is the probability that the error is within tolerance; the two risks are global ones.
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
    at_capability: bool = False
    worst_case: float = math.nan
    root_sum_square: float = math.nan
    tolerance: float = math.nan
    tolerance_lower: float = math.nan
    tolerance_upper: float = math.nan
    acceptance_lower: float = math.nan
    acceptance_upper: float = math.nan
    tur: float = math.nan
    conformance: float = math.nan
    false_accept: float = math.nan
    false_reject: float = math.nan
    budget: list[Component] = field(default_factory=list)

    @property
    def limits(self) -> Tolerance:
        return Tolerance(self.tolerance_lower, self.tolerance_upper)

    @property
    def acceptance(self) -> Tolerance:
        return Tolerance(self.acceptance_lower, self.acceptance_upper)

    @property
    def budget_u(self) -> float:
        return math.hypot(*(line.u for line in self.budget))


def evaluate_point(
    meter: schema.Channel,
    nominal: float,
    readings: Floats,
    standard: ReferenceValues | None,
    scatter: SweepScatter,
    criteria: Criteria,
) -> PointResult:
    if standard is None or not len(readings):
        return PointResult(nominal, "missing", **_stated(criteria.tolerance(nominal)))
    reference = _mean(standard.values)
    tolerance = criteria.tolerance(nominal if math.isnan(reference) else reference)
    errors = readings - standard.values
    if not np.isfinite(errors).all():
        return PointResult(nominal, "overload", reference=reference, **_stated(tolerance))
    components = [*meter_components(meter, errors, scatter), *standard.components]
    budget, reading = combine(components), _mean(readings)
    combined = not_below(budget, criteria.least_U(nominal))
    error = reading - reference
    return PointResult(
        nominal=nominal,
        status="ok",
        n=len(readings),
        reference=reference,
        reading=reading,
        error=error,
        correction=0.0 - error,
        at_capability=combined is not budget,
        budget=components,
        **vars(combined),
        **_stated(tolerance),
        **_judged(error, combined, tolerance, criteria),
    )


def not_below(combined: Combined, least: float) -> Combined:
    return replace(combined, u=least / combined.k, U=least) if least > combined.U else combined


def _stated(tolerance: Tolerance) -> dict[str, Any]:
    both = tolerance.upper if tolerance.upper == -tolerance.lower else math.nan
    return {"tolerance": both, "tolerance_lower": tolerance.lower, "tolerance_upper": tolerance.upper}


def _judged(error: float, combined: Combined, tolerance: Tolerance, criteria: Criteria) -> dict[str, Any]:
    # Not u itself: where a display's step flattens the distribution, ±U must still hold its stated share.
    scale = combined.U / student_k(combined.dof)
    band = criteria.rule.band(tolerance, combined.U, scale, combined.dof)
    acceptance = tolerance.narrowed(band)
    meters = decisions.population(tolerance, criteria.in_tolerance)
    return {
        "verdict": criteria.rule.judge(error, tolerance, band),
        "acceptance_lower": acceptance.lower,
        "acceptance_upper": acceptance.upper,
        "tur": decisions.uncertainty_ratio(tolerance, combined.U),
        "conformance": decisions.conformance(error, scale, tolerance, combined.dof),
        **decisions.global_risks(*meters, combined.U / student_k(math.inf), tolerance, acceptance)._asdict(),
    }


def _mean(values: Floats) -> float:
    """Exactly the value, where all are the same."""
    return float(values[0]) + math.fsum(values - values[0]) / len(values)

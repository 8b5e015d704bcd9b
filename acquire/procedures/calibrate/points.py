"""The points of a calibration: each one's error, budget and verdict."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from acquire.analysis.calibration_result import Criteria, PointResult
from acquire.metrology.arrays import Floats
from acquire.metrology.conformity import decisions
from acquire.metrology.conformity.decisions import Tolerance
from acquire.metrology.estimates.components import Combined, combine
from acquire.metrology.estimates.coverage import student_k
from acquire.procedures.calibrate.comparison import Compared, Comparison
from acquire.procedures.calibrate.meter_budget import SweepScatter, meter_components


def evaluate_point(
    comparison: Comparison, nominal: float, compared: Compared | None, slope: float, scatter: SweepScatter
) -> PointResult:
    criteria, item = comparison.criteria, comparison.item
    if compared is None:
        return PointResult(nominal, "missing", **_stated(criteria.tolerance(nominal)))
    reference = _mean(compared.references)
    tolerance = criteria.tolerance(nominal if math.isnan(reference) else reference)
    if not np.isfinite(compared.readings + compared.references).all():
        return PointResult(nominal, "overload", reference=reference, **_stated(tolerance))
    own = meter_components(item, compared.readings - slope * compared.references, scatter, comparison.is_of_source)
    components = [*own, *compared.lines(slope)]
    budget, reading = combine(components), _mean(compared.readings)
    combined = not_below(budget, criteria.least_U(nominal))
    error = reading - float(comparison.transfer(reference))
    return PointResult(
        nominal=nominal,
        status="ok",
        n=len(compared.readings),
        reference=reference,
        reading=reading,
        error=error,
        correction=0.0 - error,
        at_capability=combined is not budget,
        budget=components,
        slope=slope,
        **vars(combined),
        **_stated(tolerance),
        **(_judged(error, combined, tolerance, criteria) if comparison.transfer.known else {"verdict": "none"}),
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

"""The points of a calibration: each one's error, budget and verdict, and the line through them."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from acquire.analysis.calibration_result import Criteria, PointResult
from acquire.analysis.fit_result import FitResult, Linearity, characterise
from acquire.certificate.criteria import CalibrationRecord, SweepRecord, ToleranceRecord
from acquire.metrology.arrays import Floats
from acquire.metrology.conformity import decisions
from acquire.metrology.conformity.decisions import Rule, RuleName, Tolerance
from acquire.metrology.estimates.components import Combined, combine
from acquire.metrology.estimates.coverage import student_k
from acquire.metrology.fitting.least_squares import solve_polynomial
from acquire.metrology.fitting.models import Points
from acquire.procedures.calibrate.meter_budget import SweepScatter, meter_components
from acquire.procedures.calibrate.standards import ReferenceValues
from acquire.runfile import schema


def criteria_of(record: CalibrationRecord, meter: schema.Channel) -> Criteria:
    rule, rows = record.decision_rule, record.capability
    sweep = record.sweeps[meter.sweep or 0] if record.sweeps else SweepRecord()
    stated = sweep.tolerance or ToleranceRecord(meter.accuracy, meter.accuracy, meter.specification.source)
    high_voltage = not sweep.tolerance and meter.specification.adder
    return Criteria(
        rule=Rule(cast(RuleName, rule.name), rule.guard_band, rule.probability),
        in_tolerance=rule.in_tolerance,
        target_tur=rule.target_tur,
        target_U=sweep.target_U,
        sides=tuple(side and side.with_resolution(meter.resolution) for side in (stated.lower, stated.upper)),
        source=stated.source + ", with its high-voltage term" * bool(high_voltage),
        capability=tuple(r for r in rows if r.function == meter.function and r.frequency in (None, meter.frequency)),
        declares_capability=bool(rows),
        trimmed=sweep.procedure == "trim",
    )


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


def fit_line(points: list[PointResult], cov_x: Floats, skipped: int, span: float) -> FitResult | None:
    levels = len({point.nominal for point in points})
    if levels < 2:
        return None
    x, y = np.array([(point.reference, point.reading) for point in points]).T
    repeatability, resolution = (
        np.array([(point.line("repeatability").u, point.line("resolution").u) for point in points]).T ** 2
    )
    # A few readings that agree by chance would give their point a weight that fakes a nonlinearity.
    repeatability = np.maximum(repeatability, repeatability.mean())
    pooled = repeatability, sum(point.line("repeatability").dof for point in points)
    solution = solve_polynomial(Points(x[None], y, [cov_x], np.diag(repeatability + resolution), pooled), 1)
    line = characterise(solution, ["reference"], "reading", skipped, span)
    # Two levels lie on a line whatever the meter does between them.
    return line if levels > 2 else replace(line, linearity=Linearity())

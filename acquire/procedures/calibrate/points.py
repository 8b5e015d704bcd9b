"""The points of a calibration: each one's error, budget and verdict."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from acquire.analysis.calibration_result import Criteria, PointResult
from acquire.metrology.arrays import Floats
from acquire.metrology.conformity import decisions
from acquire.metrology.conformity.decisions import Tolerance
from acquire.metrology.estimates.components import Combined, Component, combine
from acquire.metrology.estimates.coverage import Distribution, Part, coverage_factor, probability_between, student_k
from acquire.procedures.calibrate.comparison import NULL, Compared, Comparison
from acquire.procedures.calibrate.meter_budget import Scatter, meter_components
from acquire.procedures.calibrate.settling import Steadiness

SETTLING = "settling"


class Series(NamedTuple):
    """A finished point's readings, with its sweep's scatter. `change` is what the run saw them still move by."""

    compared: Compared
    slope: float
    scatter: Scatter
    change: float = 0.0

    @property
    def errors(self) -> Floats:
        """But for a constant."""
        return self.compared.readings - self.slope * self.compared.references


class Null(NamedTuple):
    """The error at the zero that is subtracted, and its line of the budget."""

    error: float
    line: Component


def own_lines(comparison: Comparison, series: Series) -> list[Component]:
    """The item's: its repeatability, its resolution, and any change that had not died away."""
    lines = meter_components(comparison.item, series.errors, series.scatter, comparison.is_of_source)
    standard = next(line for line in series.compared.standards(series.slope) if line.name == comparison.input.name)
    steadiness = Steadiness(comparison.step(series.slope), standard.limit)
    if change := max(series.change, steadiness.certain(series.errors.tolist())):
        lines.append(Component.from_limit(SETTLING, change))
    return lines


def null_of(lines: Sequence[Component], error: float) -> Null:
    """From the lines of the zero's budget. The terms are left out: each point has them already."""
    combined = combine(lines)
    shape: Distribution = "normal" if math.isinf(combined.dof) else "t"
    return Null(error, Component(NULL, "B", shape, combined.u, combined.dof, combined.worst_case))


def read_null(comparison: Comparison, series: Series | None) -> Null | None:
    """None if the zero has no result."""
    if series is None or not np.isfinite(series.errors).all():
        return None
    return null_of([*own_lines(comparison, series), *series.compared.standards(1.0)], _mean(series.errors))


def evaluate_point(comparison: Comparison, nominal: float, series: Series | None, null: Null | None) -> PointResult:
    criteria = comparison.criteria
    if series is None or (comparison.zero and not null):
        return PointResult(nominal, "missing", **_stated(criteria.tolerance(nominal)))
    compared, slope = series.compared, series.slope
    reference = _mean(compared.references)
    tolerance = criteria.tolerance(nominal if math.isnan(reference) else reference)
    if not np.isfinite(compared.readings + compared.references).all():
        return PointResult(nominal, "overload", reference=reference, **_stated(tolerance))
    own = own_lines(comparison, series)
    components = [*own[:2], *compared.lines(slope), *([null.line] if null else []), *own[2:]]
    budget, reading = combine(components), _mean(compared.readings) - (null.error if null else 0.0)
    combined = not_below(budget, criteria.least_U(nominal))
    error = reading - float(comparison.transfer(reference))
    parts = [line.times(combined.u / budget.u if budget.u else 1.0).part for line in components]
    judged = _judged(error, combined, parts, tolerance, criteria) if comparison.transfer.known else {"verdict": "none"}
    if judged["verdict"] == "pass" and any(line.name == SETTLING for line in own):  # nobody knows where it would end
        judged["verdict"] = "indeterminate"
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
        **judged,
    )


def not_below(combined: Combined, least: float) -> Combined:
    return replace(combined, u=least / combined.k, U=least) if least > combined.U else combined


def _stated(tolerance: Tolerance) -> dict[str, Any]:
    both = tolerance.upper if tolerance.upper == -tolerance.lower else math.nan
    return {"tolerance": both, "tolerance_lower": tolerance.lower, "tolerance_upper": tolerance.upper}


def _judged(
    error: float, combined: Combined, parts: list[Part], tolerance: Tolerance, criteria: Criteria
) -> dict[str, Any]:
    rule, scale = criteria.rule, combined.u
    if rule.name == "jcgm-106":  # its band is a quantile of the budget's distribution, which need not be normal
        scale *= coverage_factor(parts, rule.coverage) / student_k(combined.dof, rule.coverage)
    band = rule.band(tolerance, combined.U, scale, combined.dof)
    acceptance = tolerance.narrowed(band)
    meters = decisions.population(tolerance, criteria.in_tolerance)
    return {
        "verdict": rule.judge(error, tolerance, band),
        "acceptance_lower": acceptance.lower,
        "acceptance_upper": acceptance.upper,
        "tur": decisions.uncertainty_ratio(tolerance, combined.U),
        "conformance": probability_between(parts, tolerance.lower - error, tolerance.upper - error),
        **decisions.global_risks(*meters, combined.U / student_k(math.inf), tolerance, acceptance)._asdict(),
    }


def _mean(values: Floats) -> float:
    """Exactly the value, where all are the same."""
    return float(values[0]) + math.fsum(values - values[0]) / len(values)

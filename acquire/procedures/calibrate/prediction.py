"""The uncertainty that a calibration's points will have, from its plan alone."""

import bisect
import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from acquire.analysis.calibration_result import Criteria
from acquire.engine.preview import PredictedPoint
from acquire.metrology.conformity.decisions import uncertainty_ratio
from acquire.metrology.estimates.components import Combined, Component, combine
from acquire.notes import Note
from acquire.procedures.calibrate.comparison import Compared, Comparison
from acquire.procedures.calibrate.meter_budget import is_display, meter_components, pools, scatters
from acquire.procedures.calibrate.points import not_below, null_of
from acquire.runfile import schema

_MOST_READINGS = 100_000
_MOST_POOLED = 20
_UNKNOWN = "U cannot be predicted: no table holds an accuracy that it needs, though a source may give its own"


def predict_sweep(comparison: Comparison, readings: int) -> tuple[list[PredictedPoint], list[Note]]:
    """The points, and warnings. The comparison's points are as the run will record them.

    Only a run shows the scatter. Until then it is taken from the meters' resolution and specified noise.
    """
    item, points, transfer = comparison.item, comparison.points, comparison.transfer
    slopes = [float(transfer.slope(point.nominal)) for point in points]
    parts = (item, 1.0), (comparison.reference, max(map(abs, slopes)))
    scatter = math.hypot(*(gain * part.random_u for part, gain in parts if part and not is_display(part)))

    @cache
    def own(pooled_points: int, n: int) -> list[Component]:
        """What the item's budget will be, given n readings that have that scatter and no autocorrelation."""
        pattern = np.resize([1.0, -1.0, -1.0, 1.0], n)
        errors = pattern * (scatter / pattern.std(ddof=1) if n > 1 else 0.0)
        found = scatters([(errors, np.zeros(1))] * min(pooled_points, _MOST_POOLED), 0.0)[0]
        return meter_components(item, errors, found, comparison.is_of_source)

    def compared(point: schema.Point) -> Compared:
        found = comparison.at(point, np.array([transfer(point.nominal)]), np.array([point.nominal]))
        assert found
        return found

    def budget(lines: list[Component], pooled_points: int, n: int) -> list[Component]:
        zero = comparison.zero and null_of([*own(len(points), n), *compared(comparison.zero).standards(1.0)], 0.0)
        return [*own(pooled_points, n), *lines, *([zero.line] if zero else [])]

    predicted, pooled = [], pools(transfer(np.array([point.nominal for point in points]))).sum(axis=1).tolist()
    for point, slope, count in zip(points, slopes, pooled, strict=True):
        one = compared(point)
        budget_of = partial(budget, one.lines(slope), count)
        predicted.append(_predict(point.nominal, readings, budget_of, one.standards(slope), comparison.criteria))
    omitted = comparison.omission_notes((point.U, slope) for point, slope in zip(predicted, slopes, strict=True))
    return predicted, [*_warnings(comparison, predicted), *omitted]


def _predict(
    nominal: float,
    readings: int,
    budget: Callable[[int], list[Component]],
    standard: list[Component],
    criteria: Criteria,
) -> PredictedPoint:
    def with_readings(n: int) -> Combined:
        return not_below(combine(budget(n)), criteria.least_U(nominal))

    tolerance, expanded = criteria.tolerance(nominal), with_readings(readings).U
    target = criteria.target_U or tolerance.reach / criteria.target_tur
    needed = None
    if target >= with_readings(1).U:
        needed = 1
    elif target >= with_readings(_MOST_READINGS).U:
        # No closed form will do: the number of readings also moves k.
        counts = range(2, _MOST_READINGS)
        needed = 2 + bisect.bisect_left(counts, True, key=lambda n: target >= with_readings(n).U)
    ratios = (uncertainty_ratio(tolerance, size) for size in (expanded, combine(standard).U))
    return PredictedPoint(nominal, expanded, tolerance.reach, next(ratios), next(ratios), target, needed)


def _warnings(comparison: Comparison, points: list[PredictedPoint]) -> list[Note]:
    meter, wanted = comparison.item, comparison.criteria.target_tur
    standard = comparison.input.name + ", with the output meter," * bool(comparison.output)
    weak = [point for point in points if point.standard_tur < wanted]
    worst = min((math.floor(100 * point.standard_tur) / 100 for point in weak), default=math.nan)  # 3.999 is not 4
    findings = {
        f"the {standard} is not good enough for a TUR of {wanted:g}; at worst it allows {worst:g}": weak,
        f"the TUR will be below {wanted:g}, though the {standard} would allow it": [
            point for point in points if point.tur < wanted <= point.standard_tur
        ],
        _UNKNOWN: [point for point in points if math.isnan(point.U)],
    }
    if len(findings[_UNKNOWN]) == len(points):  # without the levels, all of a function's sweeps share one note
        return [Note("predicted-tur", f"{meter.name}, {meter.function}: {_UNKNOWN}")]
    levels = {finding: ", ".join(f"{p.nominal:.10g}" for p in found) for finding, found in findings.items() if found}
    where = f"{meter.name}, {meter.function} at"
    return [
        Note("predicted-tur", f"{where} {levels[finding]} {comparison.input_unit}: {finding}") for finding in levels
    ]

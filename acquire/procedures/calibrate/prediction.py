"""The uncertainty that a calibration's points will have, from its plan alone."""

import bisect
import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from acquire.analysis.calibration_result import Criteria
from acquire.certificate.criteria import CalibrationRecord
from acquire.engine.preview import PredictedPoint
from acquire.metrology.conformity.decisions import uncertainty_ratio
from acquire.metrology.estimates.components import Combined, Component, combine
from acquire.notes import Note
from acquire.procedures.calibrate.meter_budget import is_display, meter_components, sweep_scatter
from acquire.procedures.calibrate.points import criteria_of, not_below
from acquire.procedures.calibrate.standards import SweepStandard
from acquire.runfile import schema

_MOST_READINGS = 100_000
_MOST_POOLED = 20


def predict_sweep(
    meter: schema.Channel,
    reference: schema.Channel | None,
    points: Sequence[schema.Point],
    readings: int,
    record: CalibrationRecord,
) -> tuple[list[PredictedPoint], list[Note]]:
    """The points, and warnings. `points` are as the run will record them.

    Only a run shows the scatter. Until then it is taken from the meters' resolution and specified noise.
    """
    criteria, standard = criteria_of(record, meter), SweepStandard(reference, 0.0)
    scatter = math.hypot(*(part.random_u for part in (meter, reference) if part and not is_display(part)))

    @cache
    def own(n: int) -> list[Component]:
        """What the meter's budget will be, given n readings that have that scatter and no autocorrelation."""
        pattern = np.resize([1.0, -1.0, -1.0, 1.0], n)
        errors = pattern * (scatter / pattern.std(ddof=1) if n > 1 else 0.0)
        return meter_components(meter, errors, sweep_scatter([(errors, np.zeros(1))] * min(len(points), _MOST_POOLED)))

    predicted = []
    for point in points:
        known = standard.at(point, np.array([point.nominal]))
        assert known
        predicted.append(_predict(point.nominal, readings, own, known.components, criteria))
    return predicted, _warnings(meter, standard.name, predicted, criteria)


def _predict(
    nominal: float,
    readings: int,
    own: Callable[[int], list[Component]],
    standard: list[Component],
    criteria: Criteria,
) -> PredictedPoint:
    def with_readings(n: int) -> Combined:
        return not_below(combine([*own(n), *standard]), criteria.least_U(nominal))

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


def _warnings(meter: schema.Channel, standard: str, points: list[PredictedPoint], criteria: Criteria) -> list[Note]:
    wanted = criteria.target_tur
    weak = [point for point in points if point.standard_tur < wanted]
    worst = min((math.floor(100 * point.standard_tur) / 100 for point in weak), default=math.nan)  # 3.999 is not 4
    findings = {
        f"the {standard} is not good enough for a TUR of {wanted:g}; at worst it allows {worst:g}": weak,
        f"the TUR will be below {wanted:g}, though the {standard} would allow it": [
            point for point in points if point.tur < wanted <= point.standard_tur
        ],
        "U cannot be predicted: no table holds an accuracy that it needs, though a source may give its own": [
            point for point in points if math.isnan(point.U)
        ],
    }
    levels = {finding: ", ".join(f"{p.nominal:.10g}" for p in found) for finding, found in findings.items() if found}
    where = f"{meter.name}, {meter.function} at"
    return [Note("predicted-tur", f"{where} {levels[finding]} {meter.unit}: {finding}") for finding in levels]

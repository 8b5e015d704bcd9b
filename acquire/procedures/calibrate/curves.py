"""What the points of a sweep give besides their line: the inverse polynomial, and the hysteresis."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

from acquire.analysis.calibration_result import Criteria, Hysteresis, PointResult
from acquire.analysis.fit_result import FitResult, characterise
from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import student_k
from acquire.metrology.fitting.checks import SIGNIFICANCE
from acquire.metrology.fitting.least_squares import solve_polynomial
from acquire.metrology.fitting.models import Points

_HIGHEST_DEGREE = 3


def fit_inverse(points: Points, slope: float, levels: int, degree: int | None) -> FitResult | None:
    """reference = b0 + b1·reading + …, by default of the lowest degree that χ² accepts, up to 3.

    If it accepts none, as with hysteresis, the degree rises only as long as that would halve χ².
    """
    assert points.cov_y is not None
    pooled = points.estimated and (points.estimated[0] / slope**2, points.estimated[1])
    turned = Points(points.y[None], points.x[0], [points.cov_y], points.cov_x[0], pooled)
    try:
        degrees = [degree] if degree else range(1, max(min(_HIGHEST_DEGREE, levels - 2), 1) + 1)
        tried = [solve_polynomial(turned, own) for own in degrees]
        accepted = (one for one in tried if one.p >= SIGNIFICANCE)
        solution = next(accepted, None) or next((one for one in tried if one.chi2 <= 2 * tried[-1].chi2), tried[0])
        fit = characterise(solution, ["reading"], "reference", 0, None)
    except DataError:  # too few points are left, or their readings are all alike
        return None
    parameters = {f"b{name[1:]}": parameter for name, parameter in fit.parameters.items()}
    return replace(fit, parameters=parameters, model=re.sub(r"\ba(?=\d)", "b", fit.model))


def visits(points: list[PointResult]) -> dict[float, dict[bool, int]]:
    """For each level: the first point that came to it from below (True), and the first that came from above."""
    rises = [after.nominal - before.nominal for before, after in pairwise(points)]
    found: dict[float, dict[bool, int]] = defaultdict(dict)
    for index, rise in enumerate(rises[:1] + rises):
        if rise:
            found[points[index].nominal].setdefault(rise > 0, index)
    return found


def hysteresis(points: list[PointResult], covariance: Floats, span: float, criteria: Criteria) -> Hysteresis | None:
    """The largest difference between the way down and the way up, at a level that has both."""
    found = []
    for nominal, both in ((nominal, both) for nominal, both in visits(points).items() if len(both) == 2):
        up, down = points[i := both[True]], points[j := both[False]]
        value = down.reading - up.reading - up.slope * (down.reference - up.reference)
        u = math.sqrt(max(covariance[i, i] + covariance[j, j] - 2 * covariance[i, j], 0.0))
        expanded = max(student_k(up.line("repeatability").dof) * u, criteria.least_U(nominal))
        found.append(Hysteresis(nominal, value, expanded, abs(value) / span if span else math.nan))
    return max(found, key=lambda one: abs(one.value), default=None)

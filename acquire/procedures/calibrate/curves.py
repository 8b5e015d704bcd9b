"""What the points of a sweep give together: the line, the inverse polynomial, and the hysteresis."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from acquire.analysis.calibration_result import Hysteresis, PointResult
from acquire.analysis.fit_result import FitResult, Linearity, characterise
from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import student_k
from acquire.metrology.fitting.checks import SIGNIFICANCE
from acquire.metrology.fitting.least_squares import solve_polynomial
from acquire.metrology.fitting.models import Points

_HIGHEST_DEGREE = 3


def as_points(points: list[PointResult], cov_x: Floats, cov_y: Floats) -> Points:
    """The covariances are the standards'. The item's own scatter and resolution are added."""
    x, y = np.array([(point.reference, point.reading) for point in points]).T
    repeatability, resolution = np.array([(p.line("repeatability").u, p.line("resolution").u) for p in points]).T ** 2
    # A few readings that agree by chance would give their point a weight that fakes a nonlinearity.
    repeatability = np.maximum(repeatability, repeatability.mean())
    pooled = repeatability, sum(point.line("repeatability").dof for point in points)
    return Points(x[None], y, [cov_x], cov_y + np.diag(repeatability + resolution), pooled)


def fit_line(points: Points, levels: int, skipped: int, span: float) -> FitResult:
    line = characterise(solve_polynomial(points, 1), ["reference"], "reading", skipped, span)
    # Two levels lie on a line whatever the item does between them.
    return line if levels > 2 else replace(line, linearity=Linearity())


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


def hysteresis(points: list[PointResult], covariance: Floats, span: float) -> Hysteresis | None:
    """The largest difference between the way down and the way up, at a level that has both."""
    rises = [after.nominal - before.nominal for before, after in pairwise(points)]
    visits: dict[float, dict[bool, int]] = defaultdict(dict)
    for index, rise in enumerate(rises[:1] + rises):
        if rise:
            visits[points[index].nominal].setdefault(rise > 0, index)
    found = []
    for nominal, both in ((nominal, both) for nominal, both in visits.items() if len(both) == 2):
        up, down = points[i := both[True]], points[j := both[False]]
        value = down.reading - up.reading - up.slope * (down.reference - up.reference)
        u = math.sqrt(max(covariance[i, i] + covariance[j, j] - 2 * covariance[i, j], 0.0))
        found.append(
            Hysteresis(
                nominal, value, student_k(up.line("repeatability").dof) * u, abs(value) / span if span else math.nan
            )
        )
    return max(found, key=lambda one: abs(one.value), default=None)

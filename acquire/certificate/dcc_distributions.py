"""The name of the distribution behind a U, for D-SI's `distribution`."""

import math

from acquire.analysis.calibration_result import PointResult
from acquire.metrology.estimates.coverage import HALF_WIDTHS, coverage_factor, student_k

_SAME_K = 0.01
_DOMINANT_SHARE = 0.9


def student_distribution(k: float) -> str:
    """For a k that is Student's factor at some degrees of freedom."""
    if math.isnan(k):
        return "unknown"
    return "normal" if math.isclose(k, student_k(math.inf), rel_tol=_SAME_K) else "student-t"


def point_distribution(point: PointResult) -> str:
    """The simple distribution that gives the point's k, or "convolution" if the budget's sum is like none."""
    if math.isnan(point.k) or math.isclose(point.k, student_k(point.dof), rel_tol=_SAME_K):
        return student_distribution(point.k)
    ranked = sorted(point.budget, key=lambda line: line.u, reverse=True)
    for largest in (ranked[:1], ranked[:2]):
        shapes = [line.distribution for line in largest]
        own_k = coverage_factor([(line.u, line.dof, line.distribution) for line in largest])
        share = sum(line.share(point.budget_u) for line in largest)
        if share >= _DOMINANT_SHARE and math.isclose(point.k, own_k, rel_tol=_SAME_K):
            if shapes == ["rectangular", "rectangular"]:
                return "trapezoidal"
            if len(shapes) == 1 and shapes[0] in HALF_WIDTHS:
                return shapes[0]
    return "convolution"

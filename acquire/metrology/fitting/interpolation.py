"""Uncertainty between and beyond control points (Warsza and Puchalski)."""

import numpy as np
from numpy.typing import ArrayLike

from acquire.metrology.errors import DataError
from acquire.metrology.estimates.estimate import Estimate


def interpolate(points: ArrayLike, known: Estimate, at: ArrayLike) -> Estimate:
    """The broken line through the `known` values at the control `points`, continued straight beyond both ends.

    Its covariance is S·U·Sᵀ. Method I is `known` with correlation 1, and method II with correlation 0. The
    curvature of the true characteristic between the points is not in it.
    """
    x, at = np.asarray(points, dtype=float), np.asarray(at, dtype=float)
    if x.ndim != 1 or known.shape != x.shape or len(x) < 2:
        raise DataError("interpolation needs at least two control points, each with one value")
    order = np.argsort(x)
    if not np.isfinite(x).all() or not np.diff(x[order]).all():
        raise DataError("the control points must be finite and all different")
    segment = np.clip(np.searchsorted(x[order], at) - 1, 0, len(x) - 2)
    left, right = order[segment], order[segment + 1]
    k = (at - x[left]) / (x[right] - x[left])
    result: Estimate = known[left] * (1 - k) + known[right] * k
    return result

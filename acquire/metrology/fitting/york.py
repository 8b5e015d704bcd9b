"""A line through independent points with errors in both variables, as a search on the slope alone (York)."""

import math
from functools import cache

import numpy as np
import scipy

from acquire.metrology.arrays import Floats
from acquire.metrology.fitting.models import Points, Polynomial, Weights, dot
from acquire.metrology.fitting.solution import ROUNDING, Fit

_FAN = np.tan(np.radians(np.arange(-89.5, 90)))


def york_line(points: Points, model: Polynomial) -> Fit | None:
    """None where this does not apply. It is far quicker than the general steps, and keeps to the deepest minimum."""
    var_x, var_y, y = points.cov_x[0], points.cov_y, points.y
    if model.names != ["a0", "a1"] or var_y is None or var_x.ndim + var_y.ndim > 2:
        return None
    x = points.x[0] - model.centres[0]
    squares, (weight, pull, moves) = x * x, np.empty((3, len(x)))  # reused, to stay in the cache

    @cache
    def at(slope: float) -> tuple[float, float, float]:
        """Half the fall of χ² with the slope, the slope's weight, and the intercept."""
        np.add(np.multiply(var_x, slope**2, out=weight), var_y, out=weight)
        total = np.reciprocal(weight, out=weight).sum()
        np.add(np.multiply(x, -slope, out=pull), y, out=pull)
        intercept = dot(weight, pull) / total
        np.multiply(np.subtract(pull, intercept, out=pull), weight, out=pull)
        np.multiply(pull, var_x, out=moves)
        return dot(pull, x) + slope * dot(pull, moves), dot(weight, squares) - dot(weight, x) ** 2 / total, intercept

    slope, spacing = _best_of_a_fan(x, y, var_x, var_y)
    fall, stiffness = at(slope)[:2]
    if not stiffness > 0:
        return None
    step = math.copysign(min(1.5 * abs(fall) / stiffness, spacing), fall)
    for _ in range(60):
        if at(slope + step)[0] * fall <= 0:
            slope = scipy.optimize.brentq(
                lambda b: at(b)[0], slope, slope + step, xtol=1e-10 / math.sqrt(stiffness), disp=False
            )
            return _line(points, model, x, at(slope)[2], slope)
        slope, step = slope + step, 2 * step
    return None


def _line(points: Points, model: Polynomial, x: Floats, intercept: float, slope: float) -> Fit | None:
    """`x` is centred. The design at the adjusted x has two columns, so its QR is a weighted mean and spread."""
    weights, scale = Weights(points.transferred(np.array([[slope]]))), model.scales[0]
    weight, residuals = weights.precision, points.y - slope * x - intercept
    adjusted = residuals * slope * weight * points.cov_x[0] + x
    total = float(weight.sum())
    mean = dot(weight, adjusted) / total
    q = np.empty((2, len(x)))
    q[0], q[1] = weights.whiten(np.broadcast_to(total**-0.5, len(x))), weights.whiten(adjusted - mean)
    if not 0 < (spread := math.sqrt(dot(q[1], q[1]))) < math.inf:
        return None
    q[1] *= 1 / spread
    root = np.array([[total**-0.5, -mean / spread], [0, scale / spread]])
    rounding = 2 * ROUNDING * math.sqrt(dot(weight, points.y**2) + slope**2 * dot(weight, points.x[0] ** 2))
    parameters, adjusted = np.array([intercept, slope * scale]), adjusted[None] + model.centres[0]
    return Fit(points, model, parameters, root, weights, q.T, weights.whiten(residuals), residuals, adjusted, rounding)


def _best_of_a_fan(x: Floats, y: Floats, var_x: Floats, var_y: Floats) -> tuple[float, float]:
    """A slope and its distance from the next, since χ² can have several minima where u(x) is large."""
    x, y, var_x, var_y = (array[:: len(x) // 100 + 1] for array in (x, y, var_x, var_y))
    slopes = _FAN * (y.std() / (x.std() or 1.0))
    weights = 1 / (var_y + slopes[:, None] ** 2 * var_x)
    offsets = y - slopes[:, None] * x
    offsets -= np.average(offsets, axis=1, weights=weights, keepdims=True)
    best = np.argmin(np.sum(weights * offsets**2, axis=1))
    return float(slopes[best]), float(np.gradient(slopes)[best])

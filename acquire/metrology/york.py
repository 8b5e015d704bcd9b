"""A line through independent points with errors in both variables, as a search on the slope alone (York)."""

import math
from functools import lru_cache

import numpy as np
from scipy import optimize

from acquire.metrology.arrays import Floats
from acquire.metrology.fit_models import Points, Polynomial

_FAN = np.tan(np.radians(np.arange(-89.5, 90)))


def york_line(points: Points, model: Polynomial) -> tuple[Floats, Floats] | None:
    """The model's parameters and the adjusted x, or None where this does not apply.

    It is far quicker than the general steps, which then only confirm it, and it does not leave the deepest minimum.
    """
    var_x, var_y, y = points.cov_x[0], points.cov_y, points.y
    if model.names != ["a0", "a1"] or var_y is None or var_x.ndim + var_y.ndim > 2:
        return None
    x = points.x[0] - model.centres[0]

    @lru_cache(maxsize=3)
    def at(slope: float) -> tuple[float, float, float, Floats]:
        """Half the fall of χ² with the slope, the slope's weight, the intercept, and how far each x moves."""
        weight = 1 / (var_y + slope**2 * var_x)
        total = weight.sum()
        mean_x, mean_y = weight @ x / total, weight @ y / total
        dx = x - mean_x
        pull = weight * (y - mean_y - slope * dx)
        moves = slope * var_x * pull
        dx += moves
        return pull @ dx, (weight * dx) @ dx, mean_y - slope * mean_x, moves

    slope, spacing = _best_of_a_fan(x, y, var_x, var_y)
    fall, weight = at(slope)[:2]
    step = math.copysign(min(1.5 * abs(fall) / weight, spacing), fall)
    for _ in range(60):
        if at(slope + step)[0] * fall <= 0:
            slope = optimize.brentq(lambda b: at(b)[0], slope, slope + step, xtol=1e-12 / math.sqrt(weight), disp=False)
            return np.array([at(slope)[2], slope * model.scales[0]]), points.x + at(slope)[3]
        slope, step = slope + step, 2 * step
    return None


def _best_of_a_fan(x: Floats, y: Floats, var_x: Floats, var_y: Floats) -> tuple[float, float]:
    """A slope and its distance from the next, since χ² can have several minima where u(x) is large."""
    x, y, var_x, var_y = (array[:: len(x) // 200 + 1] for array in (x, y, var_x, var_y))
    slopes = _FAN * (y.std() / (x.std() or 1.0))
    weights = 1 / (var_y + slopes[:, None] ** 2 * var_x)
    offsets = y - slopes[:, None] * x
    offsets -= np.average(offsets, axis=1, weights=weights, keepdims=True)
    best = np.argmin(np.sum(weights * offsets**2, axis=1))
    return float(slopes[best]), float(np.gradient(slopes)[best])

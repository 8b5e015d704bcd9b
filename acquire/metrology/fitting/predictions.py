"""A fit in use: y at a given x, and the x that a given y means (ISO/TS 28037, clause 11)."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import effective_dof, student_k
from acquire.metrology.fitting.solution import Fit

_GRID = np.linspace(0, 1, 2001)


@dataclass(frozen=True)
class Prediction:
    """The model's value at `x`. `u_new` and `U_new` are those of one new observation there: the prediction band."""

    x: float | list[float]
    value: float
    u: float
    dof: float
    k: float
    U: float
    u_new: float
    U_new: float
    extrapolated: bool


@dataclass(frozen=True)
class Inverse:
    """The x at which the model gives `y`, whose own standard uncertainty was taken to be `u_y`."""

    y: float
    u_y: float
    value: float
    u: float
    dof: float
    k: float
    U: float
    extrapolated: bool


def predict(fit: Fit, x: Floats, u_x: Floats) -> Prediction:
    """`x` and `u_x` have one number for each input."""
    values, jacobian, slopes = fit.model.evaluate(fit.parameters, x[:, None])
    if not np.isfinite(values + jacobian).all():
        raise DataError(f"the model has no finite value at {', '.join(f'{part:g}' for part in x)}")
    (own,), (own_dof,) = fit.uncertainty(jacobian @ fit.root)
    given = math.hypot(*(slopes[:, 0] * u_x)[u_x > 0])
    u, dof = _with(own, own_dof, given)
    u_new, dof_new = _with(*_with_new_point(fit, own, own_dof, _u_near(fit, x, fit.weights.covariance)), given)
    outside = (x < fit.points.x.min(axis=1)) | (x > fit.points.x.max(axis=1))
    at, k = x.tolist() if len(x) > 1 else float(x[0]), student_k(dof)
    return Prediction(at, float(values[0]), u, dof, k, k * u, u_new, student_k(dof_new) * u_new, bool(outside.any()))


def invert(fit: Fit, y: float, u_y: float | None) -> Inverse:
    """Without `u_y`, y counts as one new observation, as uncertain as the points near it."""
    if len(fit.points.x) > 1:
        raise DataError("an inverse prediction needs a model of one input")
    low, high = float(fit.points.x.min()), float(fit.points.x.max())
    x, step = _solve(fit, y, low, high), 1e-6 * (high - low)
    _, jacobian, slopes = fit.model.evaluate(fit.parameters, np.array([[x, x + step]]))
    rows, slope = jacobian @ fit.root, abs(float(slopes[0, 0]))
    (own, u_slope), (own_dof, slope_dof) = fit.uncertainty(np.array([rows[0], (rows[1] - rows[0]) / step]))
    if not slope > student_k(slope_dof) * u_slope:
        raise DataError(f"the slope at x = {x:.6g} does not differ from zero, so y = {y:g} does not determine x")
    if u_y is None:
        u_y = _u_near(fit, np.array([x]), fit.points.cov_y)
        u, dof = _with_new_point(fit, own, own_dof, u_y)
    else:
        u, dof = _with(own, own_dof, u_y)
    k = student_k(dof)
    return Inverse(y, u_y, x, u / slope, dof, k, k * u / slope, not low <= x <= high)


def _with(u: float, dof: float, stated: float) -> tuple[float, float]:
    total = math.hypot(u, stated)
    return total, effective_dof(total, [(u, dof)]) if stated else float(dof)


def _with_new_point(fit: Fit, u: float, dof: float, u_point: float) -> tuple[float, float]:
    # Without stated uncertainties both parts come from the same residuals, so they share their dof.
    return (math.hypot(u, u_point), float(dof)) if fit.points.cov_y is None else _with(u, dof, u_point)


def _u_near(fit: Fit, x: Floats, covariance: Floats | None) -> float:
    """The u of the points on either side of x; with several inputs, the root mean square of all."""
    if fit.points.cov_y is None or covariance is None:
        return fit.residual_sd
    variances, known = covariance if covariance.ndim == 1 else np.diag(covariance), fit.points.x[0]
    if len(x) > 1:
        return math.sqrt(variances.mean())
    ends = [known[known <= x[0]].max(initial=known.min()), known[known >= x[0]].min(initial=known.max())]
    return float(np.interp(x[0], ends, [math.sqrt(variances[known == end].mean()) for end in ends]))


def _solve(fit: Fit, y: float, low: float, high: float) -> float:
    """The one solution among the points, or else the nearest beyond them."""

    def gap(x: Floats) -> Floats:
        return fit.model.evaluate(fit.parameters, x[None])[0] - y

    def roots(grid: Floats) -> list[float]:
        gaps, found = gap(grid), []
        for index in np.flatnonzero(np.sign(gaps[:-1]) * np.sign(gaps[1:]) < 0)[:50]:
            root = scipy.optimize.brentq(
                lambda x: np.nan_to_num(gap(np.array([x]))[0]), *grid[index : index + 2], xtol=1e-17 * (high - low)
            )
            if abs(gap(np.array([root]))[0]) <= np.abs(gaps[index : index + 2]).min():  # at a pole it is not
                found.append(float(root))
        return sorted({*found, *grid[gaps == 0][:2].tolist()})

    with np.errstate(all="ignore"):
        inside = roots(np.append(low + (high - low) * _GRID[:-1], high)) if high > low else []
        if len(inside) > 1:
            places = ", ".join(f"{root:.6g}" for root in inside[:5])
            raise DataError(f"the model gives y = {y:g} at more than one x ({places}); fit the part that you mean")
        reach = (high - low or abs(high)) * np.append(0, 1e-4 * 1e10**_GRID)
        if not (found := inside or roots(low - reach[::-1]) + roots(high + reach)):
            raise DataError(f"the model does not reach y = {y:g}")
    return min(found, key=lambda root: max(low - root, root - high))

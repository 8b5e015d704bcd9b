"""Least squares, with errors in y or in both variables, independent or correlated.

The parameters' covariance is the inverse normal matrix at the adjusted points, the convention of York and
of ISO/TS 28037. It is not scaled by χ² where uncertainties are given.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, special

from acquire.metrology.arrays import DataError, Floats
from acquire.metrology.double_double import Wide, combination
from acquire.metrology.fit_models import Model, Points, Polynomial, Weights

MAX_CELLS = 30_000_000
"""Of points times parameters."""

_MOST_REFINED = 2_000_000  # points times parameters squared
_EPSILON = float(np.finfo(float).eps)
_DIVERGES = "the fit does not converge"


@dataclass(frozen=True)
class Fit:
    """A model at its best parameters, with the linear problem that holds there.

    `misfit` holds the residuals and `q` an orthonormal basis of the model's derivatives, both divided by the
    Cholesky factor in `weights`. `rounding` is the length of misfit that the rounding of doubles can explain.
    `parameters` and `root`, a root of their covariance for unit weight, are the model's own.
    """

    points: Points
    model: Model
    parameters: Floats
    root: Floats
    weights: Weights
    q: Floats
    misfit: Floats
    residuals: Floats
    rounding: float
    refined: tuple[Floats, Floats] | None = None

    @property
    def dof(self) -> int:
        return len(self.residuals) - len(self.parameters)

    @cached_property
    def squares(self) -> float:
        return float(self.misfit @ self.misfit)

    @property
    def chi2(self) -> float:
        return math.nan if self.points.cov_y is None else self.squares

    @property
    def p(self) -> float:
        return float(special.chdtrc(self.dof, self.chi2)) if self.dof else math.nan

    @property
    def residual_sd(self) -> float:
        return math.sqrt(self.residuals @ self.residuals / self.dof) if self.dof else math.nan

    @property
    def scale(self) -> float:
        """The standard deviation of unit weight. Without given uncertainties it comes from the residuals."""
        return self.residual_sd if self.points.cov_y is None else 1.0

    @cached_property
    def reported(self) -> tuple[Floats, Floats]:
        """The named parameters, and a root of their covariance for unit weight."""
        if self.refined:
            return self.refined
        basis = self.model.basis().astype(float)
        return basis @ self.parameters, basis @ self.root

    def uncertainty(self, rows: Floats) -> tuple[Floats, Floats]:
        """The u and the dof of functions of the parameters, each given as its derivatives times the root."""
        variance = np.sum(rows**2, axis=1)
        dof = np.full(len(rows), self.dof if self.points.cov_y is None else math.inf, dtype=float)
        if self.points.estimated:
            pull = self.weights.whiten(self.q, transposed=True)
            part = np.sum(rows @ (pull.T * self.points.estimated[0] @ pull) * rows, axis=1)
            np.divide(variance**2 * self.points.estimated[1], part**2, out=dof, where=part > 0)
        return self.scale * np.sqrt(variance), dof


def fit_polynomial(points: Points, degree: int, intercept: bool = True) -> Fit:
    """To the accuracy that doubles give. `refine` adds the last digits."""
    return fit_model(points, Polynomial.through(points, degree, intercept))


def fit_model(points: Points, model: Model, start: Floats | None = None) -> Fit:
    """`start` is needed unless the model is linear in its parameters."""
    _check_counts(points, len(model.names))
    with np.errstate(all="ignore"):
        if not model.linear:
            assert start is not None
            return _search(points, model, start)
        if points.cov_x and isinstance(model, Polynomial) and (line := _york(points, model)):
            return _adjust(points, model, *line)
        plain = replace(points, cov_x=[]) if points.cov_x else points
        first = _adjust(plain, model, np.zeros(len(model.names)))
        return _adjust(points, model, first.parameters) if points.cov_x else first


def _check_counts(points: Points, parameters: int) -> None:
    needed, n = parameters + (points.cov_y is None), len(points.y)
    if n * parameters > MAX_CELLS:
        raise DataError(f"{n} points times {parameters} parameters is beyond the limit of {MAX_CELLS:,}")
    if n < needed:
        raise DataError(f"this fit needs at least {needed} points, and there are {n}")
    if points.levels < parameters:
        constant = ": x is constant" if points.levels == 1 else f", and there are {points.levels}"
        raise DataError(f"this fit needs {parameters} different x values{constant}")


def _adjust(points: Points, model: Model, start: Floats, adjusted: Floats | None = None) -> Fit:
    """Where full steps overshoot, as they do with large residuals on a strong curve, shorter ones settle."""
    budget = max(2e7 / len(points.y) ** points.transferred(points.x).ndim, 30)
    for damping, iterations in ((1.0, 200), (0.5, 400), (0.15, 1500)):
        if fit := _gauss_newton(points, model, start, adjusted, damping, int(min(iterations, budget))):
            return fit
    raise DataError(_DIVERGES + (": the uncertainty of x is too large for its spread" if points.cov_x else ""))


def _gauss_newton(
    points: Points, model: Model, parameters: Floats, adjusted: Floats | None, damping: float, iterations: int
) -> Fit | None:
    """Steps on the parameters and the adjusted x together.

    Each moves the error of x into y through the slope, and solves the weighted linear problem by QR.
    """
    x, y = points.x, points.y
    warm = adjusted is not None or not points.cov_x
    adjusted, previous, weights = x if adjusted is None else adjusted, math.inf, None
    for iteration in range(iterations):
        values, jacobian, slopes = model.evaluate(parameters, adjusted)
        residuals = y - values - np.sum(slopes * (x - adjusted), axis=0) if points.cov_x else y - values
        if not (np.isfinite(residuals).all() and np.isfinite(jacobian).all()):
            if iteration:
                return None
            raise DataError(_undefined(x, residuals + jacobian.sum(axis=1)))
        if points.cov_x or weights is None:
            weights = Weights(points.transferred(slopes))
        if points.cov_x or not model.linear or not iteration:
            q, root = _decompose(weights.whiten(jacobian), model.names)
        misfit = weights.whiten(residuals)
        step = q.T @ misfit
        misfit = misfit - q @ step
        terms = np.abs(y) + np.abs(jacobian) @ np.abs(parameters) + np.sum(np.abs(slopes * x), axis=0)
        rounding = 2 * _EPSILON * math.sqrt(terms**2 @ weights.precision)
        # A step is measured in standard uncertainties. It need not fall below rounding once it stops shrinking.
        sd = math.sqrt(misfit @ misfit / len(y))
        size, sd = math.sqrt(step @ step), sd if points.cov_y is None else max(sd, 1.0)
        settled = (
            size <= 1e-11 * sd + rounding / 50 or previous / 2 <= size <= rounding or previous <= size <= 1e-7 * sd
        )
        if settled and (warm or iteration):
            parameters = parameters + root @ step
            residuals = y - model.evaluate(parameters, x)[0]
            return Fit(points, model, parameters, root, weights, q, misfit, residuals, rounding)
        parameters, previous = parameters + damping * (root @ step), size
        if points.cov_x:
            pulls = slopes * weights.whiten(misfit, transposed=True)
            moves = [cov * pull if cov.ndim == 1 else cov @ pull for cov, pull in zip(points.cov_x, pulls, strict=True)]
            adjusted = adjusted + damping * (x + moves - adjusted)
    return None


def _undefined(x: Floats, values: Floats) -> str:
    where = ", ".join(f"{value:.10g}" for value in x[:, np.argmin(np.isfinite(values))])
    return f"the model or its derivative has no finite value at x = {where}"


def _decompose(design: Floats, names: list[str]) -> tuple[Floats, Floats]:
    """Q and the inverse of R."""
    q, r = linalg.qr(design, mode="economic", check_finite=False)
    lengths = np.hypot.reduce(r, axis=0)
    _, singular, directions = np.linalg.svd(r / np.where(lengths > 0, lengths, 1))
    if not singular[-1] > 1e-14 * singular[0]:
        tied = [name for name, share in zip(names, directions[-1], strict=True) if abs(share) > 0.01]
        effect = "it has no effect on the model" if len(tied) == 1 else "a change in one is made up for by the rest"
        raise DataError(f"the points do not determine {', '.join(tied)}: {effect}")
    return q, linalg.lapack.dtrtri(r)[0]


def _york(points: Points, model: Polynomial) -> tuple[Floats, Floats] | None:
    """A line through independent points and their adjusted x, by York's iteration on the slope alone.

    It is far quicker than the general steps, which then only confirm it.
    """
    var_x, var_y, y = points.cov_x[0], points.cov_y, points.y
    if model.names != ["a0", "a1"] or var_y is None or var_x.ndim + var_y.ndim > 2:
        return None
    x = points.x[0] - model.centres[0]
    slope = _best_of_a_fan(x, y, var_x, var_y)
    for _ in range(100):
        weight = 1 / (var_y + slope**2 * var_x)
        total = weight.sum()
        mean_x, mean_y = weight @ x / total, weight @ y / total
        dx = x - mean_x
        pull = weight * (y - mean_y - slope * dx)
        moves = slope * var_x * pull
        spread = (weight * dx) @ (dx + moves)
        step = pull @ (dx + moves) / spread
        if abs(step) <= 1e-12 / math.sqrt(abs(spread)) + 2 * _EPSILON * abs(slope):
            break
        slope += step
    parameters = np.array([mean_y - slope * mean_x, slope * model.scales[0]])
    return (parameters, points.x + moves) if np.isfinite(parameters).all() else None


def _best_of_a_fan(x: Floats, y: Floats, var_x: Floats, var_y: Floats) -> float:
    """The best of a fan of slopes, since χ² can have several minima where u(x) is large."""
    x, y, var_x, var_y = (array[:: len(x) // 300 + 1] for array in (x, y, var_x, var_y))
    slopes = np.tan(np.arange(-89, 90, 2) * np.pi / 180)[:, None] * (y.std() / (x.std() or 1.0))
    weights = 1 / (var_y + slopes**2 * var_x)
    offsets = y - slopes * x
    offsets -= np.average(offsets, axis=1, weights=weights, keepdims=True)
    return float(slopes[np.argmin(np.sum(weights * offsets**2, axis=1)), 0])


def _search(points: Points, model: Model, start: Floats) -> Fit:
    """The best of the minima that several trust regions find. From a far start, each of them fails somewhere."""
    values, jacobian, slopes = model.evaluate(start, points.x)
    if not np.isfinite(check := values + jacobian.sum(axis=1)).all():
        raise DataError(f"with the starting values, {_undefined(points.x, check)}")
    found, causes = list[Fit](), []
    for near in _descents(points, model, start, Weights(points.transferred(np.nan_to_num(slopes)))):
        try:
            found.append(_adjust(points, model, near))
        except DataError as error:
            causes.append(str(error))
        if found and len(points.y) > 20_000:
            break
    if not found:
        cause = next((f" (where it stopped, {cause})" for cause in causes if not cause.startswith(_DIVERGES)), "")
        raise DataError(f"{_DIVERGES}{cause}. Check the model, and try other starting values")
    least = min(math.sqrt(fit.squares) * (1 + 1e-8) + fit.rounding for fit in found)
    # Of equal minima, such as two exponentials in either order, the user means the one nearest to the start.
    size = np.where(start, np.abs(start), 1.0)
    equal = (fit for fit in found if math.sqrt(fit.squares) <= least)
    return min(equal, key=lambda fit: float(np.linalg.norm((fit.parameters - start) / size)))


def _descents(points: Points, model: Model, start: Floats, weights: Weights) -> Iterator[Floats]:
    latest: dict[bytes, tuple[Floats, Floats]] = {}
    unit = float(np.abs(weights.whiten(points.y)).max()) or 1.0

    def at(parameters: Floats) -> tuple[Floats, Floats]:
        if (key := parameters.tobytes()) not in latest:
            latest.clear()
            values, jacobian, _ = model.evaluate(parameters, points.x)
            misfit, jacobian = weights.whiten(values - points.y) / unit, weights.whiten(jacobian) / unit
            if not np.abs(misfit).max() + np.abs(jacobian).max() < 1e140:  # a wall that the search backs away from
                misfit, jacobian = np.full(len(misfit), 1e141), np.zeros(jacobian.shape)
            latest[key] = misfit, jacobian
        return latest[key]

    size = np.where(start, np.abs(start), 1.0)
    limits = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-15, "max_nfev": int(np.clip(2e7 / len(points.y), 60, 3000))}
    for method, scale in (("trf", size), ("lm", "jac"), ("trf", 1.0)):
        with suppress(ValueError, np.linalg.LinAlgError):
            yield optimize.least_squares(
                lambda p: at(p)[0], start, lambda p: at(p)[1], method=method, x_scale=scale, **limits
            ).x


def refine(fit: Fit) -> Fit:
    """The fit of the decimal numbers that the points stand for, correct to nearly all digits of a double.

    Residuals are formed in wide arithmetic, and the parameters corrected until those fit no better.
    Fits with errors in x, and very large ones, are returned as they are.
    """
    points, model, weights, count = fit.points, fit.model, fit.weights, len(fit.parameters)
    if points.cov_x or len(points.y) * count**2 > _MOST_REFINED:
        return fit
    x, y = [Wide.from_decimal(row) for row in points.x], Wide.from_decimal(points.y)
    with np.errstate(all="ignore"):
        if model.linear:
            offset = model.precise([Wide(0.0)] * count, x)
            columns = [model.precise(_wide(unit), x) - offset for unit in np.eye(count)]
        else:
            columns = _wide(model.evaluate(fit.parameters, points.x)[1].T)
        # Times the root, the columns are nearly orthonormal, so rounding them costs no digits.
        turned = weights.whiten(np.array([combination(columns, _wide(factors)).high for factors in fit.root.T]).T)
        if not np.isfinite(turned).all():
            return fit
        q, polish = _decompose(turned, model.names)
        root, parameters = fit.root @ polish, _wide(fit.parameters)
        for _ in range(8 if model.linear else 3):
            residuals = y - (
                offset + combination(columns, parameters) if model.linear else model.precise(parameters, x)
            )
            if not np.isfinite(residuals.high).all():
                return fit
            if weights.diagonal:
                pull = residuals / Wide(weights.covariance)
            else:
                pull = Wide(weights.whiten(weights.whiten(residuals.high), transposed=True))
            step = root @ (root.T @ [(column * pull).total() for column in columns])
            parameters = [value + Wide(change) for value, change in zip(parameters, step, strict=True)]
    left = residuals.high if np.abs(residuals.high).max() > 1e-26 * np.abs(points.y).max() else np.zeros(len(points.y))
    own = np.array([value.high for value in parameters])
    basis = model.basis()
    values = basis @ (_fractions(own) + _fractions(np.array([value.low for value in parameters])))
    refined = values.astype(float), (basis @ _fractions(fit.root)).astype(float) @ polish
    return Fit(points, model, own, root, weights, q, weights.whiten(left), left, fit.rounding, refined)


def _wide(values: Floats) -> list[Wide]:
    return [Wide(value) for value in values]


def _fractions(values: Floats) -> NDArray[Any]:
    return np.asarray(np.frompyfunc(Fraction, 1, 1)(values))

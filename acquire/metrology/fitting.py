"""Least squares, with errors in y or in both variables, independent or correlated.

The parameters' covariance is the inverse normal matrix at the adjusted points, the convention of York and
of ISO/TS 28037. It is not scaled by χ² where uncertainties are given.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, special

from acquire.metrology.arrays import DataError, Floats
from acquire.metrology.estimate import Estimate
from acquire.metrology.fit_models import Model, Points, Polynomial, Weights
from acquire.metrology.inputs import from_factor
from acquire.metrology.regions import Ellipsoid, ellipsoid
from acquire.metrology.york import york_line

MAX_CELLS = 30_000_000
"""Of points times parameters."""

_EPSILON = float(np.finfo(float).eps)
_PATIENCE = 50  # steps that may pass without a shorter one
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
            part = np.sum(rows @ self._estimated_share(self.points.estimated[0]) * rows, axis=1)
            np.divide(variance**2 * self.points.estimated[1], part**2, out=dof, where=part > 0)
        return self.scale * np.sqrt(variance), dof

    def _estimated_share(self, variances: Floats) -> Floats:
        pull = self.weights.whiten(self.q, transposed=True)
        return pull.T * variances @ pull

    @cached_property
    def estimate(self) -> Estimate:
        """The named parameters."""
        return self._vector(*self.reported)

    def _vector(self, values: Floats, root: Floats) -> Estimate:
        """What rests on observed scatter is a source of its own, with that scatter's dof."""
        names = self.model.names
        if self.points.cov_y is None:
            return from_factor(values, self.scale * root, dof=self.dof, pooled=True, names=names)
        if not self.points.estimated:
            return from_factor(values, root, names=names)
        variances, dof = self.points.estimated
        shares, directions = np.linalg.eigh(self._estimated_share(variances))
        root, shares = root @ directions, np.clip(shares, 0, 1)
        scatter = from_factor(0 * values, root * np.sqrt(shares), dof=dof, pooled=True, name="repeatability")
        total: Estimate = from_factor(values, root * np.sqrt(1 - shares), name="stated") + scatter
        return total.named(*names)

    @cached_property
    def region(self) -> Ellipsoid:
        """The named parameters' joint region. Where their covariance only looks singular, its root is used."""
        region, (values, root) = ellipsoid(self.estimate), self.reported
        if region.rank == len(values) or not self.scale:
            return region
        k = ellipsoid(self._vector(values, np.eye(len(values)))).k
        directions, lengths, _ = np.linalg.svd(self.scale * root)
        return replace(
            region, k=k, rank=len(values), dependent=(), semi_axes=k * lengths[::-1], axes=directions.T[::-1]
        )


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
        if points.cov_x and isinstance(model, Polynomial) and (line := york_line(points, model)):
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
    smallest = math.inf, 0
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
            q, root = decompose(weights.whiten(jacobian), model.names)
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
        if size < smallest[0]:
            smallest = size, iteration
        elif iteration > smallest[1] + _PATIENCE:
            return None
        parameters, previous = parameters + damping * (root @ step), size
        if points.cov_x:
            pulls = slopes * weights.whiten(misfit, transposed=True)
            moves = [cov * pull if cov.ndim == 1 else cov @ pull for cov, pull in zip(points.cov_x, pulls, strict=True)]
            adjusted = adjusted + damping * (x + moves - adjusted)
    return None


def _undefined(x: Floats, values: Floats) -> str:
    where = ", ".join(f"{value:.10g}" for value in x[:, np.argmin(np.isfinite(values))])
    return f"the model or its derivative has no finite value at x = {where}"


def decompose(design: Floats, names: list[str]) -> tuple[Floats, Floats]:
    """Q and the inverse of R."""
    q, r = linalg.qr(design, mode="economic", check_finite=False)
    lengths = np.hypot.reduce(r, axis=0)
    _, singular, directions = np.linalg.svd(r / np.where(lengths > 0, lengths, 1))
    if not singular[-1] > 1e-14 * singular[0]:
        tied = [name for name, share in zip(names, directions[-1], strict=True) if abs(share) > 0.01]
        effect = "it has no effect on the model" if len(tied) == 1 else "a change in one is made up for by the rest"
        raise DataError(f"the points do not determine {', '.join(tied)}: {effect}")
    return q, linalg.lapack.dtrtri(r)[0]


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

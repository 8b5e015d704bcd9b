"""Least squares, with errors in y or in both variables, independent or correlated.

The parameters' covariance is the inverse normal matrix at the adjusted points, the convention of York and
of ISO/TS 28037. It is not scaled by χ² where uncertainties are given.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy
from scipy import linalg

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.fitting.models import FitModel, Points, Polynomial, Weights
from acquire.metrology.fitting.solution import ROUNDING, Fit
from acquire.metrology.fitting.york import york_line

MAX_CELLS = 30_000_000
"""Of points times parameters."""

_PATIENCE = 50  # steps that may pass without a shorter one
_DIVERGES = "the fit does not converge"


def solve_polynomial(points: Points, degree: int, intercept: bool = True) -> Fit:
    """To the accuracy that doubles give. `refine` adds the last digits."""
    return solve_model(points, Polynomial.through(points, degree, intercept))


def solve_model(points: Points, model: FitModel, start: Floats | None = None) -> Fit:
    """`start` is needed unless the model is linear in its parameters."""
    _check_counts(points, len(model.names))
    with np.errstate(all="ignore"):
        if not model.linear:
            assert start is not None
            return _search(points, model, start)
        if points.cov_x and isinstance(model, Polynomial) and (line := york_line(points, model)):
            return line
        plain = replace(points, cov_x=[]) if points.cov_x else points
        first = _adjust(plain, model, np.zeros(len(model.names)))
        return _adjust(points, model, first.parameters) if points.cov_x else first


def settle(points: Points, model: FitModel, start: Floats) -> Fit:
    """From a start that is already in the right minimum."""
    _check_counts(points, len(model.names))
    with np.errstate(all="ignore"):
        return _adjust(points, model, start)


def _check_counts(points: Points, parameters: int) -> None:
    needed, n = parameters + (points.cov_y is None), len(points.y)
    if n * parameters > MAX_CELLS:
        raise DataError(f"{n} points times {parameters} parameters is beyond the limit of {MAX_CELLS:,}")
    if n < needed:
        raise DataError(f"this fit needs at least {needed} points, and there are {n}")
    if points.levels < parameters:
        constant = ": x is constant" if points.levels == 1 else f", and there are {points.levels}"
        raise DataError(f"this fit needs {parameters} different x values{constant}")


def _adjust(points: Points, model: FitModel, start: Floats) -> Fit:
    """Where full steps overshoot, as they do with large residuals on a strong curve, shorter ones settle."""
    budget = max(2e7 / len(points.y) ** points.transferred(points.x).ndim, 30)
    for damping, iterations in ((1.0, 200), (0.5, 400), (0.15, 1500)):
        if fit := _gauss_newton(points, model, start, damping, int(min(iterations, budget))):
            return fit
    raise DataError(_DIVERGES + (": the uncertainty of x is too large for its spread" if points.cov_x else ""))


def _gauss_newton(points: Points, model: FitModel, parameters: Floats, damping: float, iterations: int) -> Fit | None:
    """Steps on the parameters and the adjusted x together.

    Each moves the error of x into y through the slope, and solves the weighted linear problem by QR.
    """
    x, y = points.x, points.y
    adjusted, previous, weights = x, math.inf, None
    smallest = math.inf, 0
    for iteration in range(iterations):
        values, jacobian, slopes = model.evaluate(parameters, adjusted)
        residuals = y - values
        if points.cov_x:
            residuals -= np.einsum("ij,ij->j", slopes, x - adjusted)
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
        terms = np.abs(y) + np.abs(jacobian) @ np.abs(parameters)
        terms += np.abs(slopes * x).sum(axis=0, where=np.isfinite(slopes))
        rounding = ROUNDING * math.sqrt(terms**2 @ weights.precision)
        # A step is measured in standard uncertainties. It need not fall below rounding once it stops shrinking.
        sd = math.sqrt(misfit @ misfit / len(y))
        size, sd = math.sqrt(step @ step), sd if points.cov_y is None else max(sd, 1.0)
        settled = (
            size <= 1e-11 * sd + rounding / 50 or previous / 2 <= size <= rounding or previous <= size <= 1e-7 * sd
        )
        if settled and (iteration or not points.cov_x):
            parameters = parameters + root @ step
            residuals = y - model.evaluate(parameters, x)[0]
            return Fit(points, model, parameters, root, weights, q, misfit, residuals, adjusted, rounding)
        if size < smallest[0]:
            smallest = size, iteration
        elif iteration > smallest[1] + _PATIENCE:
            return None
        parameters, previous = parameters + damping * (root @ step), size
        if points.cov_x:
            moves = points.moves(slopes, weights.whiten(misfit, transposed=True))
            adjusted = adjusted + damping * (x + moves - adjusted)
    return None


def _undefined(x: Floats, values: Floats) -> str:
    where = ", ".join(f"{value:.10g}" for value in x[:, np.argmin(np.isfinite(values))])
    return f"the model or its derivative has no finite value at x = {where}"


def decompose(design: Floats, names: list[str]) -> tuple[Floats, Floats]:
    """Q and the inverse of R. The design is overwritten."""
    if len(design) > 10_000 and np.isfinite(gram := design.T @ design).all() and np.linalg.cond(gram) < 100:
        # So well conditioned that the normal matrix loses nothing, and it is several times quicker.
        root = linalg.lapack.dtrtri(np.linalg.cholesky(gram).T)[0]
        return (root.T @ design.T).T, root
    q, r = linalg.qr(design, overwrite_a=True, mode="economic", check_finite=False)
    lengths = np.hypot.reduce(r, axis=0)
    _, singular, directions = np.linalg.svd(r / np.where(lengths > 0, lengths, 1))
    if not singular[-1] > 1e-14 * singular[0]:
        tied = [name for name, share in zip(names, directions[-1], strict=True) if abs(share) > 0.01]
        effect = "it has no effect on the model" if len(tied) == 1 else "a change in one is made up for by the rest"
        raise DataError(f"the points do not determine {', '.join(tied)}: {effect}")
    return q, linalg.lapack.dtrtri(r)[0]


def _search(points: Points, model: FitModel, start: Floats) -> Fit:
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


def _descents(points: Points, model: FitModel, start: Floats, weights: Weights) -> Iterator[Floats]:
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
            yield scipy.optimize.least_squares(
                lambda p: at(p)[0], start, lambda p: at(p)[1], method=method, x_scale=scale, **limits
            ).x

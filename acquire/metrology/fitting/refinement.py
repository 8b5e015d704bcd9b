"""The last digits of a fit, from double-double arithmetic."""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.metrology.arrays import Floats
from acquire.metrology.fitting.double_double import Wide, combination
from acquire.metrology.fitting.least_squares import decompose
from acquire.metrology.fitting.solution import Fit

_MOST_REFINED = 2_000_000  # points times parameters squared
_WIDE_ROUNDING = 1e-26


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
        q, polish = decompose(turned, model.names)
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
    is_exact = np.abs(residuals.high).max() <= _WIDE_ROUNDING * np.abs(points.y).max()
    left = np.zeros(len(points.y)) if is_exact else residuals.high
    own = np.array([value.high for value in parameters])
    basis = model.basis()
    values = basis @ (_fractions(own) + _fractions(np.array([value.low for value in parameters])))
    refined = values.astype(float), (basis @ _fractions(fit.root)).astype(float) @ polish
    if is_exact:  # what is left of a parameter that is zero is only rounding
        noise = _WIDE_ROUNDING * np.linalg.norm(weights.whiten(points.y)) * np.linalg.norm(refined[1], axis=1)
        refined[0][np.abs(refined[0]) < noise] = 0.0
    return Fit(points, model, own, root, weights, q, weights.whiten(left), left, points.x, fit.rounding, refined)


def _wide(values: Floats) -> list[Wide]:
    return [Wide(value) for value in values]


def _fractions(values: Floats) -> NDArray[Any]:
    return np.asarray(np.frompyfunc(Fraction, 1, 1)(values))

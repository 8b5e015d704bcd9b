"""Polynomials by least squares, with errors in y or in both variables, independent or correlated.

The parameters' covariance is the inverse normal matrix at the adjusted points, the convention of York and
of ISO/TS 28037. It is not scaled by χ² where uncertainties are given.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy import linalg, special

from acquire.metrology.arrays import DataError, Floats

MAX_DEGREE = 20
_MAX_ITERATIONS = 1000


@dataclass(frozen=True)
class PolynomialFit:
    """Coefficients run from the constant up. `sensitivity` is their derivative with respect to each y.

    Without given uncertainties `chi2` and `p` are NaN, and the covariance comes from the residuals.
    """

    coefficients: Floats
    covariance: Floats
    sensitivity: Floats
    residuals: Floats
    dof: int
    residual_sd: float
    chi2: float
    p: float


def fit_polynomial(
    x: Floats, y: Floats, degree: int = 1, cov_x: Floats | None = None, cov_y: Floats | None = None
) -> PolynomialFit:
    """`cov_x` and `cov_y` are both vectors of variances, or both matrices. `cov_x` needs `cov_y`."""
    dof = _degrees_of_freedom(x, degree, weighted=cov_y is not None)
    # Powers of a centred and scaled x keep the design matrix well conditioned.
    centre, scale = (x.max() + x.min()) / 2, (x.max() - x.min()) / 2 or 1.0
    z = (x - centre) / scale
    cov_z = None if cov_x is None else cov_x / scale**2
    coefficients, root, sensitivity, chi2 = _adjust(z, y, degree, cov_z, np.ones(len(y)) if cov_y is None else cov_y)
    residuals = y - polynomial.polyval(z, coefficients)
    residual_sd = math.sqrt(residuals @ residuals / dof) if dof else math.nan
    if cov_y is None:
        root, chi2 = root * residual_sd, math.nan
    to_x = np.zeros((degree + 1, degree + 1))
    for power in range(degree + 1):
        to_x[: power + 1, power] = polynomial.polypow([-centre / scale, 1 / scale], power)
    root = to_x @ root
    p = float(special.chdtrc(dof, chi2)) if dof else math.nan
    return PolynomialFit(to_x @ coefficients, root @ root.T, to_x @ sensitivity, residuals, dof, residual_sd, chi2, p)


def _degrees_of_freedom(x: Floats, degree: int, weighted: bool) -> int:
    if not 0 <= degree <= MAX_DEGREE:
        raise DataError(f"the degree must be from 0 to {MAX_DEGREE}, not {degree}")
    needed = degree + (1 if weighted else 2)
    if len(x) < needed:
        raise DataError(f"a fit of degree {degree} needs at least {needed} points, and there are {len(x)}")
    if (distinct := len(np.unique(x))) <= degree:
        raise DataError(f"a fit of degree {degree} needs {degree + 1} different x values, and there are {distinct}")
    return len(x) - degree - 1


def _adjust(
    x: Floats, y: Floats, degree: int, cov_x: Floats | None, cov_y: Floats
) -> tuple[Floats, Floats, Floats, float]:
    """Gauss-Newton steps on the coefficients and the adjusted x together.

    Each step moves the error of x into y through the slope, V = Uy + G·Ux·G, and solves the weighted
    linear problem by QR. Returns the coefficients, a root of their covariance, the sensitivity and χ².
    """
    coefficients, adjusted = np.zeros(degree + 1), x
    if cov_x is not None:
        coefficients = linalg.lstsq(polynomial.polyvander(x, degree), y)[0]
    for iteration in range(_MAX_ITERATIONS):
        slope = polynomial.polyval(adjusted, polynomial.polyder(coefficients))
        variance = cov_y
        if cov_x is not None:
            variance = cov_y + cov_x * (slope**2 if cov_x.ndim == 1 else np.outer(slope, slope))
        weights = _Weights(variance)
        q, r = np.linalg.qr(weights.whiten(polynomial.polyvander(adjusted, degree)))
        misfit = weights.whiten(y - polynomial.polyval(adjusted, coefficients) - slope * (x - adjusted))
        step = q.T @ misfit
        coefficients = coefficients + linalg.solve_triangular(r, step)
        misfit -= q @ step
        if cov_x is not None:
            pull = slope * weights.whiten(misfit, transposed=True)
            adjusted = x + (cov_x * pull if cov_x.ndim == 1 else cov_x @ pull)
        # A step is measured in standard uncertainties, and cannot fall below the rounding of y.
        floor = 1e-14 * np.linalg.norm(np.abs(y) / weights.smallest_sd)
        if iteration and (cov_x is None or np.linalg.norm(step) <= 1e-11 + floor):
            root = linalg.solve_triangular(r, np.eye(degree + 1))
            return coefficients, root, root @ weights.whiten(q, transposed=True).T, float(misfit @ misfit)
    raise DataError("the fit does not converge: the uncertainty of x is too large for its spread")


class _Weights:
    """Divides by the Cholesky factor L of a covariance, given as variances or as a matrix."""

    def __init__(self, covariance: Floats) -> None:
        try:
            self._factor = np.linalg.cholesky(covariance) if covariance.ndim == 2 else np.sqrt(covariance)
        except np.linalg.LinAlgError:
            raise DataError("the covariance of the points is not positive definite") from None
        self.smallest_sd = np.diag(self._factor) if covariance.ndim == 2 else self._factor
        if not np.all(self.smallest_sd > 0):
            raise DataError("a point has no uncertainty, so its weight would be infinite")

    def whiten(self, values: Floats, transposed: bool = False) -> Floats:
        if self._factor.ndim == 1:
            return (values.T / self._factor).T
        result: Floats = linalg.solve_triangular(self._factor, values, lower=True, trans=int(transposed))
        return result

"""Covariance matrices. All work is done on the correlations, so the sizes of the quantities do not matter."""

from collections.abc import Sequence

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError

SINGULAR = 2e-14
"""An eigenvalue of a correlation matrix, over the largest, below which it is rounding noise."""

_IMPOSSIBLE = -1e-10


def normalised(covariance: Floats) -> tuple[Floats, Floats]:
    """The standard uncertainties and the correlations."""
    u = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0.0))
    divisor = np.where(u == 0, 1.0, u)
    correlation = np.clip(covariance / (divisor[..., :, None] * divisor[..., None, :]), -1.0, 1.0)
    np.einsum("...ii->...i", correlation)[...] = 1.0
    return u, correlation


def spectrum(correlation: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues in rising order, with noise set to zero, and eigenvectors in columns."""
    values, vectors = np.linalg.eigh(correlation)
    return np.where(values > SINGULAR * values[..., -1:], values, 0.0), vectors


def whitening(covariance: Floats) -> Floats:
    """W, with one row for each dimension that varies, such that |W·d| is the Mahalanobis length of a deviation d."""
    u, correlation = normalised(covariance)
    values, vectors = spectrum(correlation * np.outer(u > 0, u > 0))
    result: Floats = (vectors[:, values > 0] / np.sqrt(values[values > 0])).T / np.where(u > 0, u, np.inf)
    return result


def triangular_factor(correlation: Floats, names: Sequence[str]) -> Floats:
    """A lower triangle L with L·Lᵀ = correlation, which may be singular. An impossible one is refused."""
    try:
        factor = np.linalg.cholesky(correlation)
        if np.diagonal(factor, axis1=-2, axis2=-1).min(initial=1.0) > 1e-5:
            return factor
    except np.linalg.LinAlgError:
        pass
    lowest = np.linalg.eigvalsh(correlation)[..., 0]
    if lowest.min() < _IMPOSSIBLE:
        raise DataError(_impossible(correlation[np.unravel_index(lowest.argmin(), lowest.shape)], names))
    values, vectors = spectrum(correlation)
    return triangular((vectors * np.sqrt(values)[..., None, :])[..., ::-1])


def triangular(factor: Floats) -> Floats:
    """A lower triangle L with L·Lᵀ = factor·factorᵀ."""
    return np.asarray(np.linalg.qr(factor.swapaxes(-1, -2), mode="r")).swapaxes(-1, -2)


def _impossible(correlation: Floats, names: Sequence[str]) -> str:
    """Names a set of inputs that is impossible, and from which none can be spared."""
    order = np.argsort(np.abs(np.linalg.eigh(correlation)[1][:, 0])).tolist()
    culprits = sorted(order)
    for index in order if len(order) <= 200 else ():
        rest = [other for other in culprits if other != index]
        if np.linalg.eigvalsh(correlation[np.ix_(rest, rest)])[0] < _IMPOSSIBLE:
            culprits = rest
    lowest = np.linalg.eigvalsh(correlation[np.ix_(culprits, culprits)])[0]
    listed = ", ".join(names[index] for index in culprits[:20]) + (" and others" if len(culprits) > 20 else "")
    return (
        f"the correlations of {listed} are impossible: their matrix has the negative eigenvalue {lowest:.3g}. "
        "A pair that is not listed counts as 0; correlations that were rounded may need more digits"
    )

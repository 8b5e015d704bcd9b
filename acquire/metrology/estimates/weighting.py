"""Weights, cofactors and the error of unit weight."""

import math

import numpy as np
from numpy.typing import ArrayLike

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.matrices import whitening


def _positive(given: ArrayLike, what: str) -> Floats:
    array = np.asarray(given, dtype=float)
    if not ((array > 0) & np.isfinite(array)).all():
        raise DataError(f"{what} must be finite and above zero")
    return array


def weights(estimate: Estimate, unit_error: float = 1.0) -> Floats:
    """p = σ0²/u². For a function of measurements this is its weight, 1/(f·Q·fᵀ)."""
    return (_positive(unit_error, "the error of unit weight") / _positive(estimate.u, "u")) ** 2


def cofactors(estimate: Estimate, unit_error: float = 1.0) -> Floats:
    """Q = K/σ0²."""
    return estimate.covariance / _positive(unit_error, "the error of unit weight") ** 2


def unit_weight_error(residuals: ArrayLike, weights: ArrayLike, unknowns: int = 1) -> float:
    """σ0 = √(vᵀ·P·v/(n − unknowns)), from one weight for each residual or from a weight matrix."""
    v = np.asarray(residuals, dtype=float)
    if v.ndim != 1 or np.shape(weights) not in (v.shape, v.shape * 2) or not 0 <= unknowns < len(v):
        raise DataError("the error of unit weight needs more residuals than unknowns, and a weight for each")
    weighted = np.asarray(weights) @ v if np.ndim(weights) == 2 else _positive(weights, "the weights") * v
    return math.sqrt(v @ weighted / (len(v) - unknowns))


def weighted_mean(estimate: Estimate) -> Estimate:
    """The mean of least variance of several measurements of one quantity, which may be correlated."""
    if estimate.ndim != 1 or len(white := whitening(estimate.covariance)) < len(estimate):
        raise DataError("a weighted mean needs a vector whose covariance is not singular")
    shares = white.T @ white.sum(axis=1)
    mean: Estimate = (estimate * (shares / shares.sum())).sum()
    return mean

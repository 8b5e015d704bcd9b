"""The statistics of repeated readings of one quantity."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError


@dataclass(frozen=True)
class Mean:
    """`s` is the readings' standard deviation and `u` the mean's. They are worth `n_effective` independent readings."""

    value: float
    u: float
    dof: float
    s: float
    n: int
    n_effective: float
    lag1: float


def centred(readings: Floats) -> tuple[Floats, Floats]:
    """The means down the first axis and the deviations from them. A second pass removes the first one's rounding."""
    if readings.ndim == 0 or len(readings) < 2:
        raise DataError("a Type A evaluation needs at least two observations")
    first = readings.mean(axis=0)
    deviations = readings - first
    rest = deviations.mean(axis=0)
    return first + rest, deviations - rest


def mean_of(readings: ArrayLike, *, autocorrelated: bool = False) -> Mean:
    """The mean of evenly spaced readings. With `autocorrelated`, u allows for likeness between neighbours."""
    mean, deviations = centred(np.asarray(readings, dtype=float).ravel())
    n, squares = len(deviations), float(deviations @ deviations)
    lag1 = float(deviations[1:] @ deviations[:-1]) / squares if squares else 0.0
    n_effective, dof = effective_count(deviations) if autocorrelated else (float(n), n - 1.0)
    s = math.sqrt(squares / (n - 1))
    return Mean(float(mean), math.sqrt(squares / n / (n_effective - 1)), dof, s, n, n_effective, lag1)


def effective_count(deviations: Floats) -> tuple[float, float]:
    """How many independent readings these are worth, from 2 to n, and the dof of the mean's variance.

    The autocorrelations are summed up to their first passage through zero, and corrected for having been taken
    about the sample's own mean. A sum over 2L + 1 lags is as reliable as n/(2L + 1) independent squares.
    """
    n = len(deviations)
    if not 0 < deviations @ deviations < math.inf:
        return float(n), n - 1.0
    size = 1 << (2 * n - 1).bit_length()
    products = np.fft.irfft(np.abs(np.fft.rfft(deviations, size)) ** 2, size)[:n]
    lags = int(np.argmax(products[1:] <= 0))
    kept = (n - lags) * (n - lags - 1) / n
    count = kept / (1 + 2 * float(products[1 : lags + 1].sum() / products[0])) + 1
    return min(max(count, 2.0), n), max((n - 1) / (2 * lags + 1), 1.0)


def serial_p(readings: ArrayLike) -> float:
    """The probability that independent readings would follow each other this closely. NaN if that cannot be told.

    This is von Neumann's test of successive differences, by the beta distribution that has its limits and variance.
    """
    values = np.asarray(readings, dtype=float).ravel()
    if (n := len(values)) < 4 or not 0 < np.ptp(values) < math.inf:
        return math.nan
    deviations, steps, most = centred(values)[1], np.diff(values), math.cos(math.pi / n)
    likeness = (1 - float(steps @ steps) / float(deviations @ deviations) / 2) / most
    shape = (most**2 * (n**2 - 1) / (n - 2) - 1) / 2
    return float(special.betainc(shape, shape, min(max((1 - likeness) / 2, 0.0), 1.0)))


def trend(readings: Floats, step: float = 0.0) -> tuple[float, float]:
    """How far a line through three or more readings moves from the first to the last, and the p of its slope.

    Readings that are rounded to a `step` may lie on a line by chance, so their scatter is at least that of rounding.
    """
    if (n := len(readings)) < 3 or not np.ptp(readings):
        return 0.0, 1.0
    deviations, order = centred(readings)[1], np.linspace(-0.5, 0.5, n)
    change = float(order @ deviations / (order @ order))
    explained = change**2 * float(order @ order)
    rest = max(float(deviations @ deviations) - explained, (n - 2) * step**2 / 12)
    return change, float(special.betainc((n - 2) / 2, 0.5, rest / (rest + explained)))

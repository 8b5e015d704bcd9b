"""The statistics of Monte Carlo trials, gathered block by block so that no more than one block is held."""

import math

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.coverage import student_k
from acquire.metrology.estimates.matrices import normalised, whitening

_SAMPLE, _BINS = 2000, 80
_SLICE = 8192  # It stays in the cache, and BLAS wakes no threads for it, which would cost more than they save.


class Tally:
    """Sums are of the deviations from `origin`, a typical trial, so that a large mean costs no digits.

    Every coverage interval runs from the quantile at some p below 1 − coverage to that at p + coverage. Both ends are
    kept for each p that a block resolves, and averaged over the blocks.
    """

    def __init__(self, outputs: int, block: int, coverage: float) -> None:
        self.coverage = coverage
        self.count = 0
        self.origin: Floats = np.zeros(outputs)
        self.sample: Floats = np.zeros((0, outputs))
        self._sums, self._fourths = np.zeros(outputs), np.zeros(outputs)
        self._products = np.zeros((outputs, outputs))
        self._starts = (np.arange(int((1 - coverage) * block)) + 0.5) / block
        self._ends = np.zeros((outputs, 2, len(self._starts)))
        self._factors: list[tuple[float, float]] = []
        self._edges, self._counts = np.zeros((outputs, _BINS + 1)), np.zeros((outputs, _BINS))

    def add(self, values: Floats) -> None:
        """A block of finite trials, with a row for each output. It is overwritten."""
        first, count = not self.count, values.shape[1]
        if first:
            self.sample = values[:, :_SAMPLE].T.copy()
            self.origin = np.median(self.sample, axis=0)
        values -= self.origin[:, None]
        parts = [values[:, start : start + _SLICE] for start in range(0, count, _SLICE)]
        sums, products = values.sum(axis=1), np.sum([part @ part.T for part in parts], axis=0)
        if not np.isfinite(products).all():
            raise OverflowError
        self.count += count
        self._sums += sums
        self._products += products
        self._factors.append(self._region_factors(values, sums / count, products / count))
        for n, row in enumerate(values):
            _sort_tails(row, int((1 - self.coverage) * count) + 2)
            self._ends[n] += _quantiles(row, self._starts), _quantiles(row, self._starts + self.coverage)
            if first:
                low, high = _quantiles(row, np.array([1 - self.coverage, 1 + self.coverage]) / 2)
                margin = (high - low) / 2 * max(3.5 / student_k(math.inf, self.coverage) - 1, 0.1)
                self._edges[n] = np.linspace(max(low - margin, row[0]), min(high + margin, row[-1]), _BINS + 1)
            self._bin(n, row)

    def _bin(self, n: int, row: Floats) -> None:
        low, width = self._edges[n, 0], self._edges[n, 1] - self._edges[n, 0]
        for start in range(0, len(row) if width else 0, _SLICE):
            part = row[start : start + _SLICE]
            self._fourths[n] += (squares := part * part) @ squares
            bins = np.clip((part - (low - width)) * (1 / width), 0, _BINS + 1).astype(np.intp)
            self._counts[n] += np.bincount(bins, minlength=_BINS + 2)[1:-1]

    def _region_factors(self, values: Floats, mean: Floats, products: Floats) -> tuple[float, float]:
        covariance = products - np.outer(mean, mean)
        white, u = whitening(covariance), normalised(covariance)[0]
        per_u = 1 / np.where(u > 0, u, np.inf)[:, None]
        squares, sides = np.empty((2, values.shape[1]), dtype=np.float32)
        for start in range(0, values.shape[1], _SLICE):
            deviations = values[:, (part := slice(start, start + _SLICE))] - mean[:, None]
            squares[part] = np.square(white @ deviations).sum(axis=0)
            sides[part] = np.abs(deviations * per_u).max(axis=0)
        rank = int(self.coverage * len(squares))
        squares.partition(rank)
        sides.partition(rank)
        return math.sqrt(squares[rank]), float(sides[rank])

    @property
    def mean(self) -> Floats:
        return self.origin + self._sums / self.count

    @property
    def covariance(self) -> Floats:
        return (self._products - np.outer(self._sums, self._sums) / self.count) / (self.count - 1)

    @property
    def region_factors(self) -> tuple[float, float]:
        """For the ellipsoid and for the box."""
        ellipsoid, box = np.mean(self._factors, axis=0).tolist()
        return ellipsoid, box

    def histogram(self, n: int) -> tuple[Floats, Floats]:
        return self.origin[n] + self._edges[n], self._counts[n]

    def shortest(self, n: int) -> tuple[float, float]:
        low, high = self._ends[n] / len(self._factors)
        best = np.argmin(high - low)
        return float(self.origin[n] + low[best]), float(self.origin[n] + high[best])

    def symmetric(self, n: int) -> tuple[float, float, float]:
        """Both ends, and the larger of their standard errors."""
        tail = (1 - self.coverage) / 2
        around = tail * np.array([0.5, 1, 1.5])
        low, high = (np.interp(around, self._starts, ends) / len(self._factors) for ends in self._ends[n])
        noise = max(np.ptp(low), np.ptp(high)) / tail * math.sqrt(tail * (1 - tail) / self.count)
        return float(self.origin[n] + low[1]), float(self.origin[n] + high[1]), float(noise)

    def moment_noise(self, n: int) -> float:
        """The larger of the standard errors of the mean and of u."""
        variance = self.covariance[n, n]
        of_u = (self._fourths[n] / self.count - variance**2) / (4 * variance) if variance > 0 else 0.0
        return math.sqrt(max(variance, of_u, 0.0) / self.count)


def _sort_tails(row: Floats, length: int) -> None:
    if 2 * length >= len(row):
        row.sort()
        return
    row.partition(length)
    row[length:].partition(len(row) - 2 * length)
    row[:length].sort()
    row[-length:].sort()


def _quantiles(ranked: Floats, probabilities: Floats) -> Floats:
    """The r-th of n sorted values stands at (r − ½)/n."""
    position = np.clip(probabilities * len(ranked) - 0.5, 0, len(ranked) - 1)
    below = np.minimum(position.astype(int), len(ranked) - 2)
    result: Floats = ranked[below] + (position - below) * (ranked[below + 1] - ranked[below])
    return result

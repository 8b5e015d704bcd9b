"""The noise of a series whose scatter changes along it, as when a meter changes its range."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquire.metrology.arrays import Floats
from acquire.metrology.series.reconstruction import column_sums, divided_difference_weights, windows
from acquire.metrology.series.scatter import Scatter, display_step, scatter

_SIZE = 5
_ALIKE = 2.3
"""So many overlapping differences of white noise tell as much about its variance as one independent value."""
_FEWEST = 4
_PIECE, _ISLAND = 256, 20
_CHUNK = 1 << 14
_EVIDENCE = 13.0
"""Twice the log of the likelihood ratio that shows a change in a short series. A long one needs more."""
_WORTHWHILE, _STARK = 2.0, 1e4
"""Ratios of variances."""
_MOST_PARTS = 300


class _Level(NamedTuple):
    """The differences from `start` up to `stop`, with the sum of their squares."""

    start: int
    stop: int
    total: float

    @property
    def variance(self) -> float:
        return self.total / (self.stop - self.start)


def local_scatter(t: Floats, x: Floats, edges: NDArray[np.intp], spacing: float) -> list[tuple[slice, Scatter]]:
    """The parts of the series that differ in their scatter, or nothing if it is the same throughout."""
    first, power = _differences(t, x, edges, spacing)
    needed = _EVIDENCE + 2 * math.log(len(t))
    pieces = np.linspace(0, len(power), len(power) // _PIECE + 2).astype(int).tolist() if len(power) else []
    levels: list[_Level] = []
    for start, stop in pairwise(pieces):
        for level in _split(power, start, stop, needed):
            while levels and not _differ(levels[-1], level, needed):
                before = levels.pop()
                level = _Level(before.start, level.stop, before.total + level.total)
            levels.append(level)
    if len(levels) < 2:
        return []
    bounds = [0, *(_boundary(first, *pair) for pair in pairwise(levels)), len(t)]
    parts = []
    for level, (start, stop) in zip(levels, pairwise(np.maximum.accumulate(bounds).tolist()), strict=True):
        part, found = slice(start, stop), Scatter(math.sqrt(level.variance), (level.stop - level.start) / _ALIKE)
        if stop > start:
            # The differences may hold some signal too. With very many parts, telling that takes too long.
            if len(levels) <= _MOST_PARTS:
                own = scatter(t[part], x[part], np.unique(edges.clip(start, stop)) - start, spacing)
                found = own if own.sd > 0 else found
            parts.append((part, found))
    return parts


def _differences(t: Floats, x: Floats, edges: NDArray[np.intp], spacing: float) -> tuple[NDArray[np.intp], Floats]:
    """The first sample of each window that crosses no edge, and the variance that its highest difference shows."""
    count = max(len(t) - _SIZE + 1, 0)
    power, whole = np.empty(count), np.ones(count, bool)
    for start in range(0, count, _CHUNK):
        part = slice(start, start + _CHUNK + _SIZE - 1)
        weights = divided_difference_weights((t[part] - t[start]) / spacing, _SIZE)
        values = windows(x[part], slice(None), _SIZE)
        power[start : start + _CHUNK] = column_sums(weights, values - values[0]) ** 2 / column_sums(weights, weights)
    crossing = (edges[:, None] - np.arange(1, _SIZE)).ravel()
    whole[crossing[(crossing >= 0) & (crossing < count)]] = False
    whole &= power > 0  # readings that repeat do not show their noise
    power += display_step(x) ** 2 / 12 + (1e-13 * np.abs(x).max()) ** 2  # nor does rounding make a quiet part
    return np.flatnonzero(whole), power[whole]


def _evidence(count: Floats | int, total: Floats | float, other_count: Floats | int, other: Floats | float) -> Floats:
    """Twice the log of the ratio of the likelihoods of two variances and of one."""
    common = (total + other) / (count + other_count)
    return np.asarray(
        (count * np.log(common * count / total) + other_count * np.log(common * other_count / other)) / _ALIKE
    )


def _split(power: Floats, start: int, stop: int, needed: float) -> Iterator[_Level]:
    """Binary segmentation: at the likeliest change, and again on each side of it."""
    if (cut := _cut(power[start:stop], needed)) is None:
        yield _Level(start, stop, float(power[start:stop].sum()))
    else:
        yield from _split(power, start, start + cut, needed)
        yield from _split(power, start + cut, stop, needed)


def _cut(power: Floats, needed: float) -> int | None:
    if (count := len(power)) < 2 * _FEWEST:
        return None
    counts, within = np.arange(_FEWEST, count - _FEWEST + 1.0), slice(_FEWEST - 1, -_FEWEST)
    before, after = np.cumsum(power)[within], np.cumsum(power[::-1])[within][::-1]
    if (evidence := _evidence(counts, before, count - counts, after)).max() > needed:
        return _FEWEST + int(evidence.argmax())
    # No single cut shows a quiet part between two noisy ones. After a cut through its middle, one on each side does.
    if count > 2 * _ISLAND:
        sums = np.convolve(power, np.ones(_ISLAND), "valid")
        if _evidence(_ISLAND, sums.min(), count - _ISLAND, power.sum() - sums.min()) > needed:
            return _ISLAND // 2 + int(sums.argmin())
    return None


def _differ(one: _Level, other: _Level, needed: float) -> bool:
    if 1 / _WORTHWHILE < one.variance / other.variance < _WORTHWHILE:
        return False
    return bool(_evidence(one.stop - one.start, one.total, other.stop - other.start, other.total) > needed)


def _boundary(first: NDArray[np.intp], before: _Level, after: _Level) -> int:
    """The first sample of the later part. Where the change is stark, a quiet window holds no noisy sample at all."""
    last, following = int(first[before.stop - 1]), int(first[after.start])
    if after.variance > _STARK * before.variance:
        return last + _SIZE
    return following if before.variance > _STARK * after.variance else (last + following + _SIZE) // 2

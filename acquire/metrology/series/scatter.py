"""How much of a sampled signal no smooth curve explains, where it jumps, and where it is too fast."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtri

from acquire.metrology.arrays import Floats
from acquire.metrology.series.reconstruction import column_sums

FEWEST = 6
_MAD_TO_SD = 1.4826
_QUARTILE_OF_A_CHANGE = 0.4506
_MOST_WINDOWS = 8000
_BLOCK, _MOST_BLOCKS, _GROUP = 64, 100, 4
_SHORT = 40
_CHUNK = 1 << 16
_FASTEST = 0.215
"""Of the sampling rate. Above it, a sine and a square wave leave much the same samples."""


class Scatter(NamedTuple):
    """A standard deviation, NaN if the samples are too few, and about how many degrees of freedom it has."""

    sd: float
    dof: float


def display_step(x: Floats) -> float:
    """The last digit of readings that often repeat and take several levels, and so hide their noise. Else 0."""
    changes = np.abs(np.diff(x[:_CHUNK]))
    if np.mean(changes == 0) < 0.25 or len(np.unique(x[:_CHUNK])) < 4:
        return 0.0
    step = float(changes[changes > 0].min())
    return step if np.abs(changes / step - np.rint(changes / step)).max() < 0.01 else 0.0


def find_steps(t: Floats, x: Floats, noise: float | None) -> NDArray[np.intp]:
    """The samples that follow a jump: a change far beyond both the noise and the changes on each side."""
    if len(x) < 4:
        return np.empty(0, np.intp)
    if noise is None:
        picked = np.arange(1, len(x) - 1, len(x) // _MOST_WINDOWS + 1)
        bends = np.abs(x[picked + 1] - 2 * x[picked] + x[picked - 1])
        # A coarse display mostly repeats itself, and a change in its last digit is no step.
        noise = _MAD_TO_SD * float(np.median(bends)) / math.sqrt(6) or float(bends[bends > 0].min(initial=np.inf)) / 4
        # Where steps come thick and fast, only the smallest changes show the noise.
        level = float(np.quantile(np.abs(x[picked + 1] - x[picked]), 0.25)) / _QUARTILE_OF_A_CHANGE
        noise = level if 0 < level < noise / 10 else noise
    found = []
    for start in range(0, len(x) - 1, _CHUNK):
        low = max(start - 2, 0)
        part = slice(low, start + _CHUNK + 3)
        change = np.abs(np.diff(x[part]))
        rate = np.pad(change / np.diff(t[part]), 2)
        beside, beyond = np.maximum(rate[1:-3], rate[3:-1]), np.maximum(rate[:-4], rate[4:])
        alone = (rate[2:-2] > 5 * np.maximum(beside, beyond)) | (rate[2:-2] > 30 * beside)
        index = low + np.flatnonzero((change > 10 * noise) & alone)
        found.append(index[(index >= start) & (index < start + _CHUNK)] + 1)
    return np.concatenate(found)


def too_fast(t: Floats, x: Floats, spacing: float, noise: float | None) -> NDArray[np.bool_]:
    """The samples in blocks whose strongest part is a tone near the Nyquist frequency. Noise has no such line.

    The rounding of a ramp has one, so the tone must also exceed the trend's step, the last digit and the `noise`.
    """
    fast, size = np.zeros(len(x), bool), min(len(x), _BLOCK)
    if size < 4 * _GROUP:
        return fast
    floor = max(2 * (noise or 0.0), display_step(x))
    firsts = np.minimum(np.arange(0, len(x), size), len(x) - size)
    ramp, taper = np.arange(size) - (size - 1) / 2, np.hanning(size + 2)[1:-1]
    for first in np.array_split(firsts, len(x) // _CHUNK + 1):
        block = x[window := first[:, None] + np.arange(size)]
        block -= block.mean(axis=1, keepdims=True)
        trend = column_sums(block.T, ramp[:, None]) / (ramp @ ramp)
        amplitude = np.abs(np.fft.rfft((block - np.outer(trend, ramp)) * taper, _BLOCK)) * (2 / taper.sum())
        frequency = amplitude.argmax(axis=1) / _BLOCK * spacing * (size - 1) / (t[window[:, -1]] - t[first])
        by_chance = 5.5 * math.sqrt(_BLOCK / size) * np.median(amplitude, axis=1)
        line = amplitude.max(axis=1) > np.maximum(by_chance, np.maximum(np.abs(trend), floor))
        fast[window[line & (frequency > _FASTEST)]] = True
    return fast


def scatter(t: Floats, x: Floats, edges: NDArray[np.intp], spacing: float) -> Scatter:
    """`edges` bound the stretches within which the signal is smooth.

    Short windows are little harmed by spikes, and long ones tell noise from a fast signal and waste fewer samples.
    """
    local = next((found for size in (9, 5, 3, 2) if (found := _from_differences(t, x, edges, spacing, size))), None)
    if local is None or len(x) < FEWEST:
        return Scatter(math.nan, 0.0)
    pooled = _from_fewest_terms(t, x, edges) if len(x) <= _SHORT else _from_residuals(t, x, edges)
    if pooled is None:
        return local
    allowed = max(1.1 + 3 / math.sqrt(local.dof), math.sqrt(_by_chance(pooled.dof, local.dof)))
    return pooled if pooled.sd <= allowed * local.sd else local


def _by_chance(dof: float, other_dof: float) -> float:
    """The ratio of two estimates of one variance that is hardly ever exceeded. A few samples may well be quiet."""
    return float(fdtri(dof, other_dof, 1 - 1e-4))


def _from_differences(t: Floats, x: Floats, edges: NDArray[np.intp], spacing: float, size: int) -> Scatter | None:
    first = np.arange(0, len(t) - size + 1, len(t) // _MOST_WINDOWS + 1)
    first = first[edges[np.searchsorted(edges, first, side="right")] >= first + size]
    if len(first) < 3:
        return None
    window = first + np.arange(size)[:, None]
    gaps = (t[window][:, None] - t[window]) / spacing
    gaps[np.arange(size), np.arange(size)] = 1.0
    weights = 1 / gaps.prod(axis=1)
    rough = np.abs(column_sums(weights, x[window] - x[first])) / np.sqrt(column_sums(weights, weights))
    typical = _MAD_TO_SD * np.median(rough)
    kept = rough[rough <= 5 * typical] if typical else rough
    return Scatter(float(np.sqrt(np.mean(kept**2))), max(len(first) / math.sqrt(1.5 * size), 1.0))


def _powers(t: Floats, x: Floats, window: NDArray[np.intp]) -> Floats:
    """For each row of the window, the squares of the coefficients of the orthonormal polynomials on its samples."""
    times = t[window] - t[window[:, :1]]
    design = np.polynomial.chebyshev.chebvander(2 * times / times[:, -1:] - 1, window.shape[1] - 1)
    return np.asarray(np.einsum("bij,bi->bj", np.linalg.qr(design).Q, x[window] - x[window[:, :1]]) ** 2)


def _from_fewest_terms(t: Floats, x: Floats, edges: NDArray[np.intp]) -> Scatter | None:
    """A short series cannot spare any degrees of freedom, so each stretch loses only its significant terms.

    For plain noise that is the mean alone, which leaves the sample's standard deviation.
    """
    total, dof = 0.0, 0
    for start, stop in pairwise(edges.tolist()):
        if stop - start < FEWEST:
            continue
        power = _powers(t, x, np.arange(start, stop)[None])[0, 1:]
        while taken := _significant_terms(power):
            power = power[taken:]
        total, dof = total + power.sum(), dof + len(power)
    return Scatter(math.sqrt(total / dof), float(dof)) if dof else None


def _significant_terms(power: Floats) -> int:
    """The fewest of the first terms that stand out from the rest by an F test, or 0. At least two terms are left."""
    first = np.arange(1, len(power) - 1)
    rest = len(power) - first
    before, after = np.cumsum(power)[:-2] / first, np.cumsum(power[::-1])[::-1][1:-1] / rest
    return int(next(iter(first[before > fdtri(first, rest, 1 - 1e-3) * after]), 0))


def _from_residuals(t: Floats, x: Floats, edges: NDArray[np.intp]) -> Scatter | None:
    """From blocks of samples, each split into orthogonal polynomials: the high degrees hold only noise."""
    lengths = np.diff(edges)
    longest = int(lengths.max())
    if longest < 4 * _GROUP:
        return None
    size = longest // math.ceil(longest / _BLOCK)
    counts = lengths // size
    chosen = np.arange(0, counts.sum(), counts.sum() // _MOST_BLOCKS + 1)
    stretch = np.searchsorted(np.cumsum(counts), chosen, side="right")
    window = (edges[stretch] + size * (chosen - (np.cumsum(counts) - counts)[stretch]))[:, None] + np.arange(size)
    power = _powers(t, x, window)
    upper = power[:, size // 2 :].mean(axis=1)
    power = power[upper <= 9 * np.median(upper)] if np.median(upper) else power
    by_degree, low = power.mean(axis=0), size - _GROUP
    while low > _GROUP + 1:
        allowed = (1 + 4 * math.sqrt(2 / len(power) * (1 / _GROUP + 1 / (size - low)))) ** 1.5
        allowed = max(allowed, _by_chance(len(power) * _GROUP, len(power) * (size - low)))
        if by_degree[low - _GROUP : low].mean() > allowed * by_degree[low:].mean():
            low = min(low + _GROUP // 2, size - _GROUP)  # the last degrees that passed may hold some signal too
            break
        low -= _GROUP
    return Scatter(math.sqrt(by_degree[low:].mean()), float(len(power) * (size - low)))

"""Timing-error transfer: from samples at the instants when they happened, to values on an even grid.

After Jaworski, "An inaccuracy of the point coordinations in the Euclidean space": the value at a grid
instant is x − G·(t − nτ), and the unknown part of the timing error adds G²u²(t) to the variance. G is the
mean slope, between the two instants, of a polynomial through the nearest samples. See docs/reference/retiming.md.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import student_k
from acquire.metrology.estimates.coverage_table import expanded
from acquire.metrology.series import reconstruction
from acquire.metrology.series.local_noise import local_scatter
from acquire.metrology.series.reconstruction import NARROW, WIDE, Local, column_sums, delay_effect, windows
from acquire.metrology.series.scatter import FEWEST, Scatter, display_step, find_steps, scatter, too_fast

STATUSES = ("ok", "gap", "edge", "unresolved")
OK, GAP, EDGE, UNRESOLVED = range(4)

_HOLE = 1.5
"""Samples further apart than this many spacings have a gap between them."""
_BREAK = 3.5
"""No polynomial reaches across a gap of more than this many spacings."""
_TOLERABLE_GAIN, _EDGE_GAIN = 1.1, 2.0
_SAME_INSTANT = 1e-9
_SURE_SHIFT = 0.1
"""Over less than this many spacings an edge is too rare to belong in a 95 % interval whole."""
_SLOPE_WINDOW = 7
_BLOCK = 16_384
_ARITHMETIC = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class Retimed:
    """`codes` index `labels`, which begin with STATUSES.

    "gap" has no value. At an "edge" the samples lie on one side, which at least doubles the noise. "unresolved"
    is where they do not tell how the signal went between them, as at or beside a step, or near Nyquist.

    `scatter` is the standard deviation of what a smooth curve does not explain: noise, and anything too fast for
    the rate. It stands in for the values' uncertainty where none is given. `excess` is its unexplained part.
    If it stands in and changes along the series, `local_scatter` has that of each part.

    `rectangular` gives, for a part of the grid, those terms of u that are known to have that distribution.
    `brackets` are those of fixed, unknown delays, which may well lie at their limits.
    """

    value: Floats
    u: Floats
    codes: NDArray[np.int8]
    scatter: float
    excess: float = 0.0
    labels: tuple[str, ...] = STATUSES
    rectangular: Callable[[slice], Iterable[Floats]] = lambda _: ()
    brackets: Callable[[slice], Iterable[Floats]] = lambda _: ()
    local_scatter: tuple[float, ...] = ()

    def expanded(self, part: slice) -> Floats:
        brackets = [np.abs(term, dtype=float) for term in self.brackets(part)]
        rest = np.sqrt(np.maximum(self.u[part] ** 2 - sum(term**2 for term in brackets), 0.0))
        return np.asarray(math.sqrt(3) * sum(brackets) + expanded(rest, self.rectangular(part)))

    def _whole(self, of_part: Callable[[slice], Floats]) -> Floats:
        starts = range(0, len(self.u) + 1, 8 * _BLOCK)
        return np.concatenate([of_part(slice(start, start + 8 * _BLOCK)) for start in starts])

    @cached_property
    def U(self) -> Floats:
        """The half-widths of intervals that hold the truth at least 95 % of the time."""
        return self._whole(self.expanded)

    @cached_property
    def bounded(self) -> Floats:
        """The part of U that is a bound, and is added linearly."""
        return self._whole(lambda part: math.sqrt(3) * sum(map(np.abs, self.brackets(part)), 0 * self.u[part]))

    @property
    def status(self) -> NDArray[np.object_]:
        return np.array(self.labels, dtype=object)[self.codes]

    @property
    def counts(self) -> dict[str, int]:
        counts = {label: int(np.count_nonzero(self.codes == code)) for code, label in enumerate(self.labels)}
        return {label: count for label, count in counts.items() if count or label == "ok"}


def transfer(x: Floats, timing_error: Floats) -> Floats:
    """The value at the slot, from a sample and G·(t − nτ), the part that its timing error has in it."""
    return x - timing_error


def retime(
    t: Floats,
    x: Floats,
    grid: Floats,
    period: float,
    u_t: Floats | float = 0.0,
    u_x: Floats | float | None = None,
    common_u_t: Floats | float = 0.0,
    progress: Callable[[float], None] | None = None,
    timing: Literal["normal", "rounded", "bracketed", "triggered"] = "normal",
) -> Retimed:
    """`t` and `grid` must increase.

    The errors behind `u_t` and `u_x` are independent between samples. `common_u_t` is shared by neighbours.
    With "rounded" `timing`, `u_t` is rectangular. With "bracketed" it is a bracket, in which the samples may all
    lie at one place or each at its own. With "triggered", `common_u_t` is a bracket.
    """
    if len(t) < 2:
        raise DataError(f"retiming needs at least 2 samples, and there are {len(t)}")
    if not np.all(t[1:] > t[:-1]):
        raise DataError("the times must increase from each sample to the next")
    samples = _Samples(t, x, period, u_t, u_x, u_t if timing == "bracketed" else common_u_t)
    samples.counted_twice = timing == "bracketed"
    value, u, codes = np.full(len(grid), np.nan), np.full(len(grid), np.nan), np.full(len(grid), GAP, np.int8)
    flat = np.zeros(len(grid) if timing != "normal" else 0, np.float32)
    for part in samples.parts(grid):
        covered, found = samples.at(grid[part])
        value[part][covered], u[part][covered], codes[part][covered] = found.value, found.u, found.codes
        if timing != "normal":
            flat[part][covered] = found.own_timing if timing == "rounded" else found.common_timing
        if progress:
            progress(part.stop / len(grid))
    moved = Retimed(value, u, codes, samples.scatter, math.sqrt(samples.excess), local_scatter=samples.local_scatter)
    if timing == "rounded":
        return replace(moved, rectangular=lambda part: [flat[part]])
    return moved if timing == "normal" else replace(moved, brackets=lambda part: [flat[part]])


def sample_spacing(t: Floats, period: float) -> float:
    """The period, unless the grid is plainly finer or coarser than the samples."""
    first = np.arange(0, len(t) - 1, len(t) // 20_000 + 1)
    short, usual = np.quantile(t[first + 1] - t[first], [0.2, 0.5])
    return period if short <= _HOLE * period and usual >= 0.75 * period else float(usual)


def _noise_in(found: Scatter, timing: Floats, display_step: float) -> float:
    """The u of a value: the scatter less the variance that the `timing` explains, with Student's factor."""
    own = max(found.sd**2 - timing.mean(), 0.01 * found.sd**2, display_step**2 / 12)
    return math.sqrt(own) * student_k(found.dof) / student_k(math.inf)


class _Found(NamedTuple):
    """With the parts of u that are due to the nearest sample's own timing error, and to the common one."""

    value: Floats
    u: Floats
    codes: NDArray[np.int8]
    own_timing: Floats
    common_timing: Floats


class _Moved(NamedTuple):
    """For each instant: the change from the nearest sample, its variance, the gain in noise, and any jump.

    `peak` is the largest weight of a sample, `propagated` the variance from the samples' own errors, and `common`
    what the common timing error does to the value.
    """

    change: Floats
    variance: Floats
    gain: Floats
    peak: Floats
    propagated: Floats
    common: Floats
    jump: Floats


class _Samples:
    counted_twice = False
    """The own and the common timing error are one error, of which the larger effect counts."""

    def __init__(
        self,
        t: Floats,
        x: Floats,
        period: float,
        u_t: Floats | float,
        u_x: Floats | float | None,
        common: Floats | float,
    ) -> None:
        self.t, self.x, self.spacing = t, x, sample_spacing(t, period)
        some = slice(None, None, len(t) // 20_000 + 1)
        stated = None if u_x is None else np.broadcast_to(u_x, len(t))
        noise = None if stated is None else float(np.median(stated[some]))
        self.steps, self.fast = find_steps(t, x, noise), too_fast(t, x, self.spacing, noise)
        breaks = np.flatnonzero(np.diff(t) > _BREAK * self.spacing) + 1
        self.edges = np.unique(np.concatenate(([0], breaks, self.steps, [len(t)])))
        self.scatter, dof = scatter(t, x, self.edges, self.spacing)

        slope = self._slopes() if np.any(u_t) or np.any(common) else None
        self.common = delay_effect(t, x, slope, common, self.spacing) if slope is not None and np.any(common) else None
        timing = np.broadcast_to(0.0, len(t))
        if slope is not None:
            timing = np.square(np.multiply(slope, u_t, out=slope), out=slope)
        local = local_scatter(t, x, self.edges, self.spacing) if stated is None else []
        self.local_scatter = tuple(found.sd for _, found in local)
        if stated is None:
            if math.isnan(self.scatter):
                raise DataError(f"it takes {FEWEST} samples in a row to estimate their noise; give their uncertainty")
            step = display_step(x)
            stated = np.broadcast_to(_noise_in(Scatter(self.scatter, dof), timing[some], step), len(t))
            if local:
                levels = [_noise_in(found, timing[part], step) for part, found in local]
                stated = np.repeat(levels, [part.stop - part.start for part, _ in local])
        if slope is None:
            self.variance = stated**2 if any(stated.strides) else np.broadcast_to(stated[0] ** 2, len(t))
        else:
            self.variance = np.add(timing, stated**2, out=timing)
        self.u_x = stated
        explained = self.variance[some].mean() * (1 + 3 * math.sqrt(2 / max(dof, 1)))
        self.excess = 0.0 if local else float(np.fmax(self.scatter**2 - explained, 0.0))

    def _stretches(self, index: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        stretch = np.searchsorted(self.edges, index, side="right")
        return self.edges[stretch - 1], self.edges[stretch]

    def _windows(self, index: NDArray[np.intp], most: int) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Positions in `index`, with a window for each that is as central as its stretch allows. One size a time."""
        low, high = self._stretches(index)
        sizes = np.minimum(high - low, most)
        first = np.clip(index - most // 2, low, high - sizes)
        for size in np.flatnonzero(np.bincount(sizes)):
            rows = np.flatnonzero(sizes == size)
            yield rows, first[rows] + np.arange(size)[:, None]

    def _slopes(self) -> Floats:
        slope = np.empty(len(self.t))
        for start in range(0, len(slope), _BLOCK):
            index = np.arange(start, min(start + _BLOCK, len(slope)))
            for rows, window in self._windows(index, _SLOPE_WINDOW):
                own = index[rows]
                others = window[:-1] + (window[:-1] >= own)
                slope[own] = reconstruction.slopes(self.t[others] - self.t[own], self.x[others] - self.x[own])
        return slope

    def parts(self, grid: Floats) -> Iterator[slice]:
        """Pieces of the grid that are small enough for the cache, in instants and in the samples that they span."""
        start = 0
        while start < len(grid):
            reach = int(np.searchsorted(self.t, grid[start])) + 2 * _BLOCK
            stop = int(np.searchsorted(grid, self.t[reach])) if reach < len(self.t) else len(grid)
            yield slice(start, stop := min(max(stop, start + 1), start + _BLOCK))
            start = stop

    def at(self, instants: Floats) -> tuple[NDArray[np.bool_], _Found]:
        """Which instants have a value, and what is found at those."""
        t, x = self.t, self.x
        after = np.clip(np.searchsorted(t, instants), 1, len(t) - 1)
        nearest = after - (instants - t[after - 1] <= t[after] - instants)
        shift = np.abs(instants - t[nearest]) / self.spacing
        between = (instants >= t[0]) & (instants <= t[-1])
        covered = (between & (t[after] - t[after - 1] <= _HOLE * self.spacing)) | (shift <= 0.5 + _SAME_INSTANT)
        instants, after, nearest, shift, between = (a[covered] for a in (instants, after, nearest, shift, between))

        change, variance, gain, peak, propagated, common, jump = self._reconstruct(instants, nearest)
        # Scatter that the stated uncertainties do not explain may be signal near the Nyquist frequency.
        variance += self.excess * np.maximum(2 * np.minimum(np.pi * shift, 1.2) ** 2, gain**2 - 1)
        # Nothing tells on which side of the instant a step fell.
        at_step = between & np.isin(after, self.steps)
        across = np.abs(x[after] - x[after - 1])
        jump[at_step] = across[at_step]
        jump[shift < _SAME_INSTANT] = 0.0
        rings = (jump > 0) & (np.abs(change) < jump)
        variance += jump**2 / 3 + rings * np.maximum(change**2, (across * shift) ** 2)
        variance += (_ARITHMETIC * (np.abs(x[nearest]) + across * np.abs(instants) / self.spacing)) ** 2
        change[rings] = 0.0
        # What looks like a fast sine may be flat between edges, one of which may lie between sample and instant.
        fast = self.fast[nearest]
        variance += fast * (change**2 + (across * np.minimum(shift / _SURE_SHIFT, 1)) ** 2 / 3)
        doubtful = (fast | np.isin(nearest, self.steps) | np.isin(nearest + 1, self.steps)) & (shift >= _SAME_INSTANT)
        codes = np.where((jump > 0) | doubtful, UNRESOLVED, np.where(gain > _EDGE_GAIN, EDGE, OK)).astype(np.int8)
        if self.counted_twice:
            scattered = np.maximum(propagated - (gain * self.u_x[nearest]) ** 2, 0.0)
            variance -= np.minimum(scattered, common**2)
            common = np.maximum(np.sqrt(scattered), np.abs(common))
        own = peak * np.sqrt(np.maximum(self.variance[nearest] - self.u_x[nearest] ** 2, 0.0))
        return covered, _Found(transfer(x[nearest], -change), np.sqrt(variance), codes, own, common)

    def _reconstruct(self, instants: Floats, nearest: NDArray[np.intp]) -> _Moved:
        """By interpolation where that serves, and elsewhere by whichever polynomial leaves the smaller variance."""
        moved = np.full((len(_Moved._fields), len(instants)), np.inf)
        low, high = self._stretches(nearest)
        if len(inner := np.flatnonzero((nearest - WIDE // 2 >= low) & (nearest + WIDE // 2 < high))):
            moved[:, inner] = self._interpolated(instants[inner], nearest[inner])
            # A high difference passes through zero here and there around a jump, so its neighbours speak for it too.
            moved[-1, inner] = windows(np.pad(moved[-1, inner], 2), slice(None), 5).max(axis=0)
        best = _Moved(*moved)
        suspect = np.isfinite(best.jump) & (best.jump > 0)
        for size in (NARROW, WIDE):
            doubtful = np.flatnonzero((best.gain > _TOLERABLE_GAIN) | (suspect & (size == NARROW)))
            for rows, window in self._windows(nearest[doubtful], size):
                rows = doubtful[rows]
                other = self._smoothed(instants[rows], nearest[rows], window, suspect[rows])
                better = other.variance + other.jump**2 < best.variance[rows] + best.jump[rows] ** 2
                moved[:, rows[better]] = np.array(other)[:, better]
        return best

    def _interpolated(self, instants: Floats, nearest: NDArray[np.intp]) -> _Moved:
        span, offsets = slice(nearest[0] - WIDE // 2, nearest[-1] + WIDE // 2 + 1), nearest - nearest[0]
        first = slice(None) if np.all(np.diff(offsets) == 1) else offsets
        t = (self.t[span] - instants[0]) / self.spacing
        nodes = (windows(self.t[span], first, WIDE) - instants) / self.spacing
        x, variances = windows(self.x[span], first, WIDE) - self.x[nearest], windows(self.variance[span], first, WIDE)
        noise = self._noise(variances[WIDE // 2 - 2 : WIDE // 2 + 3], nearest)
        barycentric = reconstruction.divided_difference_weights(t, WIDE)[:, first]
        common = None if self.common is None else windows(self.common[span], first, WIDE)
        return self._judge(reconstruction.interpolate(nodes, x, barycentric, noise), variances, noise, common)

    def _smoothed(
        self, instants: Floats, nearest: NDArray[np.intp], window: NDArray[np.intp], suspect: NDArray[np.bool_]
    ) -> _Moved:
        """Where a longer window has shown a jump, only a window that is quiet clears the `suspect`."""
        nodes, variances = (self.t[window] - instants) / self.spacing, self.variance[window]
        if len(window) == 1:
            # A lone sample has no slope: all that is known is how far the signal moves between samples.
            neighbours = self.x[np.clip(nearest + np.array([[-1], [1]]), 0, len(self.x) - 1)]
            jump = np.abs(neighbours - self.x[nearest]).max(axis=0) + np.finfo(float).tiny
            zeros, ones = np.zeros(len(nearest)), np.ones(len(nearest))
            return _Moved(zeros, variances[0], ones, ones, variances[0], zeros, jump)
        noise = self._noise(variances, nearest)
        local = reconstruction.smooth(nodes, self.x[window] - self.x[nearest], nearest - window[0], noise)
        # Fewer than five samples cannot tell a jump from a slope.
        local = local._replace(decay=np.where(suspect, 1.0, local.decay * (len(window) >= 5)))
        return self._judge(local, variances, noise, None if self.common is None else self.common[window])

    def _noise(self, variances: Floats, nearest: NDArray[np.intp]) -> Floats:
        return np.asarray(variances.mean(axis=0) + self.excess + (1e-14 * self.x[nearest]) ** 2)

    def _judge(self, local: Local, variances: Floats, noise: Floats, common: Floats | None) -> _Moved:
        squares = local.weights**2
        shared = np.zeros(len(noise)) if common is None else column_sums(local.weights, common)
        propagated = column_sums(squares, variances)
        variance = propagated + local.remainder + shared**2
        gain, peak = np.sqrt(squares.sum(axis=0)), np.sqrt(squares.max(axis=0))
        # High differences that are far above the noise and do not fall off: a step or a spike, of about this height.
        rough = (local.power > 50 * np.fmax(noise, self.scatter**2)) & (local.decay > 0.7)
        return _Moved(local.change, variance, gain, peak, propagated, shared, rough * 3 * np.sqrt(local.power))

"""Timing-error transfer: from samples at the instants when they happened, to values on an even grid.

After Jaworski, "An inaccuracy of the point coordinations in the Euclidean space": the value at a grid
instant is x − G·(t − nτ), and the unknown part of the timing error adds G²u²(t) to the variance. G is the
mean slope, between the two instants, of the polynomial through the nine nearest samples.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from acquire.metrology.arrays import DataError, Floats

WINDOW = 9
_HOLE = 1.5
"""Samples further apart than this many periods have a gap between them."""
_BREAK = 3.5
"""No polynomial reaches across a gap of more than this many periods."""
_BLOCK = 1 << 14
_MAD_TO_SD = 1.4826


@dataclass(frozen=True)
class Retimed:
    """`status` is "ok"; "gap", with no value; or "unresolved", where the samples do not tell how the signal
    went between them, as at a step. The value is then the nearest sample's, and `u` is wide.

    `scatter` is the standard deviation of what a smooth curve does not explain: noise, and anything too
    fast for the rate. It stands in for the values' uncertainty where none is given.
    """

    value: Floats
    u: Floats
    status: NDArray[np.str_]
    scatter: float


def retime(t: Floats, x: Floats, grid: Floats, period: float, u_t: Floats, u_x: Floats | None = None) -> Retimed:
    """`t` must increase. The errors behind `u_t` and `u_x` are taken as independent between samples."""
    if len(t) < 2:
        raise DataError(f"retiming needs at least 2 samples, and there are {len(t)}")
    if np.any(np.diff(t) <= 0):
        raise DataError("the times must increase from each sample to the next")
    after = np.clip(np.searchsorted(t, grid), 1, len(t) - 1)
    nearest = after - (grid - t[after - 1] <= t[after] - grid)
    bridged = (t[after] - t[after - 1] <= _HOLE * period) & (grid >= t[0]) & (grid <= t[-1])
    covered = bridged | (np.abs(grid - t[nearest]) <= period / 2 * (1 + 1e-9))

    edges = np.concatenate(([0], np.flatnonzero(np.diff(t) > _BREAK * period) + 1, [len(t)]))
    stretch = np.searchsorted(edges, nearest, side="right") - 1
    size = np.minimum(np.diff(edges)[stretch], WINDOW)
    first = np.clip(nearest - WINDOW // 2, edges[stretch], edges[stretch + 1] - size)

    samples = _Samples(t, x, u_t, u_x)
    value, u = np.full(len(grid), np.nan), np.full(len(grid), np.nan)
    resolved = np.zeros(len(grid), dtype=bool)
    for width in np.unique(size[covered]):
        rows = np.flatnonzero(covered & (size == width))
        for block in np.array_split(rows, len(rows) // _BLOCK + 1):
            window = first[block] + np.arange(width)[:, None]
            value[block], u[block], resolved[block] = samples.transfer(window, grid[block])
    status = np.where(covered, np.where(resolved, "ok", "unresolved"), "gap")
    return Retimed(value, u, status, samples.scatter)


class _Samples:
    def __init__(self, t: Floats, x: Floats, u_t: Floats, u_x: Floats | None) -> None:
        self.t, self.x = t, x
        self.spacing = float(np.median(np.diff(t)))
        self.scatter = _scatter(t / self.spacing, x)
        if u_x is None and np.isnan(self.scatter):
            raise DataError(f"fewer than {WINDOW} samples do not show their own noise: give its size")
        self.u_t = u_t
        self.u_x = np.full(len(x), self.scatter) if u_x is None else u_x

    def transfer(self, window: NDArray[np.intp], at: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """The value, its u and whether it is resolved, at instants that each have a column of `window`."""
        window = np.take_along_axis(window, np.argsort(np.abs(self.t[window] - at), axis=0), axis=0)
        nodes, x = (self.t[window] - at) / self.spacing, self.x[window]
        if len(window) == 1:
            exact = np.abs(nodes[0]) < 1e-9
            return x[0], np.where(exact & (self.u_t[window[0]] == 0), self.u_x[window[0]], np.nan), exact

        # Newton's form, nearest sample first: each term is what one more sample changes.
        differences = x.copy()
        for order in range(1, len(window)):
            differences[order:] = np.diff(differences[order - 1 :], axis=0) / (nodes[order:] - nodes[:-order])
        terms, slope = np.empty_like(x[1:]), np.zeros(len(at))
        product, derivative = np.ones(len(at)), np.zeros(len(at))
        for order in range(1, len(window)):
            product, derivative = -nodes[order - 1] * product, product - nodes[order - 1] * derivative
            terms[order - 1] = differences[order] * product
            slope += differences[order] * derivative
        correction = terms.sum(axis=0)

        weights = np.ones_like(nodes)
        for i in range(len(window)):
            for j in range(len(window)):
                if i != j:
                    weights[i] *= nodes[j] / (nodes[j] - nodes[i])
        variances = self.u_x[window] ** 2 + (slope / self.spacing * self.u_t[window]) ** 2
        propagated = (weights**2 * variances).sum(axis=0)

        # What the reconstruction leaves: its last two terms, and the slope of scatter that the stated
        # uncertainties do not explain, which may be signal near the Nyquist frequency.
        shift = np.abs(nodes[0])
        tail = np.hypot.reduce(terms[-2:], axis=0)
        excess = np.fmax(self.scatter**2 - variances[0], 0.0)
        u = np.sqrt(propagated + tail**2 + excess * (np.pi * shift) ** 2)

        # The terms shrink fast for a smooth signal. Where they do not, and noise is not why, there is a step.
        spread = np.hypot.reduce(np.concatenate((weights[1:], weights[:1] - 1)), axis=0)
        noise = spread * np.sqrt(np.fmax(variances.max(axis=0), self.scatter**2))
        rounding = 1e-13 * np.abs(x).max(axis=0)
        resolved = (tail <= 0.05 * np.abs(terms).sum(axis=0)) | (tail <= 2 * noise + rounding)
        # A step falls between the two instants with a chance equal to the shift.
        jump = np.abs(x[1:3] - x[0]).max(axis=0)
        wide = np.sqrt(variances[0] + jump**2 * shift)
        return np.where(resolved, x[0] + correction, x[0]), np.where(resolved, u, wide), resolved


def _scatter(t: Floats, x: Floats) -> float:
    """A robust standard deviation from the highest divided difference of each window, scaled to unit gain."""
    count = len(t) - WINDOW + 1
    if count < 1:
        return np.nan
    window = np.arange(0, count, count // 20_000 + 1) + np.arange(WINDOW)[:, None]
    gaps = t[window][:, None] - t[window]
    gaps[np.arange(WINDOW), np.arange(WINDOW)] = 1.0
    weights = 1 / gaps.prod(axis=1)
    rough = np.abs((weights * (x[window] - x[window[0]])).sum(axis=0)) / np.hypot.reduce(weights, axis=0)
    # The median is zero for a coarse display that mostly repeats itself.
    return float(_MAD_TO_SD * np.median(rough) or np.sqrt(np.mean(rough**2)))

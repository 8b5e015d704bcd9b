"""What a standard's allowed errors can do to a line. Nothing here assumes how those errors are related."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.matrices import normalised
from acquire.metrology.fitting.checks import SIGNIFICANCE


@dataclass(frozen=True)
class AllowedErrors:
    """Of one standard, or one term of a budget, at each point of a sweep.

    They may be any sum of the columns of `shapes`, each times −1 to 1, and of up to `free` more at each point.
    `covariance` is what is assumed of them. It is relied on only within each of the `groups` of points.
    """

    covariance: Floats
    shapes: Floats
    free: Floats
    groups: list[NDArray[np.intp]]

    @classmethod
    def within(cls, covariance: Floats, limits: Floats, levels: Floats, lines: Sequence[str], bends: Floats) -> Self:
        """Each error is within its limit. Those with one name in `lines` are also within `bends` of a straight line."""
        free, alone, shapes, groups = limits.copy(), np.ones(len(levels), dtype=bool), [], []
        for name in dict.fromkeys(filter(None, lines)):
            members = np.flatnonzero(np.array(lines) == name)
            groups.append(members)
            alone[members] = False
            if len(set(x := levels[members])) > 2 and (bends[members] < limits[members]).any():
                free[members] = bends[members]
                for end, other in ((x.argmin(), x.max()), (x.argmax(), x.min())):
                    shapes.append(shape := np.zeros(len(levels)))
                    shape[members] = (limits + bends)[members[end]] * (x - other) / (x[end] - other)
        return cls(covariance, np.array(shapes).reshape(-1, len(levels)).T, free, [*groups, *np.argwhere(alone)])

    @classmethod
    def offset(cls, u: float, points: int) -> Self:
        """One error that is the same at every point. A line takes it up whole, so it needs no limit."""
        return cls(np.full((points, points), u**2), np.zeros((points, 0)), np.zeros(points), [np.arange(points)])

    def times(self, factors: Floats) -> Self:
        covariance = self.covariance * np.outer(factors, factors)
        return replace(
            self, covariance=covariance, shapes=self.shapes * factors[:, None], free=self.free * abs(factors)
        )

    def worst_case_excess(self, weights: Floats) -> Floats:
        """What to add to the covariance of `weights` @ errors, so that each u holds however the groups are related."""
        u, correlation = normalised(weights @ self.covariance @ weights.T)
        variances = [np.sum(weights[:, g] @ self.covariance[np.ix_(g, g)] * weights[:, g], axis=1) for g in self.groups]
        worst = np.sqrt(np.maximum(variances, 0.0)).sum(axis=0)
        more = np.sqrt(np.maximum(worst**2 - u**2, 0.0))
        return np.asarray(correlation * np.outer(more, more))


def simultaneous_k(points: int, dof: Floats | float = math.inf, significance: float = SIGNIFICANCE) -> Floats:
    """So many errors, however they are related, all stay within k·u but for that probability (Bonferroni)."""
    return np.asarray(-special.stdtrit(dof, significance / 2 / points))


class Straightness(NamedTuple):
    """`largest_bow` is the most that the item can stand off its chord in the middle, for all that the points show."""

    is_excluded: bool
    largest_bow: float


def straightness(x: Floats, residuals: Floats, shapes: Floats, free: Floats, u: Floats, dof: Floats) -> Straightness:
    """Whether a straight item is excluded, given allowed errors and noise that has these `u` and `dof`.

    It is, if its bow is more than they can explain, or if no line passes through all the error bars.
    The two tests share the significance.
    """
    bars = free + simultaneous_k(len(x), dof, SIGNIFICANCE / 2) * u
    bars = np.maximum(bars, 1e-9 * max(bars.max(), abs(residuals).max(), 1e-100))
    z = (2 * x - x.min() - x.max()) / np.ptp(x)
    powers = np.column_stack([z**0, z, z**2]) / bars[:, None]
    weighted = np.linalg.solve(np.eye(len(x)) + (own := shapes / bars[:, None]) @ own.T, powers)
    of_bow = np.linalg.pinv(powers.T @ weighted, rcond=1e-15)[2] @ weighted.T / bars
    noise = math.hypot(*(of_bow * simultaneous_k(1, dof, SIGNIFICANCE / 2) * u))
    bow, explained = abs(float(of_bow @ residuals)), float(abs(of_bow) @ free + abs(of_bow @ shapes).sum()) + noise
    return Straightness(bow > explained or not _passes(powers[:, :2], own, residuals / bars), bow + explained)


def _passes(line: Floats, shapes: Floats, residuals: Floats) -> bool:
    """Whether a line and the allowed shapes can bring every residual within ±1."""
    if abs(residuals).max() <= 1:
        return True
    from scipy.optimize import linprog

    design = np.hstack([line / abs(line).max(axis=0), shapes])
    both_sides = np.column_stack([np.vstack([design, -design]), -np.ones(2 * len(design))])
    bounds = [(None, None)] * 2 + [(-1, 1)] * shapes.shape[1] + [(0, None)]
    found = linprog(np.eye(len(bounds))[-1], both_sides, np.concatenate([residuals, -residuals]), bounds=bounds)
    return not found.success or bool(found.fun <= 1)

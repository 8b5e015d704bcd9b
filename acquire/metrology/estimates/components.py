"""Budgets of plain sums, such as a calibration point's, and what the points of a sweep have in common."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.coverage import (
    COVERAGE,
    HALF_WIDTHS,
    CoverageMethod,
    Distribution,
    Part,
    coverage_factor,
    effective_dof,
)
from acquire.metrology.estimates.observations import mean_of


@dataclass(frozen=True)
class Component:
    """One line of a budget. `limit` is the bound from which `u` came, or for Type A three times u."""

    name: str
    type: Literal["A", "B"]
    distribution: Distribution
    u: float
    dof: float
    limit: float

    @classmethod
    def from_readings(cls, name: str, readings: ArrayLike, *, autocorrelated: bool = False) -> "Component":
        """The uncertainty of the mean of two or more readings."""
        mean = mean_of(readings, autocorrelated=autocorrelated)
        return cls(name, "A", "t", mean.u, mean.dof, 3 * mean.u)

    @classmethod
    def from_limit(cls, name: str, limit: float, k: float | None = None) -> "Component":
        """From a limit with its coverage factor. With no stated factor, the limit is rectangular."""
        if k is None:
            return cls(name, "B", "rectangular", limit / HALF_WIDTHS["rectangular"], math.inf, limit)
        return cls(name, "B", "normal", limit / k, math.inf, limit)

    @property
    def part(self) -> Part:
        return self.u, self.dof, self.distribution

    def times(self, factor: float) -> "Component":
        return replace(self, u=abs(factor) * self.u, limit=abs(factor) * self.limit)

    def share(self, u: float) -> float:
        """Its part of the variance of a sum that has this u."""
        return (self.u / u) ** 2 if u else 0.0


@dataclass(frozen=True)
class Combined:
    """`worst_case` is the sum of the components' limits, and `root_sum_square` their sum in quadrature."""

    u: float
    dof: float
    k: float
    U: float
    worst_case: float
    root_sum_square: float


def combine(
    components: Sequence[Component], coverage: float = COVERAGE, method: CoverageMethod = "convolution"
) -> Combined:
    u = math.hypot(*(component.u for component in components))
    dof = effective_dof(u, [(component.u, component.dof) for component in components])
    k = coverage_factor([component.part for component in components], coverage, method)
    limits = [component.limit for component in components]
    return Combined(u, dof, k, k * u, math.fsum(limits), math.hypot(*limits))


def source_covariance(
    values: Floats, relative: Floats, absolute: Floats, ranges: Sequence[str], common_share: float
) -> Floats:
    """The covariance of a source's errors, where each value's u is relative·|value| + absolute.

    A specification does not say how errors are related, so this is an assumption. On each range,
    `common_share` of the variance that a gain and an offset can explain is put down to them, and the rest
    is independent from point to point. The same share of the smallest gain variance is common to all
    ranges. Every common part is a straight line, so a fit cannot mistake it for curvature or average it away.
    """
    size = np.abs(values)
    labels = np.array(ranges)
    gain, offset = np.zeros(len(values)), np.zeros(len(values))
    for label in set(ranges):
        member = labels == label
        g, f = relative[member].min(), absolute[member].min()
        low, high = size[member].min(), size[member].max()
        # (g·|x| + f)² is concave in x², so its chord never exceeds it, and meets it at both ends.
        cross = 2 * g * f / (low + high) if high else 0.0
        gain[member] = common_share * (g**2 + cross) if high else np.inf
        offset[member] = common_share * (f**2 + cross * low * high)
    shared = common_share * gain.min() if size.any() else 0.0
    gain[np.isinf(gain)] = shared
    same_range = labels[:, None] == labels
    covariance: Floats = np.outer(values, values) * np.where(same_range, gain, shared) + same_range * offset
    np.fill_diagonal(covariance, (relative * size + absolute) ** 2)
    return covariance

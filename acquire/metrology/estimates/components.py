"""The budget of a plain sum of independent terms, such as a calibration point, without the cost of arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from acquire.metrology.estimates.coverage import (
    COVERAGE,
    HALF_WIDTHS,
    CoverageMethod,
    Distribution,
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
    k = coverage_factor([(c.u, c.dof, c.distribution) for c in components], coverage, method)
    limits = [component.limit for component in components]
    return Combined(u, dof, k, k * u, math.fsum(limits), math.hypot(*limits))

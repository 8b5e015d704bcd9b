"""Uncertainty budgets of independent components, after the GUM (JCGM 100)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize, special

from acquire.metrology.arrays import Floats

COVERAGE = 0.95
_NORMAL_K = float(special.ndtri((1 + COVERAGE) / 2))


@dataclass(frozen=True)
class Component:
    """One line of a budget. `limit` is the bound from which `u` came, or for Type A its 99.73 % bound."""

    name: str
    type: Literal["A", "B"]
    distribution: Literal["normal", "t", "rectangular"]
    u: float
    dof: float
    limit: float


@dataclass(frozen=True)
class Combined:
    """`worst_case` is the sum of the components' limits, and `root_sum_square` their sum in quadrature."""

    u: float
    dof: float
    k: float
    U: float
    worst_case: float
    root_sum_square: float


def type_a(name: str, observations: Floats) -> Component:
    """The uncertainty of the mean of two or more independent observations."""
    u = float(np.std(observations, ddof=1)) / math.sqrt(len(observations))
    return Component(name, "A", "t", u, len(observations) - 1, 3 * u)


def type_b(name: str, limit: float, k: float | None = None) -> Component:
    """From a limit with its coverage factor. With no stated factor, the limit is rectangular."""
    if k is None:
        return Component(name, "B", "rectangular", limit / math.sqrt(3), math.inf, limit)
    return Component(name, "B", "normal", limit / k, math.inf, limit)


def student_k(dof: float) -> float:
    return float(special.stdtrit(dof, (1 + COVERAGE) / 2)) if math.isfinite(dof) else _NORMAL_K


def effective_dof(u: float, parts: Sequence[tuple[float, float]]) -> float:
    """Welch-Satterthwaite, for a total `u` that holds these parts, each a u with its dof."""
    weight = math.fsum((part / u) ** 4 / dof for part, dof in parts if part)
    return 1 / weight if weight else math.inf


def combine(components: Sequence[Component]) -> Combined:
    u = math.hypot(*(component.u for component in components))
    dof = effective_dof(u, [(component.u, component.dof) for component in components])
    flat = [component.u / u for component in components if component.distribution == "rectangular" and component.u]
    k = student_k(dof) * _flat_topped_k(flat) / _NORMAL_K if math.isfinite(u) else math.nan
    limits = [component.limit for component in components]
    return Combined(u, dof, k, k * u, math.fsum(limits), math.hypot(*limits))


def _flat_topped_k(shares: Sequence[float]) -> float:
    """The coverage factor of rectangular terms that have these shares of a unit u, plus a normal rest.

    It falls from 1.96 with no such term to 1.65 where one term is all. The distribution of the sum comes from
    the Fourier series of its characteristic function, over a period that holds all of it.
    """
    period = 12.0
    omega = 2 * np.pi / period * np.arange(1, 513)
    spectrum = np.exp(-max(1 - math.fsum(share**2 for share in shares), 0.0) * omega**2 / 2)
    for share in shares:
        spectrum *= np.sinc(share * math.sqrt(3) * omega / np.pi)
    weights = 4 / period * spectrum / omega
    return float(optimize.brentq(lambda k: 2 * k / period + weights @ np.sin(omega * k) - COVERAGE, 1.6, 2.0))

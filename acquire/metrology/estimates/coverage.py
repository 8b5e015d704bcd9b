"""Effective degrees of freedom and coverage factors (JCGM 100 annex G; EA-4/02)."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Literal

import numpy as np
from scipy import special

from acquire.metrology.errors import DataError

Distribution = Literal["normal", "t", "rectangular", "triangular", "arcsine"]
CoverageMethod = Literal["convolution", "gum", "ea-4/02"]
Part = tuple[float, float, Distribution]
"""One independent term of a sum: its u, its dof and its distribution."""

COVERAGE = 0.95
HALF_WIDTHS: dict[str, float] = {"rectangular": math.sqrt(3), "triangular": math.sqrt(6), "arcsine": math.sqrt(2)}
"""The half-width of each bounded distribution, over its standard deviation."""

_DOMINANT = 0.3
_SMOOTHING = 0.004
_ALL = 1 - 1e-9


def check_coverage(coverage: float) -> None:
    if not 0.5 <= coverage <= 0.999999:
        raise DataError(f"the coverage probability must lie between 0.5 and 0.999999, such as 0.95; it is {coverage:g}")


def student_k(dof: float, coverage: float = COVERAGE) -> float:
    tail = (1 + coverage) / 2
    return float(special.stdtrit(dof, tail) if math.isfinite(dof) else special.ndtri(tail))


def effective_dof(u: float, parts: Iterable[tuple[float, float]]) -> float:
    """Welch-Satterthwaite, for a total `u` that holds these independent parts, each a u with its dof."""
    weight = math.fsum((part / u) ** 4 / dof for part, dof in parts if part)
    return 1 / weight if weight else math.inf


def coverage_factor(parts: Sequence[Part], coverage: float = COVERAGE, method: CoverageMethod = "convolution") -> float:
    """The k of a sum of independent terms.

    "convolution" is Student's factor at the effective dof, times what the bounded terms do to the shape of the sum.
    "gum" is Student's factor at the dof rounded down. "ea-4/02" is that too, unless one or two rectangular terms
    dominate: then the sum is taken to be rectangular or trapezoidal.
    """
    check_coverage(coverage)
    if method not in ("convolution", "gum", "ea-4/02"):
        raise DataError(f"the coverage method {method!r} is unknown; choose from convolution, gum, ea-4/02")
    u = math.hypot(*(part[0] for part in parts))
    if not math.isfinite(u):
        return math.nan
    dof = effective_dof(u, (part[:2] for part in parts))
    if method == "convolution":
        bounded = _bounded(parts, u)
        shape_factor = _convolved_k(bounded, coverage) / student_k(math.inf, coverage) if bounded else 1.0
        return student_k(dof, coverage) * shape_factor
    if method == "ea-4/02" and u and (k := _dominant_k(parts, coverage)):
        return k
    return student_k(math.floor(dof + 1e-9) if 1 <= dof < math.inf else dof, coverage)


def probability_between(parts: Sequence[Part], low: float, high: float) -> float:
    """That a sum of independent terms lies between two limits. It agrees with `coverage_factor` at every coverage."""
    from scipy.optimize import brentq

    u = math.hypot(*(part[0] for part in parts))
    if any(map(math.isnan, (u, low, high))):
        return math.nan
    if not u:
        return float(low <= 0 <= high)
    dof, bounded = effective_dof(u, (part[:2] for part in parts)), _bounded(parts, u)
    if not bounded:
        below, within = special.stdtr(dof, [low / u, high / u])
        return float(within - below)
    coverage_of, reach = _convolved(bounded)

    def with_dof(k: float) -> float:
        coverage = min(max(coverage_of(k), 1 - _ALL), _ALL)
        return k * student_k(dof, coverage) / student_k(math.inf, coverage)

    def half(limit: float) -> float:
        """From zero to the limit, with the limit's sign."""
        k = abs(limit) / u
        coverage = 1.0 if k >= with_dof(reach) else coverage_of(brentq(lambda own: with_dof(own) - k, 0.0, reach))
        return math.copysign(min(coverage, 1.0), limit) / 2

    return half(high) - half(low)


def _bounded(parts: Sequence[Part], u: float) -> list[tuple[float, Distribution]]:
    """Each one's share of u. A bound with finite dof is itself uncertain, so its term has no sharp edge."""
    return [
        (size / u, shape) for size, dof, shape in parts if size > 1e-9 * u and shape in HALF_WIDTHS and dof == math.inf
    ]


def _dominant_k(parts: Sequence[Part], coverage: float) -> float | None:
    ranked = sorted(parts, key=lambda part: part[0], reverse=True)
    sizes = [part[0] for part in ranked]
    for count in (1, 2)[: len(ranked)]:
        if ranked[count - 1][2] != "rectangular":
            break
        if math.hypot(*sizes[count:]) <= _DOMINANT * math.hypot(*sizes[:count]):
            top = 1.0 if count == 1 else (sizes[0] - sizes[1]) / (sizes[0] + sizes[1])
            on_top = coverage / (2 - coverage) < top
            reach = coverage * (1 + top) / 2 if on_top else 1 - math.sqrt((1 - coverage) * (1 - top**2))
            return reach / math.sqrt((1 + top**2) / 6)
    return None


def _convolved_k(bounded: Sequence[tuple[float, Distribution]], coverage: float) -> float:
    from scipy.optimize import brentq

    coverage_of, reach = _convolved(bounded)
    return float(brentq(lambda k: coverage_of(k) - coverage, 0.0, reach, xtol=1e-9))


def _convolved(bounded: Sequence[tuple[float, Distribution]]) -> tuple[Callable[[float], float], float]:
    """The coverage at any k, and the k that holds all, of terms that have these shares of u plus a normal rest.

    The distribution of the sum comes from the Fourier series of its characteristic function, over a period that
    holds all of it. The rest is never quite zero, so that the series ends.
    """
    rest = math.sqrt(max(1 - math.fsum(share**2 for share, _ in bounded), _SMOOTHING**2))
    reach = min(math.fsum(share * HALF_WIDTHS[shape] for share, shape in bounded) + 7 * rest, 9.0)
    omega = np.pi / reach * np.arange(1, math.ceil(6 / rest * reach / np.pi) + 1)
    spectrum = np.exp(-((rest * omega) ** 2) / 2)
    for share, shape in bounded:
        angle = share * HALF_WIDTHS[shape] * omega
        if shape == "arcsine":
            spectrum *= special.j0(angle)
        else:
            spectrum *= np.sin(angle) / angle if shape == "rectangular" else (2 * np.sin(angle / 2) / angle) ** 2
    weights = 2 / reach * spectrum / omega
    return lambda k: float(k / reach + weights @ np.sin(omega * k)), reach

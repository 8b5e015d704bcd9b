"""Random draws of an estimate, from the distributions of its sources (JCGM 101 clause 6.4)."""

import math
from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np
from numpy.polynomial import hermite_e
from scipy import sparse, special

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import HALF_WIDTHS, Distribution
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.matrices import triangular, triangular_factor
from acquire.metrology.estimates.sources import ErrorSource, Indices, grouped

Variates = Callable[[np.random.Generator, tuple[int, int]], Floats]

_NORMAL_BEYOND = 2000


class Draws:
    """Of a vector. A normal source with finite dof is drawn as a t whose scale is u, so it spreads more than u."""

    def __init__(self, vector: Estimate) -> None:
        self._centre = vector.value[:, None]
        self._sources = [plan for source, alone in vector.by_source().items() if (plan := _plan(source, alone))]
        self.width = max([len(vector), *(weights.shape[1] for _, weights, _ in self._sources)])

    def __call__(self, random: np.random.Generator, count: int) -> Floats:
        errors = np.zeros((len(self._centre), count))
        for rows, weights, variates in self._sources:
            drawn = variates(random, (weights.shape[1], count))
            for row, error in zip(rows, weights * drawn if weights.size == 1 else weights @ drawn, strict=True):
                errors[row] += error
        errors += self._centre
        return errors


def _plan(source: ErrorSource, alone: Estimate) -> tuple[Indices, Floats, Variates] | None:
    """The rows that a source reaches, and the weights of the variates that make their errors."""
    if not len(rows := np.flatnonzero(alone.u)):
        return None
    blocks = [sparse.csr_array((len(rows), source.size)) for _ in source.dofs]
    for (_, part), group in grouped(alone[rows].terms).items():
        blocks[part] = sum((term.matrix(rows.shape) for term in group), blocks[part])
    matrix = sparse.hstack(blocks, format="csr")
    if source.factor:
        return rows, matrix.toarray() @ np.linalg.pinv(np.array(source.factor)), _copula(source)
    weights = matrix[:, np.unique(matrix.indices)].toarray()
    shape, dof = source.distributions[0], source.dofs[0]
    # Sums of normal variates need only as many variates as there are sums. Thousands of bounded ones are normal too.
    if shape not in HALF_WIDTHS or weights.shape[1] > _NORMAL_BEYOND:
        return rows, triangular(weights), _elliptical(math.inf if shape in HALF_WIDTHS else dof)
    return rows, weights * HALF_WIDTHS[shape], _BOUNDED[shape]


_BOUNDED: dict[str, Variates] = {
    "rectangular": lambda random, size: random.uniform(-1, 1, size),
    "triangular": lambda random, size: random.random(size) - random.random(size),
    "arcsine": lambda random, size: np.sin(random.uniform(-np.pi / 2, np.pi / 2, size)),
}
_SIZE_AT_TAIL: dict[str, Callable[[Floats], Floats]] = {
    "rectangular": lambda tail: 1 - 2 * tail,
    "triangular": lambda tail: 1 - np.sqrt(2 * tail),
    "arcsine": lambda tail: np.cos(np.pi * tail),
}


def _elliptical(dof: float) -> Variates:
    def variates(random: np.random.Generator, size: tuple[int, int]) -> Floats:
        normal = random.standard_normal(size)
        if dof < math.inf:
            normal *= np.sqrt(dof / np.maximum(random.chisquare(dof, size[1]), 1e-300))
        return normal

    return variates


def _from_normal(normal: Floats, shape: Distribution, dof: float) -> Floats:
    """The standardised variate that has the same rank."""
    if shape == "normal":
        return normal
    tail = special.ndtr(-np.abs(normal))
    if shape == "t":
        return np.asarray(np.copysign(special.stdtrit(dof, tail), normal))
    return np.asarray(np.copysign(HALF_WIDTHS[shape] * _SIZE_AT_TAIL[shape](tail), normal))


@cache
def _hermite_series(shape: Distribution, dof: float) -> Floats:
    """Of `_from_normal`, with unit length. A t with no variance has no correlation either, and counts as normal."""
    nodes, weights = hermite_e.hermegauss(80)
    variate = _from_normal(nodes, "normal" if shape == "t" and dof <= 2 else shape, dof)
    series: Floats = (weights * variate) @ hermite_e.hermevander(nodes, 39) / np.sqrt(special.factorial(np.arange(40)))
    return series / np.linalg.norm(series)


def _copula(source: ErrorSource) -> Variates:
    """Normal variates, correlated so that they have the stated correlations once each has its own distribution."""
    from scipy.optimize import brentq

    names, members = source.name.split(", "), list(zip(source.distributions, source.dofs, strict=True))
    matrix = np.array(source.factor) @ np.transpose(source.factor)
    for a, b in combinations(range(len(members)), 2):
        if abs(wanted := matrix[a, b]) < 1e-12:
            continue
        reached = np.polynomial.Polynomial(_hermite_series(*members[a]) * _hermite_series(*members[b]))
        if abs(wanted) > reached(1) + 1e-9:
            raise DataError(
                f"Monte Carlo cannot draw {names[a]} and {names[b]}: with their distributions, "
                f"the correlation cannot go beyond ±{reached(1):.3f}, and it is {wanted:.3g}"
            )
        size = 1.0 if abs(wanted) > reached(1) - 1e-12 else brentq(reached - abs(wanted), 0, 1)
        matrix[a, b] = matrix[b, a] = math.copysign(size, wanted)
    try:
        factor = triangular_factor(matrix, names)
    except DataError:
        raise DataError(
            f"Monte Carlo cannot draw {source.name} with both their distributions and correlations"
        ) from None

    def variates(random: np.random.Generator, size: tuple[int, int]) -> Floats:
        normal = factor @ random.standard_normal(size)
        return np.array([_from_normal(row, *member) for row, member in zip(normal, members, strict=True)])

    return variates

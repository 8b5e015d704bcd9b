"""Sources of error, and how the elements of an array depend on them.

An error is a sum of terms. Each term scales one standardised variate of a source, so that storage and work grow with
the number of elements, and a covariance matrix is formed only on request.
"""

import math
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.coverage import Distribution

Shape = tuple[int, ...]
Indices = NDArray[np.intp]

FIRST: Indices = np.zeros((), dtype=np.intp)
_MANY = 16


@dataclass(frozen=True)
class ErrorSource:
    """Uncorrelated variates of unit variance: one part for each of `dofs`, and `size` independent copies of each part.

    All share one evaluation of their variance, so Welch-Satterthwaite counts a source once. It is `pooled` where
    only one common scale was estimated, as in a fit, and not a whole covariance matrix. Correlated inputs that are
    not all normal keep their `distributions` and the `factor` that makes them from the parts, for Monte Carlo.
    """

    name: str = field(compare=False)
    size: int = field(compare=False)
    dofs: tuple[float, ...] = field(compare=False)
    distributions: tuple[Distribution, ...] = field(compare=False)
    pooled: bool = field(default=False, compare=False)
    factor: tuple[tuple[float, ...], ...] = field(default=(), compare=False)
    id: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True, eq=False)
class Term:
    """Each element's error is `scale` times the copy `pick` of a part, or times the row `pick` of `mix` @ copies.

    `scale` and `pick` broadcast to the shape of the array.
    """

    source: ErrorSource
    part: int
    scale: Floats
    pick: Indices
    mix: Any = None

    def rearranged(self, shape: Shape, move: Callable[[Any], Any]) -> "Term":
        pick = move(np.broadcast_to(self.pick, shape)) if self.pick.ndim else self.pick
        return Term(self.source, self.part, move(np.broadcast_to(self.scale, shape)), pick, self.mix)

    def scaled(self, scale: Any) -> "Term":
        return Term(self.source, self.part, scale, self.pick, self.mix)

    def matrix(self, shape: Shape) -> Any:
        """The sparse derivatives of all elements by all copies."""
        scale, pick = (np.broadcast_to(array, shape).flatten() for array in (self.scale, self.pick))
        columns = self.source.size if self.mix is None else self.mix.shape[0]
        chosen = sparse.csr_array((scale, pick, np.arange(len(pick) + 1)), shape=(len(pick), columns))
        chosen.eliminate_zeros()
        return chosen if self.mix is None else chosen @ self.mix

    def spread(self) -> Floats:
        """Each element's signed standard deviation."""
        if self.mix is None:
            return self.scale
        lengths: Floats = np.sqrt(self.mix.multiply(self.mix).sum(axis=1))
        return self.scale * lengths[self.pick]

    def is_wide(self, shape: Shape) -> bool:
        """Whether `matrix` would repeat long rows, as for the mean of a million readings taken from each of them."""
        if self.mix is None:
            return False
        entries = np.diff(self.mix.indptr)[np.broadcast_to(self.pick, shape)].sum()
        return bool(entries > _MANY * (math.prod(shape) + self.mix.nnz) + 100_000)


def counting(shape: Shape) -> Indices:
    return np.arange(math.prod(shape)).reshape(shape)


def grouped(terms: Iterable[Term]) -> dict[tuple[ErrorSource, int], list[Term]]:
    """The terms of each part. Those of different parts are uncorrelated."""
    groups: dict[tuple[ErrorSource, int], list[Term]] = {}
    for term in terms:
        groups.setdefault((term.source, term.part), []).append(term)
    return groups


def merged(terms: Iterable[Term], shape: Shape) -> tuple[Term, ...]:
    """The same sum with like terms added up, which is where an error cancels exactly."""
    result: list[Term] = []
    for group in grouped(terms).values():
        kept: list[Term] = []
        for term in group:
            for index, other in enumerate(kept):
                if same_mix(term, other) and (term.pick is other.pick or (term.pick == other.pick).all()):
                    kept[index] = other.scaled(other.scale + term.scale)
                    break
            else:
                kept.append(term)
                if len(kept) > _MANY:
                    kept = _compacted(kept, shape)
        result += kept
    return tuple(result)


def same_mix(a: Term, b: Term) -> bool:
    if a.mix is b.mix or a.mix is None or b.mix is None:
        return a.mix is b.mix
    return all(np.array_equal(getattr(a.mix, key), getattr(b.mix, key)) for key in ("indptr", "indices", "data"))


def _compacted(group: Sequence[Term], shape: Shape) -> list[Term]:
    wide = [term for term in group if term.is_wide(shape)]
    narrow = [term for term in group if term not in wide]
    if len(narrow) < 2:
        return list(group)
    mix = sum((term.matrix(shape) for term in narrow[1:]), narrow[0].matrix(shape))
    return [replace(narrow[0], scale=np.ones(()), pick=counting(shape), mix=mix), *wide]


def summed(term: Term, shape: Shape) -> list[Term]:
    """The terms of the sum along the last axis."""
    if _is_common(term) and shape[-1]:
        pick = term.pick[..., 0] if term.pick.ndim else term.pick
        return [replace(term, scale=np.broadcast_to(term.scale, shape).sum(axis=-1), pick=pick)]
    if shape[-1] <= _MANY // 2:
        return [term.rearranged(shape, _column(index)) for index in range(shape[-1])]
    size, rows = math.prod(shape), math.prod(shape[:-1])
    adding = sparse.csr_array((np.ones(size), np.arange(size), np.arange(rows + 1) * shape[-1]), shape=(rows, size))
    if term.mix is None:
        mix = adding @ term.matrix(shape)
    else:
        unmixed = Term(replace(term.source, size=term.mix.shape[0]), 0, term.scale, term.pick)
        mix = adding @ unmixed.matrix(shape) @ term.mix
    return [replace(term, scale=np.ones(()), pick=counting(shape[:-1]), mix=mix)]


def _column(index: int) -> Callable[[Any], Any]:
    return lambda array: array[..., index]


def _is_common(term: Term) -> bool:
    """Whether one variate serves the whole of the last axis."""
    return term.pick.ndim == 0 or term.pick.shape[-1] == 1 or bool((term.pick == term.pick[..., :1]).all())


def variance(group: Sequence[Term], shape: Shape) -> Floats:
    """Of the sum of one part's terms."""
    pieces = _compacted(group, shape) if len(group) > 1 else group
    total = pieces[0].spread() ** 2
    for index, piece in enumerate(pieces[1:], 1):
        total = total + piece.spread() ** 2 + 2 * sum(_product(piece, other) for other in pieces[:index])
    return np.maximum(total, 0.0) if len(pieces) > 1 else total


def covariance(terms: Iterable[Term], shape: Shape) -> Floats:
    """Along the last axis."""
    total = np.zeros((*shape, shape[-1]))
    columns = []
    for group in grouped(terms).values():
        if len(group) == 1 and _is_common(group[0]):
            columns.append(np.broadcast_to(group[0].spread(), shape))
            continue
        pieces = _compacted(group, shape)
        across = [piece.rearranged(shape, lambda array: array[..., None, :]) for piece in pieces]
        for piece in pieces:
            down = piece.rearranged(shape, lambda array: array[..., None])
            total += sum(_product(down, other) for other in across)
    if columns:
        stacked = np.stack(columns)
        if len(shape) == 1:
            return total + stacked.T @ stacked
        for row in range(shape[-1]):
            for column in range(row + 1):
                total[..., row, column] += np.einsum("i...,i...->...", stacked[..., row], stacked[..., column])
                total[..., column, row] = total[..., row, column]
    return total


def _product(a: Term, b: Term) -> Floats:
    """The elementwise covariance of two terms of one part."""
    if a.mix is None and b.mix is None:
        return np.where(a.pick == b.pick, a.scale * b.scale, 0.0)
    left, right = (sparse.eye_array(t.source.size, format="csr") if t.mix is None else t.mix for t in (a, b))
    picks = np.broadcast_arrays(a.pick, b.pick)
    i, j = (pick.flatten() for pick in picks)
    row_by_row = np.diff(left.indptr)[i].sum() + np.diff(right.indptr)[j].sum()
    left_counts, right_counts = (np.bincount(mix.indices, minlength=a.source.size) for mix in (left, right))
    if row_by_row <= left_counts @ right_counts:
        inner = left[i].multiply(right[j]).sum(axis=1)
    else:
        gram = (left @ right.T).tocsr()
        gram.sort_indices()
        inner = gram[i, j]
    result: Floats = a.scale * b.scale * np.asarray(inner).reshape(picks[0].shape)
    return result

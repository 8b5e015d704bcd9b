"""Values that know their errors, and behave as NumPy arrays with exact derivatives."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates import saving, sources
from acquire.metrology.estimates.coverage import COVERAGE, HALF_WIDTHS, CoverageMethod, Part, coverage_factor
from acquire.metrology.estimates.derivatives import PARTIALS, chain
from acquire.metrology.estimates.matrices import normalised
from acquire.metrology.estimates.sources import ErrorSource, Shape, Term
from acquire.metrology.estimates.unit_rules import is_si, label_after, unit_after
from acquire.metrology.units import Unit, parse_unit

MAX_COVARIANCE = 10_000
_COMPARISONS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal, np.isfinite, np.isnan}


def _frozen(array: Any) -> Any:
    """A NumPy float for no dimensions, and else an array that cannot be written."""
    view = np.asarray(array, dtype=float).view()
    view.flags.writeable = False
    return view[()] if view.ndim == 0 else view


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(NDArrayOperatorsMixin):
    """An immutable array of values in SI units, with their dependence on every source of error.

    Make one with `type_a`, `type_b`, `from_specification` or `correlated`, and use it as a NumPy array.
    `names` and `units` label the last axis, or the whole where there is only one. They may be empty.
    """

    value: Any
    terms: tuple[Term, ...] = ()
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", _frozen(self.value))
        for labels in (self.names, self.units):
            if len(labels) > 1 and (len(labels),) != self.shape[-1:]:
                raise DataError(f"{', '.join(labels)}: {len(labels)} labels do not fit values of shape {self.shape}")

    @property
    def shape(self) -> Shape:
        return tuple(self.value.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def unit(self) -> str:
        """The unit that all elements share, or ""."""
        return self.units[0] if len(set(self.units)) == 1 else ""

    @cached_property
    def u(self) -> Any:
        """The standard uncertainties."""
        total = np.zeros(self.shape)
        for group in sources.grouped(self.terms).values():
            total += sources.variance(group, self.shape)
        return _frozen(np.sqrt(total))

    @property
    def relative_u(self) -> Any:
        with np.errstate(all="ignore"):
            return self.u / np.abs(self.value)

    @cached_property
    def dof(self) -> Any:
        """The effective degrees of freedom, by Welch-Satterthwaite over the sources."""
        weight = np.zeros(self.shape)
        with np.errstate(all="ignore"):
            for _, variance, dof in self._variances():
                weight += np.where(variance == 0, 0.0, (variance / self.u**2) ** 2 / dof)
            return _frozen(1 / weight)

    def _variances(self) -> Iterator[tuple[ErrorSource, Floats, Floats]]:
        """What each source adds to the variance, and the fewest dof among its parts that have a share in that."""
        for source, alone in self.by_source().items():
            total, dof = np.zeros(self.shape), np.full(self.shape, math.inf)
            for (_, part), group in sources.grouped(alone.terms).items():
                total += (variance := sources.variance(group, self.shape))
                dof = np.minimum(dof, np.where(variance > 0, source.dofs[part], math.inf))
            yield source, total, dof

    @cached_property
    def covariance(self) -> Floats:
        """Along the last axis: values of shape (rows, m) give one m × m matrix for each row."""
        shape = self.shape or (1,)
        if shape[-1] > MAX_COVARIANCE:
            raise DataError(
                f"a covariance matrix is limited to {MAX_COVARIANCE:,} values, and there are {shape[-1]:,}; "
                "take u, or select or average the values first"
            )
        result: Floats = _frozen(sources.covariance(self.terms, shape))
        return result

    @cached_property
    def correlation(self) -> Floats:
        """An exact value counts as uncorrelated."""
        result: Floats = _frozen(normalised(self.covariance)[1])
        return result

    def by_source(self) -> dict[ErrorSource, "Estimate"]:
        """For each source, these values with that source's error alone."""
        split: dict[ErrorSource, list[Term]] = {}
        for term in self.terms:
            split.setdefault(term.source, []).append(term)
        return {source: replace(self, terms=tuple(terms)) for source, terms in split.items()}

    def coverage_factor(self, coverage: float = COVERAGE, method: CoverageMethod = "convolution") -> Any:
        """The k for each value. See `coverage.coverage_factor` for the methods."""
        shapes, columns = [], []
        for source, variance, dof in self._variances():
            shape = source.distributions[0] if len(source.dofs) == 1 else "normal"
            # A sum over several copies of a bounded source is rounder than one copy, and is taken to be normal.
            single = self._is_single(source) if shape in HALF_WIDTHS else np.zeros(self.shape)
            with np.errstate(all="ignore"):
                share = np.where(self.u == 0, 0.0, np.sqrt(variance) / self.u)
            shapes.append(shape)
            columns += [share.round(12), dof, single]
        rows = np.stack([np.zeros(self.shape), *columns], axis=-1).reshape(-1, len(columns) + 1)
        order = np.lexsort(rows.T)
        changes = np.ones(len(rows), dtype=bool)
        changes[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
        factors = []
        for row in rows[order[changes]]:
            parts: list[Part] = [
                (share, dof, shape if single else "normal")
                for shape, (share, dof, single) in zip(shapes, row[1:].reshape(-1, 3).tolist(), strict=True)
            ]
            factors.append(coverage_factor(parts, coverage, method))
        k = np.empty(len(rows))
        k[order] = np.array(factors)[np.cumsum(changes) - 1]
        return _frozen(k.reshape(self.shape))

    def _is_single(self, source: ErrorSource) -> Any:
        terms = [term for term in self.terms if term.source == source]
        if source.size == 1 or any(term.is_wide(self.shape) for term in terms):
            return np.full(self.shape, source.size == 1)
        matrix = sum((term.matrix(self.shape) for term in terms[1:]), terms[0].matrix(self.shape))
        return (np.diff(matrix.indptr) <= 1).reshape(self.shape)

    def expanded(self, coverage: float = COVERAGE, method: CoverageMethod = "convolution") -> Any:
        """U = k·u."""
        return self.coverage_factor(coverage, method) * self.u

    def named(self, *names: str) -> "Estimate":
        return replace(self, names=names)

    def keys(self) -> tuple[str, ...]:
        """The names, so that `dict(estimate)` holds its components."""
        return self.names

    def rearranged(self, move: Callable[[Any], Any]) -> "Estimate":
        """The result of a function that only selects, repeats or reorders elements."""
        terms = tuple(term.rearranged(self.shape, move) for term in self.terms)
        names, units = (self._moved_labels(labels, move) for labels in (self.names, self.units))
        return Estimate(move(np.asarray(self.value)), terms, names, units)

    def _moved_labels(self, labels: tuple[str, ...], move: Callable[[Any], Any]) -> tuple[str, ...]:
        if len(set(labels)) < 2:
            return labels[:1]
        origin = np.atleast_1d(move(np.broadcast_to(np.arange(len(labels)), self.shape)))
        if not origin.size:
            return ()
        if origin.min() == origin.max():
            return (labels[origin.flat[0]],)
        first = origin[(0,) * (origin.ndim - 1)]
        return tuple(labels[index] for index in first) if (origin == first).all() else ()

    def __getitem__(self, key: Any) -> "Estimate":
        if isinstance(key, str):
            if key not in self.names:
                raise KeyError(f"{key!r} is not among the names ({', '.join(self.names)})")
            if len(self.names) == 1:
                return self[0] if self.shape == (1,) else self
            key = (..., self.names.index(key))
        return self.rearranged(lambda array: array[key])

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator["Estimate"]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        labels = "".join(f", {key}={text}" for key, text in (("names", self.names), ("units", self.units)) if any(text))
        return f"Estimate(value={self.value}, u={self.u}{labels})"

    @property
    def T(self) -> "Estimate":
        return self.rearranged(np.transpose)

    def reshape(self, *shape: Any) -> "Estimate":
        return self.rearranged(lambda array: array.reshape(*shape))

    def sum(self, axis: int | None = None, keepdims: bool = False) -> "Estimate":
        last = self.reshape(-1) if axis is None else self.rearranged(lambda array: np.moveaxis(array, axis, -1))
        terms = [new for term in last.terms for new in sources.summed(term, last.shape)]
        columns_stay = axis is not None and axis % self.ndim < self.ndim - 1
        if not columns_stay and len({parse_unit(u).powers if is_si(u) else u for u in self.units if u}) > 1:
            raise DataError(f"the units do not match: {', '.join(self.names or self.units)} cannot be added up")
        names, units = (self.names, self.units) if columns_stay else ((), self.units[:1])
        total = Estimate(last.value.sum(axis=-1), sources.merged(terms, last.shape[:-1]), names, units)
        return total.reshape(np.sum(self.value, axis=axis, keepdims=True).shape) if keepdims else total

    def mean(self, axis: int | None = None, keepdims: bool = False) -> "Estimate":
        total = self.sum(axis, keepdims)
        count = math.prod(self.shape) if axis is None else self.shape[axis]
        mean: Estimate = total / count
        return mean.named(*total.names)

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        # `a += b` names a as its output, and gets a new estimate, as it would get a new float.
        if method != "__call__" or options.keys() - {"out"} or options.get("out", (self,))[0] is not self:
            return NotImplemented
        given = [as_estimate(operand) for operand in operands]
        if function is np.matmul:
            return matmul(*given)
        values = [operand.value for operand in given]
        if function in _COMPARISONS:
            return function(*values)
        if function not in PARTIALS:
            return NotImplemented
        units = _units_after(function, given)
        result = function(*values)
        terms: list[Term] = []
        with np.errstate(all="ignore"):
            for partial, operand in zip(PARTIALS[function], given, strict=True):
                slope = partial(result, *values) if operand.terms else None
                terms += (term.scaled(chain(slope, term.scale)) for term in operand.terms)
            return Estimate(result, sources.merged(terms, np.shape(result)), (), units)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _ARRAY_FUNCTIONS[function](*arguments, **options) if function in _ARRAY_FUNCTIONS else NotImplemented

    def to_dict(self) -> dict[str, Any]:
        """Data for JSON. What is loaded from it is still correlated with everything that shares its sources."""
        return saving.dump(self.value, self.terms, self.names, self.units)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Estimate":
        return saving.load(data, Estimate)


def _units_after(function: np.ufunc, operands: Sequence[Estimate]) -> tuple[str, ...]:
    if not any(any(operand.units) for operand in operands):
        return ()

    def at(labels: tuple[str, ...], column: int) -> str:
        return labels[column % len(labels)] if labels else ""

    def bare(operand: Estimate) -> float:
        return float(operand.value) if not operand.ndim and not operand.terms else math.nan

    result = []
    for column in range(max(len(operand.units) for operand in operands)):
        if not all(map(is_si, named := [at(x.units, column) for x in operands])):
            result.append(label_after(function, named))
            continue
        units: list[Unit | float] = [
            parse_unit(at(x.units, column)) if at(x.units, column) else bare(x) for x in operands
        ]
        labels = [at(x.names, column) or ("one operand", "the other")[n] for n, x in enumerate(operands)]
        result.append(unit_after(function, units, labels).si)
    return tuple(result)


def as_estimate(given: Any) -> Estimate:
    """Numbers become exact. A sequence is stacked as by `np.array`, and a mapping along a named last axis."""
    if isinstance(given, Estimate):
        return given
    if isinstance(given, Mapping):
        return stack(list(given.values()), axis=-1).named(*given)
    if isinstance(given, np.ndarray) and given.dtype == object:
        return as_estimate(given.tolist())
    if isinstance(given, list | tuple) and not all(isinstance(item, int | float) for item in given):
        return stack(given)
    if np.iscomplexobj(given):
        raise TypeError("an estimate is real: carry the real and imaginary parts as two components")
    return Estimate(np.array(given, dtype=float))


def stack(items: Sequence[Any], axis: int = 0) -> Estimate:
    """As `np.stack`, after broadcasting."""
    given = [as_estimate(item) for item in items]
    shape = np.broadcast_shapes(*(item.shape for item in given))
    result = joined(given, [shape] * len(given), lambda arrays: np.stack(arrays, axis))
    if axis not in (-1, len(shape)):
        return result
    names = tuple(item.names[0] for item in given if len(item.names) == 1)
    units = tuple(item.unit for item in given)
    return replace(result, names=names if len(names) == len(given) else (), units=units if any(units) else ())


def joined(items: Sequence[Estimate], shapes: Sequence[Shape], join: Callable[[list[Any]], Any]) -> Estimate:
    """The result of a function that lays arrays of these shapes side by side."""

    def laid(arrays: Sequence[Any]) -> Any:
        return join([np.broadcast_to(array, shape) for array, shape in zip(arrays, shapes, strict=True)])

    # Terms of different items share one term of the result, where they can.
    layers: dict[tuple[ErrorSource, int], list[dict[int, Term]]] = {}
    for index, item in enumerate(items):
        for term in item.terms:
            group = layers.setdefault((term.source, term.part), [])
            free = (row for row in group if index not in row and sources.same_mix(term, next(iter(row.values()))))
            if (layer := next(free, None)) is None:
                group.append(layer := {})
            layer[index] = term
    terms = []
    for layer in (layer for group in layers.values() for layer in group):
        first = next(iter(layer.values()))
        scale = laid([layer[index].scale if index in layer else 0.0 for index in range(len(items))])
        if all(term.pick.ndim == 0 and term.pick == first.pick for term in layer.values()):
            pick = first.pick
        else:
            filler = first.pick if len(set(shapes)) == 1 else sources.FIRST
            pick = laid([layer[index].pick if index in layer else filler for index in range(len(items))])
        terms.append(replace(first, scale=scale, pick=pick))
    units = {item.units if len(set(item.units)) > 1 else item.units[:1] for item in items}
    value = laid([item.value for item in items])
    shared = units.pop() if len(units) == 1 else ()
    return Estimate(value, tuple(terms), (), shared if len(shared) < 2 else ())


def matmul(a: Any, b: Any) -> Estimate:
    a, b = as_estimate(a), as_estimate(b)
    value = np.matmul(a.value, b.value)
    # A term with one variate for the whole array is multiplied as a matrix. The others need every product.
    terms = [t.scaled(np.broadcast_to(t.scale, a.shape) @ b.value) for t in a.terms if t.pick.ndim == 0]
    terms += [t.scaled(a.value @ np.broadcast_to(t.scale, b.shape)) for t in b.terms if t.pick.ndim == 0]
    left, right = (Estimate(x.value, tuple(term for term in x.terms if term.pick.ndim)) for x in (a, b))
    if left.terms or right.terms:
        left, right = left[None] if a.ndim == 1 else left, right[:, None] if b.ndim == 1 else right
        terms += (left[..., None] * right[..., None, :, :]).sum(axis=-2).reshape(np.shape(value)).terms
    ones = [Estimate(1.0, units=(x.unit,)) for x in (a, b) if len(set(x.units)) < 2]
    units = (ones[0] * ones[1]).units if len(ones) == 2 else ()
    return Estimate(value, sources.merged(terms, np.shape(value)), (), units)


def _dot(a: Any, b: Any) -> Any:
    a, b = as_estimate(a), as_estimate(b)
    if b.ndim > 2:
        return NotImplemented
    return matmul(a, b) if a.ndim and b.ndim else a * b


def _inverse(matrix: Estimate) -> Estimate:
    inverse = np.linalg.inv(matrix.value)
    return Estimate(inverse, matmul(matmul(-inverse, matrix), inverse).terms)


def _solve(a: Any, b: Any) -> Estimate:
    a, b = (Estimate(x.value, x.terms) for x in map(as_estimate, (a, b)))
    solution = np.linalg.solve(a.value, b.value)
    return Estimate(solution, matmul(np.linalg.inv(a.value), b - matmul(a, solution)).terms)


def _concatenate(arrays: Sequence[Any], axis: int = 0) -> Estimate:
    items = [as_estimate(array) for array in arrays]
    return joined(items, [item.shape for item in items], lambda parts: np.concatenate(parts, axis))


def _where(condition: Any, a: Any, b: Any) -> Estimate:
    shape = np.broadcast_shapes(np.shape(condition), as_estimate(a).shape, as_estimate(b).shape)
    return joined([as_estimate(a), as_estimate(b)], [shape, shape], lambda parts: np.where(condition, *parts))


def _diff(a: Estimate, n: int = 1, axis: int = -1) -> Estimate:
    before = (slice(None),) * (axis % a.ndim)
    for _ in range(n):
        a = a[(*before, slice(1, None))] - a[(*before, slice(-1))]
    return a


def _prod(a: Estimate, axis: int | None = None) -> Any:
    return reduce(operator.mul, a.reshape(-1) if axis is None else a.rearranged(lambda x: np.moveaxis(x, axis, 0)))


def _average(a: Any, axis: int | None = None, weights: Any = None) -> Any:
    a = as_estimate(a)
    if weights is None:
        return a.mean(axis)
    weights = as_estimate(weights)
    if axis is not None and weights.shape != a.shape:
        weights = weights.reshape([-1 if n == axis % a.ndim else 1 for n in range(a.ndim)])
    return (a * weights).sum(axis) / weights.sum(axis)


def _polyval(coefficients: Any, x: Any) -> Any:
    def bare(given: Any) -> Estimate:
        return replace(as_estimate(given), units=())

    return reduce(lambda total, coefficient: total * bare(x) + coefficient, bare(coefficients), bare(0.0))


def _moving(function: Callable[..., Any]) -> Callable[..., Estimate]:
    return lambda a, *arguments, **options: a.rearranged(lambda array: function(array, *arguments, **options))


_MOVING: tuple[Callable[..., Any], ...] = (
    np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.squeeze, np.expand_dims, np.broadcast_to,
    np.atleast_1d, np.atleast_2d, np.flip, np.roll, np.tile, np.repeat, np.take, np.diagonal, np.delete, np.copy,
)  # fmt: skip
_ARRAY_FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {
    **{function: _moving(function) for function in _MOVING},
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a: np.size(a.value),
    np.sum: Estimate.sum,
    np.mean: Estimate.mean,
    np.average: _average,
    np.prod: _prod,
    np.diff: _diff,
    np.stack: stack,
    np.concatenate: _concatenate,
    np.where: _where,
    np.dot: _dot,
    np.outer: lambda a, b: as_estimate(a).reshape(-1, 1) * as_estimate(b).reshape(-1),
    np.polyval: _polyval,
    np.linalg.norm: lambda a, *, axis=None: np.sqrt((a * a).sum(axis)),
    np.linalg.inv: _inverse,
    np.linalg.solve: _solve,
}

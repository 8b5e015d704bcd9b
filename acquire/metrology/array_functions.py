"""NumPy's array functions on estimates, with exact derivatives."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from acquire.metrology import sources
from acquire.metrology.estimate import Estimate, as_estimate, joined, stack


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
FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {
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

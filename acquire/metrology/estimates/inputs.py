"""The ways to make an estimate. Each call makes a new source of error, and converts its values to SI units."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import HALF_WIDTHS, Distribution, check_coverage, student_k
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.matrices import normalised, triangular, triangular_factor
from acquire.metrology.estimates.observations import centred, effective_count
from acquire.metrology.estimates.sources import FIRST, ErrorSource, Term, counting
from acquire.metrology.units import parse_unit


def _numbers(given: Any, what: str, name: str, *, signed: bool = False) -> Floats:
    array = np.array(given, dtype=float)
    if not np.isfinite(array).all():
        raise DataError(f"{name or 'an input'}: {what} must be finite")
    if not signed and (array < 0).any():
        raise DataError(f"{name or 'an input'}: {what} cannot be negative, and is {array.min():g}")
    return array


def _checked_dof(dof: float, name: str) -> float:
    if not dof > 0:
        raise DataError(f"{name or 'an input'}: dof must be above zero, and is {dof:g}")
    return float(dof)


def type_b(
    value: ArrayLike,
    u: ArrayLike | None = None,
    *,
    U: ArrayLike | None = None,
    k: float | None = None,
    coverage: float | None = None,
    half_width: ArrayLike | None = None,
    distribution: Distribution | None = None,
    dof: float = math.inf,
    correlation: float = 0.0,
    name: str = "",
    unit: str = "",
) -> Estimate:
    """From one of: `u`; a certificate's `U` with `k` or `coverage`; the `half_width` of a bounded distribution.

    The elements of an array are independent, or have this `correlation`: at 1 they share one error.
    """
    label = name or "an input"
    stated = [(key, size) for key, size in (("u", u), ("U", U), ("half_width", half_width)) if size is not None]
    if len(stated) != 1:
        raise DataError(f"{label}: give exactly one of u, U and half_width; u = 0 makes a constant")
    dof = _checked_dof(dof, name)
    shape = distribution or ("rectangular" if half_width is not None else "normal")
    if shape not in get_args(Distribution):
        raise DataError(f"{label}: the distribution must be one of {', '.join(get_args(Distribution))}")
    if shape == "t" and dof == math.inf:
        raise DataError(f"{label}: a t distribution needs dof")
    if half_width is not None and shape not in HALF_WIDTHS:
        raise DataError(f"{label}: a {shape} distribution has no half_width; give U and k")
    if (k is not None) + (coverage is not None) != (U is not None):
        raise DataError(f"{label}: U needs either k or coverage, and they go with U alone")
    if coverage is not None:
        check_coverage(coverage)
        if shape in HALF_WIDTHS:
            raise DataError(f"{label}: coverage goes with a normal or t distribution; give half_width")
        k = student_k(dof, coverage)
    if k is not None and not 0 < k < math.inf:
        raise DataError(f"{label}: k must be above zero, and is {k:g}")
    if not 0 <= correlation <= 1 or (shape in HALF_WIDTHS and 0 < correlation < 1):
        raise DataError(f"{label}: the correlation must lie from 0 to 1, and be 0 or 1 for a bounded distribution")
    si = parse_unit(unit)
    divisor = HALF_WIDTHS[shape] if half_width is not None else k or 1.0
    values, spread = np.broadcast_arrays(
        _numbers(value, "the value", name, signed=True) * si.size,
        _numbers(stated[0][1], stated[0][0], name) * si.size / divisor,
    )
    parts = [
        (share, pick) for share, pick in ((correlation, FIRST), (1 - correlation, counting(values.shape))) if share
    ]
    shape = "t" if shape == "normal" and dof < math.inf else shape
    source = ErrorSource(name, 1 if correlation == 1 else values.size, (dof,) * len(parts), (shape,), pooled=True)
    terms = tuple(Term(source, n, spread * math.sqrt(share), pick) for n, (share, pick) in enumerate(parts))
    return Estimate(values, terms, (name,) if name else (), (si.si,) if unit else ())


def from_specification(
    reading: ArrayLike,
    *,
    ppm_of_reading: float = 0.0,
    ppm_of_range: float = 0.0,
    range: float = 0.0,
    floor: float = 0.0,
    k: float | None = None,
    correlation: float = 1.0,
    name: str = "",
    unit: str = "",
) -> Estimate:
    """From a limit of ±(ppm of reading + ppm of range + floor): rectangular, or normal where `k` is stated.

    The readings of one instrument share its error, unless `correlation` says otherwise.
    """
    _numbers([ppm_of_reading, ppm_of_range, range, floor], "a specification", name)
    if ppm_of_range and not range:
        raise DataError(f"{name or 'an input'}: ppm_of_range needs the range")
    limit = (ppm_of_reading * np.abs(reading) + ppm_of_range * range) * 1e-6 + floor
    stated: dict[str, Any] = {"half_width": limit} if k is None else {"U": limit, "k": k}
    return type_b(reading, **stated, correlation=correlation, name=name, unit=unit)


def type_a(
    observations: ArrayLike | Mapping[str, ArrayLike],
    *,
    autocorrelated: bool = False,
    name: str = "",
    units: str | Mapping[str, str] = "",
) -> Estimate:
    """The mean of a series, or the correlated means of series read together: a mapping, or the columns of an array."""
    names: tuple[str, ...] = (name,) if name and np.ndim(observations) == 1 else ()  # type: ignore[arg-type]
    if isinstance(observations, Mapping):
        names, columns = tuple(observations), [np.ravel(column) for column in observations.values()]
        if len({len(column) for column in columns}) != 1:
            counts = ", ".join(f"{key} has {len(column)}" for key, column in zip(names, columns, strict=True))
            raise DataError(f"observations that were read together must be equal in number, and {counts or 'none'}")
        observations = np.transpose(columns)
    name = name or ", ".join(names)
    readings = _numbers(observations, "every observation", name, signed=True)
    if readings.ndim not in (1, 2) or len(readings) < 2:
        raise DataError(f"{name or 'an input'}: a Type A evaluation needs a series of at least two observations")
    mean, deviations = centred(readings.reshape(len(readings), -1))
    n = len(readings)
    counts_and_dofs = [effective_count(column) if autocorrelated else (n, n - 1.0) for column in deviations.T]
    effective, dofs = np.transpose(counts_and_dofs)
    factor = triangular((deviations / np.sqrt(n * (effective - 1))).T)
    labels = [units] if isinstance(units, str) else [units.get(key, "") for key in names]
    result = from_factor(mean, factor, dof=dofs.min(), name=name, names=names, units=labels)
    return result if readings.ndim == 2 else result[0]


def from_factor(
    values: ArrayLike,
    factor: ArrayLike,
    *,
    dof: float = math.inf,
    pooled: bool = False,
    name: str = "",
    names: Sequence[str] = (),
    units: Sequence[str] = (),
) -> Estimate:
    """As `correlated`, from any F with F·Fᵀ = covariance. This keeps the digits of an ill-conditioned fit."""
    si = [parse_unit(unit) for unit in units]
    sizes = np.array([unit.size for unit in si] or [1.0])
    name = name or ", ".join(names)
    scaled = _numbers(values, "the values", name, signed=True) * sizes
    columns = np.moveaxis(np.asarray(factor, dtype=float) * sizes[:, None], -1, 0)
    rows = scaled.shape[:-1]
    shape: Distribution = "normal" if _checked_dof(dof, name) == math.inf else "t"
    source = ErrorSource(name, math.prod(rows), (float(dof),) * len(columns), (shape,), pooled)
    pick = counting(rows)[..., None] if rows else FIRST
    terms = tuple(Term(source, part, column, pick) for part, column in enumerate(columns))
    return Estimate(scaled, terms, tuple(names), tuple(unit.si for unit in si) if any(units) else ())


def correlated(
    values: ArrayLike,
    covariance: ArrayLike | None = None,
    *,
    u: ArrayLike | None = None,
    correlation: ArrayLike | None = None,
    dof: float = math.inf,
    pooled: bool = False,
    names: Sequence[str] = (),
    units: Sequence[str] = (),
) -> Estimate:
    """A vector with its `covariance`, or with `u` and a `correlation` matrix.

    Values of shape (rows, m) are independent rows, with one matrix for all or one each. `pooled` says that the dof
    belong to one common scale, as for a fit's parameters, and not to a covariance matrix taken from observations.
    """
    m = np.shape(values)[-1] if np.ndim(values) else 0
    labels = list(names) or [f"[{index}]" for index in np.arange(m)]
    name = ", ".join(names[:20])
    if (covariance is None) == (u is None) or (u is None) != (correlation is None):
        raise DataError("give either a covariance, or u and a correlation")
    matrix = _numbers(correlation if covariance is None else covariance, "the matrix", name, signed=True)
    if matrix.shape not in ((m, m), (*np.shape(values), m)) or len(labels) != m:
        raise DataError(f"values of shape {np.shape(values)} need {m} names and a {m} × {m} matrix")
    diagonal = np.diagonal(matrix, axis1=-2, axis2=-1)
    spread = diagonal if u is None else np.broadcast_to(_numbers(u, "u", name, signed=True), np.shape(values))
    if (spread < 0).any():
        raise DataError(f"{labels[np.argwhere(spread < 0)[0, -1]]}: an uncertainty cannot be negative")
    if u is not None and (np.abs(diagonal - 1) > 1e-9).any():
        raise DataError("a correlation matrix has ones on its diagonal")
    root, matrix_r = normalised(matrix)
    bound = root[..., :, None] * root[..., None, :]
    for wrong, why in (
        (np.abs(matrix - matrix.swapaxes(-1, -2)) > 1e-9 * bound, "is not the same both ways"),
        (np.abs(matrix) > (1 + 1e-9) * bound, "is impossible: it lies outside −1 to 1"),
    ):
        if wrong.any():
            first, second = np.argwhere(wrong)[0, -2:]
            raise DataError(f"the correlation of {labels[first]} and {labels[second]} {why}")
    factor = (root if u is None else spread)[..., None] * triangular_factor(matrix_r, labels)
    return from_factor(values, factor, dof=dof, pooled=pooled, names=names, units=units)


def correlate(inputs: Mapping[str, Estimate], pairs: Iterable[tuple[str, str, float]]) -> dict[str, Estimate]:
    """The inputs, with new ones in place of those that the pairs correlate. Each keeps its distribution and dof.

    Those must be single values straight from `type_b` or `type_a`. A result that depends on several of one
    correlated group gets the fewest dof among them.
    """
    stated: dict[frozenset[str], float] = {}
    groups: list[set[str]] = []
    for a, b, r in pairs:
        if a == b or not {a, b} <= inputs.keys():
            raise DataError(f"a correlation needs two different inputs, and names {a!r} and {b!r}")
        if not -1 <= r <= 1:
            raise DataError(f"the correlation of {a} and {b} is impossible: {r:g} lies outside −1 to 1")
        if stated.setdefault(frozenset((a, b)), r) != r:
            raise DataError(f"the correlation of {a} and {b} is given twice, with different values")
        if r:
            touched = [group for group in groups if group & {a, b}]
            groups = [*(group for group in groups if group not in touched), {a, b}.union(*touched)]
    result = dict(inputs)
    for group in groups:
        for key in group:
            if inputs[key].ndim or len(inputs[key].terms) != 1 or inputs[key].terms[0].source.size != 1:
                raise DataError(f"{key} is an array, or already depends on other inputs, so it cannot be correlated")
        # In this order an input draws only on parts that have at least its own dof.
        own = {key: inputs[key].terms[0].source for key in inputs if key in group}
        keys = sorted(own, key=lambda key: -own[key].dofs[0])
        matrix = np.array([[stated.get(frozenset((a, b)), float(a == b)) for b in keys] for a in keys])
        factor = triangular_factor(matrix, keys)
        dofs, shapes = zip(*((own[key].dofs[0], own[key].distributions[0]) for key in keys), strict=True)
        alike = len(set(dofs)) == 1 and not HALF_WIDTHS.keys() & set(shapes)
        source = ErrorSource(
            ", ".join(keys), 1, dofs, shapes, factor=() if alike else tuple(map(tuple, factor.tolist()))
        )
        for key, row in zip(keys, factor, strict=True):
            terms = tuple(Term(source, part, inputs[key].u * share, FIRST) for part, share in enumerate(row) if share)
            result[key] = replace(inputs[key], terms=terms)
    return result

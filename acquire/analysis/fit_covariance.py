"""A user's covariance matrices, checked and given to the points."""

from dataclasses import replace
from os import PathLike
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from acquire.analysis.data import open_table
from acquire.analysis.fit_input import FitInput
from acquire.errors import InputError
from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.matrices import normalised, triangular_factor
from acquire.metrology.fitting.estimates import MAX_CORRELATED

Matrix: TypeAlias = str | PathLike[str] | ArrayLike


def with_covariances(given: FitInput, cov_x: Matrix | None, cov_y: Matrix | None) -> FitInput:
    points = given.points
    if (given.estimates or given.series) and (cov_x is not None or cov_y is not None):
        raise InputError(f"{given.label}: the points have their own covariance, so give no `cov_x` or `cov_y`")
    if (cov_x is not None and points.cov_x) or (cov_y is not None and points.cov_y is not None):
        raise InputError("a variable has either uncertainties or a covariance matrix, not both")
    if cov_x is not None:
        if len(given.x) > 1:
            raise InputError("a covariance matrix for x needs a single input")
        points = replace(points, cov_x=[_covariance(cov_x, "x", given)])
    if cov_y is not None:
        points = replace(points, cov_y=_covariance(cov_y, "y", given))
    if points.cov_x and points.cov_y is None:
        raise InputError("ux needs uy as well: without it, y would count as exact")
    return replace(given, points=points)


def _covariance(source: Matrix, variable: str, given: FitInput) -> Floats:
    n, label = len(given.points.y), f"the covariance of {variable}"
    if n > MAX_CORRELATED:
        raise InputError(f"a covariance matrix is limited to {MAX_CORRELATED} points, and {given.label} has {n}")
    if isinstance(source, str | PathLike):
        table = open_table(source)
        label, names = f"{label} in {table.label}", [str(place + 1) for place in range(len(table.names))]
        if len(names) > MAX_CORRELATED:
            raise InputError(f"{label} has more than the limit of {MAX_CORRELATED} columns")
        columns = table.read(names)
        if columns.reasons.keys() & {"empty", "overload"}:
            raise InputError(f"{label} has a cell with no number; write the whole matrix, with its zeros")
        source = np.column_stack(list(columns.values.values()))
    try:
        matrix = np.asarray(source, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{label} is not a matrix of numbers") from None
    if matrix.shape != (n, n):
        skipped = f", since {given.skipped} rows were skipped" if given.skipped else ""
        raise InputError(f"{label} is {' by '.join(map(str, matrix.shape))}, and must be {n} by {n}{skipped}")
    if not (np.isfinite(matrix).all() and (np.diag(matrix) >= 0).all()):
        raise InputError(f"{label} must be finite, with no negative variance")
    u, correlation = normalised(matrix)
    if (np.abs(matrix - matrix.T) > 1e-9 * np.outer(u, u)).any():
        raise InputError(f"{label} is not symmetric")
    if (np.abs(matrix) > (1 + 1e-9) * np.outer(u, u)).any():
        raise InputError(f"{label} holds a correlation beyond ±1")
    try:
        triangular_factor(correlation, [f"point {row + 1}" for row in range(n)])
    except DataError as error:
        raise InputError(f"{label}: {error}") from None
    return matrix

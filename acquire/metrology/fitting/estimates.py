"""Fits to points that are estimates, whose sources of error then reach the parameters."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from acquire.metrology.errors import DataError
from acquire.metrology.estimates.columns import gather
from acquire.metrology.estimates.estimate import Estimate, as_estimate
from acquire.metrology.estimates.inputs import from_factor
from acquire.metrology.estimates.sources import covariance
from acquire.metrology.fitting.least_squares import solve_polynomial
from acquire.metrology.fitting.models import Points
from acquire.metrology.fitting.solution import Fit

MAX_CORRELATED = 2000
"""The most points that are weighted with their whole covariance matrix."""


def fit_polynomial(x: Any, y: Any, degree: int = 1) -> Estimate:
    """The coefficients a0, a1, … of y = a0 + a1·x + …, by least squares with errors in both variables.

    x and y are estimates, lists of them, or plain numbers. The result stays correlated with them. If y has no
    uncertainty, that of the coefficients comes from the residuals.
    """
    *inputs, output = as_columns([x, y])
    return propagated(solve_polynomial(points_of(inputs, output), degree), inputs, output).estimate


def as_columns(variables: Sequence[Any]) -> list[Estimate]:
    listed = [n for n, given in enumerate(variables) if isinstance(given, list | tuple)]
    if len({np.shape(v) if n not in listed else (len(v),) for n, v in enumerate(variables)}) != 1:
        raise DataError("x and y must be series of one length")
    cells = [[as_estimate(cell) for cell in variables[n]] for n in listed]
    gathered = dict(zip(listed, gather(cells, pooled=True) if cells else (), strict=True))
    columns = [as_estimate(gathered.get(n, given)) for n, given in enumerate(variables)]
    if any(cell.ndim for column in cells for cell in column) or columns[0].ndim != 1:
        raise DataError("x and y must be series of single values")
    return columns


def is_known(column: Estimate) -> bool:
    return bool(np.isfinite(column.u).all())


def points_of(inputs: Sequence[Estimate], y: Estimate) -> Points:
    """A variable whose uncertainty is not known counts as exact."""
    values, n = np.array([x.value for x in inputs]), len(y)
    if not (np.isfinite(values).all() and np.isfinite(y.value).all()):
        raise DataError("every x and y must be finite")
    terms = [x.terms if is_known(x) else () for x in (*inputs, y)]
    if not (terms[-1] and y.u.any()):
        return Points(values, np.array(y.value))
    # A few readings that agree by chance would give their point too much weight.
    observed = tuple(term for term in y.terms if term.source.dofs[term.part] < math.inf and term.pick.ndim)
    scatter = Estimate(y.value, observed).u ** 2
    floor = np.maximum(np.median(scatter) - scatter, 0.0)
    if n > MAX_CORRELATED:
        # Errors that many points share leave little in the residuals, so the weights come from the others.
        *cov_x, cov_y = (Estimate(y.value, tuple(t for t in own if t.pick.ndim)).u ** 2 for own in terms)
        return Points(values, np.array(y.value), cov_x if np.any(cov_x) else [], cov_y + floor)
    *cov_x, cov_y = [covariance(own, (n,)) for own in terms]
    cross = {}
    for i, j in combinations(range(len(terms)), 2):
        if {term.source for term in terms[i]} & {term.source for term in terms[j]}:
            cross[i, j] = np.concatenate([Estimate(y.value, terms[i]), Estimate(y.value, terms[j])]).covariance[:n, n:]  # type: ignore[attr-defined]
    return Points(values, np.array(y.value), cov_x if np.any(cov_x) else [], cov_y + np.diag(floor), cross=cross)


def propagated(fit: Fit, inputs: Sequence[Estimate], y: Estimate) -> Fit:
    """The fit with each error of its points carried through to the parameters."""
    slopes = fit.model.evaluate(fit.parameters, fit.adjusted)[2]
    terms = [
        term.scaled(-slope * term.scale)
        for x, slope in zip(inputs, slopes, strict=True)
        if is_known(x)
        for term in x.terms
    ]
    weighted = fit.points.cov_y is not None
    errors = Estimate(np.zeros(len(y)), (*terms, *(y.terms if weighted else ())))
    own = fit.root @ fit.weights.whiten(fit.q, transposed=True).T @ errors
    if not weighted:
        own = own + from_factor(own.value, fit.scale * fit.root, dof=fit.dof, pooled=True, name="residuals")
    return with_errors(fit, own)


def with_errors(fit: Fit, own: Estimate) -> Fit:
    """`own` holds the errors of the model's own parameters."""
    if not np.isfinite(own.u).all():
        raise DataError("the parameters have no finite uncertainty")
    named = Estimate(fit.reported[0], (fit.model.basis().astype(float) @ own).terms, tuple(fit.model.names))
    variances, axes = np.linalg.eigh(own.correlation)
    root = own.u[:, None] * axes * np.sqrt(np.maximum(variances, 0.0))
    return replace(fit, root=root, propagated=named)

"""Fitted models and the linearity verdict, for a sweep or for a user's table."""

import math
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from acquire.errors import InputError
from acquire.metrology.arrays import DataError, Floats
from acquire.metrology.budget import effective_dof, student_k
from acquire.metrology.fitting import fit_polynomial
from acquire.pipeline.results import NOT_IN_JSON, Result
from acquire.pipeline.table_input import read_with_uncertainties

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Parameter:
    value: float
    u: float
    dof: float
    k: float
    U: float


@dataclass(frozen=True)
class Linearity:
    """The χ² test of a straight line through the points, whatever the degree of the fit."""

    chi2: float = math.nan
    dof: int = 0
    p: float = math.nan
    verdict: Literal["linear", "nonlinear", "untested"] = "untested"


@dataclass(frozen=True)
class FitResult(Result):
    """y = a0 + a1·x + ... `skipped` counts the rows or points that had no value."""

    n: int
    dof: int
    parameters: dict[str, Parameter]
    covariance: list[list[float]]
    residual_sd: float
    linearity: Linearity
    skipped: int
    residuals: Floats = field(metadata=NOT_IN_JSON, repr=False, compare=False)


def identify(
    x: Floats,
    y: Floats,
    degree: int,
    cov_x: Floats | None,
    cov_y: Floats | None,
    skipped: int,
    estimated: tuple[Floats, float] | None = None,
) -> FitResult:
    """`estimated` is the part of each y's variance that comes from pooled scatter, with its dof."""
    model = fit_polynomial(x, y, degree, cov_x, cov_y)
    parameters = {}
    for power, value in enumerate(model.coefficients):
        u = math.sqrt(model.covariance[power, power])
        dof = model.dof if cov_y is None else math.inf
        if estimated:
            dof = effective_dof(u, [(math.sqrt(model.sensitivity[power] ** 2 @ estimated[0]), estimated[1])])
        parameters[f"a{power}"] = Parameter(float(value), u, dof, student_k(dof), student_k(dof) * u)
    linearity = Linearity()
    # Two levels lie on a line whatever the meter does between them.
    if cov_y is not None and len(np.unique(x)) > 2:
        line = model if degree == 1 else fit_polynomial(x, y, 1, cov_x, cov_y)
        linearity = Linearity(line.chi2, line.dof, line.p, "linear" if line.p >= SIGNIFICANCE else "nonlinear")
    covariance = model.covariance.tolist()
    return FitResult(len(x), model.dof, parameters, covariance, model.residual_sd, linearity, skipped, model.residuals)


def fit(
    file: str | PathLike[str],
    *,
    x: str,
    y: str,
    ux: str | float | None = None,
    uy: str | float | None = None,
    degree: int = 1,
) -> FitResult:
    """Fit a polynomial to two columns of a CSV file, and test a straight line through them.

    `ux` and `uy` are standard uncertainties, each a column or a number. Without them the parameters'
    uncertainties come from the residuals, and linearity is untested.
    """
    if ux is not None and uy is None:
        raise InputError("ux needs uy as well: without it, y would count as exact")
    columns, (u_x, u_y) = read_with_uncertainties(Path(file), [x, y], {"ux": ux, "uy": uy}, positive="uy")
    cov_x, cov_y = (None if u is None else u**2 for u in (u_x, u_y))
    try:
        return identify(columns.values[x], columns.values[y], degree, cov_x, cov_y, columns.skipped)
    except DataError as error:
        raise InputError(f"{file}: {error}") from None

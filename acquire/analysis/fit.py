"""Fits a model to a user's table, to a run or to arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from acquire.analysis import fit_input
from acquire.analysis.fit_input import FitInput, Matrix
from acquire.analysis.fit_result import FitResult, characterise
from acquire.errors import InputError
from acquire.files import is_database
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.fitting.checks import SIGNIFICANCE
from acquire.metrology.fitting.estimates import propagated
from acquire.metrology.fitting.least_squares import solve_model, solve_polynomial
from acquire.metrology.fitting.models import dot
from acquire.metrology.fitting.refinement import refine
from acquire.metrology.fitting.solution import Fit
from acquire.notes import Note
from acquire.runfile.reader import read_run
from acquire.tables.options import ReadOptions, Report
from acquire.tables.table import Data, in_unit

_LARGEST = 1e100


def fit(
    data: Data | None = None,
    *,
    x: str | Sequence[str] | Sequence[Estimate] | Estimate | ArrayLike | None = None,
    y: str | Sequence[Estimate] | Estimate | ArrayLike | None = None,
    ux: str | Sequence[str | float] | ArrayLike | None = None,
    uy: str | ArrayLike | None = None,
    cov_x: Matrix | None = None,
    cov_y: Matrix | None = None,
    degree: int | None = None,
    intercept: bool = True,
    model: str | None = None,
    start: Mapping[str, float] | None = None,
    span: float | str | None = None,
    sweep: int | None = None,
    options: ReadOptions | None = None,
    progress: Report | None = None,
) -> FitResult:
    """Fit a line, a polynomial of some `degree`, or the formula `model`, and test linearity.

    With `data`, `x` and `y` name its columns; without, they are arrays. `ux` and `uy` are standard uncertainties,
    each a column or a number, and `cov_x` and `cov_y` matrices or files of them. With none, the parameters'
    uncertainties come from the residuals. Estimates, and the rows of a script's run, bring their own covariance.
    A calibration run needs no columns, and at most a `sweep`'s number.
    Nonlinearity is stated in ppm of `span`.
    """
    if model is not None and (degree is not None or not intercept):
        raise InputError("give either a model, or a degree and whether there is an intercept")
    if start and model is None:
        raise InputError("starting values belong to a model; a polynomial needs none")
    if data is None:
        given = fit_input.from_arrays(x, y, ux, uy)
    elif isinstance(data, str | PathLike) and x is y is ux is uy is None and _has_points(Path(data)):
        given = fit_input.from_sweep(Path(data), sweep)
        sweep = None
    else:
        given = fit_input.from_table(data, x, y, ux, uy, options, progress)  # type: ignore[arg-type]
    if sweep is not None:
        raise InputError("a sweep's number needs a calibration run, and no columns")
    span = None if span is None else in_unit("`span`", span, given.units.get(given.x[0], ""))
    if span is not None and not 0 < span < math.inf:
        raise InputError("the span must be greater than zero, and finite")
    given = fit_input.with_covariances(given, cov_x, cov_y)
    try:
        solution, given = _solve(given, 1 if degree is None else degree, intercept, model, start or {})
        if columns := given.estimates:
            solution = propagated(replace(solution, refined=None), columns[:-1], columns[-1])
        result = characterise(solution, given.x, given.y, given.skipped, span or given.span)
    except DataError as error:
        skipped = f" ({given.skipped} rows were skipped)" if given.skipped else ""
        raise InputError(f"{given.label}: {error}{skipped}") from None
    outliers = result.outliers
    if given.lines is not None:
        outliers = [replace(outlier, line=int(given.lines[outlier.index])) for outlier in outliers]
    notes = [*given.notes, *_cautions(result)]
    return replace(result, outliers=outliers, units=given.units, simulated=given.simulated, notes=notes)


def _has_points(path: Path) -> bool:
    if not is_database(path):
        return False
    with read_run(path) as run:
        return bool(run.points)


def _solve(
    given: FitInput, degree: int, intercept: bool, text: str | None, start: Mapping[str, float]
) -> tuple[Fit, FitInput]:
    if (
        max(max(values.max(initial=0), -values.min(initial=0)) for values in (given.points.x, given.points.y))
        > _LARGEST
    ):
        raise DataError(f"a value is beyond the limit of {_LARGEST:g}")
    if text is None:
        if len(given.x) > 1 and degree != 1:
            raise DataError("with several inputs the degree is 1; write other terms as a model")
        return refine(solve_polynomial(given.points, degree, intercept)), given
    try:
        model, values, given = fit_input.formula_model(text, start, given)
    except DataError as error:
        raise InputError(f"the model: {error}") from None
    return refine(solve_model(given.points, model, values)), given


def _cautions(result: FitResult) -> list[Note]:
    notes, lack_of_fit, solution = [], result.lack_of_fit, result.solution
    if result.p < SIGNIFICANCE and lack_of_fit and not lack_of_fit.significant:
        text = "χ² rejects the model, but the repeats scatter as much: the stated uncertainties look too small"
        notes.append(Note("small-uncertainties", text))
    elif result.p < SIGNIFICANCE or (math.isnan(result.p) and lack_of_fit and lack_of_fit.significant):
        text = "the model does not fit the points, and the parameters' uncertainties do not allow for that"
        notes.append(Note("poor-fit", text))
    elif result.p > 0.999:
        text = "the points scatter far less than their uncertainties say, so χ² may miss a poor fit"
        notes.append(Note("large-uncertainties", text))
    if solution.squares > solution.rounding**2:
        likeness = dot(solution.misfit[1:], solution.misfit[:-1]) / solution.squares
        if likeness > max(3 / math.sqrt(result.n), 0.2):
            notes.append(
                Note(
                    "correlated-residuals",
                    f"successive residuals are alike (r = {likeness:.2f}), as with drift or a missing term, "
                    "so the uncertainties may be too small",
                )
            )
    return notes

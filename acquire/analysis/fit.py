"""Fits a model to a user's table, to a run or to arrays."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from acquire.analysis import fit_input
from acquire.analysis.fit_covariance import Matrix, with_covariances
from acquire.analysis.fit_figures import relative_coefficients, sine_figures, with_reference
from acquire.analysis.fit_formula import formula_model
from acquire.analysis.fit_input import FitInput
from acquire.analysis.fit_notes import cautions, sine_cautions
from acquire.analysis.fit_result import FitResult, characterise
from acquire.analysis.fit_run import from_run
from acquire.errors import InputError
from acquire.files import is_database
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.fitting import sine
from acquire.metrology.fitting.estimates import propagated
from acquire.metrology.fitting.least_squares import solve_model
from acquire.metrology.fitting.models import FitModel, Points, Polynomial
from acquire.metrology.fitting.refinement import refine
from acquire.metrology.fitting.series import solve_series
from acquire.metrology.fitting.solution import Fit
from acquire.notes import Note
from acquire.runfile.reader import read_run
from acquire.tables.options import ReadOptions, Report
from acquire.tables.table import Data, in_unit

SINE = "sine"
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
    In a sampling run, `x` and `y` name channels or the time `t`, and bring all that the run knows of their errors.
    The model "sine" needs no `start`. With a channel among `x`, it also gives the gain and phase from that to `y`.
    Nonlinearity is stated in ppm of `span`, and a sine's effective bits are of `span`.
    """
    if model is not None and (degree is not None or not intercept):
        raise InputError("give either a model, or a degree and whether there is an intercept")
    if start and model is None:
        raise InputError("starting values belong to a model; a polynomial needs none")
    is_sine, reference = (model or "").strip() == SINE, None
    path = Path(data) if isinstance(data, str | PathLike) else None
    stated = not (ux is uy is cov_x is cov_y is None)
    if data is None:
        given = fit_input.from_arrays(x, y, ux, uy)
    elif path and x is y is ux is uy is None and _has_points(path):
        given = fit_input.from_sweep(path, sweep)
        sweep = None
    elif path and (found := from_run(path, x, y, options, stated, each_against_time=is_sine)):
        given, reference = found
    else:
        given = fit_input.from_table(data, x, y, ux, uy, options, progress)  # type: ignore[arg-type]
    if sweep is not None:
        raise InputError("`sweep` is for a calibration run, and does not go with `x`, `y`, `ux` or `uy`")
    if is_sine and len(given.x) > 1:
        given, reference = _split_reference(given)
    span = None if span is None else in_unit("`span`", span, given.units.get(given.y if is_sine else given.x[0], ""))
    if span is not None and not 0 < span < math.inf:
        raise InputError("the span must be greater than zero, and finite")
    given = with_covariances(given, cov_x, cov_y)
    try:
        if is_sine:
            result = _fit_sine(given, reference, start or {}, span)
        else:
            solution, given = _solve(given, 1 if degree is None else degree, intercept, model, start or {})
            result = characterise(solution, given.x, given.y, given.skipped, span or given.span)
            result = replace(result, relative=relative_coefficients(solution, given.x, given.y, given.units))
            if (own := given.linearity) and cov_x is cov_y is None:
                own = replace(own, span=span or own.span, inl_ppm=result.linearity.inl_ppm)
                result = replace(result, linearity=own.with_bow(own.missed_bow))
    except DataError as error:
        skipped = f" ({given.skipped} rows were skipped)" if given.skipped else ""
        raise InputError(f"{given.label}: {error}{skipped}") from None
    outliers = result.outliers
    if given.lines is not None:
        outliers = [replace(outlier, line=int(given.lines[outlier.index])) for outlier in outliers]
    notes = list(dict.fromkeys([*cautions(result, given), *given.notes, *result.notes]))
    units = given.units | (reference.units if reference else {})
    return replace(result, outliers=outliers, units=units, simulated=given.simulated, notes=notes)


def _has_points(path: Path) -> bool:
    if not is_database(path):
        return False
    with read_run(path) as run:
        return bool(run.points)


def _solve(
    given: FitInput, degree: int, intercept: bool, text: str | None, start: Mapping[str, float]
) -> tuple[Fit, FitInput]:
    if text is None:
        if len(given.x) > 1 and degree != 1:
            raise DataError("with several inputs the degree is 1; write other terms as a model")
        _check_size(given.points)
        return _solution(given, Polynomial.through(given.points, degree, intercept), solve_model), given
    try:
        model, values, given = formula_model(text, start, given)
    except DataError as error:
        raise InputError(f"the model: {error}") from None
    _check_size(given.points)
    return _solution(given, model, partial(solve_model, start=values)), given


def _check_size(points: Points) -> None:
    if max(max(values.max(initial=0), -values.min(initial=0)) for values in (points.x, points.y)) > _LARGEST:
        raise DataError(f"a value is beyond the limit of {_LARGEST:g}")


def _solution(given: FitInput, model: FitModel, solve: Callable[[Points, FitModel], Fit]) -> Fit:
    if given.series:
        return solve_series(model, solve, given.series[:-1], given.series[-1])
    solution = refine(solve(given.points, model))
    if columns := given.estimates:
        return propagated(replace(solution, refined=None), columns[:-1], columns[-1])
    return solution


def _split_reference(given: FitInput) -> tuple[FitInput, FitInput]:
    """Of a table's two inputs the first is the time, and the second a sine to compare y with."""
    points = given.points
    if len(given.x) > 2 or points.cov_x or given.estimates:
        raise InputError("a sine takes the time as `x`, and at most one reference after it, with no `ux`")
    timed = replace(given, x=given.x[:1], points=replace(points, x=points.x[:1]))
    return timed, replace(timed, y=given.x[1], points=Points(points.x[:1], points.x[1]))


def _fit_sine(given: FitInput, reference: FitInput | None, start: Mapping[str, float], span: float | None) -> FitResult:
    """Only the frequency of `start` counts, since the other parameters follow from it."""
    if strays := [name for name in start if name not in sine.NAMES]:
        raise DataError(f"{strays[0]!r} has a starting value, and is none of the parameters {', '.join(sine.NAMES)}")
    if not 0 < start.get("frequency", 1) < math.inf:
        raise DataError("the starting frequency must be greater than zero, and finite")

    def solved(one: FitInput) -> Fit:
        _check_size(one.points)
        return _solution(one, sine.sine_model(one.points.x[0]), partial(sine.solve_sine, near=start.get("frequency")))

    solution, notes = solved(given), []
    figures = sine_figures(solution, span or given.span, given.series[-1].width if given.series else 0.0)
    if reference:
        figures = with_reference(figures, solution, other := solved(reference), reference.y)
        notes = [*sine_cautions(other, reference.y), *reference.notes]
    if (unit := given.units.get(given.x[0], "s")) != "s":
        notes.append(Note("frequency-unit", f"the frequency is in cycles per {unit}"))
    return replace(characterise(solution, given.x, given.y, given.skipped, None), sine=figures, notes=notes)

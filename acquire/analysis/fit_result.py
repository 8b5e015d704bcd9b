"""What a fit says: its parameters, whether it holds, and whether the points lie on a line."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from acquire.analysis.fit_figures import Coefficient, Parameter, Sine, parameter
from acquire.errors import InputError
from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import student_k
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.matrices import normalised, spectrum
from acquire.metrology.fitting import checks, predictions
from acquire.metrology.fitting.checks import SIGNIFICANCE, FTest
from acquire.metrology.fitting.least_squares import solve_polynomial
from acquire.metrology.fitting.models import FormulaModel, Points, Polynomial, dot
from acquire.metrology.fitting.predictions import Inverse, Prediction
from acquire.metrology.fitting.solution import Fit
from acquire.notes import Note
from acquire.results import NOT_IN_JSON, Chart, Result, ResultColumns, columns_of, label


@dataclass(frozen=True)
class Linearity:
    """Of a straight line through the points, whatever the model; with several inputs, of a plane.

    `verdict` and `p` are those of one `test`: χ² where uncertainties are stated, or else lack of fit, or else a
    significant square, which is `next_term`. `inl` is the largest distance of a level from the line, in units of x;
    `inl_ppm` is of `span`. `missed_bow` is the largest bow that the points still allow, in the same two ways.

    In a calibration, a small `p` means "nonlinear" only if no allowed error of the standards explains the points.
    Otherwise the verdict is "inconclusive".
    """

    chi2: float = math.nan
    dof: int = 0
    p: float = math.nan
    verdict: Literal["linear", "nonlinear", "inconclusive", "untested"] = "untested"
    test: Literal["chi2", "lack_of_fit", "next_term"] | None = None
    lack_of_fit: FTest | None = None
    next_term: FTest | None = None
    inl: float = math.nan
    inl_ppm: float = math.nan
    span: float = math.nan
    adequate_degree: int | None = None
    missed_bow: float = math.nan
    missed_bow_ppm: float = math.nan

    def with_bow(self, size: float) -> "Linearity":
        return replace(self, missed_bow=size, missed_bow_ppm=1e6 * size / self.span)


@dataclass(frozen=True)
class Outlier:
    """`index` counts the fitted points from 0. `line` is the point's line, where it came from a file."""

    index: int
    x: float | list[float]
    y: float
    residual: float
    studentised: float
    line: int | None = None


@dataclass(frozen=True)
class Region:
    """The parameters' joint 95 % region. `semi_axes` rise, and the rows of `axes` are their directions."""

    k: float
    semi_axes: list[float]
    axes: list[list[float]]


def _region(result: "FitResult") -> Region:
    region = result.solution.region
    return Region(region.k, region.semi_axes.tolist(), region.axes.tolist())


_LAZY_REGION: Any = property(_region)


@dataclass(frozen=True)
class FitResult(Result):
    """`y` = `model`, in the inputs `x`. `skipped` counts the rows or points that had no value.

    `chi2`, `p`, `lack_of_fit` and `next_term` judge this model, and `linearity` a line.
    `relative` has the slopes by time and by temperature in ppm, and `sine` the figures of that model.
    """

    model: str
    x: list[str]
    y: str
    n: int
    dof: int
    parameters: dict[str, Parameter]
    covariance: list[list[float]]
    correlation: list[list[float]]
    min_eigenvalue: float
    # Worked out when it is asked for, since it takes longer than a small fit.
    region: Region = field(default=_LAZY_REGION, init=False, repr=False, compare=False)
    residual_sd: float
    rss: float
    r_squared: float
    chi2: float
    p: float
    lack_of_fit: FTest | None
    next_term: FTest | None
    linearity: Linearity
    outliers: list[Outlier]
    skipped: int
    solution: Fit = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    predictions: list[Prediction] = field(default_factory=list)
    inverse: list[Inverse] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    simulated: bool = False
    notes: list[Note] = field(default_factory=list)
    relative: dict[str, Coefficient] = field(default_factory=dict)
    sine: Sine | None = None
    view = "acquire.report.fit_text:blocks"
    brief = ("model", "n", "dof", "chi2", "residual_sd")

    def _table(self) -> ResultColumns:
        return {"parameter": list(self.parameters), **columns_of(list(self.parameters.values()))}

    def _charts(self) -> list[Chart]:
        """With several inputs the points stand over their fitted values."""
        points, y_label = self.solution.points, label(self.y, self.units.get(self.y, ""))
        x, x_label, fitted = points.x[0], label(self.x[0], self.units.get(self.x[0], "")), points.y - self.residuals
        curve = grid = np.linspace(*((x.min(), x.max()) if len(self.x) == 1 else (fitted.min(), fitted.max())), 400)
        if len(self.x) == 1:
            curve = self.solution.model.evaluate(self.solution.parameters, grid[None])[0]
        else:
            x, x_label = fitted, f"fitted {y_label}"
        residuals = label("residual", self.units.get(self.y, ""))
        return [
            Chart(x_label, x, y_label, points.y, lines=[(grid, curve)]),
            Chart(x_label, x, residuals, self.residuals),
        ]

    @property
    def residuals(self) -> Floats:
        """y less the model, at each point's own x."""
        return self.solution.residuals

    @property
    def estimate(self) -> Estimate:
        """The parameters as a correlated vector, for further propagation."""
        return self.solution.estimate

    def predict(self, x: ArrayLike, u: ArrayLike = 0.0) -> Prediction:
        """The model at one x, whose standard uncertainty is `u`. With several inputs, give a number for each."""
        at, u_at = (np.array(given, dtype=float).ravel() for given in (x, u))
        if len(at) != len(self.x) or len(u_at) not in (1, len(at)):
            raise InputError(f"a prediction needs one number for each of {', '.join(self.x)}")
        with _prediction(at, u_at):
            return predictions.predict(self.solution, at, u_at + np.zeros(len(at)))

    def invert(self, y: float, u: float | None = None) -> Inverse:
        """The x that a y means. Without its `u`, y counts as one new observation like those that were fitted."""
        with _prediction(y, u or 0.0):
            return predictions.invert(self.solution, float(y), u)


@contextmanager
def _prediction(value: ArrayLike, u: ArrayLike) -> Iterator[None]:
    if not (np.isfinite(value).all() and np.isfinite(u).all() and np.asarray(u).min() >= 0):
        raise InputError("a prediction needs a finite value, and an uncertainty that is finite and not negative")
    try:
        with np.errstate(all="ignore"):
            yield
    except DataError as error:
        raise InputError(str(error)) from None


def characterise(fit: Fit, inputs: Sequence[str], output: str, skipped: int, span: float | None) -> FitResult:
    points, model, (values, root) = fit.points, fit.model, fit.reported
    assert isinstance(model, Polynomial | FormulaModel)
    parameters = {}
    for name, *numbers in zip(model.names, values, *fit.uncertainty(root), strict=True):
        value, u, dof = map(float, numbers)
        parameters[name] = Parameter(value, u, dof, k := student_k(dof), k * u)
    if (known := fit.propagated) is not None:
        parameters = dict(zip(model.names, map(parameter, known), strict=True))
    is_line = isinstance(model, Polynomial) and model.degree == 1 and model.intercept
    lack_of_fit, next_term = checks.lack_of_fit(fit), checks.further_terms(fit)
    outliers = [
        Outlier(index, points.x[:, index].squeeze().tolist(), float(points.y[index]), float(fit.residuals[index]), size)
        for index, size in sorted(checks.outliers(fit).items())
    ]
    covariance = fit.scale**2 * (root @ root.T)
    correlation = normalised(covariance)[1]
    return FitResult(
        model=model.formula(list(inputs)) if isinstance(model, Polynomial) else model.formula.text,
        x=list(inputs),
        y=output,
        n=len(points.y),
        dof=fit.dof,
        parameters=parameters,
        covariance=covariance.tolist(),
        correlation=correlation.tolist(),
        min_eigenvalue=float(spectrum(correlation)[0][0]),
        residual_sd=fit.residual_sd,
        rss=fit.rss,
        r_squared=_r_squared(fit),
        chi2=fit.chi2,
        p=fit.p,
        lack_of_fit=lack_of_fit,
        next_term=next_term,
        linearity=_linearity(fit, lack_of_fit, next_term, span) if is_line else _linearity_apart(points, span),
        outliers=outliers,
        skipped=skipped,
        solution=fit,
    )


def _r_squared(fit: Fit) -> float:
    """Unweighted, and about zero for a model that cannot give a constant, as NIST does for a line through zero."""
    y, centred = fit.points.y, not fit.model.linear or (isinstance(fit.model, Polynomial) and fit.model.intercept)
    if not centred:
        constant = fit.weights.whiten(np.ones(len(y)))
        centred = bool(np.sum((constant @ fit.q) ** 2) > (1 - 1e-9) * (constant @ constant))
    spread = y - y.mean() if centred else y
    return 1 - fit.rss / total if (total := dot(spread, spread)) else math.nan


def _linearity_apart(points: Points, span: float | None) -> Linearity:
    try:
        line = solve_polynomial(points, 1)
    except DataError:
        return Linearity()
    return _linearity(line, checks.lack_of_fit(line), checks.further_terms(line), span)


def _linearity(line: Fit, lack_of_fit: FTest | None, next_term: FTest | None, span: float | None) -> Linearity:
    points = line.points
    if points.levels <= len(line.parameters):  # two levels lie on a line whatever the meter does between them
        return Linearity()
    result = Linearity(lack_of_fit=lack_of_fit, next_term=next_term)
    if points.cov_y is not None:
        result = replace(result, chi2=line.chi2, dof=line.dof, p=line.p, test="chi2")
    elif lack_of_fit:
        result = replace(result, p=lack_of_fit.p, test="lack_of_fit")
    elif next_term and next_term.significant:  # its absence proves nothing, since it is blind to an S shape
        result = replace(result, p=next_term.p, test="next_term")
    if result.test:
        result = replace(result, verdict="linear" if result.p >= SIGNIFICANCE else "nonlinear")
    if len(points.x) > 1:
        return result
    slope, span = abs(float(line.reported[0][1])), span or float(np.ptp(points.x))
    inl = float(np.abs(checks.level_residuals(line)).max()) / slope if slope else math.nan
    degree = checks.lowest_adequate_degree(line)
    result = replace(result, inl=inl, inl_ppm=1e6 * inl / span, span=span, adequate_degree=degree)
    return result.with_bow(checks.largest_bow(line) / slope) if slope and result.verdict == "linear" else result

"""Fits to readings in time order, whose scatter is measured and whose shared errors are propagated.

A meter's data sheet says nothing of the noise in the signal, and a bracket nothing of how the instants scatter within
it. The residuals show both. They cannot show an error that all readings share, so that is carried to the parameters.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.inputs import from_factor
from acquire.metrology.estimates.matrices import triangular
from acquire.metrology.estimates.observations import effective_count
from acquire.metrology.estimates.sources import FIRST, ErrorSource, Term
from acquire.metrology.fitting.double_double import Wide
from acquire.metrology.fitting.estimates import with_errors
from acquire.metrology.fitting.least_squares import settle
from acquire.metrology.fitting.models import FitModel, Points, Polynomial
from acquire.metrology.fitting.solution import Fit
from acquire.metrology.series.stability import condensed

LAST_DIGIT = "last digit"
"""The name of the source of error that the rounding of a display is."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
"""They average half a cycle of a sine to 1e-9."""


class Bracket(ErrorSource):
    """A fixed unknown between two limits, such as a meter's delay. It may well lie at a limit every time."""

    @classmethod
    def named(cls, name: str, run: str, size: int = 1) -> "Bracket":
        return cls(name, size, (math.inf,), ("rectangular",), id=f"{run} {name}")


def bounded(estimate: Estimate) -> Any:
    """The most that its brackets can do."""
    parts = (part.u for source, part in estimate.by_source().items() if isinstance(source, Bracket))
    return math.sqrt(3) * sum(parts, np.zeros(estimate.shape))


def expanded(estimate: Estimate) -> Any:
    """The half-width of a 95 % interval that holds wherever the brackets' unknowns lie."""
    rest = tuple(term for term in estimate.terms if not isinstance(term.source, Bracket))
    return bounded(estimate) + replace(estimate, terms=rest).expanded()


@dataclass(frozen=True)
class Readings:
    """`values` carry only the errors that the readings share.

    `noise` is their scatter about a smooth curve, and `step` the size of their last digit.
    Each is a mean over an aperture, which lies between the two times in `aperture`. `u_t` is the most by which their
    instants can scatter.
    """

    values: Estimate
    noise: float = 0.0
    step: float = 0.0
    aperture: tuple[float, float] = (0.0, 0.0)
    u_t: float = 0.0

    def rounding(self, rows: slice = slice(None), scatter: float = math.inf) -> float:
        """The u that the last digit leaves in a mean. `scatter` is that about a curve through the values, if known.

        Without noise, a value that comes again is rounded the same way, so only different values average the error
        out. Noise removes it by the factor in Widrow's theory of quantisation.
        """
        if not self.step or len(steps := self.values.value[rows] / self.step) < 2:
            return self.step / math.sqrt(12)
        changes, about_curve = float(np.mean(np.diff(steps) ** 2)) / 2, (scatter / self.step) ** 2
        # Where the changes are mostly the signal's, only scatter beyond half a step is sure to be noise.
        noise = changes - 1 / 12 if changes < 2 * about_curve else about_curve - 1 / 4
        if (left := math.exp(-2 * math.pi**2 * max(noise, 0.0))) < 1e-6:
            return 0.0
        # The four quarters of a cycle may mirror each other's errors.
        return left * self.step / math.sqrt(12 * max(len(np.unique(np.rint(steps))) / 4, 1))

    @property
    def width(self) -> float:
        """The aperture whose effect lies midway between those of the shortest and the longest."""
        return math.hypot(*self.aperture) / math.sqrt(2)


@dataclass(frozen=True)
class _Averaged:
    """A model of time, as a meter sees it that averages over `width`."""

    model: FitModel
    width: float

    @property
    def names(self) -> list[str]:
        return self.model.names

    @property
    def linear(self) -> bool:
        return self.model.linear

    def evaluate(self, parameters: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
        total: list[Any] = [0.0] * 3
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            for index, part in enumerate(self.model.evaluate(parameters, x + node * self.width / 2)):
                total[index] += part * (weight / 2)
        return total[0], total[1], total[2]

    def precise(self, parameters: list[Wide], x: list[Wide]) -> Wide:
        return Wide(self.evaluate(np.array([one.high for one in parameters]), np.array([one.high for one in x]))[0])

    def basis(self) -> NDArray[Any]:
        return self.model.basis()


def solve_series(
    model: FitModel, solve: Callable[[Points, FitModel], Fit], inputs: Sequence[Readings], y: Readings
) -> Fit:
    """The fit's points hold y with the aperture's averaging undone, so its model is that of the signal itself."""
    points = Points(np.array([x.values.value for x in inputs]), np.array(y.values.value))
    curved = not (isinstance(model, Polynomial) and model.degree <= 1)
    fit = solve(points, _Averaged(model, y.width) if curved and y.width else model)
    if any(x.noise for x in inputs):
        fit = _with_noisy_inputs(fit, [x.noise for x in inputs])
    values, slopes = model.evaluate(fit.parameters, points.x)[0], fit.model.evaluate(fit.parameters, points.x)[2]
    terms = [
        term.scaled(-slope * term.scale) for x, slope in zip(inputs, slopes, strict=True) for term in x.values.terms
    ]
    terms += [*y.values.terms, *(_blurring(fit, model, slopes[0], y) if curved else ())]
    influence = fit.root @ fit.weights.whiten(fit.q, transposed=True).T
    errors = influence @ Estimate(np.zeros(len(values)), tuple(terms)) + _scatter(fit, influence)
    of_inputs = (x.rounding(scatter=x.noise) * np.abs(slope).max() for x, slope in zip(inputs, slopes, strict=True))
    if rounding := math.hypot(y.rounding(scatter=fit.residual_sd), *of_inputs):
        # The signal may do anything within one step of the display.
        anything = rounding * math.sqrt(len(values)) * triangular(influence)
        errors = errors + from_factor(errors.value, anything, name=LAST_DIGIT)
    return with_errors(replace(fit, model=model, points=Points(points.x, values + fit.residuals)), errors)


def _with_noisy_inputs(fit: Fit, noises: Sequence[float]) -> Fit:
    """Noise in an input flattens its slope, unless the fit has errors in both variables."""
    points, n = fit.points, len(fit.residuals)
    slopes = fit.model.evaluate(fit.parameters, points.x)[2]
    total = fit.residual_sd**2
    # A line through zero, or an input that is all noise, leaves nothing to work on. Nor does an exact fit.
    variances = [noise**2 if noise < x.std() / 2 else 0.0 for noise, x in zip(noises, points.x, strict=True)]
    if total > 0 and any(variances):
        own = max(total - float(np.mean(slopes**2, axis=1) @ variances), total / 100)
        noisy = replace(points, cov_x=[np.full(n, variance) for variance in variances], cov_y=np.full(n, own))
        with suppress(DataError):
            return settle(noisy, fit.model, fit.parameters)
    return fit


def _blurring(fit: Fit, model: FitModel, slope: Floats, y: Readings) -> list[Term]:
    """What is not known of the averaging: the aperture's length, and the jitter, which smooths a curve likewise."""

    def change(first: float, second: float) -> Floats:
        one, other = (_Averaged(model, width).evaluate(fit.parameters, fit.points.x)[0] for width in (first, second))
        return other - one

    terms = []
    if y.aperture[0] < y.aperture[1]:
        source: ErrorSource = Bracket("aperture", 1, (math.inf,), ("rectangular",))
        terms.append(Term(source, 0, change(*y.aperture) / math.sqrt(12), FIRST))
    if y.u_t and slope.any():
        jitter = min(y.u_t, fit.residual_sd / math.sqrt(np.mean(slope**2)))
        source = ErrorSource("smoothing by jitter", 1, (math.inf,), ("normal",))
        terms.append(Term(source, 0, change(0.0, math.sqrt(12) * jitter), FIRST))
    return terms


def _scatter(fit: Fit, influence: Floats) -> Estimate:
    """From what each residual does to the parameters, so the scatter may be uneven and neighbours may be alike.

    Timing error scatters a sine most where it is steepest. The factor for leverage is that of MacKinnon and White,
    "Some heteroskedasticity-consistent covariance matrix estimators with improved finite sample properties".
    """
    pulls = influence * (fit.residuals / np.sqrt(np.maximum(1 - np.sum(fit.q**2, axis=1), 1e-12)))
    short = np.array([condensed(row) for row in pulls])
    n = short.shape[1]
    counts, dofs = np.transpose([effective_count(row - row.mean()) for row in short])
    # A slow wander hides in the products, since a polynomial has taken up most of it. The residuals show it better.
    count, own_dof = effective_count((residuals := condensed(fit.residuals)) - residuals.mean())
    if fit.model.linear and count < n / 2:
        counts, dofs = np.minimum(counts, max(count - len(pulls) + 1, 1.5)), np.minimum(dofs, own_dof - 1)
    # Only the points with much influence count towards the dof.
    even = np.sum(influence**2, axis=1) ** 2 / np.sum(influence**4, axis=1)
    dof = max(min(float(np.median(dofs)), float(even.min()) - 1, fit.dof), 1.0)
    sizes = pulls.shape[1] / n * np.sqrt((n - 1) / (counts - 1))
    factor = triangular(short * sizes[:, None])
    return from_factor(np.zeros(len(pulls)), factor, dof=dof, pooled=True, name="scatter")

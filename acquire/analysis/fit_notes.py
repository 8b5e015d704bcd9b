"""What should make a reader doubt a fit."""

import math
from collections.abc import Iterator

import numpy as np

from acquire.analysis.fit_input import FitInput
from acquire.analysis.fit_result import FitResult
from acquire.metrology.fitting import sine
from acquire.metrology.fitting.checks import SIGNIFICANCE
from acquire.metrology.fitting.models import dot
from acquire.metrology.fitting.solution import Fit
from acquire.notes import Note

_POOR = 0.75
"""A nonlinear model that explains less of the variance than this, and leaves more than noise, has missed the data."""


def cautions(result: FitResult, given: FitInput) -> Iterator[Note]:
    lack_of_fit, solution = result.lack_of_fit, result.solution
    if not solution.model.linear and result.r_squared < _POOR and _leaves_a_pattern(solution):
        yield Note(
            "wrong-minimum",
            f"do not use these parameters: the model explains {max(result.r_squared, 0):.0%} of the variance, and the "
            "rest is not noise. The fit has fallen into a wrong minimum, or the model is wrong. Try another `start`",
        )
    elif result.sine:
        yield from sine_cautions(solution, result.y)
    if result.p < SIGNIFICANCE and lack_of_fit and not lack_of_fit.significant:
        text = "χ² rejects the model, but the repeats scatter as much: the stated uncertainties look too small"
        yield Note("small-uncertainties", text)
    elif result.p < SIGNIFICANCE or (math.isnan(result.p) and lack_of_fit and lack_of_fit.significant):
        text = "the model does not fit the points, and the parameters' uncertainties do not allow for that"
        yield Note("poor-fit", text)
    elif result.p > 0.999:
        text = "the points scatter far less than their uncertainties say, so χ² may miss a poor fit"
        yield Note("large-uncertainties", text)
    if solution.squares > solution.rounding**2:
        likeness = dot(solution.misfit[1:], solution.misfit[:-1]) / solution.squares
        if likeness > max(3 / math.sqrt(result.n), 0.2):
            effect = "u allows for that only roughly" if given.series else "the uncertainties may be too small"
            text = f"successive residuals are alike (r = {likeness:.2f}), as with drift or a missing term, so {effect}"
            yield Note("correlated-residuals", text)
    for name, x in zip(result.x, given.series or (), strict=False):
        if x.noise >= x.values.value.std() / 2:
            yield Note("noisy-input", f"{name} changes by little more than its noise, so its slope comes out too flat")


def sine_cautions(fit: Fit, name: str) -> Iterator[Note]:
    t, y = fit.points.x[0], fit.points.y
    if not sine.stands_out(1 - fit.rss / (len(y) * y.var()), len(y)):
        yield Note("no-sine", f"do not use these parameters: no sine stands out from the noise of {name}")
    elif fit.parameters[1] * np.ptp(t) < 1:
        yield Note("short-record", f"{name} holds less than one cycle, so the sine's parameters are doubtful")


def _leaves_a_pattern(fit: Fit) -> bool:
    """A smooth curve or a tone. With several inputs, the points are taken in the order of the first."""
    x = fit.points.x[0]
    ordered = fit.residuals[np.argsort(x, kind="stable")]
    if dot(ordered[1:], ordered[:-1]) > max(0.3, min(3 / math.sqrt(len(x)), 0.6)) * fit.rss:
        return True
    share = sine.strongest_tone(x, fit.residuals).share
    return share > 0.3 and sine.stands_out(share, len(x))

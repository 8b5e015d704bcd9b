"""Whether a fit describes its points: lack of fit, further terms, the lowest adequate degree, and outliers."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import student_k
from acquire.metrology.fitting.least_squares import solve_polynomial
from acquire.metrology.fitting.models import Polynomial, dot
from acquire.metrology.fitting.solution import Fit

SIGNIFICANCE = 0.05
HIGHEST_TRIED = 10
_MOST_SET_ASIDE = 20
_FEWEST_REPEATS = 3


@dataclass(frozen=True)
class FTest:
    """`dof` is that of the numerator and of the denominator, which is infinite for stated uncertainties."""

    F: float
    dof: tuple[int, float]
    p: float
    significant: bool


def _f_test(gain: float, terms: int, variance: float, dof: float) -> FTest:
    ratio = max(gain, 0.0) / terms / variance if variance else 0.0
    p = float(special.fdtrc(terms, dof, ratio) if math.isfinite(dof) else special.chdtrc(terms, terms * ratio))
    return FTest(ratio, (terms, dof), p, p < SIGNIFICANCE)


def lack_of_fit(fit: Fit) -> FTest | None:
    """The scatter of the levels' means about the model, against the scatter of the repeats about those means.

    None with too few repeats to show anything, and where they are identical, as on a coarse display.
    """
    points, weights = fit.points, fit.weights
    terms, dof = points.levels - len(fit.parameters), len(points.y) - points.levels
    if terms < 1 or dof < _FEWEST_REPEATS:
        return None
    if weights.diagonal:
        totals = np.bincount(points.groups, weights.precision)
        means: Floats = np.bincount(points.groups, fit.residuals * weights.precision) / totals
    else:
        members = weights.whiten(np.eye(points.levels)[points.groups])
        means = np.linalg.lstsq(members, weights.whiten(fit.residuals))[0]
    within = weights.whiten(fit.residuals - means[points.groups])
    pure = dot(within, within)
    return _f_test(fit.squares - pure, terms, pure / dof, dof) if pure > fit.rounding**2 else None


def further_terms(fit: Fit, terms: int = 1) -> FTest | None:
    """Whether the next powers of x would improve a polynomial in one input by more than chance."""
    model, points, stated = fit.model, fit.points, fit.points.cov_y is not None
    if not isinstance(model, Polynomial) or len(points.x) > 1:
        return None
    terms = min(terms, points.levels - len(fit.parameters), fit.dof - (not stated))
    if terms < 1:
        return None
    # The measured x shares its error with the residuals, which would look like a term. The adjusted x does not.
    z = (fit.adjusted[0] - model.centres[0]) / model.scales[0]
    known, left = [*fit.q.T], fit.misfit
    power = z**model.degree
    for _ in range(terms):
        power *= z
        known.append(direction := _beyond(known, fit.weights.whiten(power)))
        left = left - direction * dot(direction, left)
    rest, dof = dot(left, left), fit.dof - terms
    if stated:
        return _f_test(fit.squares - rest, terms, 1.0, math.inf)
    return _f_test(fit.squares - rest, terms, max(rest / dof, fit.rounding**2), dof)


def largest_bow(line: Fit) -> float:
    """The most that y can stand off its chord in the middle, at 95 %, for all that the points show."""
    x = line.adjusted[0]
    square = line.weights.whiten(((2 * x - x.min() - x.max()) / np.ptp(x)) ** 2)
    direction = _beyond([*line.q.T], square.copy())
    k = student_k(math.inf if line.points.cov_y is not None else line.dof)
    length = abs(dot(direction, square))
    return (abs(dot(direction, line.misfit)) + k * line.scale) / length if length else math.nan


def _beyond(known: list[Floats], vector: Floats) -> Floats:
    """Turns a vector into the unit one along what the orthonormal vectors leave of it."""
    length = math.sqrt(dot(vector, vector))
    for _ in range(2):
        for direction in known:
            vector -= direction * dot(direction, vector)
        before, length = length, math.sqrt(dot(vector, vector))
        if length > before / 100:  # little has cancelled, so no second pass is needed to remove rounding
            break
    vector *= 1 / (length or 1.0)
    return vector


def adequate(fit: Fit) -> bool | None:
    """By the first test that applies: χ², lack of fit, or the next two terms, so as to see an odd shape too."""
    if fit.points.levels <= len(fit.parameters):
        return None
    if fit.points.cov_y is not None:
        return fit.p >= SIGNIFICANCE
    test = lack_of_fit(fit) or further_terms(fit, 2)
    return None if test is None else not test.significant


def lowest_adequate_degree(line: Fit) -> int | None:
    """None where no degree that can be tested is adequate."""
    for degree in range(1, HIGHEST_TRIED + 1):
        try:
            fit = line if degree == 1 else solve_polynomial(line.points, degree)
        except DataError:
            return None
        if (verdict := adequate(fit)) is not False:
            return degree if verdict else None
        if fit.points.cov_y is not None and _only_scattered(fit):
            return None
    return None


def _only_scattered(fit: Fit) -> bool:
    """Whether χ² stays too large with three more terms, which gain no more than chance would give them."""
    if (test := further_terms(fit, 3)) is None or test.significant:
        return False
    terms = test.dof[0]
    return fit.dof > terms and bool(special.chdtrc(fit.dof - terms, fit.chi2 - terms * test.F) < SIGNIFICANCE)


def level_residuals(fit: Fit) -> Floats:
    """The mean residual at each level."""
    if fit.points.levels == len(fit.residuals):
        return fit.residuals
    return np.bincount(fit.points.groups, fit.residuals) / np.bincount(fit.points.groups)


def outliers(fit: Fit) -> dict[int, float]:
    """The points that lie too far from a fit of the others, each with its studentised residual.

    The limit is Bonferroni's, so clean data has one at most 5 % of the time. The worst point is set aside and
    the rest judged again, and a little further than needed, so that outliers neither smear nor hide each other.
    Stated uncertainties count only where the other points do not scatter more.
    """
    weights, n = fit.weights, len(fit.residuals)
    known, misfit = [*fit.q.T], fit.misfit
    precision = weights.precision
    free = precision - sum(weights.whiten(direction, transposed=True) ** 2 for direction in known)
    aside: dict[int, float] = {}
    confirmed, ahead = 0, 2 if 15 <= fit.dof <= 1000 else 0
    for dof in range(fit.dof - 1, 0, -1):
        testable = free > 1e-9 * precision
        pulls = weights.whiten(misfit, transposed=True) / np.sqrt(np.where(testable, free, np.inf))
        worst = int(np.argmax(np.abs(pulls)))
        variance = max((dot(misfit, misfit) - float(pulls[worst]) ** 2) / dof, fit.rounding**2, 1e-300)
        tail = SIGNIFICANCE / 2 / n / (1 if len(aside) == confirmed else 10)
        limit = -float(special.stdtrit(dof, tail)) * math.sqrt(variance)
        if fit.points.cov_y is not None:
            limit, variance = max(limit, -float(special.ndtri(tail))), max(variance, 1.0)
        far = np.abs(pulls) > limit
        if len(aside) == _MOST_SET_ASIDE and far.any():
            return aside | {int(index): float(pulls[index]) / math.sqrt(variance) for index in np.flatnonzero(far)}
        if not (far.any() or (len(aside) - confirmed < ahead and testable.any())):
            break
        aside[worst] = float(pulls[worst]) / math.sqrt(variance)
        confirmed = len(aside) if far.any() else confirmed
        known.append(direction := _beyond(known, weights.whiten(1.0 * (np.arange(n) == worst))))
        misfit = misfit - direction * dot(direction, misfit)
        free = free - weights.whiten(direction, transposed=True) ** 2
    return dict(list(aside.items())[:confirmed])

"""Verdicts against a tolerance, and their risks (JCGM 106, ILAC G8, ANSI/NCSL Z540.3)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple, get_args

from scipy import special

from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import student_k

if TYPE_CHECKING:
    from acquire.metrology.estimates.estimate import Estimate

Verdict = Literal["pass", "fail", "indeterminate", "incomplete", "none"]
"""It is "none" for a measurement that is judged against nothing."""
RuleName = Literal["simple", "ilac-g8", "ilac-g8-binary", "z540.3-method-6", "jcgm-106"]
_FAR = 40.0


class Tolerance(NamedTuple):
    """An open side is infinite. Both are NaN where no limit is known."""

    lower: float = math.nan
    upper: float = math.nan

    @property
    def known(self) -> bool:
        return not (math.isnan(self.lower) or math.isnan(self.upper))

    @property
    def reach(self) -> float:
        """Half the span, or the distance of a single limit from zero."""
        half = (self.upper - self.lower) / 2
        return min(abs(self.lower), abs(self.upper)) if math.isinf(half) else half

    def holds(self, value: float) -> bool:
        return self.lower <= value <= self.upper

    def narrowed(self, band: float) -> "Tolerance":
        return Tolerance(self.lower + band, self.upper - band)


class Risks(NamedTuple):
    """Shares of all items: out of tolerance yet accepted, and in tolerance yet not accepted."""

    false_accept: float = math.nan
    false_reject: float = math.nan


@dataclass(frozen=True)
class Rule:
    """`guard_band` is ILAC G8's multiple of U. `probability` is what JCGM 106's guarded decisions demand."""

    name: RuleName = "ilac-g8"
    guard_band: float = 1.0
    probability: float = 0.95

    def __post_init__(self) -> None:
        if self.name not in get_args(RuleName):
            raise DataError(f"the rule must be one of {', '.join(get_args(RuleName))}")

    def __str__(self) -> str:
        multiple = "one" if self.guard_band == 1 else f"{self.guard_band:g}"
        return {
            "simple": "simple acceptance, with no guard band (ILAC G8)",
            "ilac-g8": f"guard band of {multiple} U on each side of the tolerance limit (ILAC G8)",
            "ilac-g8-binary": f"pass or fail, with a guard band of {multiple} U inside the tolerance limit (ILAC G8)",
            "z540.3-method-6": "guard band by method 6 of the handbook for ANSI/NCSL Z540.3",
            "jcgm-106": f"guarded acceptance and rejection at {100 * self.probability:g} % (JCGM 106)",
        }[self.name]

    @property
    def binary(self) -> bool:
        """Whether all that does not pass fails."""
        return self.name in ("simple", "ilac-g8-binary", "z540.3-method-6")

    @property
    def coverage(self) -> float:
        """That of the interval whose half-width is JCGM 106's guard band, as far as a coverage factor goes."""
        return min(max(2 * self.probability - 1, 0.5), 0.999999)

    def band(self, tolerance: Tolerance, expanded: float, u: float, dof: float = math.inf) -> float:
        """The width of the guard band. NaN without an uncertainty: no rule then gives a verdict."""
        if math.isnan(expanded):
            return math.nan
        if self.name == "z540.3-method-6":
            # From a ratio of 4.6 up the formula would accept beyond the tolerance.
            return expanded * max(1.04 - math.exp(-0.54) * math.pow(uncertainty_ratio(tolerance, expanded), 0.38), 0.0)
        if self.name == "jcgm-106":
            p = self.probability
            return u * float(special.stdtrit(dof, p) if math.isfinite(dof) else special.ndtri(p))
        return 0.0 if self.name == "simple" else self.guard_band * expanded

    def verdict(self, estimate: "Estimate", tolerance: tuple[float, float]) -> Verdict:
        """On one value, whose tolerance is its lower and its upper limit. An open side is infinite."""
        limits, expanded, dof = Tolerance(*tolerance), float(estimate.expanded()), float(estimate.dof)
        scale = float(estimate.expanded(self.coverage)) / student_k(dof, self.coverage)  # it need not be normal
        return self.judge(float(estimate.value), limits, self.band(limits, expanded, scale, dof))

    def judge(self, value: float, tolerance: Tolerance, band: float) -> Verdict:
        if not math.isfinite(value):
            return "incomplete"
        if math.isnan(band) or not tolerance.known:
            return "indeterminate"
        if tolerance.narrowed(band).holds(value):
            return "pass"
        return "fail" if self.binary or not tolerance.narrowed(-band).holds(value) else "indeterminate"


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    """One failed point fails the whole, however many are missing. It passes only if every point does."""
    found = set(verdicts) or {"incomplete"}
    gravest_first: tuple[Verdict, ...] = ("fail", "incomplete", "indeterminate", "pass", "none")
    return next(verdict for verdict in gravest_first if verdict in found)


def uncertainty_ratio(tolerance: Tolerance, expanded: float) -> float:
    """The test uncertainty ratio (TUR)."""
    return tolerance.reach / expanded if expanded else math.inf


def conformance(value: float, u: float, tolerance: tuple[float, float], dof: float = math.inf) -> float:
    """The probability that the measurand is within tolerance, where `u` scales a normal or a t distribution."""
    if not u:
        return float(Tolerance(*tolerance).holds(value)) if Tolerance(*tolerance).known else math.nan
    ends = [(limit - value) / u for limit in tolerance]
    below, within = special.stdtr(dof, ends) if math.isfinite(dof) else special.ndtr(ends)
    return float(within - below)


def population(tolerance: Tolerance, in_tolerance: float) -> tuple[float, float]:
    """The mean and spread of normal errors of which this share is in tolerance.

    They centre on the middle of the tolerance, or on zero where it has one side.
    """
    if math.isinf(tolerance.upper - tolerance.lower):
        return 0.0, tolerance.reach / float(special.ndtri(in_tolerance))
    return (tolerance.lower + tolerance.upper) / 2, tolerance.reach / float(special.ndtri((1 + in_tolerance) / 2))


def global_risks(mean: float, spread: float, u: float, tolerance: Tolerance, acceptance: Tolerance) -> Risks:
    """For a normal population that is measured with normal errors (JCGM 106, 9.5)."""
    if not (spread > 0 and u > 0 and tolerance.known and acceptance.known):
        return Risks()
    seen = math.hypot(spread, u)
    true_low, true_high = (_bounded((limit - mean) / spread) for limit in tolerance)
    conforming = _normal(true_high) - _normal(true_low)
    if acceptance.lower >= acceptance.upper:
        return Risks(0.0, conforming)
    low, high = (_bounded((limit - mean) / seen) for limit in acceptance)
    corners = (true_high, high, 1), (true_high, low, -1), (true_low, high, -1), (true_low, low, 1)
    both = math.fsum(sign * _binormal(h, k, spread / seen, u / seen) for h, k, sign in corners)
    return Risks(max(_normal(high) - _normal(low) - both, 0.0), max(conforming - both, 0.0))


def _bounded(z: float) -> float:
    """Neither infinite nor zero, at both of which Owen's formula divides badly."""
    return min(max(z, -_FAR), _FAR) or 1e-100


def _normal(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2


def _binormal(h: float, k: float, r: float, rest: float) -> float:
    """P(X < h and Y < k) at the correlation r, by Owen's T function. `rest` is √(1 − r²)."""
    wedges = special.owens_t(h, (k - r * h) / (h * rest)) + special.owens_t(k, (h - r * k) / (k * rest))
    return (_normal(h) + _normal(k) - (h * k < 0)) / 2 - float(wedges)

"""What is claimed, and whether the trials bear it out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from acquire.notes import Note

FALSE_ALARM = 0.01
"""The most that an audit of claims that are all true may fail by chance."""


class Claim(NamedTuple):
    """A "coverage" is to be at least `nominal`, and a "rate" of wrong verdicts at most that.

    A "bound" is a coverage that is conservative by construction, so that it is expected to be well above.
    """

    name: str
    kind: Literal["coverage", "bound", "rate"]
    nominal: float


Outcome = tuple[Claim, bool]
"""Whether the event that a claim counts happened in one trial."""


@dataclass(frozen=True)
class Check:
    """`observed` is the share of the `trials` in which the event happened, with its binomial limits."""

    name: str
    kind: Literal["coverage", "bound", "rate"]
    nominal: float
    observed: float
    trials: int
    low: float
    high: float
    verdict: Literal["pass", "fail"]


def binomial_limits(hits: int, trials: int, tail: float) -> tuple[float, float]:
    """Clopper and Pearson's, each of which is passed with a probability of `tail` at most."""
    low = float(special.betaincinv(hits, trials - hits + 1, tail)) if hits else 0.0
    high = float(special.betaincinv(hits + 1, trials - hits, 1 - tail)) if hits < trials else 1.0
    return low, high


def tally(outcomes: Iterable[Outcome]) -> "Counts":
    """The hits and the trials of each claim."""
    counts: dict[Claim, tuple[int, int]] = {}
    for claim, happened in outcomes:
        hits, trials = counts.get(claim, (0, 0))
        counts[claim] = hits + happened, trials + 1
    return counts


def judge(counts: Mapping[Claim, tuple[int, int]]) -> list[Check]:
    """A claim fails only if its limits exclude it. The checks share the chance of a false alarm between them."""
    checks = []
    for claim, (hits, trials) in counts.items():
        low, high = binomial_limits(hits, trials, FALSE_ALARM / len(counts))
        short = low > claim.nominal if claim.kind == "rate" else high < claim.nominal
        checks.append(Check(*claim, hits / trials, trials, low, high, "fail" if short else "pass"))
    return checks


@dataclass(frozen=True)
class Bow:
    """`bow` is the error at zero, as a share of the range, of a meter that is right at ± the range.

    `observed` is the share of the `trials` in which a meter with that bow was called nonlinear.
    """

    name: str
    bow: float
    observed: float
    trials: int


Counts = dict[Claim, tuple[int, int]]


class Trials(ABC):
    """What the audit asks of a procedure. `further` may run `further_series` shorter series of its other trials."""

    notes: Sequence[Note] = ()
    further_series = 0

    @abstractmethod
    def trial(self, rng: "np.random.Generator") -> Iterator[Outcome]: ...

    def further(self, series: Callable[..., Counts]) -> tuple[Counts, list[Bow]]:
        """`series(name, bows)` counts the outcomes of the method with that name."""
        return {}, []

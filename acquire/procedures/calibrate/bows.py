"""The smallest bow that a sweep detects nine times in ten."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from acquire.auditing.claims import Claim
from acquire.metrology.fitting.checks import SIGNIFICANCE
from acquire.procedures.calibrate.evaluation import SweepResult
from acquire.procedures.calibrate.trials import SweepTrials, title

POWER = 0.9


@dataclass(frozen=True)
class Bow:
    """`bow` is the error at zero, as a share of the range, of a meter that is right at ± the range.

    `observed` is the share of the `trials` in which a meter with that bow was called nonlinear.
    """

    name: str
    bow: float
    observed: float
    trials: int


def smallest_bows(sweeps: SweepTrials, detect: Callable[[list[float]], Mapping[Claim, tuple[int, int]]]) -> list[Bow]:
    """A first guess from the points' covariance is tried, corrected by what was seen, and tried again."""
    results = sweeps.pilot.sweeps
    bows = [_predicted(sweep) for sweep in results]
    if not any(bows):
        return []
    for claim, (hits, trials) in detect(bows).items():
        dof = len(results[number := int(claim.name)].points) - 2
        seen = min(max((hits + 0.5) / (trials + 1), 2 * SIGNIFICANCE), 0.999)
        bows[number] *= math.sqrt(_noncentrality(dof, POWER) / _noncentrality(dof, seen))
    return [
        Bow(title(number := int(claim.name), results[number]), bows[number], hits / trials, trials)
        for claim, (hits, trials) in detect(bows).items()
    ]


def _noncentrality(dof: int, power: float) -> float:
    return float(special.chndtrinc(special.chdtri(dof, SIGNIFICANCE), dof, 1 - power))


def _predicted(sweep: SweepResult) -> float:
    """Or 0 where linearity is not tested."""
    if not sweep.fit or sweep.fit.linearity.verdict == "untested":
        return 0.0
    x = np.array([point.reference for point in sweep.points]) / sweep.range
    whitened = np.linalg.solve(np.linalg.cholesky(sweep.covariance), np.column_stack([x**0, x, sweep.range * x**2]))
    left_by_a_line = abs(float(np.linalg.qr(whitened).R[2, 2]))
    return math.sqrt(_noncentrality(len(x) - 2, POWER)) / left_by_a_line

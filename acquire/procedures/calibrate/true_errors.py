"""The true errors of one trial of a calibration: the item's, the standards' and those behind the terms.

They share nothing with the evaluation but the stated figures, so that a mistake there cannot hide here.
"""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from acquire.analysis.transfer import Transfer
from acquire.auditing import truth
from acquire.bench.simulation_keys import SimulatedKeys
from acquire.limits import BudgetTerm, Limit, Specification
from acquire.runfile import schema
from acquire_simulators.flaws import Level, Structure, draw_errors


@dataclass(frozen=True)
class TrueMeter:
    """An item. Where it should give x, its error is gain·x + offset + bow·range·(1 − (x/range)²)."""

    gain: float
    offset: float
    bow: float
    range: float

    def error(self, x: float) -> float:
        return self.gain * x + self.offset + self.bow * self.range * (1 - (x / self.range) ** 2)


def standard_errors(
    stated: SimulatedKeys,
    figures: Sequence[Specification],
    levels: Sequence[float],
    meter: schema.Channel | None,
    rng: np.random.Generator,
) -> list[float]:
    """At the levels of one sweep. A `meter` that has a stored calibration errs as that says."""
    if meter and meter.calibration:
        return list(map(truth.as_calibrated(meter, rng, stated.worse_by), levels))
    chance = random.Random(int(rng.integers(1 << 62)))
    structure = chance.choice(get_args(Structure)) if stated.structure == "any" else stated.structure
    used = [
        Level(x, figure.at(x), figure.absolute, figure.k, figure.range)
        if figure.linearity is None
        else Level(
            x,
            figure.at(x),
            figure.absolute,
            figure.k,
            figure.linear_over or figure.range,
            Limit(*figure.linearity).at(x),
        )
        for figure, x in zip(figures, levels, strict=True)
    ]
    return [stated.worse_by * error for error in draw_errors(used, structure, stated.common_share, chance)]


def term_errors(
    terms: Sequence[BudgetTerm], transfer: Transfer, levels: Sequence[float], rng: np.random.Generator
) -> list[float]:
    """What the wiring and the room add to the item's output at each level, such as a thermal voltage."""
    x, total = np.array(levels), np.zeros(len(levels))
    for term in terms:
        value, slope = (transfer(x), 1.0) if term.at_output else (x, transfer.slope(x))
        gain, offset = truth.share_of_limit(term, rng), truth.share_of_limit(term, rng)
        total += slope * (gain * term.relative * value + offset * term.absolute)
    return list(total)

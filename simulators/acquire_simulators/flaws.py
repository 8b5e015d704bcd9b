"""The lasting errors of one instrument, drawn at random within its specification.

They have the causes that they have in a real one: a gain, an offset, a bow, and small steps from level to level.
"""

import math
import random
from collections import defaultdict
from collections.abc import Sequence
from statistics import NormalDist
from typing import Literal, NamedTuple

Structure = Literal["gain", "ranges", "polarities", "bow"]
"""One gain error for all ranges; a gain for each range; a gain for each range and polarity; or half of it a bow.

Each range has an offset of its own, and with "polarities" each polarity too.
"""


class Level(NamedTuple):
    """A value that is used. The error's limit is `limit` there and `floor` at zero, and rectangular if `k` is None.

    With a `linearity`, the errors on one `range` are at most that far from a straight line.
    """

    value: float
    limit: float
    floor: float
    k: float | None
    range: str
    linearity: float | None = None


def draw_errors(levels: Sequence[Level], structure: Structure, common_share: float, rng: random.Random) -> list[float]:
    """The error at each level. `common_share` of its variance is smooth, and the rest is new at each level."""
    circuits: dict[tuple[str, bool], list[Level]] = defaultdict(list)
    for level in dict.fromkeys(levels):
        is_reversed = structure == "polarities" and level.linearity is None and level.value < 0
        circuits[level.range, is_reversed].append(level)
    reference, errors = rng.gauss(), dict[Level, float]()
    for own in circuits.values():
        gain = reference if structure == "gain" else rng.gauss()
        draw = _unbounded if own[0].linearity is None else _straight
        errors.update(zip(own, draw(own, gain, structure == "bow", common_share, rng), strict=True))
    return [errors[level] for level in levels]


def _unbounded(levels: list[Level], gain: float, bowed: bool, common_share: float, rng: random.Random) -> list[float]:
    """With no stated linearity, each error has the whole of its specification."""
    offset, bow, errors = rng.gauss(), rng.gauss(), []
    for level, shape in zip(levels, _parabola(levels), strict=True):
        of_gain = math.copysign(level.limit - level.floor, level.value)
        line = (of_gain * gain + level.floor * offset) / (math.hypot(of_gain, level.floor) or 1.0)
        depth = shape * math.sqrt(0.5) * bowed
        smooth = depth * bow + math.sqrt(1 - depth**2) * line
        normal = math.sqrt(common_share) * smooth + math.sqrt(1 - common_share) * rng.gauss()
        errors.append(level.limit * _share(normal, level.k))
    return errors


def _straight(levels: list[Level], gain: float, bowed: bool, common_share: float, rng: random.Random) -> list[float]:
    """A line that is as steep as the specification allows, and a bow or steps up to the linearity."""
    k, bow = levels[0].k, rng.choice((-1, 1))
    floor = min(level.floor for level in levels)
    offset = floor * _share(rng.gauss(), k)
    # A bound leaves the gain what the offset has not taken. Where the limit has a k, it is the variances that add.
    rooms = [
        (one.limit - abs(offset) if k is None else math.sqrt(one.limit**2 - floor**2), one.value) for one in levels
    ]
    slope = min((room / abs(value) for room, value in rooms if value), default=0.0) * _share(gain, k)
    errors = []
    for level, shape in zip(levels, _parabola(levels), strict=True):
        reach = min(level.linearity or 0.0, level.limit * math.sqrt(3 * (1 - common_share)) / (k or math.sqrt(3)))
        error = offset + slope * level.value + reach * (bow * shape if bowed else rng.uniform(-1, 1))
        errors.append(error if k else min(max(error, -level.limit), level.limit))
    return errors


def _parabola(levels: list[Level]) -> list[float]:
    """1 in the middle of the levels, and −1 at both ends."""
    low, high = min(level.value for level in levels), max(level.value for level in levels)
    return [1 - 2 * ((2 * level.value - low - high) / (high - low or 1.0)) ** 2 for level in levels]


def _share(normal: float, k: float | None) -> float:
    """Of a limit, from a standard normal number."""
    return normal / k if k else 2 * NormalDist().cdf(normal) - 1

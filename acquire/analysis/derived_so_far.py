"""Derived quantities while a run goes on, a few slots at a time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from acquire.analysis.alignment import Aligned, Series
from acquire.analysis.channel_retiming import GoodReadings
from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.propagation.formula import Formula
from acquire.runfile import schema
from acquire.runfile.reader import RunFile
from acquire.runfile.slots import Slots

_CONTEXT = 20
"""Slots before the first new one, which retiming needs."""
_FARTHEST = 1 << 17
"""Sequence numbers that are searched for them, since bursts come in long stretches of one channel."""


class DerivedPart(NamedTuple):
    """`n` numbers the slots, and `t` is their instants."""

    n: Floats
    t: Floats
    series: list[Series]


def derived_between(run: RunFile, after: int, until: int) -> DerivedPart:
    """At the slots that all the formulas' channels reach between two sequence numbers.

    Spans that follow each other give each slot once. The latest values rest on earlier readings alone, so they may
    differ within their u from those of the finished run.
    """
    nothing, period = DerivedPart(np.empty(0), np.empty(0), []), (run.header.period_ns or 0) / 1e9
    if not (period and until > after and (channels := _channels(run))):
        return nothing
    reach = 2 * _CONTEXT * len(run.channels)
    while True:
        parts = [run.slots(channel.id, max(after - reach, 0), until) for channel in channels]
        places = [_places(channel, part) / period for channel, part in zip(channels, parts, strict=True)]
        if min(map(len, places)) < 2 and reach >= min(after, _FARTHEST):
            return nothing
        done = _reached([own[part["seq"] <= after] for own, part in zip(places, parts, strict=True)])
        begun = max(own[0] if len(own) else math.inf for own in places)
        if begun <= done - _CONTEXT or reach >= min(after, _FARTHEST):
            break
        reach *= 8
    n = np.arange(max(done + 1, math.ceil(begun - 1e-3)), _reached(places) + 1, dtype=float)
    if not len(n):
        return nothing
    readings = [_good(part) for part in parts]
    aligned = Aligned(channels, readings, run.header.derived, n * period, period)
    return DerivedPart(n, aligned.grid, [series for series in aligned.series.values() if series.formula])


def _channels(run: RunFile) -> list[schema.Channel]:
    try:
        used = {name for text in run.header.derived.values() for name in Formula(text).names}
    except DataError:
        return []
    return [channel for channel in run.channels if channel.name in used]


def _places(channel: schema.Channel, slots: Slots) -> Floats:
    """In seconds. A burst counts where it was taken, which may be far later than its slots."""
    taken = np.isfinite(slots["t_ns"]) & (channel.timing == "instrument")
    return np.maximum.accumulate(np.where(taken, slots["t_ns"], slots["scheduled_ns"])) / 1e9


def _reached(places: Sequence[Floats]) -> float:
    """The last slot that every channel has come to. Retiming takes two readings."""
    return float(np.floor(min(own[-1] + 1e-3 if len(own) > 1 else -math.inf for own in places)))


def _good(slots: Slots) -> GoodReadings:
    good = slots[np.isfinite(slots["value"] + slots["t_ns"])]
    return GoodReadings(good["t_ns"] / 1e9, good["value"], good["u_t_ns"] / 1e9, {})

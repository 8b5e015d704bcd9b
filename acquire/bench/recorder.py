"""Gives each reading its instant, and hands it to the run file."""

import math
from collections.abc import Callable

from acquire.bench.plan import ChannelPlan
from acquire.store import schema
from acquire_drivers.roles import Reading, Timing

Sink = Callable[[schema.Reading | schema.Point], None]


def estimate_instant(reading: Reading, timing: Timing) -> tuple[int, int]:
    """The centre of the aperture and its standard uncertainty, in nanoseconds.

    The meter's known work narrows the span from request to reply. Any instant in the rest is taken as
    equally likely.
    """
    first = reading.earliest_ns + round((timing.delay + timing.aperture / 2) * 1e9)
    last = reading.latest_ns - round((timing.aperture / 2 + timing.zeroing) * 1e9)
    if last < first:
        # It answered sooner than it should be able to, so nothing that is known of its timing can be trusted.
        first, last = reading.request_ns, reading.reply_ns
    return (first + last) // 2, math.ceil((last - first) / math.sqrt(12))


class Recorder:
    """Instants come in on the monotonic clock, and are stored from the run's start."""

    def __init__(self, sink: Sink, start_ns: int) -> None:
        self.add = sink
        self.start_ns = start_ns

    def taken(
        self, channel: ChannelPlan, n: int, scheduled_ns: int, reading: Reading, point: int | None = None
    ) -> None:
        instant_ns, u_ns = estimate_instant(reading, channel.profile.timing)
        start, overload = self.start_ns, math.isnan(reading.value)
        self.add(
            schema.Reading(
                channel.id,
                n,
                point,
                scheduled_ns - start,
                reading.request_ns - start,
                reading.reply_ns - start,
                instant_ns - start,
                u_ns,
                None if overload else reading.value,
                "overload" if overload else "ok",
            )
        )

    def lost(self, channel: ChannelPlan, n: int, scheduled_ns: int, status: str, point: int | None = None) -> None:
        self.add(
            schema.Reading(channel.id, n, point, scheduled_ns - self.start_ns, None, None, None, None, None, status)
        )

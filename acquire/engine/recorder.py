"""Gives readings and events their instants, and hands them to the run file."""

import itertools
import math
from collections.abc import Callable

from acquire.bench.clock import Clock
from acquire.bench.equipment import ChannelPlan
from acquire.runfile import schema
from acquire.runfile.writer import Entry
from acquire_drivers.errors import ChangedError, InstrumentError
from acquire_drivers.roles import Reading, Timing

_ANCHOR_INTERVAL_NS = 600_000_000_000
_MOST_TRACEBACKS = 20
_CLOCK_STEP_NS = 100_000_000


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

    def __init__(self, sink: Callable[[Entry], None], clock: Clock, start_ns: int, events: int = 0) -> None:
        self.add = sink
        self.start_ns = start_ns
        self._clock = clock
        self._event_ids = itertools.count(events)
        self._anchor = self._both_clocks()
        self._tracebacks: set[str] = set()

    def _both_clocks(self) -> tuple[int, int]:
        """The run's time and UTC at one instant: the closest of three tries, as any one may be interrupted."""
        clock = self._clock
        tries = [(clock.now(), clock.utc(), clock.now()) for _ in range(3)]
        before, utc_ns, after = min(tries, key=lambda reading: reading[2] - reading[0])
        return (before + after) // 2 - self.start_ns, utc_ns

    def event(self, kind: str, text: str = "", channel: int | None = None, detail: schema.Json | None = None) -> None:
        self._anchor = self._both_clocks()
        self.add(schema.Event(next(self._event_ids), *self._anchor, kind, text, channel, detail))

    def fault(self, error: InstrumentError) -> None:
        """Keep the traceback of a user's function that has failed, once for each way in which it does."""
        if error.traceback and error.traceback not in self._tracebacks and len(self._tracebacks) < _MOST_TRACEBACKS:
            self._tracebacks.add(error.traceback)
            self.event("fault", str(error), detail={"traceback": error.traceback})

    def keep_utc(self) -> None:
        """Anchor the run to the wall clock again, if that has stepped or the last anchor is old."""
        (t_ns, utc_ns), (then_ns, then_utc_ns) = self._both_clocks(), self._anchor
        if abs(step_ns := (utc_ns - then_utc_ns) - (t_ns - then_ns)) > _CLOCK_STEP_NS:
            self.event(
                "clock", f"the wall clock stepped by {step_ns / 1e9:+.3f} s; t is unaffected, and utc follows it"
            )
        elif t_ns - then_ns > _ANCHOR_INTERVAL_NS:
            self.event("anchor")

    def withdraw(self, channel: ChannelPlan, first: int, until: int, error: BaseException, say: bool = False) -> None:
        """Readings from `first` to before `until` are no longer ok: this error came before they were confirmed."""
        if until > first:
            status = error.status if isinstance(error, ChangedError) else "unconfirmed"
            text = f"readings {first} to {until - 1} of {channel.name} were withdrawn: {error}" if say else ""
            self.event(schema.WITHDRAWN, text, channel.id, {"first_n": first, "until_n": until, "status": status})

    def skipped(self, channel: ChannelPlan, first: int, until: int, status: str) -> None:
        """Slots from `first` to before `until` have no value."""
        if until > first:
            self.add(schema.Block(channel.id, first, until - first, status))

    def taken(
        self,
        channel: ChannelPlan,
        n: int,
        scheduled_ns: int,
        reading: Reading,
        point: int | None = None,
        detail: str | None = None,
    ) -> None:
        instant_ns, u_ns = estimate_instant(reading, channel.profile.timing)
        start, overload = self.start_ns, math.isnan(reading.value)
        self.add(
            schema.StoredReading(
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
                detail,
            )
        )

    def lost(self, channel: ChannelPlan, n: int, scheduled_ns: int, status: str, point: int | None = None) -> None:
        self.add(
            schema.StoredReading(
                channel.id, n, point, scheduled_ns - self.start_ns, None, None, None, None, None, status
            )
        )

"""Sampling that the computer times, on a grid of absolute deadlines."""

import itertools
import threading
from collections.abc import Mapping
from concurrent.futures import CancelledError
from contextlib import suppress

from acquire.bench.clock import Clock
from acquire.bench.equipment import ChannelPlan
from acquire.bench.schedule import Schedule
from acquire.engine.engine import OpenMeter
from acquire.engine.recorder import Recorder
from acquire.errors import RunError
from acquire_drivers.errors import InstrumentError

_RETRY_NS = 250_000_000
_READYING_NS = 80_000
"""A query is got ready this long before its slot."""
LEAD_NS = 50_000_000
"""The first slot lies this far ahead, so that the run file exists by then."""


class HostLane:
    """One instrument, whose channels are read in turn within each slot.

    Making one configures the meter, so that the first slot can be met.
    """

    def __init__(self, plan: Schedule, meter: OpenMeter, channels: list[ChannelPlan], clock: Clock) -> None:
        self._plan, self._meter, self._channels, self._clock = plan, meter, channels, clock
        self._fault: InstrumentError | None = None
        self._last_fault: InstrumentError | None = None
        self._retry_ns = 0
        self._answered = False
        self.slots = 0
        self.period_ns = float(plan.period_ns)
        meter.configure(channels[0].setup)

    def trigger(self, lead_ns: int) -> int:
        return self._clock.now() + lead_ns

    def run(self, recorder: Recorder, stop: threading.Event, origin_ns: int, stored: Mapping[int, int]) -> None:
        plan, clock, pacer = self._plan, self._clock, self._meter.pacer
        end_ns = origin_ns + round(plan.duration * 1e9) if plan.duration else None
        self.slots = self._skip_gap(recorder, stored) if stored else 0
        for n in itertools.count(self.slots) if plan.steps is None else range(self.slots, plan.steps):
            if plan.period_ns:
                due_ns = origin_ns + n * plan.period_ns
            else:
                due_ns = max(clock.now(), origin_ns, self._retry_ns)
                if end_ns and due_ns >= end_ns:
                    return
            ready_ns = due_ns - _READYING_NS if pacer else due_ns
            if clock.now() < ready_ns:
                clock.wait_until(ready_ns, stop)
            if stop.is_set():
                return
            if pacer:
                pacer.instant_ns = due_ns
            try:
                self._serve(n, due_ns, recorder)
            except CancelledError:
                return
            self.slots = n + 1

    def _skip_gap(self, recorder: Recorder, stored: Mapping[int, int]) -> int:
        """Record the slots that passed while the run was down, and return the next one."""
        first = max(stored[channel.id] for channel in self._channels)
        if period_ns := self._plan.period_ns:
            first = max(first, (self._clock.now() + LEAD_NS - recorder.start_ns) // period_ns + 1)
            first = min(first, self._plan.steps or first)
            for channel in self._channels:
                recorder.skipped(channel, stored[channel.id], first, "gap")
        return first

    def _serve(self, n: int, due_ns: int, recorder: Recorder) -> None:
        if self._fault:
            self._recover()
        # Later than this, a reading would be nearer to the next slot than to its own.
        missed = 0 < self._plan.period_ns < 2 * (self._clock.now() - due_ns)
        for channel in self._channels:
            if self._fault or missed:
                recorder.lost(channel, n, due_ns, self._fault.status if self._fault else "missed")
                continue
            try:
                reading = self._meter.read(channel)
            except InstrumentError as error:
                recorder.lost(channel, n, due_ns, error.status)
                recorder.fault(error)
                self._fault = error
                self._recover()
                missed = True
            else:
                recorder.taken(channel, n, due_ns, reading)
                self._answered = True
        if not self._fault:
            with suppress(InstrumentError):  # it is tried again, and reported, in the next slot
                self._meter.configure(self._channels[0].setup)

    def _recover(self) -> None:
        """Configure the meter anew: it may have been switched off and on."""
        if self._clock.now() < self._retry_ns:
            return
        self._last_fault = self._fault
        try:
            self._meter.configure(self._channels[0].setup, anew=True)
        except InstrumentError as error:
            self._fault, self._retry_ns = error, self._clock.now() + _RETRY_NS
        else:
            self._fault = None

    def conclude(self) -> None:
        """A run goes on through faults, but does not count as complete if it ends in one."""
        if self._fault:
            raise RunError(f"the link was down when the run ended: {self._fault}")
        if not self._answered and self._last_fault:
            raise RunError(f"no reading was obtained: {self._last_fault}")
        self._meter.check()

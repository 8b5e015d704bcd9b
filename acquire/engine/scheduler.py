"""Sampling that the computer times, on a grid of absolute deadlines."""

import math
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress

from acquire.bench.equipment import ChannelPlan
from acquire.bench.schedule import Schedule
from acquire.engine.confirmation import Unconfirmed
from acquire.engine.engine import Engine, OpenMeter
from acquire.engine.recorder import Recorder
from acquire.errors import RunError
from acquire_drivers.errors import ChangedError, InstrumentError

_RETRY_NS = 250_000_000
_READYING_NS = 80_000
"""A query is got ready this long before its slot."""
_STANDSTILL_NS = 10_000_000_000
"""A run that is this far behind has slept or was suspended, and its slots are a gap."""
LEAD_NS = 50_000_000
"""The first slot lies this far ahead, so that the run file exists by then."""


class HostLane:
    """One instrument, whose channels are read in turn within each slot.

    The constructor configures the meter, so that the first slot can be met.
    """

    def __init__(self, plan: Schedule, meter: OpenMeter, channels: list[ChannelPlan], engine: Engine) -> None:
        self._plan, self._meter, self._channels, self._clock = plan, meter, channels, engine.clock
        self._stop, self._unconfirmed = engine.stop, Unconfirmed(meter, channels, engine.clock)
        self._fault: InstrumentError | None = None
        self._last_fault: InstrumentError | None = None
        self._fault_ns = -math.inf
        self._retry_ns = self._read_until = 0
        self.slots = 0
        self.period_ns = float(plan.period_ns)
        meter.configure(channels[0].setup)
        for _ in range(2 if meter.confirm_ns is None else 0):  # to learn how much room that needs between slots
            meter.confirm(self._clock)

    def trigger(self, lead_ns: int) -> int:
        return self._clock.now() + lead_ns

    def run(self, recorder: Recorder, stop: threading.Event, origin_ns: int, stored: Mapping[int, int]) -> None:
        if stored:
            self._skip_gap(recorder, origin_ns, stored)
        try:
            with suppress(CancelledError):
                self._sample(recorder, stop, origin_ns)
        finally:
            self._stop.heed()
            self._unconfirmed.settle_at_last(recorder, self._read_until)

    def _sample(self, recorder: Recorder, stop: threading.Event, origin_ns: int) -> None:
        plan, clock, pacer, unconfirmed = self._plan, self._clock, self._meter.pacer, self._unconfirmed
        end_ns = origin_ns + round(plan.duration * 1e9) if plan.duration else None
        steps, period_ns = plan.steps or math.inf, plan.period_ns
        while (n := self.slots) < steps:
            due_ns = origin_ns + n * period_ns if period_ns else max(clock.now(), origin_ns, self._retry_ns)
            if not period_ns and end_ns and due_ns >= end_ns:
                return
            ready_ns = due_ns - _READYING_NS if pacer else due_ns
            if (now_ns := clock.now()) < ready_ns:
                clock.wait_until(ready_ns, stop)
                now_ns = clock.now()
            if stop.is_set():
                return
            if now_ns - due_ns > _STANDSTILL_NS + period_ns and self._stood_still(recorder, origin_ns, now_ns - due_ns):
                continue
            if pacer:
                pacer.instant_ns = due_ns
            self._serve(n, due_ns, recorder)
            self.slots = n + 1
            if max(now_ns, due_ns + period_ns) >= unconfirmed.due_ns and unconfirmed.fits_before(
                due_ns + period_ns, period_ns
            ):
                self._attempt(recorder, lambda: unconfirmed.settle(recorder, self._read_until))
            if not (self._fault or self._meter.has(self._channels[0].setup)):
                self._attempt(recorder, lambda: self._set_up(self._channels[0], recorder))

    def _stood_still(self, recorder: Recorder, origin_ns: int, late_ns: int) -> bool:
        """Record a gap if the computer stood still. Slots lost to a person or to a time-out are missed one by one."""
        if self._channels[0].timing == "manual" or self._clock.now() - self._fault_ns < late_ns:
            return False
        recorder.event("gap", f"the run went on after {late_ns / 1e9:.0f} s in which the computer slept or was held up")
        self._skip_gap(recorder, origin_ns, {channel.id: self.slots for channel in self._channels})
        return True

    def _skip_gap(self, recorder: Recorder, origin_ns: int, stored: Mapping[int, int]) -> None:
        """Record the slots that passed while the run was down, and go on from the next one."""
        first = max(stored[channel.id] for channel in self._channels)
        if period_ns := self._plan.period_ns:
            first = max(first, (self._clock.now() + LEAD_NS - origin_ns) // period_ns + 1)
            first = min(first, self._plan.steps or first)
            for channel in self._channels:
                recorder.skipped(channel, stored[channel.id], first, "gap")
        self.slots = first

    def _serve(self, n: int, due_ns: int, recorder: Recorder) -> None:
        if self._fault:
            self._recover(recorder)
        # Later than this, a reading would be nearer to the next slot than to its own.
        missed = 0 < self._plan.period_ns < 2 * (self._clock.now() - due_ns)
        for channel in self._channels:
            if self._fault or missed:
                recorder.lost(channel, n, due_ns, self._fault.status if self._fault else "missed")
                continue
            try:
                if self._meter.setup is not channel.setup:
                    self._set_up(channel, recorder)
                reading = self._meter.read(channel, due_ns)
            except InstrumentError as error:
                recorder.lost(channel, n, due_ns, error.status)
                self._failed(error, recorder)
                missed = True
            else:
                self._unconfirmed.first.setdefault(channel.id, n)
                self._read_until = n + 1
                recorder.taken(channel, n, due_ns, reading)

    def _set_up(self, channel: ChannelPlan, recorder: Recorder, anew: bool = False) -> None:
        """Configuring would wipe out the traces of a change, so what was read until now is confirmed first."""
        if anew or not self._meter.has(channel.setup):
            self._unconfirmed.settle(recorder, self._read_until)
            self._meter.configure(channel.setup, anew)

    def _attempt(self, recorder: Recorder, step: Callable[[], None]) -> None:
        try:
            if not self._fault:
                step()
        except InstrumentError as error:
            self._failed(error, recorder)

    def _failed(self, error: InstrumentError, recorder: Recorder) -> None:
        recorder.fault(error)
        self._fault, self._fault_ns = error, self._clock.now()
        self._recover(recorder)

    def _recover(self, recorder: Recorder) -> None:
        """Configure the meter anew: it may have been switched off and on."""
        if self._clock.now() < self._retry_ns:
            return
        self._last_fault = self._fault
        try:
            self._set_up(self._channels[0], recorder, anew=True)
        except InstrumentError as error:
            self._fault, self._fault_ns, self._retry_ns = error, self._clock.now(), self._clock.now() + _RETRY_NS
        else:
            self._fault = None

    def conclude(self) -> None:
        """A run goes on through faults, but does not count as complete if it ends in one."""
        if self._fault:
            trouble = "a setting was wrong" if isinstance(self._fault, ChangedError) else "the link was down"
            raise RunError(f"{trouble} when the run ended: {self._fault}")
        if not self._read_until and self._last_fault:
            raise RunError(f"no reading was obtained: {self._last_fault}")
        self._meter.driver.check()

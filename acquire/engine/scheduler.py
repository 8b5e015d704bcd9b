"""Samples on a grid of absolute deadlines, with one thread for each instrument."""

import itertools
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress

from acquire.bench.manual import ManualMeter
from acquire.bench.plan import ChannelPlan, SamplingPlan
from acquire.engine.clock import Clock, Pacer
from acquire.engine.lanes import run_lanes
from acquire.engine.recorder import Recorder
from acquire.engine.resuming import Position
from acquire.errors import RunError
from acquire_drivers.errors import InstrumentError
from acquire_drivers.roles import Meter, MeterSetup

_RETRY_NS = 250_000_000
_READYING_NS = 80_000
"""A query is got ready this long before its slot."""
_LEAD_NS = 50_000_000
"""The first slot lies this far ahead, so that the run file exists by then."""


class Scheduler:
    """Making one configures the meters, so that the first slot can be met."""

    def __init__(
        self, plan: SamplingPlan, meters: Mapping[str, Meter], gates: Mapping[str, Pacer], clock: Clock
    ) -> None:
        self._clock = clock
        self._lanes = [
            _HostLane(plan, meters[name], gates.get(name), group, clock) for name, group in plan.by_instrument().items()
        ]
        self.period_ns: float | None = plan.period_ns

    def begin(self) -> int:
        return self._clock.now() + _LEAD_NS

    def run(self, recorder: Recorder, resumed: Position, progress: Callable[[int], None]) -> None:
        run_lanes(self._lanes, recorder, resumed.stored, progress)


class _HostLane:
    """One instrument, whose channels are read in turn within each slot."""

    def __init__(
        self, plan: SamplingPlan, meter: Meter, gate: Pacer | None, channels: list[ChannelPlan], clock: Clock
    ) -> None:
        self._plan, self._meter, self._channels, self._clock = plan, meter, channels, clock
        self._gate = gate
        self._setup: MeterSetup | None = None
        self._fault: InstrumentError | None = None
        self._last_fault: InstrumentError | None = None
        self._retry_ns = 0
        self._answered = False
        self.slots = 0
        self._select(channels[0])

    def run(self, recorder: Recorder, stop: threading.Event, stored: Mapping[int, int]) -> None:
        plan, clock = self._plan, self._clock
        end_ns = recorder.start_ns + round(plan.duration * 1e9) if plan.duration else None
        if isinstance(self._meter, ManualMeter):
            self._meter.stop = stop
        self.slots = self._skip_gap(recorder, stored) if stored else 0
        for n in itertools.count(self.slots) if plan.steps is None else range(self.slots, plan.steps):
            if plan.period_ns:
                due_ns = recorder.start_ns + n * plan.period_ns
            else:
                due_ns = max(clock.now(), recorder.start_ns, self._retry_ns)
                if end_ns and due_ns >= end_ns:
                    return
            ready_ns = due_ns - _READYING_NS if self._gate else due_ns
            if clock.now() < ready_ns:
                clock.wait_until(ready_ns, stop)
            if stop.is_set():
                return
            if self._gate:
                self._gate.instant_ns = due_ns
            try:
                self._serve(n, due_ns, recorder)
            except CancelledError:
                return
            self.slots = n + 1

    def _skip_gap(self, recorder: Recorder, stored: Mapping[int, int]) -> int:
        """Record the slots that passed while the run was down, and return the next one."""
        first = max(stored[channel.id] for channel in self._channels)
        if period_ns := self._plan.period_ns:
            first = max(first, (self._clock.now() + _LEAD_NS - recorder.start_ns) // period_ns + 1)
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
                self._select(channel)
                reading = self._meter.read()
            except InstrumentError as error:
                recorder.lost(channel, n, due_ns, error.status)
                self._fault = error
                self._recover()
                missed = True
            else:
                recorder.taken(channel, n, due_ns, reading)
                self._answered = True
        if not self._fault:
            with suppress(InstrumentError):  # it is tried again, and reported, in the next slot
                self._select(self._channels[0])

    def _select(self, channel: ChannelPlan) -> None:
        if self._setup is not channel.setup and self._setup != channel.setup:
            self._setup = None
            self._meter.configure(channel.setup)
            self._setup = channel.setup

    def _recover(self) -> None:
        """Configure the meter anew: it may have been switched off and on."""
        if self._clock.now() < self._retry_ns:
            return
        self._last_fault, self._setup = self._fault, None
        try:
            self._select(self._channels[0])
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

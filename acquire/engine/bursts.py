"""Sampling that the instruments time themselves."""

import math
import threading
from collections.abc import Callable, Mapping

from acquire.bench.plan import ChannelPlan, SamplingPlan
from acquire.engine.clock import Clock
from acquire.engine.lanes import run_lanes
from acquire.engine.recorder import Recorder
from acquire.engine.resuming import Position
from acquire.errors import RunError
from acquire.runfile import schema
from acquire_drivers.errors import InstrumentError
from acquire_drivers.roles import Burst, Sampler

_POLL_NS = 10_000_000
_RETRY_NS = 250_000_000


class Bursts:
    """Making one arms the instruments. `period_ns` is the period as they have rounded it."""

    def __init__(self, plan: SamplingPlan, samplers: Mapping[str, Sampler], clock: Clock) -> None:
        self._lanes = [_BurstLane(plan, samplers[channel.instrument], channel, clock) for channel in plan.channels]
        periods = [lane.period_ns for lane in self._lanes]
        if not math.isclose(min(periods), max(periods), rel_tol=1e-9):
            found = " and ".join(f"{period / 1e9:.9g} s" for period in periods)
            raise RunError(f"the instruments round the period to {found}; choose one that all of them can keep")
        self.period_ns: float | None = periods[0]

    def begin(self) -> int:
        """Trigger the instruments in turn. The run starts with the first one's first sample."""
        return min(lane.trigger() for lane in self._lanes)

    def run(self, recorder: Recorder, resumed: Position, progress: Callable[[int], None]) -> None:
        run_lanes(self._lanes, recorder, resumed.stored, progress)


class _BurstLane:
    """After a fault the instrument is triggered anew. Its samples then join the grid at the slot nearest to that
    trigger, with their own instants, and the slots in between are marked with the fault."""

    def __init__(self, plan: SamplingPlan, sampler: Sampler, channel: ChannelPlan, clock: Clock) -> None:
        assert plan.steps
        self._sampler, self._channel, self._clock = sampler, channel, clock
        self._period, self._count = plan.period_ns / 1e9, plan.steps
        self._fault: InstrumentError | None = None
        self._last_fault: InstrumentError | None = None
        self._answered = False
        self._trigger_ns = self._u_trigger_ns = 0
        self.slots = 0
        self.period_ns = self._arm()

    def _arm(self) -> float:
        burst = Burst(
            self._channel.setup, self._period, self._count - self.slots, self._channel.timebase * math.sqrt(3)
        )
        return round(self._sampler.arm(burst) * 1e9, 6)

    def trigger(self) -> int:
        first, last = self._sampler.trigger()
        self._trigger_ns, self._u_trigger_ns = (first + last) // 2, math.ceil((last - first) / math.sqrt(12))
        return self._trigger_ns

    def run(self, recorder: Recorder, stop: threading.Event, stored: Mapping[int, int]) -> None:
        self.slots = stored.get(self._channel.id, 0)
        if stored:
            self._skip_to(self._trigger_ns, "gap", recorder)
        try:
            while self.slots < self._count and not stop.is_set():
                self._attempt(recorder, stop)
        finally:
            self._sampler.abort()

    def _attempt(self, recorder: Recorder, stop: threading.Event) -> None:
        try:
            if self._fault:
                self._arm()
                self._skip_to(self.trigger(), self._fault.status, recorder)
            self._fault = None
            self._drain(recorder, stop)
        except InstrumentError as error:
            self._sampler.abort()
            if self._fault:
                self._clock.wait_until(self._clock.now() + _RETRY_NS, stop)
            else:
                recorder.event("fault", f"{self._channel.name} lost samples from slot {self.slots} on: {error}")
            self._fault = self._last_fault = error
            self._skip_to(self._clock.now(), error.status, recorder)

    def _skip_to(self, instant_ns: int, status: str, recorder: Recorder) -> None:
        slot = min(max(round((instant_ns - recorder.start_ns) / self.period_ns), self.slots), self._count)
        recorder.skipped(self._channel, self.slots, slot, status)
        self.slots = slot

    def _drain(self, recorder: Recorder, stop: threading.Event) -> None:
        trigger = self.slots, self._trigger_ns - recorder.start_ns, self._u_trigger_ns
        while self.slots < self._count and not stop.is_set():
            values = self._sampler.fetch()[: self._count - self.slots]
            if len(values):
                samples = values.astype("<f8").tobytes()
                recorder.add(schema.Block(self._channel.id, self.slots, len(values), "ok", *trigger, samples))
                self.slots += len(values)
                self._answered = True
            # A transfer that is under way is kept going; a trickle is left to gather.
            if len(values) < 1000 and self.slots < self._count:
                self._clock.wait_until(self._clock.now() + _POLL_NS, stop)

    def conclude(self) -> None:
        if self._last_fault and not self._answered:
            raise RunError(f"no sample was obtained: {self._last_fault}")
        if self._fault:
            try:
                self._sampler.connect()
            except InstrumentError as error:
                raise RunError(f"the link was down when the run ended: {error}") from error

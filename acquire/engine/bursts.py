"""Sampling that the instruments time themselves."""

import math
import threading
from collections.abc import Mapping
from typing import cast

from acquire.bench.equipment import ChannelPlan
from acquire.bench.schedule import Schedule
from acquire.engine.confirmation import Unconfirmed
from acquire.engine.engine import Engine, OpenMeter
from acquire.engine.recorder import Recorder
from acquire.errors import RunError
from acquire.runfile import schema
from acquire_drivers.errors import InstrumentError
from acquire_drivers.roles import Burst, Sampler

_POLL_NS = 10_000_000
_RETRY_NS = 250_000_000


class BurstLane:
    """One instrument's burst. The constructor arms it. `period_ns` is the period as the instrument has rounded it.

    After a fault the instrument is triggered anew. Its samples then join the grid at the slot nearest to that
    trigger, with their own instants, and the slots in between are marked with the fault.
    """

    def __init__(self, plan: Schedule, meter: OpenMeter, channels: list[ChannelPlan], engine: Engine) -> None:
        assert plan.steps
        self._sampler, self._channel, self._clock = cast(Sampler, meter.driver), channels[0], engine.clock
        self._stop, self._unconfirmed = engine.stop, Unconfirmed(meter, channels, engine.clock)
        meter.setup = None
        self._period, self._count = plan.period_ns / 1e9, plan.steps
        self._fault: InstrumentError | None = None
        self._last_fault: InstrumentError | None = None
        self._answered = False
        self._origin_ns = self._trigger_ns = self._u_trigger_ns = 0
        self.slots = 0
        self.period_ns = self._arm()

    def _arm(self) -> float:
        burst = Burst(
            self._channel.setup, self._period, self._count - self.slots, self._channel.timebase * math.sqrt(3)
        )
        return round(self._sampler.arm(burst) * 1e9, 6)

    def trigger(self, lead_ns: int = 0) -> int:
        first, last = self._sampler.trigger()
        self._trigger_ns, self._u_trigger_ns = (first + last) // 2, math.ceil((last - first) / math.sqrt(12))
        return self._trigger_ns

    def run(self, recorder: Recorder, stop: threading.Event, origin_ns: int, stored: Mapping[int, int]) -> None:
        self.slots, self._origin_ns = stored.get(self._channel.id, 0), origin_ns
        if stored:
            self._skip_to(self._trigger_ns, "gap", recorder)
        try:
            while self.slots < self._count and not stop.is_set():
                self._attempt(recorder, stop)
        finally:
            self._stop.heed()
            self._end_burst(recorder)

    def _end_burst(self, recorder: Recorder) -> None:
        self._unconfirmed.settle_at_last(recorder, self.slots)
        self._sampler.abort()

    def _attempt(self, recorder: Recorder, stop: threading.Event) -> None:
        try:
            if self._fault:
                self._arm()
                self._skip_to(self.trigger(), self._fault.status, recorder)
            self._fault = None
            self._drain(recorder, stop)
        except InstrumentError as error:
            self._end_burst(recorder)
            if self._fault:
                self._clock.wait_until(self._clock.now() + _RETRY_NS, stop)
            else:
                recorder.event("fault", f"{self._channel.name} lost samples from slot {self.slots} on: {error}")
            self._fault = self._last_fault = error
            self._skip_to(self._clock.now(), error.status, recorder)

    def _skip_to(self, instant_ns: int, status: str, recorder: Recorder) -> None:
        slot = min(max(round((instant_ns - self._origin_ns) / self.period_ns), self.slots), self._count)
        recorder.skipped(self._channel, self.slots, slot, status)
        self.slots = slot

    def _drain(self, recorder: Recorder, stop: threading.Event) -> None:
        trigger = self.slots, self._trigger_ns - recorder.start_ns, self._u_trigger_ns
        while self.slots < self._count and not stop.is_set():
            values = self._sampler.fetch()[: self._count - self.slots]
            if len(values):
                samples = values.astype("<f8")
                samples[abs(samples) > self._channel.largest_reading] = math.nan
                self._unconfirmed.first.setdefault(self._channel.id, self.slots)
                recorder.add(schema.Block(self._channel.id, self.slots, len(values), "ok", *trigger, samples.tobytes()))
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

"""Confirms a sampled meter's settings between slots, and withdraws what it has read since they changed."""

from contextlib import suppress

from acquire.bench.clock import Clock
from acquire.bench.equipment import ChannelPlan
from acquire.engine.engine import OpenMeter
from acquire.engine.recorder import Recorder
from acquire_drivers.errors import ChangedError, InstrumentError

_INTERVAL_NS = 1_000_000_000


class Unconfirmed:
    """The readings of one meter since it was last found as it was set. `first` has each channel's first slot."""

    def __init__(self, meter: OpenMeter, channels: list[ChannelPlan], clock: Clock) -> None:
        self._meter, self._channels, self._clock = meter, {channel.id: channel for channel in channels}, clock
        self.first: dict[int, int] = {}
        self.due_ns = 0

    def fits_before(self, instant_ns: int, period_ns: int) -> bool:
        """Whether confirming leaves the next slot as it is: on time, or missed in any case."""
        early_ns = instant_ns - self._clock.now()
        return not period_ns or not -period_ns / 2 < early_ns <= 2 * (self._meter.confirm_ns or 0)

    def settle(self, recorder: Recorder, until: int) -> None:
        """Withdraw the readings if a setting has changed. If the meter cannot be asked, raise and leave them open."""
        if not self.first:
            return
        try:
            self._meter.confirm(self._clock)
        except ChangedError as error:
            for channel, first in self.first.items():
                recorder.withdraw(self._channels[channel], first, until, error, say=True)
        self.first, self.due_ns = {}, self._clock.now() + _INTERVAL_NS

    def settle_at_last(self, recorder: Recorder, until: int) -> None:
        """Try twice to settle. Readings that still cannot be confirmed are kept, and the result says so."""
        with suppress(InstrumentError):
            self.settle(recorder, until)
        try:
            self.settle(recorder, until)
        except InstrumentError as error:
            for channel, first in self.first.items():
                readings = f"the readings of {self._channels[channel].name} from slot {first} on"
                recorder.event("unconfirmed", f"the settings behind {readings} could not be confirmed: {error}")
            self.first = {}

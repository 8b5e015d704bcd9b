"""A meter behind a separate switch, which breaks before it makes, and moves no relay at a hazardous level."""

import math
from contextlib import suppress
from dataclasses import replace

from acquire.bench.instruments import InstrumentPlan
from acquire.engine.gate import Gate
from acquire.errors import RunError
from acquire_drivers.errors import ChangedError, InstrumentError
from acquire_drivers.roles import Meter, MeterSetup, Reading, Switch


class SwitchedMeter:
    """A `Meter`, for which a set-up's `channel` is that of the switch."""

    def __init__(self, plan: InstrumentPlan, meter: Meter, switch: Switch, gate: Gate) -> None:
        self._plan, self._meter, self._switch, self._gate = plan, meter, switch, gate
        self._name, self.relays = plan.keys.switch, switch.relays
        self._setup: MeterSetup | None = None
        self._closed = frozenset[int]()
        self._saw_hazard = False

    def connect(self) -> str:
        return self._meter.connect()

    def configure(self, setup: MeterSetup) -> None:
        """The meter changes its function while nothing is connected to it."""
        wanted, closed = self._switch.relays(setup), self._switch.closed_relays()
        if closed != wanted:
            self._refuse_hazard()
            self._open(closed)
        self._meter.configure(replace(setup, channel=None))
        self._setup, self._closed = setup, wanted
        if closed != wanted:
            self._switch.move(wanted, closed=True)
            self._expect(wanted)

    def _open(self, relays: frozenset[int]) -> None:
        if relays:
            self._switch.move(relays, closed=False)
            self._expect(frozenset())

    def _expect(self, relays: frozenset[int]) -> None:
        if (closed := self._switch.closed_relays()) != relays:
            raise ChangedError(
                f"{self._name} has been changed: its closed relays are {sorted(closed) or 'none'}, "
                f"and should be {sorted(relays) or 'none'}"
            )

    def _refuse_hazard(self) -> None:
        refusal = f"{self._name} does not switch a hazardous level"
        if sources := self._gate.hazardous():
            raise RunError(f"{refusal}, and {' and '.join(sources)} may be putting one out. Call `standby` first.")
        if self._saw_hazard:
            self.read()  # it may have been taken away since
        if self._saw_hazard and self._setup:
            raise RunError(
                f"{refusal}, and {self._plan.name} reads one on channel {self._setup.channel}. "
                "THAT CHANNEL IS STILL CONNECTED to the meter."
            )

    def read(self) -> Reading:
        assert self._setup
        reading, hazardous = self._meter.read(), self._plan.model.function(self._setup.function).hazardous
        if math.isnan(reading.value):
            self._saw_hazard |= self._setup.range > hazardous
        else:
            self._saw_hazard = abs(reading.value) > hazardous
        return reading

    def confirm(self) -> None:
        if self._setup:
            self._expect(self._closed)
        getattr(self._meter, "confirm", lambda: None)()

    def check(self) -> None:
        self._meter.check()

    def close(self) -> None:
        """Open the relays that were closed, unless that would switch a hazardous level."""
        with suppress(InstrumentError):
            if self._closed and not (self._saw_hazard or self._gate.hazardous()):
                self._open(self._closed)

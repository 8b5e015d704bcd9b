"""The open instruments of a bench."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

from acquire.bench.clock import Clock, Pacer
from acquire.bench.environment import Environment
from acquire.bench.equipment import ChannelPlan
from acquire.bench.instruments import InstrumentPlan
from acquire.bench.keys import SETUP_KEYS
from acquire.bench.operator import Operator
from acquire.engine.gate import Gate
from acquire.engine.locks import claimed, gateway
from acquire.errors import InputError, RunError
from acquire.keys import KeyFile
from acquire.runfile import schema
from acquire_drivers.errors import InstrumentError
from acquire_drivers.roles import Meter, MeterSetup, Reading
from acquire_simulators.device import MARK


class OpenMeter:
    """A meter that is configured only when its set-up changes."""

    def __init__(self, driver: Meter, pacer: Pacer | None = None) -> None:
        self.driver, self.pacer, self.check = driver, pacer, driver.check
        self.setup: MeterSetup | None = None

    def configure(self, setup: MeterSetup, anew: bool = False) -> None:
        if anew or (self.setup is not setup and self.setup != setup):
            self.setup = None
            self.driver.configure(setup)
            self.setup = setup

    def read(self, channel: ChannelPlan) -> Reading:
        self.configure(channel.setup)
        return self.driver.read()


@dataclass(frozen=True)
class Engine:
    """What a procedure runs on."""

    file: KeyFile
    planned: Mapping[str, InstrumentPlan]
    clock: Clock
    operator: Operator
    gate: Gate
    meters: dict[str, OpenMeter] = field(default_factory=dict)
    instruments: list[schema.Instrument] = field(default_factory=list)

    @property
    def simulated(self) -> bool:
        return any(instrument.identity.endswith(MARK) for instrument in self.instruments)

    def channel_record(self, channel: ChannelPlan, period_ns: float | None = None) -> schema.Channel:
        """The channel as the run file keeps it, with the figures that are in force."""
        setup, profile = channel.setup, channel.profile
        copied = ("id", "name", "instrument", "sweep", "unit", "accuracy", "role", "timing", "timebase", "jitter")
        return schema.Channel(
            **{name: getattr(channel, name) for name in copied},
            **{name: getattr(setup, name) for name in ("function", "range", "frequency", "nplc", "autozero")},
            resolution=profile.resolution,
            noise=profile.noise,
            calibration=self._calibration(channel) if channel.calibration else None,
            title=channel.function.title,
            period_ns=period_ns,
            common_share=self.planned[channel.instrument].keys.common_share,
            settings={"integration": profile.timing.aperture, **{key: getattr(setup, key) for key in SETUP_KEYS}},
        )

    def _calibration(self, channel: ChannelPlan) -> dict[str, Any]:
        """The stored calibration that the bench names, once it is known to be of the meter that is connected."""
        from acquire.analysis.load_calibration import load_calibration  # this loads SciPy

        assert channel.calibration
        try:
            return load_calibration(
                self.file.path.parent / channel.calibration.file,
                **channel.calibration.model_dump(exclude={"file"}),
                function=channel.setup.function,
                range=channel.setup.range,
                frequency=channel.setup.frequency or None,
                instrument=next(part for part in self.instruments if part.name == channel.instrument),
                simulated=self.simulated,
            ).to_record()
        except InputError as error:
            problem = re.sub(r"`(\w+)`", r"the key \1", str(error))
            raise self.file.error(f"the calibration of {channel.name}: {problem}") from None


@contextmanager
def connected(file: KeyFile, instruments: Mapping[str, InstrumentPlan], environment: Environment) -> Iterator[Engine]:
    """Claim and identify each instrument, and close them in reverse order. An instrument's error becomes a RunError."""
    engine = Engine(file, instruments, environment.clock, environment.operator, Gate(instruments))
    links = {gateway(part.connection): (name, part.connection) for name, part in instruments.items() if part.connection}
    try:
        with ExitStack() as stack:
            for name, connection in () if environment.private else links.values():
                stack.enter_context(claimed(name, connection))
            for name, part in instruments.items():
                opened = part.model.open(part, environment, stack)
                if opened.meter:
                    engine.meters[name] = OpenMeter(opened.meter, opened.pacer)
                if opened.source:
                    engine.gate.add(name, opened.source)
                facts = name, part.model.name, opened.address, opened.identity
                engine.instruments.append(schema.Instrument(*facts, [*part.roles], part.settings))
            yield engine
    except InstrumentError as error:
        raise RunError(str(error)) from error

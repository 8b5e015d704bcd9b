"""The open instruments of a bench."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, cast

from acquire.bench.clock import Clock, Pacer
from acquire.bench.environment import Environment, Simulators
from acquire.bench.equipment import ChannelPlan
from acquire.bench.instruments import InstrumentPlan
from acquire.bench.keys import SETUP_KEYS
from acquire.bench.models import Drivers
from acquire.bench.operator import Operator
from acquire.bench.stop import Stop
from acquire.engine.gate import Gate
from acquire.engine.locks import claimed, gateway, place
from acquire.engine.switching import SwitchedMeter
from acquire.errors import InputError, RunError
from acquire.keys import KeyFile
from acquire.runfile import schema
from acquire_drivers.errors import ChangedError, InstrumentError
from acquire_drivers.roles import Meter, MeterSetup, Reading, Switch
from acquire_simulators.device import MARK

_WAIT_NS = 200_000_000


class OpenMeter:
    """A meter that is configured only when its set-up changes. `confirm_ns` is the least that confirming has taken."""

    def __init__(self, driver: Meter, pacer: Pacer | None = None) -> None:
        self.driver, self.pacer = driver, pacer
        self._read_in_slot: Callable[[int | None], Reading] | None = getattr(driver, "read_in_slot", None)
        self.setup: MeterSetup | None = None
        self.confirm_ns: int | None = None

    def has(self, setup: MeterSetup) -> bool:
        return self.setup is setup or self.setup == setup

    def configure(self, setup: MeterSetup, anew: bool = False) -> None:
        if anew or not self.has(setup):
            self.setup = None
            self.driver.configure(setup)
            self.setup = setup

    def read(self, channel: ChannelPlan, slot: int | None = None) -> Reading:
        """A device that gives several values in one reply is asked once in each `slot`."""
        if self.setup is not channel.setup:
            self.configure(channel.setup)
        reading = self._read_in_slot(slot) if self._read_in_slot else self.driver.read()
        return reading._replace(value=math.nan) if abs(reading.value) > channel.largest_reading else reading

    def confirm(self, clock: Clock) -> None:
        """Raise ChangedError unless the meter is still as it was set, as far as its driver can tell."""
        before_ns = clock.now()
        try:
            if confirm := getattr(self.driver, "confirm", None):
                confirm()
        except ChangedError:
            self.setup = None
            raise
        self.confirm_ns = min(taken_ns := clock.now() - before_ns, self.confirm_ns or taken_ns)


@dataclass(frozen=True)
class Engine:
    """What a procedure runs on. It has `simulators` if it started them itself, so that no lead is real."""

    file: KeyFile
    planned: Mapping[str, InstrumentPlan]
    clock: Clock
    operator: Operator
    gate: Gate
    meters: dict[str, OpenMeter] = field(default_factory=dict)
    instruments: list[schema.Instrument] = field(default_factory=list)
    stop: Stop = field(default_factory=Stop)
    drivers: dict[str, Drivers] = field(default_factory=dict)
    simulators: Simulators | None = None

    @property
    def simulated(self) -> bool:
        return any(instrument.identity.endswith(MARK) for instrument in self.instruments)

    def wait(self, seconds: float) -> None:
        """A request to stop ends it."""
        end_ns = self.clock.now() + round(seconds * 1e9)
        while (now_ns := self.clock.now()) + _WAIT_NS < end_ns:
            self.stop.check()
            self.clock.wait_until(now_ns + _WAIT_NS)
        self.clock.wait_until(end_ns)
        self.stop.check()

    def confirm(self, meters: Iterable[str]) -> None:
        """Raise unless these meters and the live sources are as they were set, with no error queued."""
        self.gate.check()
        for name in meters:
            self.meters[name].confirm(self.clock)
            self.meters[name].driver.check()

    def reconnected_twins(self, resumed: bool) -> list[tuple[str, ...]]:
        """The groups of instruments that have one identity, and have all been connected anew."""
        groups = defaultdict(list)
        for part in self.instruments:
            if (link := self.drivers[part.name].link) and link.openings + resumed > 1:
                groups[part.identity].append(part.name)
        return [tuple(names) for names in groups.values() if len(names) > 1]

    def channel_record(self, channel: ChannelPlan) -> schema.Channel:
        """The channel as the run file keeps it, with the figures that are in force."""
        setup, profile = channel.setup, channel.profile
        if setup.channel is not None:
            with self.file.at():  # only now is it known which cards are fitted
                cast(Switch, self.meters[channel.instrument].driver).relays(setup)
        copied = ("id", "name", "instrument", "sweep", "unit", "accuracy", "role", "timing", "timebase", "jitter")
        return schema.Channel(
            **{name: getattr(channel, name) for name in copied},
            **{name: getattr(setup, name) for name in ("function", "range", "frequency", "nplc", "autozero")},
            resolution=profile.resolution,
            noise=profile.noise,
            calibration=self._calibration(channel) if channel.calibration else None,
            title=channel.function.title,
            common_share=self.planned[channel.instrument].keys.common_share,
            settings={"integration": profile.timing.aperture, "zeroes": profile.autozero, "ac_mode": profile.ac_mode}
            | {key: getattr(setup, key) for key in SETUP_KEYS}
            | ({} if setup.channel is None else {"channel": setup.channel}),
        )

    def _calibration(self, channel: ChannelPlan) -> dict[str, Any]:
        """The stored calibration that the bench names, once it is known to be of the meter that is connected."""
        from acquire.analysis.load_calibration import load_calibration  # this loads SciPy

        assert channel.calibration
        try:
            calibration = load_calibration(
                self.file.path.parent / channel.calibration.file,
                **channel.calibration.model_dump(exclude={"file"}),
                function=channel.setup.function,
                range=channel.setup.range,
                frequency=channel.setup.frequency or None,
                instrument=next(part for part in self.instruments if part.name == channel.instrument),
                simulated=self.simulated,
            )
            if calibration.input_unit:
                units = f"{calibration.unit} into {calibration.input_unit}"
                raise InputError(f"it turns readings in {units}. Log the raw readings, and then use acquire correct.")
            return calibration.to_record()
        except InputError as error:
            problem = re.sub(r"`(\w+)`", r"the key \1", str(error))
            raise self.file.error(f"the calibration of {channel.name}: {problem}") from None


def refuse_shared_address(file: KeyFile, instruments: Mapping[str, InstrumentPlan], look_up: bool) -> None:
    owners: dict[str, str] = {}
    for name, part in instruments.items():
        if part.connection and (owner := owners.setdefault(place(part.connection, look_up), name)) != name:
            raise file.error(f"{owner} has the same address", "instruments", name, "address")


@contextmanager
def connected(
    file: KeyFile, instruments: Mapping[str, InstrumentPlan], environment: Environment, only_looking: bool = False
) -> Iterator[Engine]:
    """Claim and identify each instrument, and close them in reverse order. An instrument's error becomes a RunError.

    Unless we are `only_looking`, a source that was found live goes to standby if anything fails.
    """
    refuse_shared_address(file, instruments, look_up=not environment.private)
    gate = Gate(instruments, environment)
    own = environment.simulators if environment.private else None
    engine = Engine(
        file, instruments, environment.clock, environment.operator, gate, stop=environment.stop, simulators=own
    )
    linked = [(name, part.connection) for name, part in instruments.items() if part.connection]
    records = {}
    try:
        with ExitStack() as stack:
            for claim in () if environment.private else {gateway(claim[1]): claim for claim in linked}.values():
                stack.enter_context(claimed(*claim))
            try:
                for name, part in sorted(instruments.items(), key=lambda item: "source" not in item[1].roles):
                    records[name] = _open(part, engine, environment, stack)
                _connect_switches(engine, stack)
                engine.instruments.extend(records[name] for name in instruments)
                yield engine
            except BaseException as error:
                if not (only_looking or gate.has_secured):
                    gate.make_safe(error)
                raise
    except InstrumentError as error:
        raise RunError(str(error)) from error


def _connect_switches(engine: Engine, stack: ExitStack) -> None:
    for name, meter in engine.meters.items():
        if (own := engine.planned[name].keys.switch) and (switch := engine.drivers[own].switch):
            switched = SwitchedMeter(engine.planned[name], meter.driver, switch, engine.gate)
            engine.meters[name] = OpenMeter(switched, meter.pacer)
            stack.callback(switched.close)


def _open(part: InstrumentPlan, engine: Engine, environment: Environment, stack: ExitStack) -> schema.Instrument:
    opened = engine.drivers[part.name] = part.model.open(part, environment, stack)
    if opened.meter:
        engine.meters[part.name] = OpenMeter(opened.meter, opened.pacer)
    if opened.source:
        engine.gate.add(part.name, opened.source, opened.address if opened.identity.endswith(MARK) else None)
    return schema.Instrument(
        part.name, part.model.name, opened.address, opened.identity, [*part.roles], part.settings, part.model.definition
    )

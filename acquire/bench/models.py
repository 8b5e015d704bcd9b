"""Models: what is known of a kind of instrument before it is opened, and how to open one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, cast

from acquire.bench.clock import Pacer
from acquire.bench.environment import Environment
from acquire.bench.figures import StatedFigure
from acquire.bench.keys import LINK_KEYS, METER_KEYS, InstrumentKeys
from acquire.errors import suggest
from acquire.runfile import schema
from acquire.units import in_si
from acquire_drivers.accuracy import Accuracy
from acquire_drivers.functions import FUNCTIONS, RANGELESS, Function
from acquire_drivers.links.address import Connection, transport_for
from acquire_drivers.links.link import REPLY_TIMEOUT, Link
from acquire_drivers.links.plain import link_for
from acquire_drivers.roles import (
    Burst,
    BurstProfile,
    Meter,
    MeterModel,
    MeterProfile,
    MeterSetup,
    Output,
    SamplerModel,
    Source,
    SourceModel,
    Switch,
    SwitchModel,
)
from acquire_simulators.rig import Part

Role = Literal["meter", "sampler", "source", "switch", "transducer", "item", "standard"]
"""A procedure gives the roles "item" and "standard". The others come from the model."""


class Drivers(NamedTuple):
    """An open instrument in its roles. A `pacer` can hold a query back until its slot."""

    identity: str
    address: str
    meter: Meter | None = None
    source: Source | None = None
    pacer: Pacer | None = None
    link: Link | None = None
    switch: Switch | None = None


@dataclass(frozen=True)
class Placement:
    """An instrument's place on a bench. `roles` are those that the run has for it."""

    name: str
    keys: InstrumentKeys
    connection: Connection | None
    roles: tuple[Role, ...]


class Model(ABC):
    """A kind of instrument. `keys` are the keys of [instruments.NAME] that it takes beyond the common ones.

    Its first function is its default. A method that is asked what the model cannot do raises ValueError.
    """

    name: str
    roles: tuple[Role, ...]
    keys: tuple[str, ...]
    functions: Mapping[str, Function] = FUNCTIONS
    timing: schema.TimedBy = "host"
    figures: Mapping[Role, tuple[StatedFigure, ...]] = {}
    definition = ""
    """The text of the file that describes it, if any."""

    def functions_as(self, role: Role | None) -> Mapping[str, Function]:
        return self.functions

    def function(self, name: str | None, role: Role | None = None) -> Function:
        if name not in (None, *(functions := self.functions_as(role))):
            raise ValueError(
                f"{str(name)[:40]!r} is not a function of this instrument; {suggest(str(name), functions)}"
            )
        return functions[name or next(iter(functions))]

    def only_range(self, function: Function) -> float | None:
        """The function's one range, or 0 if it has no ranges. None if it has several, so that the user must choose."""
        return None

    def needs_commands(self, setup: MeterSetup) -> bool:
        """Whether changing to this set-up takes time."""
        return True

    def shares_reply(self, before: MeterSetup, setup: MeterSetup) -> bool:
        """Whether the reply that was read for `before` also gives this set-up's reading, when both are in one slot."""
        return False

    def script_roles(self, keys: InstrumentKeys) -> tuple[Role, ...]:
        """The roles that it has in a user's loop."""
        return self.roles

    def connection(self, keys: InstrumentKeys) -> Connection | None:
        return None

    @abstractmethod
    def profile(self, setup: MeterSetup) -> MeterProfile: ...

    def burst_profile(self, burst: Burst) -> BurstProfile:
        raise NotImplementedError

    def validate(self, output: Output) -> None:
        return

    def accuracy(self, output: Output) -> Accuracy | None:
        return None

    @abstractmethod
    def open(self, instrument: Placement, environment: Environment, stack: ExitStack) -> Drivers:
        """Connect in the roles that the run has for it, and change no output."""

    def simulator(self, roles: tuple[Role, ...]) -> Part:
        return Part(self.name)


class LinkedModel(Model):
    """A driver's model, on a link."""

    def __init__(self, name: str, driver: Any, roles: tuple[Role, ...] = ()) -> None:
        self.name, self.driver = name, driver
        kinds: dict[Role, type] = {"meter": MeterModel, "sampler": SamplerModel, "source": SourceModel}
        kinds["switch"] = SwitchModel
        self.roles = roles or tuple(role for role, kind in kinds.items() if isinstance(driver, kind))
        own = {"meter": METER_KEYS, "sampler": (), "switch": (), "source": ("max_output",)}
        self.keys = (*LINK_KEYS, *(key for role in self.roles for key in own[role]))

    def only_range(self, function: Function) -> float | None:
        return 0.0 if function.name in RANGELESS else None

    def connection(self, keys: InstrumentKeys) -> Connection:
        if keys.address is None:
            raise ValueError("this key is required")
        serial = keys.model_dump(include={"baud", "framing", "flow"}, exclude_none=True)
        connection = Connection(keys.address.strip(), replace(self.driver.dialect.serial, **serial), keys.visa_library)
        transport_for(connection)
        return connection

    def profile(self, setup: MeterSetup) -> MeterProfile:
        return cast(MeterModel, self.driver).profile(setup)

    def burst_profile(self, burst: Burst) -> BurstProfile:
        return cast(SamplerModel, self.driver).burst_profile(burst)

    def validate(self, output: Output) -> None:
        self.driver.validate(output)

    def accuracy(self, output: Output) -> Accuracy | None:
        return cast(SourceModel, self.driver).accuracy(output)

    def open(self, instrument: Placement, environment: Environment, stack: ExitStack) -> Drivers:
        assert instrument.connection
        address, pacer, roles = instrument.connection.address, Pacer(environment.clock), instrument.roles
        transport, timeout = environment.transport(instrument.name, instrument.connection), instrument.keys.timeout
        label, now = f"{instrument.name} at {address}", environment.clock.now
        link = link_for(
            label, transport, self.driver.dialect, now, timeout or REPLY_TIMEOUT, pacer, environment.stop.waiting
        )
        meter = (
            self.driver.sampler(link) if "sampler" in roles else self.driver.meter(link) if "meter" in roles else None
        )
        source = self.driver.source(link) if "source" in roles else None
        switch = self.driver.switch(link) if "switch" in roles else None
        for driver in filter(None, (meter, source, switch)):
            stack.callback(driver.close)
            identity = driver.connect()
        return Drivers(identity, address, meter, source, pacer, link, switch)

    def simulator(self, roles: tuple[Role, ...]) -> Part:
        """A plug-in's model may name its own, as "module:Class"."""
        own = getattr(self.driver, "simulator", None)
        return Part(own, roles=[role for role in self.roles if role != "sampler"]) if own else Part(self.name)


def functions_in(unit: object) -> tuple[dict[str, Function], float]:
    """The known functions that have this unit, and "value"; and the size of the unit in SI."""
    if not (isinstance(unit, str) and unit.isprintable() and len(unit) <= 32):
        raise ValueError("this must be text of at most 32 characters")
    si, size = in_si(unit.strip())
    known = {name: function for name, function in FUNCTIONS.items() if function.unit == si}
    return known | {"value": replace(next(iter(known.values()), Function("", si, "Value")), name="value")}, size

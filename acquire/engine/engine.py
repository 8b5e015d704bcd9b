"""Connects to the instruments of a plan."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from acquire.bench.equipment import MANUAL
from acquire.bench.manual import Display, ManualMeter
from acquire.bench.plan import BenchPlan, InstrumentPlan, SamplingPlan
from acquire.engine.clock import Clock, Pacer, SystemClock
from acquire.engine.operator import Operator
from acquire.errors import RunError
from acquire.runfile import schema
from acquire_drivers.errors import InstrumentError
from acquire_drivers.links import Link, transport_for
from acquire_drivers.links.transport import Transport
from acquire_drivers.roles import Driver, Meter, MeterModel, Sampler, SamplerModel, Source
from acquire_simulators.device import MARK


@dataclass(frozen=True)
class Environment:
    """What a plan is carried out in. Simulating, recording and auditing each replace a part of it."""

    operator: Operator
    clock: Clock = field(default_factory=SystemClock)
    transport: Callable[[InstrumentPlan], Transport] = lambda part: transport_for(part.connection)
    displays: Mapping[str, Display] = field(default_factory=dict)


@dataclass(frozen=True)
class Instruments:
    meters: dict[str, Meter] = field(default_factory=dict)
    samplers: dict[str, Sampler] = field(default_factory=dict)
    sources: dict[str, Source] = field(default_factory=dict)
    gates: dict[str, Pacer] = field(default_factory=dict)
    identities: list[schema.Instrument] = field(default_factory=list)

    @property
    def simulated(self) -> bool:
        return any(instrument.identity.endswith(MARK) for instrument in self.identities)


@contextmanager
def connected(plan: BenchPlan, environment: Environment) -> Iterator[Instruments]:
    """Identify each instrument, and close them in reverse order. An instrument's error becomes a RunError."""
    instruments = Instruments()
    self_timed = isinstance(plan.procedure, SamplingPlan) and plan.procedure.timing == "instrument"
    try:
        with ExitStack() as stack:
            for name, part in plan.instruments.items():
                address, model = part.connection.address, part.driver
                gate = instruments.gates[name] = Pacer(environment.clock)
                link = Link(
                    f"{name} at {address}",
                    environment.transport(part),
                    model.dialect,
                    environment.clock.now,
                    part.timeout,
                    gate,
                )
                driver: Driver
                if self_timed and isinstance(model, SamplerModel):
                    driver = instruments.samplers[name] = model.sampler(link)
                elif isinstance(model, MeterModel):
                    driver = instruments.meters[name] = model.meter(link)
                else:
                    driver = instruments.sources[name] = model.source(link)
                stack.callback(driver.close)
                instruments.identities.append(schema.Instrument(name, part.model, address, driver.connect()))
            for name, identity in plan.manual.items():
                display = environment.displays.get(name)
                instruments.meters[name] = ManualMeter(name, environment.operator, environment.clock, display)
                identity = f"{identity} {MARK}" if display else identity
                instruments.identities.append(schema.Instrument(name, MANUAL, "the operator", identity))
            yield instruments
    except InstrumentError as error:
        raise RunError(str(error)) from error

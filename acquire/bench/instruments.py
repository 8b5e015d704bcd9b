"""Connects to the instruments of a plan."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from acquire.bench.clock import Clock
from acquire.bench.plan import Plan
from acquire.errors import RunError
from acquire.store import schema
from acquire_drivers.errors import InstrumentError
from acquire_drivers.links import Link, transport_for
from acquire_drivers.roles import Instrument, Meter, MeterModel, Source
from acquire_simulators.device import MARK


@dataclass(frozen=True)
class Instruments:
    meters: dict[str, Meter] = field(default_factory=dict)
    sources: dict[str, Source] = field(default_factory=dict)
    identities: list[schema.Instrument] = field(default_factory=list)

    @property
    def simulated(self) -> bool:
        return any(instrument.identity.endswith(MARK) for instrument in self.identities)


@contextmanager
def connected(plan: Plan, clock: Clock) -> Iterator[Instruments]:
    """Identify each instrument, and close them in reverse order. An instrument's error becomes a RunError."""
    instruments = Instruments()
    try:
        with ExitStack() as stack:
            for name, part in plan.instruments.items():
                address = part.connection.address
                dialect = part.driver.dialect
                link = Link(f"{name} at {address}", transport_for(part.connection), dialect, clock.now, part.timeout)
                driver: Instrument
                if isinstance(part.driver, MeterModel):
                    driver = instruments.meters[name] = part.driver.meter(link)
                else:
                    driver = instruments.sources[name] = part.driver.source(link)
                stack.callback(driver.close)
                instruments.identities.append(schema.Instrument(name, part.model, address, driver.connect()))
            yield instruments
    except InstrumentError as error:
        raise RunError(str(error)) from error

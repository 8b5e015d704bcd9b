"""What surrounds the instruments: the operator, the clock, the links, and any simulators."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from acquire.bench.clock import Clock, SystemClock
from acquire.bench.operator import Operator
from acquire.bench.stop import STOPS, Stop
from acquire_drivers.links.address import Connection, transport_for
from acquire_drivers.links.transport import Transport
from acquire_simulators.device import MARK


class Simulators(Protocol):
    """What a person would do at the bench, done to its simulators."""

    def indication(self, name: str, function: str, range: float, resolution: float) -> float: ...

    def drive(self, name: str, live: bool, function: str, level: float) -> None: ...

    def short(self, name: str, fitted: bool) -> None: ...


@dataclass(frozen=True)
class Environment:
    """What a plan is carried out in. Simulating, recording and auditing each replace a part of it.

    Instruments that are `private` end with this process and serve no other, so they need no lock and no guard,
    and have `stops` of their own.
    """

    operator: Operator
    clock: Clock = field(default_factory=SystemClock)
    transport: Callable[[str, Connection], Transport] = lambda _, connection: transport_for(connection)
    simulators: Simulators | None = None
    private: bool = False
    is_recorded: bool = False
    stop: Stop = field(default_factory=Stop)
    stops: dict[str, str] = field(default_factory=lambda: STOPS)

    def marked(self, identity: str) -> str:
        return f"{identity} {MARK}" if self.simulators else identity

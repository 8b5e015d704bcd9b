"""Stands simulators in for the instruments of a plan."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any

from acquire.bench import simulation_keys
from acquire.bench.clock import Clock, SimulatedHostClock
from acquire.bench.environment import Environment
from acquire.engine.plan import BenchPlan
from acquire.engine.virtual_time import on_virtual_time
from acquire.errors import RunError, suggest
from acquire.keys import Key, Keys
from acquire.process import Helper, helper
from acquire.units import Quantity
from acquire_drivers.links import Connection
from acquire_simulators.rig import Part, Rig

_LOOPBACK = ("127.0.0.1", "localhost")


@dataclass(frozen=True)
class Simulation:
    """`tables` holds each instrument's own table, for the keys that only an audit reads."""

    parts: dict[str, Part]
    tables: dict[str, simulation_keys.SimulatedKeys]
    seed: int
    jitter: float
    sleep: tuple[float, float]
    real_time: bool

    def clock(self, real: Clock) -> Clock:
        return SimulatedHostClock(self.jitter, self.seed, self.sleep) if self.jitter or self.sleep[1] else real


def plan_simulation(plan: BenchPlan) -> Simulation:
    names = plan.instruments
    for key, value in plan.simulate.items():
        if isinstance(value, dict) and key not in names:
            raise plan.file.error(f"there is no such instrument; {suggest(key, names)}", "simulate", key)
    scalars = {key: value for key, value in plan.simulate.items() if not isinstance(value, dict)}
    settings = plan.file.table(simulation_keys.SimulateKeys, scalars, "simulate")
    tables = {name: _table(plan, name) for name in names}
    parts = {name: _part(plan, name, table) for name, table in tables.items()}
    with plan.file.at("simulate"):
        Rig(parts, serve=False)  # it refuses a fault or a link that an instrument cannot have
    return Simulation(
        parts, tables, settings.seed, settings.jitter, (settings.sleep_at, settings.sleep_for), settings.real_time
    )


def _table(plan: BenchPlan, name: str) -> simulation_keys.SimulatedKeys:
    instrument, given = plan.instruments[name], plan.simulate.get(name)
    kind: type[simulation_keys.SimulatedKeys] = simulation_keys.SimulatedTransducerKeys
    if (part := instrument.model.simulator(instrument.roles)).is_meter:
        kind = simulation_keys.SimulatedBothKeys if part.is_source else simulation_keys.SimulatedMeterKeys
    elif part.is_source:
        kind = simulation_keys.SimulatedSourceKeys
    return plan.file.table(kind, given if isinstance(given, dict) else {}, "simulate", name)


def _part(plan: BenchPlan, name: str, table: simulation_keys.SimulatedKeys) -> Part:
    instrument, key = plan.instruments[name], ("simulate", name)
    part = instrument.model.simulator(instrument.roles)
    if instrument.connection and not (part.is_meter or part.is_source):
        raise plan.file.error(f"there is no simulator of {part.model!r}", "instruments", name, "model")
    units = [channel.unit for channel in plan.procedure.channels if not part.is_meter or channel.instrument == name]
    units += [function.unit for function in instrument.model.functions.values() if part.is_source or not units]
    errors = {
        k: v
        for k, v in _numbers(plan, table, units, *key).items()
        if k not in simulation_keys.SimulatedKeys.model_fields
    }
    faults, signals = [fault.model_dump(exclude_none=True) for fault in table.faults], errors.pop("signal", None)
    reads = errors.pop("reads", {})
    if isinstance(table, simulation_keys.SimulatedBothKeys):
        part = replace(part, source_errors=_numbers(plan, errors.pop("source"), units, *key, "source"))
    part = replace(part, reads=reads, errors=errors, link=table.link, dirty=table.dirty, faults=faults)
    if not part.is_meter:
        return plan.procedure.wired(name, part)
    part = replace(part, switch=instrument.keys.switch)
    errors["line_frequency"] = instrument.keys.line_frequency or 50.0
    if not instrument.connection:
        errors.setdefault("noise", 0.0)
    if signals is not None:
        part = replace(part, signals=[_signal(plan, s, units, *key, "signal", i) for i, s in enumerate(signals)])
    with plan.file.at(*key, "reads" if reads else "signal"):
        return plan.procedure.wired(name, part)


def _signal(plan: BenchPlan, given: dict[str, Any], units: list[str], *key: Key) -> dict[str, Any]:
    kind = str(given.get("kind", ""))
    if kind not in simulation_keys.SIGNAL_KEYS:
        raise plan.file.error(f"{kind!r} is not a signal; {suggest(kind, simulation_keys.SIGNAL_KEYS)}", *key, "kind")
    return _numbers(plan, plan.file.table(simulation_keys.SIGNAL_KEYS[kind], given, *key), units, *key)


def _numbers(plan: BenchPlan, table: Keys, units: list[str], *key: Key) -> dict[str, Any]:
    """The keys that have a value, with each quantity checked against the units that are measured."""
    numbers = {name: value for name, value in table if value is not None}
    for name, value in numbers.items():
        if isinstance(value, Quantity):
            allowed = [f"{unit}/s" if name == "rate" else unit for unit in units]
            with plan.file.at(*key, name):
                numbers[name] = value.in_unit(value.unit if value.unit in allowed else allowed[0])
                if name in ("noise", "resolution") and value.value < 0:
                    raise ValueError("this must not be negative")
    return numbers


def serve(plan: BenchPlan, serial: bool = False, fixed_ports: bool = True) -> Rig:
    """Simulators in this process. With `fixed_ports`, one whose address is a loopback port is served there."""
    simulation = plan_simulation(plan)
    parts = dict(simulation.parts)
    for name, instrument in plan.instruments.items():
        host, port = (instrument.connection and instrument.connection.endpoint()) or ("", 0)
        port = port if fixed_ports and host in _LOOPBACK else 0
        parts[name] = replace(parts[name], link="serial" if serial else parts[name].link, port=port)
    try:
        return Rig(parts, simulation.seed)
    except (OSError, ValueError) as error:
        raise RunError(f"the simulators cannot be served: {getattr(error, 'strerror', None) or error}") from None


def with_addresses(plan: BenchPlan, addresses: dict[str, str]) -> BenchPlan:
    """The plan with the simulators' addresses in place of the bench's own, which are then never opened."""
    instruments = dict(plan.instruments)
    for name, address in addresses.items():
        if endpoint := Connection(address).endpoint():
            address = f"tcp://{endpoint[0]}:{endpoint[1]}"
        # A pseudo-terminal takes no parity and no seven-bit characters.
        keys = instruments[name].keys.model_copy(
            update={"address": address, "framing": None, "flow": None, "visa_library": "@py"}
        )
        instruments[name] = replace(instruments[name], connection=instruments[name].model.connection(keys))
    return replace(plan, instruments=instruments)


class _Remote:
    """The simulators without a link, in another process."""

    def __init__(self, process: Helper) -> None:
        self._process, self._turn = process, threading.Lock()

    def _call(self, *request: object) -> object:
        with self._turn:
            self._process.send(request)
            return self._process.receive()

    def indication(self, name: str, function: str, range: float, resolution: float) -> float:
        shown = self._call("indication", name, function, range, resolution)
        return shown if isinstance(shown, float | int) else math.inf

    def drive(self, name: str, live: bool, function: str, level: float) -> None:
        self._call("drive", name, live, function, level)

    def short(self, name: str, fitted: bool) -> None:
        self._call("short", name, fitted)


@contextmanager
def start_simulators(plan: BenchPlan, environment: Environment) -> Iterator[tuple[BenchPlan, Environment]]:
    """In a process of their own, where they take no time from the sampling threads, or else on virtual time."""
    simulation = plan_simulation(plan)
    if not (simulation.real_time or environment.is_recorded):
        if simulation.sleep[1] or (plan.procedure.channels and not (plan.procedure.steps or plan.procedure.duration)):
            raise plan.file.error("virtual time needs a run that ends, and no sleep", "simulate", "real_time")
        yield (
            plan,
            on_virtual_time(environment, simulation.parts, simulation.jitter, simulation.seed, environment.clock.utc())[
                1
            ],
        )
        return
    request = {"parts": {name: asdict(part) for name, part in simulation.parts.items()}, "seed": simulation.seed}
    with helper("acquire_simulators", request) as process:
        if not isinstance(addresses := process.receive(), dict):
            raise RunError("the simulators did not start")
        clock = simulation.clock(environment.clock)
        yield (
            with_addresses(plan, addresses),
            replace(environment, clock=clock, simulators=_Remote(process), private=True, stops={}),
        )

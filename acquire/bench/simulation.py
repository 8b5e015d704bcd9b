"""Stands simulators in for the instruments of a plan."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from acquire.bench import simulation_keys
from acquire.bench.equipment import MANUAL
from acquire.bench.plan import BenchPlan, CalibrationPlan, ChannelPlan, SamplingPlan
from acquire.engine.clock import BusyHostClock
from acquire.engine.engine import Environment
from acquire.errors import RunError, suggest
from acquire.keys import Key, Keys
from acquire.process import helper
from acquire.units import Quantity
from acquire_drivers.links import Connection
from acquire_drivers.roles import MeterSetup
from acquire_simulators.catalogue import METERS, SOURCES
from acquire_simulators.rig import Part, Rig

_LOOPBACK = ("127.0.0.1", "localhost")


@dataclass(frozen=True)
class Simulation:
    """`tables` holds each instrument's own table, for the keys that only an audit reads."""

    parts: dict[str, Part]
    tables: dict[str, simulation_keys.SimulatedKeys]
    seed: int
    jitter: float


def plan_simulation(plan: BenchPlan) -> Simulation:
    names = [*plan.instruments, *plan.manual]
    for key, value in plan.simulate.items():
        if isinstance(value, dict) and key not in names:
            raise plan.file.error(f"there is no such instrument; {suggest(key, names)}", "simulate", key)
    scalars = {key: value for key, value in plan.simulate.items() if not isinstance(value, dict)}
    settings = plan.file.table(simulation_keys.SimulateKeys, scalars, "simulate")
    tables = {name: _table(plan, name) for name in names}
    parts = {name: _part(plan, name, table) for name, table in tables.items()}
    with plan.file.at("simulate"):
        Rig(parts, serve=False)  # it refuses a fault or a link that an instrument cannot have
    return Simulation(parts, tables, settings.seed, settings.jitter)


def _table(plan: BenchPlan, name: str) -> simulation_keys.SimulatedKeys:
    is_source = isinstance(plan.procedure, CalibrationPlan) and name == plan.procedure.source
    kind, given = (
        simulation_keys.SimulatedSourceKeys if is_source else simulation_keys.SimulatedMeterKeys,
        plan.simulate.get(name),
    )
    return plan.file.table(kind, given if isinstance(given, dict) else {}, "simulate", name)


def _part(plan: BenchPlan, name: str, table: simulation_keys.SimulatedKeys) -> Part:
    linked, key, procedure = plan.instruments.get(name), ("simulate", name), plan.procedure
    model = linked.model if linked else MANUAL
    if linked and model not in (*METERS, *SOURCES):
        raise plan.file.error(f"there is no simulator of {model!r}", "instruments", name, "model")
    is_source = isinstance(table, simulation_keys.SimulatedSourceKeys)
    channels = [channel for channel in procedure.channels if is_source or channel.instrument == name]
    units = [channel.unit for channel in channels]
    errors = {
        k: v
        for k, v in _numbers(plan, table, units, *key).items()
        if k not in simulation_keys.SimulatedKeys.model_fields
    }
    faults, signals = [fault.model_dump(exclude_none=True) for fault in table.faults], errors.pop("signal", None)
    part = Part(
        model, errors, link=table.link, dirty=table.dirty, faults=faults, commands=(linked and linked.commands) or {}
    )
    if is_source:
        return part
    errors["line_frequency"] = channels[0].setup.line_frequency or 50.0
    if not linked:
        errors.setdefault("noise", 0.0)
    if isinstance(procedure, CalibrationPlan):
        if signals is not None:
            raise plan.file.error("in a calibration the meter reads the source, not a signal", *key, "signal")
        return replace(part, wired_to=procedure.source)
    if signals is None:
        return replace(part, signals=[_default_signal(procedure, channels[0])])
    return replace(part, signals=[_signal(plan, s, units, *key, "signal", i) for i, s in enumerate(signals)])


def _signal(plan: BenchPlan, given: dict[str, Any], units: list[str], *key: Key) -> dict[str, Any]:
    kind = str(given.get("kind", ""))
    if kind not in simulation_keys.SIGNAL_KEYS:
        raise plan.file.error(f"{kind!r} is not a signal; {suggest(kind, simulation_keys.SIGNAL_KEYS)}", *key, "kind")
    return _numbers(plan, plan.file.table(simulation_keys.SIGNAL_KEYS[kind], given, *key), units, *key)


def _default_signal(procedure: SamplingPlan, channel: ChannelPlan) -> dict[str, Any]:
    span, frequency = channel.setup.range, 0.02e9 / procedure.period_ns if procedure.period_ns else 1.0
    return {"kind": "sine", "amplitude": span / 4, "frequency": frequency, "offset": span / 2}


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
        host, port = instrument.connection.endpoint() or ("", 0)
        port = port if fixed_ports and host in _LOOPBACK else 0
        parts[name] = replace(parts[name], link="serial" if serial else parts[name].link, port=port)
    try:
        return Rig(parts, simulation.seed)
    except (OSError, ValueError) as error:
        raise RunError(f"the simulators cannot be served: {getattr(error, 'strerror', None) or error}") from None


def with_addresses(plan: BenchPlan, addresses: dict[str, str]) -> BenchPlan:
    """The plan with the simulators' addresses in place of the bench's own, which are then never opened."""
    instruments = {}
    for name, part in plan.instruments.items():
        endpoint = Connection(addresses[name]).endpoint()
        address = f"tcp://{endpoint[0]}:{endpoint[1]}" if endpoint else addresses[name]
        # A pseudo-terminal takes no parity and no seven-bit characters.
        serial = replace(part.driver.dialect.serial, baud=part.connection.serial.baud)
        instruments[name] = replace(part, connection=Connection(address, serial))
    return replace(plan, instruments=instruments)


@contextmanager
def start_simulators(plan: BenchPlan, environment: Environment) -> Iterator[tuple[BenchPlan, Environment]]:
    """Simulators in a process of their own, where they take no time from the sampling threads."""
    simulation = plan_simulation(plan)
    request = {"parts": {name: asdict(part) for name, part in simulation.parts.items()}, "seed": simulation.seed}
    with helper("acquire_simulators", request) as process:
        addresses = process.receive()
        if not isinstance(addresses, dict):
            raise RunError("the simulators did not start")
        one_at_a_time = threading.Lock()

        def display(name: str, setup: MeterSetup) -> float:
            profile = next(c.profile for c in plan.procedure.channels if c.instrument == name and c.setup is setup)
            with one_at_a_time:
                process.send({"indication": [name, setup.function, setup.range, profile.resolution]})
                shown = process.receive()
            return shown if isinstance(shown, float | int) else float("inf")

        environment = replace(environment, displays={name: partial(display, name) for name in plan.manual})
        if simulation.jitter:
            environment = replace(environment, clock=BusyHostClock(simulation.jitter, simulation.seed))
        yield with_addresses(plan, addresses), environment

"""Stands simulators in for the instruments of a plan."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any

from acquire.bench import config
from acquire.bench.bench_file import Key
from acquire.bench.clock import BusyHostClock, Clock, SystemClock
from acquire.bench.plan import CalibrationPlan, ChannelPlan, Plan, SamplingPlan
from acquire.bench.quantities import Quantity
from acquire.errors import RunError, suggest
from acquire.process import helper
from acquire_drivers.links import Connection
from acquire_drivers.roles import SourceModel
from acquire_simulators.rig import Part, Rig

_LOOPBACK = ("127.0.0.1", "localhost")


@dataclass(frozen=True)
class Simulation:
    parts: dict[str, Part]
    seed: int
    jitter: float


def plan_simulation(plan: Plan) -> Simulation:
    for key, value in plan.simulate.items():
        if isinstance(value, dict) and key not in plan.instruments:
            raise plan.file.error(f"there is no such instrument; {suggest(key, plan.instruments)}", "simulate", key)
    scalars = {key: value for key, value in plan.simulate.items() if not isinstance(value, dict)}
    settings = plan.file.table(config.SimulateTable, scalars, "simulate")
    return Simulation({name: _part(plan, name) for name in plan.instruments}, settings.seed, settings.jitter)


def _part(plan: Plan, name: str) -> Part:
    model, key, procedure = plan.instruments[name].model, ("simulate", name), plan.procedure
    is_source = isinstance(plan.instruments[name].driver, SourceModel)
    given = table if isinstance(table := plan.simulate.get(name), dict) else {}
    channels = [channel for channel in procedure.channels if is_source or channel.instrument == name]
    units = [channel.unit for channel in channels]
    if is_source:
        return Part(model, _numbers(plan, plan.file.table(config.SimulatedSourceTable, given, *key), units, *key))
    errors = _numbers(plan, plan.file.table(config.SimulatedMeterTable, given, *key), units, *key)
    errors["line_frequency"] = channels[0].setup.line_frequency or 50.0
    signals = errors.pop("signal", None)
    if isinstance(procedure, CalibrationPlan):
        if signals is not None:
            raise plan.file.error("in a calibration the meter reads the source, not a signal", *key, "signal")
        return Part(model, errors, wired_to=procedure.source)
    if signals is None:
        return Part(model, errors, signals=[_default_signal(procedure, channels[0])])
    return Part(model, errors, signals=[_signal(plan, s, units, *key, "signal", i) for i, s in enumerate(signals)])


def _signal(plan: Plan, given: dict[str, Any], units: list[str], *key: Key) -> dict[str, Any]:
    kind = str(given.get("kind", ""))
    if kind not in config.SIGNAL_TABLES:
        raise plan.file.error(f"{kind!r} is not a signal; {suggest(kind, config.SIGNAL_TABLES)}", *key, "kind")
    return _numbers(plan, plan.file.table(config.SIGNAL_TABLES[kind], given, *key), units, *key)


def _default_signal(procedure: SamplingPlan, channel: ChannelPlan) -> dict[str, Any]:
    span, frequency = channel.setup.range, 0.02e9 / procedure.period_ns if procedure.period_ns else 1.0
    return {"kind": "sine", "amplitude": span / 4, "frequency": frequency, "offset": span / 2}


def _numbers(plan: Plan, table: config.Table, units: list[str], *key: Key) -> dict[str, Any]:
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


def serve(plan: Plan, serial: bool) -> Rig:
    """Simulators in this process. One whose address is a loopback port is served on that port."""
    simulation = plan_simulation(plan)
    parts = {}
    for name, part in simulation.parts.items():
        host, port = plan.instruments[name].connection.endpoint() or ("", 0)
        parts[name] = replace(part, serial=serial, port=port if host in _LOOPBACK else 0)
    try:
        return Rig(parts, simulation.seed)
    except OSError as error:
        raise RunError(f"the simulators cannot be served: {error.strerror}") from None


@contextmanager
def stood_in(plan: Plan) -> Iterator[tuple[Plan, Clock]]:
    """The plan pointed at simulators in a process of their own. The bench's addresses are never opened."""
    simulation = plan_simulation(plan)
    with helper("acquire_simulators", asdict(simulation)) as process:
        addresses = process.receive()
        if not isinstance(addresses, dict):
            raise RunError("the simulators did not start")
        instruments = {}
        for name, part in plan.instruments.items():
            host, port = Connection(addresses[name]).endpoint() or ("", 0)
            instruments[name] = replace(part, connection=Connection(f"tcp://{host}:{port}"))
        clock = BusyHostClock(simulation.jitter, simulation.seed) if simulation.jitter else SystemClock()
        yield replace(plan, instruments=instruments), clock

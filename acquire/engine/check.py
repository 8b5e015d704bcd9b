"""Checks a bench, and gives its plan."""

from contextlib import ExitStack
from dataclasses import replace
from os import PathLike

from acquire.bench.environment import Environment
from acquire.bench.operator import Operator
from acquire.engine.engine import connected
from acquire.engine.plan import load_plan
from acquire.engine.preview import CheckResult, PlannedChannel
from acquire.engine.probe import probe_channels
from acquire.engine.recordings import recorded
from acquire.engine.simulation import start_simulators
from acquire.keys import KeySource
from acquire.notes import Note
from acquire.overrides import Overrides


def check(
    bench: KeySource,
    *,
    simulate: bool = False,
    record: str | PathLike[str] | None = None,
    probe: bool = False,
    set: Overrides = (),
) -> CheckResult:
    """Validate a bench file, identify its instruments, and return the plan. No output changes.

    `record` names a new file for the exchange with the instruments, byte for byte. `probe` puts every source in
    standby, and then tries each function of each meter once. `set` lays keys over the bench, as in `run`.
    """
    plan = load_plan(bench, overrides=set)
    with ExitStack() as stack:
        environment = stack.enter_context(recorded(Environment(Operator()), record))
        if simulate:
            plan, environment = stack.enter_context(start_simulators(plan, environment))
        engine = stack.enter_context(connected(plan.file, plan.instruments, environment, only_looking=not probe))
        records = [engine.channel_record(channel) for channel in plan.procedure.channels]
        channels = [PlannedChannel(c.name, c.instrument, c.role, c.function, c.range, c.unit) for c in records]
        result = CheckResult(
            plan.kind,
            engine.simulated,
            engine.instruments,
            channels,
            None,
            None,
            plan.procedure.duration,
            [*plan.warnings],
        )
        result = plan.procedure.preview(result, records)
        probes = list(probe_channels(plan.procedure.channels, result.period, engine)) if probe else []
        live = [Note("live", f"the output of {name} is on") for name in engine.gate.live()]
    return replace(result, notes=[*result.notes, *live], probes=probes)

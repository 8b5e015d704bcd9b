"""Checks a bench, and gives its plan."""

from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path

from acquire.bench.environment import Environment
from acquire.bench.operator import Operator
from acquire.engine.engine import connected
from acquire.engine.plan import load_plan
from acquire.engine.preview import CheckResult, PlannedChannel
from acquire.engine.simulation import start_simulators
from acquire.errors import blaming
from acquire.keys import KeySource
from acquire.notes import Note
from acquire_drivers.links.address import transport_for
from acquire_drivers.links.recording import Recording


def check(bench: KeySource, *, simulate: bool = False, record: str | PathLike[str] | None = None) -> CheckResult:
    """Validate a bench file, identify its instruments, and return the plan. No output changes.

    `record` names a new file for the exchange with the instruments, byte for byte.
    """
    plan, environment = load_plan(bench), Environment(Operator())
    with ExitStack() as stack:
        if record is not None:
            with blaming("record"):
                tape = stack.enter_context(Recording(Path(record)))
            environment = replace(environment, transport=lambda name, link: tape.wrap(name, transport_for(link)))
        if simulate:
            plan, environment = stack.enter_context(start_simulators(plan, environment))
        engine = stack.enter_context(connected(plan.file, plan.instruments, environment, only_looking=True))
        records = [engine.channel_record(channel) for channel in plan.procedure.channels]
        notes = [*plan.warnings, *(Note("live", f"the output of {name} is on") for name in engine.gate.live())]
    channels = [PlannedChannel(c.name, c.instrument, c.role, c.function, c.range, c.unit) for c in records]
    result = CheckResult(
        plan.kind, engine.simulated, engine.instruments, channels, None, None, plan.procedure.duration, notes
    )
    return plan.procedure.preview(result, records)

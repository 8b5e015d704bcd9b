"""Carries out a bench, with all that the engine gives a run: locks, the guard, the run file, MQTT and the live page."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from acquire.bench.environment import Environment
from acquire.bench.operator import Ask, Operator
from acquire.engine.acquisition import Acquisition, Progress
from acquire.engine.engine import connected
from acquire.engine.guard import guarded
from acquire.engine.plan import ONE_TABLE, BenchPlan, load_plan
from acquire.engine.recordings import recorded
from acquire.engine.resuming import ResumedRun
from acquire.engine.signals import interruptible
from acquire.engine.simulation import start_simulators
from acquire.engine.watchdog import watchdog
from acquire.errors import InputError
from acquire.keys import KeySource
from acquire.overrides import Overrides
from acquire.procedures.table import evaluate, procedure_of
from acquire.report.live import watched
from acquire.runfile.lock import writing
from acquire.runfile.reader import read_run
from acquire.runfile.writer import appending, check_free
from acquire.stream.following import loaded_publisher, published

_log = logging.getLogger("acquire")


def run(
    bench: KeySource,
    out: str | PathLike[str],
    *,
    simulate: bool = False,
    resume: bool = False,
    watch: bool = False,
    progress: Callable[[Progress], None] | None = None,
    ask: Ask | None = None,
    record: str | PathLike[str] | None = None,
    set: Overrides = (),
) -> Any:
    """Carry out a bench file into a new run file, or `resume` one, and return its results.

    Sources end in standby whatever happens. Ctrl-C or a termination signal ends the run early, with the
    status "interrupted". After that, a later run switches no source on without `resume` or a person's yes.
    If an instrument fails, RunError is raised and the file keeps what was taken.
    `ask` puts a question to the operator and returns the answer, in place of the terminal. `watch` serves the
    live page, and logs its address. `record` names a new file for the exchange with the instruments.
    `set` lays keys over the bench, as {"certificate.number": "C-17"} or as ["certificate.number=C-17"].
    """
    plan = load_plan(bench, overrides=set)
    if record is not None and not resume:
        check_free(Path(out))  # before the recording is begun
        if Path(record).resolve() == Path(out).resolve():
            raise InputError("`record` and `out` must be two files")
    with recorded(Environment(Operator(ask)), record) as environment:
        return carry_out(plan, Path(out), environment, progress, simulate, resume, watch)


def carry_out(
    plan: BenchPlan, path: Path, environment: Environment, progress: Callable[[Progress], None] | None, *flags: bool
) -> Any:
    if not procedure_of(plan.kind).tables:
        raise plan.file.error(f"{ONE_TABLE}, or drive its instruments from Python with acquire.connect")
    acquisition = None
    try:
        with started(plan, path, environment, *flags) as acquisition:
            acquisition.run(progress)
    except KeyboardInterrupt:
        if acquisition is None:
            raise
    with read_run(path) as file:
        return evaluate(file)


@contextmanager
def started(
    plan: BenchPlan,
    path: Path,
    environment: Environment,
    simulate: bool = False,
    resume: bool = False,
    watch: bool = False,
) -> Iterator[Acquisition]:
    """A run that is being recorded for as long as the block lasts."""
    if not resume:
        check_free(path)
    elif not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on a name that is too long
        raise InputError(f"{path} does not exist, so there is nothing to resume")
    with ExitStack() as stack:
        stack.enter_context(interruptible(environment.stop))
        stack.enter_context(writing(path))
        earlier = ResumedRun(path, plan) if resume else None
        for warning in plan.warnings:
            _log.warning(warning)
        if simulate:
            plan, environment = stack.enter_context(start_simulators(plan, environment))
        engine = stack.enter_context(connected(plan.file, plan.instruments, environment))
        tell_guard = stack.enter_context(guarded(() if environment.private else plan.instruments.values(), engine.gate))
        if any("source" in part.roles for part in plan.instruments.values()):
            stack.enter_context(watchdog(engine, tell_guard))
        if resume:
            engine.gate.allow()
        if watch:
            _log.info(f"The live page is at {stack.enter_context(watched(path))}")
        publisher = stack.enter_context(loaded_publisher()) if plan.broker else None
        acquisition = Acquisition(plan, engine, earlier)
        last_seq = earlier.seq if earlier else None
        writer = stack.enter_context(appending(path, plan.procedure.synced, acquisition.records, last_seq))
        if plan.broker:
            stack.enter_context(published(path, plan.broker, publisher))
        with acquisition.recording(writer):
            yield acquisition

"""The functions that take a bench file: check it, run it, or serve its simulators."""

import logging
import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Self

from acquire.bench import simulation
from acquire.bench.plan import BenchPlan, CalibrationPlan
from acquire.bench.planner import load_plan
from acquire.engine.acquisition import Acquisition, Progress
from acquire.engine.check import CheckResult, preview
from acquire.engine.engine import Environment, connected
from acquire.engine.guard import GuardedSource, guarded
from acquire.engine.locks import claimed, gateway
from acquire.engine.operator import Ask, Operator
from acquire.engine.resuming import ResumedRun
from acquire.engine.signals import interruptible
from acquire.errors import InputError
from acquire.runfile.lock import writing
from acquire.runfile.writer import appending, check_free
from acquire.stream.following import loaded_publisher, published
from acquire_drivers.errors import SettingError
from acquire_drivers.links import Recording, transport_for
from acquire_drivers.roles import SourceModel

if TYPE_CHECKING:
    from acquire.procedures.calibrate.evaluation import CalibrationResult
    from acquire.procedures.sample.evaluation import SamplingResult

_log = logging.getLogger("acquire")


def claim_or_simulate(
    plan: BenchPlan, environment: Environment, simulate: bool, stack: ExitStack
) -> tuple[BenchPlan, Environment]:
    """Start simulators of our own, or else claim the instruments."""
    if simulate:
        return stack.enter_context(simulation.start_simulators(plan, environment))
    for part in {gateway(part.connection): part for part in plan.instruments.values()}.values():
        stack.enter_context(claimed(part.name, part.connection))
    return plan, environment


def check(
    bench: str | PathLike[str], *, simulate: bool = False, record: str | PathLike[str] | None = None
) -> CheckResult:
    """Validate a bench file, identify its instruments, and return the plan. No output changes.

    `record` names a new file for the exchange with the instruments, byte for byte.
    """
    plan, environment = load_plan(Path(bench)), Environment(Operator())
    with ExitStack() as stack:
        if record is not None:
            try:
                tape = stack.enter_context(Recording(Path(record)))
            except SettingError as error:
                raise InputError(str(error)) from None
            environment = replace(
                environment, transport=lambda part: tape.wrap(part.name, transport_for(part.connection))
            )
        plan, environment = claim_or_simulate(plan, environment, simulate, stack)
        return preview(plan, stack.enter_context(connected(plan, environment)))


def run(
    bench: str | PathLike[str],
    out: str | PathLike[str],
    *,
    simulate: bool = False,
    resume: bool = False,
    watch: bool = False,
    progress: Callable[[Progress], None] | None = None,
    ask: Ask | None = None,
) -> "CalibrationResult | SamplingResult":
    """Carry out a bench file into a new run file, or `resume` one, and return its results.

    Sources end in standby whatever happens. Ctrl-C or a termination signal ends the run early, with the
    status "interrupted". If an instrument fails, RunError is raised and the file keeps what was taken.
    `ask` puts a question to the operator and returns the answer, in place of the terminal. `watch` serves the
    live page, and logs its address.
    """
    return _run(load_plan(Path(bench)), Path(out), simulate, resume, watch, progress, Operator(ask))


def _run(
    plan: BenchPlan,
    path: Path,
    simulate: bool,
    resume: bool,
    watch: bool,
    progress: Callable[[Progress], None] | None,
    operator: Operator,
) -> "CalibrationResult | SamplingResult":
    procedure = plan.procedure
    if not resume:
        check_free(path)
    elif not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on a name that is too long
        raise InputError(f"{path} does not exist, so there is nothing to resume")
    if isinstance(procedure, CalibrationPlan) and procedure.sweeps[0].wiring and not operator.present:
        problem = "the function or wiring changes between sweeps, and there is no terminal to ask an operator at"
        raise plan.file.error(f"{problem}. If no lead has to be moved, set rewiring = false.", "calibrate")
    with ExitStack() as stack:
        interruption = stack.enter_context(interruptible())
        stack.enter_context(writing(path))
        earlier = ResumedRun(path, plan) if resume else None
        for warning in plan.warnings:
            _log.warning(warning)
        plan, environment = claim_or_simulate(plan, Environment(operator), simulate, stack)
        instruments = stack.enter_context(connected(plan, environment))
        parts = plan.instruments.values()
        # Simulators of our own die with us, and need no guard.
        if instruments.sources and not simulate:
            sources = [
                GuardedSource(p.name, p.driver, p.connection) for p in parts if isinstance(p.driver, SourceModel)
            ]
            stack.enter_context(guarded(sources))
        if watch:
            from acquire.report.live import watched

            _log.info(f"The live page is at {stack.enter_context(watched(path))}")
        publisher = stack.enter_context(loaded_publisher()) if plan.broker else None
        acquisition = Acquisition(plan, instruments, environment, earlier)
        synced = isinstance(procedure, CalibrationPlan)
        writer = stack.enter_context(appending(path, synced, acquisition.records, earlier.seq if earlier else None))
        if plan.broker:
            stack.enter_context(published(path, plan.broker, publisher))
        acquisition.run(writer, interruption, progress)

    from acquire.report.show import show  # SciPy loads after the last reading, not before the first

    return show(path)


class SimulatedBench:
    """A bench file's simulators, served from this process until it is closed. See docs/testing.md."""

    def __init__(self, bench: str | PathLike[str], *, serial: bool = False, fixed_ports: bool = True) -> None:
        self._plan = load_plan(Path(bench))
        self._rig = rig = simulation.serve(self._plan, serial, fixed_ports)
        self.addresses = rig.addresses
        self.readings, self.outputs, self.inject = rig.readings, rig.outputs, rig.inject

    def run(
        self,
        out: str | PathLike[str],
        *,
        resume: bool = False,
        progress: Callable[[Progress], None] | None = None,
        ask: Ask | None = None,
    ) -> "CalibrationResult | SamplingResult":
        """As `acquire.run`, against these simulators."""
        plan = simulation.with_addresses(self._plan, self.addresses)
        return _run(plan, Path(out), False, resume, False, progress, Operator(ask))

    def close(self) -> None:
        self._rig.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def simulate(bench: str | PathLike[str], *, serial: bool = False) -> SimulatedBench:
    """Serve the bench's simulators on loopback TCP, or on serial ports. Use the result in a `with` block."""
    return SimulatedBench(bench, serial=serial)

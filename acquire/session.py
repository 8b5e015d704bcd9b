"""The functions that take a bench file: check it, run it, or serve its simulators."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from acquire.bench import simulation
from acquire.bench.acquisition import Acquisition, Progress
from acquire.bench.clock import Clock, SystemClock
from acquire.bench.instruments import Instruments, connected
from acquire.bench.plan import CalibrationPlan, Plan
from acquire.bench.planner import load_plan
from acquire.bench.safety import interruptible
from acquire.pipeline.results import Result
from acquire.store import schema
from acquire.store.writer import check_free
from acquire.stream.following import published
from acquire_simulators.rig import Rig

if TYPE_CHECKING:
    from acquire.pipeline.calibration import CalibrationResult
    from acquire.pipeline.sampling import SamplingResult

_log = logging.getLogger("acquire")


@dataclass(frozen=True)
class PlannedChannel:
    """A sampled channel, or a meter's part in one sweep. The last three fields are None in sampling."""

    name: str
    instrument: str
    function: str
    range: float
    unit: str
    points: list[float] | None = None
    readings: int | None = None
    settle: float | None = None


@dataclass(frozen=True)
class CheckResult(Result):
    """`duration` is in seconds, without a source's own settling; None if it is not known beforehand."""

    kind: schema.Kind
    simulated: bool
    instruments: list[schema.Instrument]
    channels: list[PlannedChannel]
    period: float | None
    count: int | None
    duration: float | None
    notes: list[str]


@contextmanager
def _bench(plan: Plan, simulate: bool) -> Iterator[tuple[Instruments, Clock]]:
    stage = simulation.stood_in(plan) if simulate else nullcontext((plan, SystemClock()))
    with stage as (reachable, clock), connected(reachable, clock) as instruments:
        yield instruments, clock


def check(bench: str | PathLike[str], *, simulate: bool = False) -> CheckResult:
    """Validate a bench file, identify its instruments, and return the plan. No output changes."""
    plan = load_plan(Path(bench))
    procedure, notes = plan.procedure, list(plan.warnings)
    with _bench(plan, simulate) as (instruments, _):
        notes += [f"the output of {name} is on" for name, source in instruments.sources.items() if source.is_live()]
    channels = []
    for channel in procedure.channels:
        sweep = procedure.sweeps[channel.sweep or 0] if isinstance(procedure, CalibrationPlan) else None
        steps = ([point.output.value for point in sweep.points], sweep.readings, sweep.settle) if sweep else ()
        channels.append(
            PlannedChannel(
                channel.name,
                channel.instrument,
                channel.setup.function,
                channel.setup.range,
                channel.unit,
                *steps,
            )
        )
    sampling = None if isinstance(procedure, CalibrationPlan) else procedure
    return CheckResult(
        kind="sampling" if sampling else "calibration",
        simulated=instruments.simulated,
        instruments=instruments.identities,
        channels=channels,
        period=sampling.period_ns / 1e9 if sampling else None,
        count=sampling.steps if sampling else None,
        duration=procedure.duration,
        notes=notes,
    )


def run(
    bench: str | PathLike[str],
    out: str | PathLike[str],
    *,
    simulate: bool = False,
    progress: Callable[[Progress], None] | None = None,
) -> "CalibrationResult | SamplingResult":
    """Carry out a bench file into a new run file, and return its results.

    Sources end in standby whatever happens. Ctrl-C or a termination signal ends the run early, with the
    status "interrupted". If an instrument fails, RunError is raised and the file keeps what was taken.
    """
    plan, path = load_plan(Path(bench)), Path(out)
    check_free(path)
    for warning in plan.warnings:
        _log.warning(warning)
    with (
        interruptible() as interruption,
        _bench(plan, simulate) as (instruments, clock),
        ExitStack() as stack,
    ):
        acquisition = Acquisition(plan, instruments, clock)
        stack.enter_context(acquisition.recording(path))
        if plan.broker:
            stack.enter_context(published(path, plan.broker))
        acquisition.run(interruption, progress)

    from acquire.pipeline.evaluation import show  # SciPy loads after the last reading, not before the first

    return show(path)


def simulate(bench: str | PathLike[str], *, serial: bool = False) -> Rig:
    """Serve the bench's simulators on loopback TCP, or on serial ports. Use the rig in a `with` block."""
    return simulation.serve(load_plan(Path(bench)), serial)

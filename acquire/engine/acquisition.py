"""Carries out a plan on connected instruments, into a run file."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version

from acquire.bench.plan import BenchPlan, CalibrationPlan, SamplingPlan
from acquire.engine.bursts import Bursts
from acquire.engine.engine import Environment, Instruments
from acquire.engine.recorder import Recorder
from acquire.engine.records import channel_records, point_records
from acquire.engine.resuming import Position, ResumedRun
from acquire.engine.scheduler import Scheduler
from acquire.engine.signals import Interruption, then_standby
from acquire.errors import RunError
from acquire.procedures.calibrate.sweeper import Sweeper
from acquire.runfile import schema
from acquire.runfile.writer import RunWriter
from acquire_drivers.errors import InstrumentError


@dataclass(frozen=True)
class Progress:
    """Slots, or rounds of readings, done so far. `total` and the seconds `remaining` are None if unknown."""

    done: int
    total: int | None
    elapsed: float
    remaining: float | None


@cache
def _software() -> str:
    return f"acquire-bench {version('acquire-bench')}"


class Acquisition:
    """Making one readies the instruments and fixes the run's start. `records` then go into the run file."""

    def __init__(
        self, plan: BenchPlan, instruments: Instruments, environment: Environment, earlier: ResumedRun | None = None
    ) -> None:
        self._plan, self._instruments, self._environment, self._earlier = plan, instruments, environment, earlier
        procedure, clock = plan.procedure, environment.clock
        channels = channel_records(plan, instruments)
        self._procedure: Sweeper | Scheduler | Bursts
        if isinstance(procedure, CalibrationPlan):
            source = instruments.sources[procedure.source]
            self._procedure = Sweeper(procedure, source, instruments.meters, clock, environment.operator)
        elif procedure.timing == "host":
            self._procedure = Scheduler(procedure, instruments.meters, instruments.gates, clock)
        else:
            self._procedure = Bursts(procedure, instruments.samplers, clock)
        self.records: list[schema.Record]
        if earlier:
            earlier.check_same(instruments.identities, channels, self._procedure.period_ns)
            self._header, self._resumed = earlier.continued(clock)
            self._procedure.begin()
            self.records = [self._header]
        else:
            self._header = self._new_header()
            self.records = [self._header, *instruments.identities, *channels, *point_records(plan)]
        self._first: tuple[int, int] | None = None

    def _new_header(self) -> schema.Header:
        plan, procedure, clock = self._plan, self._plan.procedure, self._environment.clock
        software = _software()
        start_ns = self._procedure.begin()
        return schema.Header(
            id=uuid.uuid4().hex,
            kind="calibration" if isinstance(procedure, CalibrationPlan) else "sampling",
            simulated=self._instruments.simulated,
            software=software,
            bench_name=plan.file.path.name.encode(errors="replace").decode(),
            bench_text=plan.file.text,
            warnings=list(plan.warnings),
            start_ns=start_ns,
            start_utc_ns=clock.utc() + start_ns - clock.now(),
            period_ns=self._procedure.period_ns,
            common_share=procedure.common_share if isinstance(procedure, CalibrationPlan) else None,
            details=plan.details,
            derived=procedure.derived if isinstance(procedure, SamplingPlan) else {},
        )

    def run(self, writer: RunWriter, interruption: Interruption, progress: Callable[[Progress], None] | None) -> None:
        """Acquire, leave the sources in standby, and record how it ended. Raises RunError if it failed."""
        plan, earlier, clock = self._plan.procedure, self._earlier, self._environment.clock
        recorder = Recorder(writer.add, clock, self._header.start_ns, earlier.events if earlier else 0)

        def tick(done: int) -> None:
            recorder.keep_utc()
            if progress and not self._environment.operator.busy:
                progress(self._progress(done))

        def work() -> None:
            if earlier:
                recorder.event("resume", self._resumed)
            self._procedure.run(recorder, earlier.position if earlier else Position(), tick)

        status: schema.Status = "failed"
        message = ""
        try:
            then_standby(work, self._instruments.sources.values(), interruption)
            status = "complete"
        except KeyboardInterrupt as stop:
            if plan.steps or plan.duration:
                status, message = "interrupted", f"stopped by {str(stop) or 'the user'}"
            else:
                status = "complete"
        except (InstrumentError, RunError) as error:
            message = str(error)
            raise RunError(message) from error
        except BaseException as error:
            message = repr(error)
            raise
        finally:
            try:
                writer.finish(status, message, max(clock.now() - self._header.start_ns, 0))
            except RunError:
                if status != "failed":  # the first failure is the one to tell: it may be a live source
                    raise

    def _progress(self, done: int) -> Progress:
        plan, now_ns = self._plan.procedure, self._environment.clock.now()
        elapsed = max(now_ns - self._header.start_ns, 0) / 1e9
        first_ns, first_done = self._first = self._first or (now_ns, done)
        remaining = None
        if plan.duration and isinstance(plan, SamplingPlan):
            remaining = max(plan.duration - elapsed, 0.0)
        elif plan.steps and done > first_done:
            remaining = (now_ns - first_ns) / 1e9 * (plan.steps - done) / (done - first_done)
        elif plan.steps and plan.duration:
            remaining = plan.duration * (1 - done / plan.steps)
        return Progress(done, plan.steps, elapsed, remaining)

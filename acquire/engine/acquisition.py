"""Carries out a plan on open instruments, into a run file."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from acquire.bench.stop import Halt
from acquire.engine.engine import Engine
from acquire.engine.plan import BenchPlan
from acquire.engine.procedure import Position
from acquire.engine.queued_errors import record_errors, take_errors
from acquire.engine.recorder import Recorder
from acquire.engine.resuming import ResumedRun
from acquire.errors import AcquireError, RunError
from acquire.runfile import schema
from acquire.runfile.result import software_release
from acquire.runfile.writer import RunWriter
from acquire_drivers.errors import InstrumentError


@dataclass(frozen=True)
class Progress:
    """Slots, or rounds of readings, done so far. `total` and the seconds `remaining` are None if unknown."""

    done: int
    total: int | None
    elapsed: float
    remaining: float | None


class Acquisition:
    """One run. The constructor sets the instruments up and fixes the start. The run file begins with `records`."""

    recorder: Recorder
    writer: RunWriter

    def __init__(self, plan: BenchPlan, engine: Engine, earlier: ResumedRun | None = None) -> None:
        self.plan, self.engine, self._earlier, procedure = plan, engine, earlier, plan.procedure
        channels = [engine.channel_record(channel) for channel in procedure.channels]
        self._queued = {name: take_errors((own.meter, own.source, own.switch)) for name, own in engine.drivers.items()}
        self._runner = procedure.start(engine)
        channels = [replace(channel, period_ns=self._runner.period_ns) for channel in channels]
        self.records: list[schema.Record]
        if earlier:
            earlier.check_same(engine.instruments, channels, self._runner.period_ns)
            self.header, self._resumed = earlier.continued(engine.clock)
            self._runner.begin()
            self.records = [self.header]
        else:
            self.header = self._new_header()
            self.records = [*procedure.records(self.header), *engine.instruments, *channels]
        self._first: tuple[int, int] | None = None

    def _new_header(self) -> schema.Header:
        plan, clock, software = self.plan, self.engine.clock, software_release()
        start_ns = self._runner.begin()
        return schema.Header(
            id=uuid.uuid4().hex,
            kind=plan.kind,
            simulated=self.engine.simulated,
            software=software,
            bench_name=plan.file.path.name.encode(errors="replace").decode(),
            bench_text=plan.file.text,
            warnings=list(map(str, plan.warnings)),
            warning_codes=[(note.code, note.subject) for note in plan.warnings],
            start_ns=start_ns,
            start_utc_ns=clock.utc() + start_ns - clock.now(),
            period_ns=self._runner.period_ns,
        )

    @contextmanager
    def recording(self, writer: RunWriter) -> Iterator[None]:
        """However the block ends, leave the sources in standby, and record how it ended."""
        plan, clock, earlier = self.plan.procedure, self.engine.clock, self._earlier
        self.recorder = Recorder(writer.add, clock, self.header.start_ns, earlier.events if earlier else 0)
        self.writer = writer
        status: schema.Status = "failed"
        message = ""
        try:
            try:
                if earlier:
                    self.recorder.event("resume", self._resumed)
                for name, errors in self._queued.items():
                    record_errors(self.recorder, name, errors)
                yield
                self.engine.stop.heed()
            except BaseException as error:
                self.engine.gate.make_safe(error)
                raise
            self.engine.gate.make_safe()
            status = "complete"
        except KeyboardInterrupt as stop:
            endless = plan.paced and not (plan.steps or plan.duration or isinstance(stop, Halt))
            status, message = ("complete", "") if endless else ("interrupted", f"stopped by {str(stop) or 'the user'}")
            raise
        except BaseException as error:
            message = str(error) if isinstance(error, InstrumentError | AcquireError) else repr(error)
            raise
        finally:
            try:
                with suppress(RunError):  # finishing reports a file that has failed
                    self._note_twins()
                writer.finish(status, message, max(clock.now() - self.header.start_ns, 0))
            except RunError:
                if status != "failed":  # the first failure is the one to tell: it may be a live source
                    raise

    def _note_twins(self) -> None:
        for names in self.engine.reconnected_twins(resumed=bool(self._earlier)):
            text = "have the same identity and were reconnected, so they may have swapped ports. Check which is which"
            self.recorder.event("twins", f"{' and '.join(names)} {text}")

    def run(self, progress: Callable[[Progress], None] | None = None) -> None:
        def tick(done: int) -> None:
            self.recorder.keep_utc()
            if progress and not self.engine.operator.busy:
                progress(self._progress(done))
            self.engine.stop.check()

        self._runner.run(self.recorder, self._earlier.position if self._earlier else Position(), tick)

    def _progress(self, done: int) -> Progress:
        plan, now_ns = self.plan.procedure, self.engine.clock.now()
        elapsed = max(now_ns - self.header.start_ns, 0) / 1e9
        first_ns, first_done = self._first = self._first or (now_ns, done)
        remaining = None
        if plan.duration and plan.paced:
            remaining = max(plan.duration - elapsed, 0.0)
        elif plan.steps and done > first_done:
            remaining = (now_ns - first_ns) / 1e9 * (plan.steps - done) / (done - first_done)
        elif plan.steps and plan.duration:
            remaining = plan.duration * (1 - done / plan.steps)
        return Progress(done, plan.steps, elapsed, remaining)

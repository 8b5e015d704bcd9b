"""Carries out a plan on connected instruments, into a run file."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from acquire.bench.clock import Clock
from acquire.bench.instruments import Instruments
from acquire.bench.plan import CalibrationPlan, ChannelPlan, Plan, SamplingPlan
from acquire.bench.recorder import Recorder
from acquire.bench.safety import Interruption, then_standby
from acquire.bench.scheduler import Scheduler
from acquire.bench.sweep import Sweeper, specification
from acquire.errors import RunError
from acquire.store import schema
from acquire.store.lock import writing
from acquire.store.writer import appending
from acquire_drivers.errors import InstrumentError

_LEAD_NS = 100_000_000
"""A sampling run starts this far ahead, so that its file exists before the first slot."""


@dataclass(frozen=True)
class Progress:
    """Slots, or rounds of readings, done so far. `total` and the seconds `remaining` are None if unknown."""

    done: int
    total: int | None
    elapsed: float
    remaining: float | None


class Acquisition:
    def __init__(self, plan: Plan, instruments: Instruments, clock: Clock) -> None:
        self._plan, self._instruments, self._clock = plan, instruments, clock
        procedure = plan.procedure
        self._procedure = (
            Scheduler(procedure, instruments.meters, clock)
            if isinstance(procedure, SamplingPlan)
            else Sweeper(procedure, instruments.sources[procedure.source], instruments.meters, clock)
        )

    @contextmanager
    def recording(self, out: Path) -> Iterator[None]:
        """Create the run file, and keep it open for the block."""
        plan, procedure = self._plan, self._plan.procedure
        software = f"acquire-bench {version('acquire-bench')}"
        calibration = procedure if isinstance(procedure, CalibrationPlan) else None
        lead_ns = 0 if calibration else _LEAD_NS
        self._start_ns = self._clock.now() + lead_ns
        header = schema.Header(
            start_ns=self._start_ns,
            start_utc_ns=self._clock.utc() + lead_ns,
            id=uuid.uuid4().hex,
            kind="calibration" if calibration else "sampling",
            simulated=self._instruments.simulated,
            software=software,
            bench_name=plan.file.path.name.encode(errors="replace").decode(),
            bench_text=plan.file.text,
            warnings=list(plan.warnings),
            period_ns=procedure.period_ns if isinstance(procedure, SamplingPlan) else None,
            common_share=calibration.common_share if calibration else None,
        )
        channels = [_channel_record(channel) for channel in procedure.channels]
        points = [
            schema.Point(point.id, index, point.output.value)
            for index, sweep in enumerate(calibration.sweeps if calibration else ())
            for point in sweep.points
        ]
        records: list[schema.Record] = [header, *self._instruments.identities, *channels, *points]
        with writing(out), appending(out, bool(calibration), records) as self._writer:
            yield

    def run(self, interruption: Interruption, progress: Callable[[Progress], None] | None) -> None:
        """Acquire, leave the sources in standby, and record how it ended. Raises RunError if it failed."""
        procedure = self._plan.procedure
        recorder = Recorder(self._writer.add, self._start_ns)

        def work() -> None:
            self._procedure.run(recorder, lambda done: progress(self._progress(done)) if progress else None)

        status: schema.Status = "failed"
        message = ""
        try:
            then_standby(work, self._instruments.sources.values(), interruption)
            status = "complete"
        except KeyboardInterrupt as stop:
            if procedure.steps or procedure.duration:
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
            self._finish(status, message)

    def _finish(self, status: schema.Status, message: str) -> None:
        try:
            self._writer.finish(status, message, max(self._clock.now() - self._start_ns, 0))
        except RunError:
            if status != "failed":  # the first failure is the one to tell: it may be a live source
                raise

    def _progress(self, done: int) -> Progress:
        procedure = self._plan.procedure
        elapsed = max(self._clock.now() - self._start_ns, 0) / 1e9
        remaining = None
        if procedure.duration and (isinstance(procedure, SamplingPlan) or not done):
            remaining = max(procedure.duration - elapsed, 0.0)
        elif procedure.steps and done:
            remaining = elapsed * (procedure.steps - done) / done
        return Progress(done, procedure.steps, elapsed, remaining)


def _channel_record(channel: ChannelPlan) -> schema.Channel:
    setup, profile = channel.setup, channel.profile
    return schema.Channel(
        id=channel.id,
        name=channel.name,
        instrument=channel.instrument,
        sweep=channel.sweep,
        function=setup.function,
        unit=channel.unit,
        range=setup.range,
        frequency=setup.frequency,
        nplc=setup.nplc,
        autozero=setup.autozero,
        resolution=profile.resolution,
        noise=profile.noise,
        accuracy=specification(profile.accuracy),
    )

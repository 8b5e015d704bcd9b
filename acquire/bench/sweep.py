"""The calibration sweep: range, set, settle, read."""

from collections.abc import Callable, Mapping
from dataclasses import asdict

from acquire.bench.clock import Clock
from acquire.bench.plan import CalibrationPlan, PointPlan, SweepPlan
from acquire.bench.recorder import Recorder
from acquire.store import schema
from acquire_drivers.accuracy import Accuracy
from acquire_drivers.errors import InstrumentError
from acquire_drivers.roles import Meter, Source


def specification(accuracy: Accuracy | None) -> schema.Specification | None:
    """The run file keeps the figures that were in force, so a result never changes with a driver's tables."""
    return schema.Specification(**asdict(accuracy)) if accuracy else None


class Sweeper:
    """Leaves the source live: the caller owes it a standby, however this ends."""

    def __init__(self, plan: CalibrationPlan, source: Source, meters: Mapping[str, Meter], clock: Clock) -> None:
        self._plan, self._source, self._meters, self._clock = plan, source, meters, clock
        self._rounds = 0

    def run(self, recorder: Recorder, progress: Callable[[int], None]) -> None:
        for index, sweep in enumerate(self._plan.sweeps):
            # A meter changes function and range only while the source is off.
            self._source.standby()
            for channel in sweep.channels:
                self._meters[channel.instrument].configure(channel.setup)
            for point in sweep.points:
                progress(self._rounds)
                reference = self._source.apply(point.output)
                self._clock.wait_until(self._clock.now() + round(sweep.settle * 1e9))
                for _ in range(sweep.readings):
                    self._read_meters(sweep, point, recorder)
                    self._rounds += 1
                    progress(self._rounds)
                # A source that trips goes to standby unasked, and the readings are then not of this point.
                self._source.check()
                for channel in sweep.channels:
                    self._meters[channel.instrument].check()
                accuracy = specification(reference.accuracy)
                recorder.add(schema.Point(point.id, index, point.output.value, "done", reference.value, accuracy))

    def _read_meters(self, sweep: SweepPlan, point: PointPlan, recorder: Recorder) -> None:
        for channel in sweep.channels:
            due_ns = self._clock.now()
            try:
                reading = self._meters[channel.instrument].read()
            except InstrumentError as error:
                recorder.lost(channel, self._rounds, due_ns, error.status, point.id)
                raise
            recorder.taken(channel, self._rounds, due_ns, reading, point.id)

"""The calibration sweep: range, set, settle, read."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from acquire.bench.equipment import ChannelPlan
from acquire.bench.figures import far_below
from acquire.bench.instruments import InstrumentPlan, specification
from acquire.engine.engine import Engine
from acquire.engine.procedure import Position
from acquire.engine.recorder import Recorder
from acquire.errors import RunError
from acquire.limits import UNKNOWN, Specification
from acquire.procedures.calibrate import reach
from acquire.procedures.calibrate.settling import UNSETTLED
from acquire.procedures.calibrate.sweep_plan import PointPlan, SweepPlan
from acquire.procedures.calibrate.waiting import Waiting
from acquire.runfile import schema
from acquire_drivers.accuracy import with_prefix
from acquire_drivers.errors import ChangedError, DisconnectedError, InstrumentError, NoReplyError
from acquire_drivers.roles import Output, Reading, Reference

ATTEMPTS = 3
OUTAGE = 10.0
"""Seconds for which a link that is down is waited for."""
_TRIM_STEPS = 12


class Sweeper:
    """Leaves the source live: the engine puts it in standby, however this ends."""

    period_ns: float | None = None
    _recorder: Recorder
    _progress: Callable[[int], None]
    _waiting: Waiting

    def __init__(
        self,
        sweeps: Sequence[SweepPlan],
        sensors: Sequence[ChannelPlan],
        source: InstrumentPlan,
        standard: InstrumentPlan,
        engine: Engine,
    ) -> None:
        self._sweeps, self._sensors, self._source, self._standard = sweeps, sensors, source, standard
        self._engine, self._gate, self._meters, self._clock = engine, engine.gate, engine.meters, engine.clock
        self._ranged_for: SweepPlan | None = None
        self._wired_for: SweepPlan | None = None
        self._round = self._steps = self._first_n = 0
        self._warned: set[int] = set()

    def begin(self) -> int:
        return self._clock.now()

    def run(self, recorder: Recorder, resumed: Position, progress: Callable[[int], None]) -> None:
        self._recorder, self._progress = recorder, progress
        self._round = max(resumed.stored.values(), default=0)
        for index, sweep in enumerate(self._sweeps):
            if sweep.record.null and sweep.points[0].id in resumed.done and sweep.points[-1].id not in resumed.done:
                text = f"sweep {index + 1} went on with the zero that was read before the run was interrupted"
                recorder.event("old-null", text)
            self._waiting = Waiting(sweep, self._engine.operator.present)
            for point in sweep.points:
                if point.id not in resumed.done:
                    progress(self._steps)
                    self._recorder.add(self._measure(index, sweep, point))
                    self._read_sensors(point, point in (self._sweeps[0].points[0], self._sweeps[-1].points[-1]))
                self._steps += sweep.readings

    def _read_sensors(self, point: PointPlan, with_the_operator: bool) -> None:
        """A sensor that fails costs only its own reading."""
        self._engine.operator.expected, self._engine.operator.applied = None, ""
        for channel in (one for one in self._sensors if with_the_operator or one.timing != "manual"):
            meter, n, due_ns = self._meters[channel.instrument], self._round - 1, self._clock.now()
            try:
                reading = meter.read(channel, n)
                meter.confirm(self._clock)
                self._recorder.taken(channel, n, due_ns, reading, point.id)
            except InstrumentError as error:
                self._recorder.lost(channel, n, due_ns, error.status, point.id)
                self._recorder.event("fault", f"the room's {channel.name} could not be read: {error}")

    def _measure(self, index: int, sweep: SweepPlan, point: PointPlan) -> schema.Point:
        """Take a point again after a fault or an overload. An overload that stays is a result; a fault is not."""
        where, attempt = _named(sweep, point), 1
        while True:
            first_n = self._round
            try:
                reference, overloaded = self._attempt(sweep, point)
            except BaseException as error:
                for channel in filter(None, (*sweep.meters, sweep.settings)):
                    with suppress(RunError):  # a run file that has failed says so when it is finished
                        self._recorder.withdraw(channel, first_n, self._round, error)
                if not isinstance(error, InstrumentError):
                    raise
                self._recorder.fault(error)
                if attempt == ATTEMPTS:
                    raise RunError(f"{where} failed {ATTEMPTS} times: {error}") from error
                self._ranged_for, reason = None, str(error)
            else:
                if not overloaded or attempt == ATTEMPTS:
                    return self._record(index, sweep, point, reference)
                reason = "a meter was overloaded"
            self._recorder.event("retake", f"{where} was taken again: {reason}")
            if self._ranged_for is None:
                self._await_links(sweep)
            attempt += 1

    def _await_links(self, sweep: SweepPlan) -> None:
        """A USB adapter may be away for some seconds. If it stays away, the next attempt says so."""
        end_ns = self._clock.now() + round(OUTAGE * 1e9)
        with suppress(InstrumentError):
            while self._ranged_for is None and self._clock.now() < end_ns:
                try:
                    self._prepare(sweep)
                except (DisconnectedError, NoReplyError):
                    self._engine.wait(0.25)

    def _record(self, index: int, sweep: SweepPlan, point: PointPlan, reference: Reference) -> schema.Point:
        source, output, accuracy = self._source, point.output, self._figure(point, reference)
        is_standard = self._standard is source
        # Where no table holds the source's figure, the plan could not warn of this.
        is_news = is_standard and not (point.accuracy or source.model.accuracy(output) or index in self._warned)
        if is_news and (text := far_below(accuracy, specification(reference.accuracy), output.value, sweep.input_unit)):
            self._recorder.event("low-accuracy", f"{source.name}: {text}")
            self._warned.add(index)
        stated = reference.value if is_standard and not sweep.settings else output.value
        correction = 0.0 if point.actual is None else point.actual - stated
        return schema.Point(point.id, index, output.value, "done", reference.value, accuracy, correction, self._first_n)

    def _figure(self, point: PointPlan, reference: Reference) -> Specification | None:
        return point.figure(self._standard, self._source, reference.accuracy)

    def _prepare(self, sweep: SweepPlan) -> None:
        """Leads are moved, and meters change function and range, only while the source is off."""
        self._gate.standby(self._source.name)
        before, simulators = self._wired_for, self._engine.simulators
        if (
            sweep.wiring
            and before is not sweep
            and (sweep.has_own_wiring or not before or before.wiring != sweep.wiring)
        ):
            may_be_shorted = before.record.short if before else any(other.record.short for other in self._sweeps)
            removal = " Take off any short." * (may_be_shorted and not sweep.record.short)
            if self._engine.operator.present or not simulators:
                self._engine.operator.confirm(f"The source is in standby.{removal} {sweep.wiring}")
            self._wired_for = sweep
            for channel in sweep.meters:  # the operator may have chosen its other terminals
                self._meters[channel.instrument].driver.connect()
                if simulators:
                    simulators.short(channel.instrument, sweep.record.short)
        for channel in sweep.meters:
            self._meters[channel.instrument].configure(channel.setup, anew=True)
        self._ranged_for = sweep

    def _attempt(self, sweep: SweepPlan, point: PointPlan) -> tuple[Reference, bool]:
        """Set the level, and read until the readings are steady. Also says whether a meter was overloaded."""
        if self._ranged_for is not sweep:
            self._prepare(sweep)
        reference, waiting = self._set(point.output, sweep), self._waiting
        if longer := waiting.begin(self._clock.now()):
            self._engine.wait(longer)
        while True:
            self._first_n = self._round
            reference, values = self._series(sweep, point, reference)
            if any(math.isnan(value) for own in values.values() for value in own):
                return reference, True
            waiting.judge(point.output.value, values, (self._figure(point, reference) or UNKNOWN).at(reference.value))
            if (pause := waiting.pause(self._clock.now())) is None:
                break
            is_news = waiting.unsettled and sweep.record.until_steady is None
            text = f"{_named(sweep, point)} was taken again: its readings were still changing"
            self._recorder.event("retake", text if is_news else "")
            self._engine.wait(pause)
        for channel, change in waiting.unsettled.items():
            self._recorder.event(UNSETTLED, "", channel, {"first_n": self._first_n, "change": change})
        return reference, False

    def _series(
        self, sweep: SweepPlan, point: PointPlan, reference: Reference
    ) -> tuple[Reference, dict[int, list[float]]]:
        """The point's readings once, by channel."""
        values: dict[int, list[float]] = defaultdict(list)
        for taken in range(sweep.readings):
            n, self._round = self._round, self._round + 1
            first = None
            if point.bounds:
                reference, first = self._trim(sweep, point, reference, n)
            for channel in sweep.meters:
                reading = first if first and channel is sweep.meters[0] else self._read(sweep, channel, n, point)
                self._recorder.taken(channel, n, reading.request_ns, reading, point.id)
                values[channel.id].append(reading.value)
                first = first or reading
            if sweep.settings and first:
                self._recorder.taken(
                    sweep.settings, n, first.request_ns, first._replace(value=reference.value), point.id
                )
                values[sweep.settings.id].append(reference.value)
            self._progress(self._steps + taken + 1)
        self._engine.confirm(channel.instrument for channel in sweep.meters)
        for channel in sweep.meters:
            if shown := [value for value in values[channel.id] if not math.isnan(value)]:
                self._check_wiring(sweep, channel, shown[-1], reference)
                span = channel.setup.range or sweep.extent
                if channel.role == "reference" and reach.is_missed(shown[-1], reference.value, span):
                    raise ChangedError(f"{_found(sweep, channel, shown[-1], reference)}, so the level was not reached")
        return reference, values

    def _check_wiring(self, sweep: SweepPlan, channel: ChannelPlan, reading: float, reference: Reference) -> None:
        """This is no fault to try again: the sweep stops before it climbs."""
        least, expected = (
            reach.least_shown(channel.setup.range or sweep.extent),
            sweep.expected(channel, reference.value),
        )
        if channel.role == "measured" and sweep.record.stimulus:  # such items have larger offsets and dead zones
            least = 0.1 * max(abs(sweep.expected(channel, point.output.value)) for point in sweep.points)
        if fault := reach.wiring_fault(reading, expected, channel.unit, least, channel.profile.resolution):
            self._engine.confirm([channel.instrument])  # a trip or a key looks the same
            found = _found(sweep, channel, reading, reference)
            raise RunError(f"{found}: it seems that {fault}. The sweep was stopped; check the wiring.")

    def _set(self, output: Output, sweep: SweepPlan) -> Reference:
        reference = Reference(0.0, None) if sweep.record.short else self._gate.apply(self._source.name, output)
        level = with_prefix(output.value, sweep.input_unit) + f" at {output.frequency:g} Hz" * bool(output.frequency)
        self._engine.operator.applied = "no source" if sweep.record.short else level
        self._engine.wait(sweep.record.settle or 0.0)
        return reference

    def _read(self, sweep: SweepPlan, channel: ChannelPlan, n: int, point: PointPlan) -> Reading:
        expected = sweep.expected(channel, point.output.value)
        self._engine.operator.expected = None if math.isnan(expected) else expected
        due_ns = self._clock.now()
        try:
            return self._meters[channel.instrument].read(channel)
        except InstrumentError as error:
            self._recorder.lost(channel, n, due_ns, error.status, point.id)
            raise

    def _trim(self, sweep: SweepPlan, point: PointPlan, reference: Reference, n: int) -> tuple[Reference, Reading]:
        """Move the source until the meter shows the point.

        A meter that is too fine or too noisy to stay on the mark gives its last reading. The error is still right,
        since both that reading and the source's value are kept.
        """
        assert point.bounds
        meter, (low, high) = sweep.meters[0], point.bounds
        reading = self._read(sweep, meter, n, point)
        for _ in range(_TRIM_STEPS):
            miss = reading.value - point.output.value
            target = min(max(reference.value - miss, low), high)
            if math.isnan(miss) or abs(miss) < meter.profile.resolution / 2 or target == reference.value:
                break
            self._check_wiring(sweep, meter, reading.value, reference)
            self._gate.check()
            reference = self._set(replace(point.output, value=target), sweep)
            reading = self._read(sweep, meter, n, point)
        return reference, reading


def _named(sweep: SweepPlan, point: PointPlan) -> str:
    return f"the point {point.output.value:.10g} {sweep.input_unit}"


def _found(sweep: SweepPlan, channel: ChannelPlan, reading: float, reference: Reference) -> str:
    level = f"{reference.value:.10g} {sweep.input_unit}"
    return f"{channel.instrument} reads {reading:.4g} {channel.unit} with the source at {level}"

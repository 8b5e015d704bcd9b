"""The calibration sweep: range, set, settle, read."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from acquire.bench.equipment import ChannelPlan
from acquire.bench.instruments import specification
from acquire.engine.engine import Engine
from acquire.engine.procedure import Position
from acquire.engine.recorder import Recorder
from acquire.errors import RunError
from acquire.procedures.calibrate import reach
from acquire.procedures.calibrate.sweeps import PointPlan, SweepPlan
from acquire.runfile import schema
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

    def __init__(self, sweeps: Sequence[SweepPlan], source: str, is_standard: bool, engine: Engine) -> None:
        self._sweeps, self._source, self._is_standard = sweeps, source, is_standard
        self._engine, self._gate, self._meters, self._clock = engine, engine.gate, engine.meters, engine.clock
        self._ranged_for: SweepPlan | None = None
        self._wired_for: SweepPlan | None = None
        self._round = self._steps = 0

    def begin(self) -> int:
        return self._clock.now()

    def run(self, recorder: Recorder, resumed: Position, progress: Callable[[int], None]) -> None:
        self._recorder, self._progress = recorder, progress
        self._round = max(resumed.stored.values(), default=0)
        for index, sweep in enumerate(self._sweeps):
            for point in sweep.points:
                if point.id not in resumed.done:
                    progress(self._steps)
                    self._recorder.add(self._measure(index, sweep, point))
                self._steps += sweep.readings

    def _measure(self, index: int, sweep: SweepPlan, point: PointPlan) -> schema.Point:
        """Take a point again after a fault or an overload. An overload that stays is a result; a fault is not."""
        where = f"the point {point.output.value:.10g} {sweep.input_unit}"
        attempt = 1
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
                    return self._record(index, sweep, point, reference, first_n)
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

    def _record(
        self, index: int, sweep: SweepPlan, point: PointPlan, reference: Reference, first_n: int
    ) -> schema.Point:
        accuracy = point.accuracy or specification(reference.accuracy if self._is_standard else None)
        stated = reference.value if self._is_standard and not sweep.settings else point.output.value
        correction = 0.0 if point.actual is None else point.actual - stated
        return schema.Point(point.id, index, point.output.value, "done", reference.value, accuracy, correction, first_n)

    def _prepare(self, sweep: SweepPlan) -> None:
        """Leads are moved, and meters change function and range, only while the source is off."""
        self._gate.standby(self._source)
        before = self._wired_for
        if (
            sweep.wiring
            and before is not sweep
            and (sweep.has_own_wiring or not before or before.wiring != sweep.wiring)
        ):
            self._engine.operator.confirm(f"The source is in standby. {sweep.wiring}")
            self._wired_for = sweep
            for channel in sweep.meters:  # the operator may have chosen its other terminals
                self._meters[channel.instrument].driver.connect()
        for channel in sweep.meters:
            self._meters[channel.instrument].configure(channel.setup, anew=True)
        self._ranged_for = sweep

    def _attempt(self, sweep: SweepPlan, point: PointPlan) -> tuple[Reference, bool]:
        if self._ranged_for is not sweep:
            self._prepare(sweep)
        reference, overloaded = self._set(point.output, sweep), False
        latest: dict[int, Reading] = {}
        for taken in range(sweep.readings):
            n, self._round = self._round, self._round + 1
            readings = []
            if point.bounds:
                reference, reading = self._trim(sweep, point, reference, n)
                readings.append(reading)
                self._recorder.taken(sweep.meters[0], n, reading.request_ns, reading, point.id)
            for channel in sweep.meters[len(readings) :]:
                readings.append(reading := self._read(sweep, channel, n, point))
                self._recorder.taken(channel, n, reading.request_ns, reading, point.id)
            if sweep.settings:
                setting = readings[0]._replace(value=reference.value)
                self._recorder.taken(sweep.settings, n, setting.request_ns, setting, point.id)
            overloaded |= any(math.isnan(reading.value) for reading in readings)
            latest |= {index: reading for index, reading in enumerate(readings) if not math.isnan(reading.value)}
            self._progress(self._steps + taken + 1)
        self._engine.confirm(channel.instrument for channel in sweep.meters)
        for channel, reading in ((sweep.meters[index], reading) for index, reading in latest.items()):
            self._check_wiring(sweep, channel, reading, reference)
            if channel.role == "reference" and reach.is_missed(
                reading.value, reference.value, channel.setup.range or sweep.extent
            ):
                raise ChangedError(f"{_found(sweep, channel, reading, reference)}, so the level was not reached")
        return reference, overloaded

    def _check_wiring(self, sweep: SweepPlan, channel: ChannelPlan, reading: Reading, reference: Reference) -> None:
        """This is no fault to try again: the sweep stops before it climbs."""
        least, expected = (
            reach.least_shown(channel.setup.range or sweep.extent),
            sweep.expected(channel, reference.value),
        )
        if channel.role == "measured" and sweep.record.stimulus:  # such items have larger offsets and dead zones
            least = 0.1 * max(abs(sweep.expected(channel, point.output.value)) for point in sweep.points)
        if fault := reach.wiring_fault(reading.value, expected, channel.unit, least, channel.profile.resolution):
            self._engine.confirm([channel.instrument])  # a trip or a key looks the same
            found = _found(sweep, channel, reading, reference)
            raise RunError(f"{found}: it seems that {fault}. The sweep was stopped; check the wiring.")

    def _set(self, output: Output, sweep: SweepPlan) -> Reference:
        reference = self._gate.apply(self._source, output)
        self._engine.wait(sweep.settle)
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
            self._check_wiring(sweep, meter, reading, reference)
            self._gate.check()
            reference = self._set(replace(point.output, value=target), sweep)
            reading = self._read(sweep, meter, n, point)
        return reference, reading


def _found(sweep: SweepPlan, channel: ChannelPlan, reading: Reading, reference: Reference) -> str:
    level = f"{reference.value:.10g} {sweep.input_unit}"
    return f"{channel.instrument} reads {reading.value:.4g} {channel.unit} with the source at {level}"

"""An open instrument, as a user's loop sees it."""

import builtins
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import Field

from acquire.analysis.averages import autocorrelation_notes
from acquire.bench.equipment import ChannelPlan, Equipment
from acquire.bench.keys import ChannelKeys, MeasuredKeys, ScheduleKeys
from acquire.bench.models import Role
from acquire.bench.schedule import plan_schedule
from acquire.bench.unused_keys import warn_of_unused_dates
from acquire.engine.procedure import Position
from acquire.engine.recorder import estimate_instant
from acquire.engine.sampling import Sampling
from acquire.keys import Amount, Hertz, Keys, Seconds
from acquire.metrology.estimates.estimate import Estimate
from acquire.notes import Note
from acquire.procedures.script.rows import saved
from acquire.procedures.script.session import Session
from acquire.runfile import schema
from acquire.runfile.estimates import Measurement, mean_reading, trace_estimate
from acquire.runfile.reader import read_run
from acquire.runfile.traces import ChannelErrors, read_trace
from acquire_drivers.errors import InstrumentError
from acquire_drivers.roles import MeterSetup, Output, Reading

T = TypeVar("T", bound=Keys)
_SAMPLING_LEAD_NS = 2_000_000


class _ReadArguments(MeasuredKeys):
    channel: int | None = None
    readings: Annotated[int, Field(ge=1, le=100_000)] = 1


class _SetArguments(Keys):
    function: str | None = None
    value: Amount
    frequency: Hertz | None = None
    settle: Seconds = 0.0


@dataclass
class _Channel:
    plan: ChannelPlan
    errors: ChannelErrors
    count: int = 0


class Instrument:
    """A meter has `read` and `sample`, and a source has `set` and `standby`.

    A quantity is a number in SI units, or text such as "10 mV". `function` may be left out for the instrument's
    first. Used in a `with` block, it closes its bench at the end.
    """

    def __init__(self, session: Session, name: str) -> None:
        self._session, self._engine, self.name = session, session.engine, name
        self._channels: dict[object, _Channel] = {}
        self._in_use: schema.Channel | None = None
        self.identity = next(part.identity for part in session.engine.instruments if part.name == name)

    def __repr__(self) -> str:
        return f"<{self.name}: {self.identity}>"

    def _arguments(self, call: str, role: Role, kind: type[T], **given: Any) -> tuple[Equipment, T]:
        equipment = self._session.equipment(f"{self.name}.{call}")
        equipment.require(self.name, role)
        plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in given.items()}
        return equipment, equipment.file.table(
            kind, {name: value for name, value in plain.items() if value is not None}
        )

    def _channel(self, key: object, equipment: Equipment, make: Callable[[], ChannelPlan]) -> _Channel:
        if key not in self._channels:
            plan = self._session.named(make())
            self._channels[key] = _Channel(plan, ChannelErrors(self._session.add(self._engine.channel_record(plan))))
            warn_of_unused_dates(equipment, self.name, [plan.accuracy])
            self._session.warn(equipment.notes)
        return self._channels[key]

    def read(
        self,
        function: str | None = None,
        range: float | str | None = None,
        *,
        readings: int = 1,
        frequency: float | str | None = None,
        channel: int | None = None,
    ) -> Measurement:
        """The mean of so many readings, each of which is stored. It is NaN if the meter was overloaded."""
        with self._session.step():
            given = {"function": function, "range": range, "readings": readings, "frequency": frequency}
            equipment, asked = self._arguments("read", "meter", _ReadArguments, **given, channel=channel)
            key = asked.function, asked.range, asked.frequency, asked.channel
            own = self._channel(key, equipment, partial(equipment.channel, self.name, self.name, asked))
            self._in_use = own.errors.channel
            first = own.count
            try:
                taken = [self._take(own) for _ in builtins.range(asked.readings)]
                self._engine.confirm([self.name])
            except BaseException as error:
                self._engine.meters[self.name].setup = None  # it may have been switched off and on
                self._session.recorder.withdraw(own.plan, first, own.count, error)
                raise
            values = np.array([reading.value for reading in taken])
            if np.isnan(values).any():
                text = f"{own.plan.name}: the meter was overloaded, so a value is NaN"
                self._session.warn([Note("overload", text, self.name)])
            self._session.warn(autocorrelation_notes(own.plan.name, values, "let the signal settle for longer"))
            t_ns, u_t_ns = np.mean([estimate_instant(one, own.plan.profile.timing) for one in taken], axis=0)
            return self._at(mean_reading(own.errors, values, self._session.id), t_ns, u_t_ns)

    def _take(self, channel: _Channel) -> Reading:
        n, recorder, due_ns = channel.count, self._session.recorder, self._engine.clock.now()
        self._engine.stop.check()
        channel.count += 1
        try:
            reading = self._engine.meters[self.name].read(channel.plan)
        except InstrumentError as error:
            recorder.lost(channel.plan, n, due_ns, error.status)
            raise
        recorder.taken(channel.plan, n, reading.request_ns, reading)
        return reading

    def _at(self, estimate: Estimate, t_ns: float, u_t_ns: float) -> Measurement:
        t = float(t_ns - self._session.recorder.start_ns) / 1e9
        return Measurement(estimate.value, estimate.terms, (), estimate.units, t, float(u_t_ns) / 1e9)

    def sample(
        self,
        function: str | None = None,
        range: float | str | None = None,
        *,
        period: float | str,
        count: int | None = None,
        duration: float | str | None = None,
        timing: str = "host",
        frequency: float | str | None = None,
        channel: int | None = None,
    ) -> Measurement:
        """Readings on a grid that begins now, as one array with their instants. A slot without a value is NaN.

        The arguments are the keys of [sample].
        """
        session = self._session
        with session.step():
            given = {"function": function, "range": range, "frequency": frequency, "instrument": self.name}
            _, own = self._arguments("sample", "meter", ChannelKeys, **given, channel=channel)
            grid = {"period": period, "count": count, "duration": duration, "timing": timing}
            equipment, asked = self._arguments("sample", "meter", ScheduleKeys, **grid, channels={self.name: own})
            if not (asked.count or asked.duration):
                raise equipment.file.error("give `count` or `duration`")
            schedule = plan_schedule(equipment, asked)
            plan = session.named(schedule.channels[0])
            self._in_use = record = self._engine.channel_record(plan)
            session.warn(equipment.notes)
            sampling = Sampling(replace(schedule, channels=(plan,)), self._engine)
            sampling.origin_ns = sampling.begin(_SAMPLING_LEAD_NS)
            start_ns = sampling.origin_ns - session.recorder.start_ns
            record = session.add(replace(record, period_ns=sampling.period_ns, start_ns=start_ns))
            try:
                sampling.run(session.recorder, Position(), lambda _: session.recorder.keep_utc())
                self._engine.gate.check()
            except BaseException as error:
                if self._engine.gate.outputs:  # nothing shows since when they are of something else
                    session.recorder.withdraw(plan, 0, schedule.steps or sys.maxsize, error)
                raise
            while not session.run.writer.commit():
                self._engine.wait(0.1)
            with read_run(session.path) as run:
                return trace_estimate(record, read_trace(run, record), session.id)

    def set(
        self,
        function: str | float | None = None,
        value: float | str | None = None,
        *,
        frequency: float | str | None = None,
        settle: float | str = 0.0,
    ) -> Measurement:
        """Put out a level, wait until the source has settled and then for `settle`, and return what it puts out.

        Its instant is that of the change. With one argument, that is the level.
        """
        session, clock = self._session, self._engine.clock
        with session.step():
            if value is None:
                function, value = None, function
            given = {"function": function, "value": value, "frequency": frequency, "settle": settle}
            equipment, asked = self._arguments("set", "source", _SetArguments, **given)
            chosen, hertz = equipment.function(self.name, asked.function, asked.frequency, role="source")
            with equipment.file.at("value"):
                output = Output(chosen.name, asked.value.in_unit(chosen.unit), hertz)
            before_ns = clock.now()
            reference = self._engine.gate.apply(self.name, output, planned=False)
            after_ns, instrument = clock.now(), self._engine.planned[self.name]
            stated = instrument.source_accuracy(output, reference.accuracy)
            accuracy, actual = instrument.certified(output, None) or (stated, reference.value)
            setup = MeterSetup(chosen.name, 0.0, frequency=hertz)
            channel = self._channel(setup, equipment, partial(equipment.setting_channel, self.name, chosen, setup))
            unknown = Note(
                "no-accuracy", f"{self.name}: no accuracy figure is known for {chosen.name}, so its u is NaN"
            )
            session.warn(accuracy.notes if accuracy else [unknown])
            errors = ChannelErrors(replace(channel.errors.channel, accuracy=accuracy))
            estimate = mean_reading(errors, np.array([actual]), session.id)
            setting = Reading(actual, before_ns, after_ns, before_ns, after_ns)
            session.recorder.taken(channel.plan, channel.count, before_ns, setting, detail=saved(estimate))
            channel.count += 1
            self._engine.wait(asked.settle - (clock.now() - after_ns) / 1e9)
            return self._at(estimate, *estimate_instant(setting, channel.plan.profile.timing))

    def standby(self) -> None:
        with self._session.step():
            self._session.equipment(f"{self.name}.standby").require(self.name, "source")
            self._engine.gate.standby(self.name)

    def close(self) -> None:
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._session.close(error)

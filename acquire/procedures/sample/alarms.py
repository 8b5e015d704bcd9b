"""Raises and clears a sampling run's alarms. Readings are looked at four times a second, outside the timed loop."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from acquire.bench.schedule import Schedule
from acquire.bench.stop import Halt
from acquire.engine.engine import Engine
from acquire.engine.procedure import Position
from acquire.engine.recorder import Recorder
from acquire.engine.sampling import Sampling
from acquire.runfile import schema
from acquire.runfile.alarms import ALARM, State
from acquire.runfile.writer import Entry
from acquire.units import format_duration, format_quantity

if TYPE_CHECKING:
    from acquire.metrology.arrays import Floats

_log = logging.getLogger("acquire")
_FREE_ALARMS = 20
"""Each alarm after these lasts at least a second longer than the last, so a signal that swings cannot fill the file."""
_STATES: tuple[State, ...] = ("ok", "high", "low", "overload")


@dataclass(frozen=True)
class Watch:
    """When a channel raises an alarm, and whether that `stops` the run. `silence` is in seconds."""

    low: float
    high: float
    hysteresis: float
    silence: float
    stops: bool


class _Change(NamedTuple):
    state: State
    t: float
    value: float | None
    text: str


class _ChannelAlarm:
    def __init__(self, channel: schema.Channel, watch: Watch, period_ns: float) -> None:
        self.channel, self.watch, self._period_ns = channel, watch, period_ns
        self._state: State = "ok"
        self._raised, self._held_until, self._heard_at = 0, -math.inf, math.inf
        self._heard, self._loss = False, ""
        self._unseen = deque[schema.StoredReading | schema.Block]()
        self._errors = None
        if math.isfinite(watch.low) or math.isfinite(watch.high):
            from acquire.runfile.traces import ChannelErrors  # this loads NumPy

            self._errors = ChannelErrors(channel)

    def hear(self, entry: schema.StoredReading | schema.Block) -> None:
        if entry.status not in ("ok", "overload"):
            self._loss = entry.status
            return
        self._heard, self._loss = True, ""
        if self._errors:
            self._unseen.append(entry)

    def changes(self, now: float) -> Iterator[_Change]:
        heard, self._heard = self._heard, False
        self._heard_at = now if heard else min(self._heard_at, now)
        if self._unseen:
            yield from self._crossings(*self._new_values())
        elif heard and self._state == "silent" and not self._errors:
            yield self._change("ok", now, None, "gives values again")
        # An instrument that times itself may keep its samples for as long as it likes.
        overdue = now - self._heard_at > self.watch.silence and (self._loss or self.channel.timing != "instrument")
        if overdue and self._state != "silent":
            why = f" ({self._loss})" if self._loss else ""
            yield self._change(
                "silent", now, None, f"has given no value for {format_duration(self.watch.silence)}{why}"
            )

    def _new_values(self) -> tuple["Floats", "Floats"]:
        """Instants, and corrected values with NaN for an overload."""
        import numpy as np

        instants, values = [], []
        for entry in [self._unseen.popleft() for _ in range(len(self._unseen))]:
            if isinstance(entry, schema.Block):
                slots = entry.n - (entry.trigger_n or 0) + np.arange(entry.slots)
                instants.append((entry.trigger_ns or 0) + slots * self._period_ns)
                values.append(np.frombuffer(entry.samples or b"", "<f8"))
            else:
                instants.append(np.array([entry.t_ns], float))
                values.append(np.array([entry.value], float))
        assert self._errors
        return np.concatenate(instants) / 1e9, self._errors.apply(np.concatenate(values))[0]

    def _crossings(self, t: "Floats", values: "Floats") -> Iterator[_Change]:
        import numpy as np

        watch = self.watch
        while True:
            high = watch.high - watch.hysteresis * (self._state == "high")
            low = watch.low + watch.hysteresis * (self._state == "low")
            due = np.array(_STATES)[np.select([np.isnan(values), values > high, values < low], [3, 1, 2])]
            if not len(changed := np.flatnonzero((due != self._state) & (t >= self._held_until))):
                return
            first, state = changed[0], str(due[changed[0]])
            value = None if state == "overload" else float(values[first])
            yield self._change(state, float(t[first]), value, self._words(state, value))  # type: ignore[arg-type]
            t, values = t[first + 1 :], values[first + 1 :]

    def _words(self, state: str, value: float | None) -> str:
        if value is None:
            return "is beyond its meter's range"
        low, high, found = (format_quantity(x, self.channel.unit, 7) for x in (self.watch.low, self.watch.high, value))
        places = {
            "ok": "within its limits again",
            "high": f"above its limit of {high}",
            "low": f"below its limit of {low}",
        }
        return f"is {places[state]}, at {found}"

    def _change(self, state: State, t: float, value: float | None, words: str) -> _Change:
        self._state = state
        self._raised += state != "ok"
        self._held_until = t + self._raised - _FREE_ALARMS if state not in ("ok", "silent") else -math.inf
        return _Change(state, t, value, f"{self.channel.name} {words}")


class WatchedSampling(Sampling):
    def __init__(self, plan: Schedule, watches: Mapping[str, Watch], engine: Engine) -> None:
        super().__init__(plan, engine)
        self._clock = engine.clock
        self._alarms = {
            channel.id: _ChannelAlarm(engine.channel_record(channel), watches[channel.name], self.period_ns or 0)
            for channel in plan.channels
        }

    def run(self, recorder: Recorder, resumed: Position, progress: Callable[[int], None]) -> None:
        store, alarms = recorder.add, self._alarms

        def add(entry: Entry) -> None:
            store(entry)
            if isinstance(entry, tuple):  # a reading or a block
                alarms[entry.channel].hear(entry)

        def tick(done: int) -> None:
            if cause := self._look(recorder):
                raise Halt(f"an alarm: {cause}")
            progress(done)

        recorder.add = add
        try:
            super().run(recorder, resumed, tick)
        except KeyboardInterrupt:
            self._look(recorder)
            raise
        finally:
            recorder.add = store

    def _look(self, recorder: Recorder) -> str:
        """Record what has changed. Returns the first alarm that is to stop the run."""
        now, cause = (self._clock.now() - recorder.start_ns) / 1e9, ""
        for alarm in self._alarms.values():
            for state, t, value, text in alarm.changes(now):
                recorder.event(ALARM, text, alarm.channel.id, {"state": state, "t": t, "value": value})
                _log.warning(f"{'Alarm cleared' if state == 'ok' else 'ALARM'} at {t:.1f} s: {text}")
                cause = cause or (text if state != "ok" and alarm.watch.stops else "")
        return cause

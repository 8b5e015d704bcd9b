"""What the live page shows of a run. The cost of one look does not grow with the run."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from acquire.procedures.table import procedure_of
from acquire.report.live.envelope import MOST_BUCKETS, Envelope
from acquire.report.text import SIMULATED, setup_text
from acquire.runfile import schema
from acquire.runfile.alarms import alarms_of
from acquire.runfile.reader import RunFile, read_run
from acquire.runfile.result import utc_text
from acquire.runfile.slots import LAYOUT, Slots
from acquire.units import Scale, format_quantity

if TYPE_CHECKING:
    from acquire.analysis.alignment import Series

_CHUNK = 25_000
_READING_TIME = 0.25
"""Seconds of each look that may go to readings not yet seen. The page asks again at once until it has them all."""


class LiveState:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._run_id: object = None
        self._evaluated: tuple[object, dict[str, object]] = None, {}

    def document(self) -> dict[str, Any]:
        with read_run(self._path) as run:
            header = run.header
            # The file was replaced, or readings were withdrawn.
            # Or it is a collector's copy, whose message names its gaps, and some were filled.
            if (header.id, run.withdrawals) != self._run_id or self._message_at_gap not in (None, header.message):
                self._start_over(run)
            document = {
                "name": self._path.name,
                "kind": header.kind,
                "status": run.status,
                "message": header.message,
                "simulated": SIMULATED if header.simulated else "",
                "started": utc_text(header.start_utc_ns),
                "instruments": [f"{instrument.name}: {instrument.identity}" for instrument in run.instruments],
                "readings": run.last_seq(),
            }
            if not (procedure := procedure_of(header.kind)).has("live"):
                return document | self._traces(run)
            if (facts := (run.records, run.last_seq())) != self._evaluated[0]:
                self._evaluated = facts, procedure.module("live").document(run)
            return document | self._evaluated[1]

    def _start_over(self, run: RunFile) -> None:
        self._run_id, self._read, self._waited = (run.header.id, run.withdrawals), 0, False
        self._message_at_gap: str | None = None
        self._envelopes: list[Envelope] = []
        self._derived = {name: Envelope() for name in run.header.derived}

    def _traces(self, run: RunFile) -> dict[str, Any]:
        self._envelopes += [Envelope() for _ in run.channels[len(self._envelopes) :]]
        self._catch_up(run)
        period, alarms = run.header.period_ns, alarms_of(run)
        unpaced = "as fast as the instrument answers" if period == 0 else ""
        return {
            "alarms": [{"channel": a.channel, "start": a.start, "text": a.text} for a in alarms if a.end is None],
            "cleared_alarms": sum(alarm.end is not None for alarm in alarms),
            "period": format_quantity(period / 1e9, "s", 6) if period else unpaced,
            "read": self._read,
            "channels": [self._channel(run, channel) for channel in run.channels if not channel.settings.get("text")],
            "derived": self._derived_quantities(run),
        }

    def _catch_up(self, run: RunFile) -> None:
        deadline, last = time.monotonic() + _READING_TIME, run.last_seq()
        while self._read < last:
            until = min(self._read + _CHUNK, last)
            parts = [run.slots(channel.id, self._read, until) for channel in run.channels]
            if sum(map(len, parts)) < until - self._read:
                if until == last and not self._waited:  # another channel's readings may be on their way to a copy
                    self._waited = True
                    return
                self._message_at_gap = run.header.message
            for envelope, slots in zip(self._envelopes, parts, strict=True):
                envelope.add(slots)
            for series, slots in _derived_slots(run, self._read, until):
                self._derived[series.name].add(slots)
            self._read, self._waited = until, False
            if time.monotonic() > deadline:
                return

    def _channel(self, run: RunFile, channel: schema.Channel) -> dict[str, Any]:
        # Bursts come in long stretches of one channel, so the search for its latest slots widens.
        last = run.last_seq()
        for reach in (MOST_BUCKETS * len(run.channels), _CHUNK):
            slots = run.slots(channel.id, max(last - reach, 0))[-MOST_BUCKETS:]
            if len(slots) == MOST_BUCKETS or reach >= last:
                break
        value = slots["status"][-1].decode() if len(slots) else "no reading"
        if value == "ok" and np.isfinite(reading := slots["value"][-1]):
            scale = Scale.fitting([channel.range or reading], channel.unit)
            value = f"{reading / scale.size:.10g} {scale.unit}"
        return _trace(channel.name, setup_text(channel), channel.unit, value, self._envelopes[channel.id], slots)

    def _derived_quantities(self, run: RunFile) -> list[dict[str, Any]]:
        found, last = [], run.last_seq()
        for series, slots in _derived_slots(run, max(last - MOST_BUCKETS * len(run.channels), 0), last):
            name, unit, moved = series.name, series.unit, series.moved
            value, scale = slots["status"][-1].decode(), Scale.fitting(moved.value[-1:], unit)
            if value == "ok":
                value = f"{scale.to_match(moved.value[-1], moved.u[-1] / 100)} {scale.unit}".strip()
            whole = self._derived[name]
            found.append(_trace(name, f"= {run.header.derived[name]}", unit, value, whole, slots[-MOST_BUCKETS:]))
        return found


def _trace(name: str, setup: str, unit: str, value: str, whole: Envelope, slots: Slots) -> dict[str, Any]:
    latest = Envelope()
    latest.add(slots)
    views = {"counts": dict(whole.counts), "whole": whole.to_dict(), "latest": latest.to_dict()}
    return {"name": name, "setup": setup, "unit": unit, "value": value, **views}


def _derived_slots(run: RunFile, after: int, until: int) -> Iterator[tuple["Series", Slots]]:
    """Each derived quantity in the form of readings."""
    if not run.header.derived:
        return
    from acquire.analysis.derived_so_far import derived_between  # this loads SciPy

    part = derived_between(run, after, until)
    for series in part.series:
        slots, value = np.zeros(len(part.t), LAYOUT), series.moved.value
        slots["scheduled_ns"] = slots["t_ns"] = part.t * 1e9
        slots["value"], slots["status"] = value, np.where(np.isfinite(value), "ok", series.moved.status)
        yield series, slots

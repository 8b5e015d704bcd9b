"""What the live page shows of a run. The cost of one look does not grow with the run."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from acquire.procedures.table import procedure_of
from acquire.report.live.envelope import MOST_BUCKETS, Envelope
from acquire.report.text import SIMULATED, setup_text
from acquire.runfile import schema
from acquire.runfile.reader import RunFile, read_run
from acquire.runfile.result import utc_text
from acquire.units import Scale, format_quantity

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
            if (header.id, run.withdrawals) != self._run_id or self._holed_under not in (None, header.message):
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
        self._holed_under: str | None = None
        self._envelopes: list[Envelope] = []

    def _traces(self, run: RunFile) -> dict[str, Any]:
        self._envelopes += [Envelope() for _ in run.channels[len(self._envelopes) :]]
        self._catch_up(run)
        period = run.header.period_ns
        return {
            "period": format_quantity(period / 1e9, "s", 6)
            if period
            else "as fast as the instrument answers" * (period == 0),
            "read": self._read,
            "channels": [self._channel(run, channel) for channel in run.channels if not channel.settings.get("text")],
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
                self._holed_under = run.header.message
            for envelope, slots in zip(self._envelopes, parts, strict=True):
                envelope.add(slots)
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
        latest, whole = Envelope(), self._envelopes[channel.id]
        latest.add(slots)
        value = slots["status"][-1].decode() if len(slots) else "no reading"
        if value == "ok" and np.isfinite(reading := slots["value"][-1]):
            scale = Scale.fitting([channel.range or reading], channel.unit)
            value = f"{reading / scale.size:.10g} {scale.unit}"
        return {
            "name": channel.name,
            "setup": setup_text(channel),
            "unit": channel.unit,
            "value": value,
            "counts": dict(whole.counts),
            "whole": whole.to_dict(),
            "latest": latest.to_dict(),
        }

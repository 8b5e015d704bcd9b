"""The topics and their payloads. See docs/reference/mqtt.md."""

import json
import math
from typing import Annotated, Any, NamedTuple
from urllib.parse import quote

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from acquire.procedures.table import evaluate
from acquire.runfile import schema
from acquire.runfile.alarms import Alarm
from acquire.runfile.export import column_types, reading_columns
from acquire.runfile.reader import RunFile
from acquire.runfile.result import describe_run, utc_text
from acquire.runfile.rows import LARGEST_CELL, Cell, has_cells
from acquire.stream.snapshot import Count, RunId, Snapshot

STATUS, RUN, FILE, READINGS, RESULTS, RECEIPT = "status", "run", "file", "readings", "results", "receipt"
ALARMS, DERIVED, PARTS = "alarms", "derived", "parts"
ONLINE, OFFLINE = "online", "offline"
BATCH = 500
MOST_SPANS = 1000
_ENDED_ALARMS = 10
_EXACT_SECONDS = 1e6
"""Up to here, seconds in a double keep their nanoseconds. Later readings carry them as text too, in `ns`."""

Span = tuple[int, int]
"""Sequence numbers from the first to the last, both included."""
_Seconds = Annotated[float, Field(ge=-9e9, le=9e9)]


class Message(NamedTuple):
    topic: str
    payload: str
    retain: bool = False


class Receipt(BaseModel):
    """What a collector has of a run. It can make a publisher send stored data again, and nothing else.

    `revision` is that of its snapshot, or empty to ask for one. `lacking` counts the readings that it lacks.
    """

    run: RunId
    collector: RunId
    revision: Annotated[list[Count], Field(max_length=8)] = []
    lacking: Count = 0
    resend: Annotated[list[tuple[Count, Count]], Field(max_length=MOST_SPANS)] = []


class Heartbeat(BaseModel):
    """What a collector takes from a run's description."""

    run: RunId
    sent: Count


class PublishedReading(BaseModel):
    """What a collector takes from a published reading. With `slots`, it stands for that many without a value."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    run: RunId
    seq: Annotated[Count, Field(ge=1)]
    channel: str
    n: Count
    t_nominal: _Seconds
    t: _Seconds | None
    u_t: Annotated[_Seconds, Field(ge=0)] | None
    value: float | None
    status: Annotated[str, Field(pattern=r"^[a-z][a-z_ -]{0,31}$")]
    t_request: _Seconds | None = None
    t_reply: _Seconds | None = None
    ns: Annotated[str, Field(pattern=r"^[-0-9 ]{1,110}$")] | None = None
    point: Count | None = None
    slots: Annotated[Count, Field(ge=1)] = 1
    detail: Annotated[str, Field(max_length=LARGEST_CELL)] | None = None

    def reading(self, snapshot: Snapshot) -> schema.StoredReading:
        """Raises ValueError if it does not belong in that run."""
        sweep = None
        if self.point is not None and self.point < len(snapshot.points):
            sweep = snapshot.points[self.point].sweep
        elif self.point is not None:
            raise ValueError("the run has no such point")
        channel = next((c for c in snapshot.channels if c.name == self.channel and c.sweep in (sweep, None)), None)
        if channel is None:
            raise ValueError("the run has no such channel")
        if self.status == "ok" and (None in (self.detail or self.value, self.t, self.u_t) or self.slots > 1):
            raise ValueError("a reading that is ok must be one slot, with a value and an instant")
        if self.detail:
            Cell.of(self.detail)
        seconds = self.t_nominal, self.t_request, self.t_reply, self.t, self.u_t
        instants: list[Any] = [None if t is None else round(t * 1e9) for t in seconds]
        if self.ns:
            instants = [None if text == "-" else int(text) for text in self.ns.split(" ")]
            if [None if ns is None else ns / 1e9 for ns in instants] != list(seconds):
                raise ValueError("its nanoseconds do not agree with its seconds")
        return schema.StoredReading._make(
            (channel.id, self.n, self.point, *instants, self.value, self.status, self.detail)
        )


ROWS: TypeAdapter[list[PublishedReading]] = TypeAdapter(
    Annotated[list[PublishedReading], Field(min_length=1, fail_fast=True)]
)


def compact_json(document: object) -> str:
    return json.dumps(document, allow_nan=False, separators=(",", ":"))


def topic_level(name: str) -> str:
    """A channel's name as exactly one level of a topic."""
    return "".join(quote(char, safe="") if char in "/+#%" else char for char in name)


def status(state: str) -> Message:
    return Message(STATUS, state, retain=True)


def description_of(run: RunFile) -> dict[str, Any]:
    channels = [
        {key: getattr(channel, key) for key in ("name", "instrument", "function", "range", "unit")}
        for channel in run.channels
    ]
    return {**describe_run(run, []).to_dict(), "channels": channels}


def description(document: dict[str, Any], sent: int) -> Message:
    return Message(RUN, compact_json({**document, "sent": sent}), retain=True)


def alarms(run: RunFile, found: list[Alarm]) -> Message:
    """The alarms that stand, and the latest that have ended, so that a short one is not missed."""
    raised, ended = [a for a in found if a.end is None], [a for a in found if a.end is not None][-_ENDED_ALARMS:]

    def row(alarm: Alarm) -> dict[str, Any]:
        return {**vars(alarm), "utc": utc_text(run.utc_ns(round(alarm.start * 1e9)))}

    facts = {"run": run.header.id, "simulated": run.header.simulated, "count": len(found)}
    return Message(
        ALARMS, compact_json({**facts, "raised": [*map(row, raised)], "cleared": [*map(row, ended)]}), retain=True
    )


def file(snapshot: Snapshot) -> Message:
    return Message(FILE, snapshot.encode(), retain=True)


def next_readings(run: RunFile, after: int, until: int) -> tuple[list[Message], int]:
    """One batch of the readings after a sequence number, and the last number in it."""
    end, extra = min(after + BATCH, until), {}
    last = end
    for last_seq, block in run.blocks(after, end):
        if block.samples is None and block.slots > BATCH:
            # A night's gap is millions of slots, so it goes as one object, in a batch of its own.
            end = last = last_seq - block.slots
            if end <= after:
                end, last = after + 1, min(last_seq, until)
                extra = {"slots": last - after}
            break
    names = [*column_types(run), *["detail"] * has_cells(run)]
    records: dict[int, dict[str, Any]] = {}
    for columns in reading_columns(run, None, after, end):
        for seq, *row in zip(*(columns[name].tolist() for name in ("seq", *names)), strict=True):
            cells = (None if isinstance(cell, float) and not math.isfinite(cell) else cell for cell in row)
            records[seq] = {**dict(zip(names, cells, strict=True)), "run": run.header.id, "seq": seq, **extra}
    if any((record["t"] or record["t_nominal"]) > _EXACT_SECONDS for record in records.values()):
        for seq, reading in run.readings(after, end):
            instants = reading.scheduled_ns, reading.request_ns, reading.reply_ns, reading.t_ns, reading.u_t_ns
            records[seq]["ns"] = " ".join("-" if ns is None else str(ns) for ns in instants)
    by_channel: dict[str, list[dict[str, Any]]] = {}
    for record in records.values():
        by_channel.setdefault(record["channel"], []).append(record)
    return [Message(f"{READINGS}/{topic_level(name)}", compact_json(rows)) for name, rows in by_channel.items()], last


def results(run: RunFile) -> Message:

    return Message(RESULTS, compact_json(evaluate(run).to_dict()))

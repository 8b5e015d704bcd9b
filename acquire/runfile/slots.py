"""Readings as one structured array, whether they were stored singly or in blocks."""

import math
import sqlite3
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from acquire.runfile import schema

Slots: TypeAlias = NDArray[np.void]

_OPTIONAL = ("point", "scheduled_ns", "request_ns", "reply_ns", "t_ns", "u_t_ns", "value")
LAYOUT = np.dtype(
    [("seq", "i8"), ("channel", "i4"), ("n", "i8"), *((name, "f8") for name in _OPTIONAL), ("status", "S12")]
)
"""The fields of `schema.StoredReading`, with NaN for None and the status as ASCII."""
_WHOLE = ("seq", "channel", "n", *_OPTIONAL[:-1])
_LISTS = ", ".join(f"group_concat(ifnull({name}, 'nan'))" for name in _WHOLE)
_SPAN = "FROM readings WHERE seq > ? AND seq <= ? AND channel = coalesce(?, channel)"
_CHUNK = 50_000


def singles(db: sqlite3.Connection, channel: int | None, after: int, until: int) -> list[Slots]:
    """The readings that have a row each."""
    try:
        return [_columns(db, (start, min(start + _CHUNK, until), channel)) for start in range(after, until, _CHUNK)]
    except (TypeError, ValueError) as error:
        raise sqlite3.DatabaseError(error) from None


def _columns(db: sqlite3.Connection, span: tuple[int, int, int | None]) -> Slots:
    """A Python object for each cell would take most of the time, so SQLite joins each column into one text.

    It may round a double that it prints, so the values are fetched as they are.
    """
    *lists, statuses = db.execute(f"SELECT {_LISTS}, group_concat(status) {_SPAN}", span).fetchone()
    values = np.fromiter(db.execute(f"SELECT value {_SPAN} ORDER BY seq", span), [("value", "f8")])
    slots = np.empty(len(values), LAYOUT)
    if len(slots):
        for name, text in zip(_WHOLE, lists, strict=True):
            slots[name] = _numbers(text, len(slots))
        slots["status"] = "ok" if f"{statuses}," == "ok," * len(slots) else statuses.split(",")
        slots = in_order([slots])
        slots["value"] = values["value"]
    return slots


def _numbers(text: str, count: int) -> NDArray[Any] | float:
    if f"{text}," == "nan," * count:
        return math.nan
    return np.fromstring(text, float if "n" in text or "." in text else np.int64, sep=",").reshape(count)


def in_order(parts: list[Slots]) -> Slots:
    slots = parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, LAYOUT), *parts])
    return slots if np.all(np.diff(slots["seq"]) > 0) else slots[np.argsort(slots["seq"], kind="stable")]


def unpack(channel: schema.Channel, last_seq: int, block: schema.Block, after: int, until: int) -> Slots:
    """The slots of a block whose sequence numbers are above `after`, up to `until`."""
    first_seq, period_ns = last_seq - block.slots + 1, channel.period_ns or 0.0
    index = np.arange(max(after + 1 - first_seq, 0), min(until + 1 - first_seq, block.slots))
    slots = np.empty(len(index), LAYOUT)
    for name in _OPTIONAL:
        slots[name] = np.nan
    slots["seq"], slots["n"], slots["status"] = first_seq + index, block.n + index, block.status
    slots["channel"], slots["scheduled_ns"] = block.channel, channel.start_ns + np.rint(slots["n"] * period_ns)
    if block.samples is None or block.trigger_n is None or block.trigger_ns is None:
        return slots
    if len(block.samples) != 8 * block.slots:
        raise sqlite3.DatabaseError("a block of samples has the wrong length")
    since_ns = (slots["n"] - block.trigger_n) * period_ns
    slots["t_ns"] = np.rint(block.trigger_ns + since_ns)
    fixed_ns = math.hypot(block.u_trigger_ns or 0, channel.jitter * 1e9)
    slots["u_t_ns"] = np.ceil(np.hypot(fixed_ns, channel.timebase * since_ns))
    slots["value"] = np.frombuffer(block.samples, "<f8")[index]
    slots["status"][np.isnan(slots["value"])] = "overload"
    return slots


def as_readings(slots: Slots) -> Iterator[tuple[int, schema.StoredReading]]:
    for seq, channel, n, _, scheduled_ns, _, _, t_ns, u_t_ns, value, status in slots.tolist():
        t, u_t = (None, None) if math.isnan(t_ns) else (int(t_ns), int(u_t_ns))
        value = None if math.isnan(value) else value
        yield seq, schema.StoredReading(channel, n, None, int(scheduled_ns), None, None, t, u_t, value, status.decode())

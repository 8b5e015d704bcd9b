"""The readings of a run as flat columns, for a file, a broker or a data frame."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.files import TABLE_SUFFIXES, check_output
from acquire.runfile.reader import RunFile, read_run
from acquire.runfile.result import missing_log
from acquire.runfile.rows import RECORDED, SETTING, Cell, Rows, has_cells, has_rows
from acquire.runfile.slots import Slots
from acquire.runfile.traces import ChannelErrors
from acquire.tables.options import Report
from acquire.tables.output import write_blocks

_TIMES = {"t_nominal": "scheduled_ns", "t": "t_ns", "u_t": "u_t_ns", "t_request": "request_ns", "t_reply": "reply_ns"}
_COLUMNS: dict[str, type] = {
    "channel": str, "n": int, "t_nominal": float, "t": float, "u_t": float, "utc": str, "value": float, "unit": str,
    "status": str, "t_request": float, "t_reply": float, "simulated": bool,
}  # fmt: skip
_OF_POINTS: dict[str, type] = {"function": str, "range": float, "point": int, "nominal": float, "used": bool}
_BLOCK = 50_000

ReadingColumns = dict[str, NDArray[Any]]


def column_types(run: RunFile) -> dict[str, type]:
    return _COLUMNS | (_OF_POINTS if run.points else {"u": float}) | ({"text": str} if has_cells(run) else {})


def reading_columns(
    run: RunFile, channel: int | None = None, after: int = 0, until: int | None = None, corrected: bool = False
) -> Iterator[ReadingColumns]:
    """A block at a time, with the columns of `column_types` and `seq`. NaN or None stands for no value.

    Values are as they were read, with the specification's u, unless they are to be `corrected`.
    """
    for columns in dated_columns(run, channel, after, until, corrected):
        yield columns | {"utc": _iso_8601(columns["utc"])}


def dated_columns(
    run: RunFile, channel: int | None = None, after: int = 0, until: int | None = None, corrected: bool = False
) -> Iterator[ReadingColumns]:
    """As `reading_columns`, but `utc` is of the type datetime64, since making text of it takes long."""
    until = run.last_seq() if until is None else until
    for start in range(after, max(until, after + 1), _BLOCK):
        slots = run.slots(channel, start, min(start + _BLOCK, until))
        columns: ReadingColumns = {name: slots[own] / 1e9 for name, own in _TIMES.items()}
        columns |= {name: slots[name].copy() for name in ("seq", "n", "value")}
        columns |= {name: _spread(run.channels, name, slots["channel"]) for name in ("unit", "function", "range")}
        columns["channel"] = _spread(run.channels, "name", slots["channel"])
        columns |= {"status": _statuses(slots), "utc": _utc(run, slots)}
        columns["simulated"] = np.full(len(slots), run.header.simulated)
        if run.points:
            point = columns["point"] = slots["point"].astype(int)
            done = _spread(run.points, "status", point) == "done"
            columns["used"] = np.where(done, slots["n"] >= _spread(run.points, "first_n", point), np.array(None))
            columns["nominal"] = _spread(run.points, "nominal", point)
        else:
            columns["u"] = np.empty(len(slots))
            for own in (run.channels[index] for index in np.flatnonzero(np.bincount(slots["channel"]))):
                rows = slots["channel"] == own.id
                errors = ChannelErrors(own if corrected else replace(own, calibration=None))
                columns["value"][rows], u, _ = errors.apply(slots["value"][rows])
                columns["u"][rows] = np.hypot(u, own.random_u)
        if has_cells(run):
            columns["text"], columns["detail"] = np.full((2, len(slots)), None)
            for seq, reading in run.singles(start, min(start + _BLOCK, until)):
                if channel in (None, reading.channel) and run.channels[reading.channel].role in (RECORDED, SETTING):
                    row, cell = np.searchsorted(slots["seq"], seq), Cell.of(reading.detail)
                    columns["u"][row], columns["text"][row], columns["detail"][row] = cell.u, cell.text, reading.detail
        yield columns | {"raw": slots["value"]}


def _spread(records: Sequence[object], name: str, index: NDArray[Any]) -> NDArray[Any]:
    """A field of the record that each row belongs to."""
    fields = np.array([getattr(record, name) for record in records])
    return np.take(fields.astype(object) if fields.dtype.kind == "U" else fields, index)


def _statuses(slots: Slots) -> NDArray[np.object_]:
    statuses, others = np.empty(len(slots), object), slots["status"] != b"ok"
    statuses.fill("ok")
    statuses[others] = slots["status"][others].astype(str)
    return statuses


def _utc(run: RunFile, slots: Slots) -> NDArray[np.datetime64]:
    """Through the last anchor before each instant."""
    t_ns = np.where(np.isnan(slots["t_ns"]), slots["scheduled_ns"], slots["t_ns"]).astype(np.int64)
    offsets = np.array([run.header.start_utc_ns, *(event.utc_ns - event.t_ns for event in run.events)])
    unix_ns = t_ns + offsets[np.searchsorted([event.t_ns for event in run.events], t_ns, "right")]
    return np.asarray(unix_ns // 1000).view("M8[us]")


def _iso_8601(instants: NDArray[np.datetime64]) -> NDArray[np.object_]:
    """By way of bytes, this takes a third of the time of `numpy.datetime_as_string`."""
    texts = np.strings.add(instants.astype("S26"), b"Z ").tobytes().decode().split()
    return np.fromiter(texts, object, len(instants))


def export(
    run: str | PathLike[str], out: str | PathLike[str], *, raw: bool = False, progress: Report | None = None
) -> None:
    """Write a run to a .csv or .parquet file: the rows that it recorded, or else its `raw` readings."""
    check_output(Path(out), Path(run), TABLE_SUFFIXES)
    with read_run(Path(run)) as file:
        for note in missing_log(file):
            logging.getLogger("acquire").warning(note)
        if has_rows(file) and not raw:
            columns = Rows(file).columns
            types: dict[str, type] = {name: str if own.dtype == object else float for name, own in columns.items()}
            marks = {"simulated": np.full(len(columns["t"]), True)} if file.header.simulated else {}
            write_blocks(Path(out), types | dict.fromkeys(marks, bool), [[*(columns | marks).values()]])
        else:
            write_blocks(Path(out), column_types(file), _blocks(file, progress))


def _blocks(run: RunFile, progress: Report | None) -> Iterator[list[NDArray[Any]]]:
    names, last = column_types(run), run.last_seq()
    for columns in dated_columns(run):
        yield [columns[name] for name in names]
        if progress and len(columns["seq"]):
            progress("writing", columns["seq"][-1] / last)

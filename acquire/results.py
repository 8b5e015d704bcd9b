"""What all results share: their JSON form, and the description of a run."""

import math
from dataclasses import dataclass, fields, is_dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from acquire.runfile import schema
from acquire.runfile.reader import RunFile

_EVENTS_SHOWN = 20
NOT_IN_JSON = {"json": False}
"""Field metadata for arrays, which belong in a table."""


@dataclass(frozen=True)
class Result:
    def to_dict(self) -> dict[str, Any]:
        """The document that --json prints: SI units, and None for NaN and for infinity."""
        return {
            field.name: _plain(getattr(self, field.name)) for field in fields(self) if field.metadata != NOT_IN_JSON
        }


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return Result.to_dict(value)  # type: ignore[arg-type]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


@dataclass(frozen=True)
class RunResult(Result):
    """`message` says why a run is not complete. `notes` hold what a reader of the numbers should know."""

    run: str
    kind: schema.Kind
    status: schema.Status
    message: str
    simulated: bool
    started: str
    duration: float | None
    software: str
    bench: str
    instruments: list[schema.Instrument]
    notes: list[str]


def utc_text(unix_ns: int) -> str:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=unix_ns // 1000)
    return f"{moment:%Y-%m-%dT%H:%M:%S.%f}Z"


def describe(run: RunFile, notes: list[str]) -> dict[str, Any]:
    """The fields of a RunResult."""
    header = run.header
    events = [f"at {event.t_ns / 1e9:.1f} s {event.text}" for event in run.events if event.text]
    if len(events) > _EVENTS_SHOWN:
        events[_EVENTS_SHOWN:] = [f"{len(events) - _EVENTS_SHOWN} more events are in the run file"]
    killed = run.status != header.status
    if run.status == "interrupted" and killed and not (run.has_log or run.is_collected):
        events.append(f"a killed run keeps its last readings in {run.path.name}-wal, and that is empty or missing here")
    return {
        "run": header.id,
        "kind": header.kind,
        "status": run.status,
        "message": "its process ended without closing it" if killed else header.message,
        "simulated": header.simulated,
        "started": utc_text(header.start_utc_ns),
        "duration": None if header.end_ns is None else header.end_ns / 1e9,
        "software": header.software,
        "bench": header.bench_name,
        "instruments": run.instruments,
        "notes": list(dict.fromkeys([*header.warnings, *events, *notes])),
    }

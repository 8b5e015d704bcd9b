"""What the results of all runs share."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from importlib.metadata import version

from acquire.notes import Note
from acquire.results import Result
from acquire.runfile import schema
from acquire.runfile.alarms import ALARM
from acquire.runfile.reader import RunFile

_EVENTS_SHOWN = 20


@dataclass(frozen=True)
class RunResult(Result):
    """`message` says why a run is not complete. `notes` hold what a reader of the numbers should know.

    `software` is the release that took the readings, and `evaluated_with` the one that worked this result out.
    """

    run: str
    kind: str
    status: schema.Status
    message: str
    simulated: bool
    started: str
    duration: float | None
    software: str
    evaluated_with: str
    bench: str
    instruments: list[schema.Instrument]
    notes: list[Note]

    @property
    def passed(self) -> bool:
        """False if the run has a verdict, and that is not pass."""
        return True


@cache
def software_release() -> str:
    return f"acquire-bench {version('acquire-bench')}"


def missing_log(run: RunFile) -> list[Note]:
    if run.header.status == "running" and run.status == "interrupted" and not (run.has_log or run.is_collected):
        text = f"a killed run keeps its last readings in {run.path.name}-wal. That file is missing or empty"
        return [Note("missing-log", text)]
    return []


def utc_text(unix_ns: int) -> str:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=unix_ns // 1000)
    return f"{moment:%Y-%m-%dT%H:%M:%S.%f}Z"


def describe_run(run: RunFile, notes: list[Note]) -> RunResult:
    header = run.header
    told = [event for event in run.events if event.text and event.kind != ALARM]  # a result lists those itself
    events = [Note(event.kind, f"at {event.t_ns / 1e9:.1f} s {event.text}") for event in told]
    first_of_each_kind = {note.code: note for note in reversed(events)}.values()
    shown = list(dict.fromkeys([*events[:_EVENTS_SHOWN], *first_of_each_kind]))
    if len(events) > max(len(shown), _EVENTS_SHOWN):
        shown.append(Note("event", f"{len(events) - len(shown)} more events are in the run file"))
    killed = run.status != header.status
    return RunResult(
        run=header.id,
        kind=header.kind,
        status=run.status,
        message="its process ended without closing it" if killed else header.message,
        simulated=header.simulated,
        started=utc_text(header.start_utc_ns),
        duration=None if header.end_ns is None else header.end_ns / 1e9,
        software=header.software,
        evaluated_with=software_release(),
        bench=header.bench_name,
        instruments=run.instruments,
        notes=list(dict.fromkeys([*header.notes, *shown, *missing_log(run), *notes])),
    )

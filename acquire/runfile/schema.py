"""What a run file holds: raw facts, from which every result is derived. See docs/run-file.md.

Instants are nanoseconds from the run's start.
"""

import math
import sqlite3
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal, NamedTuple, TypeAlias

from pydantic import TypeAdapter

from acquire.limits import UNKNOWN, Specification
from acquire.notes import Note
from acquire.results import NOT_IN_JSON

APPLICATION_ID = 0x41435152  # "ACQR"
FORMAT_VERSION = 2
WITHDRAWN = "withdrawn"
"""The kind of an event whose `detail` is a `Withdrawal`."""

TimedBy = Literal["host", "instrument", "manual"]
Json: TypeAlias = dict[str, Any]
"""A record that its owner checks when it reads it."""
Status = Literal["running", "complete", "interrupted", "failed"]

TABLES = """
CREATE TABLE run (
    id TEXT PRIMARY KEY, kind TEXT NOT NULL, simulated INTEGER NOT NULL, software TEXT NOT NULL,
    bench_name TEXT NOT NULL, bench_text TEXT NOT NULL, warnings TEXT NOT NULL,
    start_ns INTEGER NOT NULL, start_utc_ns INTEGER NOT NULL, period_ns REAL, common_share REAL,
    derived TEXT NOT NULL, details TEXT NOT NULL,
    status TEXT NOT NULL, message TEXT NOT NULL, end_ns INTEGER, warning_codes TEXT
);
CREATE TABLE instruments (
    name TEXT PRIMARY KEY, model TEXT NOT NULL, address TEXT NOT NULL, identity TEXT NOT NULL,
    roles TEXT, settings TEXT, definition TEXT
);
CREATE TABLE channels (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, instrument TEXT NOT NULL, sweep INTEGER,
    function TEXT NOT NULL, unit TEXT NOT NULL, range REAL NOT NULL, frequency REAL NOT NULL,
    nplc REAL NOT NULL, autozero INTEGER NOT NULL, resolution REAL NOT NULL, noise REAL NOT NULL, accuracy TEXT,
    role TEXT NOT NULL, timing TEXT NOT NULL, timebase REAL NOT NULL, jitter REAL NOT NULL, calibration TEXT,
    title TEXT, period_ns REAL, start_ns INTEGER, common_share REAL, settings TEXT
);
CREATE TABLE points (
    id INTEGER PRIMARY KEY, sweep INTEGER NOT NULL, nominal REAL NOT NULL,
    status TEXT NOT NULL, reference REAL, accuracy TEXT, correction REAL NOT NULL, first_n INTEGER NOT NULL
);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, t_ns INTEGER NOT NULL, utc_ns INTEGER NOT NULL, kind TEXT NOT NULL, text TEXT NOT NULL,
    channel INTEGER, detail TEXT
);
CREATE TABLE readings (
    seq INTEGER PRIMARY KEY, channel INTEGER NOT NULL, n INTEGER NOT NULL, point INTEGER,
    scheduled_ns INTEGER NOT NULL, request_ns INTEGER, reply_ns INTEGER, t_ns INTEGER, u_t_ns INTEGER,
    value REAL, status TEXT NOT NULL, detail TEXT
);
CREATE TABLE blocks (
    last_seq INTEGER PRIMARY KEY, channel INTEGER NOT NULL, n INTEGER NOT NULL, slots INTEGER NOT NULL,
    status TEXT NOT NULL, trigger_n INTEGER, trigger_ns INTEGER, u_trigger_ns INTEGER, samples BLOB
);
"""


@dataclass(frozen=True)
class Header:
    """`start_ns` is on the monotonic clock, and `start_utc_ns` is the same instant in Unix time.

    `derived` maps the name of a quantity to its formula in the channels. `details` is the procedure's own record.
    `warning_codes` has each warning's code and subject.
    A run that was killed is still "running" here: ask `RunFile.status`.
    """

    id: str
    kind: str
    simulated: bool
    software: str
    bench_name: str
    bench_text: str
    warnings: list[str]
    start_ns: int
    start_utc_ns: int
    period_ns: float | None
    common_share: float | None = None
    derived: dict[str, str] = field(default_factory=dict)
    details: Json = field(default_factory=dict)
    status: Status = "running"
    message: str = ""
    end_ns: int | None = None
    warning_codes: list[tuple[str, str]] = field(default_factory=list)

    @property
    def notes(self) -> list[Note]:
        codes = [*self.warning_codes, *[("warning", "")] * len(self.warnings)]
        return [Note(code, text, subject) for text, (code, subject) in zip(self.warnings, codes, strict=False)]


@dataclass(frozen=True)
class Instrument:
    """An instrument of a run, with its own answer to the identity query.

    `settings` are its keys in the bench, and `definition` is the text of the file that describes its model, if any.
    """

    name: str
    model: str
    address: str
    identity: str
    roles: list[str] = field(default_factory=list)
    settings: Json = field(default_factory=dict)
    definition: str = field(default="", metadata=NOT_IN_JSON, repr=False)


@dataclass(frozen=True)
class Channel:
    """One instrument in one set-up: a sampled channel, or its part in one sweep.

    A "reference" gives a sweep's reference values in place of the source's setting. With "instrument" timing,
    `timebase` is the relative standard uncertainty of the period, and `jitter` that of each instant in seconds;
    the rest of u(t) is common to the burst. `calibration` is the stored calibration that corrects the readings.
    Slot n of a channel with a grid is at `start_ns` + n·`period_ns`. `range` is 0 where there is none.
    """

    id: int
    name: str
    instrument: str
    sweep: int | None
    function: str
    unit: str
    range: float
    frequency: float
    nplc: float
    autozero: bool
    resolution: float
    noise: float
    accuracy: Specification | None
    role: str = "measured"
    timing: TimedBy = "host"
    timebase: float = 0.0
    jitter: float = 0.0
    calibration: Json | None = None
    title: str = ""
    period_ns: float | None = None
    start_ns: int = 0
    common_share: float = 0.95
    settings: Json = field(default_factory=dict)

    @property
    def specification(self) -> Specification:
        return self.accuracy or UNKNOWN

    @property
    def random_u(self) -> float:
        """The part of one reading's uncertainty that is new with each reading: resolution and added noise."""
        return math.hypot(self.resolution / 2, self.noise) / math.sqrt(3)


@dataclass(frozen=True)
class Point:
    """A point is "done" only once the source was found still operating after its last reading.

    Its readings count from `first_n` on: earlier ones are of attempts that failed. `reference` is the source's
    value. `accuracy` and `correction` belong to the standard, be that the source or a reference meter.
    """

    id: int
    sweep: int
    nominal: float
    status: Literal["planned", "done"] = "planned"
    reference: float | None = None
    accuracy: Specification | None = None
    correction: float = 0.0
    first_n: int = 0


@dataclass(frozen=True)
class Event:
    """Something that happened. Each also anchors the run's time to UTC, from its instant on."""

    id: int
    t_ns: int
    utc_ns: int
    kind: str
    text: str = ""
    channel: int | None = None
    detail: Json | None = None


@dataclass(frozen=True)
class Withdrawal:
    """A channel's readings from `first_n` to before `until_n` have this status and no value, whatever is stored."""

    channel: int
    first_n: int
    until_n: int
    status: Literal["changed", "unconfirmed"]


@dataclass(frozen=True)
class Unsettled:
    """A channel's readings at the point that begins with `first_n` were still changing by so much."""

    first_n: int
    change: float


class StoredReading(NamedTuple):
    """`t_ns` estimates the centre of the aperture. `detail` is JSON, and only for what is more than a number."""

    channel: int
    n: int
    point: int | None
    scheduled_ns: int
    request_ns: int | None
    reply_ns: int | None
    t_ns: int | None
    u_t_ns: int | None
    value: float | None
    status: str
    detail: str | None = None


class Block(NamedTuple):
    """Consecutive slots from `n` on, stored as one row. Each has a sequence number, as a reading has.

    Either they all lack a value for the reason `status`, or they are part of a burst whose slot `trigger_n` was
    sampled at `trigger_ns`. `samples` then holds little-endian doubles, with NaN for an overload.
    """

    channel: int
    n: int
    slots: int
    status: str
    trigger_n: int | None = None
    trigger_ns: int | None = None
    u_trigger_ns: int | None = None
    samples: bytes | None = None


Record = Header | Instrument | Channel | Point | Event
TABLE_OF: dict[type, str] = {
    Header: "run",
    Instrument: "instruments",
    Channel: "channels",
    Point: "points",
    Event: "events",
}
JSON_COLUMNS = {
    "warnings",
    "warning_codes",
    "derived",
    "details",
    "accuracy",
    "calibration",
    "roles",
    "settings",
    "detail",
}


@cache
def adapter(kind: Any) -> "TypeAdapter[list[Any]]":
    """Checks the rows of a table, from a file or from a message, and makes records of them."""
    from pydantic import TypeAdapter

    return TypeAdapter(list[kind])


@cache
def columns() -> list[tuple[str, str, str]]:
    """The table, name and type of each column."""
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript(TABLES)
        query = "SELECT t.name, c.name, c.type FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'"
        return db.execute(query).fetchall()

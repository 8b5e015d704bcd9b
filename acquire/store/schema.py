"""What a run file holds: raw facts, from which every result is derived. See docs/run-file.md."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

APPLICATION_ID = 0x41435152  # "ACQR"
FORMAT_VERSION = 1

Kind = Literal["calibration", "sampling"]
Status = Literal["running", "complete", "interrupted", "failed"]

TABLES = """
CREATE TABLE run (
    id TEXT NOT NULL, kind TEXT NOT NULL, simulated INTEGER NOT NULL, software TEXT NOT NULL,
    bench_name TEXT NOT NULL, bench_text TEXT NOT NULL, warnings TEXT NOT NULL,
    start_ns INTEGER NOT NULL, start_utc_ns INTEGER NOT NULL, period_ns INTEGER, common_share REAL,
    status TEXT NOT NULL, message TEXT NOT NULL, end_ns INTEGER
);
CREATE TABLE instruments (
    name TEXT PRIMARY KEY, model TEXT NOT NULL, address TEXT NOT NULL, identity TEXT NOT NULL
);
CREATE TABLE channels (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, instrument TEXT NOT NULL, sweep INTEGER,
    function TEXT NOT NULL, unit TEXT NOT NULL, range REAL NOT NULL, frequency REAL NOT NULL,
    nplc REAL NOT NULL, autozero INTEGER NOT NULL, resolution REAL NOT NULL, noise REAL NOT NULL, accuracy TEXT
);
CREATE TABLE points (
    id INTEGER PRIMARY KEY, sweep INTEGER NOT NULL, nominal REAL NOT NULL,
    status TEXT NOT NULL, reference REAL, accuracy TEXT
);
CREATE TABLE readings (
    seq INTEGER PRIMARY KEY, channel INTEGER NOT NULL, n INTEGER NOT NULL, point INTEGER,
    scheduled_ns INTEGER NOT NULL, request_ns INTEGER, reply_ns INTEGER, t_ns INTEGER, u_t_ns INTEGER,
    value REAL, status TEXT NOT NULL
);
"""


@dataclass(frozen=True)
class Specification:
    """A limit of ±(relative·|x| + absolute) from `lowest` up; rectangular if `k` is None."""

    relative: float
    absolute: float
    k: float | None
    range: str
    source: str
    checked: bool
    lowest: float


@dataclass(frozen=True)
class Header:
    """`start_ns` is on the monotonic clock, and `start_utc_ns` is the same instant in Unix time."""

    id: str
    kind: Kind
    simulated: bool
    software: str
    bench_name: str
    bench_text: str
    warnings: list[str]
    start_ns: int
    start_utc_ns: int
    period_ns: int | None
    common_share: float | None
    status: Status = "running"
    message: str = ""
    end_ns: int | None = None


@dataclass(frozen=True)
class Instrument:
    """An instrument of a run, with its own answer to the identity query."""

    name: str
    model: str
    address: str
    identity: str


@dataclass(frozen=True)
class Channel:
    """One meter in one set-up: a sampled channel, or a meter's part in one sweep."""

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


@dataclass(frozen=True)
class Point:
    """A point is "done" only once the source was found still operating after its last reading."""

    id: int
    sweep: int
    nominal: float
    status: Literal["planned", "done"] = "planned"
    reference: float | None = None
    accuracy: Specification | None = None


class Reading(NamedTuple):
    """Instants are nanoseconds from the run's start. `t_ns` estimates the centre of the aperture."""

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

"""What a run file holds: raw facts, from which every result is derived. See docs/run-file.md.

Instants are nanoseconds from the run's start.
"""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeVar, cast

APPLICATION_ID = 0x41435152  # "ACQR"
FORMAT_VERSION = 1

Size = TypeVar("Size", bound=Any)
Kind = Literal["calibration", "sampling"]
Status = Literal["running", "complete", "interrupted", "failed"]

TABLES = """
CREATE TABLE run (
    id TEXT PRIMARY KEY, kind TEXT NOT NULL, simulated INTEGER NOT NULL, software TEXT NOT NULL,
    bench_name TEXT NOT NULL, bench_text TEXT NOT NULL, warnings TEXT NOT NULL,
    start_ns INTEGER NOT NULL, start_utc_ns INTEGER NOT NULL, period_ns REAL, common_share REAL,
    derived TEXT NOT NULL, details TEXT NOT NULL,
    status TEXT NOT NULL, message TEXT NOT NULL, end_ns INTEGER
);
CREATE TABLE instruments (
    name TEXT PRIMARY KEY, model TEXT NOT NULL, address TEXT NOT NULL, identity TEXT NOT NULL
);
CREATE TABLE channels (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, instrument TEXT NOT NULL, sweep INTEGER,
    function TEXT NOT NULL, unit TEXT NOT NULL, range REAL NOT NULL, frequency REAL NOT NULL,
    nplc REAL NOT NULL, autozero INTEGER NOT NULL, resolution REAL NOT NULL, noise REAL NOT NULL, accuracy TEXT,
    role TEXT NOT NULL, timing TEXT NOT NULL, timebase REAL NOT NULL, jitter REAL NOT NULL, calibration TEXT
);
CREATE TABLE points (
    id INTEGER PRIMARY KEY, sweep INTEGER NOT NULL, nominal REAL NOT NULL,
    status TEXT NOT NULL, reference REAL, accuracy TEXT, correction REAL NOT NULL, first_n INTEGER NOT NULL
);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, t_ns INTEGER NOT NULL, utc_ns INTEGER NOT NULL, kind TEXT NOT NULL, text TEXT NOT NULL
);
CREATE TABLE readings (
    seq INTEGER PRIMARY KEY, channel INTEGER NOT NULL, n INTEGER NOT NULL, point INTEGER,
    scheduled_ns INTEGER NOT NULL, request_ns INTEGER, reply_ns INTEGER, t_ns INTEGER, u_t_ns INTEGER,
    value REAL, status TEXT NOT NULL
);
CREATE TABLE blocks (
    last_seq INTEGER PRIMARY KEY, channel INTEGER NOT NULL, n INTEGER NOT NULL, slots INTEGER NOT NULL,
    status TEXT NOT NULL, trigger_n INTEGER, trigger_ns INTEGER, u_trigger_ns INTEGER, samples BLOB
);
"""


@dataclass(frozen=True)
class Specification:
    """A limit of ±(relative·|x| + absolute) from `lowest` up; rectangular if `k` is None.

    Above `knee` it grows by a polynomial in |x|, whose coefficients are `adder`, from the constant term up.
    """

    relative: float
    absolute: float
    k: float | None
    range: str
    source: str
    checked: bool
    lowest: float
    knee: float = 0.0
    adder: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "adder", tuple(self.adder))  # JSON gives a list

    def added(self, size: Size) -> Size:
        """What the polynomial adds at |x|, or at each of an array."""
        total: Any = sum(factor * size**power for power, factor in enumerate(self.adder))
        return cast(Size, (size > self.knee) * total)


@dataclass(frozen=True)
class Header:
    """`start_ns` is on the monotonic clock, and `start_utc_ns` is the same instant in Unix time.

    `derived` maps the name of a quantity to its formula in the channels. `details` is what a certificate states
    beside the results. A run that was killed is still "running" here: ask `RunFile.status`.
    """

    id: str
    kind: Kind
    simulated: bool
    software: str
    bench_name: str
    bench_text: str
    warnings: list[str]
    start_ns: int
    start_utc_ns: int
    period_ns: float | None
    common_share: float | None
    derived: dict[str, str] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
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
    """One instrument in one set-up: a sampled channel, or its part in one sweep.

    A "reference" gives a sweep's reference values in place of the source's setting. With "instrument" timing,
    `timebase` is the relative standard uncertainty of the period, and `jitter` that of each instant in seconds;
    the rest of u(t) is common to the burst. `calibration` is the stored calibration that corrects the readings.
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
    role: Literal["measured", "reference"] = "measured"
    timing: Literal["host", "instrument", "manual"] = "host"
    timebase: float = 0.0
    jitter: float = 0.0
    calibration: dict[str, Any] | None = None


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


class StoredReading(NamedTuple):
    """`t_ns` estimates the centre of the aperture."""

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
JSON_COLUMNS = frozenset({"warnings", "derived", "details", "accuracy", "calibration"})

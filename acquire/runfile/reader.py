"""Reads a run file, also while it is being written."""

import bisect
import json
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from acquire.errors import InputError
from acquire.files import database_uri, is_database
from acquire.runfile import damage, schema
from acquire.runfile.lock import is_being_written
from acquire.runfile.upgrades import upgraded

if TYPE_CHECKING:
    from acquire.runfile.slots import Slots

R = TypeVar("R", bound=schema.Record)
T = TypeVar("T")
_READING = ", ".join(schema.StoredReading._fields[:-1])
_BLOCK = ", ".join(schema.Block._fields)
_CHUNK = 50_000


def among(records: Iterable[schema.Record], kind: type[R]) -> list[R]:
    return [record for record in records if isinstance(record, kind)]


class RunFile:
    """One consistent view of a run. The small tables are read at once, and the readings on demand."""

    def __init__(self, path: Path, db: sqlite3.Connection) -> None:
        self.path = path
        self._db = db
        db.execute("BEGIN")
        if db.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID:
            raise InputError(f"{path} is not a run file: it is empty, or a database of some other program")
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) > schema.FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this release reads up to "
                f"{schema.FORMAT_VERSION}. Upgrade acquire-bench."
            )
        tables = [self._records(kind) for kind in schema.TABLE_OF]
        if len(tables[0]) != 1:
            raise sqlite3.DatabaseError("it does not describe one run")
        self.records = upgraded([record for table in tables for record in table], version)
        self._detail = "detail" if version > 1 else "NULL"
        self.header = among(self.records, schema.Header)[0]
        self.instruments, self.channels = among(self.records, schema.Instrument), among(self.records, schema.Channel)
        self.points, self.events = among(self.records, schema.Point), among(self.records, schema.Event)

    def _records(self, kind: type) -> list[schema.Record]:
        cursor = self._db.execute(f"SELECT * FROM {schema.TABLE_OF[kind]} ORDER BY rowid")
        names = [column[0] for column in cursor.description]

        def decoded(name: str, value: Any) -> Any:
            return json.loads(value) if name in schema.JSON_COLUMNS and value is not None else value

        try:
            rows = [dict(zip(names, map(decoded, names, row), strict=True)) for row in cursor]
            return schema.adapter(kind).validate_python(rows)
        except (TypeError, ValueError):
            raise sqlite3.DatabaseError(f"its table {schema.TABLE_OF[kind]} holds an impossible value") from None

    @cached_property
    def withdrawals(self) -> list[schema.Withdrawal]:
        found = [{**(e.detail or {}), "channel": e.channel} for e in self.events if e.kind == schema.WITHDRAWN]
        return self.checked(schema.Withdrawal, found)

    def checked(self, kind: type[T], details: list[Any]) -> list[T]:
        """Records made of the details of events."""
        try:
            return schema.adapter(cast(Any, kind)).validate_python(details) if details else []
        except ValueError:
            raise sqlite3.DatabaseError("its table events holds an impossible value") from None

    def seq_before(self, withdrawal: schema.Withdrawal) -> int:
        """The sequence number of the channel's last slot before the withdrawn ones."""
        queries = (
            "SELECT seq FROM readings WHERE channel = ? AND n < ? ORDER BY seq DESC LIMIT 1",
            "SELECT last_seq FROM blocks WHERE channel = ? AND n + slots <= ? ORDER BY last_seq DESC LIMIT 1",
        )
        place = withdrawal.channel, withdrawal.first_n
        return max(int((self._db.execute(query, place).fetchone() or [0])[0]) for query in queries)

    def _unless_withdrawn(self, reading: schema.StoredReading) -> schema.StoredReading:
        for span in self.withdrawals if reading.status in ("ok", "overload") else ():
            if span.channel == reading.channel and span.first_n <= reading.n < span.until_n:
                return reading._replace(value=None, status=span.status)
        return reading

    def named(self, role: str) -> list[str]:
        """The instruments that have this role."""
        return [instrument.name for instrument in self.instruments if role in instrument.roles]

    @cached_property
    def status(self) -> schema.Status:
        """As stored, except that a run whose writer has died is interrupted."""
        if self.header.status != "running" or is_being_written(self.path):
            return self.header.status
        if self._db.execute("PRAGMA journal_mode").fetchone()[0] != "wal":
            return "interrupted"  # this view keeps every writer out, and one that waits would keep a second view out
        with read_run(self.path) as now:  # it may have ended in good order since this view was taken
            return "interrupted" if now.header.status == "running" else "running"

    @property
    def has_log(self) -> bool:
        try:
            return Path(f"{self.path.resolve()}-wal").stat().st_size > 0
        except OSError:
            return False

    @property
    def is_collected(self) -> bool:
        """Whether it is a copy that was rebuilt from a broker."""
        return bool(self._db.execute("SELECT 1 FROM sqlite_master WHERE name = 'collected'").fetchone())

    def utc_ns(self, t_ns: int) -> int:
        """Unix time, through the last anchor before the instant."""
        if index := bisect.bisect_right(self.events, t_ns, key=lambda event: event.t_ns):
            anchor = self.events[index - 1]
            return anchor.utc_ns + t_ns - anchor.t_ns
        return self.header.start_utc_ns + t_ns

    def check(self) -> None:
        """Read every row, and raise if one is damaged."""
        damage.check_contents(self._db)

    def last_seq(self) -> int:
        """Sequence numbers count every slot or reading from 1, in the order in which they were stored."""
        queries = "SELECT max(seq) FROM readings", "SELECT max(last_seq) FROM blocks"
        return max(int(self._db.execute(query).fetchone()[0] or 0) for query in queries)

    def next_n(self, channel: int) -> int:
        """The slot, or the round of readings, after the last one that is stored for a channel."""
        queries = (
            "SELECT n + 1 FROM readings WHERE channel = ? ORDER BY seq DESC LIMIT 1",
            "SELECT n + slots FROM blocks WHERE channel = ? ORDER BY last_seq DESC LIMIT 1",
        )
        return max(int((self._db.execute(query, (channel,)).fetchone() or [0])[0]) for query in queries)

    def readings(self, after: int = 0, until: int | None = None) -> Iterator[tuple[int, schema.StoredReading]]:
        """Each reading with its sequence number, from `after` (not included) to `until`. Blocks are unpacked."""
        until = self.last_seq() if until is None else min(until, self.last_seq())
        for start in range(after, until, _CHUNK):
            span = start, min(start + _CHUNK, until)
            chunk = list(self.singles(*span))
            for last_seq, block in self.blocks(*span):
                from acquire.runfile.slots import as_readings, unpack

                unpacked = as_readings(unpack(self.channels[block.channel], last_seq, block, *span))
                chunk += ((seq, self._unless_withdrawn(reading)) for seq, reading in unpacked)
            yield from sorted(chunk)

    def singles(self, after: int = 0, until: int = 2**62) -> Iterator[tuple[int, schema.StoredReading]]:
        """As `readings`, but without those that are in blocks."""
        return ((seq, self._unless_withdrawn(reading)) for seq, reading in self.stored_singles(after, until))

    def stored_singles(self, after: int = 0, until: int = 2**62) -> Iterator[tuple[int, schema.StoredReading]]:
        """As `singles`, but a withdrawn reading keeps the value and the status that it was stored with."""
        query = f"SELECT seq, {_READING}, {self._detail} FROM readings WHERE seq > ? AND seq <= ?"
        return ((row[0], schema.StoredReading._make(row[1:])) for row in self._db.execute(query, (after, until)))

    def slots(self, channel: int | None, after: int = 0, until: int | None = None) -> "Slots":
        """The readings of one channel, or of all, in that span, as an array: far quicker than `readings`."""
        from acquire.runfile import slots

        span = after, self.last_seq() if until is None else until
        blocks = ((seq, block) for seq, block in self.blocks(*span) if channel in (None, block.channel))
        parts = slots.singles(self._db, channel, after, min(span[1], self.last_seq()))
        found = slots.in_order(parts + [slots.unpack(self.channels[b.channel], seq, b, *span) for seq, b in blocks])
        for own in self.withdrawals:
            hit = (found["channel"] == own.channel) & (found["n"] >= own.first_n) & (found["n"] < own.until_n)
            hit &= (found["status"] == b"ok") | (found["status"] == b"overload")
            found["value"][hit], found["status"][hit] = float("nan"), own.status.encode()
        return found

    def blocks(self, after: int, until: int) -> Iterator[tuple[int, schema.Block]]:
        query = f"SELECT last_seq, {_BLOCK} FROM blocks WHERE last_seq > ? ORDER BY last_seq"
        for last_seq, *fields in self._db.execute(query, (after,)):
            block = schema.Block._make(fields)
            if last_seq - block.slots >= until:
                return
            yield last_seq, block


def _open(path: Path, stack: ExitStack) -> sqlite3.Connection:
    """Open for reading. In a read-only folder SQLite cannot make its side files, so a file with a log is copied."""

    def connect(file: Path, option: str) -> sqlite3.Connection:
        db = stack.enter_context(closing(sqlite3.connect(f"{database_uri(file)}?{option}", uri=True)))
        db.execute("PRAGMA schema_version").fetchone()
        return db

    try:
        return connect(path, "mode=ro")
    except sqlite3.OperationalError as error:
        if not error.sqlite_errorname.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY")):
            raise
    if not (log := Path(f"{path.resolve()}-wal")).exists() or not log.stat().st_size:
        return connect(path, "immutable=1")
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "copy")
    try:
        shutil.copyfile(path, copy)
        shutil.copyfile(log, f"{copy}-wal")
    except OSError as error:
        raise sqlite3.OperationalError(error) from None
    return connect(copy, "mode=ro")


@contextmanager
def read_run(path: Path) -> Iterator[RunFile]:
    if not is_database(path):
        raise InputError(f"{path} is not a run file")
    try:
        with ExitStack() as stack:
            db = _open(path, stack)
            try:
                run = RunFile(path, db)
                if not run.has_log:
                    damage.check_length(path, db)
                yield run
            except (ArithmeticError, AttributeError, LookupError, StopIteration, TypeError, ValueError):
                damage.check_contents(db)
                raise
    except sqlite3.Error as error:
        raise InputError(f"{path} is damaged or cannot be read: {error}") from None

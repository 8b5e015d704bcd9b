"""A collector's copy of one run: a run file, with the last snapshot and a mark of how far it is whole."""

import hashlib
import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from acquire.errors import InputError
from acquire.files import database_uri, is_database, replacing
from acquire.runfile import database, schema
from acquire.runfile.lock import writing
from acquire.stream.messages import MOST_SPANS, PublishedReading, Span
from acquire.stream.snapshot import Snapshot
from acquire.stream.spans import Spans

_LONGEST_LEAP = 1_000_000
"""A reading further than this beyond all that is known waits for a snapshot that vouches for it."""
_NAMED_GAPS = 5


@dataclass(frozen=True)
class CollectedRun:
    """`missing` counts the readings that never came, and `gaps` gives their first spans of sequence numbers."""

    run: str
    prefix: str
    file: str
    status: schema.Status
    readings: int
    missing: int
    gaps: list[Span]


def copy_path(folder: Path, prefix: str, run_id: str) -> Path:
    """One plain name for each rig and run, whatever they are called. No prefix holds a +, which stands for /."""
    name = re.sub(r"[^0-9A-Za-z_/-]", lambda char: "%" + char[0].encode().hex("%"), prefix).replace("/", "+")
    if len(name) > 80:
        name = f"{name[:60]}~{hashlib.sha256(prefix.encode()).hexdigest()[:16]}"
    return folder / f"{name}+{run_id}.run"


def create_copy(path: Path, snapshot: Snapshot) -> None:
    with replacing(path) as scratch, closing(sqlite3.connect(scratch)) as db:
        Path(f"{path}-wal").unlink(missing_ok=True)  # that of a deleted copy would be taken for this one's
        database.create(db, snapshot.records)
        with db:
            db.execute("CREATE TABLE collected (whole_until INTEGER NOT NULL)")
            db.execute("CREATE TABLE collected_snapshot (payload TEXT NOT NULL)")
            db.execute("INSERT INTO collected VALUES (0)")
            db.execute("INSERT INTO collected_snapshot VALUES (?)", (snapshot.encode(),))
            db.execute("UPDATE run SET status = 'running'")


class Copy:
    """Holds the file's lock until it is closed. After any error it must be closed, and opened anew."""

    def __init__(self, path: Path, prefix: str) -> None:
        self.path, self.prefix = path, prefix
        self._announced = 0
        self._ending: tuple[str, str] | None = None
        with ExitStack() as stack:
            self.snapshot = _stored_snapshot(path)
            stack.enter_context(writing(path))
            self._db = database.connect(path, synced=False)
            stack.callback(database.close, self._db)
            self._have = self._stored_spans()
            self.close = stack.pop_all().close

    def _stored_spans(self) -> Spans:
        have = Spans()
        have.add(1, whole := self._db.execute("SELECT whole_until FROM collected").fetchone()[0])
        query = """
            SELECT min(seq), max(seq) FROM
                (SELECT seq, seq - row_number() OVER (ORDER BY seq) AS span FROM readings WHERE seq > ?1) GROUP BY span
            UNION ALL SELECT last_seq - slots + 1, last_seq FROM blocks WHERE last_seq > ?1
        """
        for first, last in self._db.execute(query, (whole,)):
            have.add(first, last)
        return have

    @property
    def sent(self) -> int:
        """The last sequence number that is known to have been sent."""
        return max(self._have.highest, self._announced)

    @property
    def missing(self) -> int:
        return max(self.sent, self.snapshot.last_seq) - self._have.count

    def gaps(self, until: int | None = None) -> list[Span]:
        until = max(self.sent, self.snapshot.last_seq) if until is None else until
        return list(islice(self._have.holes(1, until), MOST_SPANS))

    def expects(self, seq: int) -> bool:
        if self.snapshot.status != "running":
            return seq <= self.snapshot.last_seq
        return seq <= max(self._have.highest, self.snapshot.last_seq) + _LONGEST_LEAP

    def note_sent(self, seq: int) -> None:
        with self._transaction():
            self._announced = max(self._announced, seq)

    def take_snapshot(self, snapshot: Snapshot) -> None:
        """Store the snapshot, unless it is older than the stored one."""
        known = self.snapshot
        if any(new != old for new, old in zip(_layout(snapshot), _layout(known), strict=False)):
            raise ValueError("it describes another run under the same id")
        with self._transaction():
            is_older = snapshot.revision < known.revision or len(snapshot.channels) < len(known.channels)
            if not is_older and snapshot != known:
                database.put(self._db, snapshot.records)
                self._db.execute("UPDATE collected_snapshot SET payload = ?", (snapshot.encode(),))
                self.snapshot, self._ending = snapshot, None
                if snapshot.status == "complete" and self.sent > snapshot.last_seq:
                    self._drop_after(snapshot.last_seq)

    def _drop_after(self, seq: int) -> None:
        """What lies beyond the end of a complete run was never part of it."""
        self._db.execute("DELETE FROM readings WHERE seq > ?", (seq,))
        self._db.execute("DELETE FROM blocks WHERE last_seq > ?", (seq,))
        self._db.execute("UPDATE collected SET whole_until = 0")
        self._have, self._announced = self._stored_spans(), seq

    def take_rows(self, rows: Sequence[PublishedReading]) -> None:
        """A sequence number that is already there keeps its reading."""
        readings = [row.reading(self.snapshot) for row in rows]
        with self._transaction():
            single = []
            for row, reading in zip(rows, readings, strict=True):
                for first, last in self._have.add(row.seq, row.seq + row.slots - 1):
                    if row.slots == 1:
                        single.append((first, reading))
                    else:
                        block = schema.Block(reading.channel, row.n + first - row.seq, last - first + 1, row.status)
                        database.put_block(self._db, last, block)
            database.put_readings(self._db, single)
            self._db.execute("UPDATE collected SET whole_until = ?", (self._have.whole_until,))

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        """The stored status changes with the readings, so a copy with a gap never looks complete."""
        with self._db:
            yield
            header = self.snapshot.header
            ending = header.status, header.message
            if self.missing:
                message = "; ".join(filter(None, (header.message, self.gaps_text())))
                ending = "interrupted" if header.status == "complete" else header.status, message
            if ending != self._ending:
                self._db.execute("UPDATE run SET status = ?, message = ?", ending)
                self._ending = ending

    def gaps_text(self) -> str:
        gaps = self.gaps()
        named = ", ".join(f"{first}" if first == last else f"{first}-{last}" for first, last in gaps[:_NAMED_GAPS])
        more = " and more" if len(gaps) > _NAMED_GAPS else ""
        return f"this copy has a gap: {self.missing:,} readings are missing (seq {named}{more})"

    def summary(self) -> CollectedRun:
        """The state of the closed copy. A run that is still going on elsewhere shows as interrupted."""
        status = self.snapshot.header.status
        if status == "running" or (status == "complete" and self.missing):
            status = "interrupted"
        run_id = self.snapshot.header.id
        return CollectedRun(run_id, self.prefix, str(self.path), status, self._have.count, self.missing, self.gaps())


def _layout(snapshot: Snapshot) -> list[object]:
    """What every snapshot of one run agrees on. A later one may add channels at the end."""
    return [snapshot.header.kind, len(snapshot.points), *((own.name, own.sweep) for own in snapshot.channels)]


def _stored_snapshot(path: Path) -> Snapshot:
    """Read without changing the file, which may not be ours."""
    try:
        if is_database(path):
            with closing(sqlite3.connect(f"{database_uri(path)}?mode=ro", uri=True)) as db:
                return Snapshot.decode(db.execute("SELECT payload FROM collected_snapshot").fetchone()[0])
    except (sqlite3.Error, TypeError, ValueError):
        pass
    raise InputError(f"{path} is damaged or was not made by a collector, so it is left alone")

"""Writes a run file.

A reading is committed by the thread that took it, before the next is asked for: that costs microseconds, as it
waits for no disk. What does wait for the disk, the checkpoint, is left to a thread of its own.
"""

import sqlite3
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from acquire.errors import InputError, RunError
from acquire.runfile import database, schema

Entry = schema.StoredReading | schema.Block | schema.Record

_WINDOW = 0.004
_COMMITS_IN_WINDOW = 8
"""Readings that come faster than this share a commit, which would otherwise cost more than taking them."""
_CHECKPOINT_BYTES = 32_000_000
_LONGEST_LOCK_MS = 120_000
"""How long the end of a run waits for another program that has locked the file."""


def check_free(path: Path) -> None:
    try:
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} already exists, and a run is never overwritten. Choose another name.")
        if not path.parent.is_dir():
            raise InputError(f"{path} cannot be made: there is no folder {path.parent}")
        database.check_companions(path)
    except OSError as error:
        raise InputError(f"{path} cannot be made: {error.strerror}") from None


def _is_locked(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")


class RunWriter:
    """Adds to an open database, from any thread. `seq` is the last sequence number in it."""

    def __init__(self, path: Path, db: sqlite3.Connection, seq: int = 0) -> None:
        self._path, self._db, self._seq = path, db, seq
        self._pending: deque[Entry] = deque()
        self._lock = threading.Lock()
        self._wake, self._stop = threading.Event(), threading.Event()
        self._failure: sqlite3.Error | None = None
        self._window_end, self._added, self._commits = 0.0, 0, 0
        self._checkpointing = False

    def add(self, entry: Entry) -> None:
        """Raises once the file has failed."""
        self._pending.append(entry)
        if (now := time.perf_counter()) > self._window_end:
            rushed = self._added > 2 * _COMMITS_IN_WINDOW and now < self._window_end + _WINDOW
            self._window_end, self._added, self._commits = now + _WINDOW, 0, 1 if rushed else _COMMITS_IN_WINDOW
        self._added += 1
        may_wait = type(entry) is schema.StoredReading and entry.point is None  # a calibration has no clock to keep
        if not may_wait or (self._added <= self._commits and not self._checkpointing):
            self._flush()
        elif not self._wake.is_set():
            self._wake.set()
        if self._failure:
            raise self._error()

    def commit(self, entries: Sequence[Entry] = ()) -> bool:
        """Commit all that waits, and with it these entries, of which either all are stored or none.

        It returns False if they must wait in memory, since another program has locked the file.
        """
        self._pending.extend(entries)
        is_done = self._flush()
        if self._failure:
            raise self._error()
        return is_done

    def finish(self, status: schema.Status, message: str, end_ns: int) -> None:
        """Commit all that was handed over, and record how the run ended."""
        with self._lock:
            self._db.execute(f"PRAGMA busy_timeout = {_LONGEST_LOCK_MS}")
        if not self._flush():
            self._failure = self._failure or sqlite3.OperationalError("another program keeps it locked")
            self._db.execute("PRAGMA busy_timeout = 0")
        if self._failure:
            status, message = "failed", f"the run file could not be written: {self._failure}"
        try:
            with self._lock, self._db:
                self._db.execute("UPDATE run SET status = ?, message = ?, end_ns = ?", (status, message, end_ns))
        except sqlite3.Error as error:
            self._failure = self._failure or error
        if self._failure:
            raise self._error()

    def _error(self) -> RunError:
        return RunError(f"{self._path} cannot be written: {self._failure}. What it held until then is kept.")

    def _flush(self) -> bool:
        """While another program has locked the file, entries wait in memory, and this returns False."""
        with self._lock:
            if self._failure or not self._pending:
                return True
            try:
                with self._db:
                    self._db.execute("BEGIN IMMEDIATE")
                    self._store([self._pending.popleft() for _ in range(len(self._pending))])
            except sqlite3.Error as error:
                if _is_locked(error):
                    self._wake.set()
                    return False
                self._failure = error
            return True

    def _store(self, batch: Sequence[Entry]) -> None:
        readings = []
        for entry in batch:
            if isinstance(entry, schema.StoredReading):
                self._seq += 1
                readings.append((self._seq, entry))
            elif isinstance(entry, schema.Block):
                self._seq += entry.slots
                database.put_block(self._db, self._seq, entry)
            else:
                database.put(self._db, [entry])
        database.put_readings(self._db, readings)

    @contextmanager
    def maintained(self) -> Iterator[None]:
        """For the block, commit readings that are left waiting, and keep the write-ahead log from growing."""
        self._db.executescript(f"PRAGMA wal_autocheckpoint = 0; PRAGMA journal_size_limit = {_CHECKPOINT_BYTES // 2};")
        self._db.execute("PRAGMA busy_timeout = 0")
        threads = [threading.Thread(target=task, daemon=True) for task in (self._flush_stragglers, self._checkpoint)]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stop.set()
            self._wake.set()
            for thread in threads:
                thread.join()

    def _flush_stragglers(self) -> None:
        while self._wake.wait() and not self._stop.wait(_WINDOW):
            self._wake.clear()
            # While readings keep coming, the thread that takes them commits them.
            if time.perf_counter() > self._window_end + _WINDOW / 4:
                self._flush()
            if self._pending or self._stop.is_set():
                self._wake.set()

    def _checkpoint(self) -> None:
        log = Path(f"{self._path.resolve()}-wal")
        try:
            with closing(sqlite3.connect(self._path.absolute())) as other:
                while not self._stop.wait(0.5):
                    if log.stat().st_size > _CHECKPOINT_BYTES:
                        self._restart_log(other)
        except (sqlite3.Error, OSError) as error:
            self._failure = self._failure or sqlite3.OperationalError(error)

    def _restart_log(self, other: sqlite3.Connection) -> None:
        """Nearly all of the log is copied while readings go on being committed. For the rest they wait in memory."""
        for _ in range(2):
            other.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        self._checkpointing = True
        try:
            with self._lock:
                other.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
                # The first write after a whole checkpoint restarts the log, and waits for the disk to do so.
                self._db.execute(f"PRAGMA user_version = {schema.FORMAT_VERSION}")
        except sqlite3.Error as error:
            if not _is_locked(error):
                raise
        finally:
            self._checkpointing = False
        self._flush()


@contextmanager
def appending(
    path: Path, synced: bool, records: Sequence[schema.Record], seq: int | None = None
) -> Iterator[RunWriter]:
    """A new run file that starts with the records; or, given its last sequence number, one that is resumed."""
    try:
        if seq is None:
            check_free(path)
            database.create_file(path, records)
        db = database.connect(path, synced)
    except (OSError, sqlite3.Error) as error:
        raise RunError(f"{path} cannot be written: {getattr(error, 'strerror', None) or error}") from None
    try:
        writer = RunWriter(path, db, seq or 0)
        for record in records if seq is not None else ():
            writer.add(record)
        with writer.maintained():
            yield writer
    finally:
        database.close_whole(db, path)

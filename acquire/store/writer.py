"""Writes a run file, from a thread of its own so that the disk never holds up the clock."""

import queue
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from acquire.errors import InputError, RunError
from acquire.store import database, schema

Entry = schema.Reading | schema.Block | schema.Record

_COMMIT_INTERVAL = 0.001
"""Faster readings share a commit, which would otherwise cost more than taking them."""
_BACKLOG = 50_000
_BLOCK_BACKLOG = 64


def check_free(path: Path) -> None:
    if path.exists() or path.is_symlink():
        raise InputError(f"{path} already exists, and a run is never overwritten. Choose another name.")
    if not path.parent.is_dir():
        raise InputError(f"{path} cannot be made: there is no folder {path.parent}")


class RunWriter:
    """Adds to an open database. `seq` is the last sequence number in it."""

    def __init__(self, name: str, db: sqlite3.Connection, seq: int = 0) -> None:
        self._name, self._db, self._seq = name, db, seq
        self._failure: sqlite3.Error | None = None
        self._queue: queue.SimpleQueue[Entry | threading.Event | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._commit_as_they_come, name="run file", daemon=True)
        self._thread.start()

    def add(self, entry: Entry) -> None:
        """Raises once the file has failed. Waits for a point to be stored, and for a disk that falls behind."""
        self._queue.put(entry)
        kind = type(entry)
        if kind is schema.Point or self._queue.qsize() > (_BLOCK_BACKLOG if kind is schema.Block else _BACKLOG):
            self._queue.put(stored := threading.Event())
            while not stored.wait(0.05) and self._thread.is_alive():
                pass
        self._check()

    def finish(self, status: schema.Status, message: str, end_ns: int) -> None:
        """Commit all that was handed over, and record how the run ended."""
        self.stop()
        if self._failure:
            status, message = "failed", f"the run file could not be written: {self._failure}"
        try:
            with self._db:
                self._db.execute("UPDATE run SET status = ?, message = ?, end_ns = ?", (status, message, end_ns))
        except sqlite3.Error as error:
            self._failure = self._failure or error
        self._check()

    def stop(self) -> None:
        self._queue.put(None)
        self._thread.join()

    def _check(self) -> None:
        if self._failure:
            raise RunError(f"{self._name} cannot be written: {self._failure}. What it held until now is kept.")

    def _commit_as_they_come(self) -> None:
        while True:
            batch = [self._queue.get()]
            batch += [self._queue.get() for _ in range(self._queue.qsize())]
            try:
                with self._db:
                    self._store(batch)
            except sqlite3.Error as error:
                self._failure = error
                return
            for entry in batch:
                if isinstance(entry, threading.Event):
                    entry.set()
            if None in batch:
                return
            if not self._queue.empty():
                time.sleep(_COMMIT_INTERVAL)

    def _store(self, batch: Sequence[Entry | threading.Event | None]) -> None:
        readings = []
        for entry in batch:
            if isinstance(entry, schema.Reading):
                self._seq += 1
                readings.append((self._seq, entry))
            elif isinstance(entry, schema.Block):
                self._seq += entry.slots
                database.put_block(self._db, self._seq, entry)
            elif isinstance(entry, schema.Record):
                database.put(self._db, [entry])
        database.put_readings(self._db, readings)


@contextmanager
def appending(
    path: Path, synced: bool, records: Sequence[schema.Record], seq: int | None = None
) -> Iterator[RunWriter]:
    """A new run file that starts with the records; or, given its last sequence number, one that is resumed."""
    if seq is None:
        try:
            path.touch(exist_ok=False)
        except OSError as error:
            raise InputError(f"{path} cannot be made: {error.strerror}") from None
    db = None
    try:
        db = database.connect(path, synced)
        if seq is None:
            database.create(db, records)
        else:
            with db:
                database.put(db, records)
    except sqlite3.Error as error:
        if db:
            db.close()
        if seq is None:
            path.unlink()
        raise RunError(f"{path} cannot be written: {error}") from None
    writer = RunWriter(str(path), db, seq or 0)
    try:
        yield writer
    finally:
        writer.stop()
        database.close(db)

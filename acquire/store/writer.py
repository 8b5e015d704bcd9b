"""Writes a run file, from a thread of its own so that the disk never holds up the clock."""

import json
import queue
import sqlite3
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from acquire.errors import InputError, RunError
from acquire.store import schema

_INSERT_READING = f"INSERT INTO readings VALUES (NULL{', ?' * len(schema.Reading._fields)})"
_TABLES = {schema.Header: "run", schema.Instrument: "instruments", schema.Channel: "channels", schema.Point: "points"}


def check_free(path: Path) -> None:
    if path.exists() or path.is_symlink():
        raise InputError(f"{path} already exists, and a run is never overwritten. Choose another name.")
    if not path.parent.is_dir():
        raise InputError(f"{path} cannot be made: there is no folder {path.parent}")


class RunWriter:
    def __init__(
        self,
        path: Path,
        header: schema.Header,
        instruments: Sequence[schema.Instrument],
        channels: Sequence[schema.Channel],
        points: Sequence[schema.Point],
    ) -> None:
        self._path = path
        check_free(path)
        try:
            path.touch(exist_ok=False)
        except OSError as error:
            raise InputError(f"{path} cannot be made: {error.strerror}") from None
        self._db = sqlite3.connect(path, check_same_thread=False)
        try:
            # A calibration has few readings, each slow to take again, so each goes right to the disk.
            self._db.executescript(
                f"PRAGMA journal_mode = WAL;"
                f"PRAGMA synchronous = {'FULL' if header.kind == 'calibration' else 'NORMAL'};"
                f"BEGIN; PRAGMA application_id = {schema.APPLICATION_ID};"
                f"PRAGMA user_version = {schema.FORMAT_VERSION}; {schema.TABLES}"
            )
            self._put(header, *instruments, *channels, *points)
            self._db.commit()
        except sqlite3.Error as error:
            self._db.close()
            path.unlink()
            raise RunError(f"{path} cannot be written: {error}") from None
        self._failure: sqlite3.Error | None = None
        self._queue: queue.SimpleQueue[schema.Reading | schema.Point | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._commit_as_they_come, name="run file", daemon=True)
        self._thread.start()

    def add(self, record: schema.Reading | schema.Point) -> None:
        """Hand over a reading, or a point that is done. Raises once the file has failed."""
        self._check()
        self._queue.put(record)

    def finish(self, status: schema.Status, message: str, end_ns: int) -> None:
        """Commit all that was handed over, and record how the run ended."""
        self._queue.put(None)
        self._thread.join()
        if self._failure:
            status, message = "failed", f"the run file could not be written: {self._failure}"
        try:
            with self._db:
                self._db.execute("UPDATE run SET status = ?, message = ?, end_ns = ?", (status, message, end_ns))
        except sqlite3.Error as error:
            self._failure = self._failure or error
        self._check()

    def close(self) -> None:
        # Leaving write-ahead mode makes it one file that opens from a read-only folder. A reader prevents that.
        with suppress(sqlite3.Error):
            self._db.execute("PRAGMA busy_timeout = 100")
            self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()

    def _check(self) -> None:
        if self._failure:
            raise RunError(f"{self._path} cannot be written: {self._failure}")

    def _put(self, *records: schema.Header | schema.Instrument | schema.Channel | schema.Point) -> None:
        for record in records:
            row = {
                column: json.dumps(value) if isinstance(value, dict | list) else value
                for column, value in asdict(record).items()
            }
            places = ", ".join(f":{column}" for column in row)
            self._db.execute(
                f"INSERT OR REPLACE INTO {_TABLES[type(record)]} ({', '.join(row)}) VALUES ({places})", row
            )

    def _commit_as_they_come(self) -> None:
        batch: list[schema.Reading | schema.Point | None] = []
        while None not in batch[-1:]:
            batch = [self._queue.get()]
            batch += [self._queue.get() for _ in range(self._queue.qsize())]
            try:
                with self._db:
                    self._db.executemany(_INSERT_READING, (r for r in batch if isinstance(r, schema.Reading)))
                    self._put(*(r for r in batch if isinstance(r, schema.Point)))
            except sqlite3.Error as error:
                self._failure = error
                return

"""Reads a run file, also while it is being written."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from acquire.errors import InputError
from acquire.store import schema

_SQLITE = b"SQLite format 3\0"


def is_database(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(_SQLITE)) == _SQLITE
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


class RunFile:
    """One consistent view of a run. The small tables are read at once, and the readings on demand."""

    def __init__(self, path: Path, db: sqlite3.Connection) -> None:
        self.path = path
        self._db = db
        db.execute("BEGIN")
        if db.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID:
            raise InputError(f"{path} is a database of some other program, not a run file")
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) > schema.FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this release reads up to "
                f"{schema.FORMAT_VERSION}. Upgrade acquire-bench."
            )
        try:
            (self.header,) = (schema.Header(**row) for row in self._rows("run"))
            self.instruments = [schema.Instrument(**row) for row in self._rows("instruments")]
            self.channels = [schema.Channel(**row) for row in self._rows("channels")]
            self.points = [schema.Point(**row) for row in self._rows("points")]
        except (TypeError, ValueError) as error:
            raise sqlite3.DatabaseError(error) from None

    def _rows(self, table: str) -> Iterator[dict[str, Any]]:
        cursor = self._db.execute(f"SELECT * FROM {table} ORDER BY rowid")
        for values in cursor:
            row = {column[0]: value for column, value in zip(cursor.description, values, strict=True)}
            for flag in row.keys() & {"simulated", "autozero"}:
                row[flag] = bool(row[flag])
            if "warnings" in row:
                row["warnings"] = json.loads(row["warnings"])
            if row.get("accuracy"):
                row["accuracy"] = schema.Specification(**json.loads(row["accuracy"]))
            yield row

    def readings(self, after: int = 0, limit: int = -1) -> Iterator[tuple[int, schema.Reading]]:
        """The readings with their sequence numbers, in the order in which they were stored."""
        columns = ", ".join(schema.Reading._fields)
        query = f"SELECT seq, {columns} FROM readings WHERE seq > ? ORDER BY seq LIMIT ?"
        for row in self._db.execute(query, (after, limit)):
            yield row[0], schema.Reading._make(row[1:])

    def columns(self, channel: int, *names: str) -> Iterator[tuple[Any, ...]]:
        """Some fields of one channel's readings."""
        assert set(names) <= set(schema.Reading._fields)
        return self._db.execute(f"SELECT {', '.join(names)} FROM readings WHERE channel = ? ORDER BY seq", (channel,))

    def last_seq(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(seq), 0) FROM readings").fetchone()[0])


@contextmanager
def open_run(path: Path) -> Iterator[RunFile]:
    if not is_database(path):
        raise InputError(f"{path} is not a run file")
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as db:
            yield RunFile(path, db)
    except sqlite3.Error as error:
        raise InputError(f"{path} is damaged or cannot be read: {error}") from None

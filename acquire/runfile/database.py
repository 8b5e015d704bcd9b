"""The SQL that makes a run file and adds to it."""

import json
import shutil
import sqlite3
import sys
import uuid
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path

from acquire.errors import InputError
from acquire.runfile import schema
from acquire.runfile.damage import has_column
from acquire.runfile.reader import RunFile

_COMPANIONS = {"-wal": (b"\x37\x7f\x06",), "-shm": (b"\x18\xe2\x2d", b"\0"), "-journal": (b"\xd9\xd5\x05",)}
"""The files that SQLite keeps beside a database, and how each begins."""
_INSERT_READING = f"INSERT OR IGNORE INTO readings VALUES (?{', ?' * len(schema.StoredReading._fields)})"
_INSERT_BLOCK = f"INSERT INTO blocks VALUES (?{', ?' * len(schema.Block._fields)})"


def connect(path: Path, synced: bool) -> sqlite3.Connection:
    """Open for writing. Each commit survives a kill; if `synced`, also a power cut, at 25 times the cost.

    A file of an earlier format is upgraded, in one transaction.
    """
    db = sqlite3.connect(path.absolute(), check_same_thread=False)
    try:
        db.executescript(f"PRAGMA journal_mode = WAL; PRAGMA synchronous = {'FULL' if synced else 'NORMAL'};")
        if 0 < db.execute("PRAGMA user_version").fetchone()[0] < schema.FORMAT_VERSION:
            records = RunFile(path, db).records
            for table, name, kind in (column for column in schema.columns() if not has_column(db, *column[:2])):
                db.execute(f"ALTER TABLE {table} ADD COLUMN {name} {kind}")
            put(db, records)
            db.execute(f"PRAGMA user_version = {schema.FORMAT_VERSION}")
            db.commit()
    except BaseException:
        db.close()
        raise
    return db


def create(db: sqlite3.Connection, records: Iterable[schema.Record]) -> None:
    db.executescript(
        f"BEGIN; PRAGMA application_id = {schema.APPLICATION_ID};"
        f"PRAGMA user_version = {schema.FORMAT_VERSION}; {schema.TABLES}"
    )
    put(db, records)
    db.commit()


def check_companions(path: Path) -> None:
    """SQLite would delete or overwrite a file of the user's that has one of these names, such as "lab-journal"."""
    for suffix, starts in _COMPANIONS.items():
        if (other := Path(f"{path}{suffix}")).exists():
            with other.open("rb") as file:
                start = file.read(4)
            if start and not start.startswith(starts):
                raise InputError(f"{other} exists, and a run called {path} would overwrite it. Choose another name.")


def create_file(path: Path, records: Iterable[schema.Record]) -> None:
    """The file appears whole or not at all, so a kill cannot leave a broken one. The caller must hold its lock."""
    check_companions(path)
    mark = uuid.uuid4().hex[:8]
    scratch, log = path.absolute().with_name(f".{mark}.new"), Path(f"{path}-wal")
    try:
        # A log left by a killed run of this name would be taken for this one's. That run may only have been moved.
        if log.exists() and log.stat().st_size:
            log.rename(f"{log}-{mark}")
        for suffix in _COMPANIONS:
            Path(f"{path}{suffix}").unlink(missing_ok=True)
        with closing(sqlite3.connect(scratch)) as db:
            db.execute("PRAGMA journal_mode = MEMORY")
            create(db, records)
            db.execute("PRAGMA journal_mode = WAL")
        scratch.rename(path)
    finally:
        scratch.unlink(missing_ok=True)


def put(db: sqlite3.Connection, records: Iterable[schema.Record]) -> None:
    """Add each record, or replace the one with its key."""
    for record in records:
        row = asdict(record)
        for column in row.keys() & schema.JSON_COLUMNS:
            row[column] = None if row[column] is None else json.dumps(row[column])
        table, places = schema.TABLE_OF[type(record)], ", ".join(f":{column}" for column in row)
        db.execute(f"INSERT OR REPLACE INTO {table} ({', '.join(row)}) VALUES ({places})", row)


def put_readings(db: sqlite3.Connection, readings: Iterable[tuple[int, schema.StoredReading]]) -> None:
    """Add readings under their sequence numbers. A number that is already there keeps its reading."""
    db.executemany(_INSERT_READING, ((seq, *reading) for seq, reading in readings))


def put_block(db: sqlite3.Connection, last_seq: int, block: schema.Block) -> None:
    db.execute(_INSERT_BLOCK, (last_seq, *block))


def close(db: sqlite3.Connection) -> None:
    # Leaving write-ahead mode makes it one file that opens from a read-only folder. A reader prevents that.
    with suppress(sqlite3.Error):
        db.execute("PRAGMA busy_timeout = 100")
        db.execute("PRAGMA wal_checkpoint(PASSIVE)")
        db.execute("PRAGMA journal_mode = MEMORY")
    db.close()


def close_whole(db: sqlite3.Connection, path: Path) -> None:
    """Close the database with all its data in the one file, and none only in the write-ahead log.

    A reader with an old view keeps the log from being copied back. The file is then replaced by a whole copy, and
    that reader keeps the old one. Where an open file cannot be replaced, as on Windows, the reader is waited for.
    """
    path, scratch = path.resolve(), path.resolve().with_name(f".{uuid.uuid4().hex[:8]}.new")
    with suppress(sqlite3.Error, OSError):
        db.execute(f"PRAGMA busy_timeout = {60_000 if sys.platform == 'win32' else 500}")
        _, logged, copied = db.execute("PRAGMA wal_checkpoint(FULL)").fetchone()
        if logged != copied:
            try:
                with closing(sqlite3.connect(scratch)) as copy:
                    db.backup(copy)
                    copy.execute("PRAGMA journal_mode = DELETE")
                shutil.copymode(path, scratch)
                scratch.replace(path)
            finally:
                scratch.unlink(missing_ok=True)
            for suffix in _COMPANIONS:
                Path(f"{path}{suffix}").unlink(missing_ok=True)
            db.close()
            return
    close(db)

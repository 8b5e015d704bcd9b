"""Finds damage to a run file that SQLite itself does not notice."""

import sqlite3
from itertools import groupby
from pathlib import Path
from typing import get_args

from acquire.runfile import schema

_MUST_FIND_NOTHING = (
    f"run WHERE status NOT IN {get_args(schema.Status)}",
    "channels WHERE instrument NOT IN (SELECT name FROM instruments UNION SELECT '')",
    "channels WHERE id >= (SELECT count(*) FROM channels) OR id < 0",
    "points WHERE id >= (SELECT count(*) FROM points) OR id < 0",
    "readings WHERE channel NOT IN (SELECT id FROM channels)",
    "readings WHERE point NOT NULL AND point NOT IN (SELECT id FROM points)",
    "blocks WHERE channel NOT IN (SELECT id FROM channels)",
)


def check_length(path: Path, db: sqlite3.Connection) -> None:
    """Raise if the last page is cut short, which SQLite would fill with zeros. Only for a file that has no log."""
    if path.stat().st_size % db.execute("PRAGMA page_size").fetchone()[0]:
        raise sqlite3.DatabaseError("it has been cut short")


def check_contents(db: sqlite3.Connection) -> None:
    """This reads every row, so it is for when something has gone wrong, or before adding to the file."""
    if (finding := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
        raise sqlite3.DatabaseError(" ".join(finding.split()))
    columns = [column for column in schema.columns() if has_column(db, *column[:2])]
    wrong_types = [
        f"{table} WHERE " + " OR ".join(f"typeof({name}) NOT IN ('null', '{kind.lower()}')" for _, name, kind in own)
        for table, own in groupby(columns, key=lambda column: column[0])
    ]
    for rows in (*wrong_types, *_MUST_FIND_NOTHING):
        if db.execute(f"SELECT 1 FROM {rows} LIMIT 1").fetchone():
            raise sqlite3.DatabaseError(f"its table {rows.split()[0]} holds an impossible value")


def has_column(db: sqlite3.Connection, table: str, name: str) -> bool:
    return bool(db.execute("SELECT 1 FROM pragma_table_info(?) WHERE name = ?", (table, name)).fetchone())

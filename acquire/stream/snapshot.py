"""All of a run file but its readings, as it stood at one moment."""

import json
from dataclasses import asdict, dataclass
from functools import cache, cached_property
from typing import Annotated, Any

from pydantic import BaseModel, Field, TypeAdapter

from acquire.runfile import schema
from acquire.runfile.reader import R, RunFile

RunId = Annotated[str, Field(pattern=r"^[0-9A-Za-z_-]{1,64}$")]
Count = Annotated[int, Field(ge=0, le=2**53)]


class _Payload(BaseModel):
    """Each table is JSON within a string: it holds nanoseconds above 2^53, and may hold an infinity."""

    run: RunId
    format: int
    status: schema.Status
    last_seq: Count
    tables: dict[str, str]


@cache
def _rows_of(kind: Any) -> TypeAdapter[list[schema.Record]]:
    return TypeAdapter(list[kind])


def records_of(run: RunFile) -> list[schema.Record]:
    tables = (table for kind, table in schema.TABLE_OF.items() if kind is not schema.Header)
    return [run.header, *(record for table in tables for record in getattr(run, table))]


@dataclass(frozen=True)
class Snapshot:
    """The header comes first in `records`. A killed run's `status` is "interrupted", and its header's "running"."""

    status: schema.Status
    last_seq: int
    records: list[schema.Record]

    @classmethod
    def of(cls, run: RunFile) -> "Snapshot":
        return cls(run.status, run.last_seq(), records_of(run))

    @classmethod
    def decode(cls, text: str | bytes) -> "Snapshot":
        """Raises ValueError unless it describes a run that holds together."""
        payload = _Payload.model_validate_json(text)
        if payload.format > schema.FORMAT_VERSION:
            raise ValueError(f"the run has the newer format version {payload.format}; upgrade acquire-bench")
        rows = {
            kind: _rows_of(kind).validate_json(payload.tables.get(table, "[]"))
            for kind, table in schema.TABLE_OF.items()
        }
        records = [*rows.pop(schema.Header), *(record for table in rows.values() for record in table)]
        snapshot = cls(payload.status, payload.last_seq, records)
        if [header.id for header in snapshot._all(schema.Header)] != [payload.run] or not snapshot.channels:
            raise ValueError("it does not describe one run")
        for numbered in (snapshot.channels, snapshot.points):
            if [record.id for record in numbered] != list(range(len(numbered))):
                raise ValueError("its channels or points are not numbered in order")
        return snapshot

    def encode(self) -> str:
        tables = {table: json.dumps(list(map(asdict, self._all(kind)))) for kind, table in schema.TABLE_OF.items()}
        return _Payload(
            run=self.header.id, format=schema.FORMAT_VERSION, status=self.status, last_seq=self.last_seq, tables=tables
        ).model_dump_json()

    def _all(self, kind: type[R]) -> list[R]:
        return [record for record in self.records if isinstance(record, kind)]

    @cached_property
    def header(self) -> schema.Header:
        return self._all(schema.Header)[0]

    @cached_property
    def channels(self) -> list[schema.Channel]:
        return self._all(schema.Channel)

    @cached_property
    def points(self) -> list[schema.Point]:
        return self._all(schema.Point)

    @cached_property
    def revision(self) -> list[int]:
        """It only grows as a run goes on, ends or is resumed, so a late or repeated snapshot can be told."""
        done = sum(point.status == "done" for point in self.points)
        ending = (self.status != "running") + (self.header.status != "running")
        return [len(self._all(schema.Event)), self.last_seq, done, ending]

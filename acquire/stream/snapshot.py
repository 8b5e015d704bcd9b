"""All of a run file but its readings, as it stood at one moment."""

import json
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Annotated

from pydantic import BaseModel, Field

from acquire.runfile import schema
from acquire.runfile.reader import RunFile, among
from acquire.runfile.upgrades import upgraded

RunId = Annotated[str, Field(pattern=r"^[0-9A-Za-z_-]{1,64}$")]
Count = Annotated[int, Field(ge=0, le=2**53)]


class _Payload(BaseModel):
    """Each table is JSON within a string: it holds nanoseconds above 2^53, and may hold an infinity."""

    run: RunId
    format: int
    status: schema.Status
    last_seq: Count
    tables: dict[str, str]


@dataclass(frozen=True)
class Snapshot:
    """The header comes first in `records`. A killed run's `status` is "interrupted", and its header's "running"."""

    status: schema.Status
    last_seq: int
    records: list[schema.Record]

    @classmethod
    def of(cls, run: RunFile) -> "Snapshot":
        return cls(run.status, run.last_seq(), run.records)

    @classmethod
    def decode(cls, text: str | bytes) -> "Snapshot":
        """Raises ValueError unless it describes a run that holds together."""
        payload = _Payload.model_validate_json(text)
        if payload.format > schema.FORMAT_VERSION:
            raise ValueError(f"the run has the newer format version {payload.format}; upgrade acquire-bench")
        tables = [
            schema.adapter(kind).validate_json(payload.tables.get(name, "[]")) for kind, name in schema.TABLE_OF.items()
        ]
        if [header.id for header in tables[0]] != [payload.run] or not tables[1]:
            raise ValueError("it does not describe one run")
        records = upgraded([record for table in tables for record in table], payload.format)
        snapshot = cls(payload.status, payload.last_seq, records)
        for numbered in (snapshot.channels, snapshot.points):
            if [record.id for record in numbered] != list(range(len(numbered))):
                raise ValueError("its channels or points are not numbered in order")
        return snapshot

    def encode(self) -> str:
        tables = {
            table: json.dumps(list(map(asdict, among(self.records, kind)))) for kind, table in schema.TABLE_OF.items()
        }
        return _Payload(
            run=self.header.id, format=schema.FORMAT_VERSION, status=self.status, last_seq=self.last_seq, tables=tables
        ).model_dump_json()

    @cached_property
    def header(self) -> schema.Header:
        return among(self.records, schema.Header)[0]

    @cached_property
    def channels(self) -> list[schema.Channel]:
        return among(self.records, schema.Channel)

    @cached_property
    def points(self) -> list[schema.Point]:
        return among(self.records, schema.Point)

    @cached_property
    def revision(self) -> list[int]:
        """Puts the snapshots of a run in order: it only grows as the run goes on, ends or is resumed."""
        done = sum(point.status == "done" for point in self.points)
        ending = (self.status != "running") + (self.header.status != "running")
        return [len(among(self.records, schema.Event)), self.last_seq, done, ending]

"""Digests that show whether two run files hold the same. See docs/reference/certificates.md."""

import hashlib
import json
import struct

from acquire.runfile import schema
from acquire.runfile.reader import RunFile, among


def readings_digest(run: RunFile) -> str:
    digest = hashlib.sha256()
    for _, reading in run.stored_singles():
        value = "" if reading.value is None else struct.pack(">d", reading.value + 0.0).hex()
        digest.update(f"{reading.channel},{reading.point},{reading.n},{value},{reading.status}\n".encode())
    return digest.hexdigest()


def full_digest(run: RunFile, of_readings: str) -> str:
    """A column that holds its default is left out, so that a later format with more columns gives the same digest."""
    digest = hashlib.sha256(of_readings.encode())
    for kind in schema.TABLE_OF:
        rows = schema.adapter(kind).dump_python(among(run.records, kind), exclude_defaults=True)
        digest.update(json.dumps(rows, sort_keys=True).encode())
    return digest.hexdigest()

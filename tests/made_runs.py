"""Run files written directly, with readings that are known, for the benchmarks and the tests."""

import math
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from acquire.limits import Specification
from acquire.runfile import schema
from acquire.runfile.lock import writing
from acquire.runfile.writer import RunWriter, appending


def records(period_ns: int, names: tuple[str, ...] = ("v",), **channel_fields: object) -> list[schema.Record]:
    header = schema.Header(
        id=uuid.uuid4().hex,
        kind="sampling",
        simulated=True,
        software="made",
        bench_name="made.toml",
        bench_text="",
        warnings=[],
        start_ns=time.monotonic_ns(),
        start_utc_ns=time.time_ns(),
        period_ns=period_ns,
        common_share=None,
    )
    accuracy = Specification(35e-6, 50e-6, None, "10 V", "made", True, 0.0)
    channels = [
        schema.Channel(
            index,
            name,
            "dmm",
            None,
            "dcv",
            "V",
            10.0,
            0.0,
            0.02,
            False,
            1e-5,
            1e-5,
            accuracy,
            period_ns=period_ns,
            **channel_fields,
        )
        for index, name in enumerate(names)
    ]
    return [header, schema.Instrument("dmm", "hp-34401a", "nowhere", "MADE,METER,0,0"), *channels]


def reading(n: int, period_ns: int, channel: int = 0) -> schema.StoredReading:
    due, late = n * period_ns, 20_011 + n * 7919 % 30_000
    value = channel + 5 * math.sin(n / 97) * math.cos(n / 1_000_003)
    return schema.StoredReading(
        channel, n, None, due, due + late, due + 9 * late, due + 5 * late, 2 * late, value, "ok"
    )


@contextmanager
def being_written(path: Path, contents: list[schema.Record]) -> Iterator[RunWriter]:
    """Without a call of `finish`, it ends as a run that was killed."""
    with writing(path), appending(path, False, contents) as writer:
        yield writer

"""The topics and payloads. See docs/mqtt.md."""

import json
from typing import NamedTuple
from urllib.parse import quote

from acquire.pipeline import readings
from acquire.pipeline.results import describe
from acquire.store.reader import RunFile

BATCH = 500


class Message(NamedTuple):
    topic: str
    payload: str
    retain: bool = False


def _json(document: object) -> str:
    return json.dumps(document, allow_nan=False, separators=(",", ":"))


def _level(name: str) -> str:
    """A channel's name as exactly one level of a topic."""
    return "".join(quote(char, safe="") if char in "/+#%" else char for char in name)


def status(online: bool) -> Message:
    return Message("status", "online" if online else "offline", retain=True)


def description(run: RunFile) -> Message:
    document = describe(run, [])
    document["instruments"] = [vars(instrument) for instrument in run.instruments]
    document["channels"] = [
        {key: getattr(channel, key) for key in ("name", "instrument", "function", "range", "unit")}
        for channel in run.channels
    ]
    return Message("run", _json(document), retain=True)


def next_readings(run: RunFile, after: int) -> tuple[list[Message], int]:
    """One batch of the readings after a sequence number, and the last number in it."""
    names = list(readings.columns(run))
    by_channel: dict[str, list[dict[str, object]]] = {}
    for seq, row in readings.rows(run, after, after + BATCH):
        record = {**dict(zip(names, row, strict=True)), "run": run.header.id, "seq": seq}
        by_channel.setdefault(str(record["channel"]), []).append(record)
        after = seq
    return [Message(f"readings/{_level(name)}", _json(rows)) for name, rows in by_channel.items()], after


def results(run: RunFile) -> Message:
    from acquire.pipeline.evaluation import evaluate  # SciPy loads once the sampling is over

    return Message("results", _json(evaluate(run).to_dict()))

"""Keeps messages within a broker's limit of size, and joins what had to be sent in parts."""

import hashlib
import json
from collections.abc import Iterator
from typing import Annotated

from pydantic import BaseModel, Field

from acquire.stream.messages import DERIVED, PARTS, READINGS, Message, compact_json

_PACKET_HEADER = 9
"""The most that MQTT 3.1.1 adds to a topic and a payload."""
_MOST_WAITING = (20_000, 32_000_000)
"""Parts and bytes that may wait for the rest of their message."""


class Part(BaseModel):
    """The texts of parts 0 to `count` - 1 with one `id`, joined, are a payload for `topic`."""

    topic: Annotated[str, Field(pattern=r"^(run|file|results|alarms|(readings|derived)/[^/]+)$", max_length=1000)]
    id: Annotated[str, Field(max_length=64)]
    index: Annotated[int, Field(ge=0)]
    count: Annotated[int, Field(ge=1)]
    text: Annotated[str, Field(min_length=1)]


def packet_size(prefix: str, message: Message) -> int:
    return _PACKET_HEADER + len(f"{prefix}/{message.topic}{message.payload}".encode())


def fitted(prefix: str, message: Message, limit: int) -> Iterator[Message]:
    """The message as packets of at most `limit` bytes. Readings stay arrays of readings."""
    if (size := packet_size(prefix, message)) <= limit:
        yield message
    elif message.topic.startswith((READINGS, DERIVED)) and len(rows := json.loads(message.payload)) > 1:
        step = -(-len(rows) // (size // limit + 1))
        for start in range(0, len(rows), step):
            yield from fitted(prefix, message._replace(payload=compact_json(rows[start : start + step])), limit)
    else:
        yield from _in_parts(prefix, message, limit)


def _in_parts(prefix: str, message: Message, limit: int) -> Iterator[Message]:
    payload, digest = message.payload, hashlib.sha256(message.payload.encode()).hexdigest()[:16]

    def part(index: int, count: int, text: str) -> Message:
        fields = Part(topic=message.topic, id=f"{digest}-{limit}", index=index, count=count, text=text)
        return Message(PARTS, fields.model_dump_json())

    texts, start = [], 0
    while start < len(payload):
        length = min(limit, len(payload) - start)
        # Escapes make a text longer by a share that depends on the text.
        while (size := packet_size(prefix, part(len(payload), len(payload), payload[start : start + length]))) > limit:
            length = length * limit // size
        texts.append(payload[start : start + length])
        start += length
    yield from (part(index, len(texts), text) for index, text in enumerate(texts))


class Joiner:
    """Parts may come in any order, and twice. When too many wait, the oldest message is given up."""

    def __init__(self) -> None:
        self._waiting: dict[tuple[str, str, str, int], dict[int, bytes]] = {}
        self._parts = self._bytes = 0

    def take(self, prefix: str, payload: bytes) -> tuple[str, bytes] | None:
        """The topic and payload of the message that this part completes. Raises ValueError for a malformed part."""
        part = Part.model_validate_json(payload)
        if part.index >= part.count:
            raise ValueError("it is not part of any message")
        key = prefix, part.topic, part.id, part.count
        texts = self._waiting.setdefault(key, {})
        if part.index not in texts:
            texts[part.index] = part.text.encode()
            self._parts, self._bytes = self._parts + 1, self._bytes + len(texts[part.index])
        if len(texts) == part.count:
            self._forget(key)
            return f"{prefix}/{part.topic}", b"".join(texts[index] for index in range(part.count))
        while self._parts > _MOST_WAITING[0] or self._bytes > _MOST_WAITING[1]:
            self._forget(next(iter(self._waiting)))
        return None

    def _forget(self, key: tuple[str, str, str, int]) -> None:
        texts = self._waiting.pop(key)
        self._parts, self._bytes = self._parts - len(texts), self._bytes - sum(map(len, texts.values()))

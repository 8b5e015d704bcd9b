"""The exchange with each instrument, written byte for byte, and played back as a test.

A recording has one JSON object on each line. The first names the format. The others have `name` (the
instrument), `t` (seconds) and `event`; `data` holds bytes as the characters U+0000 to U+00FF.
"""

import json
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from acquire_drivers.errors import SettingError
from acquire_drivers.links.transport import Transport, read_bytes, serial_poll

T = TypeVar("T")

_HEADER = {"format": "acquire recording", "version": 1}


class Recording:
    """Writes a new file. Each event is flushed, so the file also tells of a program that hung."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path)
        self._lock = threading.Lock()
        self._start = time.monotonic()

    def __enter__(self) -> Self:
        try:
            self._file = self._path.open("x", encoding="ascii", newline="\n", buffering=1)
        except FileExistsError:
            raise SettingError(f"{self._path} exists, and a recording is never overwritten") from None
        except OSError as error:
            raise SettingError(f"{self._path} cannot be written: {error.strerror}") from None
        print(json.dumps(_HEADER), file=self._file)
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def wrap(self, name: str, transport: Transport) -> Transport:
        def log(event: str, **details: object) -> None:
            line = {"name": name, "t": round(time.monotonic() - self._start, 6), "event": event, **details}
            with self._lock:
                self._file.write(json.dumps(line) + "\n")

        log("link", kind=transport.kind, character_time=transport.character_time)
        return _Recorded(transport, log)


class _Recorded:
    def __init__(self, transport: Transport, log: Callable[..., None]) -> None:
        self.kind: Literal["socket", "serial", "bus"] = transport.kind
        self.character_time = transport.character_time
        self._transport = transport
        self._log = log

    def _attempt(self, event: str, action: Callable[[], T], **details: object) -> T:
        try:
            return action()
        except Exception as error:
            cause = str(getattr(error, "strerror", None) or error)
            self._log(event, **details, error=cause, timeout=isinstance(error, TimeoutError))
            raise

    def _do(self, event: str, action: Callable[[], None], **details: object) -> None:
        self._attempt(event, action, **details)
        self._log(event, **details)

    def _receive(self, action: Callable[[], bytes]) -> bytes:
        if data := self._attempt("read", action):
            self._log("read", data=data.decode("latin-1"))
        return data

    def open(self) -> None:
        self._do("open", self._transport.open)

    def write(self, data: bytes) -> None:
        self._do("write", lambda: self._transport.write(data), data=data.decode("latin-1"))

    def read(self, timeout: float) -> bytes:
        return self._receive(lambda: self._transport.read(timeout))

    def read_bytes(self, count: int, timeout: float) -> bytes:
        return self._receive(lambda: read_bytes(self._transport, count, timeout))

    def serial_poll(self) -> int | None:
        status = self._attempt("poll", lambda: serial_poll(self._transport))
        self._log("poll", status=status)
        return status

    def clear(self) -> None:
        self._do("clear", self._transport.clear)

    def close(self) -> None:
        self._do("close", self._transport.close)


class Replay:
    """Stands in for the recorded instruments. Leaving the block raises AssertionError if a driver did anything
    other than what was recorded, or left any of it undone."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path)
        self._players: dict[str, _Player] = {}
        number = 1
        try:
            with self._path.open(encoding="utf-8-sig") as file:
                if json.loads(file.readline(200)) != _HEADER:
                    raise ValueError
                for number, line in enumerate(file, 2):
                    if line.strip():
                        self._add({**json.loads(line), "line": number})
        except OSError as error:
            raise SettingError(f"{self._path} cannot be read: {error.strerror}") from None
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise SettingError(f"{self._path}, line {number}: this is not part of a recording") from None

    def _add(self, event: dict[str, Any]) -> None:
        event["data"] = event.get("data", "").encode("latin-1")
        if event["event"] != "link":
            self._players[event["name"]].events.append(event)
        elif event["name"] not in self._players:
            self._players[event["name"]] = _Player(event["kind"], float(event["character_time"]))

    def transport(self, name: str) -> Transport:
        if name not in self._players:
            raise SettingError(f"{self._path} has no instrument {name!r}; it has {', '.join(self._players) or 'none'}")
        return self._players[name]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # A link takes whatever its transport raises for a broken connection, and a driver may recover from that.
        for name, player in self._players.items():
            if player.difference:
                raise AssertionError(f"{self._path}, {name}: {player.difference}")
        for name, player in self._players.items():
            if player.events and not kind:
                raise AssertionError(f"{self._path}, {name}: the driver stopped before {player.upcoming()}")


def _described(event: str, data: bytes) -> str:
    return f"{event} {data[:80]!r}" if data else event


class _Player:
    def __init__(self, kind: Literal["socket", "serial", "bus"], character_time: float) -> None:
        self.kind = kind
        self.character_time = character_time
        self.events: deque[dict[str, Any]] = deque()
        self.difference = ""

    def upcoming(self) -> str:
        if not self.events:
            return "the end of the recording"
        event = self.events[0]
        return f"{_described(event['event'], event['data'])} (line {event['line']})"

    def _play(self, action: str, sent: bytes = b"") -> dict[str, Any]:
        event = self.events[0] if self.events else {}
        if not self.difference and (event.get("event") != action or (action == "write" and event["data"] != sent)):
            self.difference = f"the driver did {_described(action, sent)} in place of {self.upcoming()}"
        if self.difference:
            raise AssertionError(self.difference)
        self.events.popleft()
        if "error" in event:
            raise (TimeoutError if event.get("timeout") else OSError)(event["error"])
        return event

    def open(self) -> None:
        self._play("open")

    def write(self, data: bytes) -> None:
        self._play("write", data)

    def read(self, timeout: float) -> bytes:
        if self.events and self.events[0]["event"] == "read":
            return bytes(self._play("read")["data"])
        if timeout > 0:
            raise TimeoutError
        return b""

    def serial_poll(self) -> int | None:
        status: int | None = self._play("poll").get("status")
        return status

    def clear(self) -> None:
        self._play("clear")

    def close(self) -> None:
        self._play("close")

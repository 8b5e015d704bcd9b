"""Faults on demand, and what they do to a reply."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

from acquire_simulators.device import Reply

_ReplyFault = Literal["late", "split", "garbled", "missing", "drop"]
_Mishap = Literal[
    "null", "range", "power", "terminals", "standby", "level", "open", "reversed", "unplug", "idle", "limit",
    "zero-due", "echo", "prompt",
]  # fmt: skip
"""What happens to an instrument once, between two readings."""
FaultKind = Literal[_ReplyFault, "overload", "off-scale", "trip", "overrun", _Mishap]
REPLY_FAULTS, MISHAPS, KINDS = get_args(_ReplyFault), get_args(_Mishap), get_args(FaultKind)
_DELAYS = {"late": 1.0, "split": 0.02, "unplug": 3.0, "idle": 0.1}


class Piece(NamedTuple):
    """Bytes that go out after a further delay. With no data, the link drops."""

    data: bytes | None
    eoi: bool = False
    delay: float = 0.0


@dataclass
class Fault:
    """Lets `after` events pass, then strikes `count` of them."""

    kind: str
    after: int = 0
    count: int = 1
    on: str | None = None
    delay: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"{self.kind!r} is not a fault; the faults are {', '.join(KINDS)}")
        if self.after < 0 or self.count < 1:
            raise ValueError("a fault's `after` must be 0 or more, and its `count` 1 or more")
        if self.on is not None and self.kind not in REPLY_FAULTS:
            raise ValueError(f"{self.kind!r} is not a fault of a reply, so it takes no `on`")
        if self.delay is not None and not (self.kind in _DELAYS and 0 <= self.delay < math.inf):
            raise ValueError("only 'late', 'split', 'unplug' and 'idle' take a `delay`, of 0 seconds or more")

    def strike(self, events: int) -> range:
        """Which of the next events it strikes."""
        passed = min(self.after, events)
        struck = min(self.count, events - passed)
        self.after -= passed
        self.count -= struck
        return range(passed, passed + struck)

    @property
    def seconds(self) -> float:
        return _DELAYS.get(self.kind, 0.0) if self.delay is None else self.delay

    def harm(self, reply: Reply) -> list[Piece]:
        data, middle = reply.data, len(reply.data.rstrip(b"\r\n")) // 2
        delay = self.seconds
        match self.kind:
            case "late":
                return [Piece(data, reply.eoi, delay)]
            case "split":
                return [Piece(data[: middle or 1]), Piece(data[middle or 1 :], reply.eoi, delay)]
            # Binary data has no checksum, so no driver could tell a changed byte. The framing is harmed instead.
            case "garbled" if reply.bare:
                return [Piece(data[:-1], reply.eoi)]
            case "garbled":
                at = 1 if data.startswith(b"#") else middle
                return [Piece(data[:at] + b"\xff" + data[at + 1 :], reply.eoi)]
            case "drop":
                return [Piece(None)]
        return []


class Faults:
    """The faults that await one instrument. With `any_reply`, they count all replies, not only readings."""

    def __init__(self, any_reply: bool) -> None:
        self.pending: list[Fault] = []
        self.befall: Callable[[Fault], None] = lambda _: None
        self.unplugged_until_ns = 0
        self.longest_idle: float | None = None
        self._any_reply = any_reply
        self._lock = threading.Lock()

    def add(self, fault: Fault) -> None:
        with self._lock:
            self.pending = [*(other for other in self.pending if other.count), fault]

    def strike(self, kind: str, events: int) -> list[range]:
        """Which of the next events are struck by faults of one kind."""
        with self._lock:
            return [hit for fault in self.pending if fault.kind == kind and (hit := fault.strike(events))]

    def count_readings(self, count: int) -> None:
        """Let each mishap befall whose time has come after so many more readings."""
        if not self.pending:
            return
        with self._lock:
            waiting = [fault for fault in self.pending if fault.kind in MISHAPS and fault.count]
            for fault in waiting:
                fault.after = max(fault.after - count, 0)
                fault.count = int(fault.after > 0)
        for fault in waiting:
            if not fault.count:
                self.befall(fault)

    def pieces(self, reply: Reply, command: str) -> list[Piece]:
        """What arrives of the reply to a command."""
        if self.pending:
            with self._lock:
                striking = [f for f in self.pending if self._counts(f, reply, command) and f.strike(1)]
            if striking:
                return striking[0].harm(reply)
        return [Piece(reply.data, reply.eoi)]

    def _counts(self, fault: Fault, reply: Reply, command: str) -> bool:
        if fault.on is not None:
            return fault.on.upper() in command.upper()
        return fault.kind in REPLY_FAULTS and (self._any_reply or reply.readings)

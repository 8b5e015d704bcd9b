"""The byte stream under a link."""

import sys
from dataclasses import dataclass
from typing import Literal, Protocol

OPEN_TIMEOUT = 3.0
WRITE_TIMEOUT = 2.0
CHUNK = 4096

LONGEST_WAIT = 0.2
"""A read returns after this long at most, so that a request to stop is seen. `Link` then reads again."""

SERIAL_POLL = 0.05
"""A serial read waits this long at a time. Setting a time-out for each read would reconfigure the port."""


@dataclass(frozen=True)
class SerialSettings:
    """`framing` is data bits, parity and stop bits, as in "8N2"."""

    baud: int = 9600
    framing: str = "8N1"
    flow: Literal["none", "xonxoff", "rtscts", "dsrdtr"] = "none"

    @property
    def data_bits(self) -> int:
        return int(self.framing[0])

    @property
    def parity(self) -> str:
        return self.framing[1]

    @property
    def stop_bits(self) -> int:
        return int(self.framing[2])

    @property
    def character_time(self) -> float:
        return (1 + self.data_bits + (self.parity != "N") + self.stop_bits) / self.baud


def serial_device(board: str) -> str:
    """pyserial's name for the port that VISA calls ASRL<board>."""
    return f"COM{board}" if board.isdecimal() and sys.platform == "win32" else board


class Transport(Protocol):
    """Moves bytes and knows nothing of their meaning. It may raise anything: `Link` maps the errors."""

    @property
    def kind(self) -> Literal["socket", "serial", "bus"]:
        """A bus (GPIB, USBTMC, VXI-11, HiSLIP) hands over a reply only when asked for one."""

    @property
    def character_time(self) -> float:
        """The least time that a byte takes on the wire; 0 if unknown."""

    def open(self) -> None: ...

    def write(self, data: bytes) -> None: ...

    def read(self, timeout: float) -> bytes:
        """Whatever arrives within `LONGEST_WAIT`, or within `timeout`, the time that is left for the whole reply.

        Returning nothing loses nothing: the next read goes on. TimeoutError means that the reply is lost.
        """

    def clear(self) -> None:
        """Drop as much of an unfinished exchange as this kind of link allows."""

    def close(self) -> None: ...


def read_bytes(transport: Transport, count: int, timeout: float) -> bytes:
    """Binary data, of which `count` bytes are awaited. Fewer or more may come.

    A transport whose `read` looks for line ends, or is slow in bulk, has a `read_bytes` of its own.
    """
    own = getattr(transport, "read_bytes", None)
    return own(count, timeout) if own else transport.read(timeout)


def serial_poll(transport: Transport) -> int | None:
    """The instrument's status byte, or None where the transport has no `serial_poll`, or cannot poll just now."""
    own = getattr(transport, "serial_poll", None)
    return own() if own else None

"""GPIB instruments behind a Prologix or AR488 adapter.

The adapter's language is spoken here, since pyvisa-py's GPIB sessions ask for a reply only once, give up on a
slow one, and hand one instrument's bytes to another. All instruments share one byte stream, in which nothing
says who is talking. So every read is closed by asking for the adapter's version: what comes before that
answer belongs to the instrument that was told to talk.
"""

import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Literal

from pyvisa import rname

from acquire_drivers.links import background
from acquire_drivers.links.serial_port import SerialTransport
from acquire_drivers.links.tcp import TcpTransport
from acquire_drivers.links.transport import SerialSettings, Transport, read_bytes, serial_device

_SPECIAL = re.compile(rb"[\r\n\x1b+]")
_VERSION_TWICE = re.compile(rb"(?:\A|\n)([^\n]*[A-Za-z]{4}[^\n]*\n)\1\Z")
_MODE = re.compile(rb"(?m)^[01]\r?\n")
# A controller that reads only when told to, adds nothing to the data in either direction, and ends a write with EOI.
_SET_UP = b"++mode 1\n++auto 0\n++read_tmo_ms 50\n++eos 3\n++eoi 1\n++eot_enable 0\n"
# IEEE 488.2's "message available", and the 3458A's "data available". A needless read does no harm.
_HAS_REPLY = 16 | 128
# The adapter ends a read after 50 ms without a byte.
_SILENCE = 0.1
_PATIENCE = 3.0
_BLIND_READ_INTERVAL = 0.5
_GREETING_INTERVAL = 0.5

_ADAPTERS: dict[str, "_Adapter"] = {}


class _Adapter:
    """One adapter. Whoever calls its methods holds its lock."""

    def __init__(self, port: Transport) -> None:
        self.lock = threading.Lock()
        self.users: set[PrologixTransport] = set()
        self.talker: PrologixTransport | None = None
        self._port = port
        self._version = b""
        self._addressed = b""
        self.last_heard = 0.0

    def open(self) -> None:
        self._port.open()
        self._addressed = b""
        self._version = self._greet()
        # The mode's answer marks the end of any further answers to the greeting.
        self._port.write(b"++ver real\n++mode\n")
        real_version = self.gather(lambda data: bool(_MODE.search(data)), 2 * _GREETING_INTERVAL)
        # A Prologix saves every change of setting or address unless it is told not to. An AR488, which can be given
        # a Prologix's version, takes that same command as "save now".
        if b"prologix" in self._version.lower() and b"AR488" not in real_version:
            self._port.write(b"++savecfg 0\n")
        self._port.write(_SET_UP)

    def _greet(self) -> bytes:
        """The adapter's version. An Arduino restarts when its port is opened, and hears nothing for a while."""
        heard, deadline = b"", time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            self._port.write(b"++ver\n++ver\n")
            heard += self.gather(lambda data: bool(_VERSION_TWICE.search(data[-512:])), _GREETING_INTERVAL)
            if version := _VERSION_TWICE.search(heard[-512:]):
                return version[1]
            background.between_steps()
        raise ConnectionError("no Prologix or AR488 adapter answers there")

    def close(self) -> None:
        self.talker = None
        self.users.clear()
        with suppress(Exception):
            self._port.close()

    def command(self, address: bytes, line: bytes) -> None:
        self.end_read()
        self._port.write((b"" if address == self._addressed else b"++addr %s\n" % address) + line + b"\n")
        self._addressed = address

    def gather(self, is_whole: Callable[[bytearray], bool], silence: float) -> bytearray:
        """What arrives until it is whole, until nothing has come for a while, or until patience ends."""
        data, start = bytearray(), time.monotonic()
        deadline = start + silence
        while not is_whole(data) and (left := min(deadline, start + _PATIENCE) - time.monotonic()) > 0:
            if more := read_bytes(self._port, 1 << 16, left):
                data += more
                self.last_heard = time.monotonic()
                deadline = self.last_heard + silence
        return data

    def catch_up(self) -> bytearray:
        """Everything that the adapter still had to say."""
        self._port.write(b"++ver\n")
        data = self.gather(lambda data: data.endswith(self._version), _PATIENCE)
        if not data.endswith(self._version):
            raise ConnectionError("the Prologix adapter has stopped answering, or an instrument keeps it busy")
        return data[: -len(self._version)]

    def end_read(self) -> None:
        if self.talker:
            self.talker.keep(self.catch_up())
            self.talker = None


class PrologixTransport:
    """One instrument. The adapter is held only while bytes move, so a slow reading delays no other instrument."""

    kind: Literal["bus"] = "bus"
    character_time = 0.0

    def __init__(self, interface: str, primary: int, secondary: int | None = None) -> None:
        """Raise ValueError for a malformed address."""
        parsed = rname.parse_resource_name(interface)
        port: Transport
        if isinstance(parsed, rname.PrlgxTCPIPIntfc) and 0 < int(parsed.port) < 1 << 16:
            place = f"{parsed.host_address.lower()}::{int(parsed.port)}"
            port = TcpTransport(parsed.host_address, int(parsed.port))
        elif isinstance(parsed, rname.PrlgxASRLIntfc):
            place = serial_device(re.sub(r"(?i)^COM(?=\d+$)", "", parsed.serial_device))
            port = SerialTransport(place, SerialSettings(baud=115200))
        else:
            raise ValueError(interface)
        # VISA counts secondary addresses from 0, and the adapter from 96.
        if primary > 30 or (secondary or 0) % 96 > 30:
            raise ValueError(interface)
        self._address = b"%d" % primary + (b"" if secondary is None else b" %d" % (96 + secondary % 96))
        self._adapter = _ADAPTERS.setdefault(place, _Adapter(port))
        self._received: deque[bytearray] = deque()
        self._reading: Future[None] | None = None
        self._unwanted = threading.Event()

    def keep(self, data: bytearray) -> None:
        """Hold bytes of this instrument for its next read. Any thread may bring them."""
        if data:
            self._received.append(data)

    def open(self) -> None:
        with self._adapter.lock:
            if not self._adapter.users:
                try:
                    self._adapter.open()
                except BaseException:
                    self._adapter.close()
                    raise
            self._adapter.users.add(self)
            self._received.clear()

    @contextmanager
    def _turn(self) -> Iterator[_Adapter]:
        with self._adapter.lock:
            if self not in self._adapter.users:
                raise ConnectionError("the connection to the Prologix adapter was lost")
            try:
                yield self._adapter
            except BaseException:
                # Nobody knows any longer whose bytes are on their way.
                self._adapter.close()
                raise

    def write(self, data: bytes) -> None:
        self._stop_reading()
        with self._turn() as adapter:
            adapter.command(self._address, _SPECIAL.sub(b"\x1b\\g<0>", data.removesuffix(b"\n")))

    def read(self, timeout: float) -> bytes:
        return self._receive(lambda: self._read_line(timeout), timeout)

    def read_bytes(self, count: int, timeout: float) -> bytes:
        return self._receive(lambda: self._listen(lambda data: len(data) >= count, leave_open=True), timeout)

    def _receive(self, read: Callable[[], None], timeout: float) -> bytes:
        """A turn at the adapter cannot be cut short, so it is taken in a thread that may outlast this call."""
        if timeout > 0 and not self._reading and not self._received:
            self._unwanted.clear()
            self._reading = background.start(read)
        if self._reading and background.ends_soon(self._reading, timeout):
            reading, self._reading = self._reading, None
            reading.result()
        return b"".join(self._received.popleft() for _ in range(len(self._received)))

    def _stop_reading(self) -> None:
        if self._reading:
            self._unwanted.set()
            with suppress(Exception):  # A failure has closed the adapter, which the next turn reports.
                background.finish(self._reading)
            self._reading = None

    def _read_line(self, timeout: float) -> None:
        """Poll until a reply waits, and read it. Not every status byte shows one, so after a while read anyway."""
        start = time.monotonic()
        while self._adapter.talker is not self and not (self.serial_poll() or 0) & _HAS_REPLY:
            if (waited := time.monotonic() - start) > min(timeout, _BLIND_READ_INTERVAL):
                break
            if self._unwanted.is_set():
                return
            time.sleep(min(0.0005 + waited / 20, 0.005))
        self._listen(lambda data: data.endswith(b"\n"), leave_open=False)

    def _listen(self, is_whole: Callable[[bytearray], bool], leave_open: bool) -> None:
        """A read of binary data is left open, since more of it may be on its way."""
        with self._turn() as adapter:
            if adapter.talker is not self:
                adapter.command(self._address, b"++read eoi")
                adapter.talker = self
            data = adapter.gather(is_whole, _SILENCE)
            self.keep(data)
            if not (leave_open and is_whole(data)):
                adapter.end_read()

    def serial_poll(self) -> int | None:
        with self._turn() as adapter:
            if adapter.talker is self:
                # A poll would have to wait for the end of a stream that is still flowing.
                self.keep(adapter.gather(bool, 1e-3))
                if time.monotonic() < adapter.last_heard + _SILENCE:
                    return None
            adapter.command(self._address, b"++spoll")
            reply = adapter.gather(lambda data: data.endswith(b"\n"), _SILENCE)
            if not reply.endswith(b"\n"):
                reply += adapter.catch_up()
        return int(reply) if reply.strip().isdigit() else None

    def clear(self) -> None:
        self._stop_reading()
        with self._turn() as adapter:
            adapter.command(self._address, b"++clr")
            self._received.clear()

    def close(self) -> None:
        self._stop_reading()
        with self._adapter.lock:
            if self._adapter.users == {self}:
                # Closing a socket with unread data resets it, which could lose the last command.
                if not self._adapter.talker:
                    with suppress(Exception):
                        self._adapter.catch_up()
                self._adapter.close()
            self._adapter.users.discard(self)

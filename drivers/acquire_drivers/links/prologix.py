"""GPIB instruments behind a Prologix adapter, which pyvisa-py opens and sets up.

The adapter's language is spoken here, since pyvisa-py's GPIB sessions ask for a reply only once, give up on a
slow one, and hand one instrument's bytes to another. All instruments share one byte stream, in which nothing
says who is talking. So every read is closed by asking for the adapter's version: what comes before that
answer belongs to the instrument that was told to talk.
"""

import itertools
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

from pyvisa import rname

from acquire_drivers.links import tcp
from acquire_drivers.links.transport import SERIAL_POLL, WRITE_TIMEOUT
from acquire_drivers.links.visa import backend_of, open_resource

_SPECIAL = re.compile(rb"[\r\n\x1b+]")
_VERSION_TWICE = re.compile(rb"(?:\A|\n)([^\n]*[A-Za-z]{4}[^\n]*\n)\1\Z")
# IEEE 488.2's "message available", and the 3458A's "data available". A needless read does no harm.
_HAS_REPLY = 16 | 128
# The adapter ends a read after 50 ms without a byte.
_SILENCE = 0.1
_PATIENCE = 3.0
_BLIND_READ_INTERVAL = 0.5

# pyvisa-py sends every GPIB resource of a board number to the adapter that was opened with it. Numbers that
# nobody else uses keep a GPIB card, and other adapters, out of that.
_BOARDS = itertools.count(900)
_ADAPTERS: dict[str, "_Adapter"] = {}


class _Adapter:
    """One adapter. Whoever calls its methods holds its lock."""

    def __init__(self, kind: str, place: str) -> None:
        self.lock = threading.Lock()
        self.users: set[PrologixTransport] = set()
        self.talker: PrologixTransport | None = None
        self._name = f"{kind}{next(_BOARDS)}::{place}::INTFC"
        self._resource: Any = None
        self._port: Any = None
        self._version = b""
        self._addressed = b""
        self.last_heard = 0.0

    def open(self) -> None:
        self._resource = open_resource(self._name, "@py")
        self._port, self._addressed = backend_of(self._resource), b""
        if isinstance(self._port, socket.socket):
            tcp.prepare(self._port)
        else:
            self._port.exclusive, self._port.timeout, self._port.write_timeout = True, SERIAL_POLL, WRITE_TIMEOUT
        # Otherwise each change of address wears the adapter's EEPROM.
        self.send(b"++savecfg 0\n++ver\n++ver\n")
        heard = self.gather(lambda data: bool(_VERSION_TWICE.search(data[-512:])), _PATIENCE)
        if not (version := _VERSION_TWICE.search(heard[-512:])):
            raise ConnectionError("no Prologix adapter answers there")
        self._version = bytes(version[1])

    def close(self) -> None:
        resource, self._resource, self.talker = self._resource, None, None
        self.users.clear()
        if resource is not None:
            with suppress(Exception):
                resource.close()

    def send(self, data: bytes) -> None:
        if isinstance(self._port, socket.socket):
            tcp.send(self._port, data)
        else:
            self._port.write(data)

    def command(self, address: bytes, line: bytes) -> None:
        self.end_read()
        self.send((b"" if address == self._addressed else b"++addr %s\n" % address) + line + b"\n")
        self._addressed = address

    def gather(self, is_whole: Callable[[bytearray], bool], silence: float) -> bytearray:
        """What arrives until it is whole, until nothing has come for a while, or until patience ends."""
        data, start = bytearray(), time.monotonic()
        deadline = start + silence
        while not is_whole(data) and (left := min(deadline, start + _PATIENCE) - time.monotonic()) > 0:
            if isinstance(self._port, socket.socket):
                more = tcp.receive(self._port, left, 1 << 16)
            else:
                more = self._port.read(self._port.in_waiting or 1)
            if more:
                data += more
                self.last_heard = time.monotonic()
                deadline = self.last_heard + silence
        return data

    def catch_up(self) -> bytearray:
        """Everything that the adapter still had to say."""
        self.send(b"++ver\n")
        data = self.gather(lambda data: data.endswith(self._version), _PATIENCE)
        if not data.endswith(self._version):
            raise ConnectionError("the Prologix adapter has stopped answering, or an instrument keeps it busy")
        return data[: -len(self._version)]

    def end_read(self) -> None:
        if self.talker:
            self.talker.received += self.catch_up()
            self.talker = None


class PrologixTransport:
    """One instrument. The adapter is held only while bytes move, so a slow reading delays no other instrument."""

    kind: Literal["bus"] = "bus"
    character_time = 0.0

    def __init__(self, interface: str, primary: int, secondary: int | None = None) -> None:
        """Raise ValueError for a malformed address."""
        parsed = rname.parse_resource_name(interface)
        if isinstance(parsed, rname.PrlgxTCPIPIntfc) and 0 < int(parsed.port) < 1 << 16:
            kind, place = "PRLGX-TCPIP", f"{parsed.host_address.lower()}::{int(parsed.port)}"
        elif isinstance(parsed, rname.PrlgxASRLIntfc):
            kind, place = "PRLGX-ASRL", re.sub(r"(?i)^COM(?=\d+$)", "", parsed.serial_device)
        else:
            raise ValueError(interface)
        # VISA counts secondary addresses from 0, and the adapter from 96.
        if primary > 30 or (secondary or 0) % 96 > 30:
            raise ValueError(interface)
        self._address = b"%d" % primary + (b"" if secondary is None else b" %d" % (96 + secondary % 96))
        self._adapter = _ADAPTERS.setdefault(place, _Adapter(kind, place))
        self.received = bytearray()

    def open(self) -> None:
        with self._adapter.lock:
            if not self._adapter.users:
                try:
                    self._adapter.open()
                except BaseException:
                    self._adapter.close()
                    raise
            self._adapter.users.add(self)
            self.received.clear()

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
        with self._turn() as adapter:
            adapter.command(self._address, _SPECIAL.sub(b"\x1b\\g<0>", data.removesuffix(b"\n")))

    def read(self, timeout: float) -> bytes:
        if timeout > 0 and not self.received:
            if self._adapter.talker is not self:
                self._await_reply(timeout)
            self._listen(lambda data: data.endswith(b"\n"), leave_open=False)
        return self._hand_over()

    def read_bytes(self, count: int, timeout: float) -> bytes:
        if not self.received:
            self._listen(lambda data: len(data) >= count, leave_open=True)
        return self._hand_over()

    def _hand_over(self) -> bytes:
        with self._adapter.lock:
            data, self.received = bytes(self.received), bytearray()
        return data

    def _await_reply(self, timeout: float) -> None:
        """Return after a while in any case: not every instrument shows a reply in its status byte."""
        start = time.monotonic()
        while not (self.serial_poll() or 0) & _HAS_REPLY:
            if (waited := time.monotonic() - start) > min(timeout, _BLIND_READ_INTERVAL):
                return
            time.sleep(min(0.0005 + waited / 20, 0.005))

    def _listen(self, is_whole: Callable[[bytearray], bool], leave_open: bool) -> None:
        """A read of binary data is left open, since more of it may be on its way."""
        with self._turn() as adapter:
            if adapter.talker is not self:
                adapter.command(self._address, b"++read eoi")
                adapter.talker = self
            data = adapter.gather(is_whole, _SILENCE)
            self.received += data
            if not (leave_open and is_whole(data)):
                adapter.end_read()

    def serial_poll(self) -> int | None:
        with self._turn() as adapter:
            if adapter.talker is self:
                # A poll would have to wait for the end of a stream that is still flowing.
                self.received += adapter.gather(bool, 1e-3)
                if time.monotonic() < adapter.last_heard + _SILENCE:
                    return None
            adapter.command(self._address, b"++spoll")
            reply = adapter.gather(lambda data: data.endswith(b"\n"), _SILENCE)
            if not reply.endswith(b"\n"):
                reply += adapter.catch_up()
        return int(reply) if reply.strip().isdigit() else None

    def clear(self) -> None:
        with self._turn() as adapter:
            adapter.command(self._address, b"++clr")
            self.received.clear()

    def close(self) -> None:
        with self._adapter.lock:
            if self._adapter.users == {self}:
                # Closing a socket with unread data resets it, which could lose the last command.
                if not self._adapter.talker:
                    with suppress(Exception):
                        self._adapter.catch_up()
                self._adapter.close()
            self._adapter.users.discard(self)

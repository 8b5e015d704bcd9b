"""The core channel of VXI-11, on a port that the address names. There is no port mapper, lock or abort channel."""

import socket
import struct
import time

from acquire_simulators.lan import GLANCE, LanServer, receive
from acquire_simulators.servers import readable

_CREATE_LINK, _WRITE, _READ, _READ_STB, _TRIGGER, _CLEAR, _REMOTE, _LOCAL = range(10, 18)
_DESTROY_LINK = 23
_NOT_SUPPORTED, _IO_TIMEOUT = 8, 15
_END_FLAG, _TERMINATOR_FLAG = 8, 128
_COUNT_REASON, _TERMINATOR_REASON, _END_REASON = 1, 2, 4
_LAST_FRAGMENT = 1 << 31
_LARGEST_WRITE = 1 << 16


def _words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def _next_call(client: socket.socket) -> tuple[int, int, bytes]:
    """The number, procedure and arguments of an ONC RPC call (RFC 5531)."""
    record, mark = b"", 0
    while not mark & _LAST_FRAGMENT:
        mark = int.from_bytes(receive(client, 4))
        record += receive(client, mark & ~_LAST_FRAGMENT)
    number, _, _, _, _, procedure = struct.unpack_from(">6I", record)
    start = 24
    for _ in ("credentials", "verifier"):
        length = int.from_bytes(record[start + 4 : start + 8])
        start += 8 + length + -length % 4
    return number, procedure, record[start:]


class Vxi11Server(LanServer):
    address_form = "TCPIP0::127.0.0.1,{port}::inst0::INSTR"

    def serve(self, client: socket.socket) -> None:
        while True:
            try:
                number, procedure, arguments = _next_call(client)
                # A reply, accepted, with no verifier, and successful.
                reply = _words(number, 1, 0, 0, 0, 0) + self._call(client, procedure, arguments)
            except struct.error:
                return
            client.sendall(_words(_LAST_FRAGMENT | len(reply)) + reply)

    def _call(self, client: socket.socket, procedure: int, arguments: bytes) -> bytes:
        """The procedure's results. The first is its error code."""
        station = self.station
        if procedure == _CREATE_LINK:
            return _words(0, 1, 0, _LARGEST_WRITE)
        if procedure == _WRITE:
            _, _, _, flags, length = struct.unpack_from(">5I", arguments)
            self.write(client, arguments[20 : 20 + length], bool(flags & _END_FLAG))
            return _words(0, length)
        if procedure == _READ:
            _, count, timeout_ms, _, flags, terminator = struct.unpack_from(">6I", arguments)
            reason, data = self._read(client, count, timeout_ms, terminator % 256 if flags & _TERMINATOR_FLAG else None)
            return _words(0 if reason else _IO_TIMEOUT, reason, len(data)) + data + bytes(-len(data) % 4)
        if procedure == _READ_STB:
            return _words(0, station.poll())
        if procedure == _TRIGGER:
            station.begin(station.device.trigger)
        elif procedure == _CLEAR:
            station.clear()
        elif procedure in (_REMOTE, _LOCAL):
            station.device.remote = procedure == _REMOTE
        elif procedure != _DESTROY_LINK:
            return _words(_NOT_SUPPORTED)
        return _words(0)

    def _read(self, client: socket.socket, count: int, timeout_ms: int, terminator: int | None) -> tuple[int, bytes]:
        """Why the read ended, or 0 for a time-out, and its data."""
        data, deadline = bytearray(), time.monotonic() + timeout_ms / 1000
        self.station.address_to_talk()
        while True:
            busy = self.station.busy
            more, end = self.take(client, count - len(data), terminator)
            data += more
            terminated = bool(more) and more[-1] == terminator
            reason = _COUNT_REASON * (len(data) == count) | _TERMINATOR_REASON * terminated | _END_REASON * end
            # A client that awaits a reply sends nothing, so a readable socket has been closed.
            if reason or (not more and (time.monotonic() > deadline or readable(client, 0))):
                return reason, bytes(data)
            if not more:
                self.station.wait(GLANCE, busy)

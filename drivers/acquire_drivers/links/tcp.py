"""A plain TCP socket."""

import os
import select
import socket
import weakref
from typing import Literal

from acquire_drivers.links.transport import CHUNK, LONGEST_WAIT, OPEN_TIMEOUT, WRITE_TIMEOUT

_LARGEST_READ = 1 << 20
_open: weakref.WeakSet[socket.socket] = weakref.WeakSet()


def _let_go() -> None:
    """A forked child must not keep an instrument that takes one client from whoever comes to switch it off."""
    for connection in list(_open):
        connection.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go)


def prepare(connection: socket.socket) -> None:
    # With Nagle's algorithm, a query that follows a write waits 40 ms for a delayed acknowledgement.
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # A socket with a time-out makes a second system call for every send and recv.
    connection.setblocking(False)
    _open.add(connection)


def send(connection: socket.socket, data: bytes) -> None:
    while data:
        try:
            data = data[connection.send(data) :]
        except BlockingIOError:
            if not select.select([], [connection], [], WRITE_TIMEOUT)[1]:
                raise TimeoutError("the instrument takes no more data") from None


def receive(connection: socket.socket, timeout: float, count: int = CHUNK) -> bytes:
    """What arrives within the time-out. A closed peer is an error, not silence."""
    if not select.select([connection], [], [], timeout if timeout < LONGEST_WAIT else LONGEST_WAIT)[0]:
        return b""
    if data := connection.recv(min(count, _LARGEST_READ)):
        return data
    raise ConnectionResetError("the instrument closed the connection")


class TcpTransport:
    kind: Literal["socket"] = "socket"
    character_time = 0.0
    _socket: socket.socket

    def __init__(self, host: str, port: int) -> None:
        self._address = host, port

    def open(self) -> None:
        self._socket = socket.create_connection(self._address, OPEN_TIMEOUT)
        prepare(self._socket)

    def write(self, data: bytes) -> None:
        send(self._socket, data)

    def read(self, timeout: float) -> bytes:
        return receive(self._socket, timeout)

    def read_bytes(self, count: int, timeout: float) -> bytes:
        return receive(self._socket, timeout, count)

    def clear(self) -> None:
        self.close()
        self.open()

    def close(self) -> None:
        self._socket.close()

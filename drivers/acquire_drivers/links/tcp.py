"""A plain TCP socket."""

import os
import select
import socket
import sys
import time
import weakref
from collections.abc import Callable
from typing import Literal

from acquire_drivers.links import background
from acquire_drivers.links.causes import ONE_CLIENT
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
    _open.add(connection)


def _waiter(connection: socket.socket) -> Callable[[float], object]:
    """Waits up to so many seconds for data. poll is quicker than select and takes any descriptor. Windows lacks it."""
    if sys.platform == "win32":
        return lambda seconds: select.select([connection], [], [], seconds)[0]
    poll = select.poll()
    poll.register(connection, select.POLLIN)
    return lambda seconds: poll.poll(seconds * 1000 if seconds > 0 else 0)


class TcpTransport:
    kind: Literal["socket"] = "socket"
    character_time = 0.0
    _socket: socket.socket

    def __init__(self, host: str, port: int) -> None:
        self._address = host, port

    def open(self) -> None:
        self._socket = background.opened("{}:{}".format(*self._address), self._connect, socket.socket.close)
        prepare(self._socket)
        # A socket with a time-out makes a second system call for every send and recv.
        self._socket.setblocking(False)
        self._is_readable = _waiter(self._socket)

    def _connect(self) -> socket.socket:
        return socket.create_connection(self._address, OPEN_TIMEOUT)

    def write(self, data: bytes) -> None:
        deadline = 0.0
        while data:
            try:
                data = data[self._socket.send(data) :]
            except BlockingIOError:
                if time.monotonic() > (deadline := deadline or time.monotonic() + WRITE_TIMEOUT):
                    raise TimeoutError("the instrument takes no more data") from None
                select.select([], [self._socket], [], LONGEST_WAIT)

    def read(self, timeout: float) -> bytes:
        return self.read_bytes(CHUNK, timeout)

    def read_bytes(self, count: int, timeout: float) -> bytes:
        """A closed peer is an error, not silence."""
        if not self._is_readable(min(timeout, LONGEST_WAIT)):
            return b""
        try:
            if data := self._socket.recv(min(count, _LARGEST_READ)):
                return data
        except ConnectionError:
            pass
        raise ConnectionResetError(f"the instrument closed the connection. {ONE_CLIENT}")

    def clear(self) -> None:
        self.close()
        self.open()

    def close(self) -> None:
        self._socket.close()

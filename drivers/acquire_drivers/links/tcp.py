"""A plain TCP socket."""

import select
import socket
from typing import Literal

from acquire_drivers.links.transport import CHUNK, OPEN_TIMEOUT, WRITE_TIMEOUT


def disable_nagle(connection: socket.socket) -> None:
    """Otherwise a query that follows a write waits 40 ms for a delayed acknowledgement."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def receive(connection: socket.socket, timeout: float, flags: int = 0) -> bytes:
    """What arrives within the time-out. A closed peer is an error, not silence."""
    if not select.select([connection], [], [], timeout)[0]:
        return b""
    if data := connection.recv(CHUNK, flags):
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
        self._socket.settimeout(WRITE_TIMEOUT)
        disable_nagle(self._socket)

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def read(self, timeout: float) -> bytes:
        return receive(self._socket, timeout)

    def clear(self) -> None:
        self.close()
        self.open()

    def close(self) -> None:
        self._socket.close()

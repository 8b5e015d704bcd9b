"""Ports for simulated instruments: loopback TCP, and pseudo-terminals that keep to the baud rate."""

import os
import re
import select
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from acquire_simulators.device import Device

_LONGEST_LINE = 1 << 16
_POLL = 0.05


def _converse(
    device: Device,
    receive: Callable[[], bytes],
    send: Callable[[bytes], object],
    character_time: Callable[[], float] = lambda: 0.0,
) -> None:
    """Answer lines until `receive` returns nothing."""
    pending = b""
    while data := receive():
        pending += data
        if device.serial:
            pending = re.sub(rb"[^\r\n]*\x03", b"", pending)  # device clear drops an unfinished line
        *lines, pending = re.split(rb"[\r\n]", pending)
        pending = pending[:_LONGEST_LINE]
        for line in filter(None, lines):
            if pace := character_time():
                time.sleep((len(line) + 1) * pace)
            reply = device.respond(line.decode("ascii", "replace"))
            if reply is not None:
                if pace:
                    time.sleep((len(reply) + 1) * pace)
                send(reply.encode() + (b"\r\n" if device.serial else b"\n"))


class TcpServer:
    """Listens on loopback only. Port 0 takes any free port."""

    def __init__(self, device: Device, port: int = 0) -> None:
        self._device = device
        self._listener = socket.create_server(("127.0.0.1", port))
        self._closed = threading.Event()
        port = self._listener.getsockname()[1]
        self.address = (
            f"ASRLsocket://127.0.0.1:{port}::INSTR" if device.serial else f"TCPIP0::127.0.0.1::{port}::SOCKET"
        )
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def _ready(self, connection: socket.socket) -> bool:
        while not self._closed.is_set():
            if select.select([connection], [], [], _POLL)[0]:
                return True
        return False

    def _accept(self) -> None:
        with self._listener:
            while self._ready(self._listener):
                with suppress(OSError):
                    connection, _ = self._listener.accept()
                    threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection: socket.socket) -> None:
        with connection, suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            _converse(
                self._device,
                lambda: connection.recv(4096) if self._ready(connection) else b"",
                connection.sendall,
            )

    def close(self) -> None:
        self._closed.set()
        self._thread.join()


if sys.platform == "win32":
    SerialServer = TcpServer  # There are no pseudo-terminals: pyserial reaches this as socket://.
else:
    import termios
    import tty

    _BAUD = {getattr(termios, name): int(name[1:]) for name in dir(termios) if re.fullmatch(r"B\d+", name)}

    class SerialServer:
        """A pseudo-terminal. Bytes take the time that the client's baud rate and stop bits call for."""

        def __init__(self, device: Device) -> None:
            # The client's end stays open here too, so that the port outlives each client.
            self._near, self._far = os.openpty()
            tty.setraw(self._far)
            self._closed = threading.Event()
            self.address = f"ASRL{os.ttyname(self._far)}::INSTR"
            threading.Thread(target=self._serve, args=(device,), daemon=True).start()

        def _serve(self, device: Device) -> None:
            try:
                _converse(device, self._receive, lambda data: os.write(self._near, data), self._character_time)
            finally:
                os.close(self._near)
                os.close(self._far)

        def _receive(self) -> bytes:
            while not self._closed.is_set():
                if select.select([self._near], [], [], _POLL)[0]:
                    return os.read(self._near, 4096)
            return b""

        def _character_time(self) -> float:
            _, _, control, _, _, speed, _ = termios.tcgetattr(self._far)
            return (11 if control & termios.CSTOPB else 10) / (_BAUD.get(speed) or 9600)

        def close(self) -> None:
            self._closed.set()

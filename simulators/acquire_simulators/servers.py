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

from acquire_simulators.clock import ClearedError
from acquire_simulators.conversation import Conversation
from acquire_simulators.device import Device
from acquire_simulators.faults import Faults

POLL = 0.05
_GLANCE_NS = 5_000_000


def readable(port: socket.socket | int, timeout: float) -> bool:
    return bool(select.select([port], [], [], timeout)[0])


class Listener:
    """Gives each loopback client a thread. Port 0 takes any free port. With `one_client`, the newest displaces."""

    def __init__(self, serve: Callable[[socket.socket], None], port: int, one_client: bool) -> None:
        self._serve, self._one_client = serve, one_client
        self._listener = socket.create_server(("127.0.0.1", port))
        self.port: int = self._listener.getsockname()[1]
        self._closed = threading.Event()
        self._clients: set[socket.socket] = set()
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def _accept(self) -> None:
        with self._listener:
            while not self._closed.is_set():
                if not readable(self._listener, POLL):
                    continue
                with suppress(OSError):
                    connection, _ = self._listener.accept()
                    if self._one_client:
                        self._hang_up()
                    self._clients.add(connection)
                    threading.Thread(target=self._attend, args=(connection,), daemon=True).start()
        self._hang_up()

    def _attend(self, connection: socket.socket) -> None:
        with connection, suppress(OSError, ClearedError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._serve(connection)
        self._clients.discard(connection)

    def _hang_up(self) -> None:
        for connection in self._clients.copy():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._closed.set()
        with suppress(OSError):  # Where the system allows it, this wakes the thread at once.
            self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()


class TcpServer:
    """An instrument's own socket, or a transparent gateway to it."""

    def __init__(self, device: Device, faults: Faults, port: int = 0) -> None:
        self._device, self._faults = device, faults
        self._turn = threading.Lock()
        self._used = False
        self._listener = Listener(self._take_turn if device.one_client else self._serve, port, device.one_client)
        form = "ASRLsocket://127.0.0.1:{}::INSTR" if device.link == "serial" else "TCPIP0::127.0.0.1::{}::SOCKET"
        self.address = form.format(self._listener.port)

    def _take_turn(self, connection: socket.socket) -> None:
        """A gateway clears the instrument between clients."""
        used, self._used = self._used, True
        if used:
            self._device.clock.cleared.set()
        with self._turn:
            if used:
                self._device.clear()
            self._serve(connection)

    def _serve(self, connection: socket.socket) -> None:
        device, clock = self._device, self._device.clock
        conversation = Conversation(device, self._faults, connection.sendall)
        conversation.volunteer()
        while True:
            if (due := device.due()) is not None and not readable(connection, 0):
                clock.wait_until(min(due, clock.now() + _GLANCE_NS))
                conversation.volunteer()
            elif self._faults.longest_idle and not readable(connection, self._faults.longest_idle):
                return
            elif data := connection.recv(4096):
                conversation.hear(data)
            else:
                return

    def close(self) -> None:
        self._listener.close()


if sys.platform == "win32":
    SerialServer = TcpServer  # There are no pseudo-terminals: pyserial reaches this as socket://.
else:
    import termios
    import tty

    _BAUD = {getattr(termios, name): int(name[1:]) for name in dir(termios) if re.fullmatch(r"B\d+", name)}

    class SerialServer:
        """A pseudo-terminal. Bytes take the time that the client's baud rate and stop bits call for."""

        def __init__(self, device: Device, faults: Faults) -> None:
            # The client's end stays open here too, so that the port outlives each client.
            self._near, self._far = os.openpty()
            tty.setraw(self._far)
            self._closed = threading.Event()
            self.address = f"ASRL{os.ttyname(self._far)}::INSTR"
            conversation = Conversation(device, faults, self._send, self._pace)
            threading.Thread(target=self._serve, args=(conversation,), daemon=True).start()

        def _serve(self, conversation: Conversation) -> None:
            try:
                while not self._closed.is_set():
                    # A cable that comes loose raises nothing at the other end: bytes are just lost.
                    with suppress(ConnectionResetError, ClearedError):
                        conversation.volunteer()
                        if readable(self._near, POLL):
                            conversation.hear(os.read(self._near, 4096))
            finally:
                os.close(self._near)
                os.close(self._far)

        def _send(self, data: bytes) -> None:
            while data:
                data = data[os.write(self._near, data) :]

        def _pace(self, characters: int) -> None:
            _, _, control, _, _, speed, _ = termios.tcgetattr(self._far)
            time.sleep(characters * (11 if control & termios.CSTOPB else 10) / (_BAUD.get(speed) or 9600))

        def close(self) -> None:
            self._closed.set()

"""What the VXI-11 and HiSLIP servers share. Both carry GPIB's messages, clear and serial poll over TCP."""

import socket
import threading
from abc import ABC, abstractmethod

from acquire_simulators.device import Device
from acquire_simulators.faults import Faults
from acquire_simulators.gpib import Station
from acquire_simulators.servers import Listener

GLANCE = 0.005
_LONGEST_MESSAGE = 1 << 21


def receive(client: socket.socket, count: int) -> bytes:
    """Exactly so many bytes."""
    if count > _LONGEST_MESSAGE:
        raise ConnectionResetError("the message is too long")
    data = b""
    while len(data) < count:
        if not (more := client.recv(count - len(data))):
            raise ConnectionResetError("the client has gone")
        data += more
    return data


class LanServer(ABC):
    """Several clients may be connected. A reply goes to the one that wrote last."""

    address_form: str

    def __init__(self, device: Device, faults: Faults, port: int = 0) -> None:
        self.station = Station(device, faults)
        self._writer: socket.socket | None = None
        self._turn = threading.Lock()
        self._listener = Listener(self.serve, port, one_client=False)
        self.address = self.address_form.format(port=self._listener.port)

    @abstractmethod
    def serve(self, client: socket.socket) -> None: ...

    def write(self, client: socket.socket, data: bytes, end: bool) -> None:
        with self._turn:
            self._writer, self.station.device.remote = client, True
            self.station.listen(data, end)

    def take(self, client: socket.socket, count: int, last_byte: int | None = None) -> tuple[bytes, bool]:
        """Up to `count` bytes that are ready for this client, and whether they end a message."""
        with self._turn:
            if client is not self._writer or not (piece := self.station.take()):
                return b"", False
            if piece.data is None:
                raise ConnectionResetError("the simulated link has dropped")
            if last_byte is not None:
                count = piece.data.find(last_byte, 0, count) + 1 or count
            if rest := piece.data[count:]:
                self.station.put_back(piece._replace(data=rest))
            return piece.data[:count], piece.eoi and not rest

    def close(self) -> None:
        self._listener.close()
        self.station.close()

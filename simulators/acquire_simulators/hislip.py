"""HiSLIP 1.0 (IVI-6.1) in synchronized mode, without locks or service requests."""

import socket
import struct

from acquire_simulators.lan import GLANCE, LanServer, receive
from acquire_simulators.servers import readable

_HEADER = struct.Struct(">2sBBIQ")
_INITIALIZE, _INITIALIZE_RESPONSE, _FATAL_ERROR, _ERROR = range(4)
_DATA, _DATA_END, _CLEAR_COMPLETE, _CLEAR_ACKNOWLEDGE = range(6, 10)
_TRIGGER = 12
_MAXIMUM_SIZE, _MAXIMUM_SIZE_RESPONSE, _ASYNC_INITIALIZE, _ASYNC_INITIALIZE_RESPONSE, _ASYNC_CLEAR = range(15, 20)
_STATUS_QUERY, _STATUS_RESPONSE, _ASYNC_CLEAR_ACKNOWLEDGE = range(21, 24)
_VERSION_AND_SESSION = 0x0100_0001
_BAD_HEADER = _UNKNOWN_TYPE = 1
_LARGEST_MESSAGE = 1 << 16


def _send(client: socket.socket, kind: int, code: int = 0, parameter: int = 0, payload: bytes = b"") -> None:
    client.sendall(_HEADER.pack(b"HS", kind, code, parameter, len(payload)) + payload)


class HislipServer(LanServer):
    """A client has two connections, and `serve` attends to either."""

    address_form = "TCPIP0::127.0.0.1::hislip0,{port}::INSTR"
    prefers_overlap = False

    def serve(self, client: socket.socket) -> None:
        station, message_id = self.station, None
        while True:
            if message_id is not None:
                self._pass_replies(client, message_id)
            prologue, kind, _, parameter, length = _HEADER.unpack(receive(client, _HEADER.size))
            if prologue != b"HS":
                _send(client, _FATAL_ERROR, _BAD_HEADER)
                return
            payload = receive(client, length)
            if kind in (_DATA, _DATA_END):
                message_id = parameter
                self.write(client, payload, kind == _DATA_END)
            elif kind == _TRIGGER:
                message_id = parameter
                station.begin(station.device.trigger)
            elif kind == _INITIALIZE:
                _send(client, _INITIALIZE_RESPONSE, self.prefers_overlap, _VERSION_AND_SESSION)
            elif kind == _ASYNC_INITIALIZE:
                _send(client, _ASYNC_INITIALIZE_RESPONSE)
            elif kind == _MAXIMUM_SIZE:
                _send(client, _MAXIMUM_SIZE_RESPONSE, payload=_LARGEST_MESSAGE.to_bytes(8))
            elif kind == _STATUS_QUERY:
                _send(client, _STATUS_RESPONSE, station.poll())
            elif kind == _ASYNC_CLEAR:
                station.clear()
                _send(client, _ASYNC_CLEAR_ACKNOWLEDGE)
            elif kind == _CLEAR_COMPLETE:
                message_id = None
                station.clear()
                _send(client, _CLEAR_ACKNOWLEDGE)
            else:
                _send(client, _ERROR, _UNKNOWN_TYPE)

    def _pass_replies(self, client: socket.socket, message_id: int) -> None:
        """Send what the instrument says, until the client has another message."""
        while not readable(client, 0):
            busy = self.station.busy
            data, end = self.take(client, _LARGEST_MESSAGE - _HEADER.size)
            if data:
                _send(client, _DATA_END if end else _DATA, 0, message_id, data)
            elif busy:
                self.station.wait(GLANCE, busy)
            else:
                readable(client, GLANCE)

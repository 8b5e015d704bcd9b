"""A VISA resource, through pyvisa-py or a vendor's library."""

import socket
from contextlib import suppress
from typing import Any, Literal

import pyvisa
from pyvisa import constants

from acquire_drivers.links import tcp
from acquire_drivers.links.transport import CHUNK, OPEN_TIMEOUT, SERIAL_POLL, WRITE_TIMEOUT, SerialSettings

_PARITY = {"N": constants.Parity.none, "E": constants.Parity.even, "O": constants.Parity.odd}
_STOP_BITS = {1: constants.StopBits.one, 2: constants.StopBits.two}
_FLOW = {
    "none": constants.ControlFlow.none,
    "xonxoff": constants.ControlFlow.xon_xoff,
    "rtscts": constants.ControlFlow.rts_cts,
    "dsrdtr": constants.ControlFlow.dtr_dsr,
}


def open_resource(address: str, library: str) -> Any:
    # The manager is shared by the whole process, so it is never closed: that would close every resource.
    return pyvisa.ResourceManager(library).open_resource(address, open_timeout=int(OPEN_TIMEOUT * 1000))


def backend_of(resource: Any) -> Any:
    """The socket or serial port that pyvisa-py has opened for a resource; None under another library."""
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    return getattr(session, "interface", None)


class VisaTransport:
    """Reads and writes bytes only: pyvisa's own terminators and decoding are never used.

    A socket that pyvisa-py has opened is used directly. Its own reads drop what they have when they time out,
    spin once the peer has closed and overrun their time-out on a trickle, and its writes can wait for ever.
    """

    _resource: Any

    def __init__(self, address: str, library: str, settings: SerialSettings, exclusive: bool = True) -> None:
        self._address, self._exclusive = address, exclusive
        self._library = library
        self._settings = settings
        self._socket: socket.socket | None = None
        self._timeout = 0.0
        name = address.upper()
        self.kind: Literal["socket", "serial", "bus"] = (
            "serial" if name.startswith("ASRL") else "socket" if name.endswith("::SOCKET") else "bus"
        )
        # Behind a network bridge the wire's speed is not ours to set, so nothing is assumed of it.
        local_port = self.kind == "serial" and "://" not in name
        self.character_time = settings.character_time if local_port else 0.0

    def open(self) -> None:
        self._resource = open_resource(self._address, self._library)
        try:
            self._prepare()
        except BaseException:
            self.close()
            raise

    def _prepare(self) -> None:
        resource = self._resource
        backend = backend_of(resource)
        self._socket = backend if isinstance(backend, socket.socket) else None
        self._timeout = 0.0
        if self._socket:
            tcp.prepare(self._socket)
        elif self.kind == "serial":
            if self._exclusive and hasattr(backend, "exclusive"):
                backend.exclusive = True
            resource.baud_rate = self._settings.baud
            resource.data_bits = self._settings.data_bits
            resource.parity = _PARITY[self._settings.parity]
            resource.stop_bits = _STOP_BITS[self._settings.stop_bits]
            resource.flow_control = _FLOW[self._settings.flow]
        else:
            resource.read_termination = "\n"
        self._set_timeout(SERIAL_POLL if self.kind == "serial" else WRITE_TIMEOUT)

    def _set_timeout(self, seconds: float) -> None:
        if seconds != self._timeout:
            self._resource.timeout = max(1, round(seconds * 1000))
            self._timeout = seconds

    def write(self, data: bytes) -> None:
        if self._socket:
            tcp.send(self._socket, data)
            return
        if self.kind != "serial":
            self._set_timeout(WRITE_TIMEOUT)
        self._resource.write_raw(data)

    def read(self, timeout: float) -> bytes:
        if self._socket:
            return tcp.receive(self._socket, timeout)
        if self.kind == "serial":
            # pyvisa drops what it has read when it times out, so it is asked for what is there, or for one byte.
            count = self._resource.bytes_in_buffer or (1 if timeout > 0 else 0)
            return self._read_or_nothing(count) if count else b""
        if timeout <= 0:
            return b""
        self._set_timeout(timeout)
        data = self._read_or_nothing(CHUNK)
        if not data:
            # Part of a reply may have been dropped, so reading on could return its tail.
            raise TimeoutError
        # A bus can end a message with a signal in place of a line end.
        return data if len(data) >= CHUNK else data + b"\n"

    def read_bytes(self, count: int, timeout: float) -> bytes:
        if self._socket:
            return tcp.receive(self._socket, timeout, count)
        if self.kind == "serial":
            return self.read(timeout)
        self._set_timeout(timeout)
        self._resource.read_termination = None
        try:
            data = self._read_or_nothing(count, one_line=False)
        finally:
            self._resource.read_termination = "\n"
        if not data:
            raise TimeoutError
        return data

    def serial_poll(self) -> int | None:
        if self.kind != "bus":
            return None
        try:
            return int(self._resource.read_stb())
        except NotImplementedError:
            return None
        except pyvisa.VisaIOError as error:
            if error.error_code != constants.StatusCode.error_nonsupported_operation:
                raise
            return None

    def _read_or_nothing(self, count: int, one_line: bool = True) -> bytes:
        try:
            return bytes(self._resource.read_bytes(count, break_on_termchar=one_line))
        except pyvisa.VisaIOError as error:
            if error.error_code != constants.StatusCode.error_timeout:
                raise
            return b""

    def clear(self) -> None:
        if self.kind == "socket":
            # clear() and flush() never return once the peer of a socket has closed.
            self.close()
            self.open()
        elif self.kind == "serial":
            self._resource.flush(constants.BufferOperation.discard_read_buffer)
        else:
            with suppress(pyvisa.VisaIOError, NotImplementedError):  # pyvisa-py's USBTMC has no device clear
                self._resource.clear()

    def close(self) -> None:
        self._resource.close()

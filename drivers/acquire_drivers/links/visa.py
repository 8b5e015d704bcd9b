"""A VISA resource, through pyvisa-py or a vendor's library."""

import select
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


class VisaTransport:
    """Reads and writes bytes only: pyvisa's own terminators and decoding are never used."""

    _resource: Any

    def __init__(self, address: str, library: str, settings: SerialSettings) -> None:
        self._address = address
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
        # The manager is shared by the whole process, so it is never closed: that would close every resource.
        manager = pyvisa.ResourceManager(self._library)
        self._resource = manager.open_resource(self._address, open_timeout=int(OPEN_TIMEOUT * 1000))
        try:
            self._prepare()
        except BaseException:
            self.close()
            raise

    def _prepare(self) -> None:
        resource = self._resource
        session = getattr(resource.visalib, "sessions", {}).get(resource.session)
        backend = getattr(session, "interface", None)
        self._socket = backend if isinstance(backend, socket.socket) else None
        self._timeout = 0.0
        if self._socket:
            tcp.disable_nagle(self._socket)
        elif self.kind == "serial":
            if hasattr(backend, "exclusive"):
                session.interface.exclusive = True  # type: ignore[union-attr]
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
            # pyvisa-py would wait for ever on a socket that takes no more.
            if not select.select([], [self._socket], [], WRITE_TIMEOUT)[1]:
                raise TimeoutError("the instrument takes no more data")
        elif self.kind != "serial":
            self._set_timeout(WRITE_TIMEOUT)
        self._resource.write_raw(data)

    def read(self, timeout: float) -> bytes:
        # pyvisa drops what it has read when it times out, spins on a closed socket, and overruns its
        # time-out on a trickle. So it is asked only for bytes that are there, or for a single one.
        if self._socket:
            count = len(tcp.receive(self._socket, timeout, socket.MSG_PEEK))
            return bytes(self._resource.read_bytes(count)) if count else b""
        if self.kind == "serial":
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

    def _read_or_nothing(self, count: int) -> bytes:
        try:
            return bytes(self._resource.read_bytes(count, break_on_termchar=True))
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

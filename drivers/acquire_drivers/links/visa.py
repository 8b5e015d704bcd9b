"""A VISA resource: a bus through pyvisa-py, or anything through a vendor's library."""

import socket
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from importlib import import_module
from typing import Any, Literal, TypeVar

import pyvisa
from pyvisa import constants
from pyvisa.constants import StatusCode

from acquire_drivers.links import background, tcp
from acquire_drivers.links.transport import CHUNK, OPEN_TIMEOUT, SERIAL_POLL, WRITE_TIMEOUT, SerialSettings

T = TypeVar("T")

_PARITY = {"N": constants.Parity.none, "E": constants.Parity.even, "O": constants.Parity.odd}
_STOP_BITS = {1: constants.StopBits.one, 2: constants.StopBits.two}
_FLOW = {
    "none": constants.ControlFlow.none,
    "xonxoff": constants.ControlFlow.xon_xoff,
    "rtscts": constants.ControlFlow.rts_cts,
    "dsrdtr": constants.ControlFlow.dtr_dsr,
}


class _Socket(socket.socket):
    """Raises once the peer has closed. pyvisa-py would go on reading nothing, at full speed."""

    def recv(self, *arguments: Any) -> bytes:
        return self._checked(super().recv(*arguments))

    def recv_into(self, *arguments: Any, **options: Any) -> int:
        return self._checked(super().recv_into(*arguments, **options))

    @staticmethod
    def _checked(received: T) -> T:
        if not received:
            raise ConnectionResetError("the instrument closed the connection")
        return received


class _Session:
    """An open resource. Its methods block."""

    def __init__(self, address: str, library: str) -> None:
        if library == "@py":
            # Its HiSLIP prints a remark as it connects. Redirecting the output would affect every thread.
            vars(import_module("pyvisa_py.protocols.hislip"))["print"] = lambda *_: None
        # The manager is shared by the whole process, so it is never closed: that would close every resource.
        manager = pyvisa.ResourceManager(library)
        self.resource: Any = manager.open_resource(address, open_timeout=int(OPEN_TIMEOUT * 1000))
        self._sockets: list[socket.socket] = []
        backend = getattr(getattr(manager.visalib, "sessions", {}).get(self.resource.session), "interface", None)
        for name in ("sock", "_sync", "_async"):  # pyvisa-py's sockets for VXI-11 and HiSLIP
            if isinstance(plain := getattr(backend, name, None), socket.socket):
                timeout, ours = plain.gettimeout(), _Socket(fileno=plain.detach())
                ours.settimeout(timeout)
                tcp.prepare(ours)
                setattr(backend, name, ours)
                self._sockets.append(ours)

    def allow(self, seconds: float) -> Any:
        """The resource, with this time-out."""
        self.resource.timeout = max(1, round(seconds * 1000))
        return self.resource

    def read(self, count: int, timeout: float, termination: str | None) -> bytes:
        """One VISA read, which is empty at a time-out. pyvisa's own loop never ends on a short HiSLIP message."""
        resource = self.allow(timeout)
        resource.read_termination = termination
        try:
            with resource.ignore_warning(StatusCode.success_max_count_read, StatusCode.success_device_not_present):
                return bytes(resource.visalib.read(resource.session, count)[0])
        except pyvisa.VisaIOError as error:
            if error.error_code != StatusCode.error_timeout:
                raise
            return b""

    def cut(self) -> None:
        """End a call that another thread is making, where that is possible."""
        for connection in self._sockets:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        with suppress(Exception):
            self.resource.close()


class VisaTransport:
    """Reads and writes bytes only: pyvisa's own terminators and decoding are never used.

    A VISA read drops what it has when it times out, so it cannot be made in short steps. It runs in a thread for
    the whole time that is left. If something else must be done before it ends, the session is replaced.
    """

    _session: _Session

    def __init__(self, address: str, library: str, settings: SerialSettings) -> None:
        self._address, self._library, self._settings = address, library, settings
        self._reading: Future[bytes] | None = None
        self._last_call: Future[Any] | None = None
        name = address.upper()
        self.kind: Literal["socket", "serial", "bus"] = (
            "serial" if name.startswith("ASRL") else "socket" if name.endswith("::SOCKET") else "bus"
        )
        self.character_time = settings.character_time if self.kind == "serial" and "://" not in name else 0.0

    def open(self) -> None:
        self._session = background.opened(self._address, self._connect, _Session.close)

    def _connect(self) -> _Session:
        session = _Session(self._address, self._library)
        if self.kind == "serial":
            try:
                session.resource.baud_rate = self._settings.baud
                session.resource.data_bits = self._settings.data_bits
                session.resource.parity = _PARITY[self._settings.parity]
                session.resource.stop_bits = _STOP_BITS[self._settings.stop_bits]
                session.resource.flow_control = _FLOW[self._settings.flow]
            except BaseException:
                session.close()
                raise
        return session

    def _call(self, action: Callable[[Any], T]) -> T:
        """Do anything but read with the resource."""
        if self._last_call:
            # An interrupted write is never overtaken: it could switch an output on after the standby.
            with suppress(Exception):
                background.finish(self._last_call)
        if self._reading and not self._reading.done():
            self._reopen()
        self._reading = None
        self._last_call = call = background.start(lambda: action(self._session.allow(WRITE_TIMEOUT)))
        return background.finish(call)

    def write(self, data: bytes) -> None:
        self._call(lambda resource: resource.write_raw(data))

    def read(self, timeout: float) -> bytes:
        def read_line(session: _Session) -> bytes:
            data = session.read(CHUNK, timeout, "\n")
            # A bus can end a message with a signal in place of a line end.
            return data + b"\n" if 0 < len(data) < CHUNK else data

        return self._receive(read_line, timeout)

    def read_bytes(self, count: int, timeout: float) -> bytes:
        return self._receive(lambda session: session.read(count, timeout, None), timeout)

    def _receive(self, read: Callable[[_Session], bytes], timeout: float) -> bytes:
        session = self._session
        if self.kind == "serial":
            # Asked for what is there, or for one byte, a read has nothing to drop.
            count = session.resource.bytes_in_buffer or (1 if timeout > 0 else 0)
            return session.read(count, WRITE_TIMEOUT if count > 1 else SERIAL_POLL, None) if count else b""
        if timeout <= 0:
            return b""
        self._reading = self._reading or background.start(lambda: read(session))
        if not background.ends_soon(self._reading, timeout):
            return b""
        reading, self._reading = self._reading, None
        if data := reading.result():
            return data
        raise TimeoutError  # Part of a reply may have been dropped, so reading on could return its tail.

    def serial_poll(self) -> int | None:
        if self.kind != "bus" or self._reading:
            return None
        return self._if_supported(lambda resource: int(resource.read_stb()))

    def _if_supported(self, action: Callable[[Any], T]) -> T | None:
        """pyvisa-py's USBTMC has neither a serial poll nor a device clear."""
        try:
            return self._call(action)
        except NotImplementedError:
            return None
        except pyvisa.VisaIOError as error:
            if error.error_code != StatusCode.error_nonsupported_operation:
                raise
            return None

    def clear(self) -> None:
        if self.kind == "socket":
            self._reopen()
        elif self.kind == "serial":
            self._call(lambda resource: resource.flush(constants.BufferOperation.discard_read_buffer))
        else:
            with suppress(pyvisa.VisaIOError):
                try:
                    self._if_supported(lambda resource: resource.clear())
                except RuntimeError:  # pyvisa-py's HiSLIP cannot clear while a late reply waits in its socket.
                    self._reopen()
                    self._call(lambda resource: resource.clear())

    def _reopen(self) -> None:
        self.close()
        self.open()

    def close(self) -> None:
        session, calls = self._session, (self._reading, self._last_call)
        self._reading = self._last_call = None
        if any(call and not call.done() for call in calls):
            session.cut()
        if not background.ends_soon(background.start(session.close)):
            session.cut()

"""An instrument at the end of a stream of bytes, whatever carries them."""

from collections.abc import Callable
from contextlib import suppress

from acquire_simulators.clock import ClearedError
from acquire_simulators.device import Device, Reply
from acquire_simulators.faults import Faults

LONGEST_LINE = 1 << 16


class Conversation:
    """Raises ConnectionResetError when a fault drops the link. `pace` takes the time that so many bytes need."""

    def __init__(
        self,
        device: Device,
        faults: Faults,
        send: Callable[[bytes], object],
        pace: Callable[[int], None] | None = None,
    ) -> None:
        self._device, self._faults, self._send, self._pace = device, faults, send, pace
        self._unfinished = b""
        self._command = ""

    def hear(self, data: bytes) -> None:
        if self._device.clock.now() < self._faults.unplugged_until_ns:
            raise ConnectionResetError("the simulated link is unplugged")
        if self._device.link == "serial":
            *cleared, data = data.split(b"\x03")
            for before in cleared:
                self._hear_lines(before)
                self._unfinished = b""
                if answer := self._device.clear():
                    self._send(answer)
        self._hear_lines(data)

    def _hear_lines(self, data: bytes) -> None:
        *lines, rest = self._device.split(self._unfinished + data)
        self._unfinished = rest[:LONGEST_LINE]
        for line in filter(None, lines):
            if self._pace:
                self._pace(len(line) + 1)
            while self._device.deaf:
                self.await_more()
            self._command = line.decode("ascii", "replace")
            if self._device.echo:
                self._send(line + b"\r\n")
            if reply := self._device.respond(self._command):
                self._deliver(reply)
            self.volunteer()
            if self._device.prompt and self._device.due() is None:
                self._send(self._device.prompt.encode())

    def await_more(self) -> None:
        """Wait for the next readings that the instrument will send unasked, if there are to be any."""
        self._device.clock.wait_until(self._device.due() or 0)
        self.volunteer()

    def volunteer(self) -> None:
        """Pass on what the instrument has to say unasked."""
        if reply := self._device.talk():
            self._deliver(reply)

    def _deliver(self, reply: Reply) -> None:
        with suppress(ClearedError):
            for data, _, delay in self._faults.pieces(reply, self._command):
                if data is None:
                    self._unfinished = b""
                    raise ConnectionResetError("the simulated link has dropped")
                if delay:
                    self._device.clock.pause(delay)
                if self._pace:
                    self._pace(len(data))
                self._send(data)

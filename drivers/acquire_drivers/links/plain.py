"""The link to a device that has no identity query, or that sends lines unasked."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from acquire_drivers.errors import GarbledReplyError, NoReplyError
from acquire_drivers.links.background import interrupted_by
from acquire_drivers.links.link import Dialect, Link, Reply
from acquire_drivers.links.transport import Transport

T = TypeVar("T")

_LONGEST_QUIET = 5
"""The longest wait for the line to fall quiet, as a multiple of the time-out."""
_BACKLOG = 1024
"""More waiting bytes than this may have filled a buffer, which then cuts a line short or holds an old one back."""


class PlainLink(Link):
    """With no identity to mark where late replies end, it counts the replies that the device still owes.

    To get back in step it asks again and drops all that comes, until nothing is owed. If a reply stays away, the line
    must first be quiet for as long as the device has been slow.
    """

    _owed = 0
    _owed_since = 0.0
    _last_query = ""
    _in_mid_line = True

    def exchange(self, query: str, parse: Callable[[str], T], duration: float = 0.0) -> Reply[T]:
        with self._lock:
            reply = super().exchange(query, parse, duration)
            self._owed = 0
            return reply

    def _send(self, command: str, gate: Callable[[], int] | None = None) -> int:
        instant_ns = super()._send(command, gate)
        if gate:  # only a query has one
            self._owed_since = self._owed_since if self._owed else time.monotonic()
            self._owed, self._last_query = self._owed + 1, command
        return instant_ns

    def _synchronise(self, duration: float) -> None:
        self.in_step, timeout = False, self.timeout + duration
        if not self._is_open:
            with interrupted_by(self._waiting):
                self._open()
            self._in_mid_line = True
        if not self._owed:
            self._drop_waiting()
        else:
            self._send(self._last_query, self.now)
            if self._next_line(time.monotonic() + timeout) is None:
                raise NoReplyError(f"{self.label} did not answer {self._last_query} within {timeout:.3g} s")
            quiet = min(max(time.monotonic() - self._owed_since, timeout), _LONGEST_QUIET * timeout)
            while self._owed > 1 and self._next_line(time.monotonic() + quiet) is not None:
                self._owed -= 1
        self._owed, self.in_step, self._is_idle = 0, True, True

    def _drop_waiting(self) -> None:
        tail, count, deadline = self._buffer, len(self._buffer), time.monotonic() + self.timeout
        while data := self._receive(0.0):
            tail, count = tail[-8:] + data, count + len(data)
            if time.monotonic() > deadline:
                raise GarbledReplyError(f"{self.label} sends data faster than it can be read")
        if count:
            self._in_mid_line = count > _BACKLOG or bool(self._dialect.line_end.split(tail)[-1])
        self._buffer = b""

    def next_streamed(self, parse: Callable[[str], T], duration: float, latency: float) -> Reply[T]:
        """The first line that begins from now on and that `parse` takes. It was read within `latency` of then."""
        with self._lock:
            if not self._is_open:
                self._synchronise(duration)
            self._drop_waiting()  # now, so that little is left for the slot itself
            request_ns, timeout = self._gate(), self.timeout + duration
            self._drop_waiting()
            deadline, heard = time.monotonic() + timeout, ""
            while self._in_mid_line and time.monotonic() < deadline:
                with suppress(TimeoutError):
                    self._buffer = self._buffer[-8:] + self._receive(deadline - time.monotonic() + 1e-3)
                if end := self._dialect.line_end.search(self._buffer):
                    self._buffer, self._in_mid_line = self._buffer[end.end() :], False
                self._waiting()
            while not self._in_mid_line and (line := self._next_line(deadline)) is not None:
                reply_ns = self.now()
                try:
                    value = parse(line)
                except ValueError as error:
                    heard = f"{line[:80]!r}, {error}"
                    continue
                start_ns = reply_ns - round((len(line) + 1) * self.character_time * 1e9)
                margin_ns = round(latency * 1e9)
                return Reply(value, request_ns, reply_ns, start_ns - margin_ns, start_ns + margin_ns)
        if heard:
            raise GarbledReplyError(f"{self.label} sent {heard}")
        raise NoReplyError(f"{self.label} sent no line within {timeout:.3g} s. Check the address and the baud rate.")


def link_for(label: str, transport: Transport, dialect: Dialect, *arguments: Any, **options: Any) -> Link:
    return (Link if dialect.identity_query else PlainLink)(label, transport, dialect, *arguments, **options)

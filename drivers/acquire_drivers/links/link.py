"""Commands and replies over a transport, kept in step.

The rule that matters: from the moment a query is sent until its reply has been parsed, the link counts as
out of step. If anything cuts the exchange short, it stays so. The next query then first asks for the
identity and discards everything up to that answer, so a late or partial reply is never taken for a value.
"""

import re
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, NoReturn, TypeVar

from acquire_drivers.errors import DisconnectedError, GarbledReplyError, InstrumentError, MismatchError, NoReplyError
from acquire_drivers.links.background import interrupted_by
from acquire_drivers.links.causes import ONE_CLIENT
from acquire_drivers.links.transport import SerialSettings, Transport, read_bytes, serial_poll

T = TypeVar("T")

REPLY_TIMEOUT = 2.0
"""Allowed for any reply, on top of the time that the instrument needs for the work itself."""

_LONGEST_REPLY = 1 << 16
_MOST_ECHOES = 100
_SLOWEST_BYTE = 2e-6
_LINE_END = re.compile(rb"[\r\n]+")
_PROMPT = re.compile(r"^(?:\w{0,16}> )+")
_IDENTITY = re.compile(r"^[A-Za-z][^,\ufffd]*(,[^,\ufffd]*){3,}$")


@dataclass(frozen=True)
class Dialect:
    """How a family of instruments talks.

    `serial_clear` acts as device clear on a serial line. `chatter` matches prompts and other text that
    is no part of any reply, and `padding` is stripped from both its ends. `opening` is sent before each
    `identity_query`, so it must change no output; `identity` finds the answer in a line. `terminator` ends a
    command except on a bus, and `line_end` ends a reply. Opening the link is followed by `boot` seconds in which all
    that arrives is dropped. An echo of our commands, and a prompt such as "SCPI> ", are dropped for every instrument.
    """

    serial: SerialSettings = field(default_factory=SerialSettings)
    serial_clear: bytes = b""
    chatter: re.Pattern[str] | None = None
    padding: str = " \t\x11\x13"
    opening: tuple[str, ...] = ()
    identity_query: str = "*IDN?"
    identity: re.Pattern[str] = _IDENTITY
    terminator: bytes = b"\n"
    line_end: re.Pattern[bytes] = _LINE_END
    boot: float = 0.0
    encoding: str = "ascii"


class Reply(NamedTuple, Generic[T]):
    """A parsed reply. The instrument had the whole request no sooner than `earliest_ns`, and began to
    answer no later than `latest_ns`."""

    value: T
    request_ns: int
    reply_ns: int
    earliest_ns: int
    latest_ns: int


class Link:
    """The one owner of a transport. `label` names the instrument in errors; `now` stamps exchanges.

    `gate` is called when a query is all ready to go. It may hold the query back, and returns the instant.
    `waiting` is called again and again while a reply is awaited, and may raise to end the wait.
    `openings` counts how often the transport was opened.
    """

    def __init__(
        self,
        label: str,
        transport: Transport,
        dialect: Dialect,
        now: Callable[[], int] = time.perf_counter_ns,
        timeout: float = REPLY_TIMEOUT,
        gate: Callable[[], int] | None = None,
        waiting: Callable[[], None] = lambda: None,
    ) -> None:
        self.label = label
        self.kind = transport.kind
        self._transport = transport
        self._dialect = dialect
        self.character_time = transport.character_time
        self.now = now
        self._gate = gate or now
        self._waiting = waiting
        self.timeout = timeout
        self._terminator = b"\n" if self.kind == "bus" else dialect.terminator
        self._lock = threading.RLock()
        self._buffer = b""
        self._identity = self._answered = ""
        self._echoes: list[str] = []
        self._is_chatty = self._has_echoed = False
        self._may_echo = True
        self._is_open = False
        self._is_idle = False
        self.in_step = False
        self.openings = 0

    def identify(self) -> str:
        """Open the link and return the identity. Only an answer shows that anything is connected."""
        with self._lock:
            self._synchronise(0.0)
            return self._identity

    def write(self, command: str) -> None:
        """Send a command that has no reply.

        The link first gets back in step: queued behind a late reply, the command could run after later ones.
        """
        with self._lock:
            self._request(command)
            self.in_step = True

    def write_blind(self, command: str) -> None:
        """Send a command even to an instrument that does not answer. Only for those that make an output safe."""
        with self._lock:
            if not self._is_open:
                self._open()
            self._send(command)

    def drop_lines(self, count: int) -> None:
        """Wait for the answers to commands that were sent blind. If they stay away, the link is out of step."""
        with self._lock:
            deadline = time.monotonic() + self.timeout
            self.in_step &= all(self._next_line(deadline) is not None for _ in range(count))

    def ask(self, query: str, parse: Callable[[str], T], duration: float = 0.0) -> T:
        return self.exchange(query, parse, duration).value

    def exchange(self, query: str, parse: Callable[[str], T], duration: float = 0.0) -> Reply[T]:
        """Send a query once, and parse its reply. `duration` is how long the instrument may work on it.

        `parse` raises ValueError for a reply that has the wrong form.
        """
        with self._lock:
            request_ns = self._request(query, duration, self._gate)
            timeout = self.timeout + duration
            deadline = time.monotonic() + timeout
            # An identity is the answer to an earlier attempt at getting back in step.
            while (line := self._next_line(deadline)) == self._identity:
                pass
            reply_ns = self.now()
            if line is None:
                raise NoReplyError(f"{self.label} did not answer {query} within {timeout:.3g} s")
            # One that gave other answers before has begun to echo, and its replies would lag.
            is_echo = self._answered and "?" in line and line in (query, self._answered)
            try:
                if is_echo:
                    raise ValueError
                value = parse(line)
            except ValueError as error:
                expected = f", {error}" if isinstance(error, MismatchError) else ""
                raise GarbledReplyError(f"{self.label} answered {query} with {line[:80]!r}{expected}") from None
            self.in_step = self._is_idle = True
            self._answered = "" if line == query else query
        character_ns = self.character_time * 1e9
        earliest_ns = request_ns + int((len(query) + 1) * character_ns)
        return Reply(value, request_ns, reply_ns, earliest_ns, reply_ns - int((len(line) + 1) * character_ns))

    def ask_block(self, query: str, size: int) -> bytes:
        """Send a query once, and return the `size` bytes of the IEEE 488.2 block that answers it.

        Binary data can hold any byte, so it is read by count. That also suits a block that states no length.
        """
        with self._lock:
            self._request(query)
            deadline = time.monotonic() + self.timeout + size * (self.character_time or _SLOWEST_BYTE)
            # The end of a CRLF may still have been on its way.
            self._fill(size + 3, deadline, query)
            while self._is_chatty and not re.search(rb"#\d", self._buffer):
                self._fill(len(self._buffer) + 1, deadline, query)
            if self._is_chatty and not self._is_unasked(before := self._buffer.partition(b"#")[0]):
                self._buffer = self._buffer[len(before) :]
            self._buffer = self._buffer.lstrip(b"\r\n")
            header = re.match(rb"#(\d)", self._buffer)
            start = 2 + int(header[1]) if header else 0
            self._fill(start + size + 1 if header else 0, deadline, query)
            block, self._buffer = self._buffer, self._buffer[start + size + 1 :]
            if not header or block[2:start] not in (b"", b"%0*d" % (start - 2, size)):
                raise GarbledReplyError(f"{self.label} answered {query} with {block[:12]!r}, not with {size} bytes")
            if block[start + size] not in b"\r\n" or (self._buffer.strip(b"\n") and not self._is_chatty):
                raise GarbledReplyError(f"{self.label} answered {query} with more than {size} bytes")
            self.in_step = self._is_idle = True
            return block[start : start + size]

    def start_stream(self, command: str) -> int:
        """Send a command that is answered by bare binary data, and return the instant just before.

        The link is out of step until `end_stream`.
        """
        with self._lock:
            request_ns, self._buffer = self._request(command), b""
            return request_ns

    def read_stream(self, count: int, duration: float = 0.0) -> bytes:
        """Exactly `count` more bytes. After an error the stream is lost: nothing says where it goes on."""
        with self._lock:
            self._fill(count, time.monotonic() + self.timeout + duration, "the request for samples")
            data, self._buffer = self._buffer[:count], self._buffer[count:]
            return data

    def unread(self) -> int:
        """How many bytes of the stream are known to have arrived beyond those that were read."""
        with self._lock:
            self._buffer += self._receive(0.0)
            return len(self._buffer)

    def end_stream(self) -> None:
        with self._lock:
            if self.unread():
                raise GarbledReplyError(f"{self.label} sent more data than it was asked for")
            self.in_step = True

    def serial_poll(self) -> int | None:
        """The status byte, which a bus gives without disturbing a reply. None if it cannot be had."""
        with self._lock:
            try:
                return serial_poll(self._transport)
            except Exception as error:
                self._fail("cannot be polled", error)

    def close(self, farewell: Iterable[str] = ()) -> None:
        """The `farewell` commands are sent first, if the link is sound. Raises nothing."""
        with self._lock:
            with suppress(InstrumentError):
                for command in farewell if self.in_step else ():
                    self._send(command)
            was_open, self._is_open, self.in_step = self._is_open, False, False
            if was_open:
                with suppress(Exception):
                    self._transport.close()

    def _open(self) -> None:
        try:
            self._transport.open()
        except Exception as error:
            self._fail("cannot be opened", error)
        self._is_open, self._buffer = True, b""
        self.openings += 1
        end_ns = self.now() + self._dialect.boot * 1e9
        while (left := (end_ns - self.now()) / 1e9) > 0:
            with suppress(TimeoutError):
                self._receive(left)
            self._waiting()

    def _request(self, command: str, duration: float = 0.0, gate: Callable[[], int] | None = None) -> int:
        """Send a command in step, and leave the link out of step.

        A link that the peer closed while it was idle is opened again, since nothing can have been lost on it.
        """
        if self.in_step:
            was_idle, self.in_step = self._is_idle, False
            try:
                if not self._has_unasked_data():
                    was_idle = was_idle and self.kind == "bus"  # there only a write that fails shows it
                    return self._send(command, gate)
            except DisconnectedError:
                if not was_idle:
                    raise
        self._synchronise(duration)
        self.in_step = False
        return self._send(command, gate)

    def _synchronise(self, duration: float) -> None:
        self.in_step = False
        was_open = self._is_open
        if not was_open:
            with interrupted_by(self._waiting):
                self._open()
        try:
            if was_open or self.kind != "socket":
                with interrupted_by(self._waiting):
                    self._transport.clear()
            if self.kind == "serial" and self._dialect.serial_clear:
                self._transport.write(self._dialect.serial_clear + self._terminator)
        except Exception as error:
            self._fail("cannot be reached", error)
        self._buffer = b""
        query, self._may_echo = self._dialect.identity_query, True
        for command in (*self._dialect.opening, query):
            self._send(command)
        timeout = self.timeout + duration
        deadline = time.monotonic() + timeout
        heard = ""
        while (line := self._next_line(deadline)) is not None:
            # The stump of a reply that was cut off may stand in front of a known identity.
            if not self._identity and (found := self._dialect.identity.search(line)):
                self._identity = found[0]
            if self._identity and line.endswith(self._identity):
                # Only now is an echo certain. Else an answer that repeats its query would be dropped.
                self.in_step, self._is_idle, self._may_echo = True, True, self._has_echoed
                return
            heard = line
            self._has_echoed |= line == query  # behind a late reply, it was not taken for an echo
        if heard := heard or self._text(self._buffer):
            raise GarbledReplyError(
                f"{self.label} answered {query} with {heard[:80]!r}, not with the expected identity. "
                f"Check the address{', baud rate and framing' if self.kind == 'serial' else ''}."
            )
        advice = "cable, baud rate and framing" if self.kind == "serial" else f"address. {ONE_CLIENT}"
        raise NoReplyError(
            f"{self.label} did not answer {query} within {timeout:.3g} s. Is it switched on? Check the {advice}."
        )

    def _has_unasked_data(self) -> bool:
        self._buffer += self._receive(0.0)
        return bool(self._buffer) and self._is_unasked(self._buffer)

    def _is_unasked(self, data: bytes) -> bool:
        *lines, rest = map(self._text, _LINE_END.split(self._dialect.line_end.sub(b"\n", data)))
        if rest and self._is_chatty and re.fullmatch(r"\w{0,16}>?", rest):  # a prompt may be on its way
            rest = ""
        is_echo = any(echo.startswith(rest) for echo in ("", *self._echoes))
        return not is_echo or any(line and line not in self._echoes for line in lines)

    def _next_line(self, deadline: float) -> str | None:
        """The next line that holds anything, or None at the deadline. One that has been received is never late."""
        while True:
            if self._buffer and (end := self._dialect.line_end.search(self._buffer)):
                line, self._buffer = self._buffer[: end.start()], self._buffer[end.end() :]
                if (text := self._text(line)) in self._echoes:
                    self._is_chatty = self._has_echoed = True
                    del self._echoes[: self._echoes.index(text) + 1]
                elif text:
                    self._echoes.clear()
                    return text
            elif len(self._buffer) > _LONGEST_REPLY:
                raise GarbledReplyError(f"{self.label} sent over {_LONGEST_REPLY} bytes without a line end")
            elif (left := deadline - time.monotonic()) <= 0:
                return None
            else:
                try:
                    self._buffer += (data := self._receive(left))
                except TimeoutError:
                    return None
                if not data:
                    self._waiting()

    def _fill(self, count: int, deadline: float, request: str) -> None:
        parts, missing = [self._buffer], count - len(self._buffer)
        while missing > 0 and (left := deadline - time.monotonic()) > 0:
            try:
                parts.append(read_bytes(self._transport, missing, left))
            except TimeoutError:
                break
            except Exception as error:
                self._fail("cannot be reached", error)
            missing -= len(parts[-1])
            self._waiting()
        self._buffer = b"".join(parts)
        if missing > 0:
            raise NoReplyError(f"{self.label} answered {request} with only {count - missing} of {count} bytes in time")

    def _text(self, line: bytes) -> str:
        text = line.decode(self._dialect.encoding, "replace")
        if "> " in text and (prompt := _PROMPT.match(text)):
            text, self._is_chatty = text[prompt.end() :], True
        if self._dialect.chatter:
            text = self._dialect.chatter.sub("", text)
        return text.strip(self._dialect.padding)

    def _receive(self, timeout: float) -> bytes:
        try:
            return self._transport.read(timeout)
        except Exception as error:
            if isinstance(error, TimeoutError) and timeout > 0:
                raise
            self._fail("cannot be reached", error)

    def _send(self, command: str, gate: Callable[[], int] | None = None) -> int:
        if not (command.isascii() and command.isprintable()):
            raise InstrumentError(f"{self.label}: {command!r} is not one line of ASCII, so it was not sent")
        write, data = self._transport.write, command.encode() + self._terminator
        self._is_idle = False
        if self._may_echo:
            self._echoes = [*self._echoes[-_MOST_ECHOES:], command]
        instant_ns = (gate or self.now)()
        try:
            write(data)
        except Exception as error:
            self._fail("cannot be reached", error)
        return instant_ns

    def _fail(self, what: str, error: Exception) -> NoReturn:
        """Backends raise OSError, VisaIOError, termios.error, ValueError and even a bare Exception."""
        self.close()
        cause = " ".join(str(getattr(error, "strerror", None) or error).split()) or type(error).__name__
        raise DisconnectedError(f"{self.label} {what}: {cause}") from error

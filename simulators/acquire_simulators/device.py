"""What every simulated instrument has: compound lines, an error queue, and silence on a bad query."""

import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from acquire_simulators.clock import ClearedError, InstrumentClock

MARK = "SIMULATED"
"""Ends the identity of every simulator, so that its readings cannot pass for a real instrument's."""

Arguments = tuple[str, ...]


class RejectedError(Exception):
    """A command that the instrument does not carry out. It queues this code and text, and stays silent."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(code, text)
        self.code, self.text = code, text


class Reply(NamedTuple):
    """Bytes as they leave the instrument. `bare` data has neither header nor terminator."""

    data: bytes
    readings: bool = False
    eoi: bool = True
    bare: bool = False


def _split(text: str, separator: str) -> list[str]:
    """The parts between separators that are outside quotes."""
    parts = [""]
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        if token == separator:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


@lru_cache(maxsize=256)
def commands_in(line: str) -> tuple[tuple[str, Arguments], ...]:
    """Each command's header and arguments, in capitals unless quoted."""
    commands = []
    for command in filter(None, _split(line, ";")):
        header, *rest = command.split(None, 1)
        arguments = _split(rest[0], ",") if rest else []
        commands.append((header.upper(), tuple(a if a.startswith(('"', "'")) else a.upper() for a in arguments)))
    return tuple(commands)


class Device(ABC):
    """`link` is "tcp", "serial" or "gpib". Replies are text in which each character stands for one byte."""

    queue_length: int
    queue_overflow: RejectedError
    gpib_address = 22
    one_client = False
    separator = ";"
    stops_at_error = True
    encoding = "latin-1"
    echo = False
    prompt = ""
    mishaps: tuple[str, ...] = ()
    switched: Sequence[frozenset[int]] = (frozenset(),)
    """A scanner's closed relays, after every change."""

    def __init__(self, clock: InstrumentClock, link: str) -> None:
        self.clock = clock
        self.link = link
        self.remote = link != "serial"
        self.terminator = "\r\n" if link == "serial" else "\n"
        self.errors: list[RejectedError] = []
        self.gave_readings = False
        self.unread: Reply | None = None
        self.lock = threading.Lock()

    def split(self, data: bytes) -> list[bytes]:
        """The lines in what has arrived. The last is not yet complete."""
        return re.split(rb"[\r\n]", data)

    def respond(self, line: str) -> Reply | None:
        """Carry out one line, and return the reply to it if there is one."""
        answers = []
        with self.lock:
            self.gave_readings = False
            try:
                self.begin_line()
                for header, arguments in commands_in(line):
                    try:
                        if (answer := self.execute(header, arguments)) is not None:
                            answers.append(answer)
                    except RejectedError as error:
                        self.queue(error.with_traceback(None))
                        if self.stops_at_error:
                            break
            except ClearedError:
                return None
            return self.compose(answers)

    def compose(self, answers: list[str]) -> Reply | None:
        if not answers:
            return None
        return Reply(
            (self.separator.join(answers) + self.terminator).encode(self.encoding, "replace"), self.gave_readings
        )

    def queue(self, error: RejectedError) -> None:
        if len(self.errors) < self.queue_length:
            self.errors.append(error)
        else:
            self.errors[-1] = self.queue_overflow

    def clear(self) -> bytes:
        """Device clear: give up whatever is under way. Returns what a serial port answers to it."""
        self.clock.cleared.set()
        with self.lock:
            self.clock.cleared.clear()
            self.unread = None
            self.abort()
        return b""

    @abstractmethod
    def execute(self, header: str, arguments: Arguments) -> str | None: ...

    @abstractmethod
    def soil(self) -> None:
        """For `dirty = true`: take on the settings and errors that a careless last user leaves behind."""

    def status_byte(self, reply_waits: bool, busy: bool) -> int:
        """The answer to a serial poll, which does not wait for the command in hand."""
        return 16 * reply_waits

    def talk(self) -> Reply | None:
        """Output that is ready now, and is not the answer to a line."""
        reply, self.unread = self.unread, None
        return reply

    def due(self) -> int | None:
        """When `talk` will have more, if it will."""
        return None

    @property
    def deaf(self) -> bool:
        """Whether commands must wait until `talk` has had its say."""
        return False

    @property
    def holds_bus(self) -> bool:
        """Whether a write over GPIB lasts until its commands are carried out."""
        return False

    def abort(self) -> None:
        """This instrument's own part of a device clear."""
        return

    def begin_line(self) -> None:
        """Called before the commands of each line."""
        return

    def addressed_in_vain(self) -> None:
        """The GPIB controller wants to read, and there is nothing to say."""
        return

    def interrupted(self) -> None:
        """A new message over GPIB has displaced an unread reply."""
        return

    def suffer(self, mishap: str) -> None:
        """One of its `mishaps`: a key on its panel is pressed, or the "power" fails for a moment."""
        raise NotImplementedError

    def trigger(self) -> None:
        """GPIB's group execute trigger."""
        return

"""What every simulated instrument has: compound lines, an error queue, and silence on a bad query."""

import threading
from abc import ABC, abstractmethod

MARK = "SIMULATED"
"""Ends the identity of every simulator, so that its readings cannot pass for a real instrument's."""


class RejectedError(Exception):
    """A command that the instrument does not carry out. It queues this code and text, and stays silent."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(code, text)
        self.code, self.text = code, text


class Device(ABC):
    """`serial` says whether the instrument is reached through its RS-232 port."""

    queue_length: int
    queue_overflow: RejectedError

    def __init__(self, serial: bool) -> None:
        self.serial = serial
        self.remote = not serial
        self.errors: list[RejectedError] = []
        self._busy = threading.Lock()

    def respond(self, line: str) -> str | None:
        """Carry out one line, and return the reply to it if there is one."""
        answers = []
        with self._busy:
            self.begin_line()
            for command in filter(None, (part.strip() for part in line.split(";"))):
                header, *rest = command.split(None, 1)
                arguments = [argument.strip() for argument in rest[0].upper().split(",")] if rest else []
                try:
                    answer = self.execute(header.upper(), arguments)
                except RejectedError as error:
                    self.queue(error)
                    break
                if answer is not None:
                    answers.append(answer)
        return ";".join(answers) if answers else None

    def queue(self, error: RejectedError) -> None:
        if len(self.errors) < self.queue_length:
            self.errors.append(error)
        else:
            self.errors[-1] = self.queue_overflow

    def begin_line(self) -> None:  # noqa: B027 (most instruments keep no state within a line)
        """Called before the commands of each line."""

    @abstractmethod
    def execute(self, header: str, arguments: list[str]) -> str | None: ...

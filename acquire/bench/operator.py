"""The person at the bench."""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, wait
from contextlib import suppress

from acquire.errors import RunError
from acquire_drivers.links import background

Ask = Callable[[str], str]
"""Shows a question and returns the answer. It raises EOFError if nobody is there."""

_PATIENCE = 0.1
_MOST_QUESTIONS = 20


def _discard_typed_ahead() -> None:
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error, TypeError):  # what stands in for standard input may have no file
            termios.tcflush(sys.stdin, termios.TCIFLUSH)


def ask_in_terminal(question: str) -> str:
    """Only what is typed after the question counts. Answers that are piped in are taken in turn."""
    try:
        if sys.stdin and sys.stdin.isatty():
            _discard_typed_ahead()
        print(f"\r{'':70}\r{question} ", end="", file=sys.stderr, flush=True)
        line = sys.stdin.readline() if sys.stdin else ""
    except OSError:  # this comes sooner than the signal
        raise KeyboardInterrupt("the closing of its terminal") from None
    if not line:
        raise EOFError
    return line


class Operator:
    """Asks the person at the bench, through `ask` or the terminal.

    `applied` is what is at a meter's input now, and `expected` what the meter should show.
    While there is a `stop`, setting it ends a question: a signal does not reach a thread that waits for a person.
    """

    def __init__(self, ask: Ask | None = None) -> None:
        self._ask = ask or ask_in_terminal
        self._turn = threading.Lock()
        self.expected: float | None = None
        self.applied = ""
        self.stop: threading.Event | None = None
        self.present = ask is not None or bool(sys.stdin and sys.stdin.isatty())

    @property
    def busy(self) -> bool:
        return self._turn.locked()

    def answer(self, question: str, default: str | None = None) -> str:
        """Raises CancelledError once `stop` is set."""
        question, stop = "".join(c if c.isprintable() else " " for c in question), self.stop
        with self._turn:
            try:
                return (self._ask_until(question, stop) if stop else self._ask(question)).strip() or default or ""
            except EOFError:
                if default is None:
                    raise RunError(f"nobody is there to answer: {question} Run this in a terminal.") from None
                return default

    def _ask_until(self, question: str, stop: threading.Event) -> str:
        if stop.is_set():
            raise CancelledError
        answer = background.start(lambda: self._ask(question))
        while not wait([answer], _PATIENCE).done:
            if stop.is_set():
                raise CancelledError
        return answer.result()

    def confirm(self, instruction: str, default: str | None = None) -> None:
        """Wait for a typed yes: a stray Enter must not put voltage on leads in someone's hands."""
        question = f"{instruction}. Type yes when that is done, or no to stop{f' [{default}]' if default else ''}:"
        for _ in range(_MOST_QUESTIONS):
            if (answer := self.answer(question, default).lower()) in ("yes", "y"):
                return
            if answer in ("no", "n"):
                raise KeyboardInterrupt("the operator")
        raise RunError(f"the answer was neither yes nor no, {_MOST_QUESTIONS} times: {question}")

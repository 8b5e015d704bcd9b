"""The request to stop a run. It is a flag that the engine checks, so no `except` in a user's code can swallow it."""

import math
import threading
import time

REAL, SIMULATED = "every real source", "every simulated source"
STOPS: dict[str, str] = {}
"""The stops that outlast their run in this process: the cause for `REAL`, `SIMULATED` or a simulator's address."""


class Halt(KeyboardInterrupt):
    """A stop that the run itself asks for. It leaves even an endless run incomplete."""


class Stop:
    """`cause` completes the words "stopped by". `alive` is when the run last checked, on the monotonic clock."""

    def __init__(self) -> None:
        self.cause = ""
        self.alive = math.inf
        self._heeding: set[int] = set()

    def request(self, cause: str) -> None:
        self.cause = self.cause or cause or "the user"

    def check(self) -> None:
        self.alive = time.monotonic()
        if self.cause:
            raise KeyboardInterrupt(self.cause)

    def waiting(self) -> None:
        """As `check`, but it raises only once in each thread, so that clean-up can still wait for replies."""
        self.alive = time.monotonic()
        if self.cause and not self.is_heeded():
            self.heed()
            raise KeyboardInterrupt(self.cause)

    def heed(self) -> None:
        """Note that this thread has begun to clean up, and must not be interrupted again."""
        self._heeding.add(threading.get_ident())

    def is_heeded(self) -> bool:
        return threading.get_ident() in self._heeding

    def rest(self) -> None:
        """Note that a user's own code runs now. The watchdog does not time it, and a signal may interrupt it."""
        self.alive = math.inf
        self._heeding.clear()

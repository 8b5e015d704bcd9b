"""The simulators' time."""

import threading
import time
from typing import Protocol

_COARSE_NS = 20_000_000
"""The wait for an event can overrun by a 16 ms tick on Windows, so it stops this far short."""


class Clock(Protocol):
    def now(self) -> int:
        """Monotonic nanoseconds."""

    def wait_until(self, instant_ns: int) -> object: ...


class RealClock:
    """The performance counter is system-wide, so instants can be compared between processes."""

    def now(self) -> int:
        return time.perf_counter_ns()

    def wait_until(self, instant_ns: int) -> None:
        while (left := instant_ns - self.now()) > 0:
            time.sleep(left / 1e9)


class ClearedError(Exception):
    """A device clear has cut a wait short."""


class InstrumentClock:
    """One instrument's view of a clock: a device clear ends its waits."""

    def __init__(self, clock: Clock) -> None:
        self.now = clock.now
        self.awaited_ns = 0
        self.cleared = threading.Event()
        self._clock = clock

    def wait_until(self, instant_ns: int) -> None:
        if instant_ns <= self.now():
            return
        self.awaited_ns = instant_ns
        try:
            while isinstance(self._clock, RealClock) and (left := instant_ns - self.now() - _COARSE_NS) > 0:
                if self.cleared.wait(min(left / 1e9, 60.0)):
                    raise ClearedError
            self._clock.wait_until(instant_ns)
        finally:
            self.awaited_ns = 0

    def pause(self, seconds: float) -> None:
        self.wait_until(self.now() + round(seconds * 1e9))

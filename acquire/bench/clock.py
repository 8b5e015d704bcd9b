"""Time, injected so that a test can let an hour pass in a second."""

import random
import threading
import time
from typing import Protocol

_COARSE_NS = 30_000_000
"""An event's wait can overrun by a whole 16 ms tick on Windows, so it stops this far short."""
_SPIN_NS = 200_000
"""A sleep overruns by about half of this, so the last stretch is spent watching the clock."""


class Clock(Protocol):
    def now(self) -> int:
        """Monotonic nanoseconds."""

    def utc(self) -> int:
        """Unix time in nanoseconds."""

    def wait_until(self, instant_ns: int, stop: threading.Event | None = None) -> None:
        """Return at the instant, or soon after `stop` is set."""


class SystemClock:
    def now(self) -> int:
        # Before Python 3.13, time.monotonic ticks only every 16 ms on Windows.
        return time.perf_counter_ns()

    def utc(self) -> int:
        return time.time_ns()

    def wait_until(self, instant_ns: int, stop: threading.Event | None = None) -> None:
        while (left := instant_ns - self.now()) > 0:
            if stop and left > _COARSE_NS:
                if stop.wait(min((left - _COARSE_NS) / 1e9, 60.0)):
                    return
            elif left > _SPIN_NS:
                time.sleep(min((left - _SPIN_NS) / 1e9, 60.0))


class BusyHostClock(SystemClock):
    """Simulates a busy computer: each wait ends late, by a random time of up to `jitter` seconds."""

    def __init__(self, jitter: float, seed: int) -> None:
        self._jitter_ns = jitter * 1e9
        self._random = random.Random(seed)

    def wait_until(self, instant_ns: int, stop: threading.Event | None = None) -> None:
        super().wait_until(instant_ns + round(self._random.random() * self._jitter_ns), stop)


class Pacer:
    """Holds an instrument's next query until `instant_ns`, so that getting it ready makes it no later."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.instant_ns = clock.now()

    def __call__(self) -> int:
        if (now := self._clock.now()) < self.instant_ns:
            self._clock.wait_until(self.instant_ns)
            return self._clock.now()
        return now

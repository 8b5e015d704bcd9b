"""Time, injected so that a test can let an hour pass in a second."""

import random
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Protocol

_COARSE_NS = 30_000_000
"""An event's wait can overrun by a whole 16 ms tick on Windows, so it stops this far short."""
_SPIN_NS = 200_000
"""A sleep overruns by about half of this, so the last stretch is spent watching the clock."""
_LONGEST_WAIT = 0.2
"""The system's waits stand still while the computer sleeps, so the clock is looked at this often."""


def _clock_that_counts_sleep() -> Callable[[], int]:
    """A clock that goes on while the computer sleeps. Until then it agrees with the simulators' clock."""
    if sys.platform == "win32":  # there the counter goes on; time.monotonic ticks only every 16 ms before Python 3.13
        return time.perf_counter_ns
    read = partial(time.clock_gettime_ns, getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))
    offset_ns = max(time.perf_counter_ns() - read() for _ in range(5))
    return read if abs(offset_ns) < 10_000 else lambda: read() + offset_ns


class Clock(Protocol):
    def now(self) -> int:
        """Monotonic nanoseconds, which go on while the computer sleeps."""

    def utc(self) -> int:
        """Unix time in nanoseconds."""

    def wait_until(self, instant_ns: int, stop: threading.Event | None = None) -> None:
        """Return at the instant, or soon after `stop` is set."""


_now = _clock_that_counts_sleep()


class SystemClock:
    def now(self) -> int:
        return _now()

    def utc(self) -> int:
        return time.time_ns()

    def wait_until(self, instant_ns: int, stop: threading.Event | None = None) -> None:
        while (left := instant_ns - self.now()) > 0:
            if stop and left > _COARSE_NS:
                if stop.wait(min((left - _COARSE_NS) / 1e9, _LONGEST_WAIT)):
                    return
            elif left > _SPIN_NS:
                time.sleep(min((left - _SPIN_NS) / 1e9, _LONGEST_WAIT))


class SimulatedHostClock(SystemClock):
    """A busy computer: each wait ends late, by a random time of up to `jitter` seconds.

    `sleep` gives the seconds after which it falls asleep, in a wait, and for how long. Its sleep takes no real time.
    """

    def __init__(self, jitter: float, seed: int, sleep: tuple[float, float] = (0.0, 0.0)) -> None:
        self._jitter_ns, self._random = jitter * 1e9, random.Random(seed)
        self._sleep, self._first_wait_ns, self._slept_ns = sleep, 0, 0

    def now(self) -> int:
        return _now() + self._slept_ns

    def utc(self) -> int:
        return time.time_ns() + self._slept_ns

    def wait_until(self, instant_ns: int, stop: threading.Event | None = None) -> None:
        self._first_wait_ns = self._first_wait_ns or self.now()
        if instant_ns > self._first_wait_ns + self._sleep[0] * 1e9:
            self._slept_ns = round(self._sleep[1] * 1e9)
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

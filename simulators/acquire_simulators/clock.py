"""The simulators' time."""

import time
from typing import Protocol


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

"""The analogue side of a source: its own error, and how it settles."""

import math
from collections import deque
from dataclasses import dataclass

from acquire_simulators.clock import Clock
from acquire_simulators.meter import TRUTH_KEPT

_TIME_CONSTANTS = 20


@dataclass(frozen=True)
class SourceErrors:
    """The output tends to setting·(1 + gain_error) + offset, and is within 2e-9 of a step after `settling`."""

    gain_error: float = 0.0
    offset: float = 0.0
    settling: float = 0.1


@dataclass(frozen=True)
class Change:
    """The output from one instant on: what was set, and the true value that it settles to."""

    instant_ns: int
    live: bool
    quantity: str
    setting: float
    output: float


class OutputStage:
    def __init__(self, errors: SourceErrors, clock: Clock) -> None:
        self.errors = errors
        self.clock = clock
        self.truth: deque[Change] = deque(maxlen=TRUTH_KEPT)
        self.settled_ns = clock.now()
        # The present change, the value that it started from, and the output resistance.
        self._state = Change(self.settled_ns, False, "dcv", 0.0, 0.0), 0.0, 0.0

    @property
    def live(self) -> bool:
        return self._state[0].live

    def drive(self, live: bool, quantity: str, setting: float, resistance: float) -> None:
        now = self.clock.now()
        start = self.mean(quantity, now, 0.0, math.inf)
        output = setting * (1 + self.errors.gain_error) + self.errors.offset if live else 0.0
        change = Change(now, live, quantity, setting, output)
        self._state = change, (start if math.isfinite(start) else output), resistance
        self.settled_ns = now + round(self.errors.settling * 1e9 * live)
        self.truth.append(change)

    def mean(self, quantity: str, centre_ns: int, width: float, load: float) -> float:
        change, start, resistance = self._state
        if not change.live or quantity != change.quantity:
            return math.inf if quantity == "ohm" else 0.0
        left = 0.0
        if tau := self.errors.settling / _TIME_CONSTANTS:
            left = math.exp(-max((centre_ns - change.instant_ns) / 1e9 - width / 2, 0.0) / tau)
            left *= -math.expm1(-width / tau) * tau / width if width else 1.0
        return (change.output + (start - change.output) * left) / (1 + resistance / load)

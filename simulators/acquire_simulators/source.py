"""The analogue side of a source: its own error, how it settles, and how it trips."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from acquire_simulators.clock import InstrumentClock
from acquire_simulators.faults import Faults
from acquire_simulators.maths import Values, maths_for
from acquire_simulators.meter import HIGH_IMPEDANCE, OWN_QUANTITY, Deviation
from acquire_simulators.truth import TRUTH_KEPT, Change

_TIME_CONSTANTS = 20
_CABLE_CAPACITANCE = 200e-12


@dataclass(frozen=True)
class SourceErrors:
    """The output tends to setting·(1 + gain_error) + |setting|·polarity_error + offset.

    It is within 2e-9 of a step after `settling`, when the source says that it has settled. The share `creep` of the
    step comes later all the same, with the time constant `creep_time`.
    """

    gain_error: float = 0.0
    offset: float = 0.0
    settling: float = 0.1
    polarity_error: float = 0.0
    creep: float = 0.0
    creep_time: float = 1.0


class OutputStage:
    """`seed` makes this unit differ from others of its model. `tripped` lets the instrument report a trip."""

    def __init__(self, errors: SourceErrors, clock: InstrumentClock, faults: Faults, seed: str) -> None:
        self.errors, self.clock, self.seed = errors, clock, seed
        self.truth: deque[Change] = deque(maxlen=TRUTH_KEPT)
        self.settled_ns = clock.now()
        self.deviation: Deviation | None = None
        self.tripped: Callable[[], None] = lambda: None
        self._faults = faults
        # The present change, the value that it started from, and the output resistance.
        self._state = Change(self.settled_ns, False, "dcv", 0.0, 0.0), 0.0, 0.0

    @property
    def live(self) -> bool:
        return self._state[0].live

    def drive(self, live: bool, quantity: str, setting: float, resistance: float = 0.0, frequency: float = 0.0) -> None:
        now, output = self.clock.now(), 0.0
        start = self.mean(quantity, now, 0.0, math.inf)
        if live:
            output = (
                setting * (1 + self.errors.gain_error) + abs(setting) * self.errors.polarity_error + self.errors.offset
            )
            output += self.deviation(quantity, setting) if self.deviation else 0.0
        change = Change(now, live, quantity, setting, output, frequency)
        self._state = change, (start if math.isfinite(start) else output), resistance
        self.settled_ns = now + round(self.errors.settling * 1e9 * live)
        self.truth.append(change)

    def mean(self, quantity: str, centre_ns: Values, width: float, load: float) -> Values:
        change, start, resistance = self._state
        if change.live and quantity in (change.quantity, OWN_QUANTITY):
            left = self._left(centre_ns - change.instant_ns, width, self.errors.settling / _TIME_CONSTANTS)
            if creep := self.errors.creep:
                left = left * (1 - creep) + creep * self._left(
                    centre_ns - change.instant_ns, width, self.errors.creep_time
                )
            return (change.output + (start - change.output) * left) / (1 + resistance / load)
        if change.live and quantity == "frequency":
            off = self.deviation(quantity, change.frequency) if self.deviation else 0.0
            return change.frequency * (1 + self.errors.gain_error) + off
        if quantity == change.quantity == "dcv" and load == HIGH_IMPEDANCE:
            # In standby the terminals are open, and the cable keeps a plausible voltage for seconds.
            return start * self._left(centre_ns - change.instant_ns, width, load * _CABLE_CAPACITANCE)
        return math.inf if quantity == "ohm" else 0.0

    @staticmethod
    def _left(elapsed_ns: Values, width: float, tau: float) -> Values:
        """The share of a step that has yet to decay, averaged over an aperture."""
        if not tau:
            return 0.0
        maths = maths_for(elapsed_ns)
        left = maths.exp(-maths.clip(elapsed_ns / 1e9 - width / 2, 0.0, math.inf) / tau)
        return left * (-math.expm1(-width / tau) * tau / width if width else 1.0)

    def before_reading(self, centre_ns: int, span: float) -> None:
        self.trip_if_due()

    def after_readings(self, count: int) -> None:
        for fault in self._faults.pending:
            if fault.kind == "trip" and fault.after:
                fault.after = max(fault.after - count, 0)
                self.trip_if_due()
        self._faults.count_readings(count)

    def switch_off(self) -> None:
        change = self._state[0]
        self.drive(False, change.quantity, change.setting, frequency=change.frequency)

    def trip_if_due(self) -> None:
        for fault in self._faults.pending:
            if fault.kind == "trip" and self.live and not fault.after and fault.strike(1):
                self.switch_off()
                self.tripped()

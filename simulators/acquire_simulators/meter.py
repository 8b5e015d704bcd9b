"""The analogue side of a meter: what is at its terminals, and how it errs in reading that."""

import math
import random
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from acquire_simulators.clock import Clock
from acquire_simulators.signals import Signal

TRUTH_KEPT = 1_000_000


class Terminals(Protocol):
    def mean(self, quantity: str, centre_ns: int, width: float, load: float) -> float:
        """The mean of "dcv", "acv", "dci" or "ohm" over an aperture, into `load` ohms."""


class SignalTerminals:
    """A sum of signals, whose time begins with the first reading."""

    def __init__(self, signals: Sequence[Signal]) -> None:
        self._signals = signals
        self._origin_ns: int | None = None

    def mean(self, quantity: str, centre_ns: int, width: float, load: float) -> float:
        if self._origin_ns is None:
            self._origin_ns = centre_ns
        return math.fsum(signal.mean((centre_ns - self._origin_ns) / 1e9, width) for signal in self._signals)


@dataclass(frozen=True)
class MeterErrors:
    """A reading is x·(1 + gain_error) + offset + nonlinearity·range·(1 − (x/range)²) + noise, rounded.

    `noise` is a standard deviation. It, `resolution` and `aperture` follow the meter's settings if None.
    A request and its reply are each held up by `latency`, and by up to `latency_jitter` more.
    """

    gain_error: float = 0.0
    offset: float = 0.0
    nonlinearity: float = 0.0
    noise: float | None = None
    resolution: float | None = None
    aperture: float | None = None
    latency: float = 0.0
    latency_jitter: float = 0.0
    line_frequency: float = 50.0


@dataclass(frozen=True)
class Conversion:
    """What a meter's settings ask of its converter."""

    quantity: str
    range: float
    full_scale: float
    resolution: float
    load: float
    delay: float
    aperture: float
    autozero: bool


@dataclass(frozen=True)
class Truth:
    """One reading: the centre of its aperture, the input's true mean over it, and what was shown."""

    instant_ns: int
    input: float
    reading: float


class Converter:
    def __init__(self, errors: MeterErrors, terminals: Terminals, clock: Clock, seed: str) -> None:
        self.errors = errors
        self.truth: deque[Truth] = deque(maxlen=TRUTH_KEPT)
        self._terminals = terminals
        self._clock = clock
        self._noise = random.Random(f"{seed}:noise")
        self._latency = random.Random(f"{seed}:latency")

    def peek(self, quantity: str) -> float:
        """The input now, as autoranging sees it."""
        return self._terminals.mean(quantity, self._clock.now(), 0.0, math.inf)

    def convert(self, conversion: Conversion) -> float:
        """Take one reading, in the time that it needs. An overload is infinite."""
        errors = self.errors
        aperture = conversion.aperture if errors.aperture is None else errors.aperture
        centre_ns = self._clock.now() + round((self._lag() + conversion.delay + aperture / 2) * 1e9)
        # The zero is read after the input.
        rest = aperture / 2 + (aperture if conversion.autozero else 0.0) + self._lag()
        self._clock.wait_until(centre_ns + round(rest * 1e9))
        true = self._terminals.mean(conversion.quantity, centre_ns, aperture, conversion.load)
        reading = self._indication(true, conversion)
        self.truth.append(Truth(centre_ns, true, reading))
        return reading

    def _lag(self) -> float:
        return self.errors.latency + self._latency.random() * self.errors.latency_jitter

    def _indication(self, true: float, conversion: Conversion) -> float:
        errors, span = self.errors, conversion.range
        if abs(true) > 2 * conversion.full_scale:
            return math.copysign(math.inf, true)
        noise = conversion.resolution / 2 if errors.noise is None else errors.noise
        step = conversion.resolution if errors.resolution is None else errors.resolution
        bow = errors.nonlinearity * span * (1 - (true / span) ** 2)
        value = true * (1 + errors.gain_error) + errors.offset + bow + self._noise.gauss(0.0, noise)
        if abs(value) > conversion.full_scale:
            return math.copysign(math.inf, value)
        return value - math.remainder(value, step) if step else value

"""The analogue side of a meter: what is at its terminals, and how it errs in reading that."""

import math
import random
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from acquire_simulators.clock import InstrumentClock
from acquire_simulators.faults import Faults
from acquire_simulators.maths import Values
from acquire_simulators.signals import Signal
from acquire_simulators.truth import ReadingLog

HIGH_IMPEDANCE = 1e10
OWN_QUANTITY = ""
"""Asks a source for whatever it puts out, as an amplifier or a transducer behind it would."""

Deviation = Callable[[str, float], float]
"""An extra error, for a quantity and its value."""


def sensed(function: str) -> str:
    """What a function senses. Two wires and four sense the same resistance."""
    return "ohm" if function in ("ohm2", "ohm4") else function


class Terminals(Protocol):
    def mean(self, quantity: str, centre_ns: Values, width: float, load: float) -> Values:
        """The mean of "dcv", "acv", "dci", "aci" or "ohm" over an aperture, into `load` ohms."""

    def before_reading(self, centre_ns: int, span: float) -> None: ...

    def after_readings(self, count: int) -> None: ...


class SignalTerminals:
    """A sum of signals, whose time begins with the first reading, and of `sources`, each with its gain.

    `level` adds a steady share of the range that is in use. Each signal comes with its scanner channel, if it has one,
    and then counts only while that is among the `closed` relays.
    """

    def __init__(
        self,
        signals: Sequence[tuple[Signal, int | None]],
        sources: Sequence[tuple[Terminals, float]] = (),
        level: float = 0.0,
        closed: Callable[[], Collection[int | None]] = tuple,
    ) -> None:
        self._signals, self._sources, self._level = signals, sources, level
        self._steady, self._closed = 0.0, closed
        self.origin_ns: int | None = None

    def mean(self, quantity: str, centre_ns: Values, width: float, load: float) -> Values:
        return self.mean_through(self._closed, centre_ns, width)

    def mean_through(self, closed: Callable[[], Collection[int | None]], centre_ns: Values, width: float) -> Values:
        connected = (signal for signal, channel in self._signals if channel is None or channel in closed())
        time = (centre_ns - (centre_ns if self.origin_ns is None else self.origin_ns)) / 1e9
        total = sum((signal.mean(time, width) for signal in connected), self._steady)
        for source, gain in self._sources:
            total = total + gain * source.mean(OWN_QUANTITY, centre_ns, width, math.inf)
        return total

    def before_reading(self, centre_ns: int, span: float) -> None:
        self._steady = self._level * span
        if self.origin_ns is None:
            self.origin_ns = centre_ns
        for source, _ in self._sources:
            source.before_reading(centre_ns, span)

    def after_readings(self, count: int) -> None:
        for source, _ in self._sources:
            source.after_readings(count)


@dataclass(frozen=True)
class MeterErrors:
    """A reading is x·(1 + gain_error) + offset + nonlinearity·range·(1 − (x/range)²) + noise, rounded.

    `noise` is a standard deviation. It, `resolution` and `aperture` follow the meter's settings if None.
    The noise grows by `noise_of_reading` times the input.
    A request and its reply are each held up by `latency`, and by up to `latency_jitter` more.
    In a timed run the interval is (1 + timebase_error) times its setting, and each sample is displaced by a
    normal error whose standard deviation is `sample_jitter`.
    """

    gain_error: float = 0.0
    offset: float = 0.0
    nonlinearity: float = 0.0
    noise: float | None = None
    noise_of_reading: float = 0.0
    resolution: float | None = None
    aperture: float | None = None
    latency: float = 0.0
    latency_jitter: float = 0.0
    line_frequency: float = 50.0
    timebase_error: float = 0.0
    sample_jitter: float = 0.0

    def __post_init__(self) -> None:
        if not self.timebase_error > -1:
            raise ValueError("timebase_error must be above -1, or the instrument's clock would not advance")


class Conversion(NamedTuple):
    """What a meter's settings ask of its converter. `zeroing` is the number of apertures that autozero adds."""

    quantity: str
    range: float
    full_scale: float
    resolution: float
    load: float
    delay: float
    aperture: float
    zeroing: int = 0
    null: float = 0.0


class Converter:
    def __init__(
        self, errors: MeterErrors, terminals: Terminals, clock: InstrumentClock, faults: Faults, seed: str
    ) -> None:
        self.errors, self.terminals, self.clock, self.faults = errors, terminals, clock, faults
        self.truth = ReadingLog()
        self.leads = 1.0
        """The share of the input that reaches the meter: 0 if a lead is open, and -1 if they are reversed."""
        self.shorted = False
        self.deviation: Deviation | None = None
        self.random = random.Random(f"{seed}:noise")
        self._latency = random.Random(f"{seed}:latency")

    def autorange(self, quantity: str, ranges: Sequence[float], reach: float, load: float) -> float:
        """The lowest range that holds the present input, where each holds `reach` times its name."""
        level = abs(self.terminals.mean(quantity, self.clock.now(), 0.0, load))
        return next((span for span in ranges if level <= reach * span), ranges[-1])

    def present(self, conversion: Conversion) -> float:
        return float(self.terminals.mean(conversion.quantity, self.clock.now(), 0.0, conversion.load))

    def aperture(self, conversion: Conversion) -> float:
        return conversion.aperture if self.errors.aperture is None else self.errors.aperture

    def duration(self, conversion: Conversion) -> float:
        return conversion.delay + self.aperture(conversion) * (1 + conversion.zeroing)

    def lag(self) -> float:
        return self.errors.latency + self._latency.random() * self.errors.latency_jitter

    def convert(
        self, conversion: Conversion, start_ns: int | None = None, smooth: Callable[[float], float] | None = None
    ) -> float:
        """Take one reading, triggered now or at `start_ns`, in the time that it needs. An overload is infinite."""
        aperture = self.aperture(conversion)
        start_ns = self.clock.now() if start_ns is None else start_ns
        centre_ns = start_ns + round((self.lag() + conversion.delay + aperture / 2) * 1e9)
        # The zero is read after the input.
        self.clock.wait_until(centre_ns + round((aperture * (0.5 + conversion.zeroing) + self.lag()) * 1e9))
        self.terminals.before_reading(centre_ns, conversion.range)
        true = 0.0 if self.shorted else self.terminals.mean(conversion.quantity, centre_ns, aperture, conversion.load)
        self.terminals.after_readings(1)
        reading = self._indication(self.through_leads(true, conversion), conversion)
        if self.faults.pending and self.faults.strike("overload", 1):
            reading = math.inf
        if self.faults.pending and self.faults.strike("off-scale", 1):
            reading = 1e9
        if smooth and math.isfinite(reading):
            reading = smooth(reading)
        self.truth.add(1, centre_ns, true, reading)
        self.faults.count_readings(1)
        return reading

    def through_leads(self, true: Values, conversion: Conversion) -> Values:
        if conversion.quantity.startswith("dc"):
            return true * self.leads
        return true if self.leads else true * 0.0 + (math.inf if conversion.quantity == "ohm" else 0.0)

    def distort(self, true: Values, normal: Values, conversion: Conversion) -> Values:
        """The input with the meter's errors, before rounding. `normal` has unit variance."""
        errors, span = self.errors, conversion.range
        noise = conversion.resolution / 2 if errors.noise is None else errors.noise
        bow = errors.nonlinearity * span * (1 - (true / span) ** 2)
        return (
            true * (1 + errors.gain_error)
            + errors.offset
            + bow
            + (noise + errors.noise_of_reading * abs(true)) * normal
        )

    def step(self, conversion: Conversion) -> float:
        return conversion.resolution if self.errors.resolution is None else self.errors.resolution

    def _indication(self, true: float, conversion: Conversion) -> float:
        if abs(true) > 2 * conversion.full_scale:
            return math.copysign(math.inf, true)
        value: float = self.distort(true, self.random.gauss(0.0, 1.0), conversion)
        if self.deviation:
            value += self.deviation(conversion.quantity, true)
        if abs(value) > conversion.full_scale:
            return math.copysign(math.inf, value)
        step = self.step(conversion)
        return (value - math.remainder(value, step) if step else value) - conversion.null

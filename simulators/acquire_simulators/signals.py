"""Signals to sample. Each gives its exact mean over an aperture; times are in seconds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from acquire_simulators.maths import Values, maths_for


class Signal(Protocol):
    def mean(self, centre: Values, width: float) -> Values:
        """The mean over `width` seconds about `centre`; with no width, the value at that instant."""


@dataclass(frozen=True)
class Sine:
    """`phase` is in radians."""

    amplitude: float
    frequency: float
    phase: float = 0.0
    offset: float = 0.0

    def mean(self, centre: Values, width: float) -> Values:
        half_turn = math.pi * self.frequency * width
        droop = math.sin(half_turn) / half_turn if half_turn else 1.0
        angle = 2 * math.pi * self.frequency * centre + self.phase
        return self.offset + self.amplitude * droop * maths_for(centre).sin(angle)


@dataclass(frozen=True)
class Ramp:
    """Rises by `height` over `duration`, beginning `at`, and then holds."""

    height: float
    duration: float
    at: float = 0.0
    offset: float = 0.0

    def mean(self, centre: Values, width: float) -> Values:
        x, half = (centre - self.at) / self.duration, width / self.duration / 2
        clip = maths_for(centre).clip
        if not half:
            return self.offset + self.height * clip(x, 0.0, 1.0)
        low, high = clip(x - half, 0.0, 1.0), clip(x + half, 0.0, 1.0)
        area = (high - low) * (high + low) / 2 + clip(x + half - 1, 0.0, 2 * half)
        return self.offset + self.height * area / (2 * half)


@dataclass(frozen=True)
class Step:
    height: float
    at: float
    offset: float = 0.0

    def mean(self, centre: Values, width: float) -> Values:
        clip = maths_for(centre).clip
        after = clip((centre - self.at) / width + 0.5, 0.0, 1.0) if width else centre >= self.at
        return self.offset + self.height * after


@dataclass(frozen=True)
class Drift:
    """Changes by `rate` each second, without end."""

    rate: float
    offset: float = 0.0

    def mean(self, centre: Values, width: float) -> Values:
        return self.offset + self.rate * centre


SIGNALS: dict[str, type[Sine | Ramp | Step | Drift]] = {"sine": Sine, "ramp": Ramp, "step": Step, "drift": Drift}


def signal_of(given: Mapping[str, Any]) -> Signal:
    return SIGNALS[given["kind"]](**{key: value for key, value in given.items() if key not in ("kind", "channel")})

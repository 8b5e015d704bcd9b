"""Accuracy specifications, with where each figure comes from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Conditions:
    """What a specification asks for. What it does not state is None.

    `temperature` is the span in °C, and `humidity` the most in per cent. `interval` is the most days since the
    instrument's calibration, `acal` since its self-calibration, and `zeroing` since its zero was adjusted.
    """

    temperature: tuple[float, float] | None = None
    humidity: float | None = None
    interval: float | None = None
    acal: float | None = None
    zeroing: float | None = None

    @classmethod
    def of(cls, data: Mapping[str, Any]) -> Self | None:
        """From a model's data file."""
        given = dict(data.get("conditions", {}))
        if "temperature" in given:
            given["temperature"] = tuple(given["temperature"])
        return cls(**given) if given else None


@dataclass(frozen=True)
class Accuracy:
    """A limit of ±(relative·|x| + absolute), which holds from `lowest` up.

    `k` turns the limit into a standard uncertainty; None means that no confidence level is stated, so
    the limit is rectangular. Values with the same `range` share one gain and offset error. `checked`
    is False for a figure that was not confirmed against a document. Above `knee` the limit grows by a
    polynomial in |x|, whose coefficients are `adder`, from the constant term up.

    `linearity` is the relative and the absolute limit of the distance from one straight line over the whole range.
    `leads` is the part of `absolute` that allows for the resistance of two leads, and that a null removes.
    """

    relative: float
    absolute: float
    k: float | None
    range: str
    source: str
    checked: bool
    lowest: float = 0.0
    knee: float = 0.0
    adder: tuple[float, ...] = ()
    linearity: tuple[float, float] | None = None
    leads: float = 0.0
    conditions: Conditions | None = None


def linearity_of(given: Mapping[str, float] | None, span: float) -> tuple[float, float] | None:
    """From the `linearity` of a row in a model's data file, for the range `span`."""
    if given is None:
        return None
    relative = given.get("ppm_of_reading", given.get("ppm_of_output", 0))
    return relative / 1e6, given.get("ppm_of_range", 0) * span / 1e6 + given.get("floor", 0)


def with_prefix(value: float, unit: str) -> str:
    """A range or a level as a front panel names it: 100 mV, 1000 V, 1 MΩ."""
    if unit not in ("V", "A", "Ω", "Hz", "W", "F", "H", "s"):
        return f"{value:.10g} {unit}".strip()
    larger = ((1e9, "G"), (1e6, "M"), (1e3, "k")) if unit == "Ω" else ()
    prefixes = (*larger, (1.0, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"))
    size, prefix = next((row for row in prefixes if row[0] <= abs(value)), (1.0, ""))
    return f"{value / size:.10g} {prefix}{unit}"

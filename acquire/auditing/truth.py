"""Draws instruments' true errors from what is stated of them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from acquire.engine.simulation import Simulation
from acquire.limits import Specification
from acquire.runfile import schema
from acquire.runfile.calibration import Calibration
from acquire_simulators.rig import Part

Error = Callable[[float], float]
"""A meter's reading less its input, at an input."""

_GRID = 401


def flawless(simulation: Simulation) -> dict[str, Part]:
    """The bench's simulators without faults, and without the lasting errors that each trial draws anew."""
    drawn = {"gain_error", "offset", "nonlinearity", "hysteresis", "timebase_error", "polarity_error"}
    return {
        name: replace(
            part, errors={key: value for key, value in part.errors.items() if key not in drawn}, link="tcp", faults=()
        )
        for name, part in simulation.parts.items()
    }


def share_of_limit(limit: Specification, rng: np.random.Generator) -> float:
    return rng.uniform(-1, 1) if limit.k is None else rng.standard_normal() / limit.k


def within_specification(limit: Specification, rng: np.random.Generator, worse_by: float) -> Error:
    """One share of the limit at every input, which is all that a specification states."""
    share, limit = worse_by * share_of_limit(limit, rng), replace(limit, lowest=0.0)
    return lambda value: share * limit.at(value)


def as_calibrated(channel: schema.Channel, rng: np.random.Generator, worse_by: float) -> Error:
    """A meter that its stored calibration describes, within that calibration's uncertainty."""
    assert channel.calibration
    readings = np.linspace(-1.2, 1.2, _GRID) * channel.range
    corrected = Calibration.from_record(channel.calibration).apply(readings)
    inputs = corrected.values + worse_by * sum(effect * rng.standard_normal() for _, effect in corrected.sources())
    return lambda value: float(np.interp(value, inputs, readings - inputs))


def as_adjusted(limit: Specification, top: float, rng: np.random.Generator, worse_by: float) -> Error:
    """An offset and a gain error that together keep to the limit at both ends of the range."""
    limit = replace(limit, lowest=0.0)
    offset = share_of_limit(limit, rng) * limit.at(0.0)
    # A bound leaves the gain what the offset has not taken. Where the limit has a k, it is the variances that add.
    room = limit.at(top) - abs(offset) if limit.k is None else np.sqrt(limit.at(top) ** 2 - limit.at(0.0) ** 2)
    gain = share_of_limit(limit, rng) * room / top
    return lambda value: worse_by * (offset + gain * value)

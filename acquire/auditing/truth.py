"""Draws instruments' true errors from what is stated of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from acquire.bench.simulation import Simulation
from acquire.metrology.arrays import Floats
from acquire.procedures.calibrate.standards import specified_covariance
from acquire.runfile import schema
from acquire.runfile.calibration import Calibration
from acquire_simulators.rig import Part

Error = Callable[[float], float]
"""A meter's reading less its input, at an input."""

_GRID = 401


def flawless(simulation: Simulation) -> dict[str, Part]:
    """The bench's simulators without faults, and without the lasting errors that each trial draws anew."""
    drawn = {"gain_error", "offset", "nonlinearity", "timebase_error"}
    return {
        name: replace(
            part, errors={key: value for key, value in part.errors.items() if key not in drawn}, link="tcp", faults=()
        )
        for name, part in simulation.parts.items()
    }


def standard_errors(
    limits: Sequence[schema.Specification],
    levels: Floats,
    common_share: float,
    rng: np.random.Generator,
    shaped: bool,
) -> Floats:
    """A standard's errors at the points of a sweep: normal, or if `shaped` as each specification states.

    Making each one rectangular bends their common part, which is otherwise a straight line.
    """
    covariance = specified_covariance(limits, levels, common_share)
    u = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(u, u))
    normal = axes @ (np.sqrt(np.maximum(variances, 0.0)) * rng.standard_normal(len(u)))
    flat = math.sqrt(3) * (2 * special.ndtr(normal) - 1)
    return np.asarray(u * np.where([shaped and limit.k is None for limit in limits], flat, normal))


def share_of_limit(limit: schema.Specification, rng: np.random.Generator) -> float:
    return rng.uniform(-1, 1) if limit.k is None else rng.standard_normal() / limit.k


def within_specification(limit: schema.Specification, rng: np.random.Generator, worse_by: float) -> Error:
    """One share of the limit at every input, which is all that a specification states."""
    share = worse_by * share_of_limit(limit, rng)
    return lambda value: share * (limit.relative * abs(value) + limit.absolute + limit.added(abs(value)))


def as_calibrated(channel: schema.Channel, rng: np.random.Generator, worse_by: float) -> Error:
    """A meter that its stored calibration describes, within that calibration's uncertainty."""
    assert channel.calibration
    readings = np.linspace(-1.2, 1.2, _GRID) * channel.range
    corrected = Calibration.from_record(channel.calibration).apply(readings)
    inputs = corrected.values + worse_by * sum(effect * rng.standard_normal() for _, effect in corrected.sources())
    return lambda value: float(np.interp(value, inputs, readings - inputs))

"""A steady drift through the errors that successive calibrations found, and when it reaches a limit."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from acquire.metrology.conformity.decisions import Tolerance
from acquire.metrology.estimates.coverage import student_k


class Rate(NamedTuple):
    value: float = math.nan
    U: float = math.nan
    k: float = math.nan


def drift_rate(times: ArrayLike, errors: ArrayLike, u: ArrayLike, stretches: ArrayLike) -> Rate:
    """The weighted slope that all stretches share. Each has its own level, since an adjustment lies between them.

    The errors count as independent. Where they scatter more than `u` allows, U grows to match.
    """
    t, e, weights = np.array(times, dtype=float), np.array(errors, dtype=float), np.asarray(u, dtype=float) ** -2.0
    labels, first, stretch = np.unique(np.asarray(stretches), return_index=True, return_inverse=True)
    for values in (t, e):
        values -= values[first][stretch]  # so that a stretch of one run is exactly zero
        values -= (np.bincount(stretch, weights * values) / np.bincount(stretch, weights))[stretch]
    if not (information := float(weights @ t**2)) > 0:
        return Rate()
    rate, k = float(weights @ (t * e)) / information, student_k(math.inf)
    dof = len(t) - len(labels) - 1
    excess = math.sqrt(float(weights @ (e - rate * t) ** 2) / dof) if dof else 1.0
    return Rate(rate, k * max(excess, 1.0) / math.sqrt(information), k)


def time_to_leave(
    error: float, rate: float, tolerance: Tolerance, margin: float = 0.0, rate_margin: float = 0.0
) -> float:
    """Until error ± margin, moving at rate ± rate_margin, first touches a limit: 0 if it does now, or infinite."""
    if math.isnan(error + rate + margin + rate_margin) or not tolerance.known:
        return math.nan
    sides = (tolerance.upper - error, rate), (error - tolerance.lower, -rate)
    if any(room < margin for room, _ in sides):
        return 0.0
    times = [(room - margin) / (speed + rate_margin) for room, speed in sides if speed + rate_margin > 0]
    return min(times, default=math.inf)

"""The even grid that jittered instants were meant to keep."""

import math

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError

_MOST = 100_000


def phase(t: Floats, period: float) -> tuple[float, float]:
    """Where the instants lie within the period, from −0.5 to 0.5, and how well they agree on that, from 0 to 1."""
    mean = np.exp(2j * np.pi * (t[:: len(t) // _MOST + 1] / period % 1)).mean()
    return float(np.angle(mean)) / (2 * np.pi), float(np.abs(mean))


def estimate_period(t: Floats) -> float:
    """From increasing instants, of which some may be missing. It is a round number if the instants allow one."""
    if len(t) < 2:
        raise DataError(f"a period takes at least 2 samples, and there are {len(t)}")
    steps = np.diff(t[: _MOST + 1])
    period = float(np.quantile(steps, 0.4, method="lower"))
    for _ in range(3):
        period = float(steps[steps < 1.7 * period].mean())
    rough, t = period, t - t[0]
    # Lock on to a few slots, then to ever more: each fit is good enough to number twice as many.
    count, error = 16, 0.0
    while len(t) > 2:
        some = t[: count : count // _MOST + 1]
        slots = np.rint(some / period - phase(some, period)[0])
        slots -= slots.mean()
        if (spread := float(slots @ slots)) > 0:
            period = float(slots @ some) / spread
            error = math.sqrt(np.var(some - period * slots, ddof=2) / spread)
        if count >= len(t):
            break
        count *= 2
    if not period > 0 or phase(t, period)[1] < max(0.3, min(3 / math.sqrt(len(t)), 0.6)):
        return rough  # no clock kept these: each wait was timed from the one before
    candidates = (float(f"{period:.{digits}g}") for digits in range(1, 13))
    return next(
        (round_one for round_one in candidates if abs(round_one - period) <= 3.5 * error + 1e-12 * period), period
    )

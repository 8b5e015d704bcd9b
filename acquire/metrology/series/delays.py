"""What an unknown delay, common to neighbouring samples, may do to their values."""

import math

import numpy as np

from acquire.metrology.arrays import Floats

_CHUNK = 1 << 14
_DELAYS = math.sqrt(3) * np.cos(np.linspace(0, np.pi, 24))[:, None]
"""Across a bracket of unit u, unevenly, so that no periodic signal looks the same at all of them."""


def delay_effect(t: Floats, x: Floats, slope: Floats, u_delay: Floats | float, spacing: float) -> Floats:
    """The largest change within ±√3·u, over √3: that is |G|·u for a straight signal.

    At a peak G is zero, and the curvature counts. Beyond half a spacing, the signal itself is shifted.
    """
    effect, u_delay, span = np.empty(len(t)), np.broadcast_to(u_delay, len(t)), np.ptp(x)
    for start in range(0, len(t), _CHUNK):
        index = np.arange(start, min(start + _CHUNK, len(t)))
        u, sides = u_delay[index], np.clip(index + np.array([[-1], [1]]), 0, len(t) - 1)
        curvature = (np.abs(slope[sides] - slope[index]) / np.maximum(np.abs(t[sides] - t[index]), spacing / 2)).max(0)
        effect[index] = u * (np.abs(slope[index]) + curvature * u * math.sqrt(3) / 2)
        if len(far := index[u > spacing / 2]):
            change = np.abs(np.interp(t[far] + _DELAYS * u_delay[far], t, x, np.nan, np.nan) - x[far])
            largest = np.nan_to_num(change).max(axis=0) + curvature[far - start] * spacing**2 / 2  # between samples
            # Past an end of the record, the signal is taken to stay within the range that it has shown.
            beyond = np.isnan(change).any(axis=0) * np.minimum(math.sqrt(3) * effect[far], span)
            effect[far] = np.maximum(largest, beyond) / math.sqrt(3)
    return effect

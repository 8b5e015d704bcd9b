"""The part of a calibration point's budget that comes from the meter itself: its scatter and its resolution."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.components import Component
from acquire.runfile import schema

_ENOUGH_TO_STAND_ALONE = 20
"""This many readings show their own scatter, and their autocorrelation."""
_ENOUGH_TO_POOL = 6
_STANDS_OUT = 0.01


class SweepScatter(NamedTuple):
    """What a whole sweep shows of one reading's variance: of its error, if that can be pooled, and of the reading."""

    pooled: float | None = None
    dof: int = 0
    own: float = 0.0


def is_display(meter: schema.Channel) -> bool:
    """Whether a person reads it, and so would see it flicker."""
    return meter.timing == "manual"


def sweep_scatter(points: Iterable[tuple[Floats, Floats]]) -> SweepScatter:
    """From each finished point's readings and reference values.

    Variances are pooled (GUM 4.2.4) unless one point's stands out by Cochran's test.
    """
    series = [(readings, readings - reference) for readings, reference in points if len(readings) > 1]
    series = [pair for pair in series if not math.isnan(pair[1].sum())]
    if len({len(readings) for readings, _ in series}) != 1:
        return SweepScatter()
    own, variances = np.var(series, axis=2, ddof=1).T
    each, total = len(series[0][0]) - 1, float(variances.sum())
    dof = each * len(series)
    if len(series) > 1 and dof >= _ENOUGH_TO_POOL and total:
        p = len(series) * special.betaincc(each / 2, (dof - each) / 2, variances.max() / total)
        if p >= _STANDS_OUT:
            return SweepScatter(total / len(series), dof, float(own.mean()))
    return SweepScatter(own=float(own.min()) if each >= _ENOUGH_TO_STAND_ALONE else 0.0)


def meter_components(
    meter: schema.Channel, errors: Floats, scatter: SweepScatter | None = None, is_setting: bool = False
) -> list[Component]:
    """`errors` are one point's readings less their reference values: what the source does to two meters cancels.

    One reading of a display, or one value that `is_setting` of a source, has no scatter to allow for.
    """
    n, scatter = len(errors), scatter or SweepScatter()
    if n == 1:
        floor = meter.accuracy.absolute if meter.accuracy else math.nan
        repeatability = Component.from_limit(
            "repeatability", 0.0 if is_setting or is_display(meter) else floor + meter.noise
        )
    elif n < _ENOUGH_TO_STAND_ALONE and scatter.pooled:
        u = math.sqrt(scatter.pooled / n)
        repeatability = Component("repeatability", "A", "t", u, scatter.dof, 3 * u)
    else:
        repeatability = Component.from_readings("repeatability", errors, autocorrelated=n >= _ENOUGH_TO_STAND_ALONE)
    left = _left_by_noise(scatter.own, meter.resolution, n)
    return [repeatability, Component.from_limit("resolution", left * meter.resolution / 2)]


def _left_by_noise(variance: float, step: float, n: int) -> float:
    """The share of the rounding error that averaging does not remove.

    Noise of standard deviation σ turns rounding into more noise, which the scatter already holds. It damps what
    stays common to the readings by exp(−2π²σ²/step²). A display that only flickers between two values can reach
    a variance of step²/4 with no noise to speak of, which matters once many readings make the Type A part small.
    """
    if not step or (n >= 10 and variance < 0.27 * step**2):
        return 1.0
    return math.exp(-2 * math.pi**2 * max(variance / step**2 - 1 / 12, 0.0))

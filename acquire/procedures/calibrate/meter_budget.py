"""The part of a calibration point's budget that comes from the meter itself: its scatter and its resolution."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.components import Component
from acquire.runfile import schema

STAND_ALONE = 20
"""This many readings show their own scatter, and their autocorrelation."""
_SHOW_THEIR_NOISE = 10
_UNLIKE = 0.01


class Scatter(NamedTuple):
    """One reading's variance at a point. `pooled` is that of its error, where other points have a part in it.

    `shows` is that of the meter's own readings, as far as it is known.
    """

    pooled: float | None = None
    dof: int = 0
    shows: float = 0.0


def is_display(meter: schema.Channel) -> bool:
    """Whether a person reads it, and so would see it flicker."""
    return meter.timing == "manual"


def pools(levels: Floats) -> NDArray[np.bool_]:
    """For each point, the points whose noise is no less than its own: noise may grow with the level, but not fall."""
    return abs(levels) >= 0.99 * abs(levels)[:, None]


def scatters(points: Sequence[tuple[Floats, Floats] | None], step: float) -> list[Scatter]:
    """From each point's readings and reference values, which are rounded to this step.

    Variances are pooled (GUM 4.2.4) only if Bartlett's test finds them alike, and then only within `pools`.
    """
    usable = {n: pair for n, pair in enumerate(points) if pair and len(pair[0]) > 1 and np.isfinite(sum(pair)).all()}
    found = [Scatter()] * len(points)
    if len({len(readings) for readings, _ in usable.values()}) != 1:
        return found
    readings = np.array([readings for readings, _ in usable.values()])
    shows, count, noisier = readings.var(axis=1, ddof=1), readings.shape[1], pools(readings.mean(axis=1))
    variances = np.var([own - reference for own, reference in usable.values()], axis=1, ddof=1)
    is_pooled = count < STAND_ALONE and _are_alike(variances + step**2 / 12, count - 1)
    for row, n in enumerate(usable):
        if is_pooled:
            # Where the steps hide the noise, a few readings agree by chance too often to stand for it.
            pool = noisier[row] | (variances[noisier[row]].mean() < min(step**2, variances.mean()))
            shown = float(shows[pool].mean()) * bool(shows[row])
            found[n] = Scatter(float(variances[pool].mean()), (count - 1) * int(pool.sum()), shown)
        elif count >= _SHOW_THEIR_NOISE:
            found[n] = Scatter(shows=float(shows[row]))
        elif len(quieter := np.delete(variances, row)[np.delete(noisier[:, row], row)]):
            # So few readings may agree by chance. Their noise is at least what is usual at smaller levels.
            found[n] = Scatter(float(max(variances[row], np.median(quieter))), count - 1)
    return found


def _are_alike(variances: Floats, dof: int) -> bool:
    if (count := len(variances)) < 2 or not variances.all():
        return False
    statistic = dof * float(np.log(variances.mean() / variances).sum()) / (1 + (count + 1) / (3 * count * dof))
    return bool(special.chdtrc(count - 1, max(statistic, 0.0)) >= _UNLIKE)


def meter_components(
    meter: schema.Channel, errors: Floats, scatter: Scatter, is_setting: bool = False
) -> list[Component]:
    """`errors` are one point's readings less their reference values: what the source does to two meters cancels.

    One reading of a display, or one value that `is_setting` of a source, has no scatter to allow for.
    """
    if (n := len(errors)) == 1:
        floor = meter.accuracy.absolute if meter.accuracy else math.nan
        repeatability = Component.from_limit(
            "repeatability", 0.0 if is_setting or is_display(meter) else floor + meter.noise
        )
    elif scatter.pooled:
        u = math.sqrt(scatter.pooled / n)
        repeatability = Component("repeatability", "A", "t", u, scatter.dof, 3 * u)
    else:
        repeatability = Component.from_readings("repeatability", errors, autocorrelated=n >= STAND_ALONE)
    left = _left_by_noise(scatter.shows, meter.resolution, n)
    return [repeatability, Component.from_limit("resolution", left * meter.resolution / 2)]


def _left_by_noise(variance: float, step: float, n: int) -> float:
    """The share of the rounding error that averaging does not remove.

    Noise of standard deviation σ turns rounding into more noise, which the scatter already holds. It damps what
    stays common to the readings by exp(−2π²σ²/step²). A display that only flickers between two values can reach
    a variance of step²/4 with no noise to speak of, which matters once many readings make the Type A part small.
    """
    if not step or (n >= _SHOW_THEIR_NOISE and variance < 0.27 * step**2):
        return 1.0
    return math.exp(-2 * math.pi**2 * max(variance / step**2 - 1 / 12, 0.0))

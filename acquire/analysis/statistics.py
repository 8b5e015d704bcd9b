"""What is said of one series in time, be it a channel, a derived quantity or a column of a table."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from acquire.analysis.averages import Average
from acquire.analysis.fit_figures import Parameter, Sine, parameter, sine_figures
from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import effective_dof, student_k
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.inputs import type_a, type_b
from acquire.metrology.fitting import sine
from acquire.metrology.fitting.series import Readings, solve_series
from acquire.metrology.series.stability import AllanPoint, Drift, allan_curve, drift
from acquire.results import Brief

MOST_STUDIED = 1 << 17
"""The most slots in which a sine or a step is looked for."""
_FEWEST = 12
_FEWEST_CYCLES = 1.5
_OF_A_SINE, _OF_A_STEP = 0.5, 0.9
"""The share of the variance that each must explain. Two levels explain 0.75 of a ramp."""
_RIPPLE = 1e-3
"""A level that varies by less than this share is steady, even if it follows the day or the mains."""

ReadingsOf = Callable[[slice], tuple[Readings, ...]]
"""Gives the instants and the values of some of the slots."""


@dataclass(frozen=True)
class Step:
    """One change of level, which passes its middle between the instants `start` and `end`."""

    start: float
    end: float
    before: Parameter
    after: Parameter
    height: Parameter


@dataclass(frozen=True)
class Statistics(Brief):
    """`counts` gives the number of slots with each status, and `u` the median uncertainty of one value.

    A "periodic" `shape` has a `sine`, and a "step" has a `step`. Any other is "steady", though it may drift.
    """

    name: str
    unit: str
    slots: int
    counts: dict[str, int]
    mean: float
    sd: float
    min: float
    max: float
    u: float
    average: Average
    drift: Drift
    allan: list[AllanPoint]
    shape: Literal["steady", "periodic", "step"]
    sine: Sine | None
    step: Step | None
    brief = ("name", "unit", "slots", "mean", "sd")

    @property
    def estimate(self) -> Estimate:
        """The mean."""
        return self.average.estimate


def statistics(
    t: Floats, values: Floats, u: Floats, period: float, mean: Average, readings_of: ReadingsOf, span: float = 0.0
) -> dict[str, Any]:
    """The fields of Statistics that follow from the values. A period of 0 takes them as evenly spaced."""
    known = np.isfinite(values)
    allan = allan_curve(values, period) if period else None
    t, good = (t, values) if known.all() else (t[known], values[known])
    spacing = period or (float(t[-1] - t[0]) / (len(t) - 1) if len(t) > 1 else math.nan)
    sd, stride = float(good.std(ddof=1)) if len(good) > 1 else math.nan, len(values) // (MOST_STUDIED + 1) + 1
    spread = readings_of(slice(None, None, stride))
    step = _step(*spread)
    periodic = None if step else _sine(*(spread if stride == 1 else readings_of(slice(MOST_STUDIED))), sd=sd, span=span)
    return {
        "slots": len(values),
        "mean": mean.value,
        "sd": sd,
        "min": float(good.min()) if len(good) else math.nan,
        "max": float(good.max()) if len(good) else math.nan,
        "u": median(u),
        "average": mean,
        "drift": _with_shared(drift(t, good), *spread),
        "allan": allan_curve(good, spacing) if allan is None else allan,
        "shape": "step" if step else "periodic" if periodic else "steady",
        "sine": periodic,
        "step": step,
    }


def median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known, overwrite_input=True)) if len(known) else math.nan


def _with_shared(found: Drift, times: Readings, readings: Readings) -> Drift:
    """An error of gain or of the timebase scales a drift, and a last digit that never changes may hide one."""
    if not math.isfinite(found.u) or len(t := times.values.value) < 2:
        return found
    weights = (t - t.mean()) / (len(t) * t.var())
    x, y = (weights @ replace(one.values, units=()) for one in (times, readings))
    u = math.hypot(found.u, (y - found.value * x).u, readings.rounding() / t.std())
    dof = effective_dof(u, [(found.u, found.dof)]) if u > found.u else found.dof
    return Drift(found.value, u, dof, abs(found.value) > student_k(dof) * u)


def _step(times: Readings, readings: Readings) -> Step | None:
    """The best split into two levels. The two values on each side of it may belong to neither."""
    t, y, n = times.values.value, readings.values.value, len(readings.values)
    if n < _FEWEST or not np.ptp(y):
        return None
    counts = np.arange(1, n)
    explained = np.cumsum(y - y.mean())[:-1] ** 2 / (counts * (n - counts)) / y.var()
    split = int(np.argmax(explained)) + 1
    if explained[split - 1] < _OF_A_STEP or not 4 <= split <= n - 4:
        return None
    before, after = (
        replace(readings.values[rows].mean(), value=0.0, units=())
        + type_a(y[rows], autocorrelated=True)
        + type_b(0.0, readings.rounding(rows), distribution="rectangular")
        for rows in (slice(split - 2), slice(split + 2, None))
    )
    return Step(float(t[split - 1]), float(t[split]), *map(parameter, (before, after, after - before)))


def _sine(times: Readings, readings: Readings, *, sd: float, span: float) -> Sine | None:
    """The start of a long series speaks for it only if it varies as much as the whole."""
    t, y = times.values.value, readings.values.value
    if len(y) < _FEWEST or not max(sd / 1.2, _RIPPLE * abs(y.mean())) < y.std() < 1.2 * sd:
        return None
    tone = sine.strongest_tone(t, y)
    if not (
        tone.share > _OF_A_SINE and tone.frequency * np.ptp(t) >= _FEWEST_CYCLES and sine.stands_out(tone.share, len(y))
    ):
        return None
    try:
        fit = solve_series(sine.sine_model(t), partial(sine.solve_sine, near=tone.frequency), [times], readings)
    except DataError:
        return None
    return sine_figures(fit, span, readings.width)

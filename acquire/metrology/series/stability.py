"""How steady a series of readings is: its drift, and the Allan deviation with its relatives.

The definitions are those of Riley, "Handbook of Frequency Stability Analysis" (NIST SP 1065), for data of the
frequency type: each reading is a mean over one period.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import student_k
from acquire.metrology.estimates.observations import effective_count

Statistic = Literal["adev", "oadev", "mdev", "tdev", "hdev", "ohdev", "totdev"]

_MOST_VALUES = 1 << 17
_LEAST_FILLED = 0.9
"""The share of an average's readings that must be there."""
_MOST_STARTS = 1 << 20


@dataclass(frozen=True)
class Drift:
    """The slope of a straight line, per second. It is `significant` if it lies outside its own 95 % interval of 0."""

    value: float = math.nan
    u: float = math.nan
    dof: float = math.nan
    significant: bool = False


@dataclass(frozen=True)
class AllanPoint:
    """At the averaging time `tau`: the overlapping deviation with its rough `u`, and the classic one of `n` pairs."""

    tau: float
    oadev: float
    u: float
    adev: float
    n: int


def condensed(values: Floats) -> Floats:
    """A long series as the means of short runs, which keeps its mean's uncertainty and saves memory."""
    if (size := math.ceil(len(values) / _MOST_VALUES)) <= 1:
        return values
    return np.asarray(values[: len(values) // size * size].reshape(-1, size).mean(axis=1))


def drift(t: Floats, values: Floats) -> Drift:
    """Its u allows for likeness between neighbouring residuals, as a mean's does."""
    if len(values) < 3:
        return Drift()
    t, values = condensed(t), condensed(values)
    t, values = t - t.mean(), values - values.mean()
    if not (spread := float(t @ t)):
        return Drift()
    slope = float(t @ values) / spread
    residuals = values - slope * t
    count, dof = effective_count(residuals - residuals.mean())
    u, dof = math.sqrt(residuals @ residuals / spread / max(count - 2, 0.5)), max(dof - 1, 1.0)
    return Drift(slope, u, dof, abs(slope) > student_k(dof) * u)


class _Averages:
    """Means of consecutive readings, from running sums. Missing readings are NaN."""

    def __init__(self, readings: Floats) -> None:
        known = np.isfinite(readings)
        self.sums = np.zeros(len(readings) + 1)
        np.subtract(readings, readings[known].mean() if known.any() else 0.0, out=self.sums[1:], where=known)
        np.cumsum(self.sums, out=self.sums)
        self.counts = None if known.all() else np.concatenate(([0], np.cumsum(known)))

    def differences(self, m: int, stride: int, order: int = 1) -> Iterator[Floats]:
        """Of successive means of m readings, from every `stride`-th start. A part at a time."""
        starts = len(self.sums) - (order + 1) * m
        for first in range(0, starts, stride * _MOST_VALUES):
            last = min(first + stride * _MOST_VALUES, starts)
            ends = [slice(first + k * m, last + k * m, stride) for k in range(order + 2)]
            means = np.diff([self.sums[end] for end in ends], axis=0)
            counts = m if self.counts is None else np.diff([self.counts[end] for end in ends], axis=0)
            yield np.diff(means / np.where(counts >= _LEAST_FILLED * m, counts, np.nan), order, axis=0)[0]


def _root(differences: Iterable[Floats], divisor: float = 2.0) -> tuple[float, int]:
    """The deviation, and how many differences it rests on."""
    squares, count = 0.0, 0
    for part in differences:
        known = part[np.isfinite(part)]
        squares, count = squares + float(known @ known), count + len(known)
    return math.sqrt(squares / count / divisor) if count else math.nan, count


def allan_deviation(readings: ArrayLike, m: int, statistic: Statistic = "oadev", period: float = 1.0) -> float:
    """For means of m evenly spaced readings. A leading "o" is overlapping; "h" is Hadamard's, blind to drift."""
    readings = np.asarray(readings, dtype=float)
    if not 1 <= m <= len(readings) // 2:
        raise DataError(f"{len(readings)} readings allow means of 1 to {len(readings) // 2}, and not of {m}")
    match statistic:
        case "adev" | "oadev":
            return _root(_Averages(readings).differences(m, m if statistic == "adev" else 1))[0]
        case "hdev" | "ohdev":
            return _root(_Averages(readings).differences(m, m if statistic == "hdev" else 1, order=2), 6.0)[0]
        case "totdev":
            return _root(_Averages(np.pad(readings, m - 1, mode="symmetric")).differences(m, 1))[0]
        case "mdev" | "tdev":
            sums = np.cumsum(np.concatenate(([0.0], *_Averages(readings).differences(m, 1))))
            modified, _ = _root([(sums[m:] - sums[:-m]) / m])
            return modified if statistic == "mdev" else modified * m * period / math.sqrt(3)
    raise DataError(f"{statistic!r} is not one of the Allan statistics")


def allan_curve(readings: Floats, period: float) -> list[AllanPoint]:
    """At 1, 2, 4 ... periods, up to a third of the series."""
    averages, points = _Averages(readings), []
    for m in (1 << power for power in range((len(readings) // 3).bit_length())):
        classic, pairs = _root(averages.differences(m, m))
        # Starts that are less than m/8 apart add next to nothing.
        stride = max(min(m // 8, len(readings) // _MOST_STARTS), 1)
        overlapping = classic if m == 1 else _root(averages.differences(m, stride))[0]
        if math.isfinite(overlapping):
            points.append(AllanPoint(m * period, overlapping, overlapping / math.sqrt(pairs + 1), classic, pairs))
    return points

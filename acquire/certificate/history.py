"""How a meter's errors have moved from one calibration to the next."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import accumulate, pairwise

from acquire.analysis.calibration_result import PointResult, SweepResult
from acquire.metrology.conformity.drift import drift_rate, time_to_leave

YEAR = timedelta(days=365.25)
_ONE_VISIT = timedelta(days=1)

Visit = tuple[str, Sequence[SweepResult]]
"""When a run started, and its sweeps of the one meter."""
_Place = tuple[str, float, float, bool, bool, float, int]


@dataclass(frozen=True)
class Observation:
    """`stretch` rises wherever the meter may have been adjusted."""

    started: str
    error: float
    u: float
    U: float
    stretch: int


@dataclass(frozen=True)
class PointDrift:
    """`rate` is per year. The times are in years from the latest run, and infinite where the limit is never met.

    `years_left` is at that rate, and NaN unless the rate is larger than its U. `years_left_at_least` allows for
    the U of both the error and the rate.
    """

    nominal: float
    rate: float
    U: float
    k: float
    years_left: float
    years_left_at_least: float
    observations: list[Observation]


@dataclass(frozen=True)
class SweepDrift:
    """`sweep` is the place of the sweep in the latest run, counted from 0 over this meter's."""

    sweep: int
    points: list[PointDrift]


def drifts(visits: Sequence[Visit], adjusted: bool) -> list[SweepDrift]:
    """Of the sweeps of the last visit. `adjusted` says that the one before it is its as-found run."""
    moments = [datetime.fromisoformat(started) for started, _ in visits]
    # Two runs on one day, in a history far longer than that, are an earlier pair of as found and as left.
    brief = min(_ONE_VISIT, (moments[-1] - moments[0]) / 100)
    breaks = [later - earlier < brief for earlier, later in pairwise(moments)]
    breaks[-1] |= adjusted
    stretches = list(accumulate(breaks, initial=0))
    found = [{place: point for place, _, point in _places(sweeps)} for _, sweeps in visits]
    sweeps: dict[int, list[PointDrift]] = {}
    for place, number, latest in _places(visits[-1][1]):
        seen = [
            Observation(started, point.error, point.u, point.U, stretch)
            for (started, _), points, stretch in zip(visits, found, stretches, strict=True)
            if (point := points.get(place)) and 0 < point.u < math.inf and math.isfinite(point.error)
        ]
        sweeps.setdefault(number, []).append(_drift(latest, seen, moments[-1]))
    return [
        SweepDrift(number, points) for number, points in sweeps.items() if any(math.isfinite(p.rate) for p in points)
    ]


def not_repeated(before: Sequence[SweepResult], after: Sequence[SweepResult]) -> list[PointResult]:
    repeated = {place[:-1] for place, _, _ in _places(after)}
    return [point for place, _, point in _places(before) if place[:-1] not in repeated]


def _places(sweeps: Sequence[SweepResult]) -> list[tuple[_Place, int, PointResult]]:
    """A level that a run visits twice is matched visit by visit."""
    count: Counter[tuple[str, float, float, bool, bool, float]] = Counter()
    places = []
    for number, sweep in enumerate(sweeps):
        for point in sweep.points:
            count[
                level := (
                    sweep.function,
                    sweep.range,
                    sweep.frequency,
                    sweep.setup.short,
                    sweep.setup.null,
                    point.nominal,
                )
            ] += 1
            places.append(((*level, count[level]), number, point))
    return places


def _years_after(moment: datetime, seen: Sequence[Observation]) -> list[float]:
    return [(datetime.fromisoformat(one.started) - moment) / YEAR for one in seen]


def _drift(latest: PointResult, seen: list[Observation], now: datetime) -> PointDrift:
    rate = drift_rate(_years_after(now, seen), [o.error for o in seen], [o.u for o in seen], [o.stretch for o in seen])
    expected = time_to_leave(latest.error, rate.value, latest.limits)
    earliest = time_to_leave(latest.error, rate.value, latest.limits, latest.U, rate.U)
    significant = abs(rate.value) > rate.U or expected == 0
    return PointDrift(latest.nominal, *rate, expected if significant else math.nan, earliest, seen)

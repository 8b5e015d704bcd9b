"""How long a sweep waits for its readings to become steady."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from acquire.procedures.calibrate.settling import Steadiness
from acquire.procedures.calibrate.sweep_plan import SweepPlan

_MOST_SERIES = 4
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.1, 60.0


class Waiting:
    """Of one sweep. At a point, each pause is as long as all the time before it. What one point needed, the next get.

    A person is asked for the readings again only at a terminal: answers that are piped in would lose their places.
    """

    def __init__(self, sweep: SweepPlan, has_operator: bool) -> None:
        self._sweep, self._settle = sweep, sweep.record.settle or 0.0
        self._by_hand = any(meter.timing == "manual" for meter in sweep.meters)
        self._may_repeat = has_operator or not self._by_hand
        self._needed, self._set_ns = self._settle, 0
        self._before: dict[int, Sequence[float]] = {}
        self._starts: list[float] = []

    def begin(self, now_ns: int) -> float:
        """A point whose settling time has just ended. Returns the seconds to wait beyond that."""
        self._set_ns, self._before, self._starts = now_ns - round(self._settle * 1e9), {}, [self._needed]
        return self._needed - self._settle

    @property
    def series(self) -> int:
        """The number of the point's latest series, or after a pause that of the next one."""
        return len(self._starts)

    def changes(self, level: float, values: Mapping[int, Sequence[float]], standard_limit: float) -> dict[int, float]:
        """For each item whose error is still changing, by its channel. What two meters both see does not count."""
        sweep, changes = self._sweep, {}
        channels = [channel for channel in (*sweep.meters, sweep.settings) if channel]
        reference = next((channel for channel in channels if channel.role == "reference"), None)
        slope = float(np.nan_to_num(sweep.record.transfer.slope(level)))
        for item in (channel for channel in channels if channel.role == "measured"):
            errors = (np.array(values[item.id]) - slope * np.array(values[reference.id] if reference else 0.0)).tolist()
            step = max(item.profile.resolution, abs(slope) * reference.profile.resolution if reference else 0.0)
            if change := Steadiness(step, abs(slope) * standard_limit).suspected(errors, self._before.get(item.id, ())):
                changes[item.id] = change
            self._before[item.id] = errors
        return changes

    def pause(self, now_ns: int, is_changing: bool) -> float | None:
        """The seconds to wait before the readings are taken again, or None to keep them."""
        longest, elapsed = self._sweep.record.until_steady, (now_ns - self._set_ns) / 1e9
        if longest is None:
            goes_on = is_changing and self._may_repeat and self.series < _MOST_SERIES
        else:
            goes_on = (is_changing or self.series == 1) and elapsed < longest
        if not goes_on:
            # Two series agreed after one that differed, so the first of the two shows how long this bench takes.
            if self.series > 2 and not (is_changing or self._by_hand):
                self._needed = self._starts[-2]
            return None
        pause = min(max(self._settle if self._by_hand else elapsed, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        self._starts.append(min(elapsed + pause, longest or math.inf))
        return self._starts[-1] - elapsed

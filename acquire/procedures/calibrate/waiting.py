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

    One series in twenty seems to change by chance. So `unsettled` has only the changes that two series in a row have
    shown, or that are certain, by the item's channel.
    A person is asked for the readings again only at a terminal: answers that are piped in would lose their places.
    """

    def __init__(self, sweep: SweepPlan, has_operator: bool) -> None:
        self._sweep, self._settle = sweep, sweep.record.settle or 0.0
        self._by_hand = any(meter.timing == "manual" for meter in sweep.meters)
        self._may_repeat, self._needed = has_operator or not self._by_hand, self._settle
        self.begin(0)

    def begin(self, now_ns: int) -> float:
        """A point whose settling time has just ended. Returns the seconds to wait beyond that."""
        self._set_ns, self._starts = now_ns - round(self._settle * 1e9), [self._needed]
        self._before: dict[int, Sequence[float]] = {}
        self._suspected: dict[int, float] = {}
        self.unsettled: dict[int, float] = {}
        self._was_unsettled = False
        return self._needed - self._settle

    def judge(self, level: float, values: Mapping[int, Sequence[float]], standard_limit: float) -> None:
        """A series of readings, by channel. What a reference meter sees too is no change of the item's error."""
        sweep, earlier = self._sweep, self._suspected
        channels = [channel for channel in (*sweep.meters, sweep.settings) if channel]
        reference = next((channel for channel in channels if channel.role == "reference"), None)
        slope = float(np.nan_to_num(sweep.record.transfer.slope(level)))
        self._suspected, self.unsettled = {}, {}
        for item in (channel for channel in channels if channel.role == "measured"):
            errors = (np.array(values[item.id]) - slope * np.array(values[reference.id] if reference else 0.0)).tolist()
            step = max(item.profile.resolution, abs(slope) * reference.profile.resolution if reference else 0.0)
            steadiness, before = Steadiness(step, abs(slope) * standard_limit), self._before.get(item.id, ())
            if change := steadiness.suspected(errors, before):
                self._suspected[item.id] = change
                if item.id in earlier or steadiness.certain(errors, before):
                    self.unsettled[item.id] = change
            self._before[item.id] = errors
        self._was_unsettled |= bool(self.unsettled)

    def pause(self, now_ns: int) -> float | None:
        """The seconds to wait before the readings are taken again, or None to keep them."""
        longest, elapsed = self._sweep.record.until_steady, (now_ns - self._set_ns) / 1e9
        if longest is None:
            goes_on = bool(self._suspected) and self._may_repeat and len(self._starts) < _MOST_SERIES
        else:
            goes_on = (bool(self._suspected) or len(self._starts) == 1) and elapsed < longest
        if goes_on:
            pause = min(max(self._settle if self._by_hand else elapsed, _SHORTEST_PAUSE), _LONGEST_PAUSE)
            self._starts.append(min(elapsed + pause, longest or math.inf))
            return self._starts[-1] - elapsed
        if self._was_unsettled and not (self._suspected or self._by_hand):
            self._needed = self._starts[-2]  # the first of the two series that agreed
        return None

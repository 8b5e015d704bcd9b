"""How long a sweep waits for its readings to become steady."""

from collections.abc import Mapping, Sequence

import numpy as np

from acquire.procedures.calibrate.settling import Steadiness
from acquire.procedures.calibrate.sweep_plan import SweepPlan

_MOST_SERIES = 4
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.1, 60.0


class Waiting:
    """Of one point, whose settling time ended at `now_ns`. Each pause is as long as all the time before it.

    A person is asked for the readings again only at a terminal: answers that are piped in would lose their places.
    """

    def __init__(self, sweep: SweepPlan, now_ns: int, has_operator: bool) -> None:
        self._sweep, self._set_ns = sweep, now_ns - round((sweep.record.settle or 0.0) * 1e9)
        self._by_hand = any(meter.timing == "manual" for meter in sweep.meters)
        self._may_repeat = has_operator or not self._by_hand
        self._before: dict[int, Sequence[float]] = {}
        self._series = 0

    @property
    def has_waited(self) -> bool:
        return self._series > 1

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
        self._series += 1
        return changes

    def pause(self, now_ns: int, is_changing: bool) -> float | None:
        """The seconds to wait before the readings are taken again, or None to keep them."""
        record, elapsed = self._sweep.record, (now_ns - self._set_ns) / 1e9
        pause = min(max((record.settle or 0.0) if self._by_hand else elapsed, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        if record.until_steady is None:
            return pause if is_changing and self._may_repeat and self._series < _MOST_SERIES else None
        is_proved = self.has_waited and not is_changing
        return None if is_proved or elapsed >= record.until_steady else min(pause, record.until_steady - elapsed)

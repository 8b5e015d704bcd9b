"""Whether the readings at a point are still changing."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

UNSETTLED = "unsettled"
"""The kind of an event whose `detail` is a `schema.Unsettled`."""
_SUSPECTED, _CERTAIN = 0.05, 0.001
_SHARE_OF_THE_STANDARD = 0.1
_FEWEST_TO_BE_CERTAIN = 4


class Steadiness(NamedTuple):
    """A change matters only if it is more than the readings' `step`, and is not small beside the standard's `limit`.

    Each method gives the size of a change that matters and that the scatter does not explain, or else 0.
    """

    step: float
    limit: float

    def suspected(self, errors: Sequence[float], before: Sequence[float]) -> float:
        """Within a series, or since the series `before`. This is reason enough to read again."""
        return self._change(errors, before, _SUSPECTED, steps=1)

    def certain(self, errors: Sequence[float], before: Sequence[float] = ()) -> float:
        """This is reason enough to flag a result."""
        return self._change(errors, before, _CERTAIN, steps=2) if len(errors) >= _FEWEST_TO_BE_CERTAIN else 0.0

    def _change(self, errors: Sequence[float], before: Sequence[float], significance: float, steps: int) -> float:
        least = max(steps * self.step, 0.0 if math.isnan(self.limit) else _SHARE_OF_THE_STANDARD * self.limit)
        if np.ptp([*errors, *before]) <= least / 2:
            return 0.0
        from acquire.metrology.estimates.coverage import student_k  # these load SciPy, which most points never need
        from acquire.metrology.estimates.observations import trend

        within, p = trend(series := np.asarray(errors), self.step)
        change = abs(within) * (p < significance)
        if before:
            n, since = len(series), abs(float(series.mean() - np.mean(before)))
            chance = student_k(n - 1, 1 - significance) * float(series.std(ddof=1)) * math.sqrt(2 / n) if n > 1 else 0.0
            change = max(change, since * (since > chance))
        return change * (change > least)

"""Coverage factors for millions of values at once, each of which may be dominated by rectangular errors."""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.coverage import Part, coverage_factor

_TOTALS, _SPLITS = 21, 6


@cache
def _table() -> Floats:
    """k by the share of the variance in two rectangular errors, and by the smaller one's part of that."""

    def factor(total: float, split: float) -> float:
        parts: list[Part] = [(math.sqrt(total * part), math.inf, "rectangular") for part in (split, 1 - split)]
        return coverage_factor([*parts, (math.sqrt(1 - total), math.inf, "normal")])

    splits = np.linspace(0, 0.5, _SPLITS)
    return np.array([[factor(total, split) for split in splits] for total in np.linspace(0, 1, _TOTALS)])


def expanded(u: Floats, rectangular: Iterable[Floats] = ()) -> Floats:
    """U for 95 %. `rectangular` are standard uncertainties within u: all but the two largest count as normal."""
    first = second = np.zeros(len(u))
    for term in rectangular:
        square = np.nan_to_num(np.square(term, dtype=float))
        first, second = np.maximum(first, square), np.maximum(second, np.minimum(first, square))
    if not first.any():
        return u * coverage_factor([(1.0, math.inf, "normal")])
    from scipy.ndimage import map_coordinates

    with np.errstate(all="ignore"):
        place = np.nan_to_num([(first + second) / u**2 * (_TOTALS - 1), second / (first + second) * 2 * (_SPLITS - 1)])
    return np.asarray(u * map_coordinates(_table(), np.minimum(place, _TOTALS), order=1, mode="nearest"))

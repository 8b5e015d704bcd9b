"""Interval arithmetic: a bound that holds for every combination of the inputs within their limits."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from acquire.metrology.errors import DataError
from acquire.metrology.estimates.derivatives import PARTIALS

_EVEN = {np.absolute, np.fabs, np.square, np.cosh, np.hypot}


@dataclass(frozen=True, eq=False)
class Interval(NDArrayOperatorsMixin):
    """Use it as a number in a formula or in NumPy's elementwise functions.

    The ends are rounded outwards. An input that appears twice is taken to vary twice, so the bound may be wider than
    the true range. Where a pole or a point outside the domain lies within the limits, it is −∞ to ∞.
    """

    low: Any
    high: Any

    def __post_init__(self) -> None:
        for end in ("low", "high"):
            object.__setattr__(self, end, np.array(getattr(self, end), dtype=float)[()])
        if not np.all(self.low <= self.high):
            raise DataError("an interval's low end cannot lie above its high end")

    @classmethod
    def around(cls, value: ArrayLike, half_width: ArrayLike) -> "Interval":
        return cls(np.subtract(value, half_width), np.add(value, half_width))

    @property
    def half_width(self) -> Any:
        return (self.high - self.low) / 2

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options.keys() - {"out"} or function not in PARTIALS:
            return NotImplemented
        given = [operand if isinstance(operand, Interval) else Interval(operand, operand) for operand in operands]
        with np.errstate(all="ignore"):
            low, high = _range(function, given)
            unknown = np.isnan(low) | np.isnan(high)
            # Four units in the last place cover the error of NumPy's functions.
            wide = [
                end + sign * 4 * np.nan_to_num(np.spacing(np.abs(end))) * (end != 0)
                for end, sign in ((low, -1), (high, 1))
            ]
        return Interval(np.where(unknown, -np.inf, wide[0]), np.where(unknown, np.inf, wide[1]))


def _holds_zero(x: Interval) -> Any:
    return (x.low <= 0) & (x.high >= 0)


def _reaches(x: Interval, phase: float, period: float) -> Any:
    slack = 1e-15 * (1 + np.maximum(np.abs(x.low), np.abs(x.high)))
    return np.ceil((x.low - slack - phase) / period) <= np.floor((x.high + slack - phase) / period)


def _range(function: np.ufunc, operands: list[Interval]) -> tuple[Any, Any]:
    """The extremes lie at the corners, but for the cases below. NaN stands for no bound."""
    first, last = operands[0], operands[-1]
    ends = [(x.low, x.high, np.clip(0.0, x.low, x.high)) if function in _EVEN else (x.low, x.high) for x in operands]
    corners = np.array(np.broadcast_arrays(*(function(*corner) for corner in itertools.product(*ends))))
    low, high, unbounded = corners.min(axis=0), corners.max(axis=0), np.False_
    if function in (np.sin, np.cos):
        crest = np.pi / 2 if function is np.sin else 0.0
        high = np.where(_reaches(first, crest, 2 * np.pi), 1.0, high)
        low = np.where(_reaches(first, crest + np.pi, 2 * np.pi), -1.0, low)
    elif function is np.tan:
        unbounded = _reaches(first, np.pi / 2, np.pi)
    elif function in (np.divide, np.reciprocal):
        unbounded = _holds_zero(last)
    elif function is np.arctan2:
        across = _holds_zero(first) & (last.low <= 0)
        low, high = np.where(across, -np.pi, low), np.where(across, np.pi, high)
    elif function in (np.power, np.float_power):
        low = np.where(_holds_zero(first), np.minimum(low, 0.0), low)
        unbounded = (_holds_zero(first) & (last.low < 0)) | ((first.low < 0) & (last.low != last.high))
    return np.where(unbounded, np.nan, low), high

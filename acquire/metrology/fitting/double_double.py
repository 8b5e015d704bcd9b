"""Arrays of about 31 significant digits, each the unevaluated sum of two doubles, the same on every platform.

After Dekker, "A floating-point technique for extending the available precision".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acquire.metrology.arrays import Floats

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # all that a double holds exactly


@dataclass(frozen=True)
class Wide:
    high: Any
    low: Any = 0.0

    @classmethod
    def from_decimal(cls, values: ArrayLike) -> "Wide":
        """The decimal numbers of up to 15 digits that were rounded to these doubles. Others stay as they are."""
        values = np.asarray(values, dtype=float)
        with np.errstate(all="ignore"):
            power = _POWERS_OF_TEN[np.clip(14 - np.floor(np.log10(np.abs(values))), 0, 22).astype(int)]
            scaled = _product(values, power)
            digits = np.rint(scaled.high)
            low = (digits - scaled.high - scaled.low) / power
        return cls(values, np.where((digits / power == values) & np.isfinite(low), low, 0.0))

    def __neg__(self) -> "Wide":
        return Wide(-self.high, -self.low)

    def __add__(self, other: "Wide") -> "Wide":
        total = _sum(self.high, other.high)
        return _sum(total.high, total.low + (self.low + other.low))

    def __sub__(self, other: "Wide") -> "Wide":
        return self + -other

    def __mul__(self, other: "Wide") -> "Wide":
        product = _product(self.high, other.high)
        return _sum(product.high, product.low + (self.high * other.low + self.low * other.high))

    def __truediv__(self, other: "Wide") -> "Wide":
        quotient = self.high / other.high
        return _sum(quotient, (self - other * Wide(quotient)).high / other.high)

    def __pow__(self, other: "Wide") -> "Wide":
        """Only whole powers keep all the digits."""
        if np.ndim(other.high) or not (abs(other.high) <= 64 and other.high == round(float(other.high))):
            return Wide(np.power(self.high, other.high))
        result = Wide(np.ones_like(self.high))
        for _ in range(abs(int(other.high))):
            result = result * self
        return result if other.high >= 0 else Wide(1.0) / result

    def exp(self) -> "Wide":
        """Good to about 27 digits: a short series for a small fraction of the argument, squared back up."""
        halvings = 14
        small = Wide(np.clip(self.high, -700, 700), self.low) * Wide(0.5**halvings)
        result = Wide(1.0)
        for order in range(15, 0, -1):
            result = Wide(1.0) + result * small / Wide(float(order))
        for _ in range(halvings):
            result = result * result
        return result

    def __array_ufunc__(self, function: np.ufunc, _: str, *operands: Any) -> "Wide":
        """For formulas. A function that has no wide form gives the digits of a double."""
        wide = [operand if isinstance(operand, Wide) else Wide.from_decimal(operand) for operand in operands]
        if function in _WIDE_FORMS:
            return _WIDE_FORMS[function](*wide)
        return wide[0] if function is np.positive else Wide(function(*(operand.high for operand in wide)))

    def total(self) -> float:
        return math.fsum(np.concatenate(np.broadcast_arrays(self.high, self.low)).tolist())


_WIDE_FORMS: dict[np.ufunc, Callable[..., Wide]] = {
    np.add: Wide.__add__,
    np.subtract: Wide.__sub__,
    np.multiply: Wide.__mul__,
    np.divide: Wide.__truediv__,
    np.power: Wide.__pow__,
    np.negative: Wide.__neg__,
    np.exp: Wide.exp,
}


def combination(columns: list[Wide], factors: list[Wide]) -> Wide:
    """Σ column·factor."""
    return sum((column * factor for column, factor in zip(columns, factors, strict=True)), Wide(0.0))


def _sum(a: Floats, b: Floats) -> Wide:
    total = a + b
    part = total - a
    return Wide(total, (a - (total - part)) + (b - part))


def _halves(a: Floats) -> tuple[Floats, Floats]:
    spread = (2.0**27 + 1) * a
    high = spread - (spread - a)
    return high, a - high


def _product(a: Floats, b: Floats) -> Wide:
    product = a * b
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    return Wide(product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low)

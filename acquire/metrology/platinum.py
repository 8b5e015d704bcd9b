"""The curve of an industrial platinum resistance thermometer, from IEC 60751. Temperatures are in °C."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

_A, _B, _C = 3.9083e-3, -5.775e-7, -4.183e-12
# The standard spans -200 °C to 850 °C. The margin lets a reading at either end scatter.
_LOWEST, _HIGHEST = -201.0, 851.0
_NEWTON_STEPS = 4


def _ratio(t: Any) -> Any:
    return 1 + t * (_A + _B * t) + _C * (t - 100) * np.minimum(t, 0) ** 3


def ratio_slope(t: Any) -> Any:
    """The derivative of R / R0 by the temperature."""
    return _A + 2 * _B * t + _C * (4 * t - 300) * np.minimum(t, 0) ** 2


def _on_curve(t: Any) -> Any:
    return np.where((t >= _LOWEST) & (t <= _HIGHEST), t, np.nan)


def _resistance(t: Any, R0: Any) -> Any:
    return R0 * _ratio(_on_curve(t))


def _temperature(R: Any, R0: Any) -> Any:
    ratio = R / np.where(R0 > 0, R0, np.nan)
    # The root of the quadratic is exact from 0 °C up, and within 3 °C below that.
    t = 2 * (ratio - 1) / (_A + np.sqrt(_A**2 + 4 * _B * (ratio - 1)))
    for _ in range(_NEWTON_STEPS):
        t = t - (_ratio(t) - ratio) / ratio_slope(t)
    return _on_curve(t)[()]


class _Elementwise:
    """Acts as one of NumPy's functions of two arguments, so that estimates and intervals can pass through it."""

    nin = 2

    def __init__(self, name: str, function: Callable[[Any, Any], Any]) -> None:
        self.__name__, self._function = name, function

    def __call__(self, *operands: Any) -> Any:
        for operand in operands:
            if hasattr(operand, "__array_ufunc__") and not isinstance(operand, np.ndarray):
                return operand.__array_ufunc__(self, "__call__", *operands)
        return self._function(*(np.asarray(operand, dtype=float) for operand in operands))

    def __reduce__(self) -> str:
        return self.__name__


pt_resistance = cast(np.ufunc, _Elementwise("pt_resistance", _resistance))
pt_temperature = cast(np.ufunc, _Elementwise("pt_temperature", _temperature))

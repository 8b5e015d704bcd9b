"""The exact partial derivatives of NumPy's elementwise functions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from acquire.metrology.platinum import pt_resistance, pt_temperature, ratio_slope

Partial = Callable[..., Any]


def _by_base(_: Any, base: Any, exponent: Any) -> Any:
    return np.where(exponent == 0, 0.0, exponent * np.power(base, exponent - 1.0))


def _by_exponent(y: Any, base: Any, _: Any) -> Any:
    return np.where(y == 0, 0.0, y * np.log(base))


def _first_is_larger(_: Any, a: Any, b: Any) -> Any:
    return np.where(a == b, np.nan, a > b)


def _second_is_larger(y: Any, a: Any, b: Any) -> Any:
    return _first_is_larger(y, b, a)


# One function for each argument. It is given the result, then the arguments. A corner has the slope NaN.
PARTIALS: dict[np.ufunc, tuple[Partial, ...]] = {
    np.add: (lambda y, a, b: 1.0, lambda y, a, b: 1.0),
    np.subtract: (lambda y, a, b: 1.0, lambda y, a, b: -1.0),
    np.multiply: (lambda y, a, b: b, lambda y, a, b: a),
    np.divide: (lambda y, a, b: np.divide(1.0, b), lambda y, a, b: -y / b),
    np.power: (_by_base, _by_exponent),
    np.float_power: (_by_base, _by_exponent),
    np.hypot: (lambda y, a, b: a / y, lambda y, a, b: b / y),
    np.arctan2: (
        lambda y, a, b: b / np.hypot(a, b) / np.hypot(a, b),
        lambda y, a, b: -a / np.hypot(a, b) / np.hypot(a, b),
    ),
    np.maximum: (_first_is_larger, _second_is_larger),
    np.minimum: (_second_is_larger, _first_is_larger),
    np.negative: (lambda y, x: -1.0,),
    np.positive: (lambda y, x: 1.0,),
    np.absolute: (lambda y, x: x / y,),
    np.fabs: (lambda y, x: x / y,),
    np.square: (lambda y, x: 2 * x,),
    np.reciprocal: (lambda y, x: -y * y,),
    np.sqrt: (lambda y, x: 0.5 / y,),
    np.cbrt: (lambda y, x: 1 / (3 * y * y),),
    np.exp: (lambda y, x: y,),
    np.exp2: (lambda y, x: y * math.log(2),),
    np.expm1: (lambda y, x: np.exp(x),),
    np.log: (lambda y, x: np.divide(1.0, x),),
    np.log2: (lambda y, x: np.divide(1 / math.log(2), x),),
    np.log10: (lambda y, x: np.divide(1 / math.log(10), x),),
    np.log1p: (lambda y, x: np.divide(1.0, 1 + x),),
    np.sin: (lambda y, x: np.cos(x),),
    np.cos: (lambda y, x: -np.sin(x),),
    np.tan: (lambda y, x: 1 + y * y,),
    np.arcsin: (lambda y, x: 1 / np.sqrt((1 - x) * (1 + x)),),
    np.arccos: (lambda y, x: -1 / np.sqrt((1 - x) * (1 + x)),),
    np.arctan: (lambda y, x: 1 / (1 + x * x),),
    np.sinh: (lambda y, x: np.cosh(x),),
    np.cosh: (lambda y, x: np.sinh(x),),
    np.tanh: (lambda y, x: np.cosh(x) ** -2.0,),
    np.arcsinh: (lambda y, x: 1 / np.hypot(x, 1),),
    np.arccosh: (lambda y, x: 1 / np.sqrt((x - 1) * (x + 1)),),
    np.arctanh: (lambda y, x: np.divide(1.0, (1 - x) * (1 + x)),),
    **dict.fromkeys((np.radians, np.deg2rad), (lambda y, x: math.pi / 180,)),
    **dict.fromkeys((np.degrees, np.rad2deg), (lambda y, x: 180 / math.pi,)),
    pt_resistance: (lambda y, t, R0: R0 * ratio_slope(t), lambda y, t, R0: pt_resistance(t, 1.0)),
    pt_temperature: (lambda y, R, R0: 1 / (R0 * ratio_slope(y)), lambda y, R, R0: -R / (R0 * R0 * ratio_slope(y))),
}


def chain(slope: Any, inner: Any) -> Any:
    """slope·inner, but zero where `inner` is zero: what does not vary stays so, even at an infinite slope."""
    product = slope * inner
    return product if np.isfinite(slope).all() else np.where(inner == 0, 0.0, product)

"""Units, as a size in SI and powers of the base units. pint is imported only for a name that is not plain SI."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

import numpy as np

from acquire.metrology.arrays import DataError

Powers = tuple[float, ...]

CELSIUS = "°C"
_BASES = {"kg": "mass", "m": "length", "s": "time", "A": "current", "K": "temperature", "mol": "substance"}
_BASES["cd"] = "luminosity"
_NONE: Powers = (0,) * len(_BASES)
_DERIVED = {
    "V": (1, 2, -3, -1), "Ω": (1, 2, -3, -2), "W": (1, 2, -3, 0), "S": (-1, -2, 3, 2), "F": (-1, -2, 4, 2),
    "H": (1, 2, -2, -2), "C": (0, 0, 1, 1), "J": (1, 2, -2, 0), "N": (1, 1, -2, 0), "Pa": (1, -1, -2, 0),
    "Hz": (0, 0, -1, 0), "T": (1, 0, -2, -1), "Wb": (1, 2, -2, -1),
}  # fmt: skip
_NAMED: dict[str, Powers] = {
    **{name: tuple(int(name == other) for other in _BASES) for name in _BASES},
    **{name: (*powers, 0, 0, 0) for name, powers in _DERIVED.items()},
}
_ELECTRICAL = ("V", "Ω", "W")
_COMPOUND: dict[str, Powers] = {
    **{
        f"{top}/{bottom}": tuple(a - b for a, b in zip(_NAMED[top], _NAMED[bottom], strict=True))
        for top in _ELECTRICAL
        for bottom in ("s", "K", "m")
    },
    **{f"{name}^2": tuple(2 * power for power in _NAMED[name]) for name in _ELECTRICAL},
    **{f"1/{name}": tuple(-power for power in _NAMED[name]) for name in ("V", "W", "Pa")},
}
_PLAIN = {**_NAMED, **_COMPOUND, "": _NONE, "1": _NONE, "rad": _NONE, "ohm": _NAMED["Ω"], CELSIUS: _NAMED["K"]}
_LONGEST = 60
_EXPONENT = re.compile(r"(?:(?<=[^\W\d])|(?<=\)))(?:\s*(?:\^|\*\*)\s*)?(-?\d{1,2}(?:\.\d{1,9})?)(?![\w.])")
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹·\u2126", "-0123456789*Ω")
_ALIKE = {np.add, np.subtract, np.hypot, np.maximum, np.minimum, np.arctan2}
_KEEPING = {np.negative, np.positive, np.absolute, np.fabs}
_POWERS = {np.sqrt: 0.5, np.cbrt: 1 / 3, np.square: 2.0, np.reciprocal: -1.0}


@dataclass(frozen=True)
class Unit:
    """`size` is the unit in SI units, and `si` the name of that SI unit; "" for a pure number."""

    size: float
    powers: Powers
    si: str


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@lru_cache(maxsize=256)
def parse_unit(text: str) -> Unit:
    """Such as "mV", "kg/m3", "1/K^2" or "ppm". A Celsius temperature stays one: no offset is ever applied."""
    text = text.strip().translate(_SUPERSCRIPTS)
    if text in ("degC", "celsius", "℃"):
        text = CELSIUS
    if text in _PLAIN:
        return Unit(1.0, _PLAIN[text], {"ohm": "Ω", "1": ""}.get(text, text))
    # pint works out any arithmetic in a unit, however long that takes.
    bare = _EXPONENT.sub("_", text).removeprefix("1")
    if (
        len(text) > _LONGEST
        or "**" in bare
        or bare.count(")_") > 1
        or not re.fullmatch(r"(?:[^\W\d]|[ */()%°])+", bare)
    ):
        raise DataError(f"{text[:_LONGEST]!r} is not a unit; write one such as mV, kg/m^3 or 1/K")
    spelled = re.sub(r"\bOhm\b|(?<=\b[mkMG])Ohm\b", "ohm", _EXPONENT.sub(r"**(\1)", text))
    try:
        unit = _registry().parse_units(re.sub("°C|degC", "K", spelled))
        zero, size = (float(_registry().Quantity(x, unit).to_base_units().magnitude) for x in (0.0, 1.0))
        dimensions = dict(unit.dimensionality)
    except Exception:  # pint's parser raises errors of many kinds
        raise DataError(f"{text!r} is not a known unit") from None
    powers = tuple(dimensions.pop(f"[{base}]", 0) for base in _BASES.values())
    if zero or dimensions or not 0 < size < math.inf:
        raise DataError(f"{text!r} is not a multiple of an SI unit; convert it in the formula")
    angle = not any(powers) and unit.is_compatible_with("rad") and "rad" in str((1 * unit).to_base_units().units)
    return Unit(float(f"{size:.15g}") if not angle else size, powers, "rad" if angle else _name(powers))


def _name(powers: Powers) -> str:
    for name, known in (*_NAMED.items(), *_COMPOUND.items()):
        if known == powers:
            return name
    top, bottom = (
        [
            base if n * sign == 1 else f"{base}^{n * sign:.9g}"
            for base, n in zip(_BASES, powers, strict=True)
            if n * sign > 0
        ]
        for sign in (1, -1)
    )
    return "/".join(["·".join(top) or "1", *bottom]) if bottom else "·".join(top)


def _tidy(power: float) -> float:
    return float(Fraction(power).limit_denominator(1000))


def _raised(unit: Unit, exponent: float) -> Powers:
    return tuple(_tidy(power * exponent) for power in unit.powers)


def describe(unit: Unit) -> str:
    return f"in {unit.si}" if unit.si else "a pure number"


def unit_after(function: np.ufunc, operands: Sequence[Unit | float], labels: Sequence[str]) -> Unit:
    """The SI unit of an elementwise function's result. A bare float in a sum takes the other's unit."""
    units = [operand if isinstance(operand, Unit) else Unit(1.0, _NONE, "") for operand in operands]
    first, last = units[0], units[-1]
    if function in _ALIKE:
        stated = [operand for operand in operands if isinstance(operand, Unit)] or units
        if stated[0].powers != stated[-1].powers:
            raise DataError(
                f"the units do not match: {labels[0]} is {describe(first)}, and {labels[1]} is {describe(last)}"
            )
        if function is np.arctan2:
            return parse_unit("rad")
        return next((unit for unit in stated if unit.si == CELSIUS), stated[0])
    if function in _KEEPING:
        return first
    if function in (np.multiply, np.divide):
        if not last.si or (function is np.multiply and not first.si):
            return last if last.si else first
        other = _raised(last, 1 if function is np.multiply else -1)
        powers = tuple(_tidy(a + b) for a, b in zip(first.powers, other, strict=True))
    elif function in _POWERS:
        powers = _raised(first, _POWERS[function])
    elif function in (np.power, np.float_power) and isinstance(operands[1], float) and abs(operands[1]) <= 1e3:
        powers = _raised(first, operands[1])
    else:
        for unit, label in zip(units, labels, strict=True):
            if any(unit.powers):
                raise DataError(f"{function.__name__} needs a pure number here, and {label} is {describe(unit)}")
        return parse_unit("rad" if function in (np.arcsin, np.arccos, np.arctan) else "")
    return Unit(1.0, powers, _name(powers))


def takes_unit(function: np.ufunc) -> bool:
    """Whether a bare number given to this function is read in the unit of the other operand."""
    return function in _ALIKE

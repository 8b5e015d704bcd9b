"""The unit of the result of each of NumPy's elementwise functions."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np

from acquire.metrology.errors import DataError
from acquire.metrology.platinum import pt_resistance, pt_temperature
from acquire.metrology.units import CELSIUS, PURE, Powers, Unit, describe_unit, parse_unit, si_name

_ALIKE = {np.add, np.subtract, np.hypot, np.maximum, np.minimum, np.arctan2}
_KEEPING = {np.negative, np.positive, np.absolute, np.fabs}
_POWERS = {np.sqrt: 0.5, np.cbrt: 1 / 3, np.square: 2.0, np.reciprocal: -1.0}
_PLATINUM = {pt_resistance: (CELSIUS, "Ω", "Ω"), pt_temperature: ("Ω", "Ω", CELSIUS)}
"""The units of the two arguments, and of the result."""


def _tidy(power: float) -> float:
    return float(Fraction(power).limit_denominator(1000))


def _raised(unit: Unit, exponent: float) -> Powers:
    return tuple(_tidy(power * exponent) for power in unit.powers)


def unit_after(function: np.ufunc, operands: Sequence[Unit | float], labels: Sequence[str]) -> Unit:
    """The SI unit of an elementwise function's result. A bare float in a sum takes the other's unit."""
    if function in _PLATINUM:
        return _platinum_unit(function, operands, labels)
    units = [operand if isinstance(operand, Unit) else Unit(1.0, PURE, "") for operand in operands]
    first, last = units[0], units[-1]
    if function in _ALIKE:
        stated = [operand for operand in operands if isinstance(operand, Unit)] or units
        if stated[0].powers != stated[-1].powers:
            one, other = describe_unit(first), describe_unit(last)
            raise DataError(f"the units do not match: {labels[0]} is {one}, and {labels[1]} is {other}")
        if function is np.arctan2:
            return parse_unit("rad")
        return next((unit for unit in stated if unit.si == CELSIUS), stated[0])
    if function in _KEEPING:
        return first
    if function in (np.multiply, np.divide):
        if not last.si or (function is np.multiply and not first.si):
            return last if last.si else first
        second = _raised(last, 1 if function is np.multiply else -1)
        powers = tuple(_tidy(a + b) for a, b in zip(first.powers, second, strict=True))
    elif function in _POWERS:
        powers = _raised(first, _POWERS[function])
    elif function in (np.power, np.float_power) and isinstance(operands[1], float) and abs(operands[1]) <= 1e3:
        powers = _raised(first, operands[1])
    else:
        for unit, label in zip(units, labels, strict=True):
            if any(unit.powers):
                raise DataError(f"{function.__name__} needs a pure number here, and {label} is {describe_unit(unit)}")
        return parse_unit("rad" if function in (np.arcsin, np.arccos, np.arctan) else "")
    return Unit(1.0, powers, si_name(powers))


def _platinum_unit(function: np.ufunc, operands: Sequence[Unit | float], labels: Sequence[str]) -> Unit:
    """Kelvins are refused, since no offset is ever applied. What has no unit is taken to be in the right one."""
    *wanted, result = _PLATINUM[function]
    for operand, label, unit in zip(operands, labels, wanted, strict=True):
        if isinstance(operand, Unit) and operand.si not in (unit, ""):
            raise DataError(f"{function.__name__} needs {label} in {unit}, and it is {describe_unit(operand)}")
    return parse_unit(result)


def takes_unit(function: np.ufunc) -> bool:
    """Whether a bare number given to this function is read in the unit of the other operand."""
    return function in _ALIKE or function is pt_temperature


@lru_cache(maxsize=256)
def is_si(label: str) -> bool:
    """False for a unit that an instrument has named, such as count or °F."""
    try:
        return label in ("", "1") or (parse_unit(label).size == 1 and bool(parse_unit(label).si))
    except DataError:
        return False


def label_after(function: np.ufunc, labels: Sequence[str]) -> str:
    """As `unit_after`, where a unit is not SI. Nothing is known of it but its name."""
    first, last = labels[0], labels[-1]
    if function in _PLATINUM:
        raise DataError(f"{function.__name__} takes only °C and Ω, not {' and '.join(filter(None, labels))}")
    if function in _ALIKE and first and last and first != last:
        raise DataError(f"the units do not match: one operand is in {first}, and the other in {last}")
    if function in _ALIKE or function in _KEEPING or (function is np.multiply and not (first and last)):
        return "rad" if function is np.arctan2 else first or last
    if function is np.divide:
        return "" if first == last else f"{first or 1}/{last if last.isalpha() else f'({last})'}" if last else first
    return f"{first}·{last}" if function is np.multiply else f"{function.__name__}({first})"

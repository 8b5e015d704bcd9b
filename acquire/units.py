"""Quantities as users write them, such as "10 mV", and as they are shown."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real

from acquire.metrology.errors import DataError
from acquire.metrology.units import CELSIUS, PREFIX_OF, SECONDS_IN, Unit, parse_unit

_NUMBER = r"[+-]?(?:[0-9]{1,3}(?:[ '][0-9]{3})+(?:\.[0-9]+)?|[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]{1,4})?"
_QUANTITY = re.compile(rf"({_NUMBER})\s*([^\d\s,.'+-][^,;+]*|(?<=\s)1/.*|)")
_LONGEST = 200
_TAKES_PREFIX = re.compile(r"(V|A|Ω|W|S|F|H|C|J|N|Pa|Hz|T|Wb|m|s|K|rad)([/·].*)?")
_NO_SI_FORM = re.compile(r"pH|rp[ms]|(rad|deg|°)/.*")
"""pint would read these as picohenries, and as radians per second that it calls hertz."""
_USUAL_SIZES = (1e-15, 1e12)
"""Beyond these, pint has mistaken a letter for a prefix: it reads %RH as ronnahenries, and EC as exacoulombs."""
MISSING = "\u2013"


@dataclass(frozen=True)
class Quantity:
    """A number, and the unit that was `written` beside it. A bare number takes the unit that its place calls for."""

    number: Decimal
    written: str = ""

    @property
    def unit(self) -> str | None:
        """The SI unit, which for a ratio is "1"."""
        return _unit(self.written).si or "1" if self.written else None

    @property
    def value(self) -> float:
        return self.in_unit(self.unit or "")

    def in_unit(self, unit: str, difference: bool = False) -> float:
        """Raises ValueError if it is in a unit of another kind. A `difference` in K is also one in °C.

        Prefixes are applied in decimal, so "330 mV" is exactly 0.33. Multiplying in binary could put a set-point on
        the wrong side of a range's limit.
        """
        if self.written in ("", unit):
            return float(self.number) + 0.0
        own, wanted = _unit(self.written), _unit(unit or self.unit or "")
        if self.written in ("mo", "month", "months"):
            raise ValueError('a month has no fixed length; write it in days, such as "30 d"')
        if own.si != wanted.si and not (difference and {own.si, wanted.si} == {"K", CELSIUS}):
            try:
                parse_unit(self.written)
            except DataError as error:
                raise ValueError(f"{str(error).partition(';')[0]}; {unit_advice(unit)}") from None
            found, needed = (f"in {one.si}" if one.si else "a ratio" for one in (own, wanted))
            needed = f"in {unit}" if wanted.size != 1 else needed
            raise ValueError(f"this is {found}, and must be {needed}; {unit_advice(unit)}")
        return float(self.number * Decimal(repr(own.size)) / Decimal(repr(wanted.size))) + 0.0


def unit_advice(unit: str) -> str:
    """The end of a message about a wrong unit: what may be written for a quantity in this one."""
    if unit in SECONDS_IN:
        return 'use ms, s, min, h or d, such as "30 d" for a month'
    if unit == "1":
        return "use %, ppm or a plain number"
    return f"use m{unit}, {unit}, k{unit} or another prefix" if _TAKES_PREFIX.fullmatch(unit) else f"use {unit}"


def _unit(text: str) -> Unit:
    """A unit that is no multiple of an SI unit, such as °F or pH, is a kind of its own."""
    with suppress(DataError):
        if not _NO_SI_FORM.fullmatch(text) and _USUAL_SIZES[0] <= (found := parse_unit(text)).size <= _USUAL_SIZES[1]:
            return found
    return Unit(1.0, (), text)


def in_si(unit: str) -> tuple[str, float]:
    """The SI unit and the size of a unit such as mV or bar. One such as count, % or °F stays as it is."""
    found = _unit(unit)
    return (found.si, found.size) if found.si else (unit, 1.0)


def parse_quantity(given: object, largest: float = 1e15) -> Quantity:
    """From a number, or text such as "10 mV", "23 °C", "10 volts" or "4.7k". Raises ValueError."""
    if isinstance(given, str):
        text = " ".join(given[: _LONGEST + 1].replace("\u2212", "-").split())
        if len(given) > _LONGEST or not (match := _QUANTITY.fullmatch(text)):
            hint = "; write a decimal point, and no comma" if "," in text else ', such as "10 mV"'
            raise ValueError(f"{given[:40]!r} is not a number with a unit{hint}")
        number = Decimal(re.sub("[ ']", "", match[1]).lower().replace("d", "e"))
        found = Quantity(number * 1000) if match[2] == "k" else Quantity(number, match[2])
    elif isinstance(given, Real) and not isinstance(given, bool):
        found = Quantity(Decimal(int(given)) if isinstance(given, Integral) else Decimal(repr(float(given))))
    else:
        raise ValueError('give a number in SI units, or a string such as "10 mV"')
    if not (found.number.is_finite() and (largest == math.inf or abs(found.value) <= largest)):
        raise ValueError(f"this must be a finite number, no larger than {largest:g}")
    return found


@dataclass(frozen=True)
class Scale:
    """A unit with its prefix, and its size in SI units."""

    unit: str
    size: float = 1.0

    @classmethod
    def fitting(cls, values: Iterable[float], unit: str) -> "Scale":
        """The prefix that puts the largest value between 1 and 1000. Only a plain SI unit takes one."""
        if not _TAKES_PREFIX.fullmatch(unit):
            return cls(unit)
        largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
        exponent = min(max(3 * math.floor(math.log10(largest) / 3), -12), 9) if largest else 0
        return cls(PREFIX_OF[exponent] + unit, 10.0**exponent)

    @classmethod
    def of_display(cls, span: float, unit: str) -> "Scale":
        """As a meter shows this range: it has kΩ, but reads 1000 V in volts."""
        return cls.fitting([span if unit == "Ω" else min(span, 1.0)], unit)

    def to_match(self, value: float, uncertainty: float, sign: str = "") -> str:
        """The value down to the second significant digit of the uncertainty."""
        value, uncertainty = value / self.size, uncertainty / self.size
        if not math.isfinite(value):
            return MISSING
        if not 0 < uncertainty < math.inf:
            return f"{value:{sign}.9g}"
        places = 1 - int(f"{uncertainty:.1e}".partition("e")[2])
        rounded = round(value, places) + 0.0
        if -6 < places < 12 or not rounded:
            return f"{rounded:{sign if rounded else ''}.{max(places, 0) if places < 12 else 0}f}"
        digits = math.floor(math.log10(abs(rounded))) + places
        return f"{rounded:{sign}.{min(max(digits, 0), 16)}e}"

    def two_digits(self, uncertainty: float) -> str:
        return self.to_match(uncertainty, uncertainty)

    def plus_minus(self, value: float, expanded: float, sign: str = "+") -> str:
        return f"({self.to_match(value, expanded, sign)} ± {self.two_digits(expanded)}) {self.unit}"


def format_quantity(value: float | None, unit: str, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    rounded = float(f"{value:.{digits}g}")
    scale = Scale.fitting([rounded], unit)
    return f"{rounded / scale.size:.12g} {scale.unit}".strip()


def format_duration(seconds: float) -> str:
    if seconds < 120:
        return format_quantity(seconds, "s")
    if seconds < 7200:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 3 * 86400 else f"{seconds / 86400:.1f} d"

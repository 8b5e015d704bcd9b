"""Quantities in a bench file: a number in SI units, or a string such as "10 mV".

Prefixes are applied in decimal, so "330 mV" is exactly 0.33. A units library multiplies in binary, which
can put a set-point on the wrong side of a range's limit.
"""

import math
import re
from dataclasses import dataclass
from decimal import Decimal

_TEXT = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?)\s*([^\s\d,.]*)")
_PREFIXES = {"p": -12, "n": -9, "u": -6, "\u00b5": -6, "\u03bc": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
_BASES = {
    "V": "V", "A": "A", "s": "s", "Hz": "Hz", "V/s": "V/s", "A/s": "A/s", "rad": "rad",
    **{ohm + per: f"Ω{per}" for ohm in ("\u03a9", "\u2126", "ohm", "Ohm") for per in ("", "/s")},
}  # fmt: skip
_UNITS: dict[str, tuple[str, Decimal]] = {
    **{
        prefix + spelling: (unit, Decimal(10) ** exponent)
        for spelling, unit in _BASES.items()
        for prefix, exponent in _PREFIXES.items()
    },
    "min": ("s", Decimal(60)),
    "h": ("s", Decimal(3600)),
    "d": ("s", Decimal(86400)),
    "%": ("1", Decimal("1e-2")),
    "ppm": ("1", Decimal("1e-6")),
    "deg": ("rad", Decimal(math.pi) / 180),
}
_LARGEST = 1e15


@dataclass(frozen=True)
class Quantity:
    """A value in SI units. A bare number has no `unit`, and takes the one that its place calls for."""

    value: float
    unit: str | None = None

    def in_unit(self, unit: str) -> float:
        if self.unit not in (None, unit):
            found, wanted = ("a ratio" if name == "1" else f"in {name}" for name in (self.unit, unit))
            raise ValueError(f"this is {found}, and must be {wanted}")
        return self.value


def parse_quantity(given: object) -> Quantity:
    if isinstance(given, bool) or not isinstance(given, int | float | str):
        raise ValueError('give a number in SI units, or a string such as "10 mV"')
    value, unit = given, None
    if isinstance(value, str):
        if not (match := _TEXT.fullmatch(value.strip().replace("\u2212", "-"))):
            hint = "; write a decimal point, and no comma" if "," in value else ', such as "10 mV"'
            raise ValueError(f"{value[:40]!r} is not a number with a unit{hint}")
        if match[2] and match[2] not in _UNITS:
            alike = [name for name in _UNITS if name.casefold() == match[2].casefold()]
            hint = f"did you mean {' or '.join(alike)}?" if alike else "use V, A, ohm, s or Hz, with any SI prefix"
            raise ValueError(f"{match[2][:40]!r} is not a unit; {hint}")
        unit, scale = _UNITS[match[2]] if match[2] else (None, Decimal(1))
        value = float(Decimal(match[1]) * scale)
    if not abs(value) <= _LARGEST:
        raise ValueError(f"this must be a finite number, no larger than {_LARGEST:g}")
    return Quantity(float(value) + 0.0, unit)


def format_seconds(seconds: float) -> str:
    if seconds < 1:
        return f"{seconds * 1e3:.3g} ms"
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"

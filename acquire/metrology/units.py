"""Units, as a size in SI and powers of the base units. pint is imported only for an uncommon one."""

import math
import re
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

from acquire.metrology.errors import DataError

Powers = tuple[float, ...]

CELSIUS = "°C"

PREFIX_NAMES = {"p": "pico", "n": "nano", "µ": "micro", "m": "milli", "": "", "k": "kilo", "M": "mega", "G": "giga"}
PREFIX_OF = dict(zip(range(-12, 10, 3), PREFIX_NAMES, strict=True))
"""The symbol of each power of ten. Every prefix that acquire reads or writes is from these two tables."""
EXPONENTS = {symbol: power for power, symbol in PREFIX_OF.items() if symbol} | {"u": -6, "\u03bc": -6}
_SPELLED_PREFIXES = {PREFIX_NAMES[symbol]: power for power, symbol in PREFIX_OF.items()} | {"K": 3} | EXPONENTS
_WORDS = {
    "V": "v volt volts vdc vac vrms", "A": "amp amps ampere amperes adc aac arms", "Ω": "\u03c9 ohm ohms ohm4w",
    "s": "sec secs second seconds", "Hz": "hz hertz", "W": "watt watts", "F": "", "H": "", "Pa": "",
}  # fmt: skip
_SYMBOL_OF = {word: symbol for symbol, words in _WORDS.items() for word in words.split()}
SECONDS_IN = {"s": 1, "min": 60, "h": 3600, "d": 86400}
RATIOS = {"%": 100, "ppm": 1_000_000, "ppb": 1_000_000_000}
_BASES = {"kg": "mass", "m": "length", "s": "time", "A": "current", "K": "temperature", "mol": "substance"}
_BASES["cd"] = "luminosity"
PURE: Powers = (0,) * len(_BASES)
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
_PLAIN = {**_NAMED, **_COMPOUND, "": PURE, "1": PURE, "rad": PURE, CELSIUS: _NAMED["K"]}
_LONGEST = 60
_EXPONENT = re.compile(r"(?:(?<=[^\W\d])|(?<=\)))(?:\s*(?:\^|\*\*)\s*)?(-?\d{1,2}(?:\.\d{1,9})?)(?![\w.])")
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹·\u2126", "-0123456789*Ω")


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


@cache
def _constants() -> set[str]:
    """pint counts these as units, so that "k" would be Boltzmann's constant."""
    return set(re.findall(r"(?m)^(\w+) =", files("pint").joinpath("constants_en.txt").read_text(encoding="utf-8")))


def prefixed_unit(text: str) -> tuple[str, int] | None:
    """A common unit in any usual spelling, such as "mV", "Kohm" or "volts DC", as its symbol and power of ten."""
    bare = re.sub(r"[ _](dc|ac|rms)$", "", text, flags=re.IGNORECASE)
    for prefix in sorted(_SPELLED_PREFIXES, key=bool):
        rest = bare[len(prefix) :]
        if bare.startswith(prefix) and (symbol := rest if rest in _WORDS else _SYMBOL_OF.get(rest.casefold())):
            return symbol, _SPELLED_PREFIXES[prefix]
    return None


@lru_cache(maxsize=256)
def parse_unit(text: str) -> Unit:
    """Such as "mV", "kg/m3", "1/K^2" or "ppm". A Celsius temperature stays one: no offset is ever applied."""
    text = text.strip().translate(_SUPERSCRIPTS)
    if text in ("degC", "celsius", "℃"):
        text = CELSIUS
    if text in _PLAIN:
        return Unit(1.0, _PLAIN[text], "" if text == "1" else text)
    if text in SECONDS_IN or text in RATIOS:
        return replace(parse_unit("" if text in RATIOS else "s"), size=SECONDS_IN.get(text) or 1 / RATIOS[text])
    if bench_unit := prefixed_unit(text.removesuffix("/s")):
        symbol, exponent = bench_unit
        powers = (_NAMED[symbol][0], _NAMED[symbol][1], _NAMED[symbol][2] - text.endswith("/s"), *_NAMED[symbol][3:])
        return Unit(float(f"1e{exponent}"), powers, si_name(powers))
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
    for word in re.findall(r"[^\W\d]\w*", spelled):
        if (meanings := _registry().parse_unit_name(word)) and meanings[0][1] in _constants():
            raise DataError(f"{word!r} is a physical constant, not a unit")
    powers = tuple(dimensions.pop(f"[{base}]", 0) for base in _BASES.values())
    if zero or dimensions or not 0 < size < math.inf:
        raise DataError(f"{text!r} is not a multiple of an SI unit; convert it in the formula")
    angle = not any(powers) and unit.is_compatible_with("rad") and "rad" in str((1 * unit).to_base_units().units)
    return Unit(float(f"{size:.15g}") if not angle else size, powers, "rad" if angle else si_name(powers))


def si_name(powers: Powers) -> str:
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


def describe_unit(unit: Unit) -> str:
    return f"in {unit.si}" if unit.si else "a pure number"

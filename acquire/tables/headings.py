"""The units that tables are written in: in a heading, in a row of their own, or after each number."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

PREFIXES = {"p": -12, "n": -9, "u": -6, "\u00b5": -6, "\u03bc": -6, "m": -3, "k": 3, "M": 6, "G": 9}
SECONDS_IN = {"s": 1, "min": 60, "h": 3600, "d": 86400}
RATIOS = {"%": 100, "ppm": 1_000_000}
_SYMBOLS = {symbol: symbol for symbol in ("V", "A", "s", "Hz", "W", "F", "H", "Pa")}
_WORDS = {
    word: name
    for name, words in {
        "V": "v volt volts vdc vac vrms",
        "A": "amp amps ampere amperes adc aac arms",
        "ohm": "\u03c9 ohm ohms ohm4w",
        "s": "sec secs second seconds",
        "Hz": "hz hertz",
        "W": "watt watts",
    }.items()
    for word in words.split()
}
_SPELLED = {"milli": "m", "micro": "u", "nano": "n", "kilo": "k", "mega": "M", "K": "k"}
_AS_THEY_ARE = {
    **{name: name for name in ("%", "ppm", "dB", "dBm", "°C", "°F", "degC", "K", "deg", "rad", "min", "h", "d")},
    **{"minutes": "min", "hours": "h", "hr": "h", "days": "d"},
}
_ALSO = {"ohm": "Ω", "degC": "°C"}
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]]{0,20}?)\s*[)\]]", re.DOTALL)
_APPENDED = re.compile(r"(.+?)(\s*/\s*|\s+in\s+|,\s*|[_ ])([^\s/_]+)", re.DOTALL)
_LONGEST_HEADING = 200


class ColumnUnit(NamedTuple):
    """`name` has no prefix, and `scale` converts to it."""

    name: str = ""
    scale: Decimal = Decimal(1)
    written: str = ""


@lru_cache(maxsize=1024)
def known_unit(text: str) -> ColumnUnit | None:
    if text in _AS_THEY_ARE:
        return ColumnUnit(_AS_THEY_ARE[text], written=text)
    bare = re.sub(r"[ _](dc|ac|rms)$", "", text, flags=re.IGNORECASE)
    for prefix in ("", *_SPELLED, *PREFIXES):
        rest = bare[len(prefix) :]
        if bare.startswith(prefix) and (name := _SYMBOLS.get(rest) or _WORDS.get(rest.casefold())):
            return ColumnUnit(name, Decimal(10) ** PREFIXES.get(_SPELLED.get(prefix, prefix), 0), text)
    return None


def prefixed(size: float, unit: str) -> str:
    """A range or a frequency as an option takes it, such as "1 MΩ"."""
    power = Decimal(repr(size)).adjusted() // 3 * 3
    prefix = next((prefix for prefix, own in PREFIXES.items() if own == power), "")
    return f"{size / 10.0 ** PREFIXES.get(prefix, 0):g} {prefix}{unit}"


def same_unit(one: str, other: str) -> bool:
    """A number with no unit takes the other's."""
    return not (one and other) or _ALSO.get(one, one) == _ALSO.get(other, other)


def unit_cell(text: str) -> ColumnUnit | None:
    """The unit that a cell holds, if that is all it holds. Anything in brackets counts as one."""
    if len(text) <= _LONGEST_HEADING and (match := _BRACKETED.fullmatch(text)) and not match[1]:
        return known_unit(match[2]) or ColumnUnit(written=match[2])
    return known_unit(text)


def split_heading(heading: str) -> tuple[str, ColumnUnit]:
    """A heading such as "U (mV)", "U / mV" or "U_mV", as its name and its unit."""
    if len(heading) > _LONGEST_HEADING:
        return heading, ColumnUnit()
    if (match := _BRACKETED.fullmatch(heading)) and match[1]:
        return match[1], known_unit(match[2]) or ColumnUnit(written=match[2])
    if (match := _APPENDED.fullmatch(heading)) and (unit := known_unit(match[3])):
        # "Channel A" and "v_min" name no unit, and "V/A" is a ratio.
        plain = unit.scale != 1 or unit.name == "s" or len(match[3]) > 3 or match[3] == "V"
        if plain or match[2] not in ("_", " ", "/"):
            return match[1], unit
    return heading, ColumnUnit()

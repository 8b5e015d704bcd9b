"""The units that tables are written in: in a heading, in a row of their own, or after each number."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from acquire.metrology.units import SECONDS_IN, prefixed_unit
from acquire.tables.zones import ZONE

_AS_THEY_ARE = {
    **{name: name for name in ("%", "ppm", "dB", "dBm", "°C", "°F", "degC", "K", "deg", "rad", "min", "h", "d")},
    **{"minutes": "min", "hours": "h", "hr": "h", "days": "d", "pH": "pH"},
}
_OF_TIME = {"millis": "ms", "micros": "us", "nanos": "ns", "minute": "min", "mins": "min", "hour": "h", "hrs": "h"}
_OF_TIME |= {"day": "d"}
_ALSO = {"ohm": "Ω", "degC": "°C"}
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]]{0,20}?)\s*[)\]]", re.DOTALL)
_APPENDED = re.compile(r"(.+?)(\s*/\s*|\s+in\s+|,\s*|[_ ])([^\s/_]+)", re.DOTALL)
_REMARK = re.compile(rf"(?<=\S)(\s*\([^()]*: [^()]*\)|,\s*(?:{ZONE}))$")
_LONGEST_HEADING = 200


class ColumnUnit(NamedTuple):
    """`name` has no prefix, and `scale` converts to it."""

    name: str = ""
    scale: Decimal = Decimal(1)
    written: str = ""


@lru_cache(maxsize=1024)
def known_unit(text: str) -> ColumnUnit | None:
    """Only the common units: in a heading, any other word is more likely to be a name."""
    if text in _AS_THEY_ARE:
        return ColumnUnit(_AS_THEY_ARE[text], written=text)
    found = prefixed_unit(text)
    return ColumnUnit(found[0].replace("Ω", "ohm"), Decimal(10) ** found[1], text) if found else None


def same_unit(one: str, other: str) -> bool:
    """A number with no unit takes the other's."""
    return not (one and other) or _ALSO.get(one, one) == _ALSO.get(other, other)


def unit_cell(text: str) -> ColumnUnit | None:
    """The unit that a cell holds, if that is all it holds. Anything in brackets counts as one."""
    if len(text) <= _LONGEST_HEADING and (match := _BRACKETED.fullmatch(text)) and not match[1]:
        return known_unit(match[2]) or ColumnUnit(written=match[2])
    return known_unit(text)


def time_unit_in(heading: str) -> ColumnUnit | None:
    """The unit of a column that is known to hold times, from its last word: "millis", "Hour" or "t_min"."""
    words = re.findall(r"[^\W\d_]+", heading)
    if not words or "of" in map(str.lower, words):  # "time of day"
        return None
    word = words[-1].lower() if len(words[-1]) > 1 else words[-1]
    unit = known_unit(_OF_TIME.get(word, word))
    return unit._replace(written=words[-1]) if unit and unit.name in SECONDS_IN else None


def without_remark(heading: str) -> str:
    """Without a logger's addition, such as "(LGR S/N: 1)" or ", GMT-08:00"."""
    return _REMARK.sub("", heading) if len(heading) <= _LONGEST_HEADING else heading


def split_heading(heading: str) -> tuple[str, ColumnUnit]:
    """A heading such as "U (mV)", "U / mV" or "U_mV", as its name and its unit."""
    if len(heading) > _LONGEST_HEADING:
        return heading, ColumnUnit()
    if (match := _BRACKETED.fullmatch(heading := without_remark(heading))) and match[1]:
        return match[1], known_unit(match[2]) or ColumnUnit(written=match[2])
    if (match := _APPENDED.fullmatch(heading)) and (unit := known_unit(match[3])):
        # "Channel A" and "v_min" name no unit, and "V/A" is a ratio.
        plain = unit.scale != 1 or unit.name == "s" or len(match[3]) > 3 or match[3] == "V"
        if plain or match[2] not in ("_", " ", "/"):
            return match[1], unit
    return heading, ColumnUnit()

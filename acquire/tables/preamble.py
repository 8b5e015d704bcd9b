"""What the lines above a table say about it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from unicodedata import normalize

from acquire.metrology.units import SECONDS_IN
from acquire.tables.headings import known_unit, time_unit_in
from acquire.tables.zones import zone_in

_NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d{1,3})?"
_QUANTITY = rf"(?: ?[(\[](?P<before>[^)\]]+)[)\]])?[ :=]+(?P<number>{_NUMBER}|\d+:\d\d:\d\d)(?![\d:.]) ?(?P<after>\S*)"
_SAMPLE = r"(?:sampl(?:e|ing)|log(?:ging)?|scan|record(?:ing)?)[ _]?"
_INTERVAL = re.compile(
    rf"(?:\b{_SAMPLE}(?:interval|period|(?P<rate>rate|freq(?:uency)?))|^\W*(?:interval|delta[ _]?t|dt|time[ _]?step))"
    + _QUANTITY,
    re.IGNORECASE,
)
_ZONE = re.compile(r"(?:time[ _]?zone|\btz|(?:utc|gmt)[ _]offset|\btimes? (?:is |are )?in)\b[ :=]+(.+)", re.IGNORECASE)
_MISSING = re.compile(rf"(?:missing|no[ _]?data|fill)[ _]?(?:value|data|code)?s?[ :=]+({_NUMBER})", re.IGNORECASE)
_CAMPBELL_LIMIT = 7999
"""The largest number in the two-byte format of Campbell Scientific's loggers, which they store for any above it."""


@dataclass(frozen=True)
class Preamble:
    """`interval` is in seconds. `codes` has the numbers that stand for no value (NaN) or an overload (infinity)."""

    interval: float | None = None
    zone: str | None = None
    codes: dict[float, float] = field(default_factory=dict)


def read_preamble(rows: Sequence[Sequence[str]]) -> Preamble:
    lines = [" ".join(normalize("NFKC", " ".join(cells)[:300]).split()) for cells in rows]
    intervals = {_interval(match) for match in map(_INTERVAL.search, lines) if match} - {None}
    zone = next((zone_in(match[1]) or match[1][:40] for match in map(_ZONE.search, lines) if match), None)
    codes = {float(match[1].replace(",", ".")): math.nan for match in map(_MISSING.search, lines) if match}
    codes = {code: value for code, value in codes.items() if abs(code) >= 99}  # "Missing values: 3" is a count
    if rows and rows[0][0] == "TOA5":
        codes |= dict.fromkeys((_CAMPBELL_LIMIT, -_CAMPBELL_LIMIT), math.inf)
    return Preamble(intervals.pop() if len(intervals) == 1 else None, zone, codes)


def _interval(match: re.Match[str]) -> float | None:
    """A "sample rate" may be a frequency or a time."""
    text, written = match["number"], match["before"] or match["after"].rstrip(",;.")
    if ":" in text:
        return sum(int(part) * 60**power for power, part in enumerate(reversed(text.split(":")))) or None
    written = re.sub(r"(?i:sa?/s|sps|samples/s(ec)?)$", "Hz", written) or ("Hz" if match["rate"] else "s")
    unit = known_unit(written) or time_unit_in(written)
    if unit is None or not 0 < (number := float(text.replace(",", ".")) * float(unit.scale)) < math.inf:
        return None
    seconds = 1 / number if unit.name == "Hz" else number * SECONDS_IN.get(unit.name, 0)
    return float(f"{seconds:.15g}") or None

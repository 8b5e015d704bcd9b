"""Numbers as they are shown: uncertainties to two significant digits, and values rounded to match."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

MISSING = "\u2013"
_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_TAKES_PREFIX = re.compile(r"(V|A|Ω|W|S|F|H|C|J|N|Pa|Hz|T|Wb|m|s|K|rad)([/·].*)?")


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
        return cls(_PREFIXES[exponent] + unit, 10.0**exponent)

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

    def plus_minus(self, value: float, expanded: float) -> str:
        return f"({self.to_match(value, expanded, '+')} ± {self.two_digits(expanded)}) {self.unit}"


def quantity(value: float | None, unit: str, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    rounded = float(f"{value:.{digits}g}")
    scale = Scale.fitting([rounded], unit)
    return f"{rounded / scale.size:.12g} {scale.unit}"


def plain(value: float, form: str) -> str:
    return MISSING if math.isnan(value) else "∞" if math.isinf(value) else format(value, form)


def dof(value: float) -> str:
    return "> 1000" if 1000 < value < math.inf else plain(value, ".0f")

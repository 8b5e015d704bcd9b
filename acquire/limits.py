"""A limit of ±(a·|x| + b): an accuracy, a tolerance, a capability or a drift."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar, cast

from acquire.conditions import Conditions
from acquire.metrology.units import RATIOS
from acquire.notes import Note
from acquire.units import Quantity, parse_quantity

Size = TypeVar("Size", bound=Any)

_PLUS = re.compile(r"(?<![0-9.][eE])\+")
_QUALIFIED = re.compile(r"(.*?) ?(?:(?:of )?(reading|rdg|value|output|setting|range|span)|(digits?))")
_LONGEST = 200


@dataclass(frozen=True)
class Limit:
    """`digits` counts steps of a meter's resolution, until that is known."""

    relative: float = 0.0
    absolute: float = 0.0
    digits: float = field(default=0.0, kw_only=True)

    def at(self, x: Size) -> Size:
        """For a number, or for each of an array."""
        return cast(Size, self.relative * abs(x) + self.absolute)

    def with_resolution(self, step: float) -> Self:
        return replace(self, absolute=self.absolute + self.digits * step, digits=0.0)

    def __add__(self, other: "Limit") -> "Limit":
        return Limit(self.relative + other.relative, self.absolute + other.absolute, digits=self.digits + other.digits)


@dataclass(frozen=True)
class Specification(Limit):
    """An instrument's accuracy, from `lowest` up; rectangular if `k` is None. Values of one `range` share their errors.

    Above `knee` it grows by a polynomial in |x|, whose coefficients are `adder`, from the constant term up.
    `linearity`, `leads` and `conditions` are those of the drivers' `Accuracy`. `linear_over` names the values that
    share one straight line, where that is not `range`.
    """

    k: float | None = None
    range: str = ""
    source: str = ""
    checked: bool = True
    lowest: float = 0.0
    knee: float = 0.0
    adder: tuple[float, ...] = ()
    linearity: tuple[float, float] | None = None
    leads: float = 0.0
    conditions: Conditions | None = None
    linear_over: str = ""

    def at(self, x: Size) -> Size:
        """NaN where no figure covers the value: a missing figure is never guessed."""
        size = abs(x)
        added = (size > self.knee) * sum(factor * size**power for power, factor in enumerate(self.adder))
        return cast(Size, (super().at(size) + added) * math.nan ** (size < self.lowest))  # NaN ** 0 is 1

    def without_leads(self) -> Self:
        return replace(self, absolute=self.absolute - self.leads, leads=0.0)

    @property
    def divisor(self) -> float:
        """From the limit to a standard uncertainty."""
        return self.k or math.sqrt(3)

    @property
    def notes(self) -> list[Note]:
        unchecked = (
            f"{self.range} range: the accuracy figure has not been checked against the data sheet ({self.source})"
        )
        return [] if self.checked else [Note("unchecked-figure", unchecked)]


@dataclass(frozen=True)
class BudgetTerm(Specification):
    """A laboratory's own line of a budget, at an item's input or its output. `covers` names the effects in it."""

    name: str = ""
    covers: tuple[str, ...] = ()
    at_output: bool = False


UNKNOWN = Specification(math.nan, math.nan)


def is_sum(given: object) -> bool:
    return isinstance(given, str) and bool(_PLUS.search(given.strip(), 1))


def parse_limit(given: object, unit: str, span: float = 0.0, output_span: float = 0.0) -> Limit:
    """From a number, or text such as "10 ppm + 5 uV" or "0.5 % of reading + 0.1 % of range + 2 digits".

    A ratio is of the reading unless it says otherwise. `span` is the range, if there is one. "Of span" is
    a share of `output_span`. Raises ValueError.
    """
    if not isinstance(given, str):
        return _term(parse_quantity(given), "", unit, span)
    if len(given) > _LONGEST:
        raise ValueError(f"this is longer than the limit of {_LONGEST} characters")
    total, text = Limit(), re.sub(r"^(?:±|\+/-)? ?\(?\+?", "", " ".join(given.split()))
    for term in map(str.strip, _PLUS.split(text if "(" in text else text.removesuffix(")"))):
        match = _QUALIFIED.fullmatch(term)
        of = match[2] or match[3] if match else ""
        total += _term(parse_quantity(match[1] if match else term), of, unit, output_span if of == "span" else span)
    return total


def _term(size: Quantity, of: str, unit: str, span: float) -> Limit:
    if size.number < 0:
        raise ValueError("this must not be negative")
    if of in ("range", "span") and not span:
        raise ValueError(f"a share of the {of} needs a {of}")
    if of.startswith("digit"):
        return Limit(digits=size.in_unit("1"))
    if of or (size.written != unit and size.written in (*RATIOS, "ppb")):
        return Limit(0.0, size.in_unit("1") * span) if of in ("range", "span") else Limit(size.in_unit("1"))
    return Limit(0.0, size.in_unit(unit, difference=True))


@dataclass(frozen=True)
class Capability(Limit):
    """The least U that the laboratory may state."""

    function: str = "dcv"
    frequency: float | None = None
    up_to: float | None = None

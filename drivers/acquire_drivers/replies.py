"""Parsers and checks for the replies that IEEE 488.2 instruments have in common."""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import TypeVar

from acquire_drivers.errors import GarbledReplyError, InstrumentError
from acquire_drivers.links import Link

T = TypeVar("T")

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d{1,3})?", re.IGNORECASE)
_OVERLOAD = re.compile(r"[+-]?(9\.9[01]?0*E\+?0?37|1(\.0*)?E\+?0*(38|9))", re.IGNORECASE)
_QUEUED = re.compile(r" *([+-]?\d+)(?:[,;: ](.*))?")
_LONGEST_QUEUE = 100
_STATES = {"0": False, "1": True, "OFF": False, "ON": True}


def number(text: str) -> float:
    """A finite decimal number. Unlike float(), this takes neither "nan" nor "1_0"."""
    if not _NUMBER.fullmatch(text.strip()) or not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def digits(text: str) -> Decimal:
    """A number that keeps the digits that it was given."""
    number(text)
    return Decimal(text.strip())


def whole(text: str) -> int:
    """A count or a register. Some instruments write even those with an exponent."""
    if not (value := number(text)).is_integer():
        raise ValueError(text)
    return int(value)


def state(text: str) -> bool:
    if (word := text.strip().upper().removeprefix("+")) not in _STATES:
        raise ValueError(text)
    return _STATES[word]


def reading_parser(form: str = _NUMBER.pattern) -> Callable[[str], float]:
    """A parser of readings that match the regular expression `form`; it gives NaN for an overload.

    Make the form as narrow as the manual allows: a reply that lost a byte is often still a number.
    """
    matches = re.compile(form, re.IGNORECASE).fullmatch

    def parse(text: str) -> float:
        if matches(text):
            value = float(text)
            return value if -9e37 < value < 9e37 else math.nan
        if _OVERLOAD.fullmatch(text.strip()):
            return math.nan
        raise ValueError(text)

    return parse


def ask_twice(link: Link, query: str, parse: Callable[[str], T]) -> T:
    """Raise unless two replies agree. Where a reply has no fixed form, nothing else shows a lost byte."""
    first, second = link.ask(query, parse), link.ask(query, parse)
    if first != second:
        raise GarbledReplyError(f"{link.label} answered {query} first with {first}, and then with {second}")
    return first


def confirm(link: Link, query: str, lowest: float, highest: float) -> None:
    """Raise unless a setting reads back within these limits. Instruments silently round a value that they lack."""
    found = link.ask(query, number)
    if not lowest * (1 - 1e-6) <= found <= highest * (1 + 1e-6):
        raise InstrumentError(f"{link.label} did not take a setting: it answers {query} with {found:g}, not {lowest:g}")


def queued_error(text: str) -> tuple[int, str]:
    """The code and the words of an error reply. Not every instrument puts a comma between them."""
    if text.strip(' "').lower() in ("no error", "no errors"):
        return 0, ""
    if not (match := _QUEUED.fullmatch(text)):
        raise ValueError(text)
    return whole(match[1]), (match[2] or "").strip(' "')


def drain_errors(link: Link, query: str, parse: Callable[[str], tuple[int, str]] = queued_error) -> list[str]:
    """Empty the error queue and return what it held."""
    errors: list[str] = []
    while len(errors) < _LONGEST_QUEUE:
        try:
            code, words = link.ask(query, parse)
        except GarbledReplyError as error:
            raise GarbledReplyError(
                f"{error}, which is not an entry of an error queue. If it always does, check the model, "
                "and that the instrument is not set to emulate another"
            ) from None
        if code == 0:
            return errors
        errors.append(f"{code} ({words})" if words else str(code))
    raise InstrumentError(f"{link.label}: the error queue does not empty; it repeats {errors[-1]}")


def check_errors(link: Link, query: str, after: str) -> None:
    if errors := drain_errors(link, query):
        raise InstrumentError(f"{link.label} reports error {', '.join(errors)} after {after}")


def command(link: Link, text: str, errors_query: str) -> None:
    """Send a command, and raise if the instrument objects."""
    link.write(text)
    check_errors(link, errors_query, text)


def identify(link: Link, *models: str) -> str:
    """Open the link, and return the identity if it is of one of these models.

    Only the model field counts: vendors are renamed, and case and padding vary.
    """
    identity = link.identify()
    fields = identity.split(",")
    found = fields[min(1, len(fields) - 1)]
    if _model_name(found) not in map(_model_name, models):
        raise wrong_model(link, " or ".join(models), identity)
    return identity


def wrong_model(link: Link, wanted: str, found: str) -> InstrumentError:
    return InstrumentError(f"{link.label} is not a {wanted}: it identifies as {found!r}. Check the address and model.")


def _model_name(text: str) -> str:
    return text.strip().upper().removeprefix("MODEL ")

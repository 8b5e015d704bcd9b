"""Parsers for the replies that IEEE 488.2 instruments have in common."""

import math
import re

from acquire_drivers.errors import InstrumentError
from acquire_drivers.links import Link

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d+)?", re.IGNORECASE)
_LONGEST_QUEUE = 32


def number(text: str) -> float:
    """A finite decimal number. Unlike float(), this takes neither "nan" nor "1_0"."""
    if not _NUMBER.fullmatch(text.strip()) or not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def is_sentinel(value: float) -> bool:
    """Whether a value is one of the codes for overload or "no value", such as 9.9E37."""
    return abs(value) >= 9e37


def queued_error(text: str) -> tuple[int, str]:
    """The code and the words of an error reply. The words differ by firmware: never compare them."""
    code, comma, words = text.partition(",")
    if not comma:
        raise ValueError(text)
    return int(code), words.strip(' "')


def drain_errors(link: Link, query: str) -> list[str]:
    """Empty the error queue and return what it held."""
    errors: list[str] = []
    while len(errors) < _LONGEST_QUEUE:
        code, words = link.ask(query, queued_error)
        if code == 0:
            return errors
        errors.append(f"{code} ({words})")
    raise InstrumentError(f"{link.label}: the error queue does not empty; it repeats {errors[-1]}")


def check_errors(link: Link, query: str, after: str) -> None:
    if errors := drain_errors(link, query):
        raise InstrumentError(f"{link.label} reports error {', '.join(errors)} after {after}")


def check_model(link: Link, identity: str, expected: str) -> None:
    """Match on the model field alone: vendors are renamed, and case and padding vary."""
    model = identity.split(",")[1].strip().upper().removeprefix("MODEL ")
    if model != expected:
        raise InstrumentError(
            f"{link.label} is not a {expected}: it identifies as {identity!r}. Check the address and the model."
        )

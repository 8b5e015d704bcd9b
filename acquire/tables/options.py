"""What a caller can say about reading a table."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from acquire.errors import InputError

Report: TypeAlias = Callable[[str, float], None]
"""Told what is being done, and the share of it that is done."""

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_MARKS = {"point": ".", "comma": ","}
_CHOICES = {
    "decimal": (".", ","),
    "dates": ("dmy", "mdy", "ymd"),
    "time_unit": ("s", "ms", "us", "ns", "min", "h", "d"),
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Settles what a file leaves open. Whatever is None is worked out from the file.

    `dates` is the order of day, month and year. `header` is the line that names the columns, or 0 if none does.
    `time_unit` is that of times given as plain numbers, and `timezone` that of dates which state none.
    `channel` chooses from a run file: a name, or "NAME:2" for that meter's part in the second sweep.
    In a table of several series it is a series' name, or "COLUMN=NAME".
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None
    sheet: str | None = None
    header: int | None = None
    time_unit: str | None = None
    timezone: str | None = None
    channel: str | None = None

    def __post_init__(self) -> None:
        for name, words in (("delimiter", _DELIMITERS), ("decimal", _MARKS)):
            object.__setattr__(self, name, words.get(getattr(self, name), getattr(self, name)))
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"`{name}` must be one of {', '.join(map(repr, choices))}")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError("`delimiter` must be one character, or comma, semicolon, tab or space")
        if self.header is not None and self.header < 0:
            raise InputError("`header` must be a line number, or 0 for a table without a header")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(f"`encoding`: {self.encoding!r} is unknown. Try utf-8, utf-16 or cp1252.") from None

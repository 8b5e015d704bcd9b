"""The form of a reply, such as "ADC={value} T={}"."""

import re
from dataclasses import dataclass

from acquire_drivers.errors import MismatchError, SettingError

_FIELD = re.compile(r"\{(value|)\}")


def _tidy(text: str) -> str:
    return re.sub(r"\s+", " ", text)


@dataclass(frozen=True)
class ReplyPattern:
    """A field ends where the text that follows it first occurs, so matching takes one pass. Any spaces count as one."""

    text: str = "{value}"

    def __post_init__(self) -> None:
        literals = self._parts[::2]
        if self._parts[1::2].count("value") != 1 or any("{value" in literal for literal in literals):
            raise SettingError("this must contain {value} once, and may contain {} for each other field")
        if not all(literals[1:-1]):
            raise SettingError("two fields need something between them")

    @property
    def _parts(self) -> list[str]:
        return _FIELD.split(_tidy(self.text).strip())

    def value_in(self, line: str) -> str:
        if self.text == "{value}":
            return line
        (first, *parts), line = self._parts, _tidy(line).strip()
        if not (line.startswith(first) and line[len(first) :].endswith(parts[-1])):
            raise self.mismatch()
        rest, fields = line[len(first) : len(line) - len(parts[-1])].lstrip(), list[str]()
        for literal in parts[1:-1:2]:
            field, found, rest = rest.partition(literal)
            if not found:
                raise self.mismatch()
            fields, rest = [*fields, field], rest.lstrip()
        return [*fields, rest][parts[::2].index("value")].strip()

    def mismatch(self) -> MismatchError:
        return MismatchError(f"which does not match {self.text!r} with a number for {{value}}")

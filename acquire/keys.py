"""Reads a user's TOML file, and words its errors so that each names its key."""

import json
import re
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from acquire.errors import InputError, suggest
from acquire.files import read_text

MAX_BYTES = 200_000
_MAX_DOTS_IN_LINE = 1100  # The parser's cost grows as the square of a dotted key's depth.
_LISTED_NUMBER = re.compile(r",\s{0,8}[+-]?\d+\.\d")

T = TypeVar("T", bound="Keys")
Key = str | int

_PLAIN_WORDS = {
    "missing": "this key is required",
    "model_type": "this must be a table",
    "dict_type": "this must be a table",
    "list_type": "this must be a list, in square brackets",
    "too_short": "this must not be empty",
}


class UnknownKeyError(ValueError):
    def __init__(self, key: str, hint: str) -> None:
        super().__init__(f"unknown key; {hint}")
        self.key = key


class Keys(BaseModel):
    """A table of the file. An unknown key is an error, with a suggestion."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="wrap")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any, validate: Callable[[Any], Any]) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise UnknownKeyError(key, suggest(key, cls.model_fields))
        return validate(given)


@dataclass(frozen=True)
class KeyFile:
    path: Path
    text: str

    def error(self, problem: str, *key: Key) -> InputError:
        """An error at a key. List positions count from 1, as people do."""
        parts = [
            f"[{part + 1}]" if isinstance(part, int)
            else f".{part}" if re.fullmatch(r"[\w-]+", part)
            else f".{json.dumps(part[:64])}"
            for part in key
        ]  # fmt: skip
        return InputError(f"{self.path}: {''.join(parts)[1:]}{': ' if key else ''}{problem}")

    @contextmanager
    def at(self, *key: Key) -> Iterator[None]:
        """Blame this key for a ValueError in the block."""
        try:
            yield
        except ValueError as error:
            raise self.error(str(error), *key) from None

    def table(self, kind: type[T], given: object, *key: Key) -> T:
        try:
            return kind.model_validate(given)
        except ValidationError as invalid:
            first = invalid.errors()[0]
        where = [*key, *(part for part in first["loc"] if part != "[key]")]
        cause = first.get("ctx", {}).get("error")
        if isinstance(cause, UnknownKeyError):
            where.append(cause.key)
        words = _PLAIN_WORDS.get(first["type"]) or first["msg"].replace("Input should", "this must")
        raise self.error(str(cause or words), *where)


def read_toml(path: Path) -> tuple[KeyFile, dict[str, Any]]:
    file = KeyFile(path, read_text(path, MAX_BYTES))
    too_deep = file.error("its tables or lists are nested too deeply")
    if any(_LISTED_NUMBER.sub("", line).count(".") > _MAX_DOTS_IN_LINE for line in file.text.split("\n")):
        raise too_deep
    try:
        return file, tomllib.loads(file.text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise file.error(f"this is not valid TOML: {error}") from None

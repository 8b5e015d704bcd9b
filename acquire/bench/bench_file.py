"""Reads a bench file, and words its errors so that each names its key."""

import json
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from acquire.bench import config
from acquire.errors import InputError
from acquire.store.text import read_text

MAX_BYTES = 200_000
_MAX_DOTS_IN_LINE = 1100  # The parser's cost grows as the square of a dotted key's depth.

T = TypeVar("T", bound=config.Table)
Key = str | int

_PLAIN_WORDS = {
    "missing": "this key is required",
    "model_type": "this must be a table",
    "dict_type": "this must be a table",
    "list_type": "this must be a list, in square brackets",
    "too_short": "this must not be empty",
}


@dataclass(frozen=True)
class BenchFile:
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
        if isinstance(cause, config.UnknownKeyError):
            where.append(cause.key)
        words = _PLAIN_WORDS.get(first["type"]) or first["msg"].replace("Input should", "this must")
        raise self.error(str(cause or words), *where)


def read_bench(path: Path) -> tuple[BenchFile, config.BenchTable]:
    file = BenchFile(path, read_text(path, MAX_BYTES))
    too_deep = file.error("its tables or lists are nested too deeply")
    if any(line.count(".") > _MAX_DOTS_IN_LINE for line in file.text.split("\n")):
        raise too_deep
    try:
        data = tomllib.loads(file.text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise file.error(f"this is not valid TOML: {error}") from None
    return file, file.table(config.BenchTable, data)

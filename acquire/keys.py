"""The keys of a user's TOML file: reading them, their common kinds, and errors that each name their key."""

import json
import os
import re
import tomllib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    model_validator,
)

from acquire.errors import InputError, suggest
from acquire.files import read_text
from acquire.limits import Limit, parse_limit
from acquire.units import Quantity, parse_quantity

MAX_BYTES = 200_000
DEEPEST = 20
_TEXT_OR_COMMENT = re.compile(
    r'''"""(?:\\[\s\S]|[^\\])*?(?:"{3,5}|\Z)|"(?:\\.|[^"\\\n])*"?|''' r"'{3}[\s\S]*?(?:'{3,5}|\Z)|'[^'\n]*'?|#.*"
)

T = TypeVar("T", bound="Keys")
Item = TypeVar("Item")
Key = str | int
KeySource: TypeAlias = str | PathLike[str] | Mapping[str, Any]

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
        self.key, self.hint = key, hint


class Keys(BaseModel):
    """A table of the file. An unknown key is an error, with a suggestion."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="wrap")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any, validate: Callable[[Any], Any]) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in (known := [field.alias or name for name, field in cls.model_fields.items()]):
                raise UnknownKeyError(key, suggest(key, known))
        return validate(given)


@dataclass(frozen=True)
class KeyFile:
    """`other_tables` says where a key belongs that stands in the wrong table."""

    path: Path
    text: str
    other_tables: Callable[[Sequence[Key]], list[str]] | None = None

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

    def size(self, given: Quantity | None, unit: str, *key: Key) -> float | None:
        """A quantity that must be greater than zero, if it is given."""
        with self.at(*key):
            if (size := given.in_unit(unit, difference=True) if given else None) is not None and size <= 0:
                raise ValueError("this must be greater than zero")
        return size

    def allow(self, given: Iterable[str], known: Collection[str], *key: Key) -> None:
        for name in given:
            if name not in known:
                raise self._unknown(suggest(name, known), *key, name)

    def _unknown(self, hint: str, *key: Key) -> InputError:
        if tables := self.other_tables(key)[:2] if self.other_tables else []:
            hint = f"it belongs in {' or '.join(tables)}" + (f", or {hint}" if hint.endswith("?") else "")
        return self.error(f"unknown key; {hint}", *key)

    def table(self, kind: type[T], given: object, *key: Key) -> T:
        try:
            return kind.model_validate(given)
        except ValidationError as invalid:
            first = invalid.errors()[0]
        where = [*key, *(part for part in first["loc"] if part != "[key]")]
        cause = first.get("ctx", {}).get("error")
        if isinstance(cause, UnknownKeyError):
            raise self._unknown(cause.hint, *where, cause.key)
        words = _PLAIN_WORDS.get(first["type"]) or first["msg"].replace("Input should", "this must")
        raise self.error(str(cause or words), *where)


def read_keys(source: KeySource) -> tuple[KeyFile, dict[str, Any]]:
    """From a file, or from a mapping with the same keys. That is kept as TOML text, with an object as its name."""
    if isinstance(source, str | PathLike):
        return read_toml(Path(source))
    import tomli_w

    file, room = KeyFile(Path("the bench"), ""), iter(range(MAX_BYTES))

    def plain(given: object, named: bool, *key: Key) -> Any:
        if next(room, None) is None or len(key) > DEEPEST:
            raise file.error("it is too large, or nested too deeply")
        given = given.tolist() if hasattr(given, "tolist") else given
        if isinstance(given, Mapping) and all(isinstance(name, str) for name in given):
            return {name: plain(own, named, *key, name) for name, own in given.items() if own is not None}
        if isinstance(given, list | tuple | range):
            return [plain(own, named, *key, index) for index, own in enumerate(given)]
        if isinstance(given, str | int | float | date | PathLike):
            return os.fspath(given) if isinstance(given, PathLike) else given
        if key[-1:] == ("model",):
            return str(given) if named else given
        raise file.error(f"a {type(given).__name__} cannot stand here; give text, a number, a list or a table", *key)

    if not isinstance(source, Mapping):
        raise InputError(f"a bench is a file's path or a mapping, not a {type(source).__name__}")
    text, room = tomli_w.dumps(plain(source, True)), iter(range(MAX_BYTES))
    if len(text) > MAX_BYTES or (not text.isascii() and text != text.encode(errors="replace").decode()):
        raise file.error(f"as a file it must be valid text, of at most {MAX_BYTES:,} bytes")
    return replace(file, text=text), plain(source, False)


def read_toml(path: Path) -> tuple[KeyFile, dict[str, Any]]:
    file = KeyFile(path, read_text(path, MAX_BYTES))
    too_deep = file.error("its tables or lists are nested too deeply")
    # The parser's cost grows as the square of a dotted key's depth.
    if any(part.count(".") > DEEPEST for part in re.split(r"[=,\n]", _TEXT_OR_COMMENT.sub("", file.text))):
        raise too_deep
    try:
        return file, tomllib.loads(file.text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise file.error(f"this is not valid TOML: {error}") from None


LONGEST_TIME = 1e9


def converted_to(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda given: parse_quantity(given).in_unit(unit))


def as_list(given: object) -> object:
    return given if isinstance(given, list) else [given]


def check_label(text: str) -> str:
    if not (text.strip() and text.isprintable() and len(text) <= 64):
        raise ValueError("a name must be 1 to 64 printable characters")
    return text


Name = Annotated[str, AfterValidator(check_label)]
Amount = Annotated[Quantity, PlainValidator(lambda given: parse_quantity(given))]
Seconds = Annotated[float, Field(ge=0, le=LONGEST_TIME), converted_to("s")]
Hertz = Annotated[float, Field(gt=0), converted_to("Hz")]
Ratio = Annotated[float, Field(gt=-1, lt=1), converted_to("1")]
Share = Annotated[float, Field(ge=0, lt=1), converted_to("1")]
CoverageFactor = Annotated[float, Field(ge=1, le=10)]
Several: TypeAlias = Annotated[list[Item], BeforeValidator(as_list)]


class LimitKeys(Keys):
    """A limit in parts, or as text such as "10 ppm + 5 uV": under `limit`, or in place of the whole table."""

    limit: Annotated[str, BeforeValidator(str)] | None = None
    of_reading: Share = 0.0
    of_range: Share = 0.0
    of_span: Share = 0.0
    floor: Amount | None = None
    digits: Annotated[float, Field(ge=0, le=1e9)] = 0

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, given: object) -> object:
        return {"limit": given} if isinstance(given, str | int | float) else given

    def resolve(self, file: KeyFile, unit: str, span: float, *key: Key, output_span: float = 0.0) -> Limit:
        """`span` is the range, and `output_span` that of the item's output. Either is 0 where there is none."""
        with file.at(*key, "floor"):
            if (floor := self.floor.in_unit(unit, difference=True) if self.floor else 0.0) < 0:
                raise ValueError("this must not be negative")
        with file.at(*key):
            if not self.model_fields_set & LimitKeys.model_fields.keys():
                raise ValueError("give at least one of of_reading, of_range, floor and digits")
            if self.of_range and not span:
                raise ValueError("of_range needs a range")
            if self.of_span and not output_span:
                raise ValueError("of_span is only for the tolerance of a sweep that has a span")
            parts = Limit(
                self.of_reading, self.of_range * span + self.of_span * output_span + floor, digits=self.digits
            )
            return parts + parse_limit(self.limit or 0, unit, span, output_span)

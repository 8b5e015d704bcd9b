"""Keys that are laid over a bench file for one run, as by `--set certificate.number=C-17`."""

import itertools
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

from acquire.errors import InputError
from acquire.key_places import takes_text
from acquire.keys import DEEPEST, MAX_BYTES, Key, KeyFile, KeySource, read_keys

Overrides: TypeAlias = Mapping[str, Any] | Sequence[str]

_NAME = r"""[\w-]+|"(?:\\.|[^"\\])*"|'[^']*'"""
_PART = rf"\s*(?:{_NAME})(?:\[[0-9]{{1,6}}\])*\s*"
_KEY = rf"{_PART}(?:\.{_PART}){{0,{DEEPEST // 2}}}"
_FORM = "write KEY=VALUE, as in certificate.number=C-17 or calibrate.sweep[2].readings=10"
_MOST_PARSED = 4_000_000
"""How many characters may be parsed in the search for a key's line."""


def read_overridden(bench: KeySource, overrides: Overrides) -> tuple[KeyFile, dict[str, Any]]:
    """As `read_keys`. The file's text has the new values too, since a run stores that."""
    file, data = read_keys(bench)
    for key, value in _pairs(overrides):
        _put(file, data, key, value)
        file = replace(file, text=_rewritten(file, key, value))
        if len(file.text) > MAX_BYTES:
            raise file.error(f"with this the bench is larger than the limit of {MAX_BYTES:,} bytes", *key)
    return file, data


def _pairs(overrides: Overrides) -> Iterator[tuple[list[Key], Any]]:
    """No error repeats a value, which may be a password."""
    if isinstance(overrides, Mapping):
        for name, value in read_keys(overrides)[1].items():
            yield _key(name), value
        return
    for n, text in enumerate([overrides] if isinstance(overrides, str) else overrides, 1):
        if not (isinstance(text, str) and (match := re.fullmatch(rf"({_KEY})=(.*)", text, re.DOTALL))):
            raise InputError(f"`set` number {n} cannot be read; {_FORM}")
        if text != text.encode(errors="replace").decode():
            raise InputError(f"`set` number {n} is not valid text")
        yield (key := _key(match[1])), _value(key, match[2].strip())


def _key(text: str) -> list[Key]:
    """Positions count from 1, as they do in errors."""
    with suppress(ValueError):
        if re.fullmatch(_KEY, text):
            return [
                int(position) - 1 if position else tomllib.loads(f"v={name}")["v"] if name[0] in "\"'" else name
                for position, name in re.findall(rf"\[([0-9]+)\]|({_NAME})", text)
            ]
    raise InputError(f"`set`: {text[:64]!r} is not a key; {_FORM}")


def _value(key: Sequence[Key], text: str) -> Any:
    """What TOML makes of it, unless the key takes text: a serial number may look like a number."""
    with suppress(ValueError, InputError, RecursionError):
        (value,) = tomllib.loads(f"v={text}").values()
        if isinstance(value, str) or not takes_text(key):
            return read_keys({"v": value})[1]["v"]
    return text


def _put(file: KeyFile, data: dict[str, Any], key: Sequence[Key], value: object) -> None:
    """A table that is missing is made."""
    inner: Any = data
    for depth, part in enumerate(key):
        is_last = depth == len(key) - 1
        if isinstance(part, int):
            if part == 0 and isinstance(inner, dict) and inner and not is_last:
                continue  # one table may stand for a list of one
            if not (count := len(inner) if isinstance(inner, list) else 0):
                raise file.error("the bench has no list here", *key[:depth])
            if not 0 <= part < count:
                raise file.error(f"there is no such position; choose from 1 to {count}", *key[: depth + 1])
        elif not isinstance(inner, dict):
            problem = "a list, so give a position such as [1]" if isinstance(inner, list) else "not a table"
            raise file.error(f"this is {problem}", *key[:depth])
        if is_last:
            inner[part] = value
        else:
            inner = inner[part] if isinstance(part, int) else inner.setdefault(part, {})


def _rewritten(file: KeyFile, key: Sequence[Key], value: object) -> str:
    """Comments are kept if the change of one line is enough. Otherwise the whole file is written anew."""
    import tomli_w

    wanted = tomllib.loads(file.text)
    _put(file, wanted, key, value)
    if isinstance(key[-1], str):
        edits = _edits(file.text, [part for part in key[:-1] if isinstance(part, str)], key[-1], value)
        for text in itertools.islice(edits, _MOST_PARSED // (len(file.text) + 1)):
            with suppress(tomllib.TOMLDecodeError):
                if tomllib.loads(text) == wanted:
                    return text
    return tomli_w.dumps(wanted)


def _edits(text: str, table: list[str], name: str, value: object) -> Iterator[str]:
    """Guesses: the key's own line replaced, a line after its table's heading, and a new table at the end."""
    import tomli_w

    line, nested = tomli_w.dumps({name: value}).strip(), {name: value}
    for old in re.finditer(rf"(?m)^[ \t]*{re.escape(name)}[ \t]*=.*?(?=(?:[ \t]#[^\"'\n]*)?\r?$)", text):
        spaces = old[0][len(old[0].rstrip()) :]
        yield text[: old.start()] + line + spaces + text[old.end() :]
    for heading in re.finditer(rf"(?m)^[ \t]*\[\[?{re.escape('.'.join(table))}\].*\n", text):
        yield f"{text[: heading.end()]}{line}\n{text[heading.end() :]}"
    for outer in reversed(table):
        nested = {outer: nested}
    yield f"{text}\n{tomli_w.dumps(nested)}"

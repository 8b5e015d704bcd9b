"""Records the exchange with a bench's instruments, and takes the serial numbers out of such a file."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path

from acquire.bench.environment import Environment
from acquire.errors import blaming
from acquire.files import replacing
from acquire_drivers.links.address import transport_for
from acquire_drivers.links.recording import Recording

_SERIAL = re.compile(r"[A-Za-z][^,\r\n]{0,80},[^,\r\n]{1,64},([^,\r\n]{1,80}),")
"""Finds the serial number, which is the third field of the answer to *IDN?."""


@contextmanager
def recorded(environment: Environment, record: str | PathLike[str] | None) -> Iterator[Environment]:
    with ExitStack() as stack:
        if record is not None:
            with blaming("record"):
                tape = stack.enter_context(Recording(Path(record)))
            environment = replace(
                environment, is_recorded=True, transport=lambda name, link: tape.wrap(name, transport_for(link))
            )
        yield environment


def _identities(path: Path) -> Iterator[dict[int, str]]:
    """What was read after each *IDN?, by line of the file. One answer may come in several reads."""
    answers: dict[str, dict[int, str]] = {}
    writes = defaultdict[str, int](int)
    with path.open(encoding="ascii") as file:
        for number, event in enumerate(map(json.loads, file)):
            name, kind, data = event.get("name"), event.get("event"), event.get("data", "")
            if kind == "write" and "*IDN?" in data.upper():
                answers.setdefault(name, {})
                writes[name] = 0
            elif kind == "write" and name in answers:
                writes[name] += 1
                if writes[name] > 3:  # by now, even a late answer has come
                    yield answers.pop(name)
            elif kind == "read" and name in answers:
                answers[name][number] = data
    yield from answers.values()


def blanked_lines(path: Path) -> dict[int, str]:
    """The data of each line that holds part of a serial number, with zeros in its place."""
    found = {}
    for reads in _identities(path):
        text, start = "".join(reads.values()), 0
        for serial in {match[1] for match in _SERIAL.finditer(text) if match[1].strip(" 0")}:
            text = text.replace(f",{serial},", f",{'0' * len(serial)},")
        for number, data in reads.items():
            if (blanked := text[start : (start := start + len(data))]) != data:
                found[number] = blanked
    return found


def rewrite(path: Path, changes: dict[int, str]) -> None:
    with replacing(path) as scratch, path.open(encoding="ascii") as old, scratch.open("w", newline="\n") as new:
        for number, line in enumerate(old):
            new.write(json.dumps({**json.loads(line), "data": changes[number]}) + "\n" if number in changes else line)

"""What the commands share: their common arguments, and printing a result."""

import json
import logging
import os
import re
import sys
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TextIO

from typer import Argument, Option

Bench = Annotated[Path, Argument(metavar="BENCH", help="A bench file (TOML).")]


Run = Annotated[Path, Argument(metavar="RUN", help="A run file.")]
OutputTable = Annotated[Path, Option(metavar="F.csv|F.parquet", help="The table to write.")]


@cache
def _reserved_output() -> TextIO:
    """The standard output. From now on, whatever else is printed there goes to the standard error, even from C."""
    sys.stdout.flush()
    output = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)
    return output


def _document_output() -> TextIO:
    """A program that calls a command with an output of its own keeps its streams as they are."""
    return _reserved_output() if sys.stdout and sys.stderr and sys.stdout is sys.__stdout__ else sys.stdout


def _reserve_output(as_json: bool) -> bool:
    if as_json:
        _document_output()
    return as_json


Json = Annotated[bool, Option("--json", callback=_reserve_output, help="Print one JSON document.")]


Simulate = Annotated[bool, Option("--simulate", help="Use simulators; the bench's addresses are not opened.")]


class Messages(logging.Filter):
    """Shows a `name` in a message as the command's flag, and keeps what was `said` so that no note repeats it."""

    command: Any = None
    said: set[str] = set()

    def with_flags(self, text: str) -> str:
        flags = {flag for parameter in self.command.params for flag in parameter.opts} if self.command else ()
        return re.sub(
            r"`(\w+)`", lambda name: flag if (flag := f"--{name[1].replace('_', '-')}") in flags else name[0], text
        )

    def filter(self, record: logging.LogRecord) -> bool:
        self.said.add(record.getMessage())
        record.msg, record.args = self.with_flags(record.getMessage()), ()
        return True


MESSAGES = Messages()


def present(result: Any, as_json: bool) -> None:
    if as_json:
        document = result.to_dict()
        notes = {"notes": list(map(MESSAGES.with_flags, document["notes"]))} if "notes" in document else {}
        print(json.dumps(document | notes, allow_nan=False), file=_document_output(), flush=True)
        return
    from acquire.cli.terminal import draw
    from acquire.report.text import Line, shown

    for part in shown(result):
        if not isinstance(part, str):
            draw(part)
        elif part not in MESSAGES.said:
            draw(Line(f"Note: {MESSAGES.with_flags(part)}"))

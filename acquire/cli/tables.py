"""What the commands that read a user's table share: the reading options, and a line of progress."""

import functools
import inspect
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from typer import Option

from acquire.tables.options import ReadOptions, Report

_OPTIONS = {
    "encoding": ("NAME", "The file's encoding, such as cp1250."),
    "delimiter": ("CHAR", "What separates the cells: a character, tab or space."),
    "decimal": ("point|comma", "The decimal mark."),
    "dates": ("dmy|mdy|ymd", "The order of day, month and year."),
    "sheet": ("NAME", "A workbook's sheet, by name or number."),
    "header": ("LINE", "The line that names the columns; 0 if none does."),
    "time_unit": ("UNIT", "Of times that are plain numbers: s, ms, us, ns, min, h or d."),
    "timezone": ("ZONE", "Of dates that state none, such as Europe/Warsaw. The default is UTC."),
    "channel": ("NAME", "A run file's channel; NAME:2 is its part in the second sweep."),
}
_QUIET = 1.0
"""Seconds of work before any progress is shown."""


def reads_table(command: Callable[..., None]) -> Callable[..., None]:
    """Turns a command's keyword `options` into one command-line option for each field of ReadOptions."""

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        options = ReadOptions(**{name: arguments.pop(name) for name in _OPTIONS})
        command(**arguments, options=options)

    signature = inspect.signature(command)
    parameters = [parameter for name, parameter in signature.parameters.items() if name != "options"]
    for name, (metavar, text) in _OPTIONS.items():
        option = Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)
        kind: Any = Annotated[int | None, option] if name == "header" else Annotated[str | None, option]
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind))
    with_options.__dict__["__signature__"] = signature.replace(parameters=parameters)
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options


@contextmanager
def shown_progress() -> Iterator[Report]:
    """On standard error: redrawn in place on a terminal, and a new line every few seconds in a log."""
    terminal, due, shown = sys.stderr.isatty(), 0.0, False

    def show(stage: str, share: float) -> None:
        nonlocal due, shown
        due = due or time.monotonic() + _QUIET
        if time.monotonic() >= due:
            due, shown = time.monotonic() + (0.2 if terminal else 3.0), True
            text = f"{stage} [{'#' * int(24 * share):-<24}] {share:.0%}"
            print(f"{text:<60}\r" if terminal else f"{text}\n", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if terminal and shown:
            print(f"{'':60}\r", end="", file=sys.stderr, flush=True)

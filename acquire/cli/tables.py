"""The options of the commands that read a user's table."""

import atexit
import functools
import gc
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from acquire.tables.options import ReadOptions

_OPTIONS = {
    "encoding": ("NAME", "The file's encoding, such as cp1250."),
    "delimiter": ("CHAR", "What separates the cells: a character, tab or space."),
    "decimal": ("point|comma", "The decimal mark."),
    "dates": ("dmy|mdy|ymd", "The order of day, month and year."),
    "sheet": ("NAME", "A workbook's sheet or a TDMS group, by name or number."),
    "header": ("LINE", "The number of the line that names the columns, or 0 if there is none."),
    "time_unit": ("UNIT", "The unit of times that are plain numbers: s, ms, us, ns, min, h or d."),
    "timezone": ("ZONE", "The time zone of dates, such as Europe/Warsaw or UTC-08:00. Default: the file's, or UTC."),
    "channel": ("NAME", "Read only this channel of a run (NAME:2 in sweep 2) or series of a table (or COLUMN=NAME)."),
}


def collect_garbage_seldom() -> None:
    """Searching the objects of NumPy, SciPy and Polars, as they load and at the exit, takes a fifth of a command."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def reads_table(command: Callable[..., None]) -> Callable[..., None]:
    """Turns a command's keyword `options` into one command-line option for each field of ReadOptions."""

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        collect_garbage_seldom()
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

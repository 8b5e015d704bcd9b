"""The flags of a recording, and the offer to blank its serial numbers."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import acquire

Record = Annotated[Path | None, Option(metavar="F", help="Log all bytes to and from the instruments in a new file.")]
BlankSerials = Annotated[
    bool | None,
    Option("--blank-serials/--keep-serials", help="Zero serial numbers in the log. [default: ask]", show_default=False),
]


@contextmanager
def offering_to_blank(record: Path | None, blank: bool | None) -> Iterator[None]:
    """The offer is also made after a failure, since that is when a recording is sent to someone else."""
    if record is None and blank is not None:
        raise acquire.InputError("--blank-serials and --keep-serials need --record")
    if record is None or blank is False or os.path.lexists(record):
        yield
        return
    try:
        yield
    finally:
        if os.path.isfile(record):  # noqa: PTH113 - Path.is_file raises on a name that is too long
            _offer(record, blank)


def _offer(record: Path, blank: bool | None) -> None:
    from acquire.engine.recordings import blanked_lines, rewrite

    if not (changes := blanked_lines(record)):
        return
    words = f"{record} holds serial numbers."
    if blank is None and sys.stdin.isatty():
        with suppress(typer.Abort):  # on Windows, the null device passes for a terminal
            blank = typer.confirm(f"{words} Blank them?", default=True, err=True)
    if blank:
        rewrite(record, changes)
    elif blank is None:
        typer.echo(f"{words} To leave them out, record with --blank-serials.", err=True)

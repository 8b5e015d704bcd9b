"""The application: its groups of commands, and the exit statuses."""

import errno
import io
import logging
import os
import sys
from contextlib import suppress
from typing import Annotated, NoReturn

import typer
from typer import Option

import acquire
from acquire.cli import analysis, bench, runs, stream
from acquire.cli.options import MESSAGES

_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG

app = typer.Typer(
    help="Calibrate instruments and log measurements, with their uncertainties. Start with: acquire demo",
    epilog="Exit status: 0 done; 1 done, but the verdict is not pass; 2 bad input; 3 an instrument or the run failed.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for group in (bench, runs, analysis, stream):
    app.add_typer(group.app)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"acquire-bench {version('acquire-bench')}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    _: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")] = False,
) -> None:
    MESSAGES.command = getattr(context.command, "commands", {}).get(context.invoked_subcommand)


def main() -> None:
    for output in (sys.stdout, sys.stderr):
        if isinstance(output, io.TextIOWrapper):
            # A file or a pipe would get the system's code page on Windows, which has no χ or Ω.
            is_chosen = output.isatty() or os.environ.get("PYTHONIOENCODING")
            output.reconfigure(encoding=None if is_chosen else "utf-8", errors="replace")
    logging.addLevelName(logging.WARNING, "warning: ")
    logging.addLevelName(logging.INFO, "")
    logging.basicConfig(format="%(levelname)s%(message)s", level=logging.CRITICAL)
    logging.getLogger().handlers[0].addFilter(MESSAGES)
    logging.getLogger("acquire").setLevel(logging.INFO)
    try:
        try:
            app(prog_name="acquire")
        finally:
            sys.stdout.flush()
    except acquire.AcquireError as error:
        is_full = getattr(error.__context__, "errno", None) in _NO_ROOM
        _fail(MESSAGES.with_flags(str(error)), 2 if isinstance(error, acquire.InputError) and not is_full else 3)
    except OSError as error:
        _fail(f"{error.filename or 'a file or the output'} cannot be used: {error.strerror or error}", 3)


def _fail(message: str, status: int) -> NoReturn:
    with suppress(OSError):
        print(f"error: {message}", file=sys.stderr)
    for output in (sys.stdout, sys.stderr):
        try:
            output.flush()
        except OSError:  # Python would try again as it ends, and change the exit status
            os.dup2(os.open(os.devnull, os.O_WRONLY), output.fileno())
    sys.exit(status)

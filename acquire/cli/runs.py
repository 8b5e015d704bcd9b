"""The commands that take a run file."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import acquire
from acquire.cli.options import Json, OutputTable, Run, present
from acquire.cli.progress import shown_progress
from acquire.cli.tables import collect_garbage_seldom, reads_table
from acquire.tables.options import ReadOptions

app = typer.Typer()


@app.command()
@reads_table
def show(
    run: Annotated[Path, Argument(metavar="FILE", help="A run file, or a table.")],
    time: Annotated[str | None, Option(metavar="COL", help="The column of times. Default: t, or the first.")] = None,
    value: Annotated[
        list[str] | None, Option(metavar="COL", help="A column of values. Repeatable. Default: all.")
    ] = None,
    as_json: Json = False,
    *,
    options: ReadOptions,
) -> None:
    """Print the results of a run, or the mean, drift and Allan deviation of a table."""
    result = acquire.show(run, time=time, value=value or (), options=options)
    present(result, as_json)


@app.command()
def report(
    run: Run,
    out: Annotated[
        Path, Option(metavar="F.html|F.pdf|F.xml", help="A page, a PDF or a Digital Calibration Certificate.")
    ],
    meter: Annotated[str | None, Option(metavar="NAME", help="The meter to certify, if the run has several.")] = None,
    details: Annotated[
        Path | None,
        Option(metavar="F.toml", help="A file of [certificate] keys. They replace those stored in the run."),
    ] = None,
    as_found: Annotated[
        Path | None, Option(metavar="RUN", help="The run before adjustment. The main run is then the one after it.")
    ] = None,
    history: Annotated[
        list[Path] | None, Option(metavar="RUN", help="An earlier run of the same meter, for its drift. Repeatable.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write the report of a run, or a calibration's certificate."""
    result = acquire.write_report(run, out, meter=meter, details=details, as_found=as_found, history=history or ())
    present(result, as_json)


@app.command()
def export(
    run: Run,
    out: OutputTable,
    raw: Annotated[bool, Option("--raw", help="Write every reading, in place of a script's rows.")] = False,
) -> None:
    """Write the readings of a run, or the rows that a script recorded."""
    collect_garbage_seldom()
    with shown_progress() as progress:
        acquire.export(run, out, raw=raw, progress=progress)

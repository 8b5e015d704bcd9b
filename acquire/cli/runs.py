"""The commands that take a run file."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import acquire
from acquire.cli.options import Json, Run, present
from acquire.cli.progress import shown_progress
from acquire.cli.tables import collect_garbage_seldom, reads_table
from acquire.tables.options import ReadOptions

app = typer.Typer()


@app.command()
@reads_table
def show(
    run: Annotated[Path, Argument(metavar="FILE", help="A run file, or a table.")],
    time: Annotated[str | None, Option(metavar="COL", help="A table's times. Default: t, or the first column.")] = None,
    value: Annotated[
        list[str] | None, Option(metavar="COL", help="A table's values; repeatable. Default: all.")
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
    meter: Annotated[str | None, Option(metavar="NAME", help="The item, where the run has several meters.")] = None,
    details: Annotated[
        Path | None, Option(metavar="F.toml", help="Keys of [certificate], laid over those in the run.")
    ] = None,
    as_found: Annotated[
        Path | None, Option(metavar="RUN", help="The run before adjustment; RUN is then the meter as left.")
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
    out: Annotated[Path, Option(metavar="F.csv|F.parquet")],
    raw: Annotated[bool, Option("--raw", help="The readings, even if the run recorded rows.")] = False,
) -> None:
    """Write the readings of a run, or the rows that a script recorded."""
    collect_garbage_seldom()
    with shown_progress() as progress:
        acquire.export(run, out, raw=raw, progress=progress)

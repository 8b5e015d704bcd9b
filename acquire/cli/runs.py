"""The commands that take a run file."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import acquire
from acquire.cli.options import Json, Run, present

app = typer.Typer()


@app.command()
def show(run: Run, as_json: Json = False) -> None:
    """Print the results of a run."""
    result = acquire.show(run)
    present(result, result.kind, as_json)


@app.command()
def report(run: Run, out: Annotated[Path, Option(metavar="F.html")]) -> None:
    """Write the report of a run."""
    acquire.write_report(run, out)


@app.command()
def export(run: Run, out: Annotated[Path, Option(metavar="F.csv|F.parquet")]) -> None:
    """Write the raw readings of a run."""
    acquire.export(run, out)

"""The commands that identify a model and use it."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import acquire
from acquire.cli.options import Json, present

app = typer.Typer()


_U = "Standard uncertainty of {}: a column or a number."


@app.command()
def fit(
    file: Annotated[Path, Argument(metavar="FILE", help="A CSV file with a header row.")],
    x: Annotated[str, Option("--x", metavar="COL")],
    y: Annotated[str, Option("--y", metavar="COL")],
    ux: Annotated[str | None, Option(metavar="U", help=_U.format("x"))] = None,
    uy: Annotated[str | None, Option(metavar="U", help=_U.format("y"))] = None,
    degree: Annotated[int, Option(metavar="N")] = 1,
    as_json: Json = False,
) -> None:
    """Fit a line or a polynomial, and test linearity."""
    present(acquire.fit(file, x=x, y=y, ux=ux, uy=uy, degree=degree), "fit", as_json)

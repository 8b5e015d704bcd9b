"""The command for a series in time."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import acquire
from acquire.cli.options import Json, present

app = typer.Typer()


_U = "Standard uncertainty of {}: a column or a number."


@app.command()
def retime(
    file: Annotated[Path, Argument(metavar="FILE", help="A CSV file, or a sampling run, which needs only --out.")],
    out: Annotated[Path, Option(metavar="F.csv|F.parquet")],
    time: Annotated[str | None, Option(metavar="COL")] = None,
    value: Annotated[str | None, Option(metavar="COL")] = None,
    period: Annotated[str | None, Option(metavar="T", help='In the unit of the times, or such as "10 ms".')] = None,
    start: Annotated[str | None, Option(metavar="T0", help="The grid's first instant.")] = None,
    u_time: Annotated[str | None, Option(metavar="U", help=_U.format("the times"))] = None,
    u_value: Annotated[str | None, Option(metavar="U", help=_U.format("the values"))] = None,
    as_json: Json = False,
) -> None:
    """Move jittered samples onto an even grid."""
    result = acquire.retime(
        file,
        out,
        time=time,
        value=value,
        period=_seconds("--period", period),
        start=_seconds("--start", start),
        u_time=u_time,
        u_value=u_value,
    )
    present(result, "retime", as_json)


def _seconds(option: str, text: str | None) -> float | None:
    from acquire.bench.quantities import parse_quantity

    try:
        return None if text is None else parse_quantity(text).in_unit("s")
    except ValueError as error:
        raise acquire.InputError(f"{option}: {error}") from None

"""The command for a series in time."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import acquire
from acquire.cli.options import Json, present
from acquire.cli.tables import reads_table, shown_progress
from acquire.tables.options import ReadOptions

app = typer.Typer()


_U = "Standard uncertainty of {}: a column or a number. Once, or once for each --value."
_TIME = 'Numbers, dates or times of day; "Date+Time" joins columns. Once, or once for each --value.'
_PERIOD = 'In seconds, or such as "10 ms". The default is estimated from the times.'


@app.command()
@reads_table
def retime(
    file: Annotated[Path, Argument(metavar="FILE", help="A table, or a sampling run, which needs only --out.")],
    out: Annotated[Path, Option(metavar="F.csv|F.parquet")],
    time: Annotated[list[str] | None, Option(metavar="COL", help=_TIME)] = None,
    value: Annotated[list[str] | None, Option(metavar="COL", help="Repeat it for several channels.")] = None,
    period: Annotated[str | None, Option(metavar="T", help=_PERIOD)] = None,
    start: Annotated[str | None, Option(metavar="T0", help="The grid's first instant: a number or a date.")] = None,
    u_time: Annotated[list[str] | None, Option(metavar="U", help=_U.format("the times"))] = None,
    u_value: Annotated[list[str] | None, Option(metavar="U", help=_U.format("the values"))] = None,
    as_json: Json = False,
    *,
    options: ReadOptions,
) -> None:
    """Move jittered samples onto an even grid."""
    with shown_progress() as progress:
        result = acquire.retime(
            file,
            out,
            time=time,
            value=value,
            period=period,
            start=start,
            u_time=u_time,
            u_value=u_value,
            options=options,
            progress=progress,
        )
    present(result, "retime", as_json)

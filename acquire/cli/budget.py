"""The command for a model file."""

import re
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from acquire.cli.options import Json, present
from acquire.errors import InputError

app = typer.Typer()


def _trials(text: str) -> int | Literal["auto"]:
    if text == "auto":
        return "auto"
    if not re.fullmatch(r"[0-9][0-9_]{0,20}(\.[0-9]+)?([eE]\+?[0-9]{1,2})?", text) or float(text.replace("_", "")) % 1:
        raise InputError(f"--monte-carlo takes a number of trials, such as 1000000 or 1e6, or auto; not {text[:40]!r}")
    return int(float(text.replace("_", "")))


@app.command()
def budget(
    model: Annotated[Path, Argument(metavar="MODEL", help="A model file (TOML).")],
    monte_carlo: Annotated[
        str | None, Option(metavar="N", help="Check first order by N trials; with auto, until the results are stable.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="The seed of the trials.")] = 0,
    out: Annotated[Path | None, Option(metavar="F.html", help="Write a report as well.")] = None,
    as_json: Json = False,
) -> None:
    """Propagate uncertainties through a model: budgets and the coverage region."""
    from acquire.analysis.budget import budget
    from acquire.tables.output import PAGE_SUFFIXES, check_output

    if out:
        check_output(out, model, PAGE_SUFFIXES)
    result = budget(model, monte_carlo=None if monte_carlo is None else _trials(monte_carlo), seed=seed)
    if out:
        from acquire.report.budget_page import write_budget_page

        write_budget_page(result, out)
    present(result, "budget", as_json)

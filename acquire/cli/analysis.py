"""The commands that analyse a table, a run or a model file."""

import re
from dataclasses import replace
from itertools import chain, repeat
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Option

import acquire
from acquire.cli.options import Json, present
from acquire.cli.progress import shown_progress
from acquire.cli.tables import reads_table
from acquire.errors import InputError
from acquire.files import PAGE_SUFFIXES, check_output
from acquire.tables.options import ReadOptions

app = typer.Typer()


_U = "Standard uncertainty of {}: a column or a number."
_EACH_U = _U + " Once, or once for each --value."
_TIME = 'Numbers, dates or times of day; "Date+Time" joins columns. Once, or once for each --value.'
_TIME += " Leave it out for a table of values only."
_PERIOD = 'In seconds, or such as "10 ms". The default is estimated from the times.'


def _text(metavar: str, text: str, *flag: str) -> Any:
    return Option(*flag, metavar=metavar, help=text)


_COVARIANCE = "The covariance matrix of {}, in SI units squared."

Meter = Annotated[str | None, _text("NAME", "The meter's name in the calibration run.")]
Function = Annotated[str | None, _text("NAME", "The function, such as dcv.")]
Range = Annotated[str | None, _text("R", 'The range, such as "10 V".', "--range")]
Frequency = Annotated[str | None, _text("F", "The frequency of an AC sweep.")]
Sweep = Annotated[int | None, _text("N", "A calibration run's sweep, counted from 1 as `show` lists them.")]
Roles = Annotated[str | None, _text("ROLE=COL,...", "For a table of control points: reading=A,correction=B,u=C.")]
Correlation = Annotated[float | None, _text("R", "For a table of control points: between their errors. Default 1.")]


@app.command()
@reads_table
def fit(
    file: Annotated[Path, Argument(metavar="FILE", help="A table, or a run file, which needs no columns.")],
    x: Annotated[list[str] | None, _text("COL", "The input; for several, repeat it or write a,b,c.", "--x")] = None,
    y: Annotated[str | None, _text("COL", "The output. In a run: a channel, or raw.", "--y")] = None,
    ux: Annotated[list[str] | None, _text("U", _U.format("x"))] = None,
    uy: Annotated[str | None, _text("U", _U.format("y"))] = None,
    cov_x: Annotated[Path | None, _text("FILE", _COVARIANCE.format("x"))] = None,
    cov_y: Annotated[Path | None, _text("FILE", _COVARIANCE.format("y"))] = None,
    degree: Annotated[int | None, _text("N", "Of the polynomial. Default 1.")] = None,
    no_intercept: Annotated[bool, Option("--no-intercept", help="Pass through the origin.")] = False,
    model: Annotated[str | None, _text("EXPR", 'sine, or a formula such as "b1*(1 - exp(-b2*x))".')] = None,
    start: Annotated[list[str] | None, _text("b1=1,b2=2", "Starting values of a nonlinear model.")] = None,
    span: Annotated[str | None, _text("R", "The range for nonlinearity in ppm, or for effective bits.")] = None,
    at: Annotated[list[str] | None, _text("X", "Predict y here; repeatable. For several inputs, a,b,c.")] = None,
    u_at: Annotated[str, _text("U", "Standard uncertainty of each --at.")] = "0",
    inverse: Annotated[list[str] | None, _text("Y", "Find the x that gives this y; repeatable.")] = None,
    u_inverse: Annotated[str | None, _text("U", "Of each --inverse. Default: like the fitted points.")] = None,
    sweep: Sweep = None,
    out: Annotated[Path | None, _text("F.html", "Draw the fit.")] = None,
    as_json: Json = False,
    *,
    options: ReadOptions,
) -> None:
    """Fit a line, a polynomial, a sine or a formula, and test linearity."""
    if out:
        check_output(out, file, PAGE_SUFFIXES)
    starts = {name: _number("--start", text) for name, text in _pairs("--start", ",".join(start or [])).items()}
    with shown_progress() as progress:
        result = acquire.fit(
            file,
            x=x,
            y=y,
            ux=ux,
            uy=uy,
            cov_x=cov_x,
            cov_y=cov_y,
            degree=degree,
            intercept=not no_intercept,
            model=model,
            start=starts,
            span=span,
            sweep=sweep,
            options=options,
            progress=progress,
        )
    *of_x, of_y = (result.units.get(name, "") for name in (*result.x, result.y))
    u_x, u_y = _numbers("--u-at", u_at, of_x), _optional("--u-inverse", u_inverse, of_y)
    result = replace(
        result,
        predictions=[result.predict(_numbers("--at", text, of_x), u_x) for text in at or []],
        inverse=[result.invert(_number("--inverse", text, of_y), u_y) for text in inverse or []],
    )
    if out:
        acquire.write_fit_page(result, out)
    present(result, as_json)


@app.command()
@reads_table
def correct(
    file: Annotated[Path, Argument(metavar="FILE", help="A table, or a run file, which needs no --value.")],
    calibration: Annotated[Path, _text("RUN", "A calibration run, its DCC, or a table of control points.")],
    out: Annotated[Path, Option(metavar="F.csv|F.parquet")],
    value: Annotated[str, _text("COL", "The readings.")] = "value",
    u_value: Annotated[str | None, _text("U", _U.format("each reading"))] = None,
    meter: Meter = None,
    function: Function = None,
    range_: Range = None,
    frequency: Frequency = None,
    sweep: Sweep = None,
    method: Annotated[str | None, _text("points|model", "Between control points (default), or a polynomial.")] = None,
    degree: Annotated[int | None, _text("N", "Of the polynomial. Default: the lowest adequate.")] = None,
    stability: Annotated[str | None, _text("LIMIT", 'Of drift since: specification, or "5 ppm + 2 uV".')] = None,
    columns: Roles = None,
    correlation: Correlation = None,
    as_json: Json = False,
    *,
    options: ReadOptions,
) -> None:
    """Apply a stored calibration to readings."""

    with shown_progress() as progress:
        result = acquire.correct(
            file,
            out,
            calibration=calibration,
            value=value,
            u_value=u_value,
            meter=meter,
            function=function,
            range=range_,
            frequency=_optional("--frequency", frequency, "Hz"),
            sweep=sweep,
            method=method,  # type: ignore[arg-type]
            degree=degree,
            stability=stability,
            columns=_pairs("--columns", columns) or None,
            correlation=correlation,
            options=options,
            progress=progress,
        )
    present(result, as_json)


@app.command()
@reads_table
def plan(
    run: Annotated[Path, Argument(metavar="RUN", help="A calibration run, or a table of control points.")],
    max_u: Annotated[str | None, _text("U", "The largest standard uncertainty anywhere in the range.")] = None,
    max_deviation: Annotated[str | None, _text("D", "By which a dropped correction may be missed. Default: U.")] = None,
    match: Annotated[float | None, _text("P", "Reproduce a dropped u within this factor: 0.9 if no --max-u.")] = None,
    meter: Meter = None,
    function: Function = None,
    range_: Range = None,
    frequency: Frequency = None,
    sweep: Sweep = None,
    point_time: Annotated[str | None, _text("T", "How long a point takes. Default: as in the run.")] = None,
    columns: Roles = None,
    correlation: Correlation = None,
    as_json: Json = False,
    *,
    options: ReadOptions,
) -> None:
    """Find the fewest control points that keep a stated uncertainty."""

    result = acquire.plan(
        run,
        max_u=max_u,
        max_deviation=max_deviation,
        match=match,
        meter=meter,
        function=function,
        range=range_,
        frequency=_optional("--frequency", frequency, "Hz"),
        sweep=sweep,
        point_time=_optional("--point-time", point_time, "s"),
        columns=_pairs("--columns", columns) or None,
        correlation=correlation,
        options=options,
    )
    present(result, as_json)


def _number(option: str, text: str, unit: str = "") -> float:
    from acquire.tables.table import in_unit

    return in_unit(option, text, unit)


def _optional(option: str, text: str | None, unit: str) -> float | None:
    return None if text is None else _number(option, text, unit)


def _numbers(option: str, text: str, units: list[str]) -> list[float]:
    """One for each input, or one for all."""
    parts = text.split(",")
    parts *= len(units) if len(parts) == 1 and option == "--u-at" else 1
    return [_number(option, part, unit) for part, unit in zip(parts, chain(units, repeat("")), strict=False)]


def _pairs(option: str, text: str | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for part in text.split(",") if text else []:
        name, _, value = (piece.strip() for piece in part.partition("="))
        if not (name and value) or name in pairs:
            raise InputError(f"{option}: write name=value, each name once, with commas between; not {part[:40]!r}")
        pairs[name] = value
    return pairs


@app.command()
@reads_table
def retime(
    file: Annotated[Path, Argument(metavar="FILE", help="A table, or a sampling run, which needs only --out.")],
    out: Annotated[Path, Option(metavar="F.csv|F.parquet")],
    time: Annotated[list[str] | None, Option(metavar="COL", help=_TIME)] = None,
    value: Annotated[list[str] | None, Option(metavar="COL", help="Repeat it for several channels.")] = None,
    period: Annotated[str | None, Option(metavar="T", help=_PERIOD)] = None,
    start: Annotated[str | None, Option(metavar="T0", help="The grid's first instant: a number or a date.")] = None,
    u_time: Annotated[list[str] | None, Option(metavar="U", help=_EACH_U.format("the times"))] = None,
    u_value: Annotated[list[str] | None, Option(metavar="U", help=_EACH_U.format("the values"))] = None,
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
    present(result, as_json)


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
    if out:
        check_output(out, model, PAGE_SUFFIXES)
    result = acquire.budget(model, monte_carlo=None if monte_carlo is None else _trials(monte_carlo), seed=seed)
    if out:
        acquire.write_budget_page(result, out)
    present(result, as_json)

"""The commands that analyse a table, a run or a model file."""

import re
from dataclasses import replace
from itertools import chain, repeat
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Option

import acquire
from acquire.cli.options import Json, OutputTable, present
from acquire.cli.progress import shown_progress
from acquire.cli.tables import reads_table
from acquire.errors import InputError
from acquire.files import PAGE_SUFFIXES, check_output
from acquire.tables.options import ReadOptions

app = typer.Typer()


_U = "Standard uncertainty of {}: a column or a number."
_EACH = " Give it once, or once for each --value."
_EACH_U = _U + _EACH
_TIME = 'The column of times, if there is one. "Date+Time" joins two columns.' + _EACH
_PERIOD = 'The spacing of the grid, such as "10 ms". Default: estimated from the times.'
_CONTROL_POINTS = "Only for a table of control points: "
_DEVIATION = "The largest error of the correction at a point that is left out. Default: that point's U."
_MATCH = "Keep u within this factor at each point that is left out. Default: 0.9, or no bound with --max-u."
_METHOD = "Interpolate between the control points (the default), or fit a polynomial to them."
_STABILITY = 'Add the drift of the meter since its calibration: "specification", or a limit such as "5 ppm + 2 uV".'
_SPAN = "The full scale, for the nonlinearity in ppm or a sine's effective bits."


def _text(metavar: str, text: str, *flag: str) -> Any:
    return Option(*flag, metavar=metavar, help=text)


_COVARIANCE = "The covariance matrix of {}, in SI units squared."

Meter = Annotated[str | None, _text("NAME", "The meter's name in the calibration run.")]
Function = Annotated[str | None, _text("NAME", "Use the sweep of this function, such as dcv.")]
Range = Annotated[str | None, _text("R", 'Use the sweep on this range, such as "10 V".', "--range")]
Frequency = Annotated[str | None, _text("F", "Use the AC sweep at this frequency.")]
Sweep = Annotated[int | None, _text("N", "Use this sweep of a calibration run. `show` lists them, from 1.")]
Roles = Annotated[str | None, _text("ROLE=COL,...", _CONTROL_POINTS + "its columns, as reading=A,correction=B,u=C.")]
Correlation = Annotated[float | None, _text("R", _CONTROL_POINTS + "the correlation of their errors. Default: 1.")]


@app.command()
@reads_table
def fit(
    file: Annotated[Path, Argument(metavar="FILE", help="A table or a run file. A run needs no --x or --y.")],
    x: Annotated[list[str] | None, _text("COL", "The column of inputs. For several, write a,b,c.", "--x")] = None,
    y: Annotated[str | None, _text("COL", "The column of outputs. In a run: a channel, or raw.", "--y")] = None,
    ux: Annotated[list[str] | None, _text("U", _U.format("x"))] = None,
    uy: Annotated[str | None, _text("U", _U.format("y"))] = None,
    cov_x: Annotated[Path | None, _text("FILE", _COVARIANCE.format("x"))] = None,
    cov_y: Annotated[Path | None, _text("FILE", _COVARIANCE.format("y"))] = None,
    degree: Annotated[int | None, _text("N", "The degree of the polynomial. Default: 1.")] = None,
    no_intercept: Annotated[bool, Option("--no-intercept", help="Pass through the origin.")] = False,
    model: Annotated[str | None, _text("EXPR", 'sine, or a formula such as "b1*(1 - exp(-b2*x))".')] = None,
    start: Annotated[list[str] | None, _text("b1=1,b2=2", "Starting values of a nonlinear model.")] = None,
    span: Annotated[str | None, _text("R", _SPAN)] = None,
    at: Annotated[list[str] | None, _text("X", "Predict y here; repeatable. For several inputs, a,b,c.")] = None,
    u_at: Annotated[str, _text("U", "Standard uncertainty of each --at.")] = "0",
    inverse: Annotated[list[str] | None, _text("Y", "Find the x that gives this y; repeatable.")] = None,
    u_inverse: Annotated[str | None, _text("U", "The u of each --inverse. Default: that of the data.")] = None,
    sweep: Sweep = None,
    out: Annotated[Path | None, _text("F.html", "Also write a page with plots of the fit.")] = None,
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
    file: Annotated[Path, Argument(metavar="FILE", help="A table or a run file. A run needs no --value.")],
    calibration: Annotated[Path, _text("RUN", "A calibration run, its DCC, or a table of control points.")],
    out: OutputTable,
    value: Annotated[str, _text("COL", "The column of readings.")] = "value",
    u_value: Annotated[str | None, _text("U", _U.format("each reading"))] = None,
    meter: Meter = None,
    function: Function = None,
    range_: Range = None,
    frequency: Frequency = None,
    sweep: Sweep = None,
    method: Annotated[str | None, _text("points|model", _METHOD)] = None,
    degree: Annotated[int | None, _text("N", "The polynomial's degree. Default: the lowest that fits.")] = None,
    stability: Annotated[str | None, _text("LIMIT", _STABILITY)] = None,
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
    max_u: Annotated[str | None, _text("U", "The largest standard uncertainty that a correction may have.")] = None,
    max_deviation: Annotated[str | None, _text("D", _DEVIATION)] = None,
    match: Annotated[float | None, _text("P", _MATCH)] = None,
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
    """One number for each input of the fit. --u-at may also give one for all."""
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
    file: Annotated[Path, Argument(metavar="FILE", help="A table or a sampling run. A run needs only --out.")],
    out: OutputTable,
    time: Annotated[list[str] | None, Option(metavar="COL", help=_TIME)] = None,
    value: Annotated[list[str] | None, Option(metavar="COL", help="The column of values. Repeatable.")] = None,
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
    monte_carlo: Annotated[str | None, _text("N|auto", "Check the result by N trials, or until it is stable.")] = None,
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

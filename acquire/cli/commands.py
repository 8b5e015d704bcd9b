"""The commands, and their exit statuses."""

import io
import json
import logging
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import acquire
from acquire.cli.progress import progress_line

app = typer.Typer(
    help="Hardware-in-the-loop measurement, from a bench file to a report. Start with: acquire demo",
    epilog="Exit status: 0 done; 1 done, but the verdict is not pass; 2 bad input; 3 an instrument or the run failed.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Bench = Annotated[Path, Argument(metavar="BENCH", help="A bench file (TOML).")]
Run = Annotated[Path, Argument(metavar="RUN", help="A run file.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
Simulate = Annotated[bool, Option("--simulate", help="Use simulators; the bench's addresses are not opened.")]
_U = "Standard uncertainty of {}: a column or a number."


def _present(result: Any, as_json: bool) -> None:
    if as_json:
        print(json.dumps(result.to_dict(), allow_nan=False))
    else:
        from acquire.cli.terminal import present

        present(result)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"acquire-bench {version('acquire-bench')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")] = False,
) -> None:
    pass


@app.command()
def demo(
    out: Annotated[Path | None, Option(metavar="DIR", help="[default: a new folder, acquire-demo]")] = None,
    as_json: Json = False,
) -> None:
    """Calibrate and sample on simulators, with reports."""
    with progress_line() as progress:
        result = acquire.demo(out, progress=progress)
    _present(result, as_json)


@app.command()
def init(
    example: Annotated[str, Argument(metavar="[EXAMPLE]", help="calibration or sampling.")] = "calibration",
    out: Annotated[Path | None, Option(metavar="FILE", help="[default: EXAMPLE.toml]")] = None,
) -> None:
    """Copy a commented bench file to start from."""
    path = acquire.init(example, out)
    print(f"Wrote {path}. Try it with: acquire run {path} --simulate --out first.run", file=sys.stderr)


@app.command()
def check(bench: Bench, simulate: Simulate = False, as_json: Json = False) -> None:
    """Validate, connect and print the plan; change no output."""
    _present(acquire.check(bench, simulate=simulate), as_json)


@app.command()
def run(
    bench: Bench,
    out: Annotated[Path, Option(metavar="RUN", help="The run file to make; it must not exist.")],
    simulate: Simulate = False,
    as_json: Json = False,
) -> None:
    """Acquire into a new run file, and print the results."""
    with progress_line() as progress:
        result = acquire.run(bench, out, simulate=simulate, progress=progress)
    _present(result, as_json)
    if result.status != "complete":
        raise acquire.RunError(f"the run was {result.message}. What was taken is in {out}.")
    if isinstance(result, acquire.CalibrationResult) and result.verdict != "pass":
        raise typer.Exit(1)


@app.command()
def simulate(
    bench: Bench,
    serial: Annotated[bool, Option("--serial", help="Serve on serial ports, not on TCP.")] = False,
    as_json: Annotated[bool, Option("--json", help="First print one line, {name: VISA address}.")] = False,
) -> None:
    """Serve the bench's simulators until stopped."""
    from acquire.bench.safety import interruptible

    with interruptible(), acquire.simulate(bench, serial=serial) as rig:
        try:
            lines = [f"{name}: {address}" for name, address in rig.addresses.items()]
            print(json.dumps(rig.addresses) if as_json else "\n".join(lines), flush=True)
            print("Serving simulated instruments. Ctrl-C stops them.", file=sys.stderr)
            while True:
                time.sleep(0.2)
        except KeyboardInterrupt:
            pass


@app.command()
def show(run: Run, as_json: Json = False) -> None:
    """Print the results of a run."""
    _present(acquire.show(run), as_json)


@app.command()
def report(run: Run, out: Annotated[Path, Option(metavar="F.html")]) -> None:
    """Write the report of a run."""
    acquire.write_report(run, out)


@app.command()
def export(run: Run, out: Annotated[Path, Option(metavar="F.csv|F.parquet")]) -> None:
    """Write the raw readings of a run."""
    acquire.export(run, out)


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
    _present(acquire.fit(file, x=x, y=y, ux=ux, uy=uy, degree=degree), as_json)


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
    _present(result, as_json)


def _seconds(option: str, text: str | None) -> float | None:
    from acquire.bench.quantities import parse_quantity

    try:
        return None if text is None else parse_quantity(text).in_unit("s")
    except ValueError as error:
        raise acquire.InputError(f"{option}: {error}") from None


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page has no χ or Ω
    logging.basicConfig(format="warning: %(message)s", level=logging.CRITICAL)
    logging.getLogger("acquire").setLevel(logging.WARNING)
    try:
        app(prog_name="acquire")
    except acquire.AcquireError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, acquire.InputError) else 3)

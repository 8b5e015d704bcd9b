"""The commands that take a bench file."""

import json
import re
import sys
import time
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import acquire
from acquire.cli.options import Bench, Json, Simulate, present
from acquire.cli.progress import progress_line
from acquire.cli.recording import BlankSerials, Record, offering_to_blank

app = typer.Typer()


@app.command()
def demo(
    out: Annotated[Path | None, Option(metavar="DIR", help="[default: a new folder, acquire-demo]")] = None,
    as_json: Json = False,
) -> None:
    """Calibrate and sample on simulators, with reports."""
    with progress_line() as progress:
        result = acquire.demo(out, progress=progress)
    present(result, as_json)


@app.command()
def init(
    example: Annotated[str, Argument(metavar="[EXAMPLE]", help="An unknown name lists them all.")] = "calibration",
    out: Annotated[Path | None, Option(metavar="FILE", help="[default: EXAMPLE.toml, or bench.toml]")] = None,
    at: Annotated[
        list[str] | None, Option(metavar="ADDRESS", help="Ask what is there, and write its table. May be repeated.")
    ] = None,
    visa_library: Annotated[str, Option(metavar="NAME", help='For --at: "@ivi" is a vendor\'s VISA.')] = "@py",
) -> None:
    """Copy a commented example to start from, or describe your instruments."""
    path = acquire.init(example, out, at=at or (), visa_library=visa_library)
    usage = re.search(r"(?m)^#   (acquire .*?)(  |$)", path.read_text(encoding="utf-8"))
    command = usage and usage[1].replace(f"{example.removesuffix('.toml')}.toml", str(path))
    advice = f"Try it with: {command}" if command else "Its first lines say how to use it."
    print(f"Wrote {path}. {advice}", file=sys.stderr)


@app.command()
def schema(
    out: Annotated[Path | None, Option(metavar="FILE", help="[default: the standard output]")] = None,
) -> None:
    """Write the bench file's JSON Schema, for completion in an editor."""
    from acquire.files import check_output, replacing

    text = json.dumps(acquire.schema(), indent=1)
    if out is None:
        print(text)
        return
    check_output(out, None, (".json",))
    with replacing(out) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


@app.command()
def check(
    bench: Bench,
    simulate: Simulate = False,
    probe: Annotated[bool, Option("--probe", help="Put the sources in standby, and try each function once.")] = False,
    record: Record = None,
    blank_serials: BlankSerials = None,
    as_json: Json = False,
) -> None:
    """Validate, connect and print the plan; change no output."""
    with offering_to_blank(record, blank_serials):
        result = acquire.check(bench, simulate=simulate, record=record, probe=probe)
        present(result, as_json)
    if failed := [one for one in result.probes if one.error]:
        raise acquire.RunError(f"{len(failed)} of {len(result.probes)} functions failed")


@app.command()
def run(
    bench: Bench,
    out: Annotated[Path, Option(metavar="RUN", help="The run file to make; it is never overwritten.")],
    simulate: Simulate = False,
    resume: Annotated[bool, Option("--resume", help="Go on with a run that was cut short.")] = False,
    watch: Annotated[bool, Option("--watch", help="Serve the live page on loopback.")] = False,
    record: Record = None,
    blank_serials: BlankSerials = None,
    as_json: Json = False,
) -> None:
    """Acquire into a new run file, and print the results."""
    try:
        with offering_to_blank(record, blank_serials), progress_line() as progress:
            result = acquire.run(
                bench, out, simulate=simulate, resume=resume, watch=watch, progress=progress, record=record
            )
    except KeyboardInterrupt as stop:
        raise acquire.RunError(f"stopped by {str(stop) or 'the user'}, while no reading was being taken") from None
    present(result, as_json)
    if result.status != "complete":
        raise acquire.RunError(
            f"the run was {result.message}. What was taken is in {out}; --resume goes on from there."
        )
    if not result.passed:
        raise typer.Exit(1)


@app.command()
def simulate(
    bench: Bench,
    serial: Annotated[bool, Option("--serial", help="Serve on serial ports, not on TCP.")] = False,
    as_json: Annotated[bool, Option("--json", help="First print one line, {name: VISA address}.")] = False,
) -> None:
    """Serve the bench's simulators until stopped."""
    from acquire.engine.signals import interruptible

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
def audit(
    bench: Bench,
    trials: Annotated[int, Option(metavar="N")] = 2000,
    seed: Annotated[int, Option(metavar="N")] = 0,
    script: Annotated[str | None, Option(metavar="MODULE:FUNCTION", help="A loop of your own to audit.")] = None,
    as_json: Json = False,
) -> None:
    """Check the claimed uncertainties against simulated truth."""
    with progress_line() as progress:
        result = acquire.audit(bench, trials, seed=seed, progress=progress, script=script)
    present(result, as_json)
    if result.verdict != "pass":
        raise typer.Exit(1)

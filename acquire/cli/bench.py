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

Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change one key of the bench for this command, as in certificate.number=C-17. May be repeated.",
    ),
]


@app.command()
def demo(
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder for the results. [default: acquire-demo]")
    ] = None,
    as_json: Json = False,
) -> None:
    """See two calibrations and a sampling run on simulated instruments."""
    with progress_line() as progress:
        result = acquire.demo(out, progress=progress)
    present(result, as_json)


@app.command()
def init(
    example: Annotated[
        str, Argument(metavar="[EXAMPLE]", help="An example or a model to copy. Give a wrong name to see them all.")
    ] = "calibration",
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="The file to write. [default: EXAMPLE.toml, verification.toml or bench.toml]"),
    ] = None,
    meter: Annotated[
        str | None,
        Option("--for", metavar="METER", help="Write a whole verification of this meter: a model, or its data file."),
    ] = None,
    source: Annotated[
        str | None, Option("--with", metavar="SOURCE", help="The calibrator or other source for that verification.")
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(
            metavar="ADDRESS",
            help="Identify the instrument at this address, and write a bench with it. May be repeated.",
        ),
    ] = None,
    visa_library: Annotated[
        str, Option(metavar="NAME", help='The VISA library for --at. Give "@ivi" for one from NI or Keysight.')
    ] = "@py",
) -> None:
    """Write a bench file to start from: an example, or a verification."""
    path = acquire.init(example, out, at=at or (), visa_library=visa_library, meter=meter, source=source)
    text, name = path.read_text(encoding="utf-8"), "verification" if meter else example.removesuffix(".toml")
    if gaps := re.search(r"(?m)^# .*:\n#   - .*\n(#.*\n)*", text) if meter else None:
        print(re.sub(r"(?m)^# ?", "", gaps[0]), file=sys.stderr)
    usage = re.search(r"(?m)^#   (acquire .*?)(  |$)", text)
    command = usage and usage[1].replace(f"{name}.toml", str(path))
    advice = f"Try it with: {command}" if command else "Its first lines say how to use it."
    print(f"Wrote {path}. {advice}", file=sys.stderr)


@app.command()
def schema(
    out: Annotated[Path | None, Option(metavar="FILE", help="The file to write. [default: print it]")] = None,
) -> None:
    """Write the JSON Schema that lets an editor complete a bench file."""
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
    probe: Annotated[
        bool, Option("--probe", help="Also take one reading in each function. Sources go to standby.")
    ] = False,
    record: Record = None,
    blank_serials: BlankSerials = None,
    overrides: Set = None,
    as_json: Json = False,
) -> None:
    """Check a bench file and its instruments, and show the plan.

    No source is switched on.
    """
    with offering_to_blank(record, blank_serials):
        result = acquire.check(bench, simulate=simulate, record=record, probe=probe, set=overrides or ())
        present(result, as_json)
    if failed := [one for one in result.probes if one.error]:
        raise acquire.RunError(f"{len(failed)} of {len(result.probes)} functions failed")


@app.command()
def run(
    bench: Bench,
    out: Annotated[
        Path, Option(metavar="RUN", help="The new file for the readings. An existing file is never overwritten.")
    ],
    simulate: Simulate = False,
    resume: Annotated[bool, Option("--resume", help="Continue the unfinished run in --out.")] = False,
    watch: Annotated[
        bool, Option("--watch", help="Show the run on a web page that only this computer can open.")
    ] = False,
    record: Record = None,
    blank_serials: BlankSerials = None,
    overrides: Set = None,
    as_json: Json = False,
) -> None:
    """Take a bench's measurements, store them, and print the results."""
    try:
        with offering_to_blank(record, blank_serials), progress_line() as progress:
            result = acquire.run(
                bench,
                out,
                simulate=simulate,
                resume=resume,
                watch=watch,
                progress=progress,
                record=record,
                set=overrides or (),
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
    serial: Annotated[bool, Option("--serial", help="Use virtual serial ports in place of TCP ports.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print the addresses as one line of JSON.")] = False,
) -> None:
    """Start simulated instruments for other programs. Ctrl-C stops them."""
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
    trials: Annotated[int, Option(metavar="N", help="How many runs to simulate.")] = 2000,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same random errors.")] = 0,
    script: Annotated[
        str | None, Option(metavar="MODULE:FUNCTION", help="Audit this Python function of yours.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Test the stated uncertainties on many simulated runs."""
    with progress_line() as progress:
        result = acquire.audit(bench, trials, seed=seed, progress=progress, script=script)
    present(result, as_json)
    if result.verdict != "pass":
        raise typer.Exit(1)

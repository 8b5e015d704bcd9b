"""Calibration runs written directly from a bench file, with readings and dates that are known."""

import html
import math
import random
import re
import uuid
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from lxml import etree
from pypdf import PdfReader

import acquire
from acquire.auditing.virtual import VirtualBench
from acquire.bench.operator import Operator
from acquire.engine.engine import Engine
from acquire.engine.plan import load_plan
from acquire.engine.simulation import plan_simulation
from acquire.limits import Specification
from acquire.procedures.calibrate.evaluation import evaluate
from acquire.runfile import schema
from made_runs import being_written

BENCH = """
[instruments.cal]
model = "fluke-5522a"
address = "/no/such/cal"
max_output = ["1000 V", "3 A"]

[instruments.dut]
model = "hp-34401a"
address = "/no/such/dut"

[calibrate]
source = "cal"
meters = ["dut"]
rewiring = false
"""

DETAILS = """
[certificate]
number = "2026-0042"
procedure = "DMM-1, edition 3"
authorised_by = "Head of laboratory"
performed_by = "Technician 2"
temperature = "23 ± 1 °C"
humidity = "45 ± 10 %"
laboratory = { name = "Example Laboratory", address = "1 Example Street\\n00-001 Example Town", country = "PL" }
customer = { name = "Example Customer Ltd", address = "2 Sample Road, Sampleton" }
item = { description = "Digital multimeter", serial = "US36000001", condition = "in working order" }

[certificate.standards.cal]
description = "Calibrator"
certificate = "C-1001"
calibrated_by = "Example Reference Laboratory"
due = 2099-03-01
"""


def sweep(points, span="10 V", function="dcv", more=""):
    return f'\n[[calibrate.sweep]]\nfunction = "{function}"\nrange = "{span}"\npoints = {points}\n{more}\n'


def sixty_points():
    """Twelve ranges of five functions."""
    both, rising = (-1, -0.5, 0, 0.5, 1), (0.1, 0.25, 0.5, 0.75, 1)
    ranges = [("dcv", size, "V", both) for size in (0.1, 1, 10, 100, 1000)]
    ranges += [("acv", size, "V", rising) for size in (1, 10)] + [("dci", size, "A", both) for size in (0.01, 1)]
    ranges += [("ohm4", size, "ohm", rising) for size in (1000, 10_000)] + [("ohm2", 1e6, "ohm", rising)]
    return "".join(sweep([size * x for x in at], f"{size} {unit}", name) for name, size, unit, at in ranges)


def on_virtual_time(tmp_path, text, typed=None):
    """The result and the rig of a run that takes no time. `typed` are an operator's answers."""
    (path := tmp_path / "virtual.toml").write_text(text, encoding="utf-8")
    simulation = plan_simulation(plan := load_plan(path))
    bench = VirtualBench(plan, simulation.parts, 0.0, simulation.seed)
    if typed is not None:
        answers = iter(typed)
        bench.environment = replace(bench.environment, operator=Operator(lambda _: str(next(answers))))
    with bench.run() as run:
        return evaluate(run), bench.rig


def made_calibration(
    path: Path,
    text,
    error=lambda value: 8e-6 * value,
    *,
    day="2026-06-01",
    simulated=True,
    identity="HEWLETT-PACKARD,34401A,0,11-5-2",
    stop_after=None,
    noise=1.0,
):
    """A reading is its point's value + error(value) + noise, which is in steps of the resolution. NaN overloads.

    Where no table holds the source's accuracy, it states 20 ppm.
    """
    bench = path.with_suffix(".toml")
    bench.write_text(text, encoding="utf-8")
    plan, draw = load_plan(bench), random.Random(day)
    procedure, start = plan.procedure, int(datetime.fromisoformat(f"{day}T09:00Z").timestamp()) * 10**9
    header = schema.Header(
        id=uuid.uuid4().hex,
        kind="calibration",
        simulated=simulated,
        software="acquire-bench 0",
        bench_name=bench.name,
        bench_text=text,
        warnings=list(plan.warnings),
        warning_codes=[(note.code, note.subject) for note in plan.warnings],
        start_ns=0,
        start_utc_ns=start,
        period_ns=None,
    )
    header = procedure.records(header)[0]
    identities = {"cal": "FLUKE,5522A,5248000,1.2"}
    instruments = [
        schema.Instrument(
            name,
            part.model.name,
            "nowhere",
            part.keys.identity or identities.get(name, identity),
            part.roles,
            part.settings,
        )
        for name, part in plan.instruments.items()
    ]
    channels = list(
        map(
            Engine(plan.file, plan.instruments, None, None, None, instruments=instruments).channel_record,
            procedure.channels,
        )
    )
    points, readings = [], []
    for index, one in enumerate(procedure.sweeps):
        for planned in one.points:
            value = planned.output.value
            points.append(point := schema.Point(planned.id, index, value))
            if stop_after is not None and planned.id >= stop_after:
                continue
            accuracy = procedure.figure(planned)
            stated = Specification(20e-6, 0.0, 2.58, "any", "its own answer", True, 0.0)
            points[-1] = replace(point, status="done", reference=value, accuracy=accuracy or stated)
            for meter in one.meters:
                for _ in range(one.readings):
                    shown = value + error(value) + draw.gauss(0, noise * meter.profile.resolution)
                    outcome = (None, "overload") if math.isnan(shown) else (shown, "ok")
                    readings.append(schema.StoredReading(meter.id, len(readings), planned.id, 0, 0, 0, 0, 0, *outcome))
    with being_written(path, [header, *instruments, *channels, *points]) as writer:
        for reading in readings:
            writer.add(reading)
        writer.finish("complete" if stop_after is None else "interrupted", "", 600 * 10**9)
    return path


def written(run, suffix, **options):
    """The certificate, and the text of each page."""
    out = run.with_suffix(suffix)
    certificate = acquire.write_report(run, out, **options).certificates[0]
    if suffix == ".pdf":
        pages = [page.extract_text() for page in PdfReader(out).pages]
    elif suffix == ".xml":
        pages = [" ".join(etree.parse(out).getroot().itertext())]
    else:
        pages = [html.unescape(re.sub("<[^>]*>", " ", out.read_text(encoding="utf-8").partition("<details>")[0]))]
    return certificate, [" ".join(page.split()) for page in pages]

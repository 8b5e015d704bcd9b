"""The demonstration: a meter's certificate, a transmitter's characteristic, and a sine before and after retiming."""

import itertools
import logging
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from acquire.analysis.calibration_result import CalibrationResult
from acquire.analysis.fit import fit
from acquire.analysis.retime import retime
from acquire.engine.acquisition import Progress
from acquire.engine.run import run
from acquire.errors import InputError, RunError
from acquire.examples import example_files
from acquire.keys import KeySource
from acquire.metrology.arrays import Floats
from acquire.procedures.sample.evaluation import SamplingResult
from acquire.report.report import write_report
from acquire.results import Result
from acquire.runfile.reader import read_run
from acquire.runfile.traces import read_trace
from acquire.runfile.writer import check_free

_log = logging.getLogger("acquire")

_RUNS = ("calibration.run", "sampling.run", "transmitter.run")
_REPORTS = ("calibration.html", "sampling.html", "calibration.pdf", "transmitter.html", "demo.png")
_TRANSMITTER_DETAILS = {
    "lab_file": "certificates/lab.toml",
    "number": "EXAMPLE-0002",
    "item": {"description": "Transmitter", "serial": "EXAMPLE-420", "condition": "in working order"},
    "standards": {"dmm": {"description": "Multimeter", "certificate": "EXAMPLE-3458", "due": date(2099, 1, 15)}},
}
_SINE = {
    "instruments": {"dmm": {"model": "keithley-dmm6500", "address": "tcp://dmm.example:5025", "nplc": 1}},
    "sample": {
        "period": "80 ms",
        "count": 60,
        "channels": {"v": {"instrument": "dmm", "function": "dcv", "range": "10 V"}},
    },
    "simulate": {
        "real_time": False,
        "jitter": "25 ms",
        "dmm": {"signal": {"kind": "sine", "amplitude": "5 V", "frequency": "0.6 Hz"}},
    },
}


@dataclass(frozen=True)
class DemoResult(Result):
    """`scatter_before` and `scatter_after` are the samples' rms distances from a sine, before and after retiming."""

    calibration: CalibrationResult
    sampling: SamplingResult
    runs: list[str]
    reports: list[str]
    transmitter: CalibrationResult
    scatter_before: float
    scatter_after: float
    view = "acquire.report.views:demo_blocks"


def demo(out: str | PathLike[str] | None = None, *, progress: Callable[[Progress], None] | None = None) -> DemoResult:
    """Calibrate a meter and a transmitter, and sample a sine with jitter, all on simulators.

    The runs, their reports, a certificate and a picture are left in `out`, by default a new folder acquire-demo.
    """
    folder, examples = _folder(out), example_files()

    def rehearse(name: str, doing: str, bench: KeySource, changes: dict[str, Any]) -> Any:
        _log.info(doing)
        result = run(bench, folder / f"{name}.run", simulate=True, progress=progress, set=changes)
        if result.status != "complete":
            raise RunError(f"the demonstration was {result.message}")
        return result

    quick = {"simulate.dut.aperture": 0}  # the simulated meter answers at once
    meter = rehearse("calibration", "Calibrating a simulated multimeter (1 of 3)", examples["calibration"], quick)
    details = tomllib.loads(examples["details"].read_text(encoding="utf-8")) | _TRANSMITTER_DETAILS
    # The 3458A's specification needs this nplc, and a recent ACAL.
    keys = {"instruments.dmm.nplc": 100, "instruments.dmm.acal": datetime.now(UTC), "certificate": details}
    transmitter = rehearse("transmitter", "Calibrating a simulated transmitter (2 of 3)", examples["transmitter"], keys)
    sampling = rehearse("sampling", "Sampling a simulated sine, with jitter (3 of 3)", _SINE, {})

    for name in ("calibration.html", "calibration.pdf"):
        write_report(folder / "calibration.run", folder / name, details=examples["details"])
    for name in ("transmitter", "sampling"):
        write_report(folder / f"{name}.run", folder / f"{name}.html")

    from acquire.report.demo_picture import write_demo_picture  # Matplotlib is slow to load

    with read_run(folder / "sampling.run") as file:
        taken = read_trace(file, file.channels[0])
    retimed = retime(folder / "sampling.run").channels[0]
    before, after = _off_the_sine(taken.t_nominal, taken.value), _off_the_sine(retimed.t, retimed.value)
    write_demo_picture(folder / "demo.png", meter.sweeps[0], transmitter.sweeps[0], before, after)
    runs, reports = ([str(folder / name) for name in names] for names in (_RUNS, _REPORTS))
    scatters = (float(np.std(residuals)) for _, residuals in (before, after))
    return DemoResult(meter, sampling, runs, reports, transmitter, *scatters)


def _folder(out: str | PathLike[str] | None) -> Path:
    fresh = (Path("acquire-demo" if n == 1 else f"acquire-demo-{n}") for n in itertools.count(1))
    folder = Path(out) if out else next(path for path in fresh if not path.exists())
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"the folder {folder} cannot be made: {error.strerror}") from None
    for name in (*_RUNS, *_REPORTS):
        check_free(folder / name)
    return folder


def _off_the_sine(t: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The instants that have a value, and how far each value lies from the best sine."""
    known = np.isfinite(values)
    return t[known], fit(x=t[known], y=values[known], model="sine").residuals

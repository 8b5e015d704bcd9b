"""The result of a run of either kind."""

from os import PathLike
from pathlib import Path

from acquire.procedures.calibrate.evaluation import CalibrationResult, evaluate_calibration
from acquire.procedures.sample.evaluation import SamplingResult, evaluate_sampling
from acquire.runfile.reader import RunFile, read_run


def evaluate(run: RunFile) -> CalibrationResult | SamplingResult:
    return evaluate_calibration(run) if run.header.kind == "calibration" else evaluate_sampling(run)


def show(run: str | PathLike[str]) -> CalibrationResult | SamplingResult:
    """The results of a run file, worked out from its raw readings. The run may still be going."""
    with read_run(Path(run)) as file:
        return evaluate(file)

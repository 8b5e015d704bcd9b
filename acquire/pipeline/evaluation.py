"""The result of a run of either kind."""

from os import PathLike
from pathlib import Path

from acquire.pipeline.calibration import CalibrationResult, evaluate_calibration
from acquire.pipeline.sampling import SamplingResult, evaluate_sampling
from acquire.store.reader import RunFile, open_run


def evaluate(run: RunFile) -> CalibrationResult | SamplingResult:
    return evaluate_calibration(run) if run.header.kind == "calibration" else evaluate_sampling(run)


def show(run: str | PathLike[str]) -> CalibrationResult | SamplingResult:
    """The results of a run file, worked out from its raw readings. The run may still be going."""
    with open_run(Path(run)) as file:
        return evaluate(file)

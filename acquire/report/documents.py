"""The document that a run file gives."""

from os import PathLike
from pathlib import Path

from acquire.pipeline.calibration import evaluate_calibration
from acquire.report import calibration_plots, calibration_text
from acquire.report.page import write_page
from acquire.report.sampling_page import write_sampling_page
from acquire.store.output import check_output
from acquire.store.reader import open_run


def write_report(run: str | PathLike[str], out: str | PathLike[str]) -> None:
    """Write the report of a run file as an .html page that needs no other file and no network."""
    check_output(Path(out), Path(run), (".html", ".htm"))
    with open_run(Path(run)) as file:
        if file.header.kind == "sampling":
            write_sampling_page(file, Path(out))
        else:
            context = {"result": evaluate_calibration(file), "bench_text": file.header.bench_text}
            write_page(Path(out), "calibration.html", tables=calibration_text, plots=calibration_plots, **context)

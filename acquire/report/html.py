"""One self-contained HTML page for a run."""

from collections import Counter
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from acquire.pipeline.calibration import CalibrationResult
from acquire.pipeline.evaluation import evaluate
from acquire.pipeline.sampling import ChannelResult, retime_trace
from acquire.report import numbers, plots, tables
from acquire.store import schema
from acquire.store.output import check_output, replacing
from acquire.store.reader import open_run


def write_report(run: str | PathLike[str], out: str | PathLike[str]) -> None:
    """Write the report of a run file as an .html page that needs no other file and no network."""
    check_output(Path(out), Path(run), (".html", ".htm"))
    with open_run(Path(run)) as file:
        result = evaluate(file)
    context: dict[str, Any] = {"result": result, "bench_text": file.header.bench_text}
    if not isinstance(result, CalibrationResult):
        context["retimed"] = [
            _retimed(record, channel, result.period, result.simulated)
            for record, channel in zip(file.channels, result.channels, strict=True)
        ]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("acquire.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(tables=tables, plots=plots, numbers=numbers)
    page = environment.get_template(f"{result.kind}.html").render(context)
    with replacing(Path(out)) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _retimed(record: schema.Channel, channel: ChannelResult, period: float, simulated: bool) -> dict[str, Any] | None:
    if not period:
        return None
    moved = retime_trace(record, channel.trace, period)
    if not (known := np.isfinite(moved.u)).any():
        return None
    change = (channel.trace.value - moved.value)[known]
    return {
        "facts": {
            "Slots": tables.counts_text(Counter(moved.status.tolist())),
            "Timing error removed": f"{numbers.quantity(float(np.sqrt(np.mean(change**2))), channel.unit, 2)} rms",
            "Median u after": numbers.quantity(float(np.median(moved.u[known])), channel.unit, 2),
        },
        "detail": plots.retiming_detail(channel, moved, simulated),
        "change": plots.retiming_change(channel, moved, simulated),
    }

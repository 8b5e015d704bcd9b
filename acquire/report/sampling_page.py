"""The report of a sampling run."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from acquire.pipeline.sampling import ChannelResult, evaluate_sampling, retime_trace
from acquire.report import numbers, sampling_plots, sampling_text
from acquire.report.page import write_page
from acquire.report.text import counts_text
from acquire.store import schema
from acquire.store.reader import RunFile


def write_sampling_page(run: RunFile, out: Path) -> None:
    result = evaluate_sampling(run)
    retimed = [
        _retimed(record, channel, result.period, result.simulated)
        for record, channel in zip(run.channels, result.channels, strict=True)
    ]
    context = {"result": result, "bench_text": run.header.bench_text, "retimed": retimed}
    write_page(out, "sampling.html", tables=sampling_text, plots=sampling_plots, **context)


def _retimed(record: schema.Channel, channel: ChannelResult, period: float, simulated: bool) -> dict[str, Any] | None:
    if not period:
        return None
    moved = retime_trace(record, channel.trace, period)
    if not (known := np.isfinite(moved.u)).any():
        return None
    change = (channel.trace.value - moved.value)[known]
    return {
        "facts": {
            "Slots": counts_text(Counter(moved.status.tolist())),
            "Timing error removed": f"{numbers.quantity(float(np.sqrt(np.mean(change**2))), channel.unit, 2)} rms",
            "Median u after": numbers.quantity(float(np.median(moved.u[known])), channel.unit, 2),
        },
        "detail": sampling_plots.retiming_detail(channel, moved, simulated),
        "change": sampling_plots.retiming_change(channel, moved, simulated),
    }

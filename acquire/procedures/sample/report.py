"""The report of a sampling run."""

from itertools import combinations, islice
from typing import Any

import numpy as np

from acquire.analysis.alignment import Aligned
from acquire.analysis.averages import Means
from acquire.metrology.estimates.regions import ellipsoid
from acquire.procedures.sample import plots, text
from acquire.procedures.sample.evaluation import ChannelResult, evaluate
from acquire.report import series_text, vector_plots, vector_text, zoom
from acquire.report.page import write_page
from acquire.report.report import ReportRequest
from acquire.report.text import counts_text
from acquire.runfile.reader import RunFile
from acquire.units import format_quantity

_MOST_ELLIPSES = 6


def write(run: RunFile, request: ReportRequest) -> None:
    out, result = request.plain_page(run), evaluate(run)
    aligned, traces = result.aligned, [channel.trace for channel in result.channels]
    if aligned is None and result.period:
        aligned = Aligned.of_run(run.channels, traces, {}, run.header.period_ns)
    curves = {series.name: plots.curve_of(series, aligned) for series in result.series}
    zooms = {name: data for name, curve in curves.items() if (data := zoom.packed(*curve))}
    write_page(
        out,
        "acquire.procedures.sample",
        "sampling.html",
        result=result,
        bench_text=run.header.bench_text,
        curves=curves,
        zooms=zooms,
        script=zoom.script() if zooms else None,
        retimed={c.name: aligned and _retimed(aligned, c, result.simulated) for c in result.channels},
        means=result.means and _means(result.means, result.simulated),
        text=text,
        series_text=series_text,
        plots=plots,
    )


def _retimed(aligned: Aligned, channel: ChannelResult, simulated: bool) -> dict[str, Any] | None:
    moved, trace = aligned.series[channel.name].moved, channel.trace
    rows = np.flatnonzero(aligned.usable(channel.name))
    if not len(rows := rows[:: len(rows) // 200_000 + 1]):
        return None
    # Before retiming, a slot holds its own reading; of a burst, which may be many slots late, the nearest.
    own_slots = channel.timed_by == "host" and len(trace.t) and np.all(np.diff(trace.t_nominal[:3]) > 0)
    known = np.flatnonzero(np.isfinite(trace.value))
    instants = trace.t_nominal[known] if own_slots else trace.t[known]
    source = known[np.minimum(np.searchsorted(instants, aligned.grid[rows] - aligned.period / 2), len(known) - 1)]
    pairs = plots.BeforeAndAfter(
        aligned.grid[rows], trace.t[source], trace.value[source], moved.value[rows], moved.u[rows]
    )
    change, u = pairs.before - pairs.after, pairs.u[np.isfinite(pairs.u)]
    return {
        "facts": {
            "Slots": counts_text(moved.counts),
            "Timing error removed": f"{format_quantity(float(np.sqrt(np.mean(change**2))), channel.unit, 2)} rms",
            "Median u after": format_quantity(float(np.median(u)) if len(u) else None, channel.unit, 2),
        },
        "detail": plots.retiming_detail(pairs, channel.unit, simulated),
        "change": plots.retiming_change(pairs, channel.unit, simulated),
    }


def _means(means: Means, simulated: bool) -> dict[str, Any]:
    region = ellipsoid(means.estimate)
    pairs = islice(combinations(range(len(means.names)), 2), _MOST_ELLIPSES)
    return {
        "table": vector_text.statement_table(means.statement),
        "facts": vector_text.statement_facts(means.statement) | {"Region": vector_text.region_text(region)},
        "ellipses": [
            vector_plots.ellipse(region.projection(i, j), (means.units[i], means.units[j]), simulated) for i, j in pairs
        ],
    }

"""The reports' figures, as SVG images. No text of the user's goes into one."""

import base64
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from acquire.metrology.arrays import Floats
from acquire.metrology.retiming import Retimed
from acquire.pipeline.calibration import SweepResult
from acquire.pipeline.sampling import ChannelResult
from acquire.report.numbers import Scale
from acquire.report.tables import error_scale, level_scale

_BLUE, _ORANGE, _RED, _GREY, _BAND = "#1f5fa8", "#d9822b", "#c0272d", "#7a828c", "#e2f0e4"
_MOST_DRAWN = 2000


@dataclass
class Plot:
    axes: Axes
    uri: str = ""


@contextmanager
def _plot(x_label: str, y_label: str, simulated: bool, width: float = 9.0) -> Iterator[Plot]:
    with matplotlib.style.context(["default", {"font.size": 9, "svg.hashsalt": "acquire"}]):
        figure = Figure(figsize=(width, 3.2), layout="constrained")
        plot = Plot(figure.add_subplot(xlabel=x_label, ylabel=y_label))
        plot.axes.grid(color="#d9dde2", linewidth=0.5)
        plot.axes.spines[["top", "right"]].set_visible(False)
        yield plot
        if plot.axes.get_legend_handles_labels()[0]:
            plot.axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, borderaxespad=0.2)
        if simulated:
            figure.text(0.995, 0.01, "SIMULATED", ha="right", va="bottom", color=_ORANGE, weight="bold")
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    plot.uri = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def errors(sweep: SweepResult, simulated: bool) -> str:
    level, small = level_scale(sweep), error_scale(sweep)
    points = sorted((point for point in sweep.points if point.status != "missing"), key=lambda p: p.reference)
    x = np.array([point.reference for point in points]) / level.size
    error, expanded, tolerance = (
        np.array([getattr(point, name) for point in points]) / small.size for name in ("error", "U", "tolerance")
    )
    with _plot(f"Reference / {level.unit}", f"Error / {small.unit}", simulated) as plot:
        band_x, band = _band(x, tolerance)
        plot.axes.fill_between(band_x, -band, band, color=_BAND, label="Tolerance")
        plot.axes.plot([*x, *x], [*tolerance, *-tolerance], "_", color="#5b9a68", markersize=10)
        if sweep.fit:
            a0, a1 = (sweep.fit.parameters[name].value for name in ("a0", "a1"))
            line = (a0 + (a1 - 1) * x * level.size) / small.size
            plot.axes.plot(x, line, color=_GREY, linewidth=1, label="Fitted line")
        for verdict, colour in (("pass", _BLUE), ("indeterminate", _ORANGE), ("fail", _RED)):
            if any(chosen := [point.verdict == verdict for point in points]):
                bars = x[chosen], error[chosen], expanded[chosen]
                plot.axes.errorbar(*bars, fmt="o", color=colour, markersize=4, capsize=3, label=f"Error ± U, {verdict}")
    return plot.uri


def _band(x: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
    """The tolerance is linear in |x|, so it has a corner at zero even if no point is there."""
    known = np.isfinite(tolerance)
    if len(np.unique(np.abs(x[known]))) < 2 or not x[0] < 0 < x[-1]:
        return x, tolerance
    band_x = np.union1d(x, [0.0])
    return band_x, np.polyval(np.polyfit(np.abs(x[known]), tolerance[known], 1), np.abs(band_x))


def residuals(sweep: SweepResult, simulated: bool) -> str:
    assert sweep.fit
    points = [point for point in sweep.points if np.isfinite(point.u)]
    meter_u = np.array([np.hypot(point.budget[0].u, point.budget[1].u) for point in points])
    level, small = level_scale(sweep), Scale.fitting([*sweep.fit.residuals, *2 * meter_u], sweep.unit)
    with _plot(f"Reference / {level.unit}", f"Residual / {small.unit}", simulated) as plot:
        plot.axes.axhline(0, color=_GREY, linewidth=1)
        bars = (
            [p.reference / level.size for p in points],
            sweep.fit.residuals / small.size,
            2 * meter_u / small.size,
        )
        label = "Reading − fitted line, ± 2u of the meter's scatter and resolution"
        plot.axes.errorbar(*bars, fmt="o", color=_BLUE, markersize=4, capsize=3, label=label)
    return plot.uri


def _extremes(values: Floats) -> list[int]:
    """Indices that draw a long trace with all its peaks: the lowest and highest of each stretch."""
    if len(values) <= _MOST_DRAWN:
        return list(range(len(values)))
    chosen: set[int] = set()
    for stretch in np.array_split(np.arange(len(values)), _MOST_DRAWN // 2):
        part = values[stretch]
        chosen.update(stretch[[np.nanargmin(part), np.nanargmax(part)] if np.isfinite(part).any() else [0]])
    return sorted(chosen)


def trace(channel: ChannelResult, simulated: bool) -> str:
    data, level = channel.trace, Scale.fitting([channel.min, channel.max], channel.unit)
    drawn = _extremes(data.value)
    with _plot("Time / s", f"Value / {level.unit}", simulated) as plot:
        style = ".-" if len(data.t) <= _MOST_DRAWN else "-"
        plot.axes.plot(data.t[drawn], data.value[drawn] / level.size, style, color=_BLUE, linewidth=0.7, markersize=2.5)
        if len(lost := data.t_nominal[data.status != "ok"]):
            lost = lost[:: len(lost) // _MOST_DRAWN + 1]
            along_foot = plot.axes.get_xaxis_transform()
            plot.axes.plot(lost, np.full(len(lost), 0.03), "|", color=_RED, transform=along_foot, label="No value")
    return plot.uri


def jitter(channel: ChannelResult, simulated: bool) -> str:
    offsets = channel.trace.t - channel.trace.t_nominal
    offsets = offsets[np.isfinite(offsets)]
    scale = Scale.fitting([offsets.max()], "s")
    with _plot(f"Estimated instant − slot / {scale.unit}", "Readings", simulated) as plot:
        plot.axes.hist(offsets / scale.size, bins=50, color=_BLUE, zorder=2)
    return plot.uri


def retiming_detail(channel: ChannelResult, moved: Retimed, simulated: bool) -> str:
    """A few slots around a large shift, where the change can be seen."""
    data = channel.trace
    shift = np.nan_to_num(np.abs(moved.value - data.value))
    centre = int(np.argsort(shift)[int(0.98 * (len(shift) - 1))])
    near = slice(max(centre - 4, 0), centre + 5)
    level = Scale.fitting(data.value[near], channel.unit)
    slots, raw, new = data.t_nominal[near], data.value[near] / level.size, moved.value[near] / level.size
    with _plot("Time / s", f"Value / {level.unit}", simulated) as plot:
        plot.axes.plot(data.t[near], raw, ".", color=_GREY, label="As taken")
        plot.axes.plot(slots, raw, "x", color=_ORANGE, label="Before: assigned to its slot")
        plot.axes.plot(slots, new, "o", color=_BLUE, fillstyle="none", label="After retiming")
        plot.axes.hlines(raw, slots, data.t[near], color=_GREY, linewidth=0.5)
    return plot.uri


def retiming_change(channel: ChannelResult, moved: Retimed, simulated: bool) -> str:
    t, change = channel.trace.t_nominal, channel.trace.value - moved.value
    drawn, widest = _extremes(change), _extremes(moved.u)
    scale = Scale.fitting([*change[drawn], *2 * moved.u[widest]], channel.unit)
    with _plot("Time / s", f"Deviation / {scale.unit}", simulated) as plot:
        label = "Before: the timing error in the value, G·(t − slot)"
        plot.axes.plot(t[drawn], change[drawn] / scale.size, ".", color=_ORANGE, markersize=3, label=label)
        band = 2 * moved.u[widest] / scale.size
        plot.axes.fill_between(t[widest], -band, band, color=_BLUE, alpha=0.6, linewidth=0, label="After: ± 2u")
    return plot.uri

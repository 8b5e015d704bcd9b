"""The figures of a sampling report."""

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.metrology.retiming import Retimed
from acquire.pipeline.sampling import ChannelResult
from acquire.report.figure import BLUE, GREY, ORANGE, RED, drawing
from acquire.report.numbers import Scale

_MOST_DRAWN = 2000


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
    with drawing("Time / s", f"Value / {level.unit}", simulated) as plot:
        style = ".-" if len(data.t) <= _MOST_DRAWN else "-"
        plot.axes.plot(data.t[drawn], data.value[drawn] / level.size, style, color=BLUE, linewidth=0.7, markersize=2.5)
        if len(lost := data.t_nominal[data.status != "ok"]):
            lost = lost[:: len(lost) // _MOST_DRAWN + 1]
            along_foot = plot.axes.get_xaxis_transform()
            plot.axes.plot(lost, np.full(len(lost), 0.03), "|", color=RED, transform=along_foot, label="No value")
    return plot.uri


def jitter(channel: ChannelResult, simulated: bool) -> str:
    offsets = channel.trace.t - channel.trace.t_nominal
    offsets = offsets[np.isfinite(offsets)]
    scale = Scale.fitting([offsets.max()], "s")
    with drawing(f"Estimated instant − slot / {scale.unit}", "Readings", simulated) as plot:
        plot.axes.hist(offsets / scale.size, bins=50, color=BLUE, zorder=2)
    return plot.uri


def retiming_detail(channel: ChannelResult, moved: Retimed, simulated: bool) -> str:
    """A few slots around a large shift, where the change can be seen."""
    data = channel.trace
    shift = np.nan_to_num(np.abs(moved.value - data.value))
    centre = int(np.argsort(shift)[int(0.98 * (len(shift) - 1))])
    near = slice(max(centre - 4, 0), centre + 5)
    level = Scale.fitting(data.value[near], channel.unit)
    slots, raw, new = data.t_nominal[near], data.value[near] / level.size, moved.value[near] / level.size
    with drawing("Time / s", f"Value / {level.unit}", simulated) as plot:
        plot.axes.plot(data.t[near], raw, ".", color=GREY, label="As taken")
        plot.axes.plot(slots, raw, "x", color=ORANGE, label="Before: assigned to its slot")
        plot.axes.plot(slots, new, "o", color=BLUE, fillstyle="none", label="After retiming")
        plot.axes.hlines(raw, slots, data.t[near], color=GREY, linewidth=0.5)
    return plot.uri


def retiming_change(channel: ChannelResult, moved: Retimed, simulated: bool) -> str:
    t, change = channel.trace.t_nominal, channel.trace.value - moved.value
    drawn, widest = _extremes(change), _extremes(moved.u)
    scale = Scale.fitting([*change[drawn], *2 * moved.u[widest]], channel.unit)
    with drawing("Time / s", f"Deviation / {scale.unit}", simulated) as plot:
        label = "Before: the timing error in the value, G·(t − slot)"
        plot.axes.plot(t[drawn], change[drawn] / scale.size, ".", color=ORANGE, markersize=3, label=label)
        band = 2 * moved.u[widest] / scale.size
        plot.axes.fill_between(t[widest], -band, band, color=BLUE, alpha=0.6, linewidth=0, label="After: ± 2u")
    return plot.uri

"""The figures of a sampling report."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from acquire.analysis.alignment import Aligned
from acquire.metrology.arrays import Floats
from acquire.procedures.sample.evaluation import ChannelResult, DerivedResult, Statistics
from acquire.report.figure import BLUE, GREY, ORANGE, RED, drawing
from acquire.units import Scale

_MOST_DRAWN = 2000


class BeforeAndAfter(NamedTuple):
    """For each slot: when its reading was `taken`, that reading, and the retimed value with its u."""

    slot: Floats
    taken: Floats
    before: Floats
    after: Floats
    u: Floats


def _extremes(values: Floats) -> list[int]:
    """Indices that draw a long trace with all its peaks: the lowest and highest of each stretch."""
    if len(values) <= _MOST_DRAWN:
        return list(range(len(values)))
    chosen: set[int] = set()
    size = len(values) // (_MOST_DRAWN // 2) + 1
    for start in range(0, len(values), size):
        part = values[start : start + size]
        found = (np.nanargmin(part), np.nanargmax(part)) if np.isfinite(part).any() else (0,)
        chosen.update(start + int(index) for index in found)
    return sorted(chosen)


def _label(name: str, scale: Scale) -> str:
    return f"{name} / {f'({scale.unit})' if '/' in scale.unit else scale.unit}" if scale.unit else name


def _series(result: Statistics, t: Floats, values: Floats, lost: Floats, simulated: bool) -> str:
    drawn, level = _extremes(values), Scale.fitting([max(abs(result.min), abs(result.max))], result.unit)
    with drawing("Time / s", _label("Value", level), simulated) as plot:
        style = ".-" if len(t) <= _MOST_DRAWN else "-"
        plot.axes.plot(t[drawn], values[drawn] / level.size, style, color=BLUE, linewidth=0.7, markersize=2.5)
        plot.axes.ticklabel_format(axis="y", useOffset=False)
        if result.drift.significant:
            known = t[np.isfinite(values)]
            line = result.mean + result.drift.value * (known[[0, -1]] - known.mean())
            plot.axes.plot(known[[0, -1]], line / level.size, color=ORANGE, label="Drift")
        _mark_lost(plot.axes, lost)
    return plot.uri


def _mark_lost(axes: Axes, lost: Floats) -> None:
    if len(lost := lost[:: len(lost) // _MOST_DRAWN + 1]):
        axes.plot(
            lost, np.full(len(lost), 0.03), "|", color=RED, transform=axes.get_xaxis_transform(), label="No value"
        )


def trace(channel: ChannelResult, simulated: bool) -> str:
    data, lost = channel.trace, np.isnan(channel.trace.value)
    instants = np.where(np.isnan(data.t[lost]), data.t_nominal[lost], data.t[lost])
    return _series(channel, data.t, data.value, instants, simulated)


def derived_trace(derived: DerivedResult, aligned: Aligned, simulated: bool) -> str:
    values = aligned.series[derived.name].moved.value
    shown = np.where(aligned.usable(derived.name), values, np.nan)
    return _series(derived, aligned.grid, shown, aligned.grid[np.isnan(values)], simulated)


def allan(result: Statistics, simulated: bool) -> str:
    """For a result with at least one deviation above zero."""
    tau, deviation, u = np.transpose([(point.tau, point.oadev, point.u) for point in result.allan if point.oadev])
    with drawing("Averaging time / s", _label("Allan deviation", Scale(result.unit)), simulated) as plot:
        plot.axes.set(xscale="log", yscale="log")
        plot.axes.errorbar(tau, deviation, u, fmt="o-", color=BLUE, markersize=4, linewidth=1, label="Overlapping, ± u")
        plot.axes.plot(tau, deviation[0] * np.sqrt(tau[0] / tau), "--", color=GREY, label="If it were white noise")
    return plot.uri


def jitter(channel: ChannelResult, simulated: bool) -> str:
    offsets = channel.trace.t - channel.trace.t_nominal
    offsets = offsets[np.isfinite(offsets)].round(9)
    scale = Scale.fitting([offsets.max()], "s")
    with drawing(f"Estimated instant − slot / {scale.unit}", "Readings", simulated) as plot:
        plot.axes.hist(offsets / scale.size, bins=50, color=BLUE, zorder=2)
    return plot.uri


def retiming_detail(pairs: BeforeAndAfter, unit: str, simulated: bool) -> str:
    """A few slots around a large shift, where the change can be seen."""
    shift = np.abs(pairs.after - pairs.before)
    centre = int(np.argsort(shift)[int(0.98 * (len(shift) - 1))])
    slots, taken, before, after, _ = (array[max(centre - 4, 0) : centre + 5] for array in pairs)
    level = Scale.fitting(before, unit)
    with drawing("Time / s", f"Value / {level.unit}", simulated) as plot:
        plot.axes.plot(taken, before / level.size, ".", color=GREY, label="As taken")
        plot.axes.plot(slots, before / level.size, "x", color=ORANGE, label="Before: assigned to its slot")
        plot.axes.plot(slots, after / level.size, "o", color=BLUE, fillstyle="none", label="After retiming")
        plot.axes.hlines(before / level.size, slots, taken, color=GREY, linewidth=0.5)
    return plot.uri


def retiming_change(pairs: BeforeAndAfter, unit: str, simulated: bool) -> str:
    t, change = pairs.slot, pairs.before - pairs.after
    drawn, widest = _extremes(change), _extremes(pairs.u)
    scale = Scale.fitting([*change[drawn], *2 * pairs.u[widest]], unit)
    with drawing("Time / s", f"Deviation / {scale.unit}", simulated) as plot:
        label = "Before: the timing error in the value, G·(t − slot)"
        plot.axes.plot(t[drawn], change[drawn] / scale.size, ".", color=ORANGE, markersize=3, label=label)
        band = 2 * pairs.u[widest] / scale.size
        plot.axes.fill_between(t[widest], -band, band, color=BLUE, alpha=0.4, linewidth=0, label="After: ± 2u")
    return plot.uri

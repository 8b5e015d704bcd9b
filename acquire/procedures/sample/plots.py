"""The figures of a sampling report."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from acquire.analysis.alignment import Aligned
from acquire.analysis.statistics import MOST_STUDIED, Statistics
from acquire.metrology.arrays import Floats
from acquire.metrology.fitting import sine
from acquire.procedures.sample.evaluation import ChannelResult, DerivedResult
from acquire.report.figure import BLUE, GREY, ORANGE, RED, drawing
from acquire.report.series_text import level_of, time_scale
from acquire.results import label
from acquire.units import Scale

_MOST_DRAWN = 2000


class Curve(NamedTuple):
    """One value for each slot, or NaN. `lost` marks the slots that should have had one."""

    t: Floats
    values: Floats
    lost: NDArray[np.bool_]


def curve_of(series: ChannelResult | DerivedResult, aligned: Aligned | None) -> Curve:
    if isinstance(series, ChannelResult):
        trace = series.trace
        return Curve(np.where(np.isnan(trace.t), trace.t_nominal, trace.t), trace.value, np.isnan(trace.value))
    assert aligned
    values = aligned.series[series.name].moved.value
    return Curve(aligned.grid, np.where(aligned.usable(series.name), values, np.nan), np.isnan(values))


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


def trace(result: Statistics, curve: Curve, simulated: bool) -> str:
    (t, values, lost), level = curve, level_of(result)
    drawn, time = _extremes(values), time_scale(float(t.max(initial=0)))
    with drawing(label("Time", time.unit), label("Value", level.unit), simulated) as plot:
        style = ".-" if len(t) <= _MOST_DRAWN else "-"
        plot.axes.plot(t[drawn] / time.size, values[drawn] / level.size, style, color=BLUE, lw=0.7, markersize=2.5)
        plot.axes.ticklabel_format(axis="y", useOffset=False)
        if result.shape == "steady" and result.drift.significant:
            known = t[np.isfinite(values)]
            line = result.mean + result.drift.value * (known[[0, -1]] - known.mean())
            plot.axes.plot(known[[0, -1]] / time.size, line / level.size, color=ORANGE, label="Drift")
        _mark_lost(plot.axes, t[lost] / time.size)
    return plot.uri


def _mark_lost(axes: Axes, lost: Floats) -> None:
    if len(lost := lost[:: len(lost) // _MOST_DRAWN + 1]):
        axes.plot(
            lost, np.full(len(lost), 0.03), "|", color=RED, transform=axes.get_xaxis_transform(), label="No value"
        )


def spectrum(result: Statistics, curve: Curve, simulated: bool) -> str:
    """Of what the sine leaves, and the sine itself as one line. Uneven times would spread it over the whole floor."""
    assert result.sine
    t, values = (array[:MOST_STUDIED][np.isfinite(curve.values[:MOST_STUDIED])] for array in curve[:2])
    frequency, amplitude = result.sine.frequency.value, result.sine.amplitude.value
    frequencies, sizes = sine.spectrum(t, sine.three_parameters(t - t.mean(), values, frequency)[1], taper=True)
    drawn, scale = _extremes(sizes), Scale.fitting([frequencies[-1]], "Hz")
    floor = max(float(np.median(sizes)) / 30, amplitude * 1e-12)
    with drawing(label("Frequency", scale.unit), label("Amplitude", result.unit), simulated) as plot:
        plot.axes.set(yscale="log", ylim=(floor, 3 * amplitude))
        plot.axes.plot(frequencies[drawn] / scale.size, sizes[drawn], color=BLUE, lw=0.7, label="What the sine leaves")
        line = [frequency / scale.size] * 2, [floor, amplitude]
        plot.axes.plot(*line, "o-", color=ORANGE, markersize=4, markevery=[1], label="The sine")
    return plot.uri


def allan(result: Statistics, simulated: bool) -> str:
    """For a result with at least one deviation above zero."""
    tau, deviation, u = np.transpose([(point.tau, point.oadev, point.u) for point in result.allan if point.oadev])
    with drawing("Averaging time / s", label("Allan deviation", result.unit), simulated) as plot:
        plot.axes.set(xscale="log", yscale="log", xlim=(tau[0] / 1.5, tau[-1] * 1.5))  # one point alone has no width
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
    time = time_scale(float(pairs.slot[-1]))
    t, change = pairs.slot / time.size, pairs.before - pairs.after
    drawn, widest = _extremes(change), _extremes(pairs.u)
    scale = Scale.fitting([*change[drawn], *2 * pairs.u[widest]], unit)
    with drawing(label("Time", time.unit), f"Deviation / {scale.unit}", simulated) as plot:
        before = "Before: the timing error in the value, G·(t − slot)"
        plot.axes.plot(t[drawn], change[drawn] / scale.size, ".", color=ORANGE, markersize=3, label=before)
        band = 2 * pairs.u[widest] / scale.size
        plot.axes.fill_between(t[widest], -band, band, color=BLUE, alpha=0.4, linewidth=0, label="After: ± 2u")
    return plot.uri

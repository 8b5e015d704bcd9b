"""Figures in one style: as SVG images for a page, or in pyplot. A user's text is never read as mathematics."""

import base64
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from acquire.results import Chart

BLUE, ORANGE, RED, GREY, BAND = "#1f5fa8", "#d9822b", "#c0272d", "#7a828c", "#e2f0e4"
_MOST_BARS = 300


@dataclass
class Plot:
    axes: Axes
    uri: str = ""


@contextmanager
def drawing(x_label: str, y_label: str, simulated: bool, width: float = 9.0) -> Iterator[Plot]:
    with matplotlib.style.context(["default", {"font.size": 9, "svg.hashsalt": "acquire"}]):
        figure = Figure(figsize=(width, 3.2), layout="constrained")
        plot = Plot(figure.add_subplot())
        plot.axes.set_xlabel(x_label, parse_math=False)
        plot.axes.set_ylabel(y_label, parse_math=False)
        plot.axes.grid(color="#d9dde2", linewidth=0.5)
        plot.axes.spines[["top", "right"]].set_visible(False)
        yield plot
        if plot.axes.get_legend_handles_labels()[0]:
            plot.axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, borderaxespad=0.2)
        if simulated:
            figure.text(0.995, 0.01, "SIMULATED", ha="right", va="bottom", color=ORANGE, weight="bold")
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    plot.uri = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def draw(axes: Axes, chart: Chart) -> None:
    few = len(chart.x) <= _MOST_BARS
    for x, y in chart.lines:
        axes.plot(*zip(*sorted(zip(x, y, strict=True)), strict=True), color=GREY, linewidth=1)
    bars = chart.bars if few else None
    axes.errorbar(chart.x, chart.y, bars, fmt="o" if few else "-", color=BLUE, ms=4, lw=0.8, capsize=3 * few)
    axes.set_xlabel(chart.x_label, parse_math=False)
    axes.set_ylabel(chart.y_label, parse_math=False)
    axes.ticklabel_format(axis="y", useOffset=False)


def plot_charts(charts: Sequence[Chart], simulated: bool) -> Figure:
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(len(charts), figsize=(8, 3.2 * len(charts)), layout="constrained", squeeze=False)
    for own, chart in zip(axes[:, 0], charts, strict=True):
        draw(own, chart)
    if simulated:
        figure.suptitle("SIMULATED", color=ORANGE, weight="bold")
    return figure

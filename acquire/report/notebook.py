"""Results in a notebook: as HTML, and as a figure."""

import html
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from acquire.report.text import Line, Shown, TextTable, shown
from acquire.results import Chart, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BARS = 300


def as_html(result: Result) -> str:
    return "".join(map(_part, shown(result)))


def _part(part: Shown) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in cells)}</tr>"

    if isinstance(part, TextTable):
        return f"<table>{row('th', part.heads)}{''.join(row('td', cells) for cells in part.rows)}</table>"
    if isinstance(part, dict):
        return "".join(f"<div><b>{_text(name)}:</b> {_text(text)}</div>" for name, text in part.items())
    if isinstance(part, Line):
        return f"<p><b>{_text(part.text)}</b></p>" if "bold" in part.style else f"<div>{_text(part.text)}</div>"
    return f"<div>Note: {_text(part)}</div>"


def _text(text: str) -> str:
    """Between two dollar signs a notebook would see mathematics."""
    return html.escape(text).replace("$", "<span>$</span>").replace("\n", "<br>")


def draw(axes: "Axes", chart: Chart) -> None:
    few = len(chart.x) <= _MOST_BARS
    for x, y in chart.lines:
        axes.plot(*zip(*sorted(zip(x, y, strict=True)), strict=True), color="#7a828c", linewidth=1)
    bars = chart.bars if few else None
    axes.errorbar(chart.x, chart.y, bars, fmt="o" if few else "-", color="#1f5fa8", ms=4, lw=0.8, capsize=3 * few)
    axes.set_xlabel(chart.x_label, parse_math=False)
    axes.set_ylabel(chart.y_label, parse_math=False)
    axes.ticklabel_format(axis="y", useOffset=False)


def plot(charts: Sequence[Chart], simulated: bool) -> "Figure":
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(len(charts), figsize=(8, 3.2 * len(charts)), layout="constrained", squeeze=False)
    for own, chart in zip(axes[:, 0], charts, strict=True):
        draw(own, chart)
    if simulated:
        figure.suptitle("SIMULATED", color="#d9822b", weight="bold")
    return figure

"""Figures as SVG images, in one style. No text of the user's goes into one unescaped."""

import base64
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, ORANGE, RED, GREY, BAND = "#1f5fa8", "#d9822b", "#c0272d", "#7a828c", "#e2f0e4"


@dataclass
class Plot:
    axes: Axes
    uri: str = ""


@contextmanager
def drawing(x_label: str, y_label: str, simulated: bool, width: float = 9.0) -> Iterator[Plot]:
    with matplotlib.style.context(["default", {"font.size": 9, "svg.hashsalt": "acquire"}]):
        figure = Figure(figsize=(width, 3.2), layout="constrained")
        plot = Plot(figure.add_subplot(xlabel=x_label, ylabel=y_label))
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

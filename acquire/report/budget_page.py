"""The report of a model's budget."""

from itertools import combinations
from os import PathLike
from pathlib import Path

import numpy as np

from acquire.analysis.budget import BudgetResult
from acquire.files import PAGE_SUFFIXES, check_output
from acquire.report import budget_text, vector_plots, vector_text
from acquire.report.figure import BLUE, GREY, ORANGE, drawing
from acquire.report.page import write_page

_MOST_BARS, _MOST_DRAWN = 12, 4


def write_budget_page(result: BudgetResult, out: str | PathLike[str]) -> None:
    check_output(Path(out), result.model.file.path, PAGE_SUFFIXES)
    region, units = result.ellipsoid, [y.unit for y in result.outputs.values()]
    drawn = np.flatnonzero(result.estimate.u).tolist()[:_MOST_DRAWN]
    sample = result.monte_carlo.details.sample[:600] if result.monte_carlo else None
    ellipses = [
        vector_plots.ellipse(
            region.projection(a, b), (units[a], units[b]), points=sample if sample is None else sample[:, [a, b]]
        )
        for a, b in combinations(drawn, 2)
    ]
    write_page(
        Path(out),
        "acquire.report",
        "budget.html",
        result=result,
        text=budget_text,
        vector=vector_text,
        shares={name: _shares(result, name) for name, y in result.outputs.items() if y.u},
        histograms={name: _histogram(result, name) for name in result.outputs},
        ellipses=ellipses,
        solid=len(drawn) > 2
        and vector_plots.ellipsoid_3d(region.projection(*drawn[:3]), [units[n] for n in drawn[:3]]),
        drawn=[region.names[n] for n in drawn],
    )


def _shares(result: BudgetResult, name: str) -> str:
    output = result.outputs[name]
    lines = sorted(output.contributions, key=lambda line: -line.share)
    bars = [(line.input, line.share, BLUE) for line in lines[:_MOST_BARS]]
    if rest := lines[_MOST_BARS:]:
        bars.append((f"{len(rest)} others", sum(line.share for line in rest), GREY))
    if output.correlation_share:
        bars.append(("correlations", output.correlation_share, ORANGE))
    labels, shares, colours = zip(*bars, strict=True)
    with drawing("Share of the variance (%)", "", simulated=False) as plot:
        plot.axes.figure.figure.set_figheight(0.7 + 0.25 * len(bars))
        plot.axes.barh(range(len(bars)), 100 * np.array(shares), color=colours, height=0.65, zorder=2)
        plot.axes.set_yticks(range(len(bars)), [label[:30] for label in labels])
        plot.axes.grid(visible=False, axis="y")
        plot.axes.invert_yaxis()
    return plot.uri


def _histogram(result: BudgetResult, name: str) -> str | None:
    """Of the deviations from the first-order value."""
    if result.monte_carlo is None:
        return None
    linear, trials = result.outputs[name], result.monte_carlo.outputs[name]
    edges, counts = result.monte_carlo.details.histograms[name]
    if not np.diff(edges).all():
        return None
    scale = budget_text.scale_of(result, name)
    label, size = vector_plots.deviation_axis(name, np.abs(edges - linear.value).max(), scale.unit, scale.size)
    with drawing(f"{label} from the first-order value", "Probability density", simulated=False) as plot:
        plot.axes.stairs(counts, (edges - linear.value) / size, fill=True, color=BLUE, alpha=0.35, label="trials")
        plot.axes.set_yticks([])
        top, percent = counts.max(), budget_text.percent(result)
        shortest, first_order = np.array(trials.shortest) - linear.value, np.array([-linear.U, linear.U])
        plot.axes.vlines(shortest / size, 0, top, BLUE, "-", label=f"shortest {percent} interval")
        plot.axes.vlines(first_order / size, 0, top, ORANGE, "--", label=f"first-order {percent} interval")
    return plot.uri

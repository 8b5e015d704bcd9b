"""The demonstration's three results in one picture."""

from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from acquire.analysis.calibration_result import SweepResult
from acquire.files import replacing
from acquire.metrology.arrays import Floats
from acquire.report.figure import BAND, BLUE, ORANGE


def write_demo_picture(
    out: Path, meter: SweepResult, transmitter: SweepResult, before: tuple[Floats, Floats], after: tuple[Floats, Floats]
) -> None:
    """`before` and `after` are the instants of the samples, and their distances from a sine."""
    with matplotlib.style.context(["default", {"font.size": 9}]):
        figure = Figure(figsize=(11, 3.4), layout="constrained")
        left, middle, right = figure.subplots(1, 3)
        _errors(left, meter, "A multimeter")
        _errors(middle, transmitter, "A 4 to 20 mA transmitter, up and down")
        for (t, residuals), name, colour in ((before, "as sampled", ORANGE), (after, "retimed", BLUE)):
            right.plot(t, 1e3 * residuals, ".", color=colour, label=name)
        right.set(title="A 5 V sine, sampled with jitter", xlabel="time / s", ylabel="distance from a sine / mV")
        for axes in (left, middle, right):
            axes.spines[["top", "right"]].set_visible(False)
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2, frameon=False)
        figure.text(0.003, 0.01, "SIMULATED", color=ORANGE, weight="bold")
        with replacing(out) as scratch:
            figure.savefig(scratch, format="png", dpi=90)


def _errors(axes: Axes, sweep: SweepResult, title: str) -> None:
    levels = [point.nominal for point in sweep.points]
    error, expanded, tolerance = 1e6 * np.array([(p.error, p.U, p.tolerance) for p in sweep.points]).T
    distinct, first = np.unique(levels, return_index=True)
    axes.fill_between(distinct, -tolerance[first], tolerance[first], color=BAND, label="tolerance")
    axes.errorbar(levels, error, expanded, fmt="o-", color=BLUE, ms=3, lw=0.8, capsize=3, label="error ± U")
    axes.set(title=title, xlabel="input / V", ylabel=f"error / µ{sweep.unit}")

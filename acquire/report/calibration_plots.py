"""The figures of a calibration report."""

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.pipeline.calibration import SweepResult
from acquire.report.calibration_text import error_scale, level_scale
from acquire.report.figure import BAND, BLUE, GREY, ORANGE, RED, drawing
from acquire.report.numbers import Scale


def errors(sweep: SweepResult, simulated: bool) -> str:
    level, small = level_scale(sweep), error_scale(sweep)
    points = sorted((point for point in sweep.points if point.status != "missing"), key=lambda p: p.reference)
    x = np.array([point.reference for point in points]) / level.size
    error, expanded, tolerance = (
        np.array([getattr(point, name) for point in points]) / small.size for name in ("error", "U", "tolerance")
    )
    with drawing(f"Reference / {level.unit}", f"Error / {small.unit}", simulated) as plot:
        band_x, band = _band(x, tolerance)
        plot.axes.fill_between(band_x, -band, band, color=BAND, label="Tolerance")
        plot.axes.plot([*x, *x], [*tolerance, *-tolerance], "_", color="#5b9a68", markersize=10)
        if sweep.fit:
            a0, a1 = (sweep.fit.parameters[name].value for name in ("a0", "a1"))
            line = (a0 + (a1 - 1) * x * level.size) / small.size
            plot.axes.plot(x, line, color=GREY, linewidth=1, label="Fitted line")
        for verdict, colour in (("pass", BLUE), ("indeterminate", ORANGE), ("fail", RED)):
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
    with drawing(f"Reference / {level.unit}", f"Residual / {small.unit}", simulated) as plot:
        plot.axes.axhline(0, color=GREY, linewidth=1)
        bars = (
            [p.reference / level.size for p in points],
            sweep.fit.residuals / small.size,
            2 * meter_u / small.size,
        )
        label = "Reading − fitted line, ± 2u of the meter's scatter and resolution"
        plot.axes.errorbar(*bars, fmt="o", color=BLUE, markersize=4, capsize=3, label=label)
    return plot.uri

"""The figures of a calibration certificate."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta

import matplotlib.dates
import numpy as np
from matplotlib.figure import Figure

from acquire.analysis.calibration_result import SweepResult
from acquire.certificate.history import YEAR, SweepDrift
from acquire.certificate.tables import error_scale, level_scale, nominal_gain, reading_scale
from acquire.report.figure import BAND, BLUE, GREY, ORANGE, RED, Plot, drawing
from acquire.units import Scale, format_quantity

_EDGE = "#5b9a68"
_MOST_DRIFTS = 5


@contextmanager
def _strip(x_label: str, y_label: str, simulated: bool) -> Iterator[Plot]:
    """With fixed margins, which line the figures up and halve the time that one takes."""
    with drawing(x_label, y_label, simulated) as plot:
        figure = plot.axes.figure
        assert isinstance(figure, Figure)
        figure.set_layout_engine(None)
        figure.set_size_inches(9, 1.9)
        plot.axes.set_position((0.075, 0.22, 0.915, 0.65))
        plot.axes.locator_params(axis="y", nbins=5)
        yield plot


def errors(sweep: SweepResult, simulated: bool, as_found: Sequence[SweepResult] = ()) -> str:
    level, small = level_scale(sweep), error_scale(sweep)
    points = sweep.points
    x = np.array([point.nominal if math.isnan(point.reference) else point.reference for point in points]) / level.size
    error, expanded = (np.array([getattr(point, name) for point in points]) / small.size for name in ("error", "U"))
    # A tolerance is linear in |x|, so it has a corner at zero even if no point is there.
    band_x = np.union1d(x, [0.0] if x.min() < 0 < x.max() else [])
    limits = np.array([sweep.criteria.tolerance(at * level.size) for at in band_x]).reshape(-1, 2) / small.size
    with _strip(f"Reference / {level.unit}", f"Error / {small.unit}", simulated) as plot:
        axes = plot.axes
        axes.plot(band_x, np.where(np.isfinite(limits), limits, np.nan), "_-", color=_EDGE, linewidth=0.7)
        if sweep.fit and nominal_gain(sweep):
            a0, a1 = (sweep.fit.parameters[name].value for name in ("a0", "a1"))
            line = (a0 + a1 * band_x * level.size - sweep.criteria.transfer(band_x * level.size)) / small.size
            axes.plot(band_x, line, color=GREY, linewidth=1, label="Fitted line")
        if before := [(p.reference / level.size, p.error / small.size) for one in as_found for p in one.points]:
            axes.plot(*zip(*before, strict=True), "o", color="#444b54", fillstyle="none", label="As found")
        for verdict, colour, marker in (("pass", BLUE, "o"), ("indeterminate", ORANGE, "D"), ("fail", RED, "s")):
            if any(chosen := [point.verdict == verdict for point in points]):
                bars = x[chosen], error[chosen], expanded[chosen]
                axes.errorbar(*bars, fmt=marker, color=colour, markersize=4, capsize=3, label=f"Error ± U, {verdict}")
        if np.isfinite(limits).any():
            axes.set_ylim(view := axes.get_ylim())
            axes.fill_between(band_x, *np.clip(limits, *view).T, color=BAND, linewidth=0, label="Tolerance")
    return plot.uri


def characteristic(sweep: SweepResult, simulated: bool) -> str:
    level, output = level_scale(sweep), reading_scale(sweep)
    x, y = np.array([(point.reference, point.reading) for point in sweep.points if point.status == "ok"]).T
    with _strip(f"Reference / {level.unit}", f"Reading / {output.unit}", simulated) as plot:
        if sweep.transfer:
            grid = np.linspace(x.min(), x.max(), 200)
            plot.axes.plot(
                grid / level.size, sweep.transfer(grid) / output.size, color=GREY, linewidth=1, label="Nominal"
            )
        plot.axes.plot(x / level.size, y / output.size, "o", color=BLUE, markersize=4, label="Measured")
    return plot.uri


def residuals(sweep: SweepResult, simulated: bool) -> str:
    assert sweep.fit
    points = [point for point in sweep.points if np.isfinite(point.u)]
    meter_u = np.array([point.meter_u for point in points])
    level, small = level_scale(sweep), Scale.fitting([*sweep.fit.residuals, *2 * meter_u], sweep.unit)
    with _strip(f"Reference / {level.unit}", f"Residual / {small.unit}", simulated) as plot:
        plot.axes.axhline(0, color=GREY, linewidth=1)
        bars = (
            [p.reference / level.size for p in points],
            sweep.fit.residuals / small.size,
            2 * meter_u / small.size,
        )
        label = "Reading − fitted line, ± 2u of the readings' scatter and resolution"
        plot.axes.errorbar(*bars, fmt="o", color=BLUE, markersize=4, capsize=3, label=label)
    return plot.uri


def drift(sweep: SweepResult, found: SweepDrift, simulated: bool) -> str:
    """The points that could leave tolerance first, each on the scale of its own tolerance where all have one."""
    pairs = [pair for pair in zip(sweep.points, found.points, strict=True) if math.isfinite(pair[1].rate)]
    pairs = sorted(pairs, key=lambda pair: np.nan_to_num(pair[1].years_left_at_least, nan=math.inf))[:_MOST_DRIFTS]
    relative, small = all(point.limits.reach > 0 for point, _ in pairs), error_scale(sweep)
    with _strip("Date", "% of tolerance" if relative else f"Error / {small.unit}", simulated) as plot:
        for n, (point, one) in enumerate(sorted(pairs, key=lambda pair: pair[0].nominal)):
            size = point.limits.reach / 100 if relative else small.size
            middle = sum(point.limits) / 2 if relative and math.isfinite(sum(point.limits)) else 0.0
            days = matplotlib.dates.date2num([datetime.fromisoformat(seen.started) for seen in one.observations])  # type: ignore[no-untyped-call]
            error, expanded = np.array([(seen.error - middle, seen.U) for seen in one.observations]).T / size
            label, colour = format_quantity(point.nominal, sweep.input_unit, 6), f"C{n}"
            plot.axes.errorbar(days, error, expanded, fmt="o", color=colour, markersize=3.5, capsize=2, label=label)
            stretches = np.array([seen.stretch for seen in one.observations])
            for stretch in set(stretches):
                plot.axes.plot(days[stretches == stretch], error[stretches == stretch], color=colour, linewidth=1)
            ahead = np.array([0.0, (days[-1] - days[0]) / 2 if math.isfinite(point.u) else 0.0])
            gain = one.rate / size * ahead / (YEAR / timedelta(days=1))
            plot.axes.plot(days[-1] + ahead, error[-1] + gain, "--", color=colour, linewidth=1)
        for sign, limit in zip((-1, 1), pairs[0][0].limits, strict=True):
            if relative and math.isfinite(limit):
                plot.axes.axhline(100 * sign, color=_EDGE, linewidth=1.2)
        locator = matplotlib.dates.AutoDateLocator(minticks=4, maxticks=9)  # type: ignore[no-untyped-call]
        plot.axes.xaxis.set_major_locator(locator)
        plot.axes.xaxis.set_major_formatter(matplotlib.dates.AutoDateFormatter(locator))  # type: ignore[no-untyped-call]
    return plot.uri

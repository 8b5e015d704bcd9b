"""A fit as a page: the points with the model, the residuals within their bands, and the parameters' region."""

from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from acquire.analysis.fit_result import FitResult
from acquire.errors import InputError
from acquire.files import PAGE_SUFFIXES, check_output
from acquire.metrology.arrays import Floats
from acquire.report import fit_text, vector_plots, vector_text
from acquire.report.figure import BAND, BLUE, GREY, RED, drawing
from acquire.report.page import write_page
from acquire.results import label
from acquire.units import Scale

_MOST_BARS = 300
_MOST_DRAWN = 20_000
_CURVE = "#9cc3e6"


def write_fit_page(fit: FitResult, out: str | PathLike[str]) -> None:
    """Write a fit as an .html page that needs no other file and no network."""
    check_output(Path(out), None, PAGE_SUFFIXES)
    region, figures = fit.solution.region, _Figures(fit)
    count = len(region.names) if region.rank else 0
    pairs = [(first, second) for second in range(count) for first in range(second) if count <= 4]
    pairs = pairs or [(first, first + 1) for first in range(min(count - 1, 6))]
    write_page(
        Path(out),
        "acquire.report",
        "fit.html",
        result=fit,
        text=fit_text,
        vector=fit_text.parameters_facts(fit),
        region=vector_text.region_text(region),
        model=figures.model(),
        residuals=figures.residuals(),
        thinned=_MOST_DRAWN if fit.n > _MOST_DRAWN else 0,
        ellipses={
            " and ".join(shadow.names): vector_plots.ellipse(shadow, simulated=fit.simulated)
            for shadow in (region.projection(*pair) for pair in pairs)
        },
    )


class _Figures:
    """With several inputs there is no curve to draw, so the points stand over their fitted values."""

    def __init__(self, fit: FitResult) -> None:
        self._fit, self._points, self._single = fit, fit.solution.points, len(fit.x) == 1
        self._x = self._points.x[0] if self._single else self._points.y - fit.residuals
        self._x_label = self._label(fit.x[0]) if self._single else f"fitted {self._label(fit.y)}"
        self._flagged = np.zeros(fit.n, dtype=bool)
        self._flagged[[outlier.index for outlier in fit.outliers]] = True
        self._grid = np.linspace(self._x.min(), self._x.max(), 400 if fit.solution.model.linear else 4000)

    def _label(self, name: str) -> str:
        return label(name, self._fit.units.get(name, ""))

    def model(self) -> str:
        fit, solution = self._fit, self._fit.solution
        curve = solution.model.evaluate(solution.parameters, self._grid[None])[0] if self._single else self._grid
        with drawing(self._x_label, self._label(fit.y), fit.simulated) as plot:
            plot.axes.plot(self._grid, curve, color=GREY, linewidth=1.2, label="Model", zorder=3)
            var_x = self._points.cov_x[0] if self._points.cov_x and self._single else None
            self._scatter(plot.axes, self._points.y, _doubled(self._points.cov_y), _doubled(var_x))
        return plot.uri

    def residuals(self) -> str:
        fit = self._fit
        scale = Scale.fitting([np.abs(fit.residuals).max()], fit.units.get(fit.y, ""))
        with drawing(self._x_label, label("Residual", scale.unit), fit.simulated) as plot:
            if self._single:
                grid = np.linspace(self._x.min(), self._x.max(), 201 if fit.n <= _MOST_DRAWN else 41)
                new, model = _bands(fit, grid) / scale.size
                plot.axes.fill_between(grid, -new, new, color=BAND, label="95 % of new points")
                plot.axes.fill_between(grid, -model, model, color=_CURVE, label="95 % for the model")
            plot.axes.axhline(0, color=GREY, linewidth=1)
            bars = None if self._points.cov_y is None else _doubled(fit.solution.weights.covariance / scale.size**2)
            self._scatter(plot.axes, fit.residuals / scale.size, bars, None)
        return plot.uri

    def _scatter(self, axes: Axes, y: Floats, y_bars: Floats | None, x_bars: Floats | None) -> None:
        few = len(y) <= _MOST_BARS
        shown = np.arange(0, len(y), -(-len(y) // _MOST_DRAWN))
        name = "Points ± 2u" if few and y_bars is not None else "Points"
        groups: list[tuple[NDArray[np.intp], str, str]] = [
            (shown[~self._flagged[shown]], BLUE, name),
            (np.flatnonzero(self._flagged)[:_MOST_DRAWN], RED, "Outliers, kept in the fit"),
        ]
        for chosen, colour, legend in groups:
            if len(chosen):
                up, across = (bar[chosen] if few and bar is not None else None for bar in (y_bars, x_bars))
                size, many = 4 if few or colour == RED else 1.5, len(chosen) > 2000
                style: dict[str, Any] = {"color": colour, "lw": 1, "ms": size, "rasterized": many, "label": legend}
                axes.errorbar(self._x[chosen], y[chosen], up, across, "o", **style)


def _bands(fit: FitResult, grid: Floats) -> Floats:
    """The half-widths for a new point and for the model, with a gap where the model has no value."""
    bands = np.full((2, len(grid)), np.nan)
    for index, x in enumerate(grid):
        with suppress(InputError):
            prediction = fit.predict(x)
            bands[:, index] = prediction.U_new, prediction.U
    return bands


def _doubled(covariance: Floats | None) -> Floats | None:
    return None if covariance is None else 2 * np.sqrt(covariance if covariance.ndim == 1 else np.diag(covariance))

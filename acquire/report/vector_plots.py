"""Coverage regions, drawn about their centres."""

import math
from collections.abc import Sequence

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.regions import Ellipsoid
from acquire.report.figure import BLUE, GREY, ORANGE, drawing
from acquire.units import Scale


def deviation_axis(name: str, reach: float, unit: str, size: float = 1.0) -> tuple[str, float]:
    """The label of an axis of deviations up to `reach`, and the size of its unit. An SI unit gets a prefix."""
    scale = Scale.fitting([reach], unit) if size == 1 else Scale(unit, size)
    # A power of ten goes into the label: matplotlib's own would stand on the legend.
    power = 3 * math.floor(math.log10(reach / scale.size) / 3) if reach and not 0.01 <= reach / scale.size < 1e4 else 0
    shown = f"{f'1e{power} ' if power else ''}{scale.unit}".strip()
    return f"Δ{name} ({shown})" if shown else f"Δ{name}", scale.size * 10.0**power


def _axes(region: Ellipsoid, units: Sequence[str]) -> tuple[list[str], Floats]:
    reaches = region.k * np.sqrt(np.diag(region.covariance))
    axes = [deviation_axis(*given) for given in zip(region.names, reaches, units, strict=True)]
    return [label for label, _ in axes], np.array([size for _, size in axes])


def ellipse(
    region: Ellipsoid, units: Sequence[str] = ("", ""), simulated: bool = False, points: Floats | None = None
) -> str:
    """A region of two components, with its box and any Monte Carlo `points`, as an image's address."""
    labels, sizes = _axes(region, units)
    angle = np.linspace(0, 2 * np.pi, 361)
    outline = (region.surface(np.column_stack([np.cos(angle), np.sin(angle)])) - region.centre) / sizes
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) * region.box / sizes
    with drawing(labels[0], labels[1], simulated, width=4.4) as plot:
        plot.axes.fill(*outline.T, color=BLUE, alpha=0.12, linewidth=0)
        plot.axes.plot(*outline.T, color=BLUE, label=f"k = {region.k:.2f}")
        plot.axes.plot(*corners.T, color=GREY, linestyle="--", linewidth=1, label="box")
        if points is not None:
            deviations = (points - region.centre) / sizes
            shown = deviations[(np.abs(deviations) <= 1.5 * np.abs(outline).max(axis=0)).all(axis=1)].T
            plot.axes.plot(*shown, ".", color=ORANGE, markersize=2, alpha=0.5, zorder=1, label="trials")
        plot.axes.plot(0, 0, "+", color=BLUE)
    return plot.uri


def ellipsoid_3d(region: Ellipsoid, units: Sequence[str] = ("", "", ""), simulated: bool = False) -> str:
    """A region of three components, with its shadows on the walls."""
    labels, sizes = _axes(region, units)
    around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 37), np.linspace(0, np.pi, 19))
    sphere = np.stack([np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)], axis=-1)
    surface = (region.surface(sphere) - region.centre) / sizes
    walls = 1.4 * np.abs(surface).max(axis=(0, 1))
    walls[walls == 0] = 1.0
    angle = np.linspace(0, 2 * np.pi, 181)
    with drawing("", "", simulated, width=6.0) as plot:
        figure = plot.axes.figure
        plot.axes.set_visible(False)
        figure.figure.set_size_inches(6.0, 4.8)
        axes = figure.add_subplot(projection="3d", xlabel=labels[0], ylabel=labels[1], zlabel=labels[2])
        axes.set(xlim=(-walls[0], walls[0]), ylim=(-walls[1], walls[1]), zlim=(-walls[2], walls[2]))
        axes.set_box_aspect((1, 1, 0.9), zoom=0.88)
        axes.locator_params(nbins=5)
        for wall, side in enumerate((-1, 1, -1)):
            shadow = region.projection(*(others := [n for n in range(3) if n != wall]))
            outline = shadow.surface(np.column_stack([np.cos(angle), np.sin(angle)])) - shadow.centre
            axes.plot(*np.insert(outline / sizes[others], wall, side * walls[wall], axis=1).T, color=GREY, linewidth=1)
        axes.plot_wireframe(*np.moveaxis(surface, -1, 0), color=BLUE, linewidth=0.4)
    return plot.uri

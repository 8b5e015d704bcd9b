"""The fewest control points that calibrate as well as all of them (after Warsza and Puchalski, section 4.2)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import NDArray

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import student_k
from acquire.metrology.fitting.correction_curves import NEAR, ControlPoints, Interpolated

MAX_POINTS = 200
_ALONG = np.linspace(0, 1, 41)
_SLACK = 1 + 1e-9


@dataclass(frozen=True)
class Bounds:
    """`max_u` holds over the whole range. The others hold at each dropped point.

    There, the interpolated correction is within `max_deviation`, or else within the point's own U. The line between
    its neighbours' u reproduces the point's u within the factor `match`, and the corrected u is no larger than that.
    """

    max_u: float | None = None
    max_deviation: float | None = None
    match: float | None = None


@dataclass(frozen=True)
class Selection:
    """The largest u over the range, and the largest deviation at a dropped point."""

    max_u: float
    max_deviation: float


def selection(points: ControlPoints, kept: list[int]) -> Selection:
    curve, x = Interpolated(points.only(kept)), points.readings
    grid = np.concatenate([x, *(x[left] + _ALONG * (x[right] - x[left]) for left, right in pairwise(kept))])
    correction, variance, _ = curve.evaluate(grid)
    return Selection(math.sqrt(variance.max()), float(np.abs(correction[: len(x)] - points.corrections).max()))


def fewest(meters: Sequence[ControlPoints], bounds: Bounds) -> tuple[list[int], bool]:
    """The points to keep for meters that share their levels, and whether it is proven that no fewer will do.

    Both ends stay. Whether two kept points can be neighbours depends on the curvature that they show with the next
    on either side, so this is a shortest path over pairs of points. The search is lenient about points that lie very
    near each other; where that shows in its result, points are added.
    """
    if (n := len(meters[0].readings)) > MAX_POINTS:
        raise DataError(f"a plan is limited to {MAX_POINTS} control points, and there are {n}")
    allowed = [_allowed_curvatures(points, bounds) for points in meters]
    kept = _shortest_path(meters, allowed) or list(range(n))
    least = len(kept)
    while failing := _failing(meters, allowed, kept):
        if len(kept) == n:
            reached = max(selection(points, kept).max_u for points in meters)
            raise DataError(f"even with all {n} control points u reaches {reached:.3g}, so the bound cannot be kept")
        spare = set(range(n)) - set(kept)
        kept = sorted([*kept, min(spare, key=lambda index: abs(2 * index - sum(failing[0])))])
    return kept, len(kept) == least


def _allowed_curvatures(points: ControlPoints, bounds: Bounds) -> Floats:
    """For each pair of points, the most curvature with which they can be neighbours; negative where they cannot."""
    x, c, u, cov = points.readings, points.corrections, points.u, points.covariance
    deviation = np.array(
        [bounds.max_deviation or student_k(dof) * size for size, dof in zip(u, points.dof, strict=True)]
    )
    allowed = np.full((len(x), len(x)), -1.0)
    for left, right in combinations(range(len(x)), 2):
        between, width = slice(left + 1, right), x[right] - x[left]
        along = (x[between] - x[left]) / width
        if (np.abs(c[left] + along * (c[right] - c[left]) - c[between]) > _SLACK * deviation[between]).any():
            continue
        limit = np.full(len(along), bounds.max_u or math.inf)
        if bounds.match:
            line = u[left] + along * (u[right] - u[left])
            if (np.minimum(line, u[between]) * _SLACK < bounds.match * np.maximum(line, u[between])).any():
                continue
            limit = np.minimum(limit, u[between] / bounds.match)
        along, limit = np.append(along, _ALONG), np.append(limit, np.full(len(_ALONG), bounds.max_u or math.inf))
        blend, ends = np.array([1 - along, along]), [left, right]
        room = (_SLACK * limit) ** 2 - np.sum(cov[np.ix_(ends, ends)] @ blend * blend, axis=0)
        if room.min() >= 0:
            inner = blend.prod(axis=0) > 0
            allowed[left, right] = (np.sqrt(room[inner]) / blend.prod(axis=0)[inner]).min() / width**2
    return allowed


def _shortest_path(meters: Sequence[ControlPoints], allowed: list[Floats]) -> list[int] | None:
    last = len(allowed[0]) - 1
    if not _failing(meters, allowed, [0, last]):
        return [0, last]
    possible = np.min(allowed, axis=0) >= 0
    x = meters[0].readings

    def unevenness(path: list[int]) -> float:
        return float(np.sum(np.diff(x[path]) ** 2))

    # Breadth first. Each pair is reached once, by the most evenly spaced of the shortest paths to it.
    paths = [[0, int(point)] for point in np.flatnonzero(possible[0, :last])]
    while paths:
        longer = []
        for path in sorted(paths, key=unevenness):
            onward = np.flatnonzero(possible[path[-1]])
            for points, most in zip(meters, allowed, strict=True):
                onward = onward[_can_follow(points, most, path[-2], path[-1], onward)]
            possible[path[-1], onward] = False
            longer += [[*path, int(point)] for point in onward]
        if complete := [path for path in longer if path[-1] == last]:
            return min(complete, key=unevenness)
        paths = longer
    return None


def _can_follow(
    points: ControlPoints, most: Floats, before: int, here: int, onward: NDArray[np.intp]
) -> NDArray[np.bool_]:
    x, c = points.readings, points.corrections
    behind, ahead = x[here] - x[before], x[onward] - x[here]
    curvature = np.abs((c[onward] - c[here]) / ahead - (c[here] - c[before]) / behind) / (behind + ahead)
    suits_behind = (curvature <= most[before, here]) | (ahead < NEAR * behind)
    result: NDArray[np.bool_] = suits_behind & ((curvature <= most[here, onward]) | (behind < NEAR * ahead))
    return result


def _failing(meters: Sequence[ControlPoints], allowed: list[Floats], kept: list[int]) -> list[tuple[int, int]]:
    return [
        pair
        for points, most in zip(meters, allowed, strict=True)
        for pair, curvature in zip(pairwise(kept), Interpolated(points.only(kept)).curvature, strict=True)
        if curvature > most[pair]
    ]

"""A meter's correction as a function of its reading: between control points, or by a fitted polynomial."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.inputs import from_factor
from acquire.metrology.estimates.matrices import normalised, triangular_factor
from acquire.metrology.fitting.checks import adequate, lowest_adequate_degree
from acquire.metrology.fitting.interpolation import interpolate
from acquire.metrology.fitting.least_squares import solve_polynomial
from acquire.metrology.fitting.models import Points
from acquire.metrology.fitting.solution import Fit

Sources = Iterator[tuple[str, Floats]]
"""Independent errors, each with its signed effect on every value. Their squares add up to the variance."""

MAX_CONTROL_POINTS = 1000
NEAR = 0.25
"""The share of an interval within which a neighbour would show its noise as curvature."""

_MOST_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class ControlPoints:
    """Corrections at two or more rising readings, with their covariance and dof.

    Two points show no curvature, so `bow` is the standard uncertainty to assume half way between them.
    """

    readings: Floats
    corrections: Floats
    covariance: Floats
    dof: Floats
    bow: float = 0.0

    def __post_init__(self) -> None:
        n = self.readings.size
        if not 2 <= n <= MAX_CONTROL_POINTS:
            raise DataError(f"it needs from 2 to {MAX_CONTROL_POINTS} control points at different levels, and has {n}")
        if {self.readings.shape, self.corrections.shape, self.dof.shape} != {(n,)} or self.covariance.shape != (n, n):
            raise DataError("each control point needs a correction, a row of the covariance and a dof")
        finite = all(np.isfinite(array).all() for array in (self.readings, self.corrections, self.covariance))
        if not (finite and (np.diff(self.readings) > 0).all() and (self.dof > 0).all()):
            raise DataError("the control points must be finite, with rising readings and positive dof")

    @property
    def u(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @cached_property
    def factor(self) -> Floats:
        """F, with F·Fᵀ the covariance."""
        u, correlation = normalised(self.covariance)
        return u[:, None] * triangular_factor(correlation, [f"{reading:g}" for reading in self.readings])

    @property
    def satterthwaite(self) -> Floats:
        """Each point's term in the Welch-Satterthwaite sum."""
        return self.u**4 / self.dof

    def only(self, kept: list[int]) -> "ControlPoints":
        covariance = self.covariance[np.ix_(kept, kept)]
        return ControlPoints(self.readings[kept], self.corrections[kept], covariance, self.dof[kept], self.bow)

    def as_points(self) -> Points:
        return Points(self.readings[None], self.corrections, cov_y=self.covariance)


def averaging(levels: Floats, readings: Floats) -> Floats:
    """The matrix that averages the visits to one level, and levels that read alike, in order of reading."""
    visits = np.unique(levels, return_inverse=True)[1]
    groups = np.unique((np.bincount(visits, readings) / np.bincount(visits))[visits], return_inverse=True)[1]
    members = np.arange(groups.max(initial=-1) + 1)[:, None] == groups
    result: Floats = members / members.sum(axis=1, keepdims=True)
    return result


def merged(mean: Floats, readings: Floats, corrections: Floats, covariance: Floats, dof: Floats) -> ControlPoints:
    """One control point for each row of `averaging`. Visits that disagree, as with hysteresis, widen its u."""
    about = np.eye(len(readings)) - (mean > 0).T @ mean
    excess = mean @ ((about @ corrections) ** 2 - np.sum(about @ covariance * about, axis=1))
    joint = mean @ covariance @ mean.T + np.diag(np.maximum(excess, 0))
    satterthwaite = mean**4 @ (np.diag(covariance) ** 2 / dof)
    return ControlPoints(mean @ readings, mean @ corrections, joint, dof_of(np.diag(joint), satterthwaite))


def dof_of(variance: Floats, satterthwaite: Floats) -> Floats:
    result: Floats = np.divide(
        variance**2, satterthwaite, out=np.full(variance.shape, math.inf), where=satterthwaite != 0
    )
    return result


@dataclass(frozen=True)
class Interpolated:
    """Straight from point to point, and on beyond the ends. What a curve would add to that counts as a u."""

    points: ControlPoints

    @cached_property
    def curvature(self) -> Floats:
        """For each interval, the larger of the second divided differences with the next point on either side.

        Points that are `NEAR` are passed over.
        """
        x, c = self.points.readings, self.points.corrections
        if len(x) == 2:
            return 4 * self.points.bow / np.diff(x) ** 2
        curvature = np.zeros(len(x) - 1)
        for left, (width, rise) in enumerate(zip(np.diff(x), np.diff(c), strict=True)):
            distance = np.maximum(x[left] - x, x - x[left + 1])
            far = np.flatnonzero(distance >= min(NEAR * width, distance.max()))
            thirds = np.concatenate([far[far < left][-1:], far[far > left][:1]])
            slopes = (c[thirds] - c[left]) / (x[thirds] - x[left])
            curvature[left] = np.abs((slopes - rise / width) / (x[thirds] - x[left + 1])).max()
        return curvature

    def _place(self, values: Floats) -> tuple[NDArray[np.intp], Floats, Floats]:
        """Each value's interval, how far along it the value lies, and the u of going straight."""
        x = self.points.readings
        left = np.clip(np.searchsorted(x, values) - 1, 0, len(x) - 2)
        width = np.diff(x)[left]
        along = (values - x[left]) / width
        return left, along, self.curvature[left] * width**2 * along * (1 - along)

    def evaluate(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The correction, its variance and its Welch-Satterthwaite sum."""
        points, (left, along, bend) = self.points, self._place(values)
        terms = points.satterthwaite
        satterthwaite = ((1 - along) ** 2) ** 2 * terms[left] + (along**2) ** 2 * terms[left + 1]
        known, step = from_factor(points.corrections, points.factor), _MOST_CELLS // len(points.readings)
        correction, u = np.empty(len(values)), np.empty(len(values))
        for start in range(0, len(values), step):
            line = interpolate(points.readings, known, values[part := slice(start, start + step)])
            correction[part], u[part] = line.value, line.u
        return correction, u**2 + bend**2, satterthwaite

    def sources(self, values: Floats) -> Sources:
        left, along, bend = self._place(values)
        for number, effect in enumerate(self.points.factor.T, 1):
            yield f"control points {number}", effect[left] + along * np.diff(effect)[left]
        for interval in range(len(self.curvature)):
            yield f"curvature {interval + 1}", bend * (left == interval)


@dataclass(frozen=True)
class Modelled:
    """A polynomial through the control points. Where χ² rejects it, its largest residual is a rectangular limit."""

    points: ControlPoints
    degree: int

    @cached_property
    def fit(self) -> Fit:
        return solve_polynomial(self.points.as_points(), self.degree)

    @cached_property
    def misfit(self) -> float:
        if (verdict := adequate(self.fit)) is None:
            return self.points.bow if len(self.points.readings) == 2 else 0.0
        return 0.0 if verdict else float(np.abs(self.fit.residuals).max()) / math.sqrt(3)

    def evaluate(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        correction, jacobian, _ = self.fit.model.evaluate(self.fit.parameters, values[None])
        rows, satterthwaite = jacobian @ self.fit.root, np.zeros(len(values))
        for pull, term in zip(
            self.fit.weights.whiten(self.fit.q, transposed=True), self.points.satterthwaite, strict=True
        ):
            satterthwaite += ((rows @ pull) ** 2) ** 2 * term
        return correction, np.sum(rows**2, axis=1) + self.misfit**2, satterthwaite

    def sources(self, values: Floats) -> Sources:
        jacobian = self.fit.model.evaluate(self.fit.parameters, values[None])[1]
        for number, column in enumerate(self.fit.root.T, 1):
            yield f"polynomial {number}", jacobian @ column
        # The misfit passes from point to point, so it cancels only between values that lie close together.
        x = self.points.readings
        position = np.interp(values, x, np.arange(len(x)))
        for number in range(len(x) if self.misfit else 0):
            yield f"misfit {number + 1}", self.misfit * np.sqrt(np.maximum(1 - np.abs(position - number), 0))


def suitable_degree(points: ControlPoints) -> int:
    """The lowest adequate degree. Where there is none, a line, whose u then holds its misfit."""
    return lowest_adequate_degree(solve_polynomial(points.as_points(), 1)) or 1

"""A finished fit, and the uncertainty of what follows from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.inputs import from_factor
from acquire.metrology.estimates.regions import Ellipsoid, ellipsoid
from acquire.metrology.fitting.models import FitModel, Points, Weights, dot

ROUNDING = 2 * float(np.finfo(float).eps)
"""Of a residual, as a share of the terms that it is made of."""


@dataclass(frozen=True)
class Fit:
    """A model at its best parameters, with the linear problem that holds there.

    `misfit` holds the residuals and `q` an orthonormal basis of the model's derivatives, both divided by the
    Cholesky factor in `weights`. `rounding` is the length of misfit that the rounding of doubles can explain.
    `parameters` and `root`, a root of their covariance for unit weight, are the model's own. `adjusted`
    is the best estimate of the true x. Where the points were estimates, `propagated` is the named parameters with
    the points' sources of error.
    """

    points: Points
    model: FitModel
    parameters: Floats
    root: Floats
    weights: Weights
    q: Floats
    misfit: Floats
    residuals: Floats
    adjusted: Floats
    rounding: float
    refined: tuple[Floats, Floats] | None = None
    propagated: Estimate | None = None

    @property
    def dof(self) -> int:
        return len(self.residuals) - len(self.parameters)

    @cached_property
    def squares(self) -> float:
        return dot(self.misfit, self.misfit)

    @property
    def chi2(self) -> float:
        return math.nan if self.points.cov_y is None else self.squares

    @property
    def p(self) -> float:
        return float(special.chdtrc(self.dof, self.chi2)) if self.dof else math.nan

    @cached_property
    def rss(self) -> float:
        return dot(self.residuals, self.residuals)

    @property
    def residual_sd(self) -> float:
        return math.sqrt(self.rss / self.dof) if self.dof else math.nan

    @property
    def scale(self) -> float:
        """The standard deviation of unit weight. Without given uncertainties it comes from the residuals."""
        return self.residual_sd if self.points.cov_y is None and self.propagated is None else 1.0

    @cached_property
    def reported(self) -> tuple[Floats, Floats]:
        """The named parameters, and a root of their covariance for unit weight."""
        if self.refined:
            return self.refined
        basis = self.model.basis().astype(float)
        return basis @ self.parameters, basis @ self.root

    def uncertainty(self, rows: Floats) -> tuple[Floats, Floats]:
        """The u and the dof of functions of the parameters, each given as its derivatives times the root."""
        variance = np.sum(rows**2, axis=1)
        dof = np.full(len(rows), self.dof if self.points.cov_y is None else math.inf, dtype=float)
        if self.points.cov_y is None and self.propagated is not None:
            dof[:] = self.propagated.dof.min()
        if self.points.estimated:
            part = np.sum(rows @ self._estimated_share(self.points.estimated[0]) * rows, axis=1)
            np.divide(variance**2 * self.points.estimated[1], part**2, out=dof, where=part > 0)
        return self.scale * np.sqrt(variance), dof

    def _estimated_share(self, variances: Floats) -> Floats:
        pull = self.weights.whiten(self.q, transposed=True)
        return pull.T * variances @ pull

    @cached_property
    def estimate(self) -> Estimate:
        """The named parameters."""
        return self._vector(*self.reported) if self.propagated is None else self.propagated

    def _vector(self, values: Floats, root: Floats) -> Estimate:
        """What rests on observed scatter is a source of its own, with that scatter's dof."""
        names = self.model.names
        if self.points.cov_y is None:
            return from_factor(values, self.scale * root, dof=self.dof, pooled=True, names=names)
        if not self.points.estimated:
            return from_factor(values, root, names=names)
        variances, dof = self.points.estimated
        shares, directions = np.linalg.eigh(self._estimated_share(variances))
        root, shares = root @ directions, np.clip(shares, 0, 1)
        scatter = from_factor(0 * values, root * np.sqrt(shares), dof=dof, pooled=True, name="repeatability")
        total: Estimate = from_factor(values, root * np.sqrt(1 - shares), name="stated") + scatter
        return total.named(*names)

    @cached_property
    def region(self) -> Ellipsoid:
        """The named parameters' joint region. Where their covariance only looks singular, its root is used."""
        region, (values, root) = ellipsoid(self.estimate), self.reported
        if region.rank == len(values) or not self.scale:
            return region
        k = ellipsoid(self._vector(values, np.eye(len(values)))).k
        directions, lengths, _ = np.linalg.svd(self.scale * root)
        return replace(
            region, k=k, rank=len(values), dependent=(), semi_axes=k * lengths[::-1], axes=directions.T[::-1]
        )

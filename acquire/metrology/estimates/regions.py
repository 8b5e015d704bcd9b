"""Coverage regions of a vector (JCGM 102 clause 6.5; Puchalski and Fotowicz)."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import COVERAGE, check_coverage, student_k
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.matrices import normalised, spectrum, whitening

Basis = Literal["chi-squared", "Hotelling", "F", "Student", "stated"]


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """(η − centre)ᵀ·covariance⁻¹·(η − centre) ≤ k².

    `semi_axes` rise, and the rows of `axes` are their directions. Where `rank` is below the dimension, the region is
    flat: the first semi-axes are zero, and `dependent` names the components that are exact or tied to each other.
    `box` holds the half-widths of a box with at least the same coverage, which are `box_k` times u.
    """

    names: tuple[str, ...]
    centre: Floats
    covariance: Floats
    coverage: float
    k: float
    basis: Basis
    dof: float
    rank: int
    dependent: tuple[str, ...]
    semi_axes: Floats
    axes: Floats
    box_k: float
    box: Floats

    @property
    def volume(self) -> float:
        m = len(self.centre)
        return float(math.pi ** (m / 2) / special.gamma(m / 2 + 1) * np.prod(self.semi_axes))

    @property
    def box_volume(self) -> float:
        return float(np.prod(2 * self.box))

    @property
    def tilt(self) -> float:
        """Of an ellipse: the angle from the first component's axis to the major axis, in degrees from −90 to 90."""
        if len(self.centre) != 2:
            raise DataError("only an ellipse has a tilt; take a projection first")
        (a, b), (_, c) = self.covariance
        return math.degrees(math.atan2(2 * b, a - c) / 2)

    def distance(self, points: ArrayLike) -> Any:
        """The Mahalanobis distance of each point from the centre; infinite for a point that is off a flat region."""
        deviations = np.asarray(points, dtype=float) - self.centre
        white = whitening(self.covariance)
        standard = deviations @ white.T
        beside = np.abs(deviations - standard @ white @ self.covariance)
        slack = 1e-6 * normalised(self.covariance)[0] + 4 * np.spacing(np.abs(self.centre))
        off = (beside > slack).any(axis=-1) & (self.rank < len(self.centre))
        return np.where(off, np.inf, np.linalg.norm(standard, axis=-1))[()]

    def contains(self, points: ArrayLike) -> Any:
        return self.distance(points) <= self.k

    def projection(self, *components: int | str) -> "Ellipsoid":
        """The shadow on these components. It keeps k, so it covers more than a region made for them alone."""
        chosen = [self.names.index(key) if isinstance(key, str) else key for key in components]
        names, covariance = tuple(self.names[index] for index in chosen), self.covariance[np.ix_(chosen, chosen)]
        factors = self.coverage, self.k, self.basis, self.dof
        return _shaped(names, self.centre[chosen], covariance, *factors, self.box_k)

    def surface(self, directions: Floats) -> Floats:
        """The points of the surface that correspond to these unit vectors."""
        return self.centre + (directions * self.semi_axes) @ self.axes


def ellipsoid(estimate: Estimate, coverage: float = COVERAGE, *, k: float | None = None) -> Ellipsoid:
    """The coverage region of a vector.

    k comes from χ² with infinite dof, from F where one pooled scale was estimated, and else from Hotelling's T².
    One component may have far fewer dof than the whole. Then k² is at least its Student's t², and 1 for each other.
    """
    check_coverage(coverage)
    if estimate.ndim != 1 or not np.isfinite(estimate.covariance).all() or not len(estimate):
        raise DataError("a coverage region needs one vector, with finite uncertainties")
    if k is not None and not 0 < k < math.inf:
        raise DataError(f"k must be above zero, and is {k:g}")
    white = whitening(estimate.covariance)
    m = max(len(white), 1)
    dof, pooled = _joint_dof(estimate, white)
    basis: Basis
    if k is not None:
        basis = "stated"
    elif dof > 1e9:
        basis, k = "chi-squared", math.sqrt(special.chdtri(m, 1 - coverage))
    elif pooled or dof < m - 1e-6:
        basis, k = "F", math.sqrt(m * special.fdtri(m, dof, coverage))
    else:
        basis, k = "Hotelling", math.sqrt(m * dof / (dof - m + 1) * special.fdtri(m, dof - m + 1, coverage))
    fewest = float(estimate.dof.min())
    least = math.sqrt(student_k(fewest, coverage) ** 2 + m - 1)
    if basis in ("F", "Hotelling") and fewest < 0.999 * dof and least > k:
        basis, k, dof = "Student", least, fewest
    varying = max(int(np.count_nonzero(estimate.u)), 1)
    box_k = student_k(fewest, 1 - (1 - coverage) / varying)
    return _shaped(labels(estimate), estimate.value, estimate.covariance, coverage, k, basis, dof, box_k)


def labels(vector: Estimate) -> tuple[str, ...]:
    return vector.names if len(vector.names) == len(vector) else tuple(f"[{n}]" for n in range(len(vector)))


def _joint_dof(estimate: Estimate, white: Floats) -> tuple[float, bool]:
    """Welch-Satterthwaite for a matrix, and whether one pooled scale is all there is."""
    shares = []
    for source, alone in estimate.by_source().items():
        if (dof := float(alone.dof.min())) < math.inf:
            shares.append((white @ alone.covariance @ white.T, dof, source.pooled))
    m = len(white)
    if len(shares) == 1 and shares[0][2] and abs(np.trace(shares[0][0]) - m) < 1e-3:
        return shares[0][1], True
    weight = math.fsum((np.sum(share**2) + np.trace(share) ** 2) / dof for share, dof, _ in shares)
    return (m + m * m) / weight if weight else math.inf, False


def dependent_names(names: tuple[str, ...], covariance: Floats) -> tuple[str, ...]:
    """The components that have a part in a combination with no uncertainty."""
    u, correlation = normalised(covariance)
    values, vectors = spectrum(correlation * np.outer(u > 0, u > 0))
    involved = np.linalg.norm(vectors[:, values == 0], axis=1) > 1e-6
    return tuple(name for name, is_involved in zip(names, involved, strict=True) if is_involved)


def _shaped(
    names: tuple[str, ...],
    centre: Floats,
    covariance: Floats,
    coverage: float,
    k: float,
    basis: Basis,
    dof: float,
    box_k: float,
) -> Ellipsoid:
    u, correlation = normalised(covariance)
    values, vectors = spectrum(correlation * np.outer(u > 0, u > 0))
    rank = int(np.count_nonzero(values))
    # Jacobi's method finds every axis to full relative accuracy, however many decades lie between them.
    root = (u[:, None] * vectors * np.sqrt(values)).T
    lengths, _, directions, work, _, _ = linalg.lapack.dgejsv(root, joba=2, jobu=0, jobv=0, jobr=0, jobt=0, jobp=0)
    lengths = np.where(np.arange(len(u)) < rank, lengths * (work[0] / work[1] if rank else 0.0), 0.0)[::-1]
    axes = (directions if rank else np.eye(len(u))).T[::-1]
    axes = axes * np.sign(axes[np.arange(len(u)), np.abs(axes).argmax(axis=1)])[:, None] + 0.0
    shape = rank, dependent_names(names, covariance), k * lengths, axes
    return Ellipsoid(names, centre, covariance, coverage, k, basis, dof, *shape, box_k, box_k * u)

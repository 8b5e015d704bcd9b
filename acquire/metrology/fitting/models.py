"""What is fitted to what: the points with their covariance, and the models."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from math import comb, frexp
from numbers import Integral
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.fitting.double_double import Wide
from acquire.metrology.propagation.formula import Formula

MAX_DEGREE = 20
_WIDEST_EXPONENT = 400  # of two, so that a parameter's variance still fits a double
_SAMPLE = 10_000
_ONE_THREAD = 8192


def dot(a: Floats, b: Floats) -> float:
    """In pieces too short for BLAS to start threads, which on a busy machine take far longer than the sum."""
    if len(a) <= _ONE_THREAD:
        return float(a @ b)
    cut = len(a) - len(a) % _ONE_THREAD
    return float(
        np.vecdot(a[:cut].reshape(-1, _ONE_THREAD), b[:cut].reshape(-1, _ONE_THREAD)).sum() + a[cut:] @ b[cut:]
    )


@dataclass(frozen=True)
class Points:
    """`x` has a row for each input. A covariance is a vector of variances, or a matrix.

    `cov_x` has one for each input, or is empty where the inputs are exact. It needs `cov_y`.
    `estimated` is the part of each y's variance that comes from pooled scatter, with its dof.
    `cross` has the covariance matrix of each pair of variables that share errors; y comes after the inputs.
    """

    x: Floats
    y: Floats
    cov_x: list[Floats] = field(default_factory=list)
    cov_y: Floats | None = None
    estimated: tuple[Floats, float] | None = None
    cross: dict[tuple[int, int], Floats] = field(default_factory=dict)

    @cached_property
    def levels(self) -> int:
        """How many different x there are.

        Sorting many points takes as long as fitting them, so where uncertainties are stated, and no verdict rests on
        repeats, those too rare to show in a random sample are overlooked.
        """
        if len(self.x) > 1:
            return int(self.groups.max(initial=-1)) + 1
        x = self.x[0]
        if self.cov_y is not None and len(x) > 5 * _SAMPLE:
            picked = np.zeros(len(x), dtype=bool)
            picked[np.random.default_rng(0).integers(len(x), size=max(_SAMPLE, len(x) // 20))] = True
            if len(np.unique(sample := x[picked])) == len(sample):
                return len(x)
        return len(np.unique(x))

    @cached_property
    def groups(self) -> NDArray[np.intp]:
        """For each point, the number of its level."""
        if len(self.x) == 1:
            return np.unique(self.x[0], return_inverse=True)[1]
        return np.unique(self.x.T, axis=0, return_inverse=True)[1].ravel()

    def transferred(self, slopes: Floats) -> Floats:
        """The covariance of y with the errors of x moved into it: V = Uy + G·Ux·G."""
        if self.cov_y is None:
            return np.ones(len(self.y))
        parts = [self.cov_y]
        for cov, slope in zip(self.cov_x, slopes, strict=False):
            parts.append(cov * (slope**2 if cov.ndim == 1 else np.outer(slope, slope)))
        for (i, j), cov in self.cross.items() if self.cov_x else ():
            both = cov * np.outer(slopes[i], slopes[j] if j < len(slopes) else -np.ones(len(cov)))
            parts.append(both + both.T)
        if any(part.ndim == 2 for part in parts):
            parts = [np.diag(part) if part.ndim == 1 else part for part in parts]
        return sum(parts[1:], parts[0])

    def moves(self, slopes: Floats, pull: Floats) -> Floats:
        """How far the true x is likely to be from x, where `pull` is V⁻¹ times the residuals."""
        pulls = slopes * pull
        moves = np.array(
            [cov * own if cov.ndim == 1 else cov @ own for cov, own in zip(self.cov_x, pulls, strict=True)]
        )
        for (i, j), cov in self.cross.items():
            moves[i] += cov @ (pulls[j] if j < len(pulls) else -pull)
            if j < len(pulls):
                moves[j] += cov.T @ pulls[i]
        return moves


class Weights:
    """Divides by the Cholesky factor L of a covariance, given as variances or as a matrix."""

    def __init__(self, covariance: Floats) -> None:
        self.covariance = covariance
        self.diagonal = covariance.ndim == 1
        if self.diagonal:
            if not covariance.min() > 0:
                raise DataError("a point has no uncertainty, so its weight would be infinite")
            self._inverse = 1 / np.sqrt(covariance)
            return
        try:
            self._inverse = linalg.lapack.dtrtri(np.linalg.cholesky(covariance), lower=1)[0]
        except np.linalg.LinAlgError:
            raise DataError("the covariance of the points is not positive definite") from None

    def whiten(self, values: Floats, transposed: bool = False) -> Floats:
        if self.diagonal:
            return (values.T * self._inverse).T
        return (self._inverse.T if transposed else self._inverse) @ values

    @cached_property
    def precision(self) -> Floats:
        """The diagonal of the inverse covariance."""
        result: Floats = self._inverse**2 if self.diagonal else np.sum(self._inverse**2, axis=0)
        return result


class FitModel(Protocol):
    """A model works in parameters of its own, which `basis` turns into those that are reported."""

    @property
    def names(self) -> list[str]: ...

    @property
    def linear(self) -> bool:
        """Whether it is linear in its parameters."""

    def evaluate(self, parameters: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The values, their derivatives by the parameters (a column each) and by the inputs (a row each)."""

    def precise(self, parameters: list[Wide], x: list[Wide]) -> Wide:
        """The values, to as many digits beyond a double as the model's functions allow."""

    def basis(self) -> NDArray[Any]:
        """A matrix of exact fractions."""


@dataclass(frozen=True)
class Polynomial:
    """A sum of powers of each input. Inside, x is centred and scaled, which keeps the powers well conditioned."""

    degree: int
    centres: list[float]
    scales: list[float]
    intercept: bool = True
    linear: bool = True

    @classmethod
    def through(cls, points: Points, degree: int, intercept: bool = True) -> "Polynomial":
        lowest = 0 if intercept else 1
        if not (isinstance(degree, Integral) and lowest <= degree <= MAX_DEGREE):
            raise DataError(f"the degree must be a whole number from {lowest} to {MAX_DEGREE}, not {degree}")
        ends = [(float(row.min()), float(row.max())) if len(row) else (0.0, 0.0) for row in points.x]
        centres = [(low + high) / 2 if intercept else 0.0 for low, high in ends]
        reaches = [max(high - centre, centre - low) for (low, high), centre in zip(ends, centres, strict=True)]
        if any(abs(frexp(reach)[1]) * degree > _WIDEST_EXPONENT for reach in reaches):
            raise DataError(f"x is too small or too large for its power {degree}; give it in another unit")
        # Dividing by a power of two is exact.
        return cls(degree, centres, [2.0 ** frexp(reach)[1] for reach in reaches], intercept)

    @cached_property
    def _terms(self) -> list[tuple[int, int]]:
        """The input and the power of each term."""
        powers = [(index, power) for index in range(len(self.centres)) for power in range(1, self.degree + 1)]
        return [(0, 0), *powers] if self.intercept else powers

    @property
    def names(self) -> list[str]:
        return [f"a{number}" for number, _ in enumerate(self._terms, 0 if self.intercept else 1)]

    def formula(self, inputs: list[str]) -> str:
        factors = (
            [name, inputs[index], str(power)] for name, (index, power) in zip(self.names, self._terms, strict=True)
        )
        return " + ".join({"0": a, "1": f"{a}·{x}"}.get(power, f"{a}·{x}^{power}") for a, x, power in factors)

    def evaluate(self, parameters: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
        columns, slopes = np.ones((len(self._terms), x.shape[1])), np.zeros(x.shape)
        for term, (index, power) in enumerate(self._terms):
            rate = parameters[term] * power / self.scales[index]
            if power == 1:
                columns[term] = z = (x[index] - self.centres[index]) / self.scales[index]
                slopes[index] = rate
            elif power:
                columns[term] = columns[term - 1] * z
                slopes[index] += rate * columns[term - 1]
        return parameters @ columns, columns.T, slopes

    def precise(self, parameters: list[Wide], x: list[Wide]) -> Wide:
        total = Wide(np.zeros(len(x[0].high)))
        for factor, (index, power) in zip(parameters, self._terms, strict=True):
            if factor.high:
                z = (x[index] - Wide(self.centres[index])) * Wide(1 / self.scales[index])
                total += factor * z ** Wide(power)
        return total

    def basis(self) -> NDArray[Any]:
        matrix = np.zeros((len(self._terms), len(self._terms)), dtype=object)
        for term, (index, power) in enumerate(self._terms):
            centre, scale = Fraction(self.centres[index]), Fraction(self.scales[index])
            for lower in range(0 if self.intercept else 1, power + 1):
                row = term - power + lower if lower else 0
                matrix[row, term] = comb(power, lower) * (-centre) ** (power - lower) / scale**power
        return matrix


@dataclass(frozen=True)
class FormulaModel:
    """`inputs` gives the row of x for each name that is an input. Every other name is a parameter."""

    formula: Formula
    names: list[str]
    inputs: dict[str, int]

    @cached_property
    def linear(self) -> bool:
        orders = {name: _Order(name in self.names) for name in self.formula.names}
        return bool(self.formula.evaluate(orders).order <= 1)

    def _values(self, parameters: Any, x: Any) -> dict[str, Any]:
        return dict(zip(self.names, parameters, strict=True)) | {name: x[row] for name, row in self.inputs.items()}

    def evaluate(self, parameters: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
        values, jacobian = self.formula.gradient(self._values(parameters, x), [*self.names, *self.inputs])
        # A corner, as of abs(x), has no slope. Its point must not stop the whole fit.
        jacobian[np.isnan(jacobian)] = 0.0
        slopes = np.zeros(x.shape)
        for column, row in enumerate(self.inputs.values(), len(self.names)):
            slopes[row] += jacobian[:, column]
        return values, jacobian[:, : len(self.names)], slopes

    def precise(self, parameters: list[Wide], x: list[Wide]) -> Wide:
        values: Wide = self.formula.evaluate(self._values(parameters, x))
        return values + Wide(np.zeros(len(x[0].high)))

    def basis(self) -> NDArray[Any]:
        return np.eye(len(self.names), dtype=object)


@dataclass(frozen=True)
class _Order:
    """Of a formula's part in the parameters: 0 for none, 1 for linear, and more for anything else."""

    order: int

    def __array_ufunc__(self, function: np.ufunc, _: str, *operands: Any) -> "_Order":
        orders = [operand.order if isinstance(operand, _Order) else 0 for operand in operands]
        if function in (np.add, np.subtract, np.negative, np.positive):
            return _Order(max(orders))
        if function is np.multiply or (function is np.divide and not orders[1]):
            return _Order(sum(orders))
        return _Order(2 * any(orders))

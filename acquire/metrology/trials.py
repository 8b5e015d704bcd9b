"""Propagation of distributions by Monte Carlo (JCGM 101 and 102), in memory that does not grow with the trials."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from acquire.metrology.arrays import DataError, Floats
from acquire.metrology.budgets import Budget
from acquire.metrology.coverage import COVERAGE, check_coverage
from acquire.metrology.draws import Draws
from acquire.metrology.flat_model import FlatModel
from acquire.metrology.matrices import normalised, whitening
from acquire.metrology.propagation import Inputs, Model

MAX_TRIALS = 10**10
MAX_ADAPTIVE = 10**7
_BLOCK_VALUES = 3_000_000
_CHUNK_VALUES = 100_000
_MOST_FAILED = 0.05


@dataclass(frozen=True)
class Validation:
    """JCGM 101 clause 8: how far the ends of y ± U lie from those of the symmetric interval, and how far they may.

    That `tolerance` is half a unit in the last digit of U as it is stated.
    The verdict is "undecided" where the noise of the trials could turn it either way.
    """

    verdict: Literal["valid", "invalid", "undecided"]
    d_low: float
    d_high: float
    tolerance: float


@dataclass(frozen=True)
class OutputDistribution:
    """`noise` is the standard error of the symmetric interval's ends."""

    value: float
    u: float
    symmetric: tuple[float, float]
    shortest: tuple[float, float]
    noise: float
    validation: Validation | None


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """`k_ellipsoid` and `k_box` are the factors with which the trials' own covariance holds the stated coverage.

    `failed` counts trials outside the model's domain, which are left out. `quantiles` has a row for each output, at
    evenly spaced probabilities, and `sample` holds the first trials, one in each row.
    """

    trials: int
    failed: int
    seed: int
    coverage: float
    outputs: dict[str, OutputDistribution]
    covariance: Floats
    k_ellipsoid: float
    k_box: float
    warnings: tuple[str, ...]
    quantiles: Floats
    sample: Floats

    @property
    def correlation(self) -> Floats:
        return normalised(self.covariance)[1]


def numerical_tolerance(u: float, digits: int) -> float:
    """Half a unit in the last of these significant digits (JCGM 101, 7.9.2)."""
    return 10.0 ** (int(f"{u:.{digits - 1}e}".partition("e")[2]) - digits + 1) / 2 if 0 < u < math.inf else 0.0


def monte_carlo(
    model: Model,
    inputs: Inputs,
    trials: int | None = None,
    *,
    seed: int = 0,
    coverage: float | None = None,
    digits: int = 2,
    first_order: Budget | None = None,
) -> MonteCarlo:
    """With no `trials`, go on until the results are stable to `digits` digits of u and of U, or up to ten million.

    Given the same model's budget as `first_order`, each output gets a verdict on it, at the budget's coverage.
    """
    coverage = coverage or (first_order.coverage if first_order else COVERAGE)
    check_coverage(coverage)
    fewest = math.ceil(round(10 / (1 - coverage), 6))
    if trials is not None and not fewest <= trials <= MAX_TRIALS:
        raise DataError(f"the number of trials must lie between {fewest:,} and {MAX_TRIALS:,}; it is {trials:,}")
    if seed < 0 or not 1 <= digits <= 6:
        raise DataError("the seed cannot be negative, and digits must lie between 1 and 6")
    flat = FlatModel(model, inputs)
    if first_order and (first_order.coverage != coverage or list(first_order.outputs) != flat.outputs):
        raise DataError("the first-order budget must have the same outputs and the same coverage")
    draws, random = Draws(flat.x), np.random.Generator(np.random.SFC64(seed))
    if trials is None:
        block = max(100_000, fewest)
        sizes = [block] * max(MAX_ADAPTIVE // block, 1)
    else:
        blocks = math.ceil(trials / max(min(_BLOCK_VALUES // len(flat.outputs), 10**6), fewest))
        sizes = [trials // blocks + (n < trials % blocks) for n in range(blocks)]
    tally = _Tally(flat, sizes[0], coverage)
    chunk = max(_CHUNK_VALUES // draws.width, 1024)
    stable = trials is not None
    for size in sizes:
        values = np.empty((len(flat.outputs), size))
        for start in range(0, size, chunk):
            values[:, start : start + chunk] = flat.values(draws(random, min(chunk, size - start)))
        tally.add(values)
        if trials is None and (stable := tally.is_stable(digits, first_order)):
            break
    warnings = tally.warnings() + ([] if stable else [f"the results were not yet stable after {tally.trials:,} trials"])
    k_ellipsoid, k_box = np.mean(tally.factors, axis=0).tolist()
    return MonteCarlo(
        tally.trials,
        tally.trials - tally.count,
        seed,
        coverage,
        tally.outputs(digits, first_order),
        tally.covariance(),
        k_ellipsoid,
        k_box,
        tuple(warnings),
        tally.origin[:, None] + tally.ranked / len(tally.factors),
        tally.sample,
    )


class _Tally:
    """Sums over blocks of trials. The mean of the sorted blocks is the quantile function."""

    def __init__(self, flat: FlatModel, block: int, coverage: float) -> None:
        self.flat, self.coverage = flat, coverage
        m = len(flat.outputs)
        self.trials = self.count = 0
        self.origin, self.sums, self.products, self.fourths = np.zeros(m), np.zeros(m), np.zeros((m, m)), np.zeros(m)
        self.ranked = np.zeros((m, block))
        self.sample: Floats = np.zeros((0, m))
        self.factors: list[tuple[float, float]] = []
        used = [source for source, alone in flat.x.by_source().items() if alone.u.any()]
        self.tails = {s.name or "an input": min(s.dofs) for s in used if "t" in s.distributions}

    def add(self, values: Floats) -> None:
        self.trials += values.shape[1]
        if not (finite := np.isfinite(values)).all():
            if (lost := 1 - finite.all(axis=0).mean()) > _MOST_FAILED:
                raise DataError(
                    f"{self.flat.outputs[finite.sum(axis=1).argmin()]} has no value in {lost:.0%} of the trials: "
                    f"the distribution of {self._blamed(finite)} reaches outside the model's domain"
                )
            values = values[:, finite.all(axis=0)]
        count = values.shape[1]
        if not self.count:
            self.sample = values[:, :2000].T.copy()
            self.origin = np.median(self.sample, axis=0)
        values -= self.origin[:, None]
        sums, products = values.sum(axis=1), values @ values.T
        if not np.isfinite(products).all():
            raise DataError(f"the trials of {self.flat.outputs[products.diagonal().argmax()]} have no finite variance")
        self.count += count
        self.sums += sums
        self.products += products
        self.factors.append(self._region_factors(values, sums / count, products / count))
        values.sort(axis=1)
        grid = self.ranked.shape[1]
        for n, row in enumerate(values):
            self.fourths[n] += (squares := row * row) @ squares
            self.ranked[n] += row if count == grid else _at(row, (np.arange(grid) + 0.5) / grid)

    def _blamed(self, finite: Floats) -> str:
        x, row = self.flat.x, finite.sum(axis=1).argmin()
        alone = np.add(*(self.flat.values(x.value[:, None] + sign * np.diag(x.u))[row] for sign in (2, -2)))
        names = [name for name, value in zip(self.flat.names, alone, strict=True) if not np.isfinite(value)]
        return ", ".join(names) or "the inputs"

    def _region_factors(self, values: Floats, mean: Floats, products: Floats) -> tuple[float, float]:
        covariance = products - np.outer(mean, mean)
        white, u = whitening(covariance), normalised(covariance)[0]
        per_u = 1 / np.where(u > 0, u, np.inf)[:, None]
        squares, sides = np.empty((2, values.shape[1]))
        for start in range(0, values.shape[1], 16384):
            deviations = values[:, (part := slice(start, start + 16384))] - mean[:, None]
            squares[part] = np.square(white @ deviations).sum(axis=0)
            sides[part] = np.abs(deviations * per_u).max(axis=0)
        rank = int(self.coverage * len(squares))
        squares.partition(rank)
        sides.partition(rank)
        return math.sqrt(squares[rank]), float(sides[rank])

    def covariance(self) -> Floats:
        return (self.products - np.outer(self.sums, self.sums) / self.count) / (self.count - 1)

    def outputs(self, digits: int, first_order: Budget | None) -> dict[str, OutputDistribution]:
        tail, result = (1 - self.coverage) / 2, {}
        for n, (name, u) in enumerate(zip(self.flat.outputs, normalised(self.covariance())[0].tolist(), strict=True)):
            ranked, origin = self.ranked[n] / len(self.factors), float(self.origin[n])
            ends = _at(ranked, np.array([tail, 1 - tail])[:, None] + np.array([-tail / 2, 0, tail / 2]))
            noise = float((ends[:, 2] - ends[:, 0]).max()) / tail * math.sqrt(tail * (1 - tail) / self.count)
            low, high = (origin + ends[:, 1]).tolist()
            span = round(self.coverage * len(ranked))
            first = int(np.argmin(ranked[span:] - ranked[:-span]))
            shortest = origin + float(ranked[first]), origin + float(ranked[first + span])
            validation = None
            if first_order:
                linear = first_order.outputs[name]
                d_low, d_high = abs(linear.value - linear.U - low), abs(linear.value + linear.U - high)
                tolerance = max(numerical_tolerance(linear.U or (high - low) / 2, digits), 8 * math.ulp(linear.value))
                excess = max(d_low, d_high) - tolerance
                decided = not self._unresolved() and not -2 * noise < excess <= 3 * noise
                verdict: Literal["valid", "invalid"] = "valid" if excess <= 0 else "invalid"
                validation = Validation(verdict if decided else "undecided", d_low, d_high, tolerance)
            mean = origin + float(self.sums[n]) / self.count
            result[name] = OutputDistribution(mean, u, (low, high), shortest, noise, validation)
        return result

    def is_stable(self, digits: int, first_order: Budget | None) -> bool:
        """Twice the standard error of the mean, of u and of the interval's ends is within the numerical tolerance.

        A verdict is given the time to become clear, down to a fifth of that tolerance.
        """
        for output, fourth in zip(self.outputs(digits, first_order).values(), self.fourths, strict=True):
            undecided = output.validation is not None and output.validation.verdict == "undecided"
            half_width = (output.symmetric[1] - output.symmetric[0]) / 2
            if 2 * output.noise > numerical_tolerance(half_width, digits) / (5 if undecided else 1):
                return False
            # With a t of 4 dof or fewer the scatter of u is infinite, so the interval alone is judged.
            if output.u and min(self.tails.values(), default=math.inf) > 4:
                of_u = math.sqrt(max(fourth / self.count - output.u**4, 0.0)) / (2 * output.u)
                if 2 * max(output.u, of_u) / math.sqrt(self.count) > numerical_tolerance(output.u, digits):
                    return False
        return True

    def _unresolved(self) -> list[str]:
        x = self.flat.x
        return [self.flat.names[n] for n in np.flatnonzero((x.u > 0) & (x.u < 8 * np.spacing(np.abs(x.value))))]

    def warnings(self) -> list[str]:
        warnings = []
        if failed := self.trials - self.count:
            warnings.append(f"{failed:,} of {self.trials:,} trials fell outside the model's domain, and are left out")
        if heavy := [name for name, dof in self.tails.items() if dof <= 2]:
            warnings.append(
                f"{', '.join(heavy)}: a t distribution with 2 dof or fewer has no variance, "
                "so rely on the Monte Carlo intervals, and not on its u or its correlations"
            )
        if unresolved := self._unresolved():
            warnings.append(f"{', '.join(unresolved)}: u is too small beside the value for the trials to resolve it")
        return warnings


def _at(ranked: Floats, probabilities: Floats) -> Floats:
    """The quantiles of sorted values, of which the r-th stands at (r − ½)/n."""
    position = np.clip(probabilities * len(ranked) - 0.5, 0, len(ranked) - 1)
    below = np.minimum(position.astype(int), len(ranked) - 2)
    result: Floats = ranked[below] + (position - below) * (ranked[below + 1] - ranked[below])
    return result

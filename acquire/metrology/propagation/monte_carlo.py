"""Propagation of distributions by Monte Carlo (JCGM 101 and 102), in memory that does not grow with the trials."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import COVERAGE, check_coverage
from acquire.metrology.estimates.matrices import normalised
from acquire.metrology.propagation.budgets import Budget
from acquire.metrology.propagation.draws import Draws
from acquire.metrology.propagation.first_order import Inputs, MeasurementModel
from acquire.metrology.propagation.flat_model import FlatModel
from acquire.metrology.propagation.tally import Tally

MAX_TRIALS = 10**10
MAX_ADAPTIVE = 10**7
_BLOCK_VALUES = 3_000_000
_CHUNK_VALUES = 50_000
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

    `failed` counts trials outside the model's domain, which are left out. `histograms` holds each output's edges and
    counts, and `sample` holds the first trials, one in each row.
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
    histograms: dict[str, tuple[Floats, Floats]]
    sample: Floats

    @property
    def correlation(self) -> Floats:
        return normalised(self.covariance)[1]


def numerical_tolerance(u: float, digits: int) -> float:
    """Half a unit in the last of these significant digits (JCGM 101, 7.9.2)."""
    return 10.0 ** (int(f"{u:.{digits - 1}e}".partition("e")[2]) - digits + 1) / 2 if 0 < u < math.inf else 0.0


def monte_carlo(
    model: MeasurementModel,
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
    tally, block_values = Tally(len(flat.outputs), sizes[0], coverage), np.empty((len(flat.outputs), sizes[0]))
    chunk = max(_CHUNK_VALUES // draws.width, 1024)
    done, stable = 0, trials is not None
    for size in sizes:
        values = block_values[:, :size]
        for start in range(0, size, chunk):
            values[:, start : start + chunk] = flat.values(draws(random, min(chunk, size - start)))
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                tally.add(_within_domain(flat, values))
        except OverflowError:
            raise DataError(f"the trials of {', '.join(flat.outputs)} are too large to have a variance") from None
        done += size
        if trials is None and (stable := _is_stable(flat, tally, digits, first_order)):
            break
    warnings = _warnings(flat, done, done - tally.count)
    return MonteCarlo(
        done,
        done - tally.count,
        seed,
        coverage,
        _outputs(flat, tally, digits, first_order),
        tally.covariance,
        *tally.region_factors,
        (*warnings, *([] if stable else [f"the results were not yet stable after {done:,} trials"])),
        {name: tally.histogram(n) for n, name in enumerate(flat.outputs)},
        tally.sample,
    )


def _within_domain(flat: FlatModel, values: Floats) -> Floats:
    if (finite := np.isfinite(values)).all():
        return values
    if (lost := 1 - finite.all(axis=0).mean()) > _MOST_FAILED:
        x, row = flat.x, finite.sum(axis=1).argmin()
        alone = np.add(*(flat.values(x.value[:, None] + reach * np.diag(x.u))[row] for reach in (2, -2)))
        blamed = ", ".join(flat.names[n] for n in np.flatnonzero(~np.isfinite(alone))) or "the inputs"
        raise DataError(
            f"{flat.outputs[row]} has no value in {100 * lost:.0f} % of the trials: "
            f"the distribution of {blamed} reaches outside the model's domain"
        )
    return np.ascontiguousarray(values[:, finite.all(axis=0)])


def _outputs(flat: FlatModel, tally: Tally, digits: int, first_order: Budget | None) -> dict[str, OutputDistribution]:
    outputs, u = {}, normalised(tally.covariance)[0].tolist()
    for n, name in enumerate(flat.outputs):
        low, high, noise = tally.symmetric(n)
        validation = None
        if first_order:
            linear = first_order.outputs[name]
            d_low, d_high = abs(linear.value - linear.U - low), abs(linear.value + linear.U - high)
            tolerance = max(numerical_tolerance(linear.U or (high - low) / 2, digits), 8 * math.ulp(linear.value))
            excess = max(d_low, d_high) - tolerance
            decided = not _unresolved(flat) and not -2 * noise < excess <= 3 * noise
            verdict: Literal["valid", "invalid"] = "valid" if excess <= 0 else "invalid"
            validation = Validation(verdict if decided else "undecided", d_low, d_high, tolerance)
        outputs[name] = OutputDistribution(
            float(tally.mean[n]), u[n], (low, high), tally.shortest(n), noise, validation
        )
    return outputs


def _is_stable(flat: FlatModel, tally: Tally, digits: int, first_order: Budget | None) -> bool:
    """Twice the standard error of the mean, of u and of the interval's ends is within the numerical tolerance.

    A verdict is given the time to become clear, down to a fifth of that tolerance. With a t of 4 dof or fewer the
    scatter of u is infinite, so the interval alone is judged.
    """
    for n, output in enumerate(_outputs(flat, tally, digits, first_order).values()):
        undecided = output.validation is not None and output.validation.verdict == "undecided"
        half_width = (output.symmetric[1] - output.symmetric[0]) / 2
        if 2 * output.noise > numerical_tolerance(half_width, digits) / (5 if undecided else 1):
            return False
        if not _heavy_tails(flat, 4) and 2 * tally.moment_noise(n) > numerical_tolerance(output.u, digits):
            return False
    return True


def _heavy_tails(flat: FlatModel, most_dof: float) -> list[str]:
    used = dict.fromkeys(term.source for term in flat.x.terms if term.scale.any())
    return [
        source.name or "an input" for source in used if "t" in source.distributions and min(source.dofs) <= most_dof
    ]


def _unresolved(flat: FlatModel) -> list[str]:
    x = flat.x
    return [flat.names[n] for n in np.flatnonzero((x.u > 0) & (x.u < 8 * np.spacing(np.abs(x.value))))]


def _warnings(flat: FlatModel, trials: int, failed: int) -> list[str]:
    warnings = []
    if failed:
        warnings.append(f"{failed:,} of {trials:,} trials fell outside the model's domain, and are left out")
    if heavy := _heavy_tails(flat, 2):
        warnings.append(
            f"{', '.join(heavy)}: a t distribution with 2 dof or fewer has no variance, "
            "so rely on the Monte Carlo intervals, and not on its u or its correlations"
        )
    if unresolved := _unresolved(flat):
        warnings.append(f"{', '.join(unresolved)}: u is too small beside the value for the trials to resolve it")
    return warnings

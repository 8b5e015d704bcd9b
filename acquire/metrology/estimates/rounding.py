"""Rounding a correlated vector so that what is printed is still a valid result (Warsza and Ezhela)."""

import itertools
import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_DOWN, ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction
from typing import Literal

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.matrices import SINGULAR, spectrum, whitening
from acquire.metrology.estimates.regions import dependent_names, labels

Method = Literal["truncate", "shrink", "thresholds"]
Matrix = tuple[tuple[Decimal, ...], ...]

PRECISION = "IEEE 754 double precision, about 16 digits"
_WIDE = Context(prec=1200)
_MOST_PLACES = 15


@dataclass(frozen=True)
class Thresholds:
    """The decimal places at which ordinary rounding is safe. A singular matrix has none: they are infinite."""

    min_eigenvalue: float
    correlation: float
    values: tuple[float, ...]


@dataclass(frozen=True)
class Statement:
    """A vector result as it is printed.

    `reliability` is the relative uncertainty of each u. `min_eigenvalue` belongs to the printed correlations, and
    `thresholds` to the unrounded ones. `shift` is the Mahalanobis distance by which rounding moved the values.
    `dependent` names the components that make the unrounded covariance singular.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    values: tuple[Decimal, ...]
    u: tuple[Decimal, ...]
    dof: tuple[float, ...]
    reliability: tuple[float, ...]
    correlation: Matrix
    min_eigenvalue: float
    shift: float
    thresholds: Thresholds
    rank: int
    dependent: tuple[str, ...]
    precision: str = PRECISION


def rounding_thresholds(estimate: Estimate, max_shift: float = 1.0) -> Thresholds:
    if estimate.ndim != 1 or not len(estimate) or not np.isfinite(estimate.value + estimate.u).all():
        raise DataError("rounding needs one vector, with finite values and uncertainties")
    if not 0 < max_shift < math.inf:
        raise DataError(f"the allowed shift must be above zero, and is {max_shift:g}")
    n, lowest = len(estimate), spectrum(estimate.correlation)[0][0]
    with np.errstate(divide="ignore"):
        correlation = max(np.ceil(np.log10((n - 1) / (2 * lowest))), 0.0)
        values = np.ceil(np.log10(n / (4 * lowest)) / 2 - np.log10(max_shift * estimate.u))
    return Thresholds(float(lowest), float(correlation), tuple(values.tolist()))


def statement(
    estimate: Estimate,
    *,
    method: Method = "truncate",
    digits: int = 2,
    correlation_places: int = 3,
    max_shift: float = 1.0,
) -> Statement:
    """Round u up to `digits`, and add digits until the correlations are definite and the shift is within `max_shift`.

    "truncate" cuts the correlations off. "shrink" scales them so as to keep the covariances, and rounds them.
    "thresholds" starts from the places that are safe whatever the digits are.
    """
    if method not in ("truncate", "shrink", "thresholds") or digits < 1 or correlation_places < 1:
        raise DataError("the method must be truncate, shrink or thresholds, with at least one digit and one place")
    safe = rounding_thresholds(estimate, max_shift)
    u, exact = estimate.u, estimate.correlation
    places = [
        digits - 1 - _rounded(size, digits - 1 - _decimal(size).adjusted(), ROUND_CEILING).adjusted() for size in u
    ]
    if method == "thresholds" and safe.min_eigenvalue:
        places = [
            int(max(own, least)) if least < math.inf else own for own, least in zip(places, safe.values, strict=True)
        ]
        correlation_places = max(correlation_places, int(safe.correlation))
    white = whitening(estimate.covariance)
    for extra in itertools.count():
        values, uncertainties = zip(
            *(_pair(x, size, place + extra) for x, size, place in zip(estimate.value, u, places, strict=True)),
            strict=True,
        )
        printed_u = np.array(uncertainties, dtype=float)
        kept = np.divide(u, printed_u, out=np.ones(len(u)), where=u > 0) if method == "shrink" else np.ones(len(u))
        mode = ROUND_DOWN if method == "truncate" else ROUND_HALF_EVEN
        correlation = _definite(exact * np.outer(kept, kept), correlation_places, mode, not safe.min_eigenvalue)
        printed = np.array(correlation, dtype=float)
        moved = np.array(values, dtype=float) - estimate.value
        metrics = white, whitening(printed * np.outer(printed_u, printed_u))
        if (shift := max(float(np.linalg.norm(metric @ moved)) for metric in metrics)) <= max_shift:
            break
    names, dof = labels(estimate), tuple(estimate.dof.tolist())
    return Statement(
        names=names,
        units=estimate.units if len(estimate.units) == len(names) else (estimate.unit,) * len(names),
        values=values,
        u=uncertainties,
        dof=dof,
        reliability=tuple(1 / math.sqrt(2 * nu) for nu in dof),
        correlation=correlation,
        min_eigenvalue=float(spectrum(printed)[0][0]),
        shift=shift,
        thresholds=safe,
        rank=len(white),
        dependent=dependent_names(names, estimate.covariance),
    )


def _decimal(number: float) -> Decimal:
    """Without the last bits, which would round 0.1 up to 0.11, or cut 0.5 down to 0.499."""
    return Decimal(f"{number:.15g}")


def _rounded(number: float | Decimal, places: int, mode: str) -> Decimal:
    exact = number if isinstance(number, Decimal) else _decimal(number)
    result = exact.quantize(Decimal(1).scaleb(-int(places)), mode, _WIDE)
    return result if result else result.copy_abs()


def _pair(value: float, u: float, places: int) -> tuple[Decimal, Decimal]:
    exact = Decimal(repr(float(value)))
    if not u:
        return exact, Decimal(0)
    return _rounded(exact, places, ROUND_HALF_EVEN), _rounded(u, places, ROUND_CEILING)


def _definite(correlation: Floats, fewest: int, mode: str, singular: bool) -> Matrix:
    """More places bring a definite matrix back. A singular one has no margin, so it is drawn towards the identity."""
    n = len(correlation)

    def rounded(places: int, pull: float) -> Matrix:
        upper = np.triu(correlation * (1 - pull), 1)
        return tuple(tuple(_rounded(r, places, mode) for r in row) for row in upper + upper.T + np.eye(n))

    for places in [fewest] if singular else range(fewest, _MOST_PLACES + 1):
        if _is_valid(matrix := rounded(places, 0.0), singular):
            return matrix
    # Rounding moves no eigenvalue by more than n − 1 units of the last place, so this pull is always enough.
    places = min(fewest + (n >= 10) + (n >= 100), 12) if singular else 12
    return rounded(places, min(n * 10.0**-places, 1.0))


def _is_valid(matrix: Matrix, singular: bool) -> bool:
    values = np.linalg.eigvalsh(np.array(matrix, dtype=float))
    if abs(values[0]) > SINGULAR * values[-1] or not singular:
        return bool(values[0] > SINGULAR * values[-1])
    # Floating point cannot tell zero from a little below it. Elimination in fractions can.
    rows = [[Fraction(r) for r in row] for row in matrix]
    while rows:
        (pivot, *top), *rest = rows
        if pivot < 0 or (not pivot and any(top)):
            return False
        rows = [[r - row[0] * t / pivot if pivot else r for r, t in zip(row[1:], top, strict=True)] for row in rest]
    return True

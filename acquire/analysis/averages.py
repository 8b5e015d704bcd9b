"""Means of a series of readings, in which only the scatter shrinks with the number of readings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.inputs import type_a
from acquire.metrology.estimates.observations import serial_p
from acquire.metrology.estimates.rounding import Statement, statement
from acquire.metrology.series.stability import condensed
from acquire.notes import Note
from acquire.results import NOT_IN_JSON
from acquire.runfile.estimates import shared_errors
from acquire.runfile.traces import SharedError

ROUGHLY_ALLOWED = "u allows for that only roughly"
_SIGNIFICANCE = 0.01


@dataclass(frozen=True)
class Average:
    """A mean with its 95 % interval. `u_scatter` allows for autocorrelation, and `u_systematic` is all the rest.

    The readings are worth `n_effective` independent ones.
    """

    value: float = math.nan
    u: float = math.nan
    dof: float = math.nan
    k: float = math.nan
    U: float = math.nan
    u_scatter: float = math.nan
    u_systematic: float = math.nan
    n: int = 0
    n_effective: float = math.nan
    estimate: Estimate = field(
        default_factory=lambda: Estimate(math.nan), metadata=NOT_IN_JSON, repr=False, compare=False
    )


@dataclass(frozen=True)
class Means:
    """The means of several quantities over the `n` instants that they have in common, as one correlated result."""

    n: int
    names: list[str]
    units: list[str]
    values: list[float]
    u: list[float]
    dof: list[float]
    correlation: list[list[float]]
    min_eigenvalue: float
    estimate: Estimate = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    statement: Statement = field(metadata=NOT_IN_JSON, repr=False, compare=False)


def autocorrelation_notes(name: str, readings: Floats, advice: str) -> list[Note]:
    """A note if neighbouring readings are more alike than chance would make them, as with a drift or slow noise."""
    if not serial_p(condensed(readings[np.isfinite(readings)])) < _SIGNIFICANCE:
        return []
    text = f"{name}: neighbouring readings are alike or follow a trend, so the u of their mean may be too small"
    return [Note("autocorrelated", f"{text}; {advice}")]


def _scatter(columns: Sequence[Floats]) -> Estimate:
    estimate = type_a(np.transpose([condensed(column) for column in columns]), autocorrelated=True, name="scatter")
    return replace(estimate, value=np.array([column.mean() for column in columns]))


def _with_shared(estimate: Estimate, effects: Sequence[Mapping[SharedError, float]], run: str) -> Estimate:
    errors = dict.fromkeys(error for row in effects for error in row)
    columns = ((error, np.array([row.get(error, 0.0) for row in effects])) for error in errors)
    return replace(estimate, terms=estimate.terms + shared_errors(columns, run))


def average(values: Floats, effects: Mapping[SharedError, float], run: str, unit: str) -> Average:
    """`effects` are what each shared error does to the mean."""
    systematic = math.hypot(*effects.values())
    if len(values) < 2:
        return Average(float(values[0]), u_systematic=systematic, n=1) if len(values) else Average()
    scatter = _scatter([values])
    u_scatter, n = float(scatter.u[0]), len(values)
    worth = min(float(values.var()) / u_scatter**2 + 1, n) if u_scatter else n
    known = Average(
        float(scatter.value[0]), u_scatter=u_scatter, u_systematic=systematic, n=n, n_effective=float(worth)
    )
    total = replace(_with_shared(scatter, [effects], run)[0], units=(unit,))
    if not math.isfinite(systematic):
        return replace(known, estimate=total)
    u, k = float(total.u), float(total.coverage_factor())
    return replace(known, u=u, dof=float(total.dof), k=k, U=k * u, estimate=total)


def joint_means(
    columns: Mapping[str, Floats], units: list[str], effects: Sequence[Mapping[SharedError, float]], run: str
) -> Means:
    total = _with_shared(_scatter(list(columns.values())), effects, run)
    total = replace(total, names=tuple(columns), units=tuple(units))
    stated = statement(total)
    return Means(
        n=len(next(iter(columns.values()))),
        names=list(columns),
        units=units,
        values=total.value.tolist(),
        u=total.u.tolist(),
        dof=total.dof.tolist(),
        correlation=total.correlation.tolist(),
        min_eigenvalue=stated.thresholds.min_eigenvalue,
        estimate=total,
        statement=stated,
    )

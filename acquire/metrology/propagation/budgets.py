"""The uncertainty budget of a model, with a look at what first order leaves out."""

import math
from dataclasses import dataclass, replace

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import COVERAGE, CoverageMethod
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.propagation.first_order import Derivatives, Inputs, MeasurementModel, singular_point
from acquire.metrology.propagation.flat_model import FlatModel

SMALLEST_U = 1e-150
"""Below this, and above its reciprocal, a variance does not fit into a float."""

_MATTERS = 0.05


@dataclass(frozen=True)
class BudgetLine:
    """An uncertain input. `contribution` is sensitivity·u, and `share` its square over the output's variance."""

    input: str
    value: float
    u: float
    dof: float
    sensitivity: float
    contribution: float
    share: float


@dataclass(frozen=True)
class OutputBudget:
    """The lines' shares and `correlation_share` add up to 1.

    `second_order_u` includes the next terms of the Taylor series, for normal inputs (JCGM 100, 5.1.2).
    """

    value: float
    u: float
    dof: float
    k: float
    U: float
    lines: tuple[BudgetLine, ...]
    correlation_share: float
    second_order_u: float


@dataclass(frozen=True)
class Budget:
    """`estimate` is the vector of the outputs, still correlated with the inputs."""

    estimate: Estimate
    outputs: dict[str, OutputBudget]
    coverage: float
    warnings: tuple[str, ...]


def budget(
    model: MeasurementModel,
    inputs: Inputs,
    *,
    coverage: float = COVERAGE,
    method: CoverageMethod = "convolution",
    derivatives: Derivatives = "auto",
) -> Budget:
    flat = FlatModel(model, inputs)
    x = Estimate(flat.x.value, flat.x.terms)
    if derivatives == "auto":
        derivatives = _best_derivatives(flat)
    values, first = flat.values(x.value), flat.contributions(x.value, derivatives)
    for name, value, column in zip(flat.outputs, values, first.T, strict=True):
        if not np.isfinite(value) or not np.isfinite(column).all():
            blamed = np.flatnonzero(~np.isfinite(column)).tolist() or np.flatnonzero(column).tolist() or range(len(x))
            raise singular_point(name, value, {flat.names[n]: x.value[n] for n in blamed})
    sensitivities = first.T / np.where(x.u > 0, x.u, 1.0)
    y = Estimate(values, (sensitivities @ x).terms, tuple(flat.outputs))
    with np.errstate(over="ignore"):
        if not np.isfinite(y.u).all():
            raise DataError(f"the variance of {flat.outputs[np.argmin(np.isfinite(y.u))]} is too large to compute")
    largest = np.abs(first).max(axis=0)
    if (tiny := (largest > 0) & (largest < SMALLEST_U)).any():
        raise DataError(f"the variance of {flat.outputs[np.argmax(tiny)]} is too small to compute")
    factors = y.coverage_factor(coverage, method)
    higher = _higher_orders(flat, first, derivatives)
    outputs, warnings = {}, []
    for row, name in enumerate(flat.outputs):
        u, k = float(y.u[row]), float(factors[row])
        shares = (first[:, row] / u) ** 2 if u else np.zeros(len(x))
        numbers = np.column_stack([x.value, x.u, x.dof, sensitivities[row], first[:, row], shares])
        lines = tuple(BudgetLine(flat.names[n], *numbers[n].tolist()) for n in np.flatnonzero(x.u))
        rest = 1 - math.fsum(shares) if u else 0.0
        variance = u**2 + higher[:, row].sum()
        second = math.sqrt(variance) if variance >= 0 else math.nan
        rest = rest if abs(rest) > 1e-12 else 0.0
        outputs[name] = OutputBudget(float(values[row]), u, float(y.dof[row]), k, k * u, lines, rest, second)
        warnings += _warnings(flat, row, outputs[name], first[:, row], higher[:, row])
    return Budget(replace(y, units=flat.units()), outputs, coverage, tuple(warnings))


def _best_derivatives(flat: FlatModel) -> Derivatives:
    try:
        flat.contributions(np.tile(flat.x.value[:, None], 2), "exact")
    except (TypeError, AttributeError, ValueError):
        return "auto"
    return "exact"


def _higher_orders(flat: FlatModel, first: Floats, derivatives: Derivatives) -> Floats:
    """What the second and third derivatives add to each output's variance, split between the inputs."""
    x, u = flat.x.value, flat.x.u
    step = (x + np.maximum(u / 32, 2.0**-40 * np.abs(x)) * (u > 0)) - x
    above, below = (flat.contributions(x[:, None] + sign * np.diag(step), derivatives) for sign in (1, -1))
    with np.errstate(all="ignore"):
        per_step = np.where(u > 0, u / step, 0.0)
        second = ((above - below) * per_step / 2).swapaxes(0, 1) @ flat.x.correlation
        third = ((above + below - 2 * first[..., None]) * per_step**2).sum(axis=-1)
        result: Floats = np.einsum("oij,oji->io", second, second) / 2 + (flat.x.correlation @ first) * third
    return result


def _unseen_moves(flat: FlatModel, row: int, value: float, first: Floats) -> Floats:
    """How far an output moves when an input with no sensitivity moves by its u. A corner is refused."""
    x, u = flat.x.value, flat.x.u
    moved, unseen = np.zeros(len(x)), np.flatnonzero((first == 0) & (u > 0))
    if not len(unseen):
        return moved
    steps = np.diag(u)[:, unseen]
    rises = [np.abs(flat.values(x[:, None] + part * steps)[row] - value) for part in (1, -1, 1 / 64, -1 / 64)]
    far, near = rises[0] + rises[1], rises[2] + rises[3]
    # A smooth function with no slope moves 4096 times less at the near points; a corner, 64 times less.
    corners = unseen[(near > 64 * math.ulp(value)) & (far / 200 < near) & (near < far / 6)]
    if len(corners):
        beside = flat.contributions(x + u / 4096 * np.isin(np.arange(len(x)), corners), "auto")
        if blamed := [n for n in corners if beside[n, row]]:
            raise singular_point(flat.outputs[row], value, {flat.names[n]: x[n] for n in blamed})
    moved[unseen] = far / 2
    return moved


def _warnings(flat: FlatModel, row: int, output: OutputBudget, first: Floats, higher: Floats) -> list[str]:
    moved = _unseen_moves(flat, row, output.value, first)
    # Rounding in the model is as large as the last bits of its largest term, even where the terms cancel.
    terms = np.abs(first * flat.x.value) / np.where(flat.x.u > 0, flat.x.u, 1.0)
    noise = 64 * math.ulp(max(abs(output.value), terms.max()))
    limit = max(_MATTERS * output.u, noise)
    if abs(output.second_order_u - output.u) <= limit and not (moved > max(output.u / 3, noise)).any():
        return []
    weight = np.maximum(np.nan_to_num(np.sqrt(np.abs(higher)), nan=np.inf), np.nan_to_num(moved))
    involved = np.flatnonzero(weight >= weight.max() / 5)
    cause = f"is not linear in {', '.join(flat.names[n] for n in involved)}"
    if unseen := [flat.names[n] for n in involved if first[n] == 0]:
        cause = f"has zero sensitivity to {', '.join(unseen)}, but an effect of second or higher order"
    size = ""
    if abs(output.second_order_u - output.u) > limit:
        change = f"{output.second_order_u / output.u:.3g} times as large" if output.u else "not zero"
        size = f" With second-order terms, u is {change}."
    return [f"{flat.outputs[row]} {cause}.{size} Check it by Monte Carlo."]

"""The budget of a model file."""

import logging
import math
from dataclasses import asdict, dataclass, field, replace
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import Literal

from acquire.analysis.model_file import ModelFile, read_model
from acquire.metrology.estimates.estimate import Estimate, as_estimate
from acquire.metrology.estimates.regions import Ellipsoid, ellipsoid
from acquire.metrology.estimates.rounding import Statement, statement
from acquire.metrology.propagation import budgets
from acquire.metrology.propagation.intervals import Interval
from acquire.metrology.propagation.monte_carlo import MonteCarlo, OutputDistribution, monte_carlo as run_trials
from acquire.metrology.propagation.targets import allowed_uncertainties, readings_needed
from acquire.metrology.units import parse_unit
from acquire.notes import Note
from acquire.results import NOT_IN_JSON, Chart, Result, ResultColumns, columns_of, joined_columns, label

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class InputResult:
    """`limit` is the half-width, or U, or else three times u. `n` counts the readings of a Type A input."""

    value: float
    u: float
    dof: float
    unit: str
    type: Literal["A", "B"]
    distribution: str
    limit: float
    n: int


@dataclass(frozen=True)
class Contribution:
    """`allowed_u` is what this input may have, at equal influence, for the output to reach its `target_u`.

    `readings` is how many readings of a Type A input give that.
    """

    input: str
    sensitivity: float
    contribution: float
    share: float
    allowed_u: float | None
    readings: int | None


@dataclass(frozen=True)
class OutputResult:
    """`worst_case` holds the output for all inputs within their limits. It is None where a formula is solved."""

    value: float
    u: float
    dof: float
    k: float
    U: float
    unit: str
    formula: str
    contributions: list[Contribution]
    correlation_share: float
    second_order_u: float
    worst_case: tuple[float, float] | None
    target_u: float | None


@dataclass(frozen=True)
class Projection:
    """`tilt` is in radians, with both outputs in SI units."""

    outputs: tuple[str, str]
    semi_axes: list[float]
    tilt: float


@dataclass(frozen=True)
class RegionResult:
    """See `metrology.Ellipsoid`."""

    k: float
    semi_axes: list[float]
    axes: list[list[float]]
    basis: str
    dof: float
    rank: int
    dependent: list[str]
    box_k: float
    box: list[float]
    projections: list[Projection]


@dataclass(frozen=True)
class RoundedResult:
    """The vector as text, with the digits that keep it valid. See `metrology.Statement`."""

    values: list[str]
    u: list[str]
    correlation: list[list[str]]
    min_eigenvalue: float
    shift: float


@dataclass(frozen=True)
class MonteCarloResult:
    """See `metrology.MonteCarlo`."""

    trials: int
    failed: int
    seed: int
    outputs: dict[str, OutputDistribution]
    correlation: list[list[float]]
    k_ellipsoid: float
    k_box: float
    details: MonteCarlo = field(metadata=NOT_IN_JSON, repr=False, compare=False)


@dataclass(frozen=True)
class BudgetResult(Result):
    """All in SI units. Matrices follow the order of `outputs`. `estimate` is their vector, for further arithmetic."""

    title: str
    coverage: float
    coverage_method: str
    inputs: dict[str, InputResult]
    outputs: dict[str, OutputResult]
    covariance: list[list[float]]
    correlation: list[list[float]]
    min_eigenvalue: float
    region: RegionResult
    rounded: RoundedResult
    monte_carlo: MonteCarloResult | None
    warnings: list[Note]
    notes: list[Note]
    estimate: Estimate = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    ellipsoid: Ellipsoid = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    statement: Statement = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    model: ModelFile = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    view = "acquire.report.budget_text:blocks"
    brief = ("title", "coverage")

    def _table(self) -> ResultColumns:
        """One row for what each input contributes to each output."""
        lines = {name: output.contributions for name, output in self.outputs.items() if output.contributions}
        return joined_columns([{"output": name, **columns_of(own)} for name, own in lines.items()])

    def _charts(self) -> list[Chart]:
        return [
            Chart(
                "input",
                [c.input for c in own.contributions],
                label(f"u({name})", own.unit),
                [abs(c.contribution) for c in own.contributions],
            )
            for name, own in self.outputs.items()
        ]


def budget(
    model: str | PathLike[str], *, monte_carlo: int | Literal["auto"] | None = None, seed: int = 0
) -> BudgetResult:
    """Propagate the uncertainties of a model file to first order, and check that by `monte_carlo` trials.

    "auto" runs trials until the results are stable.
    """
    read = read_model(Path(model))
    inputs = {name: x.estimate for name, x in read.inputs.items()}
    with read.file.at():
        linear = budgets.budget(read, inputs, coverage=read.coverage, method=read.coverage_method)
        vector = replace(linear.estimate, units=tuple(output.si for output in read.outputs.values()))
        single_k = next(iter(linear.outputs.values())).k if len(vector) == 1 else None
        region, rounded = ellipsoid(vector, read.coverage, k=single_k), statement(vector)
        simulated = None
        if monte_carlo is not None:
            count = None if monte_carlo == "auto" else monte_carlo
            simulated = run_trials(read, inputs, count, seed=seed, first_order=linear)
        outputs = _outputs(read, linear)
    warnings = [Note("nonlinear-model", text) for text in linear.warnings]
    warnings += [*_too_few_observations(read, linear), *_trial_warnings(simulated)]
    notes = list(read.notes)
    if simulated and any(x.distribution == "t" for x in read.inputs.values()):
        text = "inputs with finite dof are drawn as Student's t, so the trials' u exceeds the first-order u"
        notes.append(Note("t-draws", text))
    for warning in warnings:
        _log.warning("%s", warning)
    return BudgetResult(
        title=read.title or read.file.path.name,
        coverage=read.coverage,
        coverage_method=read.coverage_method,
        inputs=_inputs(read),
        outputs=outputs,
        covariance=vector.covariance.tolist(),
        correlation=vector.correlation.tolist(),
        min_eigenvalue=rounded.thresholds.min_eigenvalue,
        region=_region(region),
        rounded=RoundedResult(
            [str(value) for value in rounded.values],
            [str(u) for u in rounded.u],
            [[f"{r:f}" for r in row] for row in rounded.correlation],
            rounded.min_eigenvalue,
            rounded.shift,
        ),
        monte_carlo=_monte_carlo(simulated) if simulated else None,
        warnings=warnings,
        notes=notes,
        estimate=vector,
        ellipsoid=region,
        statement=rounded,
        model=read,
    )


def _inputs(model: ModelFile) -> dict[str, InputResult]:
    results = {}
    for name, x in model.inputs.items():
        value, u, dof = float(x.estimate.value), float(x.estimate.u), float(x.estimate.dof)
        shape = x.distribution if u else "constant"
        results[name] = InputResult(value, u, dof, parse_unit(x.unit).si, "A" if x.n else "B", shape, x.limit, x.n)
    return results


def _outputs(model: ModelFile, linear: budgets.Budget) -> dict[str, OutputResult]:
    bounds = {name: Interval.around(x.estimate.value, x.limit) for name, x in model.inputs.items()}
    results, reach = {}, {name: {name} for name in model.inputs}
    for name, output in model.outputs.items():
        worst_case, line = None, linear.outputs[name]
        if output.start is None and bounds.keys() >= set(output.formula.names):
            bound = output.formula.evaluate(bounds)
            bounds[name] = bound if isinstance(bound, Interval) else Interval(bound, bound)
            worst_case = float(bounds[name].low), float(bounds[name].high)
        reach[name] = set().union(*(reach[key] for key in output.formula.names if key != name))
        lines = [entry for entry in line.lines if entry.input in reach[name]]
        results[name] = OutputResult(
            **{key: size for key, size in asdict(line).items() if key != "lines"},
            unit=output.si,
            formula=output.formula.text if output.start is None else f"the root of {output.formula.text}",
            contributions=_contributions(model, lines, output.target_u),
            worst_case=worst_case,
            target_u=output.target_u,
        )
    return results


def _contributions(model: ModelFile, lines: list[budgets.BudgetLine], target: float | None) -> list[Contribution]:
    allowed: list[float | None] = [None] * len(lines)
    if target and lines:
        correlation = as_estimate([model.inputs[line.input].estimate for line in lines]).correlation
        allowed = allowed_uncertainties([line.sensitivity for line in lines], target, correlation=correlation).tolist()
    results = []
    for line, u in zip(lines, allowed, strict=True):
        n = model.inputs[line.input].n
        readings = readings_needed(line.u * math.sqrt(n), u) if n and u and u < math.inf else None
        results.append(Contribution(line.input, line.sensitivity, line.contribution, line.share, u, readings))
    return results


def _region(region: Ellipsoid) -> RegionResult:
    projections = []
    for first, second in combinations(region.names, 2):
        shadow = region.projection(first, second)
        projections.append(Projection((first, second), shadow.semi_axes.tolist(), math.radians(shadow.tilt)))
    return RegionResult(
        k=region.k,
        semi_axes=region.semi_axes.tolist(),
        axes=region.axes.tolist(),
        basis=region.basis,
        dof=region.dof,
        rank=region.rank,
        dependent=list(region.dependent),
        box_k=region.box_k,
        box=region.box.tolist(),
        projections=projections,
    )


def _monte_carlo(result: MonteCarlo) -> MonteCarloResult:
    counts, factors = (result.trials, result.failed, result.seed), (result.k_ellipsoid, result.k_box)
    return MonteCarloResult(*counts, result.outputs, result.correlation.tolist(), *factors, result)


def _too_few_observations(model: ModelFile, linear: budgets.Budget) -> list[Note]:
    observed = {name: x.n for name, x in model.inputs.items() if x.n}
    same = "the readings of {} are all the same, which does not make it exact: add its resolution as an input"
    warnings = [Note("identical-readings", same.format(name)) for name in observed if not model.inputs[name].estimate.u]
    for source in linear.estimate.by_source():
        together = [name for name in observed if source in model.inputs[name].estimate.by_source()]
        if together and (n := observed[together[0]]) <= len(together) and len(linear.outputs) >= n:
            text = f"{n} observations cannot show how {', '.join(together)} vary: the region may be too flat"
            warnings.append(Note("few-observations", text))
    return warnings


def _trial_warnings(result: MonteCarlo | None) -> list[Note]:
    if result is None:
        return []
    invalid = [name for name, y in result.outputs.items() if y.validation and y.validation.verdict == "invalid"]
    verdict = f"first order is not good enough for {', '.join(invalid)}: use the Monte Carlo interval"
    warnings = [Note("trials", text) for text in result.warnings]
    return [*warnings, Note("invalid-first-order", verdict)] if invalid else warnings

"""The result of a calibration run: each point's error and budget, and each sweep's line."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from acquire.metrology import conformity
from acquire.metrology.arrays import Floats
from acquire.metrology.conformity import Verdict
from acquire.metrology.coverage import COVERAGE
from acquire.pipeline import specifications
from acquire.pipeline.identification import FitResult
from acquire.pipeline.meter_budget import is_display
from acquire.pipeline.points import PointResult as PointResult
from acquire.pipeline.points import evaluate_point
from acquire.pipeline.results import NOT_IN_JSON, RunResult, describe
from acquire.pipeline.standards import SweepStandard
from acquire.pipeline.sweep_line import fit_line
from acquire.store import schema
from acquire.store.reader import RunFile


@dataclass(frozen=True)
class SweepResult:
    """`fit` is reading = a0 + a1·reference, or None with fewer than two usable levels.

    `covariance` is that of the errors of the points whose u is finite, in order. `stability` is the meter's
    specification.
    """

    meter: str
    model: str
    identity: str
    function: str
    range: float
    unit: str
    frequency: float
    verdict: Verdict
    points: list[PointResult]
    fit: FitResult | None
    covariance: Floats = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    stability: schema.Specification | None = field(metadata=NOT_IN_JSON, repr=False)


@dataclass(frozen=True)
class CalibrationResult(RunResult):
    verdict: Verdict
    decision_rule: str
    coverage: float
    common_share: float
    sweeps: list[SweepResult]


def evaluate_calibration(run: RunFile) -> CalibrationResult:
    common_share = run.header.common_share or 0.0
    taken: dict[tuple[int, int], list[float]] = defaultdict(list)
    for _, reading in run.readings():
        if reading.point is not None and reading.n >= run.points[reading.point].first_n:
            taken[reading.channel, reading.point].append(math.nan if reading.value is None else reading.value)
    references = {channel.sweep: channel for channel in run.channels if channel.role == "reference"}
    sweeps, notes = [], []
    for channel in (channel for channel in run.channels if channel.role == "measured"):
        reference = references.get(channel.sweep)
        standard = SweepStandard(reference, common_share)
        points = [point for point in run.points if point.sweep == channel.sweep]
        results = []
        for point in points:
            at_point = standard.at(point, np.array(taken[reference.id, point.id] if reference else []))
            results.append(evaluate_point(channel, point.nominal, np.array(taken[channel.id, point.id]), at_point))
        sweeps.append(_sweep(run, channel, standard, points, results))
        notes += standard.notes + _notes(channel, standard, points, results)
    verdicts = [sweep.verdict for sweep in sweeps]
    if run.status != "complete":
        verdicts.append("incomplete")
    return CalibrationResult(
        **describe(run, notes),
        verdict=conformity.overall(verdicts),
        decision_rule=conformity.DECISION_RULE,
        coverage=COVERAGE,
        common_share=common_share,
        sweeps=sweeps,
    )


def _sweep(
    run: RunFile,
    channel: schema.Channel,
    standard: SweepStandard,
    points: list[schema.Point],
    results: list[PointResult],
) -> SweepResult:
    usable = [index for index, result in enumerate(results) if math.isfinite(result.u)]
    good = [results[index] for index in usable]
    line = None
    covariance: Floats = np.empty((0, 0))
    if good:
        cov_x = standard.covariance([points[index] for index in usable])
        covariance = cov_x + np.diag([r.budget[0].u ** 2 + r.budget[1].u ** 2 for r in good])
        line = fit_line(good, cov_x, len(results) - len(good), channel.range)
    meter = next(instrument for instrument in run.instruments if instrument.name == channel.instrument)
    return SweepResult(
        meter=channel.name,
        model=meter.model,
        identity=meter.identity,
        function=channel.function,
        range=channel.range,
        unit=channel.unit,
        frequency=channel.frequency,
        verdict=conformity.overall(result.verdict for result in results),
        points=results,
        fit=line,
        covariance=covariance,
        stability=channel.accuracy,
    )


def _notes(
    channel: schema.Channel, standard: SweepStandard, points: list[schema.Point], results: list[PointResult]
) -> list[str]:
    notes = specifications.unchecked(channel.accuracy)
    for point, result in zip(points, results, strict=True):
        where = f"{channel.name} at {point.nominal:.10g} {channel.unit}"
        if result.status == "ok" and math.isnan(result.budget[2].u):
            notes.append(f"{where}: no accuracy figure is known for the {standard.name}, so there is no uncertainty")
        if result.status == "ok" and math.isnan(result.tolerance):
            notes.append(f"{where}: no specification covers it, so there is no tolerance")
        if result.n == 1:
            basis = "the display is taken as steady" if is_display(channel) else "its specification stands in"
            notes.append(f"{channel.name}: one reading shows no repeatability, so {basis}")
    return notes

"""The result of a calibration run: each point's error and budget, and each sweep's line."""

import math
from collections import defaultdict
from dataclasses import asdict, dataclass, field

import numpy as np

from acquire.metrology import budget, conformity
from acquire.metrology.arrays import Floats
from acquire.metrology.common_errors import source_covariance
from acquire.metrology.conformity import Verdict
from acquire.pipeline import specifications
from acquire.pipeline.identification import FitResult, identify
from acquire.pipeline.results import NOT_IN_JSON, RunResult, describe
from acquire.store import schema
from acquire.store.reader import RunFile


@dataclass(frozen=True)
class PointResult:
    """`error` is reading − reference, and `correction` its negative. What is not known is NaN.

    `status` is "ok", "overload", or "missing" for a point that was not finished.
    """

    nominal: float
    status: str
    verdict: Verdict = "incomplete"
    n: int = 0
    reference: float = math.nan
    reading: float = math.nan
    error: float = math.nan
    correction: float = math.nan
    u: float = math.nan
    dof: float = math.nan
    k: float = math.nan
    U: float = math.nan
    worst_case: float = math.nan
    root_sum_square: float = math.nan
    tolerance: float = math.nan
    budget: "list[budget.Component]" = field(default_factory=list)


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
    sweeps, notes = [], []
    for channel in run.channels:
        values = defaultdict(list)
        for _, reading in run.readings():
            if reading.channel == channel.id:
                values[reading.point].append(reading.value)
        points = [point for point in run.points if point.sweep == channel.sweep]
        results = [_point(channel, point, values[point.id]) for point in points]
        verdict = conformity.overall(result.verdict for result in results)
        line, covariance = _line(points, results, common_share)
        meter = next(instrument for instrument in run.instruments if instrument.name == channel.instrument)
        sweeps.append(
            SweepResult(
                meter=channel.name,
                model=meter.model,
                identity=meter.identity,
                function=channel.function,
                range=channel.range,
                unit=channel.unit,
                frequency=channel.frequency,
                verdict=verdict,
                points=results,
                fit=line,
                covariance=covariance,
                stability=channel.accuracy,
            )
        )
        notes += _notes(channel, points, results)
    verdicts = [sweep.verdict for sweep in sweeps]
    if run.header.status != "complete":
        verdicts.append("incomplete")
    return CalibrationResult(
        **describe(run, notes),
        verdict=conformity.overall(verdicts),
        decision_rule=conformity.DECISION_RULE,
        coverage=budget.COVERAGE,
        common_share=common_share,
        sweeps=sweeps,
    )


def _point(channel: schema.Channel, point: schema.Point, values: list[float | None]) -> PointResult:
    if point.status != "done" or point.reference is None or not values:
        return PointResult(point.nominal, "missing")
    tolerance = specifications.limit(channel.accuracy, point.reference)
    if None in values:
        return PointResult(point.nominal, "overload", reference=point.reference, tolerance=tolerance)
    readings = np.array(values, dtype=float)
    if len(readings) > 1:
        repeatability = budget.type_a("repeatability", readings)
    else:
        floor = channel.accuracy.absolute if channel.accuracy else math.nan
        repeatability = budget.type_b("repeatability", floor + channel.noise)
    components = [
        repeatability,
        budget.type_b("resolution", channel.resolution / 2),
        budget.type_b(
            "source",
            specifications.limit(point.accuracy, point.reference),
            point.accuracy.k if point.accuracy else None,
        ),
    ]
    combined = budget.combine(components)
    reading = math.fsum(readings) / len(readings)
    error = reading - point.reference
    return PointResult(
        nominal=point.nominal,
        status="ok",
        verdict=conformity.judge(error, combined.U, tolerance),
        n=len(readings),
        reference=point.reference,
        reading=reading,
        error=error,
        correction=0.0 - error,
        tolerance=tolerance,
        budget=components,
        **asdict(combined),
    )


def _line(
    points: list[schema.Point], results: list[PointResult], common_share: float
) -> tuple[FitResult | None, Floats]:
    usable = [(p.accuracy, r) for p, r in zip(points, results, strict=True) if p.accuracy and math.isfinite(r.u)]
    x, y = np.array([r.reference for _, r in usable]), np.array([r.reading for _, r in usable])
    if not usable:
        return None, np.empty((0, 0))
    cov_x = source_covariance(
        x,
        np.array([source.relative / specifications.divisor(source) for source, _ in usable]),
        np.array([source.absolute / specifications.divisor(source) for source, _ in usable]),
        [source.range for source, _ in usable],
        common_share,
    )
    repeatability, resolution = (np.array([r.budget[line].u ** 2 for _, r in usable]) for line in (0, 1))
    covariance = cov_x + np.diag(repeatability + resolution)
    if len(np.unique(x)) < 2:
        return None, covariance
    # A few readings that agree by chance would give their point a weight that fakes a nonlinearity.
    repeatability = np.maximum(repeatability, repeatability.mean())
    pooled = repeatability, sum(r.budget[0].dof for _, r in usable)
    return identify(x, y, 1, cov_x, np.diag(repeatability + resolution), len(points) - len(usable), pooled), covariance


def _notes(channel: schema.Channel, points: list[schema.Point], results: list[PointResult]) -> list[str]:
    notes = specifications.unchecked(channel.accuracy)
    for point, result in zip(points, results, strict=True):
        notes += specifications.unchecked(point.accuracy)
        where = f"{channel.name} at {point.nominal:.10g} {channel.unit}"
        if result.status == "ok" and point.accuracy is None:
            notes.append(f"{where}: the source states no accuracy, so there is no uncertainty")
        if result.status == "ok" and math.isnan(result.tolerance):
            notes.append(f"{where}: the meter's specification does not cover it, so there is no tolerance")
        if result.n == 1:
            notes.append("one reading shows no scatter, so repeatability is taken from the meter's specification")
    return notes

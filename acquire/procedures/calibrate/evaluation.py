"""The result of a calibration run: each point's error and budget, and each sweep's line."""

import hashlib
import math
import struct
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from acquire.analysis.fit_result import FitResult
from acquire.metrology.arrays import Floats
from acquire.metrology.conformity import decisions
from acquire.metrology.conformity.decisions import Verdict
from acquire.metrology.estimates.coverage import COVERAGE
from acquire.procedures.calibrate.criteria import Criteria
from acquire.procedures.calibrate.meter_budget import is_display, sweep_scatter
from acquire.procedures.calibrate.points import PointResult as PointResult, evaluate_point
from acquire.procedures.calibrate.standards import SweepStandard
from acquire.procedures.calibrate.sweep_line import fit_line
from acquire.results import NOT_IN_JSON, RunResult, describe
from acquire.runfile import schema, specifications
from acquire.runfile.reader import RunFile


@dataclass(frozen=True)
class SweepResult:
    """`fit` is reading = a0 + a1·reference, or None with fewer than two usable levels.

    `covariance` is that of the errors of the points whose u is finite, in order. `stability` is the meter's
    specification. `notes` are those of the run's notes that arise from this sweep.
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
    criteria: Criteria = field(metadata=NOT_IN_JSON, repr=False)
    notes: list[str] = field(metadata=NOT_IN_JSON, repr=False)


@dataclass(frozen=True)
class CalibrationResult(RunResult):
    """`digest` is the SHA-256 of the raw readings, as docs/certificates.md defines it."""

    digest: str
    verdict: Verdict
    decision_rule: str
    coverage: float
    common_share: float
    sweeps: list[SweepResult]


def evaluate_calibration(run: RunFile, details: Mapping[str, Any] | None = None) -> CalibrationResult:
    """`details` takes the place of those in the run's header."""
    details = run.header.details if details is None else details
    common_share = run.header.common_share or 0.0
    taken: dict[tuple[int, int], list[float]] = defaultdict(list)
    digest = hashlib.sha256()
    for _, reading in run.readings():
        digest.update(_digest_line(reading))
        if reading.point is not None and reading.n >= run.points[reading.point].first_n:
            taken[reading.channel, reading.point].append(math.nan if reading.value is None else reading.value)
    references = {channel.sweep: channel for channel in run.channels if channel.role == "reference"}
    sweeps = []
    for channel in (channel for channel in run.channels if channel.role == "measured"):
        reference = references.get(channel.sweep)
        standard = SweepStandard(reference, common_share)
        points = [point for point in run.points if point.sweep == channel.sweep]
        readings = [np.array(taken[channel.id, point.id]) for point in points]
        known = [standard.at(p, np.array(taken[reference.id, p.id] if reference else [])) for p in points]
        scatter = sweep_scatter((own, at.values) for own, at in zip(readings, known, strict=True) if at and len(own))
        criteria = Criteria.of(details, channel)
        results = [
            evaluate_point(channel, point.nominal, own, at, scatter, criteria)
            for point, own, at in zip(points, readings, known, strict=True)
        ]
        sweeps.append(_sweep(run, channel, standard, criteria, points, results))
    verdicts = [sweep.verdict for sweep in sweeps]
    if run.status != "complete":
        verdicts.append("incomplete")
    return CalibrationResult(
        **describe(run, [note for sweep in sweeps for note in sweep.notes]),
        digest=digest.hexdigest(),
        verdict=decisions.overall(verdicts),
        decision_rule=str(sweeps[0].criteria.rule if sweeps else decisions.Rule()),
        coverage=COVERAGE,
        common_share=common_share,
        sweeps=sweeps,
    )


def _digest_line(reading: schema.StoredReading) -> bytes:
    value = "" if reading.value is None else struct.pack(">d", reading.value + 0.0).hex()
    return f"{reading.channel},{reading.point},{reading.n},{value},{reading.status}\n".encode()


def _sweep(
    run: RunFile,
    channel: schema.Channel,
    standard: SweepStandard,
    criteria: Criteria,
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
        if any(point.at_capability for point in good):
            # The line is raised with its points. Linearity is still tested against what the budget allows.
            raised = np.array([point.u / point.budget_u for point in good])
            excess = covariance * (np.outer(raised, raised) - 1)
            covariance = covariance + excess
            wider = fit_line(good, cov_x + excess, len(results) - len(good), channel.range)
            line = line and wider and replace(wider, linearity=line.linearity)
    meter = next(instrument for instrument in run.instruments if instrument.name == channel.instrument)
    return SweepResult(
        meter=channel.name,
        model=meter.model,
        identity=meter.identity,
        function=channel.function,
        range=channel.range,
        unit=channel.unit,
        frequency=channel.frequency,
        verdict=decisions.overall(result.verdict for result in results),
        points=results,
        fit=line,
        covariance=covariance,
        stability=channel.accuracy,
        criteria=criteria,
        notes=standard.notes + _notes(channel, standard, criteria, results),
    )


def _notes(
    channel: schema.Channel, standard: SweepStandard, criteria: Criteria, results: list[PointResult]
) -> list[str]:
    notes = specifications.unchecked(channel.accuracy)
    for result in results:
        where = f"{channel.name} at {result.nominal:.10g} {channel.unit}"
        if result.status == "ok" and math.isnan(result.budget[2].u):
            notes.append(f"{where}: no accuracy figure is known for the {standard.name}, so there is no uncertainty")
        if result.status == "ok" and not result.limits.known:
            notes.append(f"{where}: no specification covers it, so there is no tolerance")
        if criteria.declares_capability and math.isnan(criteria.least_U(result.nominal)):
            notes.append(f"{where}: the laboratory declares no capability for {channel.function} here")
        if result.n == 1:
            basis = "the display is taken as steady" if is_display(channel) else "its specification stands in"
            notes.append(f"{channel.name}: one reading shows no repeatability, so {basis}")
    return notes

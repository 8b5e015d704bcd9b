"""The result of a calibration run: each point's error and budget, and each sweep's line."""

import math
import zlib
from collections import defaultdict
from dataclasses import replace

import numpy as np

from acquire.analysis.calibration_result import CalibrationResult, Criteria, PointResult, PointShares, SweepResult
from acquire.certificate.criteria import CalibrationRecord
from acquire.metrology.arrays import Floats
from acquire.metrology.conformity import decisions
from acquire.metrology.estimates.coverage import COVERAGE
from acquire.metrology.estimates.sources import ErrorSource
from acquire.notes import Note
from acquire.procedures.calibrate import reach
from acquire.procedures.calibrate.meter_budget import is_display, sweep_scatter
from acquire.procedures.calibrate.points import criteria_of, evaluate_point, fit_line
from acquire.procedures.calibrate.standards import SweepStandard
from acquire.runfile import schema
from acquire.runfile.digests import full_digest, readings_digest
from acquire.runfile.reader import RunFile
from acquire.runfile.result import describe_run


def evaluate(run: RunFile) -> CalibrationResult:
    record, common_share = CalibrationRecord.of(run.header), run.header.common_share or 0.0
    taken: dict[tuple[int, int], list[float]] = defaultdict(list)
    digest = readings_digest(run)
    for _, reading in run.readings():
        if reading.point is not None and reading.n >= run.points[reading.point].first_n:
            taken[reading.channel, reading.point].append(math.nan if reading.value is None else reading.value)
    references = {channel.sweep: channel for channel in run.channels if channel.role == "reference"}
    sweeps, notes = [], []
    for channel in (channel for channel in run.channels if channel.role == "measured"):
        reference = references.get(channel.sweep)
        standard = SweepStandard(reference, common_share)
        points = [point for point in run.points if point.sweep == channel.sweep]
        readings = [np.array(taken[channel.id, point.id]) for point in points]
        known = [standard.at(p, np.array(taken[reference.id, p.id] if reference else [])) for p in points]
        for index, (point, at) in enumerate(zip(points, known, strict=True)):
            if at and reference and reach.was_elsewhere(reference, float(np.mean(at.values)), point.reference or 0.0):
                known[index], where = None, f"{point.nominal:.10g} {channel.unit}"
                notes.append(Note("not-reached", f"the point {where} was not at its level, so it does not count"))
        scatter = sweep_scatter((own, at.values) for own, at in zip(readings, known, strict=True) if at and len(own))
        criteria = criteria_of(record, channel)
        results = [
            evaluate_point(channel, point.nominal, own, at, scatter, criteria)
            for point, own, at in zip(points, readings, known, strict=True)
        ]
        sweeps.append(_sweep(run, channel, standard, criteria, points, results))
    verdicts = [sweep.verdict for sweep in sweeps]
    if run.status != "complete":
        verdicts.append("incomplete")
    return CalibrationResult(
        **vars(describe_run(run, notes + [note for sweep in sweeps for note in sweep.notes])),
        digest=digest,
        full_digest=full_digest(run, digest),
        verdict=decisions.overall(verdicts),
        decision_rule=str(sweeps[0].criteria.rule if sweeps else decisions.Rule()),
        coverage=COVERAGE,
        common_share=common_share,
        sweeps=sweeps,
    )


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
        variances, axes = np.linalg.eigh(cov_x)
        root, dof = (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T, min(r.line(standard.name).dof for r in good)
        identity = f"{run.header.id} {channel.sweep} {zlib.crc32(str(usable).encode())}"
        source = ErrorSource(standard.name, 1, (dof,) * len(good), ("normal",), True, id=identity)
        for index, effects in zip(usable, root, strict=True):
            shares = PointShares(f"{run.header.id} {channel.id} {index}", channel.unit, source, effects)
            results[index] = replace(results[index], shares=shares)
        covariance = cov_x + np.diag([r.meter_u**2 for r in good])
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
        title=channel.title or channel.function,
        covariance=covariance,
        stability=channel.accuracy,
        criteria=criteria,
        notes=standard.notes + _notes(channel, standard, criteria, results),
    )


def _notes(
    channel: schema.Channel, standard: SweepStandard, criteria: Criteria, results: list[PointResult]
) -> list[Note]:
    notes = channel.specification.notes
    for result in results:
        where = f"{channel.name} at {result.nominal:.10g} {channel.unit}"
        if result.status == "ok" and math.isnan(result.line(standard.name).u):
            text = f"{where}: no accuracy figure is known for the {standard.name}, so there is no uncertainty"
            notes.append(Note("no-accuracy", text))
        if result.status == "ok" and not result.limits.known:
            notes.append(Note("no-tolerance", f"{where}: no specification covers it, so there is no tolerance"))
        if criteria.declares_capability and math.isnan(criteria.least_U(result.nominal)):
            text = f"{where}: the laboratory declares no capability for {channel.function} here"
            notes.append(Note("no-capability", text))
        if result.n == 1:
            basis = "the display is taken as steady" if is_display(channel) else "its specification stands in"
            notes.append(Note("single-reading", f"{channel.name}: one reading shows no repeatability, so {basis}"))
    return notes

"""The result of a calibration run: each point's error and budget, and each sweep's curves."""

import math
import zlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from acquire.analysis.calibration_result import CalibrationResult, PointResult, PointShares, SweepResult
from acquire.certificate.criteria import CalibrationRecord
from acquire.metrology.arrays import Floats
from acquire.metrology.conformity import decisions
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import COVERAGE
from acquire.metrology.estimates.sources import ErrorSource
from acquire.notes import Note
from acquire.procedures.calibrate import curves
from acquire.procedures.calibrate.comparison import Comparison
from acquire.procedures.calibrate.meter_budget import is_display, sweep_scatter
from acquire.procedures.calibrate.points import evaluate_point
from acquire.runfile.digests import full_digest, readings_digest
from acquire.runfile.reader import RunFile
from acquire.runfile.result import describe_run


def evaluate(run: RunFile, with_inverse: bool = True) -> CalibrationResult:
    record, common_share = CalibrationRecord.of(run.header), run.header.common_share or 0.0
    taken: dict[tuple[int, int], list[float]] = defaultdict(list)
    for _, reading in run.readings():
        if reading.point is not None and reading.n >= run.points[reading.point].first_n:
            taken[reading.channel, reading.point].append(math.nan if reading.value is None else reading.value)
    references = {channel.sweep: channel for channel in run.channels if channel.role == "reference"}
    sweeps, source = [], "".join(run.named("source")[:1])
    for item in (channel for channel in run.channels if channel.role == "measured"):
        points = [point for point in run.points if point.sweep == item.sweep]
        comparison = Comparison(item, references.get(item.sweep), points, record, source, common_share)
        sweeps.append(_with_curves(run, comparison, _sweep(run, comparison, _points(comparison, taken)), with_inverse))
    verdicts = [sweep.verdict for sweep in sweeps]
    if run.status != "complete":
        verdicts.append("incomplete")
    return CalibrationResult(
        **vars(describe_run(run, [note for sweep in sweeps for note in sweep.notes])),
        digest=(digest := readings_digest(run)),
        full_digest=full_digest(run, digest),
        verdict=decisions.overall(verdicts),
        decision_rule=str(sweeps[0].criteria.rule if sweeps else decisions.Rule()),
        coverage=COVERAGE,
        common_share=common_share,
        sweeps=sweeps,
    )


def _points(comparison: Comparison, taken: Mapping[tuple[int, int], list[float]]) -> list[PointResult]:
    channels, points = (comparison.item, comparison.reference), comparison.points
    compared = [comparison.at(p, *(np.array(taken[c.id, p.id] if c else []) for c in channels)) for p in points]
    slopes = comparison.slopes(compared)
    scatter = sweep_scatter(
        (one.readings, slope * one.references) for one, slope in zip(compared, slopes, strict=True) if one
    )
    return [
        evaluate_point(comparison, p.nominal, one, slope, scatter)
        for p, one, slope in zip(points, compared, slopes, strict=True)
    ]


def _sweep(run: RunFile, comparison: Comparison, points: list[PointResult]) -> SweepResult:
    channel = comparison.item
    item = next(instrument for instrument in run.instruments if instrument.name == channel.name)
    return SweepResult(
        meter=channel.name,
        model=item.model,
        identity=item.identity,
        function=channel.function,
        range=channel.range,
        unit=channel.unit,
        frequency=channel.frequency,
        verdict=decisions.overall(point.verdict for point in points),
        points=points,
        kind="source" if comparison.is_of_source else "transducer" if comparison.output else "meter",
        input=comparison.sweep.stimulus,
        transfer=comparison.transfer if comparison.sweep.stimulus and comparison.transfer.known else None,
        title=channel.title or channel.function,
        covariance=np.empty((0, 0)),
        stability=None if comparison.output else channel.accuracy,
        criteria=comparison.criteria,
        notes=_notes(comparison, points),
    )


def _with_curves(run: RunFile, comparison: Comparison, sweep: SweepResult, with_inverse: bool) -> SweepResult:
    if not (usable := [index for index, point in enumerate(sweep.points) if math.isfinite(point.u)]):
        return sweep
    good = [sweep.points[index] for index in usable]
    cov_x, cov_y = comparison.covariances([comparison.points[index] for index in usable])
    slopes, raised = np.array([(point.slope, point.u / point.budget_u if point.u else 1.0) for point in good]).T
    of_standards = cov_x * np.outer(slopes, slopes) + cov_y
    budgeted = of_standards + np.diag([point.meter_u**2 for point in good])
    scale = np.outer(raised, raised)
    sweep = replace(
        sweep, points=_sharing(run, comparison, sweep.points, usable, of_standards), covariance=budgeted * scale
    )
    if (levels := len({point.nominal for point in good})) < 2:
        return sweep
    span, skipped = sweep.range if sweep.kind == "meter" and not sweep.input else 0.0, len(sweep.points) - len(good)
    try:
        line = curves.fit_line(points := curves.as_points(good, cov_x, cov_y), levels, skipped, span)
    except DataError as error:  # such as readings that have no uncertainty of their own by which to weigh them
        return replace(
            sweep, notes=[*sweep.notes, Note("no-fit", f"{comparison.item.name} has no fitted line: {error}")]
        )
    if (raised != 1).any():
        # The line is raised to the capability with its points. Linearity is still tested against the budget.
        own = np.diag([point.meter_u**2 for point in good]) * (scale - 1)
        points = curves.as_points(good, cov_x * scale, cov_y * scale + own)
        line = replace(curves.fit_line(points, levels, skipped, span), linearity=line.linearity)
    slope = line.parameters["a1"].value
    inverse = curves.fit_inverse(points, slope, levels, comparison.sweep.degree) if with_inverse and slope else None
    return replace(
        sweep,
        fit=line,
        inverse_fit=inverse,
        inverse_residual=float(np.abs(inverse.residuals).max()) if inverse else math.nan,
        hysteresis=curves.hysteresis(good, sweep.covariance, float(np.ptp(points.y))),
    )


def _sharing(
    run: RunFile, comparison: Comparison, points: list[PointResult], usable: list[int], covariance: Floats
) -> list[PointResult]:
    """The points, each with its share of the standards' errors."""
    item, name, points = comparison.item, comparison.input.name, list(points)
    variances, axes = np.linalg.eigh(covariance)
    root, dof = (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T, min(points[i].line(name).dof for i in usable)
    identity = f"{run.header.id} {item.sweep} {zlib.crc32(str(usable).encode())}"
    source = ErrorSource(name, 1, (dof,) * len(usable), ("normal",), True, id=identity)
    for index, effects in zip(usable, root, strict=True):
        points[index] = replace(
            points[index], shares=PointShares(f"{run.header.id} {item.id} {index}", item.unit, source, effects)
        )
    return points


def _notes(comparison: Comparison, points: list[PointResult]) -> list[Note]:
    item, criteria = comparison.item, comparison.criteria
    standards = [standard for standard in (comparison.input, comparison.output) if standard]
    notes = [*comparison.notes, *(note for standard in standards for note in standard.notes), *item.specification.notes]
    notes += [note for limit in criteria.specified.values() for note in limit.notes]
    for point in points:
        where = f"{item.name} at {point.nominal:.10g} {comparison.input_unit}"
        for name in (one.name for one in standards if point.status == "ok" and math.isnan(point.line(one.name).u)):
            text = f"{where}: no accuracy figure is known for the {name}, so there is no uncertainty"
            notes.append(Note("no-accuracy", text))
        if point.status == "ok" and not point.limits.known and comparison.transfer.known:
            notes.append(Note("no-tolerance", f"{where}: no specification covers it, so there is no tolerance"))
        if criteria.declares_capability and math.isnan(criteria.least_U(point.nominal)):
            notes.append(
                Note("no-capability", f"{where}: the laboratory declares no capability for {item.function} here")
            )
        if point.n == 1 and not comparison.is_of_source:
            basis = "the display is taken as steady" if is_display(item) else "its specification stands in"
            notes.append(Note("single-reading", f"{item.instrument}: one reading shows no repeatability, so {basis}"))
    return notes

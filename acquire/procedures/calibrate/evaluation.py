"""The result of a calibration run: each point's error and budget, and each sweep's curves."""

import math
import zlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from acquire.analysis.calibration_result import CalibrationResult, PointResult, PointShares, SweepResult, SweepSetup
from acquire.certificate.criteria import CalibrationRecord
from acquire.metrology.arrays import Floats
from acquire.metrology.conformity import decisions
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import COVERAGE
from acquire.metrology.estimates.sources import ErrorSource
from acquire.notes import Note
from acquire.procedures.calibrate import ambient, curves, terms
from acquire.procedures.calibrate.comparison import Comparison
from acquire.procedures.calibrate.line import SweepErrors
from acquire.procedures.calibrate.meter_budget import scatters
from acquire.procedures.calibrate.points import Series, evaluate_point, read_null
from acquire.procedures.calibrate.settling import UNSETTLED
from acquire.procedures.calibrate.sweep_notes import linearity_notes, sweep_notes
from acquire.runfile import schema
from acquire.runfile.digests import full_digest, readings_digest
from acquire.runfile.reader import RunFile
from acquire.runfile.result import describe_run

Taken = Mapping[tuple[int, int], list[float]]
"""The readings that count, by channel and point."""


def evaluate(run: RunFile, with_inverse: bool = True) -> CalibrationResult:
    room = ambient.measured(run)
    record, common_share = CalibrationRecord.of(run.header).under(room, []), run.header.common_share or 0.0
    taken: dict[tuple[int, int], list[float]] = defaultdict(list)
    for _, reading in run.readings():
        if reading.point is not None and reading.n >= run.points[reading.point].first_n:
            taken[reading.channel, reading.point].append(math.nan if reading.value is None else reading.value)
    references = {channel.sweep: channel for channel in run.channels if channel.role == "reference"}
    sweeps, source = [], "".join(run.named("source")[:1])
    for item in (channel for channel in run.channels if channel.role == "measured"):
        points = [point for point in run.points if point.sweep == item.sweep]
        comparison = Comparison(item, references.get(item.sweep), points, record, source, common_share)
        series = _series(run, comparison, points, taken)
        null = read_null(comparison, series.pop(0)) if comparison.zero else None
        results = [
            evaluate_point(comparison, p.nominal, s, null) for p, s in zip(comparison.points, series, strict=True)
        ]
        notes = sweep_notes(run, record.certificate, comparison, results, series)
        sweeps.append(_with_curves(run, comparison, _sweep(run, comparison, results, notes), with_inverse))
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
        ambient=room,
    )


def _series(run: RunFile, comparison: Comparison, points: list[schema.Point], taken: Taken) -> list[Series | None]:
    channels = comparison.item, comparison.reference
    compared = [comparison.at(p, *(np.array(taken[c.id, p.id] if c else []) for c in channels)) for p in points]
    slopes = comparison.slopes(compared)
    pairs = [one and (one.readings, slope * one.references) for one, slope in zip(compared, slopes, strict=True)]
    step = comparison.step(max((abs(slope) for slope in slopes if math.isfinite(slope)), default=0.0))
    said = [event.detail for event in run.events if (event.kind, event.channel) == (UNSETTLED, comparison.item.id)]
    changes = {one.first_n: one.change for one in run.checked(schema.Unsettled, said)}
    return [
        one and Series(one, slope, scatter, changes.get(point.first_n, 0.0))
        for point, one, slope, scatter in zip(points, compared, slopes, scatters(pairs, step), strict=True)
    ]


def _setup(comparison: Comparison) -> SweepSetup:
    sweep, meter = comparison.sweep, comparison.reference if comparison.is_of_source else comparison.item
    assert meter
    setup = SweepSetup(sweep.short, sweep.null, sweep.wiring, sweep.settle, sweep.until_steady)
    if ac_mode := meter.settings.get("ac_mode"):
        return replace(setup, ac_mode=ac_mode, trigger_delay=meter.settings.get("trigger_delay"))
    if meter.timing == "manual" or not meter.settings.get("integration", not meter.frequency):
        return setup  # it does not integrate, or its own file or code sets it up
    aperture, delay = meter.settings.get("aperture"), meter.settings.get("trigger_delay")
    return replace(
        setup,
        nplc=None if aperture else meter.nplc,
        aperture=aperture,
        autozero=meter.settings.get("zeroes", meter.autozero),
        trigger_delay=delay,
    )


def _sweep(run: RunFile, comparison: Comparison, points: list[PointResult], notes: list[Note]) -> SweepResult:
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
        setup=_setup(comparison),
        left_out=terms.titles(comparison.left_out()),
        terms=comparison.sweep.terms,
        title=channel.title or channel.function,
        covariance=np.empty((0, 0)),
        stability=None if comparison.output else channel.accuracy,
        criteria=comparison.criteria,
        notes=notes,
    )


def _with_curves(run: RunFile, comparison: Comparison, sweep: SweepResult, with_inverse: bool) -> SweepResult:
    if not (usable := [index for index, point in enumerate(sweep.points) if math.isfinite(point.u)]):
        return sweep
    good = [sweep.points[index] for index in usable]
    errors = SweepErrors(good, comparison.shared_errors([comparison.points[index] for index in usable], good))
    raised = np.array([point.u / point.budget_u if point.u else 1.0 for point in good])
    not_the_items = errors.covariance - np.diag([point.meter_u**2 for point in good])
    points = _sharing(run, comparison, sweep.points, usable, not_the_items)
    sweep = replace(sweep, points=points, covariance=errors.covariance * np.outer(raised, raised))
    if (levels := len({point.nominal for point in good})) < 2:
        return sweep
    span, skipped = sweep.range if sweep.kind == "meter" and not sweep.input else 0.0, len(sweep.points) - len(good)
    hysteresis = curves.hysteresis(good, sweep.covariance, float(np.ptp([p.reading for p in good])), sweep.criteria)
    try:
        line = errors.line(fitted := errors.as_points(sweep.criteria), skipped, span, hysteresis)
    except DataError as error:  # such as readings that have no uncertainty of their own by which to weigh them
        note = Note("no-fit", f"{comparison.item.name} has no fitted line: {error}")
        return replace(sweep, notes=[*sweep.notes, note])
    slope = line.parameters["a1"].value
    inverse = curves.fit_inverse(fitted, slope, levels, comparison.sweep.degree) if with_inverse and slope else None
    residual = float(np.abs(inverse.residuals).max()) if inverse else math.nan
    sweep = replace(sweep, notes=[*sweep.notes, *linearity_notes(comparison, line.linearity)])
    return replace(sweep, fit=line, inverse_fit=inverse, inverse_residual=residual, hysteresis=hysteresis)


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

"""What a reader should know of a sweep's results."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from acquire.analysis.calibration_result import PointResult
from acquire.analysis.fit_result import Linearity
from acquire.certificate.details import Details
from acquire.metrology.estimates.observations import serial_p
from acquire.notes import Note
from acquire.procedures.calibrate.comparison import Comparison
from acquire.procedures.calibrate.conditions import condition_notes
from acquire.procedures.calibrate.meter_budget import STAND_ALONE, is_display
from acquire.procedures.calibrate.points import SETTLING, Series
from acquire.runfile import schema
from acquire.runfile.reader import RunFile
from acquire.units import format_quantity

_ALIKE = 0.01
_SHARE_THAT_MATTERS = 0.1


def sweep_notes(
    run: RunFile, details: Details, comparison: Comparison, points: list[PointResult], series: Sequence[Series | None]
) -> list[Note]:
    standards = [standard for standard in (comparison.input, comparison.output) if standard]
    notes = [*comparison.notes, *(note for standard in standards for note in standard.notes)]
    for limit in (comparison.item.specification, *comparison.criteria.specified.values()):
        notes += limit.notes
    measured = _function(comparison.item) + (f" from {given.function}" if (given := comparison.sweep.stimulus) else "")
    notes = [note.prefixed(f"{measured}, ") if note.code == "unchecked-figure" else note for note in notes]
    notes += _of_conditions(run, details, comparison)
    notes += comparison.omission_notes((point.U, point.slope) for point in points)
    for point, own in zip(points, series, strict=True):
        notes += _of_point(comparison, point, own)
    return list(dict.fromkeys(notes))


def _function(item: schema.Channel) -> str:
    return item.function + f" at {format_quantity(item.frequency, 'Hz', 6)}" * bool(item.frequency)


def linearity_notes(comparison: Comparison, linearity: Linearity) -> Iterator[Note]:
    """A stated linearity can decide the verdict, so a reader must be able to check the figure."""
    stated = (point.accuracy.linearity for point in comparison.points if point.accuracy and point.accuracy.linearity)
    figures = [f"±({1e6 * a:g} ppm + {format_quantity(b, comparison.input_unit, 3)})" for a, b in dict.fromkeys(stated)]
    if figures and linearity.verdict == "nonlinear":
        text = f"{comparison.item.name} is nonlinear if the {comparison.input.name} keeps to its stated linearity"
        yield Note("stated-linearity", f"{text}, {' and '.join(figures)}", comparison.item.name)


def _of_conditions(run: RunFile, details: Details, comparison: Comparison) -> Iterator[Note]:
    end = datetime.fromtimestamp(run.utc_ns(run.header.end_ns or 0) / 1e9, UTC)
    settings, item, standard = (
        {part.name: part.settings for part in run.instruments},
        comparison.item,
        run.named("standard")[0],
    )
    others = [name for name in settings if name not in run.named("item")]
    for name, described in details.standards_of(standard, *others).items():
        yield from described.overdue(name, end.date())
    # A stored calibration has an allowance for drift of its own, in place of the specification's interval.
    is_corrected = bool(comparison.reference and comparison.reference.calibration)
    figures = [point.accuracy for point in comparison.points]
    yield from condition_notes(standard, figures, settings[standard], details, end, not is_corrected)
    if comparison.output or not comparison.sweep.tolerance:
        figures, has_interval = (
            [item.accuracy, *comparison.sweep.specified],
            bool(comparison.output and not item.calibration),
        )
        yield from condition_notes(item.instrument, figures, settings[item.instrument], details, end, has_interval)


def _of_point(comparison: Comparison, point: PointResult, series: Series | None) -> Iterator[Note]:
    item, criteria = comparison.item, comparison.criteria
    where = f"{item.name} at {point.nominal:.10g} {comparison.input_unit}"
    if criteria.declares_capability and math.isnan(criteria.least_U(point.nominal)):
        top = max((row.up_to or 0.0 for row in criteria.capability), default=0.0)
        beyond = f" above {format_quantity(top, item.unit, 6)}" if top else ""
        yield Note("no-capability", f"{_function(item)}{beyond}: the laboratory declares no capability")
    if point.status != "ok" or series is None:
        return
    for name in (
        one.name for one in (comparison.input, comparison.output) if one and math.isnan(point.line(one.name).u)
    ):
        yield Note("no-accuracy", f"{where}: no accuracy figure is known for the {name}, so there is no uncertainty")
    if not point.limits.known and comparison.transfer.known:
        yield Note("no-tolerance", f"{where}: no specification covers it, so there is no tolerance")
    if point.n == 1 and not comparison.is_of_source:
        basis = "the display is taken as steady" if is_display(item) else "its specification stands in"
        yield Note("single-reading", f"{item.instrument}: one reading shows no repeatability, so {basis}")
    if point.budget[-1].name == SETTLING:
        change = format_quantity(point.budget[-1].limit, item.unit, 2)
        text = f"the readings of {where} had not settled: they showed a trend of {change}, so the point cannot pass"
        yield Note("unsettled", text, item.name)
    elif (
        point.n < STAND_ALONE
        and point.line("repeatability").share(point.budget_u) > _SHARE_THAT_MATTERS
        and serial_p(series.errors) < _ALIKE
    ):
        text = f"{where}: the readings are autocorrelated, so U may be too small; take {STAND_ALONE} or more"
        yield Note("autocorrelated", text, item.name)

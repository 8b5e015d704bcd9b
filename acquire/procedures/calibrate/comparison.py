"""An item, its standards, and the nominal transfer between them. A meter, a transducer and a source are cases of it.

The error at a given input is Δy − G·Δx, so the input's uncertainty counts times the slope G (J. M. Jaworski, "An
inaccuracy of the point coordinations in the Euclidean space").
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from acquire.analysis.calibration_result import Criteria, PointResult
from acquire.certificate.criteria import CalibrationRecord, SweepRecord, ToleranceRecord
from acquire.metrology.arrays import Floats
from acquire.metrology.conformity.decisions import Rule, RuleName
from acquire.metrology.estimates.components import Component
from acquire.metrology.fitting.allowed_errors import AllowedErrors
from acquire.notes import Note
from acquire.procedures.calibrate import reach, terms
from acquire.procedures.calibrate.keys import Effect
from acquire.procedures.calibrate.standards import (
    OUTPUT_METER,
    REFERENCE,
    SHORT,
    SOURCE,
    SweepStandard,
    specified_errors,
)
from acquire.runfile import schema

NULL = "null"


class Compared(NamedTuple):
    """A point's readings, the reference value behind each, and its other lines, each in its own unit."""

    readings: Floats
    references: Floats
    of_input: list[Component]
    of_output: list[Component]
    terms: list[tuple[Component, bool]]

    def standards(self, slope: float) -> list[Component]:
        """In the unit of the readings."""
        return [*self.of_output, *(line.times(slope) for line in self.of_input)]

    def lines(self, slope: float) -> list[Component]:
        return [*self.standards(slope), *(line if at_output else line.times(slope) for line, at_output in self.terms)]


class SharedError(NamedTuple):
    """The errors behind the budget's line of this name, in the unit of the item's output or of its input."""

    name: str
    errors: AllowedErrors
    at_output: bool


class Comparison:
    """Of one item in one sweep. `item` is the channel that has its readings, which for a source are its settings.

    `zero` is the point that a null subtracts from the other `points`.
    """

    def __init__(
        self,
        item: schema.Channel,
        reference: schema.Channel | None,
        points: Sequence[schema.Point],
        record: CalibrationRecord,
        source: str,
        common_share: float,
    ) -> None:
        self.sweep = record.sweeps[item.sweep or 0] if record.sweeps else SweepRecord()
        self.item, self.reference = item, reference
        self.zero, self.points = points[0] if self.sweep.null else None, points[self.sweep.null :]
        self.transfer = self.sweep.transfer
        self.input_unit = self.sweep.stimulus.unit if self.sweep.stimulus else item.unit
        is_read = reference is not None and reference.instrument != source
        self.input = SweepStandard(
            REFERENCE if is_read else SHORT if self.sweep.short else SOURCE, reference, common_share
        )
        self.output = SweepStandard(OUTPUT_METER, item, item.common_share) if item.name != item.instrument else None
        self.is_of_source = item.name == source
        self.criteria = self._criteria(record)
        self.notes: list[Note] = []

    def _criteria(self, record: CalibrationRecord) -> Criteria:
        item, sweep, rule, rows = self.item, self.sweep, record.decision_rule, record.capability
        own = None if self.output or not self.transfer.known else item.accuracy
        specified = {p.nominal: limit for p, limit in zip(self.points, sweep.specified, strict=False) if limit}
        source = own.source if own else next((limit.source for limit in specified.values()), "")
        stated = sweep.tolerance or ToleranceRecord(
            own, own, source + ", with its high-voltage term" * bool(own and own.adder)
        )
        return Criteria(
            rule=Rule(cast(RuleName, rule.name), rule.guard_band, rule.probability),
            in_tolerance=rule.in_tolerance,
            target_tur=rule.target_tur,
            target_U=sweep.target_U,
            sides=tuple(side and side.with_resolution(item.resolution) for side in (stated.lower, stated.upper)),
            source=stated.source,
            capability=tuple(r for r in rows if r.function == item.function and r.frequency in (None, item.frequency)),
            declares_capability=bool(rows),
            trimmed=sweep.procedure == "trim",
            transfer=self.transfer,
            specified={} if sweep.tolerance else specified,
        )

    def at(self, point: schema.Point, readings: Floats, references: Floats) -> Compared | None:
        """None for a point that was not finished, or not at its level."""
        if not (len(readings) and (known := self.input.at(point, references))):
            return None
        if self.input.name == REFERENCE and self._was_elsewhere(point, float(known.values.mean())):
            where = f"{point.nominal:.10g} {self.input_unit}"
            self.notes.append(Note("not-reached", f"the point {where} was not at its level, so it does not count"))
            return None
        shown = self.output and self.output.at(self._of_output(point), readings)
        readings, levels = shown.values if shown else readings, (known.values.mean(), readings.mean())
        own = [
            (Component.from_limit(t.name, float(t.at(levels[t.at_output])), t.k), t.at_output) for t in self.sweep.terms
        ]
        return Compared(readings, known.values, known.components, shown.components if shown else [], own)

    def _of_output(self, point: schema.Point) -> schema.Point:
        return replace(point, accuracy=self.item.accuracy, correction=0.0)

    def _was_elsewhere(self, point: schema.Point, found: float) -> bool:
        assert self.reference
        span, level = self.reference.range or max(abs(p.nominal) for p in self.points), point.reference or 0.0
        fault = reach.wiring_fault(found, level, self.input_unit, reach.least_shown(span), self.reference.resolution)
        return bool(fault) or reach.is_missed(found, level, span)

    def step(self, slope: float) -> float:
        """Of an error, from the resolutions of the item and of a reference meter."""
        return math.hypot(self.item.resolution, slope * self.reference.resolution if self.reference else 0.0)

    def slopes(self, compared: Sequence[Compared | None]) -> list[float]:
        """At each point: that of the transfer, or if none is known, that of a line through the points."""
        x, y = np.array(
            [(one.references.mean(), one.readings.mean()) if one else (math.nan,) * 2 for one in compared]
        ).T
        if self.transfer.known:
            return cast(list[float], self.transfer.slope(x).tolist())
        good = np.isfinite(x + y)
        has_line = len({point.nominal for point, is_good in zip(self.points, good, strict=True) if is_good}) > 1
        return [float(np.polyfit(x[good], y[good], 1)[0]) if has_line else math.nan] * len(x)

    def shared_errors(self, points: Sequence[schema.Point], results: Sequence[PointResult]) -> list[SharedError]:
        """What links these points: the standards, the terms and the null."""
        shared = [SharedError(self.input.name, self.input.errors(points), False)]
        if self.output:
            shared.append(SharedError(OUTPUT_METER, self.output.errors(list(map(self._of_output, points))), True))
        for term in self.sweep.terms:
            levels = np.array([point.reading if term.at_output else point.reference for point in results])
            shared.append(SharedError(term.name, specified_errors([term] * len(points), levels, 1.0), term.at_output))
        if self.zero:
            shared.append(SharedError(NULL, AllowedErrors.offset(results[0].line(NULL).u, len(points)), True))
        return shared

    def left_out(self) -> list[Effect]:
        functions = [self.item.function, self.sweep.stimulus.function if self.sweep.stimulus else self.item.function]
        return terms.left_out(self.sweep.terms, functions, self.sweep.null, self.sweep.short)

    def omission_notes(self, points: Iterable[tuple[float, float]]) -> Iterator[Note]:
        """From each point's U and slope."""
        if known := [(U, U / abs(slope)) for U, slope in points if math.isfinite(U) and slope]:
            at_output, at_input = map(min, zip(*known, strict=True))
            yield from terms.omission_notes(
                self.left_out(), self.item.function, self.item.unit, at_output, self.item.name
            )
            if given := self.sweep.stimulus:
                yield from terms.omission_notes(self.left_out(), given.function, given.unit, at_input, self.item.name)

"""An item, its standards, and the nominal transfer between them. A meter, a transducer and a source are cases of it.

The error at a given input is Δy − G·Δx, so the input's uncertainty counts times the slope G (J. M. Jaworski, "An
inaccuracy of the point coordinations in the Euclidean space").
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from acquire.analysis.calibration_result import Criteria
from acquire.certificate.criteria import CalibrationRecord, SweepRecord, ToleranceRecord
from acquire.metrology.arrays import Floats
from acquire.metrology.conformity.decisions import Rule, RuleName
from acquire.metrology.estimates.components import Component
from acquire.notes import Note
from acquire.procedures.calibrate import reach
from acquire.procedures.calibrate.standards import OUTPUT_METER, REFERENCE, SOURCE, SweepStandard
from acquire.runfile import schema


class Compared(NamedTuple):
    """A point's readings, the reference value behind each, and the standards' lines in their own units."""

    readings: Floats
    references: Floats
    of_input: list[Component]
    of_output: list[Component]

    def lines(self, slope: float) -> list[Component]:
        """In the unit of the readings."""
        moved = [replace(line, u=abs(slope) * line.u, limit=abs(slope) * line.limit) for line in self.of_input]
        return [*self.of_output, *moved]


class Comparison:
    """Of one item in one sweep. `item` is the channel that has its readings, which for a source are its settings."""

    def __init__(
        self,
        item: schema.Channel,
        reference: schema.Channel | None,
        points: Sequence[schema.Point],
        record: CalibrationRecord,
        source: str,
        common_share: float,
    ) -> None:
        self.item, self.reference, self.points = item, reference, points
        self.sweep = record.sweeps[item.sweep or 0] if record.sweeps else SweepRecord()
        self.transfer = self.sweep.transfer
        self.input_unit = self.sweep.stimulus.unit if self.sweep.stimulus else item.unit
        is_read = reference is not None and reference.instrument != source
        self.input = SweepStandard(REFERENCE if is_read else SOURCE, reference, common_share)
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
        return Compared(
            shown.values if shown else readings, known.values, known.components, shown.components if shown else []
        )

    def _of_output(self, point: schema.Point) -> schema.Point:
        return replace(point, accuracy=self.item.accuracy, correction=0.0)

    def _was_elsewhere(self, point: schema.Point, found: float) -> bool:
        assert self.reference
        span, level = self.reference.range or max(abs(p.nominal) for p in self.points), point.reference or 0.0
        fault = reach.wiring_fault(found, level, self.input_unit, reach.least_shown(span), self.reference.resolution)
        return bool(fault) or reach.is_missed(found, level, span)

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

    def covariances(self, points: Sequence[schema.Point]) -> tuple[Floats, Floats]:
        """Of the standards' errors at the input and at the output, each in its own unit."""
        of_input = self.input.covariance(points)
        return of_input, self.output.covariance(list(map(self._of_output, points))) if self.output else 0 * of_input

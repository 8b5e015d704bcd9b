"""What a sweep is to do."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from acquire.bench.equipment import ChannelPlan
from acquire.bench.instruments import InstrumentPlan
from acquire.certificate.criteria import SweepRecord
from acquire.limits import Specification
from acquire_drivers.accuracy import Accuracy
from acquire_drivers.roles import Output


@dataclass(frozen=True)
class PointPlan:
    """`accuracy` is the standard's, unless that is the source's specification. `actual` is its certified value.

    Trimming may move the output anywhere within `bounds`.
    """

    id: int
    output: Output
    accuracy: Specification | None = None
    actual: float | None = None
    bounds: tuple[float, float] | None = None

    def figure(self, standard: InstrumentPlan, source: InstrumentPlan, given: Accuracy | None) -> Specification | None:
        """The standard's accuracy here. `given` is what the source's model or its driver gives for this output."""
        if standard.name != source.name:
            return self.accuracy
        specified = source.source_accuracy(self.output, given)
        return (
            as_certified(self.accuracy, specified)
            if self.accuracy and self.actual is not None
            else self.accuracy or specified
        )


def as_certified(certified: Specification, specified: Specification | None) -> Specification:
    """A certified value needs the same room as the specification. Its own drift stands in for the interval."""
    conditions = specified and specified.conditions
    return replace(certified, conditions=replace(conditions, interval=None)) if conditions else certified


@dataclass(frozen=True)
class SweepPlan:
    """`wiring` is what the operator must confirm, unless the sweep before had the same and it is not this one's own.

    `settings` records where the source stood if it is the item, or in a trimmed sweep that has no reference meter.
    """

    meters: tuple[ChannelPlan, ...]
    points: tuple[PointPlan, ...]
    readings: int
    wiring: str | None = None
    settings: ChannelPlan | None = None
    has_own_wiring: bool = False
    record: SweepRecord = field(default_factory=SweepRecord)

    @property
    def item(self) -> ChannelPlan:
        """The channel that has the item's readings. Those of a source are its settings."""
        return next(channel for channel in (*self.meters, self.settings) if channel and channel.role == "measured")

    @property
    def input_unit(self) -> str:
        return self.record.stimulus.unit if self.record.stimulus else self.item.unit

    @cached_property
    def extent(self) -> float:
        return max(abs(point.output.value) for point in self.points)

    def expected(self, channel: ChannelPlan, level: float) -> float:
        return float(self.record.transfer(level)) if channel.role == "measured" else level

"""The plan of a bench, as `check` returns it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from acquire.bench.plan import BenchPlan, CalibrationPlan, ChannelPlan, SweepPlan
from acquire.engine.engine import Instruments
from acquire.engine.records import channel_records, specification
from acquire.results import Result
from acquire.runfile import schema
from acquire_drivers.roles import SourceModel

if TYPE_CHECKING:
    from acquire.procedures.calibrate.prediction import PredictedPoint


@dataclass(frozen=True)
class PlannedChannel:
    """A sampled channel, or a meter's part in one sweep. The last four fields are None in sampling."""

    name: str
    instrument: str
    role: str
    function: str
    range: float
    unit: str
    points: list[float] | None = None
    readings: int | None = None
    settle: float | None = None
    predicted: "list[PredictedPoint] | None" = None


@dataclass(frozen=True)
class CheckResult(Result):
    """`duration` is in seconds, without a source's own settling; None if it is not known beforehand."""

    kind: schema.Kind
    simulated: bool
    instruments: list[schema.Instrument]
    channels: list[PlannedChannel]
    period: float | None
    count: int | None
    duration: float | None
    notes: list[str]


def preview(plan: BenchPlan, instruments: Instruments) -> CheckResult:
    procedure = plan.procedure
    records = channel_records(plan, instruments)  # refuses a calibration of another meter
    notes = [f"the output of {name} is on" for name, source in instruments.sources.items() if source.is_live()]
    if isinstance(procedure, CalibrationPlan):
        channels, warnings = _predicted(plan, procedure, records)
        notes += warnings
        period = count = None
    else:
        channels = [_channel(channel) for channel in procedure.channels]
        period, count = procedure.period_ns / 1e9, procedure.steps
    return CheckResult(
        kind="calibration" if isinstance(procedure, CalibrationPlan) else "sampling",
        simulated=instruments.simulated,
        instruments=instruments.identities,
        channels=channels,
        period=period,
        count=count,
        duration=procedure.duration,
        notes=[*plan.warnings, *notes],
    )


def _predicted(
    plan: BenchPlan, procedure: CalibrationPlan, records: list[schema.Channel]
) -> tuple[list[PlannedChannel], list[str]]:
    from acquire.procedures.calibrate.prediction import predict_sweep  # this loads SciPy

    source = plan.instruments[procedure.source].driver
    assert isinstance(source, SourceModel)
    channels, warnings = [], []
    for index, sweep in enumerate(procedure.sweeps):
        own = {record.id: record for record in records if record.sweep == index}
        reference = next((record for record in own.values() if record.role == "reference"), None)
        points = []
        for point in sweep.points:
            from_tables = source.accuracy(point.output) if procedure.standard == procedure.source else None
            value = point.output.value
            points.append(
                schema.Point(point.id, index, value, "done", value, specification(point.accuracy or from_tables))
            )
        for meter in sweep.meters:
            predicted = None
            if meter.role == "measured":
                predicted, found = predict_sweep(own[meter.id], reference, points, sweep.readings, plan.details)
                warnings += found
            channels.append(replace(_channel(meter, sweep), predicted=predicted))
    return channels, warnings


def _channel(channel: ChannelPlan, sweep: SweepPlan | None = None) -> PlannedChannel:
    setup = channel.setup
    steps = ([point.output.value for point in sweep.points], sweep.readings, sweep.settle) if sweep else ()
    return PlannedChannel(
        channel.name, channel.instrument, channel.role, setup.function, setup.range, channel.unit, *steps
    )

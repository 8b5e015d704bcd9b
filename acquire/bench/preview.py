"""The plan of a bench, as `check` returns it."""

from dataclasses import dataclass

from acquire.bench.instruments import Instruments
from acquire.bench.plan import CalibrationPlan, ChannelPlan, Plan, SweepPlan
from acquire.bench.records import channel_records
from acquire.pipeline.results import Result
from acquire.store import schema


@dataclass(frozen=True)
class PlannedChannel:
    """A sampled channel, or a meter's part in one sweep. The last three fields are None in sampling."""

    name: str
    instrument: str
    role: str
    function: str
    range: float
    unit: str
    points: list[float] | None = None
    readings: int | None = None
    settle: float | None = None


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


def preview(plan: Plan, instruments: Instruments) -> CheckResult:
    procedure = plan.procedure
    channel_records(plan, instruments)  # refuses a calibration of another meter
    live = [f"the output of {name} is on" for name, source in instruments.sources.items() if source.is_live()]
    if isinstance(procedure, CalibrationPlan):
        channels = [_channel(channel, sweep) for sweep in procedure.sweeps for channel in sweep.meters]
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
        notes=[*plan.warnings, *live],
    )


def _channel(channel: ChannelPlan, sweep: SweepPlan | None = None) -> PlannedChannel:
    setup = channel.setup
    steps = ([point.output.value for point in sweep.points], sweep.readings, sweep.settle) if sweep else ()
    return PlannedChannel(
        channel.name, channel.instrument, channel.role, setup.function, setup.range, channel.unit, *steps
    )

"""What a bench is to do, as plain data that has passed every check that needs no instrument."""

from dataclasses import dataclass, field

from acquire.bench.bench_file import BenchFile
from acquire.stream.broker import Broker
from acquire_drivers.links import Connection
from acquire_drivers.roles import UNITS, MeterModel, MeterProfile, MeterSetup, Output, SourceModel


@dataclass(frozen=True)
class InstrumentPlan:
    name: str
    model: str
    driver: MeterModel | SourceModel = field(compare=False)
    connection: Connection
    timeout: float


@dataclass(frozen=True)
class ChannelPlan:
    """One meter in one set-up. `id` counts from 0 through the whole plan."""

    id: int
    name: str
    instrument: str
    setup: MeterSetup
    profile: MeterProfile
    sweep: int | None = None

    @property
    def unit(self) -> str:
        return UNITS[self.setup.function]


@dataclass(frozen=True)
class PointPlan:
    id: int
    output: Output


@dataclass(frozen=True)
class SweepPlan:
    channels: tuple[ChannelPlan, ...]
    points: tuple[PointPlan, ...]
    readings: int
    settle: float


@dataclass(frozen=True)
class CalibrationPlan:
    source: str
    common_share: float
    sweeps: tuple[SweepPlan, ...]

    @property
    def channels(self) -> tuple[ChannelPlan, ...]:
        return tuple(channel for sweep in self.sweeps for channel in sweep.channels)

    @property
    def steps(self) -> int:
        return sum(len(sweep.points) * sweep.readings for sweep in self.sweeps)

    @property
    def duration(self) -> float:
        """Without the source's own settling, which is not known beforehand."""
        return sum(
            len(sweep.points) * (sweep.settle + sweep.readings * sum(c.profile.timing.longest for c in sweep.channels))
            for sweep in self.sweeps
        )


@dataclass(frozen=True)
class SamplingPlan:
    """With neither `steps` (slots) nor `duration`, it goes on until stopped. A period of 0 has no grid."""

    channels: tuple[ChannelPlan, ...]
    period_ns: int
    steps: int | None
    duration: float | None

    def by_instrument(self) -> dict[str, list[ChannelPlan]]:
        groups: dict[str, list[ChannelPlan]] = {}
        for channel in self.channels:
            groups.setdefault(channel.instrument, []).append(channel)
        return groups


@dataclass(frozen=True)
class Plan:
    """`instruments` holds only those that the procedure uses. `simulate` is that table, still unchecked."""

    file: BenchFile
    instruments: dict[str, InstrumentPlan]
    procedure: CalibrationPlan | SamplingPlan
    broker: Broker | None
    simulate: dict[str, object]
    warnings: tuple[str, ...]

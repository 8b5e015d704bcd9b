"""What a bench is to do, as plain data that has passed every check that needs no instrument."""

from dataclasses import dataclass, field
from typing import Any, Literal

from acquire.bench.keys import CalibrationKeys
from acquire.keys import KeyFile
from acquire.stream.broker import Broker
from acquire_drivers.accuracy import Accuracy
from acquire_drivers.links import Connection
from acquire_drivers.roles import UNITS, MeterModel, MeterProfile, MeterSetup, Output, SourceModel


@dataclass(frozen=True)
class InstrumentPlan:
    """An instrument on a link. `commands` describes a generic one."""

    name: str
    model: str
    driver: MeterModel | SourceModel = field(compare=False)
    connection: Connection
    timeout: float
    commands: dict[str, Any] | None = None


@dataclass(frozen=True)
class ChannelPlan:
    """One instrument in one set-up. `id` counts from 0 through the whole plan. See `schema.Channel`."""

    id: int
    name: str
    instrument: str
    setup: MeterSetup
    profile: MeterProfile
    sweep: int | None = None
    role: Literal["measured", "reference"] = "measured"
    timebase: float = 0.0
    jitter: float = 0.0
    calibration: CalibrationKeys | None = None

    @property
    def unit(self) -> str:
        return UNITS[self.setup.function]


@dataclass(frozen=True)
class PointPlan:
    """`accuracy` and `actual` are what the bench file says of the standard at this point.

    Trimming may move the output anywhere within `bounds`.
    """

    id: int
    output: Output
    accuracy: Accuracy | None = None
    actual: float | None = None
    bounds: tuple[float, float] | None = None


@dataclass(frozen=True)
class SweepPlan:
    """`wiring` is what the operator must confirm, unless the sweep before had the same.

    `settings` records where the source stood in a trimmed sweep that has no reference meter.
    """

    meters: tuple[ChannelPlan, ...]
    points: tuple[PointPlan, ...]
    readings: int
    settle: float
    wiring: str | None = None
    settings: ChannelPlan | None = None


@dataclass(frozen=True)
class CalibrationPlan:
    """`standard` names the reference meter, or else the source."""

    source: str
    standard: str
    common_share: float
    sweeps: tuple[SweepPlan, ...]

    @property
    def channels(self) -> tuple[ChannelPlan, ...]:
        return tuple(channel for sweep in self.sweeps for channel in (*sweep.meters, sweep.settings) if channel)

    @property
    def steps(self) -> int:
        return sum(len(sweep.points) * sweep.readings for sweep in self.sweeps)

    @property
    def duration(self) -> float:
        """Without the source's own settling, which is not known beforehand."""
        return sum(
            len(sweep.points) * (sweep.settle + sweep.readings * sum(c.profile.timing.longest for c in sweep.meters))
            for sweep in self.sweeps
        )


@dataclass(frozen=True)
class SamplingPlan:
    """With neither `steps` (slots) nor `duration`, it goes on until stopped. A period of 0 has no grid."""

    channels: tuple[ChannelPlan, ...]
    period_ns: int
    steps: int | None
    duration: float | None
    timing: Literal["host", "instrument"] = "host"
    derived: dict[str, str] = field(default_factory=dict)

    def by_instrument(self) -> dict[str, list[ChannelPlan]]:
        groups: dict[str, list[ChannelPlan]] = {}
        for channel in self.channels:
            groups.setdefault(channel.instrument, []).append(channel)
        return groups


@dataclass(frozen=True)
class BenchPlan:
    """Holds only the instruments that the procedure uses. `manual` gives the identity of each that a person reads.

    `simulate` is that table, still unchecked.
    """

    file: KeyFile
    instruments: dict[str, InstrumentPlan]
    manual: dict[str, str]
    procedure: CalibrationPlan | SamplingPlan
    broker: Broker | None
    simulate: dict[str, object]
    details: dict[str, Any]
    warnings: tuple[str, ...]

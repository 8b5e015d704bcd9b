"""The plan of a bench, as `check` returns it."""

from dataclasses import dataclass, field

from acquire.notes import Note
from acquire.results import Result
from acquire.runfile import schema


@dataclass(frozen=True)
class PredictedPoint:
    """`tolerance` is half its span, or its one limit. `standard_tur` is the ratio that the standard alone allows.

    `readings_needed` reach `target_U`; it is None where no number will, or where U or the target is not known.
    """

    nominal: float
    U: float
    tolerance: float
    tur: float
    standard_tur: float
    target_U: float
    readings_needed: int | None


@dataclass(frozen=True)
class PlannedChannel:
    """A sampled channel, or a meter's part in one sweep. The last five fields are None in sampling."""

    name: str
    instrument: str
    role: str
    function: str
    range: float
    unit: str
    points: list[float] | None = None
    readings: int | None = None
    settle: float | None = None
    predicted: list[PredictedPoint] | None = None
    points_unit: str | None = None


@dataclass(frozen=True)
class Probe:
    """One try of a function. `value` is NaN for an overload, or if none was taken. `error` is empty if it worked."""

    instrument: str
    function: str
    range: float
    unit: str
    value: float
    error: str


@dataclass(frozen=True)
class CheckResult(Result):
    """`duration` is in seconds, without a source's own settling; None if it is not known beforehand."""

    kind: str
    simulated: bool
    instruments: list[schema.Instrument]
    channels: list[PlannedChannel]
    period: float | None
    count: int | None
    duration: float | None
    notes: list[Note]
    probes: list[Probe] = field(default_factory=list)
    view = "acquire.report.views:check_blocks"
    rows, brief = "channels", ("kind", "instruments", "channels", "duration")

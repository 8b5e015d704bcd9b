"""The keys of a bench file, and their defaults. See docs/bench-file.md."""

from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
)

from acquire.keys import Keys as Keys
from acquire.units import Quantity, parse_quantity
from acquire_drivers.roles import Function

LONGEST_TIME = 1e9


def in_unit(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda given: parse_quantity(given).in_unit(unit))


def as_list(given: object) -> object:
    return given if isinstance(given, list) else [given]


def _name(text: str) -> str:
    if not (text.strip() and text.isprintable() and len(text) <= 64):
        raise ValueError("a name must be 1 to 64 printable characters")
    return text


def _mains(hertz: float) -> float:
    if hertz not in (50, 60):
        raise ValueError("this must be 50 or 60 Hz")
    return hertz


Name = Annotated[str, AfterValidator(_name)]
Amount = Annotated[Quantity, PlainValidator(parse_quantity)]
Seconds = Annotated[float, Field(ge=0, le=LONGEST_TIME), in_unit("s")]
Hertz = Annotated[float, Field(gt=0), in_unit("Hz")]
Ratio = Annotated[float, Field(gt=-1, lt=1), in_unit("1")]
Share = Annotated[float, Field(ge=0, lt=1), in_unit("1")]
CoverageFactor = Annotated[float, Field(ge=1, le=10)]


class AccuracyKeys(Keys):
    """A laboratory's own limit, in place of the driver's."""

    function: Function = "dcv"
    range: Amount | None = None
    frequency: Hertz | None = None
    of_reading: Share = 0.0
    of_range: Share = 0.0
    floor: Amount | None = None
    digits: Annotated[float, Field(ge=0)] = 0
    k: CoverageFactor | None = None
    source: str = "the bench file"


class CertifiedKeys(Keys):
    """One line of a standard's own certificate."""

    function: Function = "dcv"
    range: Amount | None = None
    frequency: Hertz | None = None
    nominal: Amount
    actual: Amount
    U: Amount
    k: CoverageFactor = 2
    drift: Amount | None = None


class CalibrationKeys(Keys):
    """A stored calibration. `stability` limits the meter's drift since; without it, its specification does."""

    file: str
    meter: str | None = None
    sweep: Annotated[int, Field(ge=1)] | None = None
    stability: Share | None = None


NamedCalibration = Annotated[
    CalibrationKeys, BeforeValidator(lambda given: {"file": given} if isinstance(given, str) else given)
]


class InstrumentKeys(Keys):
    model: str
    accuracy: Annotated[list[AccuracyKeys], BeforeValidator(as_list)] = []
    certified: Annotated[list[CertifiedKeys], BeforeValidator(as_list)] = []
    common_share: Annotated[float, Field(ge=0, le=1), in_unit("1")] = 0.95


class ManualKeys(InstrumentKeys):
    identity: Annotated[str, Field(min_length=1, max_length=200)] = "read by the operator"
    resolution: Amount | None = None


class Connected(InstrumentKeys):
    address: str
    visa_library: str = "@py"
    baud: Annotated[int, Field(ge=50, le=4_000_000)] | None = None
    framing: Literal["8N1", "8N2", "8E1", "8O1", "7E1", "7E2", "7O1", "7O2"] | None = None
    flow: Literal["none", "xonxoff", "rtscts", "dsrdtr"] | None = None
    timeout: Annotated[float, Field(gt=0, le=3600), in_unit("s")] | None = None
    scpi: dict[str, Any] | None = None


class MeterKeys(Connected):
    nplc: float = 10
    autozero: bool = True
    aperture: Seconds | None = None
    trigger_delay: Seconds | None = None
    line_frequency: Annotated[float, AfterValidator(_mains), in_unit("Hz")] | None = None
    timebase: Share | None = None
    sample_jitter: Seconds | None = None
    calibration: NamedCalibration | None = None


class SourceKeys(Connected):
    max_output: Annotated[list[Amount], BeforeValidator(as_list)] = []


class Measured(Keys):
    function: Function = "dcv"
    range: Amount
    frequency: Hertz | None = None
    resolution: Amount | None = None


class SweepKeys(Measured):
    points: Annotated[list[Amount], Field(min_length=1, max_length=1000)]
    readings: Annotated[int, Field(ge=1, le=100_000)] | None = None
    settle: Seconds = 1.0
    procedure: Literal["read", "trim"] = "read"
    reference_range: Amount | None = None
    tolerance: Any = None
    target_U: Amount | None = None
    wiring: Annotated[str, Field(min_length=1, max_length=500)] | None = None


class CalibrateKeys(Keys):
    source: str
    meters: Annotated[list[str], Field(min_length=1), BeforeValidator(as_list)]
    reference: str | None = None
    rewiring: bool = True
    decision_rule: Any = None
    sweep: Annotated[list[SweepKeys], Field(min_length=1), BeforeValidator(as_list)]


class ChannelKeys(Measured):
    instrument: str
    calibration: NamedCalibration | None = None


class SampleKeys(Keys):
    period: Seconds
    count: Annotated[int, Field(ge=1, le=10**12)] | None = None
    duration: Annotated[float, Field(gt=0, le=LONGEST_TIME), in_unit("s")] | None = None
    timing: Literal["host", "instrument"] = "host"
    channels: Annotated[dict[Name, ChannelKeys], Field(min_length=1)]
    derived: dict[Name, str] = {}


class BenchKeys(Keys):
    """The tables under `instruments` and `simulate` are checked once each instrument's role is known."""

    instruments: Annotated[dict[Name, dict[str, Any]], Field(min_length=1, max_length=64)]
    calibrate: CalibrateKeys | None = None
    sample: SampleKeys | None = None
    certificate: dict[str, Any] | None = None
    mqtt: dict[str, Any] | None = None
    simulate: dict[str, Any] = {}

"""The keys of a bench file, and their defaults. See docs/bench-file.md."""

from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
)

from acquire.bench.quantities import Quantity, parse_quantity
from acquire.store.toml_file import Table as Table
from acquire_drivers.roles import Function

LONGEST_TIME = 1e9


def _in(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda given: parse_quantity(given).in_unit(unit))


def _as_list(given: object) -> object:
    return given if isinstance(given, list) else [given]


def _name(text: str) -> str:
    if not (text.strip() and text.isprintable() and len(text) <= 64):
        raise ValueError("a name must be 1 to 64 printable characters")
    return text


Name = Annotated[str, AfterValidator(_name)]
Amount = Annotated[Quantity, PlainValidator(parse_quantity)]
Seconds = Annotated[float, Field(ge=0, le=LONGEST_TIME), _in("s")]
Hertz = Annotated[float, Field(gt=0), _in("Hz")]
Ratio = Annotated[float, Field(gt=-1, lt=1), _in("1")]


class Connected(Table):
    model: str
    address: str
    visa_library: str = "@py"
    baud: Annotated[int, Field(ge=50, le=4_000_000)] | None = None
    framing: Literal["8N1", "8N2", "8E1", "8O1", "7E1", "7E2", "7O1", "7O2"] | None = None
    flow: Literal["none", "xonxoff", "rtscts", "dsrdtr"] | None = None
    timeout: Annotated[float, Field(gt=0, le=3600), _in("s")] | None = None


class MeterTable(Connected):
    nplc: float = 10
    autozero: bool = True
    aperture: Seconds | None = None
    trigger_delay: Seconds | None = None
    line_frequency: Annotated[Literal[50, 60], _in("Hz"), AfterValidator(float)] | None = None


class SourceTable(Connected):
    max_output: Annotated[list[Amount], BeforeValidator(_as_list)] = []
    common_share: Annotated[float, Field(ge=0, le=1), _in("1")] = 0.95


class Measured(Table):
    function: Function = "dcv"
    range: Amount
    frequency: Hertz | None = None


class SweepTable(Measured):
    points: Annotated[list[Amount], Field(min_length=1, max_length=1000)]
    readings: Annotated[int, Field(ge=1, le=100_000)] = 5
    settle: Seconds = 1.0


class CalibrateTable(Table):
    source: str
    meters: Annotated[list[str], Field(min_length=1), BeforeValidator(_as_list)]
    sweep: Annotated[list[SweepTable], Field(min_length=1), BeforeValidator(_as_list)]


class ChannelTable(Measured):
    instrument: str


class SampleTable(Table):
    period: Seconds
    count: Annotated[int, Field(ge=1, le=10**12)] | None = None
    duration: Annotated[float, Field(gt=0, le=LONGEST_TIME), _in("s")] | None = None
    channels: Annotated[dict[Name, ChannelTable], Field(min_length=1)]


class BenchTable(Table):
    """The tables under `instruments` and `simulate` are checked once each instrument's role is known."""

    instruments: Annotated[dict[Name, dict[str, Any]], Field(min_length=1, max_length=64)]
    calibrate: CalibrateTable | None = None
    sample: SampleTable | None = None
    mqtt: dict[str, Any] | None = None
    simulate: dict[str, Any] = {}


class SimulateTable(Table):
    seed: int = 0
    jitter: Seconds = 0.0


class SineTable(Table):
    kind: Literal["sine"]
    amplitude: Amount
    frequency: Hertz
    phase: Annotated[float, _in("rad")] = 0.0
    offset: Amount | None = None


class RampTable(Table):
    kind: Literal["ramp"]
    height: Amount
    duration: Annotated[float, Field(gt=0), _in("s")]
    at: Seconds = 0.0
    offset: Amount | None = None


class StepTable(Table):
    kind: Literal["step"]
    height: Amount
    at: Seconds
    offset: Amount | None = None


class DriftTable(Table):
    kind: Literal["drift"]
    rate: Amount
    offset: Amount | None = None


SIGNAL_TABLES: dict[str, type[Table]] = {
    "sine": SineTable,
    "ramp": RampTable,
    "step": StepTable,
    "drift": DriftTable,
}


class SimulatedMeterTable(Table):
    gain_error: Ratio = 0.0
    offset: Amount | None = None
    nonlinearity: Ratio = 0.0
    noise: Amount | None = None
    resolution: Amount | None = None
    aperture: Seconds | None = None
    latency: Seconds = 0.0
    latency_jitter: Seconds = 0.0
    signal: Annotated[list[dict[str, Any]], BeforeValidator(_as_list)] | None = None


class SimulatedSourceTable(Table):
    gain_error: Ratio = 2e-6
    offset: Amount | None = None
    settling: Seconds = 0.1

"""The keys of a bench file that every procedure has, and their defaults. See docs/reference/bench-file.md."""

from contextlib import suppress
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from acquire.keys import (
    LONGEST_TIME,
    Amount,
    CoverageFactor,
    Hertz,
    Keys,
    LimitKeys,
    Name,
    Seconds,
    Several,
    Share,
    converted_to,
)
from acquire.stream.broker import DEFAULT_MESSAGE_BYTES, DEFAULT_PREFIX
from acquire.units import parse_quantity

COMMON_KEYS = ("model", "accuracy", "certified", "common_share", "switch")
LINK_KEYS = ("address", "visa_library", "baud", "framing", "flow", "timeout")
SETUP_KEYS = ("nplc", "autozero", "aperture", "trigger_delay", "line_frequency")
METER_KEYS = (*SETUP_KEYS, "timebase", "sample_jitter", "calibration")


def _mains(hertz: float) -> float:
    if hertz not in (50, 60):
        raise ValueError("this must be 50 or 60 Hz")
    return hertz


def _stability(given: object) -> object:
    """A bare number is a share of the reading."""
    with suppress(ValueError):
        if (size := parse_quantity(given)).unit is None and size.value < 1:
            return f"{size.value} of reading"
    return given


class _Placed(Keys):
    """Where a figure applies. The default function is the instrument's first."""

    function: str | None = None
    range: Amount | None = None
    frequency: Hertz | None = None


class AccuracyKeys(_Placed, LimitKeys):
    """A laboratory's own limit, in place of the driver's."""

    k: CoverageFactor | None = None
    source: str = "the bench file"


class CertifiedKeys(_Placed):
    """One line of a standard's own certificate."""

    nominal: Amount
    actual: Amount
    U: LimitKeys
    k: CoverageFactor = 2
    drift: LimitKeys | None = None


class CalibrationKeys(Keys):
    """A stored calibration. `stability` limits the meter's drift since; without it, its specification does."""

    file: str
    meter: str | None = None
    sweep: Annotated[int, Field(ge=1)] | None = None
    stability: Annotated[str, BeforeValidator(_stability)] = "specification"


NamedCalibration = Annotated[
    CalibrationKeys, BeforeValidator(lambda given: {"file": given} if isinstance(given, str) else given)
]


class SerialKeys(Keys):
    baud: Annotated[int, Field(ge=50, le=4_000_000)] | None = None
    framing: Literal["8N1", "8N2", "8E1", "8O1", "7E1", "7E2", "7O1", "7O2"] | None = None
    flow: Literal["none", "xonxoff", "rtscts", "dsrdtr"] | None = None


class InstrumentKeys(SerialKeys):
    """Each model says which of these it takes."""

    model: object
    accuracy: Several[AccuracyKeys] = []
    certified: Several[CertifiedKeys] = []
    common_share: Annotated[float, Field(ge=0, le=1), converted_to("1")] = 0.95
    switch: str | None = None
    address: str | None = None
    visa_library: str = "@py"
    timeout: Annotated[float, Field(gt=0, le=3600), converted_to("s")] | None = None
    scpi: object = None
    nplc: float = 10
    autozero: bool = True
    aperture: Seconds | None = None
    trigger_delay: Seconds | None = None
    line_frequency: Annotated[float, AfterValidator(_mains), converted_to("Hz")] | None = None
    timebase: Share | None = None
    sample_jitter: Seconds | None = None
    calibration: NamedCalibration | None = None
    max_output: Several[Amount] = []
    identity: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    resolution: Amount | None = None
    unit: str | None = None


class MeasuredKeys(_Placed):
    resolution: Amount | None = None


class ChannelKeys(MeasuredKeys):
    instrument: str
    channel: int | None = None
    calibration: NamedCalibration | None = None


class ScheduleKeys(Keys):
    period: Seconds
    count: Annotated[int, Field(ge=1, le=10**12)] | None = None
    duration: Annotated[float, Field(gt=0, le=LONGEST_TIME), converted_to("s")] | None = None
    timing: Literal["host", "instrument"] = "host"
    channels: Annotated[dict[Name, ChannelKeys], Field(min_length=1)]


class BenchKeys(Keys):
    """The tables under `instruments` and `simulate` are checked once each instrument's model is known."""

    instruments: Annotated[dict[Name, dict[str, object]], Field(min_length=1, max_length=64)]
    mqtt: dict[str, object] | None = None
    simulate: dict[str, object] = {}


class MqttKeys(Keys):
    url: str
    prefix: str = DEFAULT_PREFIX
    max_message_bytes: int = DEFAULT_MESSAGE_BYTES
    username: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

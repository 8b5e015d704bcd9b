"""The keys of a bench file that every procedure has, and their defaults. See docs/reference/bench-file.md."""

from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any, Literal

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

COMMON_KEYS = ("model", "accuracy", "certified", "linearity", "conditions", "acal", "zeroed", "common_share", "switch")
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


def _past_instant(given: object) -> datetime:
    """Without an offset it is local time. A date alone stands for the start of that day."""
    try:
        instant = datetime.fromisoformat(given.isoformat() if isinstance(given, date) else str(given).strip())
        instant = instant.astimezone(UTC)
    except (ValueError, OverflowError, OSError):
        raise ValueError("this must be a date and time, such as 2027-03-31T08:30:00") from None
    if instant > datetime.now(UTC) + timedelta(minutes=5):
        raise ValueError("this is in the future; give the time at which it was last done")
    return instant


def _humidity(share: float) -> float:
    if not 0 < share <= 1:
        raise ValueError('write this in per cent, such as "80 %"')
    return share


_Instant = Annotated[datetime, BeforeValidator(_past_instant)]
_Age = Annotated[float, Field(gt=0, le=LONGEST_TIME), converted_to("s")]


class ConditionsKeys(Keys):
    """What the instrument's figures ask for, in place of what its data sheet says."""

    temperature: Annotated[list[Annotated[float, converted_to("°C")]], Field(min_length=2, max_length=2)] | None = None
    humidity: Annotated[float, AfterValidator(_humidity), converted_to("1")] | None = None
    interval: _Age | None = None
    acal: _Age | None = None
    zeroing: _Age | None = None

    def stated(self) -> dict[str, Any]:
        """As fields of `Conditions`."""
        ages = self.model_dump(include={"interval", "acal", "zeroing"}, exclude_none=True)
        room = {"temperature": self.temperature and tuple(sorted(self.temperature))}
        given = room | {"humidity": self.humidity and 100 * self.humidity} | {k: v / 86400 for k, v in ages.items()}
        return {key: value for key, value in given.items() if value}


class PlacedKeys(Keys):
    """Where a figure applies. The default function is the instrument's first."""

    function: str | None = None
    range: Amount | None = None
    frequency: Hertz | None = None


class AccuracyKeys(PlacedKeys, LimitKeys):
    """A laboratory's own limit, in place of the driver's."""

    k: CoverageFactor | None = None
    source: str = "the bench file"


class CertifiedKeys(PlacedKeys):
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
    linearity: Several[AccuracyKeys] = []
    conditions: ConditionsKeys | None = None
    acal: _Instant | None = None
    zeroed: _Instant | None = None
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


class MeasuredKeys(PlacedKeys):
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

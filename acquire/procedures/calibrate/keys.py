"""The keys of [calibrate]. See docs/reference/bench-file.md."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from acquire.bench.keys import AccuracyKeys, ChannelKeys, MeasuredKeys
from acquire.certificate.criteria import ToleranceKeys
from acquire.keys import Amount, Keys, Name, Seconds, Several, as_list
from acquire.units import parse_quantity

MOST_POINTS = 1000
MOST_TERMS = 200
Effect = Literal["thermal", "leads", "loading", "temperature"]


class StepsKeys(Keys):
    """Evenly spaced points, and with `back` the same again in reverse."""

    first: Amount = Field(alias="from")
    to: Amount
    count: Annotated[int, Field(ge=2, le=MOST_POINTS // 2)]
    back: bool = False


class TransferKeys(Keys):
    input: Annotated[list[Amount], Field(max_length=MOST_POINTS)] = []
    output: Annotated[list[Amount], Field(max_length=MOST_POINTS)] = []
    formula: str = ""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, given: object) -> object:
        return {"formula": given} if isinstance(given, str) else given


class TermKeys(AccuracyKeys):
    name: Name
    at: Literal["input", "output"] | None = None
    covers: Several[Effect] | None = None


_Terms = Annotated[Several[TermKeys], Field(max_length=MOST_TERMS)]


class SettleKeys(Keys):
    at_least: Seconds = 1.0
    until_steady: Seconds | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_a_time(cls, given: object) -> object:
        if isinstance(given, str) and "steady" in given:
            raise ValueError('write this as { until_steady = "30 s" }, with the longest wait')
        return given if isinstance(given, dict) else {"at_least": parse_quantity(given).in_unit("s")}

    @model_validator(mode="after")
    def _is_longer(self) -> Self:
        if self.until_steady is not None and self.until_steady <= self.at_least:
            raise ValueError(f"until_steady is the longest wait, so it must be more than at_least, {self.at_least:g} s")
        return self


class SweepKeys(MeasuredKeys):
    """`points` are a list of quantities, or `StepsKeys`."""

    points: object = None
    short: bool = False
    null: bool = False
    nplc: float | None = None
    autozero: bool | None = None
    aperture: Seconds | None = None
    trigger_delay: Seconds | None = None
    term: _Terms = []
    rewiring: bool = True
    output: MeasuredKeys | None = None
    transfer: TransferKeys | None = None
    degree: Annotated[int, Field(ge=1, le=10)] | None = None
    readings: Annotated[int, Field(ge=1, le=100_000)] | None = None
    settle: SettleKeys = SettleKeys.model_construct()
    procedure: Literal["read", "trim"] = "read"
    reference_range: Amount | None = None
    tolerance: ToleranceKeys | None = None
    target_U: Amount | None = None
    wiring: Annotated[str, Field(min_length=1, max_length=500)] | None = None


class ListedKeys(Keys):
    points: Annotated[list[Amount], Field(min_length=1, max_length=MOST_POINTS)]


_Sensor = Annotated[
    ChannelKeys, BeforeValidator(lambda given: {"instrument": given} if isinstance(given, str) else given)
]


class AmbientKeys(Keys):
    temperature: _Sensor | None = None
    humidity: _Sensor | None = None


class CalibrateKeys(Keys):
    source: str
    meters: Annotated[list[str], BeforeValidator(as_list)] = []
    item: str | None = None
    reference: str | None = None
    rewiring: bool = True
    decision_rule: object = None
    ambient: AmbientKeys = AmbientKeys.model_construct()
    term: _Terms = []
    sweep: Annotated[list[SweepKeys], Field(min_length=1), BeforeValidator(as_list)]

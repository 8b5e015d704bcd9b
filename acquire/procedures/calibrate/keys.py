"""The keys of [calibrate]. See docs/reference/bench-file.md."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from acquire.bench.keys import MeasuredKeys
from acquire.certificate.criteria import ToleranceKeys
from acquire.keys import Amount, Keys, Seconds, as_list

MOST_POINTS = 1000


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


class SweepKeys(MeasuredKeys):
    """`points` are a list of quantities, or `StepsKeys`."""

    points: object
    output: MeasuredKeys | None = None
    transfer: TransferKeys | None = None
    degree: Annotated[int, Field(ge=1, le=10)] | None = None
    readings: Annotated[int, Field(ge=1, le=100_000)] | None = None
    settle: Seconds = 1.0
    procedure: Literal["read", "trim"] = "read"
    reference_range: Amount | None = None
    tolerance: ToleranceKeys | None = None
    target_U: Amount | None = None
    wiring: Annotated[str, Field(min_length=1, max_length=500)] | None = None


class ListedKeys(Keys):
    points: Annotated[list[Amount], Field(min_length=1, max_length=MOST_POINTS)]


class CalibrateKeys(Keys):
    source: str
    meters: Annotated[list[str], BeforeValidator(as_list)] = []
    item: str | None = None
    reference: str | None = None
    rewiring: bool = True
    decision_rule: object = None
    sweep: Annotated[list[SweepKeys], Field(min_length=1), BeforeValidator(as_list)]

"""The keys of [calibrate]. See docs/bench-file.md."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from acquire.bench.keys import MeasuredKeys
from acquire.certificate.criteria import ToleranceKeys
from acquire.keys import Amount, Keys, Seconds, as_list


class SweepKeys(MeasuredKeys):
    range: Amount
    points: Annotated[list[Amount], Field(min_length=1, max_length=1000)]
    readings: Annotated[int, Field(ge=1, le=100_000)] | None = None
    settle: Seconds = 1.0
    procedure: Literal["read", "trim"] = "read"
    reference_range: Amount | None = None
    tolerance: ToleranceKeys | None = None
    target_U: Amount | None = None
    wiring: Annotated[str, Field(min_length=1, max_length=500)] | None = None


class CalibrateKeys(Keys):
    source: str
    meters: Annotated[list[str], Field(min_length=1), BeforeValidator(as_list)]
    reference: str | None = None
    rewiring: bool = True
    decision_rule: object = None
    sweep: Annotated[list[SweepKeys], Field(min_length=1), BeforeValidator(as_list)]

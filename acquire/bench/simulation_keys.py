"""The keys under [simulate] in a bench file. See docs/reference/simulators.md."""

from typing import Annotated, Literal

from pydantic import Field

from acquire.keys import Amount, Hertz, Keys, Ratio, Seconds, Several, Share, converted_to
from acquire_simulators.faults import FaultKind
from acquire_simulators.flaws import Structure


class SimulateKeys(Keys):
    seed: int = 0
    jitter: Seconds = 0.0
    sleep_at: Seconds = 0.0
    sleep_for: Seconds = 0.0
    real_time: bool = True


class _SignalKeys(Keys):
    channel: int | None = None


class SineKeys(_SignalKeys):
    kind: Literal["sine"]
    amplitude: Amount
    frequency: Hertz
    phase: Annotated[float, converted_to("rad")] = 0.0
    offset: Amount | None = None


class RampKeys(_SignalKeys):
    kind: Literal["ramp"]
    height: Amount
    duration: Annotated[float, Field(gt=0), converted_to("s")]
    at: Seconds = 0.0
    offset: Amount | None = None


class StepKeys(_SignalKeys):
    kind: Literal["step"]
    height: Amount
    at: Seconds
    offset: Amount | None = None


class DriftKeys(_SignalKeys):
    kind: Literal["drift"]
    rate: Amount
    offset: Amount | None = None


SIGNAL_KEYS: dict[str, type[Keys]] = {
    "sine": SineKeys,
    "ramp": RampKeys,
    "step": StepKeys,
    "drift": DriftKeys,
}


class FaultKeys(Keys):
    kind: FaultKind
    after: Annotated[int, Field(ge=0)] = 0
    count: Annotated[int, Field(ge=1)] = 1
    on: str | None = None
    delay: Seconds | None = None


class SimulatedKeys(Keys):
    link: Literal["tcp", "serial", "gpib", "vxi11", "hislip"] = "tcp"
    dirty: bool = False
    worse_by: Annotated[float, Field(ge=0, le=1000)] = 1.0
    common_share: Annotated[float, Field(ge=0, le=1), converted_to("1")] = 0.95
    structure: Structure | Literal["any"] = "any"
    faults: Several[FaultKeys] = []


class SimulatedMeterKeys(SimulatedKeys):
    gain_error: Ratio = 0.0
    offset: Amount | None = None
    nonlinearity: Ratio = 0.0
    noise: Amount | None = None
    noise_of_reading: Share = 0.0
    resolution: Amount | None = None
    aperture: Seconds | None = None
    latency: Seconds = 0.0
    latency_jitter: Seconds = 0.0
    timebase_error: Ratio = 0.0
    sample_jitter: Seconds = 0.0
    reads: dict[str, float] = {}
    signal: Several[dict[str, object]] | None = None


class SourceErrorKeys(Keys):
    gain_error: Ratio = 2e-6
    offset: Amount | None = None
    settling: Seconds = 0.1
    polarity_error: Ratio = 0.0
    creep: Ratio = 0.0
    creep_time: Seconds = 1.0


class SimulatedSourceKeys(SimulatedKeys, SourceErrorKeys):
    pass


class SimulatedBothKeys(SimulatedMeterKeys):
    source: SourceErrorKeys = SourceErrorKeys.model_construct()


class SimulatedTransducerKeys(SimulatedKeys):
    gain_error: Ratio = 0.0
    offset: Amount | None = None
    nonlinearity: Ratio = 0.0
    hysteresis: Ratio = 0.0

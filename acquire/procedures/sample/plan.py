"""The keys of [sample], and its plan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from acquire.bench.equipment import ChannelPlan, Equipment
from acquire.bench.keys import ChannelKeys, ScheduleKeys
from acquire.bench.models import Role
from acquire.bench.schedule import Schedule, plan_schedule
from acquire.bench.unused_keys import warn_of_unused_dates, warn_of_unused_keys, warn_of_unused_rows
from acquire.engine.engine import Engine
from acquire.engine.preview import CheckResult
from acquire.engine.procedure import ProcedurePlan, Runner
from acquire.engine.sampling import Sampling
from acquire.keys import Amount, KeyFile, Name, Seconds
from acquire.metrology.units import parse_unit
from acquire.notes import Note
from acquire.procedures.sample.alarms import Watch, WatchedSampling
from acquire.runfile import schema
from acquire_simulators.rig import Part

_Limit = Annotated[Amount | None, BeforeValidator(lambda given: None if given in (math.inf, -math.inf) else given)]
_SHORTEST_SILENCE, _SILENT_CYCLES = 10.0, 3


class WatchedKeys(ChannelKeys):
    limits: Annotated[list[_Limit], Field(min_length=2, max_length=2)] | None = None
    hysteresis: Amount | None = None
    silence: Annotated[Seconds, Field(gt=0)] | None = None
    on_alarm: Literal["continue", "stop"] = "continue"


class SampleKeys(ScheduleKeys):
    channels: Annotated[dict[Name, WatchedKeys], Field(min_length=1)]  # type: ignore[assignment]
    derived: dict[Name, str] = {}


@dataclass(frozen=True)
class SamplingPlan(Schedule, ProcedurePlan):
    derived: dict[str, str] = field(default_factory=dict)
    watches: dict[str, Watch] = field(default_factory=dict)
    paced = True

    @property
    def roles(self) -> dict[str, tuple[Role, ...]]:
        return dict.fromkeys(self.by_instrument(), ("meter",) if self.timing == "host" else ("meter", "sampler"))

    def start(self, engine: Engine) -> Runner:
        return WatchedSampling(self, self.watches, engine) if self.watches else Sampling(self, engine)

    def records(self, header: schema.Header) -> list[schema.Record]:
        return [replace(header, derived=self.derived)]

    def preview(self, result: CheckResult, channels: Sequence[schema.Channel]) -> CheckResult:
        return replace(result, period=self.period_ns / 1e9, count=self.steps)

    def wired(self, meter: str, part: Part) -> Part:
        frequency, channels = 0.02e9 / self.period_ns if self.period_ns else 1.0, self.by_instrument().get(meter, [])
        spans = {channel.setup.channel: channel.setup.range or 1.0 for channel in reversed(channels)}
        if part.switch:  # it would not switch a hazardous level
            spans = {channel: min(span, 10.0) for channel, span in spans.items()}
        sines = [
            {"kind": "sine", "amplitude": span / 4, "frequency": frequency, "offset": span / 2, "channel": channel}
            for channel, span in spans.items()
        ]
        return replace(part, signals=sines) if part.signals is None else part


def plan(equipment: Equipment, given: object) -> SamplingPlan:
    table = equipment.file.table(SampleKeys, given, "sample")
    planned = SamplingPlan(**vars(plan_schedule(equipment, table, "sample")), derived=table.derived)
    if planned.derived:
        _check_derived(equipment, planned)
    watches = {c.name: _watch(equipment.file, c, table.channels[c.name], table.period) for c in planned.channels}
    _warn_of_keys(equipment, planned, watches)
    return replace(planned, watches=watches)


def _warn_of_keys(equipment: Equipment, plan: SamplingPlan, watches: dict[str, Watch]) -> None:
    warn_of_unused_keys(equipment, plan.roles)
    for name, channels in plan.by_instrument().items():
        warn_of_unused_rows(equipment, name, channels)
        warn_of_unused_dates(equipment, name, (channel.accuracy for channel in channels))
        ranges = [(c.setup.function, c.setup.range, c.setup.frequency) for c in channels]
        if len(set(ranges)) == len(ranges) or all(channel.calibration for channel in channels):
            equipment.warn_of_key(name, "common_share", "it is for channels that share one range's specification")
        if plan.timing == "instrument" and equipment.instruments[name].keys.autozero:
            equipment.warn_of_key(name, "autozero", "a meter that times its own samples does not zero between them")
    for name, watch in watches.items():
        if watch.stops and all(map(math.isinf, (watch.low, watch.high, watch.silence))):
            text = f"{name}: the key on_alarm has no effect here: the channel needs limits or silence to raise an alarm"
            equipment.notes.append(Note("unused-key", text))


def _watch(file: KeyFile, channel: ChannelPlan, given: WatchedKeys, period: float) -> Watch:
    key, unit = ("sample", "channels", channel.name), channel.unit
    with file.at(*key, "limits"):
        ends = zip(given.limits or (None, None), (-math.inf, math.inf), strict=True)
        low, high = (end.in_unit(unit) if end else open_end for end, open_end in ends)
        if low >= high:
            raise ValueError("give the lower limit first, and a higher one after it")
    with file.at(*key, "hysteresis"):
        span = min(high - low, max((abs(end) for end in (low, high) if math.isfinite(end)), default=0.0))
        hysteresis = given.hysteresis.in_unit(unit, difference=True) if given.hysteresis else span / 100
        if given.hysteresis and not (given.limits and 0 <= hysteresis < high - low):
            raise ValueError("this needs `limits`, and must lie between zero and the distance between them")
    if given.silence and given.silence <= period:
        raise file.error("this must be longer than the period", *key, "silence")
    usual = max(_SHORTEST_SILENCE, _SILENT_CYCLES * max(period, channel.profile.timing.longest))
    silence = given.silence or (math.inf if channel.timing == "manual" else usual)
    return Watch(low, high, hysteresis, silence, given.on_alarm == "stop")


def _check_derived(equipment: Equipment, plan: SamplingPlan) -> None:
    from acquire.metrology.propagation.formula import Formula  # this loads NumPy

    units = {channel.name: channel.unit for channel in plan.channels}
    for name, text in plan.derived.items():
        with equipment.file.at("sample", "derived", name):
            if name in units:
                raise ValueError("a channel has this name; a derived quantity needs a name of its own")
            if not plan.period_ns:
                raise ValueError("a derived quantity needs a period above 0")
            formula = Formula(text)
            if not formula.names:
                raise ValueError("this names no channel")
            formula.check_names(units)
            if any(parse_unit(units[used]).size != 1 for used in formula.names):
                raise ValueError("a formula takes only channels in SI units")
            formula.unit(units)

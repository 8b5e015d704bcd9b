"""Plans the [sample] table."""

import math
from dataclasses import replace

from acquire.bench import keys, schedule
from acquire.bench.equipment import Equipment
from acquire.bench.plan import ChannelPlan, SamplingPlan
from acquire_drivers.roles import Burst, BurstProfile, MeterProfile, MeterSetup, SamplerModel


def plan_sampling(equipment: Equipment, table: keys.SampleKeys) -> SamplingPlan:
    file = equipment.file
    if table.count and table.duration:
        raise file.error("give count or duration, not both", "sample")
    period_ns = max(round(table.period * 1e9), 1) if table.period else 0
    steps, duration = table.count, table.duration
    if period_ns and duration:
        steps = max(math.ceil(round(duration * 1e9) / period_ns), 1)
    if period_ns and steps:
        duration = steps * table.period
    channels = []
    for name, given in table.channels.items():
        key = "sample", "channels", name
        equipment.require_meter(given.instrument, *key, "instrument")
        if given.resolution and given.instrument not in equipment.manual:
            raise file.error("this is only for a manual meter", *key, "resolution")
        if table.timing == "host":
            channel = equipment.channel(name, given.instrument, given, *key)
        elif period_ns and steps:
            channel = _timed_channel(equipment, name, given, table.period, steps)
        else:
            raise file.error("an instrument needs a period above 0, and a count or a duration", "sample", "timing")
        channels.append(equipment.calibrated(channel, given.calibration))
    plan = SamplingPlan(tuple(channels), period_ns, steps, duration, table.timing, table.derived)
    if table.timing == "host":
        with file.at("sample", "period"):
            equipment.warnings += schedule.check_period(plan, equipment.linked)
    elif len(plan.by_instrument()) < len(channels):
        raise file.error("an instrument can time only one channel", "sample", "timing")
    if plan.derived:
        _check_derived(equipment, plan)
    return plan


def _timed_channel(equipment: Equipment, name: str, given: keys.ChannelKeys, period: float, count: int) -> ChannelPlan:
    meter = given.instrument
    model = equipment.linked[meter].driver if meter in equipment.linked else None
    if not isinstance(model, SamplerModel):
        raise equipment.file.error(f"{meter} cannot time its own samples", "sample", "timing")
    found: list[BurstProfile] = []

    def profile_of(setup: MeterSetup) -> MeterProfile:
        with equipment.file.at("sample"):
            found.append(model.burst_profile(Burst(setup, period, count)))
        return found[0].meter

    channel = equipment.channel(name, meter, given, "sample", "channels", name, profile_of=profile_of)
    settings = equipment.meters[meter]
    timebase = found[0].timebase if settings.timebase is None else settings.timebase
    jitter = found[0].jitter if settings.sample_jitter is None else settings.sample_jitter
    for key, figure in (("timebase", timebase), ("sample_jitter", jitter)):
        if figure is None:
            equipment.warnings.append(
                f"{meter}: no figure is known for its {key}, so u(t) leaves it out; give that key"
            )
        elif not (found[0].checked or key in settings.model_fields_set):
            equipment.warnings.append(f"{meter}: the figure for its {key}, {figure:g}, is unchecked")
    return replace(channel, timebase=(timebase or 0.0) / math.sqrt(3), jitter=jitter or 0.0)


def _check_derived(equipment: Equipment, plan: SamplingPlan) -> None:
    from acquire.metrology.propagation.formula import Formula  # this loads NumPy

    units = {channel.name: channel.unit for channel in plan.channels}
    for name, text in plan.derived.items():
        with equipment.file.at("sample", "derived", name):
            if name in units or not plan.period_ns:
                raise ValueError("a derived quantity needs a name of its own, and a period above 0")
            formula = Formula(text)
            if not formula.names:
                raise ValueError("this names no channel")
            formula.check_names(units)
            formula.unit(units)

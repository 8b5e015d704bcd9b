"""The plan of sampling on a grid, and whether its period can be kept."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

from acquire.bench.equipment import ChannelPlan, Equipment
from acquire.bench.instruments import InstrumentPlan
from acquire.bench.keys import ChannelKeys, ScheduleKeys
from acquire.keys import Key
from acquire.notes import Note
from acquire.units import format_duration
from acquire_drivers.links.address import is_serial
from acquire_drivers.roles import Burst, BurstProfile, MeterProfile, MeterSetup

_READING_CHARACTERS = 23
_SWITCHING_CHARACTERS = 200
_SWITCHING_TIME = 0.05
_MARGIN = 1.1


@dataclass(frozen=True)
class Schedule:
    """With neither `steps` (slots) nor `duration`, it goes on until stopped. A period of 0 has no grid."""

    channels: tuple[ChannelPlan, ...]
    period_ns: int
    steps: int | None
    duration: float | None
    timing: Literal["host", "instrument"] = "host"

    def by_instrument(self) -> dict[str, list[ChannelPlan]]:
        groups: dict[str, list[ChannelPlan]] = {}
        for channel in self.channels:
            groups.setdefault(channel.instrument, []).append(channel)
        return groups


def plan_schedule(equipment: Equipment, table: ScheduleKeys, *key: Key) -> Schedule:
    file = equipment.file
    if table.count and table.duration:
        raise file.error("give count or duration, not both", *key)
    period_ns = max(round(table.period * 1e9), 1) if table.period else 0
    steps, duration = table.count, table.duration
    if period_ns and duration:
        steps = max(math.ceil(round(duration * 1e9) / period_ns), 1)
    if period_ns and steps:
        duration = steps * table.period
    channels = []
    for name, given in table.channels.items():
        own = (*key, "channels", name) if key else ()
        meter = equipment.require(given.instrument, "meter", *own, "instrument")
        if given.resolution and "resolution" not in meter.model.keys:
            raise file.error("this is only for a manual meter or a Python function", *own, "resolution")
        if table.timing == "host":
            channel = equipment.channel(name, meter.name, given, *own)
        elif not (period_ns and steps):
            raise file.error("an instrument's timer needs a period above 0, and a count or a duration", *key, "timing")
        elif given.channel is not None:
            raise file.error('only the computer can time the channels of a switch; write "host"', *key, "timing")
        elif "sampler" in meter.roles:
            channel = _timed_channel(equipment, name, given, table.period, steps, *own)
        else:
            raise file.error(f'{meter.name} cannot time its own samples; write "host"', *key, "timing")
        channels.append(replace(channel, calibration=given.calibration or channel.calibration))
    schedule = Schedule(tuple(channels), period_ns, steps, duration, table.timing)
    if table.timing == "host":
        with file.at(*key, "period"):
            equipment.notes.extend(_check_period(schedule, equipment.instruments))
    elif len(schedule.by_instrument()) < len(channels):
        raise file.error("an instrument can time only one channel", *key, "timing")
    return schedule


def _timed_channel(
    equipment: Equipment, name: str, given: ChannelKeys, period: float, count: int, *key: Key
) -> ChannelPlan:
    meter, found = equipment.instruments[given.instrument], list[BurstProfile]()

    def profile_of(setup: MeterSetup) -> MeterProfile:
        with equipment.file.at(*key[:1]):
            found.append(meter.model.burst_profile(Burst(setup, period, count)))
        return found[0].meter

    channel = equipment.channel(name, meter.name, given, *key, profile_of=profile_of)
    timebase = found[0].timebase if meter.keys.timebase is None else meter.keys.timebase
    jitter = found[0].jitter if meter.keys.sample_jitter is None else meter.keys.sample_jitter
    for what, figure in (("timebase", timebase), ("sample_jitter", jitter)):
        if figure is None:
            equipment.warn(
                "no-timing", meter.name, f"no figure is known for its {what}, so u(t) leaves it out; give that key"
            )
        elif not (found[0].checked or what in meter.keys.model_fields_set):
            equipment.warn("unchecked-figure", meter.name, f"the figure for its {what}, {figure:g}, is unchecked")
    return replace(channel, timing="instrument", timebase=(timebase or 0.0) / math.sqrt(3), jitter=jitter or 0.0)


def _check_period(plan: Schedule, instruments: Mapping[str, InstrumentPlan]) -> list[Note]:
    """Raise ValueError for a period that is impossible, and return warnings for one that is doubtful."""
    period, warnings = plan.period_ns / 1e9, []
    for name, channels in plan.by_instrument().items() if period else ():
        integration = sum(channel.profile.timing.aperture for channel in channels)
        cycle = _cycle(channels, instruments[name])
        advice = f"With these settings and this link, the shortest possible period is about {_rounded_up(cycle)}."
        if channels[0].timing == "manual":
            advice = f"A person needs about {_rounded_up(cycle)} for each slot."
        elif integration:
            advice += " A lower nplc or autozero = false shortens it."
        if period < integration:
            mains = "" if channels[0].setup.line_frequency else " on 60 Hz mains, more on 50 Hz"
            raise ValueError(
                f"{format_duration(period)} is shorter than the integration time of {name}, "
                f"{format_duration(integration)}{mains}. {advice}"
            )
        if period < _MARGIN * cycle:
            text = f"{name} may miss slots at a period of {format_duration(period)}. {advice}"
            warnings.append(Note("tight-period", text))
    return warnings


def _cycle(channels: list[ChannelPlan], instrument: InstrumentPlan) -> float:
    """The seconds that one slot takes: its readings, their way over a serial line, and any changes of set-up."""
    link, model = instrument.connection, instrument.model
    character = link.serial.character_time if link and is_serial(link.address) else 0.0
    later = [now for before, now in pairwise(channels) if not model.shares_reply(before.setup, now.setup)]
    cycle = sum(channel.profile.timing.longest + _READING_CHARACTERS * character for channel in [channels[0], *later])
    if len({channel.setup for channel in channels}) > 1:
        switched = sum(model.needs_commands(channel.setup) for channel in channels)
        cycle += switched * (_SWITCHING_TIME + _SWITCHING_CHARACTERS * character)
    return cycle


def _rounded_up(seconds: float) -> str:
    step = 10.0 ** (math.floor(math.log10(seconds or 1.0)) - 2)
    return format_duration(math.ceil(round(seconds / step, 6)) * step)

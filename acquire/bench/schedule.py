"""Whether a sampling period can be kept, judged before the run."""

import math
from collections.abc import Mapping

from acquire.bench.plan import ChannelPlan, InstrumentPlan, SamplingPlan
from acquire.units import format_seconds
from acquire_drivers.links import is_serial

_READING_CHARACTERS = 23
_SWITCHING_CHARACTERS = 200
_SWITCHING_TIME = 0.05
_MARGIN = 1.1


def check_period(plan: SamplingPlan, instruments: Mapping[str, InstrumentPlan]) -> list[str]:
    """Raise ValueError for a period that is impossible, and return warnings for one that is doubtful."""
    period, warnings = plan.period_ns / 1e9, []
    for name, channels in plan.by_instrument().items() if period else ():
        integration = sum(channel.profile.timing.aperture for channel in channels)
        cycle = _cycle(channels, instruments.get(name))
        advice = (
            f"With these settings and this link, the shortest possible period is about {_rounded_up(cycle)}. "
            "A lower nplc or autozero = false shortens it."
        )
        if period < integration:
            mains = "" if channels[0].setup.line_frequency else " on 60 Hz mains, more on 50 Hz"
            raise ValueError(
                f"{format_seconds(period)} is shorter than the integration time of {name}, "
                f"{format_seconds(integration)}{mains}. {advice}"
            )
        if period < _MARGIN * cycle:
            advice = advice if name in instruments else f"A person needs about {_rounded_up(cycle)} for each."
            warnings.append(f"{name} may miss slots at a period of {format_seconds(period)}. {advice}")
    return warnings


def _cycle(channels: list[ChannelPlan], instrument: InstrumentPlan | None) -> float:
    on_serial = instrument and is_serial(instrument.connection.address)
    character = instrument.connection.serial.character_time if instrument and on_serial else 0.0
    cycle = sum(channel.profile.timing.longest + _READING_CHARACTERS * character for channel in channels)
    if len({channel.setup for channel in channels}) > 1:
        cycle += len(channels) * (_SWITCHING_TIME + _SWITCHING_CHARACTERS * character)
    return cycle


def _rounded_up(seconds: float) -> str:
    step = 10.0 ** (math.floor(math.log10(seconds)) - 2)
    return format_seconds(math.ceil(round(seconds / step, 6)) * step)

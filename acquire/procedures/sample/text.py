"""A sampling run as sentences and tables."""

import math

from acquire.procedures.sample.evaluation import ChannelResult, DerivedResult, Statistics
from acquire.report import numbers
from acquire.report.numbers import Scale, quantity
from acquire.report.text import TextTable, counts_text

_PREFIXED = ("V", "A", "Ω", "W", "s", "Hz", "S")


def scale_for(size: float, unit: str) -> Scale:
    """A prefix would be wrong before a unit such as V², and meaningless before none."""
    return Scale.fitting([size], unit) if unit in _PREFIXED else Scale(unit)


def amount(value: float, unit: str, digits: int = 3) -> str:
    if unit in _PREFIXED:
        return quantity(value, unit, digits)
    return f"{value:.{digits}g} {unit}".strip() if math.isfinite(value) else numbers.MISSING


def channel_title(channel: ChannelResult) -> str:
    return f"{channel.name}: {channel.function} on {channel.instrument}, {quantity(channel.range, channel.unit)} range"


def derived_title(derived: DerivedResult) -> str:
    return f"{derived.name} = {derived.formula}"


def _statistics(result: Statistics, level: Scale) -> dict[str, str]:
    facts = {"Slots": f"{result.slots} ({counts_text(result.counts)})"}
    if not (mean := result.average).n:
        return facts
    unit = result.unit
    low, high = (level.to_match(value, result.u) for value in (result.min, result.max))
    facts["Values"] = f"from {low} to {f'{high} {level.unit}'.strip()}; sd {amount(result.sd, unit)}"
    facts["Mean"] = f"{level.to_match(mean.value, mean.u_scatter)} {level.unit}".strip()
    if math.isfinite(mean.U):
        interval = f"({level.to_match(mean.value, mean.U)} ± {level.two_digits(mean.U)}) {level.unit}".strip()
        facts["Mean"] = f"{interval} at 95 %, k = {mean.k:.2f}"
    if mean.n > 1:
        facts["Its u"] = (
            f"{amount(mean.u_systematic, unit, 2)} systematic, {amount(mean.u_scatter, unit, 2)} from scatter; "
            f"the {mean.n} values are worth {mean.n_effective:.0f} independent ones"
        )
    if math.isfinite((drift := result.drift).value):
        rate = scale_for(max(abs(drift.value), drift.u), unit)
        per_second = f"{rate.unit}/s" if rate.unit else "per s"
        facts["Drift"] = (
            f"{rate.to_match(drift.value, drift.u, '+')} {per_second}, u {rate.two_digits(drift.u)} {per_second}: "
            f"{'significant' if drift.significant else 'not significant'}"
        )
    if result.allan:
        first, best = result.allan[0], min(result.allan, key=lambda point: point.oadev)
        lowest = "" if best is first else f"; lowest {amount(best.oadev, unit, 2)} at {quantity(best.tau, 's')}"
        facts["Allan dev."] = f"{amount(first.oadev, unit, 2)} at {quantity(first.tau, 's')}{lowest}"
    return facts


def channel_facts(channel: ChannelResult) -> dict[str, str]:
    level, timing = Scale.fitting([channel.range], channel.unit), channel.timing
    facts = _statistics(channel, level)
    if channel.calibration:
        raw = level.to_match(channel.raw_mean, channel.average.u)
        facts["Corrected"] = f"with calibration {channel.calibration}; the mean as read is {raw} {level.unit}"
    facts["Median u"] = f"{quantity(channel.u, channel.unit, 2)} in value, {quantity(timing.u_t, 's', 2)} in time"
    if channel.timed_by == "instrument":
        jitter = f"; jitter {quantity(timing.jitter, 's')}" if timing.jitter else ""
        return facts | {"Timing": f"by the instrument, {quantity(timing.offset, 's')} after the slots{jitter}"}
    median, p99, worst = (quantity(t, "s") for t in (timing.lateness_median, timing.lateness_p99, timing.lateness_max))
    return facts | {
        "Lateness": f"median {median}, 99th percentile {p99}, worst {worst}",
        "Jitter": f"{quantity(timing.jitter, 's')}; the lateness moved by {quantity(timing.drift, 's')} over the run",
    }


def derived_facts(derived: DerivedResult) -> dict[str, str]:
    level = scale_for(max(abs(derived.min), abs(derived.max)), derived.unit)
    return _statistics(derived, level) | {"Median u": amount(derived.u, derived.unit, 2)}


def allan_table(result: Statistics) -> TextTable:
    rows = [
        [quantity(point.tau, "s"), *(amount(x, result.unit) for x in (point.oadev, point.adev)), str(point.n)]
        for point in result.allan
    ]
    return TextTable(["Averaging time", "Overlapping", "Classic", "Pairs"], rows)

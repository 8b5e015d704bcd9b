"""A sampling run as sentences and tables."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from acquire.procedures.sample.evaluation import ChannelResult, DerivedResult, Statistics
from acquire.report import vector_text
from acquire.report.text import Line, Shown, TextTable, counts_text, run_ending, run_heading, setup_text
from acquire.units import Scale, format_quantity

if TYPE_CHECKING:
    from acquire.procedures.sample.evaluation import SamplingResult


def channel_title(channel: ChannelResult) -> str:
    return f"{channel.name}: {setup_text(channel)}"


def derived_title(derived: DerivedResult) -> str:
    return f"{derived.name} = {derived.formula}"


def _statistics(result: Statistics, level: Scale) -> dict[str, str]:
    facts = {"Slots": f"{result.slots} ({counts_text(result.counts)})"}
    if not (mean := result.average).n:
        return facts
    unit = result.unit
    low, high = (level.to_match(value, result.u) for value in (result.min, result.max))
    facts["Values"] = f"from {low} to {f'{high} {level.unit}'.strip()}; sd {format_quantity(result.sd, unit)}"
    facts["Mean"] = f"{level.to_match(mean.value, mean.u_scatter)} {level.unit}".strip()
    if math.isfinite(mean.U):
        interval = f"({level.to_match(mean.value, mean.U)} ± {level.two_digits(mean.U)}) {level.unit}".strip()
        facts["Mean"] = f"{interval} at 95 %, k = {mean.k:.2f}"
    if mean.n > 1:
        lasting, scatter = (format_quantity(u, unit, 2) for u in (mean.u_systematic, mean.u_scatter))
        worth = f"the {mean.n} values are worth {mean.n_effective:.0f} independent ones"
        facts["Its u"] = f"{lasting} systematic, {scatter} from scatter; {worth}"
    if math.isfinite((drift := result.drift).value):
        rate = Scale.fitting([max(abs(drift.value), drift.u)], unit)
        per_second = f"{rate.unit}/s" if rate.unit else "per s"
        facts["Drift"] = (
            f"{rate.to_match(drift.value, drift.u, '+')} {per_second}, u {rate.two_digits(drift.u)} {per_second}: "
            f"{'significant' if drift.significant else 'not significant'}"
        )
    if result.allan:
        first, best = result.allan[0], min(result.allan, key=lambda point: point.oadev)
        lowest = (
            ""
            if best is first
            else f"; lowest {format_quantity(best.oadev, unit, 2)} at {format_quantity(best.tau, 's')}"
        )
        facts["Allan dev."] = f"{format_quantity(first.oadev, unit, 2)} at {format_quantity(first.tau, 's')}{lowest}"
    return facts


def channel_facts(channel: ChannelResult) -> dict[str, str]:
    level, timing = Scale.fitting([channel.range or channel.max], channel.unit), channel.timing
    facts = _statistics(channel, level)
    if channel.calibration:
        raw = level.to_match(channel.raw_mean, channel.average.u)
        facts["Corrected"] = f"with calibration {channel.calibration}; the mean as read is {raw} {level.unit}"
    facts["Median u"] = (
        f"{format_quantity(channel.u, channel.unit, 2)} in value, {format_quantity(timing.u_t, 's', 2)} in time"
    )
    if channel.timed_by == "instrument":
        jitter = f"; jitter {format_quantity(timing.jitter, 's')}" if timing.jitter else ""
        return facts | {"Timing": f"by the instrument, {format_quantity(timing.offset, 's')} after the slots{jitter}"}
    times = timing.lateness_median, timing.lateness_p99, timing.lateness_max, timing.jitter, timing.drift
    median, p99, worst, jitter, moved = (format_quantity(t, "s") for t in times)
    return facts | {
        "Lateness": f"median {median}, 99th percentile {p99}, worst {worst}",
        "Jitter": f"{jitter}; the lateness moved by {moved} over the run",
    }


def derived_facts(derived: DerivedResult) -> dict[str, str]:
    level = Scale.fitting([max(abs(derived.min), abs(derived.max))], derived.unit)
    return _statistics(derived, level) | {"Median u": format_quantity(derived.u, derived.unit, 2)}


def allan_table(result: Statistics) -> TextTable:
    rows = [
        [
            format_quantity(point.tau, "s"),
            *(format_quantity(x, result.unit) for x in (point.oadev, point.adev)),
            str(point.n),
        ]
        for point in result.allan
    ]
    return TextTable(["Averaging time", "Overlapping", "Classic", "Pairs"], rows)


def blocks(result: "SamplingResult") -> Iterator[Shown]:
    yield from run_heading(result.simulated, result.instruments)
    for channel in result.channels:
        yield Line()
        yield Line(channel_title(channel), "bold")
        yield channel_facts(channel)
    for derived in result.derived:
        yield Line()
        yield Line(derived_title(derived), "bold")
        yield derived_facts(derived)
    if result.means:
        yield Line()
        yield Line(f"Means at {result.means.n} common instants", "bold")
        yield vector_text.statement_table(result.means.statement)
        yield vector_text.statement_facts(result.means.statement)
    yield from run_ending(result)

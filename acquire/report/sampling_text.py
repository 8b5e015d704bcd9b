"""A sampling run as sentences."""

from acquire.pipeline.sampling import ChannelResult
from acquire.report.numbers import Scale, quantity
from acquire.report.text import counts_text


def channel_title(channel: ChannelResult) -> str:
    return f"{channel.name}: {channel.function} on {channel.instrument}, {quantity(channel.range, channel.unit)} range"


def channel_facts(channel: ChannelResult) -> dict[str, str]:
    level, timing = Scale.fitting([channel.range], channel.unit), channel.timing
    mean, low, high = (level.to_match(value, channel.u) for value in (channel.mean, channel.min, channel.max))
    median, p99, worst = (quantity(t, "s") for t in (timing.lateness_median, timing.lateness_p99, timing.lateness_max))
    return {
        "Slots": f"{channel.slots} ({counts_text(channel.counts)})",
        "Values": f"mean {mean}, from {low} to {high} {level.unit}; sd {quantity(channel.sd, channel.unit)}",
        "Median u": f"{quantity(channel.u, channel.unit, 2)} in value, {quantity(timing.u_t, 's', 2)} in time",
        "Lateness": f"median {median}, 99th percentile {p99}, worst {worst}",
        "Jitter": f"{quantity(timing.jitter, 's')}; drift over the run {quantity(timing.drift, 's')}",
    }

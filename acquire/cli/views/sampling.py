"""A sampling run in a terminal."""

from acquire.cli.terminal import ending, facts, heading, say
from acquire.pipeline.sampling import SamplingResult
from acquire.report import sampling_text


def present(result: SamplingResult) -> None:
    heading(result.simulated, result.instruments)
    for channel in result.channels:
        say()
        say(sampling_text.channel_title(channel), "bold")
        facts(sampling_text.channel_facts(channel))
    ending(result)

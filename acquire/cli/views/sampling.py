"""A sampling run in a terminal."""

from acquire.cli.terminal import ending, facts, heading, say, table
from acquire.pipeline.sampling import SamplingResult
from acquire.report import sampling_text, vector_text


def present(result: SamplingResult) -> None:
    heading(result.simulated, result.instruments)
    for channel in result.channels:
        say()
        say(sampling_text.channel_title(channel), "bold")
        facts(sampling_text.channel_facts(channel))
    for derived in result.derived:
        say()
        say(sampling_text.derived_title(derived), "bold")
        facts(sampling_text.derived_facts(derived))
    if result.means:
        say()
        say(f"Means at {result.means.n} common instants", "bold")
        table(vector_text.statement_table(result.means.statement))
        facts(vector_text.statement_facts(result.means.statement))
    ending(result)

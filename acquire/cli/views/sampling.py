"""A sampling run in a terminal."""

from acquire.cli.terminal import ending, facts, heading, say, table
from acquire.procedures.sample import text
from acquire.procedures.sample.evaluation import SamplingResult
from acquire.report import vector_text


def present(result: SamplingResult) -> None:
    heading(result.simulated, result.instruments)
    for channel in result.channels:
        say()
        say(text.channel_title(channel), "bold")
        facts(text.channel_facts(channel))
    for derived in result.derived:
        say()
        say(text.derived_title(derived), "bold")
        facts(text.derived_facts(derived))
    if result.means:
        say()
        say(f"Means at {result.means.n} common instants", "bold")
        table(vector_text.statement_table(result.means.statement))
        facts(vector_text.statement_facts(result.means.statement))
    ending(result)

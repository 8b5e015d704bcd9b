"""A retimed table in a terminal."""

from acquire.analysis.retime import RetimeResult
from acquire.cli.terminal import notes, say
from acquire.report.text import SIMULATED, counts_text


def present(result: RetimeResult) -> None:
    if result.simulated:
        say(SIMULATED, "bold yellow")
    say(f"Grid: from {result.start:.15g} s, every {result.period:.15g} s")
    for channel in result.channels:
        say(f"{channel.name}: {counts_text(channel.counts)}")
    notes(result.notes)

"""What the terminal and the pages share, so that both show the same words and numbers."""

from dataclasses import dataclass

SIMULATED = "SIMULATED: these readings come from simulators, not from real instruments."


@dataclass(frozen=True)
class TextTable:
    heads: list[str]
    rows: list[list[str]]


def counts_text(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {status}" for status, count in counts.items())

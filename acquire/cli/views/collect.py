"""What a collector gathered."""

from acquire.cli.terminal import say
from acquire.stream.collect import CollectResult


def present(result: CollectResult) -> None:
    for run in result.runs:
        missing = f", {run.missing:,} missing" if run.missing else ""
        say(f"{run.file}: {run.status}, {run.readings:,} readings{missing}", "bold red" if missing else "")
    if not result.runs:
        say("No run was heard of.")
    if result.rejected:
        say(f"Malformed messages ignored: {result.rejected:,}")

"""What was sent to a broker."""

from acquire.cli.terminal import say
from acquire.stream.publish import PublishResult


def present(result: PublishResult) -> None:
    say(f"Sent {result.readings:,} readings and the results to {result.url}, under {result.prefix}.")

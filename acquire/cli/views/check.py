"""The plan of a bench in a terminal."""

from acquire.bench.preview import CheckResult
from acquire.bench.quantities import format_seconds
from acquire.cli.terminal import heading, notes, say
from acquire.report.numbers import quantity


def present(result: CheckResult) -> None:
    heading(result.simulated, result.instruments)
    say()
    for channel in result.channels:
        role = " (reference)" if channel.role == "reference" else ""
        text = f"{channel.name}{role}: {channel.function}, {quantity(channel.range, channel.unit)} range"
        if channel.points:
            points = ", ".join(f"{point:.10g}" for point in channel.points)
            say(f"{text}; {points} {channel.unit}; {channel.readings} readings after {channel.settle:g} s")
        else:
            say(f"{text}, on {channel.instrument}")
    if result.period is not None:
        pace = f"every {format_seconds(result.period)}" if result.period else "as fast as the instrument answers"
        say(f"Samples: {f'{result.count}, ' if result.count else ''}{pace}")
    if result.duration is None:
        say(f"Duration: {'depends on the instrument' if result.count else 'until stopped'}")
    else:
        settling = ", plus the source's own settling" if result.kind == "calibration" else ""
        say(f"Duration: about {format_seconds(result.duration)}{settling}")
    notes(result.notes)

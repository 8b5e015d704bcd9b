"""The plan of a bench in a terminal."""

import math

from acquire.cli.terminal import heading, notes, say, table
from acquire.engine.check import CheckResult, PlannedChannel
from acquire.report.numbers import MISSING, Scale, quantity
from acquire.report.text import TextTable
from acquire.units import format_seconds


def present(result: CheckResult) -> None:
    heading(result.simulated, result.instruments)
    say()
    for channel in result.channels:
        role = " (reference)" if channel.role == "reference" else ""
        text = f"{channel.name}{role}: {channel.function}, {quantity(channel.range, channel.unit)} range"
        if channel.points:
            points = ", ".join(f"{point:.10g}" for point in channel.points)
            readings = f"{channel.readings} reading{'s' * (channel.readings != 1)}"
            say(f"{text}; {points} {channel.unit}; {readings} after {channel.settle:g} s")
            if channel.predicted:
                table(_predictions(channel))
                say()
        else:
            say(f"{text}, on {channel.instrument}")
    if result.kind == "calibration":
        say("U is predicted from specifications and resolution; a noisy bench will give more.")
    if result.period is not None:
        pace = f"every {format_seconds(result.period)}" if result.period else "as fast as the instrument answers"
        say(f"Samples: {f'{result.count}, ' if result.count else ''}{pace}")
    if result.duration is None:
        say(f"Duration: {'depends on the instrument' if result.count else 'until stopped'}")
    else:
        settling = ", plus the source's own settling" if result.kind == "calibration" else ""
        say(f"Duration: about {format_seconds(result.duration)}{settling}")
    notes(result.notes)


def _predictions(channel: PlannedChannel) -> TextTable:
    from acquire.certificate.tables import (
        level_text,
        limit_text,
        ratio_text,
    )  # this loads SciPy, which sampling does not need

    points = channel.predicted or []
    level = Scale.fitting([channel.range], channel.unit)
    small = Scale.fitting((size for p in points for size in (p.U, p.tolerance)), channel.unit)
    rows = [
        [
            level_text(p.nominal, level),
            small.two_digits(p.U),
            limit_text(p.tolerance, p.U, small).lstrip("+"),
            ratio_text(p.tur),
            small.two_digits(p.target_U),
            MISSING if math.isnan(p.U + p.target_U) else str(p.readings_needed or "none will do"),
        ]
        for p in points
    ]
    sizes = [f"{name}\n{small.unit}" for name in ("Predicted U", "Tolerance", "Target U")]
    return TextTable([f"Point\n{level.unit}", *sizes[:2], "TUR", sizes[2], "Readings\nfor the target"], rows)

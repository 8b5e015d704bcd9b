"""A plan in a terminal. All but the sweeps is a comment, so the whole of it can be pasted into a bench file."""

import math

from acquire.analysis.plan import PlanResult, ReducedSweep
from acquire.cli.terminal import say
from acquire.report.numbers import quantity
from acquire.report.text import SIMULATED
from acquire.units import format_seconds


def present(result: PlanResult) -> None:
    if result.simulated:
        say(f"# {SIMULATED}", "bold yellow")
    for sweep in result.sweeps:
        for comment in _comments(sweep):
            say(f"# {comment}", "dim")
        for line in sweep.toml.splitlines():
            say(line)
        say()
    if len(result.sweeps) > 1 and math.isfinite(result.time_saved):
        say(f"# Time saved in all: {format_seconds(result.time_saved)}", "dim")
    if match := result.bounds.match:
        say(f"# Each dropped u is reproduced within a factor of {match:g}. A lower --match, or --max-u, may drop more.")
    for note in result.notes:
        say(f"# Note: {note}")


def _comments(sweep: ReducedSweep) -> list[str]:
    def size(value: float) -> str:
        return quantity(value, sweep.unit, 2).strip()

    meters = f" for {', '.join(sweep.meters)}" if sweep.meters else ""
    if not sweep.dropped:
        return [f"All {len(sweep.points)} points are needed{meters}; u reaches {size(sweep.max_u)}. No time is saved."]
    comments = [
        f"{len(sweep.points)} of {len(sweep.points) + len(sweep.dropped)} points will do{meters}"
        f"{'' if sweep.minimal else ' (fewer might)'}. Dropped: {', '.join(f'{x:.10g}' for x in sweep.dropped)}",
        f"u reaches {size(sweep.max_u)}, against {size(sweep.max_u_before)} with all points. "
        f"The dropped corrections are met within {size(sweep.max_deviation)}.",
    ]
    if math.isfinite(sweep.time_saved):
        comments.append(f"Time saved: {format_seconds(sweep.time_saved)} of {format_seconds(sweep.time_before)}")
    return comments

"""What the terminal and the pages share, so that both show the same words and numbers."""

import math
import pkgutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, cast

from acquire.notes import Note
from acquire.results import Result
from acquire.units import MISSING, Scale, format_quantity

if TYPE_CHECKING:
    from acquire.runfile.result import RunResult
    from acquire.runfile.schema import Instrument

SIMULATED = "SIMULATED: these readings come from simulators, not from real instruments."


@dataclass(frozen=True)
class TextTable:
    heads: list[str]
    rows: list[list[str]]


def counts_text(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {status}" for status, count in counts.items())


def plain(value: float, form: str) -> str:
    return MISSING if math.isnan(value) else "∞" if math.isinf(value) else format(value, form)


def dof_text(value: float) -> str:
    return "> 1000" if 1000 < value < math.inf else plain(value, ".0f")


class Line(NamedTuple):
    """`style` is as rich names it."""

    text: str = ""
    style: str = ""


Shown: TypeAlias = Line | Note | TextTable | dict[str, str]
"""A part of a result. A mapping is a list of facts."""

COLOURS = {"pass": "green", "fail": "bold red", "indeterminate": "yellow", "incomplete": "bold red", "none": ""}


def shown(result: Result) -> Iterable[Shown]:
    return cast(Iterable[Shown], pkgutil.resolve_name(result.view)(result))


def run_heading(simulated: bool, instruments: Iterable["Instrument"] = ()) -> Iterator[Shown]:
    if simulated:
        yield Line(SIMULATED, "bold yellow")
    for instrument in instruments:
        yield Line(f"{instrument.name}: {instrument.identity} at {instrument.address}")


def run_ending(result: "RunResult") -> list[Shown]:
    return [Line(), *result.notes, Line(f"Status: {result.status}{': ' if result.message else ''}{result.message}")]


def level_text(nominal: float, level: Scale) -> str:
    return f"{nominal / level.size:.10g}"


def ratio_text(tur: float) -> str:
    """Rounded down, so that 3.96 is not taken for 4."""
    return f"{math.floor(10 * tur + 1e-9) / 10:.1f}" if math.isfinite(tur) else MISSING


def limit_text(limit: float, expanded: float, small: Scale) -> str:
    """To match U, but to three digits at least: a limit is a stated figure, however large U is."""
    return small.to_match(limit, min(expanded, abs(limit) / 10 or expanded), "+")


def range_text(channel: Any) -> str:
    return f", {format_quantity(channel.range, channel.unit)} range" if channel.range else ""


def setup_text(channel: Any) -> str:
    return f"{channel.function} on {channel.instrument}{range_text(channel)}" if channel.instrument else "recorded"

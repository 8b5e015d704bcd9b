"""Results in a terminal."""

from collections.abc import Iterable, Mapping
from functools import singledispatch

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from acquire.bench.quantities import format_seconds
from acquire.examples import DemoResult
from acquire.pipeline.calibration import CalibrationResult
from acquire.pipeline.identification import FitResult
from acquire.pipeline.results import RunResult
from acquire.pipeline.sampling import SamplingResult
from acquire.pipeline.transfer import RetimeResult
from acquire.report import tables
from acquire.report.numbers import plain, quantity
from acquire.session import CheckResult

_COLOURS = {"pass": "green", "fail": "bold red", "indeterminate": "yellow", "incomplete": "bold red"}
_console = Console(markup=False, highlight=False, emoji=False)


def _say(text: str = "", style: str = "") -> None:
    _console.print("".join(char if char.isprintable() else "?" for char in text), style=style, soft_wrap=True)


def _table(table: tables.Table) -> None:
    drawn = rich.table.Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for head in table.heads:
        drawn.add_column(head if "\n" in head or "\n" not in table.heads[0] else f"{head}\n", justify="right")
    for row in table.rows:
        drawn.add_row(*(Text(cell, _COLOURS.get(cell, "")) for cell in row))
    # However narrow the terminal, no digit is cut off.
    Console(markup=False, highlight=False, width=200).print(drawn)


def _facts(facts: Mapping[str, str]) -> None:
    for name, text in facts.items():
        _say(f"{name + ':':<12}{text}")


def _notes(notes: Iterable[str]) -> None:
    for note in notes:
        _say(f"Note: {note}")


def _heading(result: RunResult | CheckResult) -> None:
    if result.simulated:
        _say(tables.SIMULATED, "bold yellow")
    for instrument in result.instruments:
        _say(f"{instrument.name}: {instrument.identity} at {instrument.address}")


def _ending(result: RunResult) -> None:
    _say()
    _notes(result.notes)
    _say(f"Status: {result.status}{': ' if result.message else ''}{result.message}")


@singledispatch
def present(result: object) -> None:
    raise TypeError(type(result))


@present.register
def _calibration(result: CalibrationResult) -> None:
    _heading(result)
    for sweep in result.sweeps:
        _say()
        _say(tables.sweep_title(sweep), "bold")
        _table(tables.points_table(sweep))
        _facts(tables.line_facts(sweep))
    _say(tables.conventions(result))
    _ending(result)
    _say(f"Verdict: {result.verdict}{' (simulated)' if result.simulated else ''}", _COLOURS[result.verdict])


@present.register
def _sampling(result: SamplingResult) -> None:
    _heading(result)
    for channel in result.channels:
        _say()
        _say(tables.channel_title(channel), "bold")
        _facts(tables.channel_facts(channel))
    _ending(result)


@present.register
def _demo(result: DemoResult) -> None:
    for part in (result.calibration, result.sampling):
        present(part)
        _say()
    _say(f"Open the reports in a browser: {' and '.join(result.reports)}", "bold")


@present.register
def _check(result: CheckResult) -> None:
    _heading(result)
    _say()
    for channel in result.channels:
        text = f"{channel.name}: {channel.function}, {quantity(channel.range, channel.unit)} range"
        if channel.points:
            points = ", ".join(f"{point:.10g}" for point in channel.points)
            _say(f"{text}; {points} {channel.unit}; {channel.readings} readings after {channel.settle:g} s")
        else:
            _say(f"{text}, on {channel.instrument}")
    if result.period is not None:
        pace = f"every {format_seconds(result.period)}" if result.period else "as fast as the instrument answers"
        _say(f"Samples: {f'{result.count}, ' if result.count else ''}{pace}")
    if result.duration is None:
        _say(f"Duration: {'depends on the instrument' if result.count else 'until stopped'}")
    else:
        settling = ", plus the source's own settling" if result.kind == "calibration" else ""
        _say(f"Duration: about {format_seconds(result.duration)}{settling}")
    _notes(result.notes)


@present.register
def _fit(result: FitResult) -> None:
    terms = " + ".join(
        ["a0", "a1·x", *(f"a{n}·x^{n}" for n in range(2, len(result.parameters)))][: len(result.parameters)]
    )
    _say(f"y = {terms}", "bold")
    _table(tables.parameters_table(result))
    skipped = f"; {result.skipped} rows without a value were skipped" if result.skipped else ""
    _facts(
        {
            "Points": f"{result.n}, leaving {result.dof} dof{skipped}",
            "Residuals": f"standard deviation {plain(result.residual_sd, '.3g')}",
            "Linearity": tables.linearity_text(result.linearity),
        }
    )


@present.register
def _retime(result: RetimeResult) -> None:
    if result.simulated:
        _say(tables.SIMULATED, "bold yellow")
    _say(f"Grid: from {result.start:.15g}, every {result.period:.15g}")
    for channel in result.channels:
        _say(f"{channel.name}: {tables.counts_text(channel.counts)}")
    if result.skipped:
        _say(f"{result.skipped} rows without a value were skipped")
    _notes(result.notes)

"""Text and tables in a terminal. A user's text is never taken for markup."""

from collections.abc import Iterable, Mapping

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from acquire.report.text import SIMULATED, TextTable
from acquire.results import RunResult
from acquire.runfile.schema import Instrument

COLOURS = {"pass": "green", "fail": "bold red", "indeterminate": "yellow", "incomplete": "bold red"}


_console = Console(markup=False, highlight=False, emoji=False)


def say(text: str = "", style: str = "") -> None:
    _console.print("".join(char if char.isprintable() else "?" for char in text), style=style, soft_wrap=True)


def table(content: TextTable) -> None:
    drawn = rich.table.Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for head in content.heads:
        drawn.add_column(head if "\n" in head or "\n" not in content.heads[0] else f"{head}\n", justify="right")
    for row in content.rows:
        drawn.add_row(*(Text(cell, COLOURS.get(cell, "")) for cell in row))
    # However narrow the terminal, no digit is cut off.
    Console(markup=False, highlight=False, width=200).print(drawn)


def facts(pairs: Mapping[str, str]) -> None:
    for name, text in pairs.items():
        say(f"{name + ':':<12}{text}")


def notes(lines: Iterable[str]) -> None:
    for note in lines:
        say(f"Note: {note}")


def heading(simulated: bool, instruments: Iterable[Instrument]) -> None:
    if simulated:
        say(SIMULATED, "bold yellow")
    for instrument in instruments:
        say(f"{instrument.name}: {instrument.identity} at {instrument.address}")


def ending(result: RunResult) -> None:
    say()
    notes(result.notes)
    say(f"Status: {result.status}{': ' if result.message else ''}{result.message}")

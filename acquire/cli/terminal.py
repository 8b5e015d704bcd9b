"""A result in a terminal. A user's text is never taken for markup."""

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from acquire.report.text import COLOURS, Line, TextTable


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else "?" for char in text)


def draw(part: Line | TextTable | dict[str, str]) -> None:
    if isinstance(part, Line):
        Console(markup=False, highlight=False, emoji=False).print(
            _printable(part.text), style=part.style, soft_wrap=True
        )
    elif isinstance(part, dict):
        for name, text in part.items():
            draw(Line(f"{name + ':':<11} {text}"))
    else:
        drawn = rich.table.Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        for head in part.heads:
            drawn.add_column(head if "\n" in head or "\n" not in part.heads[0] else f"{head}\n", justify="right")
        for row in part.rows:
            drawn.add_row(*(Text(_printable(cell), COLOURS.get(cell, "")) for cell in row))
        # However narrow the terminal, no digit is cut off.
        Console(markup=False, highlight=False, width=200).print(drawn)

"""A result as HTML, for a notebook."""

import html
from collections.abc import Iterable

from acquire.report.text import Line, Shown, TextTable, shown
from acquire.results import Result


def as_html(result: Result) -> str:
    return "".join(map(_part, shown(result)))


def _part(part: Shown) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in cells)}</tr>"

    if isinstance(part, TextTable):
        return f"<table>{row('th', part.heads)}{''.join(row('td', cells) for cells in part.rows)}</table>"
    if isinstance(part, dict):
        return "".join(f"<div><b>{_text(name)}:</b> {_text(text)}</div>" for name, text in part.items())
    if isinstance(part, Line):
        return f"<p><b>{_text(part.text)}</b></p>" if "bold" in part.style else f"<div>{_text(part.text)}</div>"
    return f"<div>Note: {_text(part)}</div>"


def _text(text: str) -> str:
    """Between two dollar signs a notebook would see mathematics."""
    return html.escape(text).replace("$", "<span>$</span>").replace("\n", "<br>")

"""What every source of a table gives: a layout, and its cells a block at a time."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from acquire.errors import InputError
from acquire.tables.cells import Cells
from acquire.tables.layout import Layout, Row, cell_text

if TYPE_CHECKING:
    from acquire.runfile.schema import Channel, Instrument

BLOCK_ROWS = 50_000


@dataclass(frozen=True)
class RowBlock:
    """`done` is the share of the source that has been read, and `skipped` counts rows that are not data.

    `headers` are those of them that repeat the header or a line above it.
    """

    lines: Sequence[int]
    columns: Sequence[Cells]
    done: float
    skipped: Counter[str] = field(default_factory=Counter)
    headers: Sequence[Row] = ()


class TableSource(ABC):
    layout: Layout
    place = "line"
    simulated = False
    channels: Sequence["Channel"] = ()
    instruments: Sequence["Instrument"] = ()

    @abstractmethod
    def blocks(self) -> Iterator[RowBlock]: ...


def gather(rows: Iterable[Row], layout: Layout, done: float, label: str, spaced: bool = False) -> RowBlock:
    """Sort rows into data and the rest. Where cells are `spaced`, a short row does not show which is missing."""
    width, lines, kept, skipped = len(layout.names), [], [], Counter[str]()
    headers = []
    for line, cells in rows:
        reason = layout.aside(cells)
        if reason is None and spaced and len(cells) < width:
            reason = "incomplete"
        if reason == "repeated header":
            headers.append(Row(line, cells))
        if reason is not None:
            skipped[reason] += 1
            continue
        if len(cells) > width and any(map(cell_text, cells[width:])):
            raise InputError(
                f"{label}, line {line}: {len(cells)} cells, where the table has {width} columns. "
                "A cell may hold the delimiter, as with a decimal comma that is not in quotes."
            )
        lines.append(line)
        kept.append(cells if len(cells) == width else (cells + [""] * width)[:width])
    del skipped[""]
    return RowBlock(lines, list(zip(*kept, strict=True)) or [()] * width, done, skipped, headers)

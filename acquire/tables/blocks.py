"""What every source of a table gives: a layout, and its cells a block at a time."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from acquire.errors import InputError, suggest
from acquire.notes import Note
from acquire.tables.cells import Cells
from acquire.tables.headings import split_heading
from acquire.tables.layout import Layout, Row, cell_text, folded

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


def named_sheet(names: list[str], given: str, label: str) -> str:
    by_position = names[int(given) - 1 : int(given)] if given.isdecimal() else []
    if found := [name for name in names if folded(name) == folded(given)] or by_position:
        return found[0]
    raise InputError(f"{label} has no sheet {given!r}; {suggest(given, names)}")


def choose_sheet(layouts: dict[str, Layout], wanted: Sequence[str], label: str) -> tuple[str, Layout]:
    """Of a file's several tables, the one that has the columns."""

    def hits(layout: Layout) -> int:
        forms = {folded(form) for name in layout.names for form in (name, split_heading(name)[0])}
        return sum(folded(name) in forms or (name.isdecimal() and int(name) <= len(layout.names)) for name in wanted)

    most = max(map(hits, layouts.values()))
    name, *others = (name for name, layout in layouts.items() if hits(layout) == most)
    if others:
        cause = "more than one sheet has those columns" if most else "no sheet has those columns"
        raise InputError(f"{label}: {cause}. Give `sheet` with one of {', '.join(map(repr, [name, *others]))}.")
    if len(layouts) > 1:
        layouts[name].notes.append(Note("sheet", f"the sheet {name!r} is read (`sheet` chooses another)"))
    return name, layouts[name]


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
            known = f"the header has {width} names" if layout.headed else f"the table has {width} columns"
            raise InputError(
                f"{label}, line {line}: {len(cells)} cells, where {known}. A cell may hold the delimiter, as with a "
                "decimal comma that is not in quotes. If names are missing, give `header` 0 and the columns' positions."
            )
        lines.append(line)
        kept.append(cells if len(cells) == width else (cells + [""] * width)[:width])
    del skipped[""]
    return RowBlock(lines, list(zip(*kept, strict=True)) or [()] * width, done, skipped, headers)

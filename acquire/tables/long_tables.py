"""Several series in one table, where a column says to which of them each row belongs."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress, islice

import numpy as np

from acquire.errors import InputError, suggest
from acquire.notes import Note
from acquire.tables.blocks import RowBlock, TableSource
from acquire.tables.cells import Cells
from acquire.tables.columns import find_column
from acquire.tables.layout import cell_text, folded, kinds

SEVERAL_SERIES = "several-series"
_OF_NUMBERS_TOO = re.compile(r"channel|(channel|sensor|device|entity|statistic|series|station|node) ?(id|no|name)")
_OF_NAMES = re.compile(
    r"field|measurement|series|sensor|device|name|id|variable|parameter|metric|quantity|signal|tag|topic|station|probe"
)
_MOST = 30


def several_channels(label: object, names: Iterable[str]) -> InputError:
    return InputError(f"{label} has more than one channel. Give `channel` with one of {_listed(names)}.")


def _listed(names: Iterable[str]) -> str:
    return ", ".join(repr(name[:60]) for name in islice(names, _MOST))


def one_series(source: TableSource, choice: str | None, wanted: Sequence[str], label: str) -> TableSource:
    """The rows that have the `choice` in a column of names, or that suit "COLUMN=NAME,...".

    Without a choice, an export of several channels is refused, and any other table of several series gets a note.
    """
    series = _OneSeries(source, choice, wanted, label)
    return series if choice is not None or series.headed else source


class _OneSeries(TableSource):
    def __init__(self, source: TableSource, choice: str | None, wanted: Sequence[str], label: str) -> None:
        self._source, self._label, self._choice = source, label, None if choice is None else cell_text(choice)
        self.layout, self.place = source.layout, source.place
        self._channel = find_column(self.layout, "channel", by_position=False)[:1]
        self._ours = {"t", "value", "status"} <= set(self.layout.names)
        read = {index for name in wanted for index in find_column(self.layout, name)}
        self.headed = [
            index
            for index, name in enumerate(map(folded, self.layout.names))
            if index not in read and (_OF_NUMBERS_TOO.fullmatch(name) or _OF_NAMES.fullmatch(name))
        ]
        pairs = [part.partition("=") for part in (choice or "").split(",")]
        found = [find_column(self.layout, column) if equals else [] for column, equals, _ in pairs]
        self._filter = {own[0]: name.strip() for own, (_, _, name) in zip(found, pairs, strict=True) if all(found)}

    def blocks(self) -> Iterator[RowBlock]:
        offered: dict[str, None] = {}
        kept: dict[int, dict[str, None]] = {}
        rows = 0
        for block in self._source.blocks():
            if self._choice is not None and len(block.lines):
                block = self._chosen(block, self._choice, offered)
            if len(block.lines):
                kept = kept if rows else {index: {} for index in self.headed if self._holds_names(index, block)}
                for index, names in kept.items():
                    names |= _names(block.columns[index]) if len(names) <= rows // 2 else {}
                    if self._ours and [index] == self._channel and len(names) > 1:
                        raise several_channels(self._label, names)
            rows += len(block.lines)
            yield block
        if self._choice is not None and not rows:
            hint = suggest(self._choice, list(offered)[:_MOST]) if offered else "no column holds names of series"
            raise InputError(f"{self._label} has no channel {self._choice!r} (`channel`); {hint}")
        for index, names in kept.items():
            if 1 < len(names) <= rows // 2:
                text = f"column {self.layout.names[index]!r} names several series, which are read as one"
                self.layout.notes.append(Note(SEVERAL_SERIES, f"{text}; `channel` chooses one of {_listed(names)}"))

    def _holds_names(self, index: int, block: RowBlock) -> bool:
        numbered = _OF_NUMBERS_TOO.fullmatch(folded(self.layout.names[index]))
        return bool(numbered) or kinds([block.columns[index][0]]) in ("T", "S")

    def _chosen(self, block: RowBlock, choice: str, offered: dict[str, None]) -> RowBlock:
        """The series may begin far down the table, so its column is sought until it is found."""
        others = (i for i in (*self.headed, *range(len(block.columns))) if self._holds_names(i, block))
        for index in self._filter or self._channel or others:
            names = _names(block.columns[index])
            offered |= names if len(offered) < _MOST else {}
            if choice in names:
                self._filter = {index: choice}
                break
        keep = np.full(len(block.lines), bool(self._filter))
        for index, name in self._filter.items():
            keep &= [cell_text(cell) == name for cell in block.columns[index]]
        columns = [c[keep] if isinstance(c, np.ndarray) else list(compress(c, keep)) for c in block.columns]
        return replace(block, lines=list(compress(block.lines, keep)), columns=columns)


def _names(cells: Cells) -> dict[str, None]:
    return dict.fromkeys(map(cell_text, dict.fromkeys(cells)))

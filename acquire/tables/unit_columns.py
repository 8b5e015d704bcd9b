"""Columns that give the unit of each row, as a meter that changes its range writes them."""

import re

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.notes import Note
from acquire.tables.blocks import RowBlock
from acquire.tables.cells import CellError, NumberColumn
from acquire.tables.headings import ColumnUnit, known_unit
from acquire.tables.layout import SAMPLE_ROWS, Layout, cell_text, folded

_HEADING = re.compile(r"(.* )?(units?|einheit)( of measure(ment)?)?")
_MOST_LISTED = 8


def holds_units(layout: Layout, index: int, block: RowBlock) -> bool:
    """Whether a column is headed as units, or holds nothing else. A lone "A" or "F" may be a flag."""
    if index == len(layout.names):
        return False
    if _HEADING.fullmatch(folded(layout.names[index])):
        return True
    cells = block.columns[index]
    texts = {cell_text(cells[row]) for row in range(min(len(cells), SAMPLE_ROWS))} - {""}
    return all(map(known_unit, texts)) and any(len(text) > 1 or text == "V" for text in texts)


class UnitColumn:
    def __init__(self, layout: Layout, index: int) -> None:
        self.index, self._title = index, repr(layout.names[index]) if layout.names[index] else f"#{index + 1}"
        self._seen: dict[str, ColumnUnit] = {}

    def read(self, block: RowBlock) -> dict[object, ColumnUnit]:
        """The unit of each different cell."""
        texts = {cell: cell_text(cell) for cell in dict.fromkeys(block.columns[self.index])}
        units = {cell: known_unit(text) or ColumnUnit(written=text) for cell, text in texts.items()}
        self._seen |= {unit.written: unit for unit in list(units.values())[:_MOST_LISTED] if unit.written}
        return units

    def apply(self, numbers: NumberColumn, values: Floats, block: RowBlock) -> Floats:
        units, cells = self.read(block), block.columns[self.index]
        for cell, unit in units.items():
            if unit.name and numbers.unit not in ("", unit.name):
                raise CellError(list(cells).index(cell), f"is in {cell}, and the rows above it are in {numbers.unit}")
            numbers.unit = unit.name or numbers.unit
        scales = {cell: float(unit.scale) for cell, unit in units.items() if unit.scale != 1}
        return values * np.array([scales.get(cell, 1.0) for cell in cells]) if scales else values

    def notes(self, applied: bool) -> list[Note]:
        if len(self._seen) < 2 and all(unit.scale == 1 for unit in self._seen.values()):
            return []
        text = f"column {self._title} gives the units {', '.join(list(self._seen)[:_MOST_LISTED])}"
        if not applied:
            return [Note("unused-units", f"{text}; they are applied only to the column before it, if that has no unit")]
        if unknown := [written for written, unit in self._seen.items() if not unit.name]:
            return [Note("unused-units", f"{text}; {unknown[0]!r} is not a known unit, so its rows are not converted")]
        return [Note("converted", f"{text}, and each row is converted to {next(iter(self._seen.values())).name}")]

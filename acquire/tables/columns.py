"""One column of a table: finding it, and reading its cells as numbers or as times."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from acquire.errors import InputError
from acquire.metrology.arrays import Floats
from acquire.notes import Note
from acquire.tables.axis import Axis
from acquire.tables.blocks import RowBlock
from acquire.tables.cells import CellError, Cells, NumberColumn
from acquire.tables.headings import ColumnUnit, known_unit, split_heading
from acquire.tables.instants import TimeColumn, holds_instants
from acquire.tables.layout import Layout, cell_text, folded
from acquire.tables.options import ReadOptions

_POSITION = re.compile(r"#?([0-9]{1,6})")
_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d*,\d+([eE][+-]?\d+)?\s*")
_GROUPED = re.compile(r"\s*[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?\s*")
_MOST_LISTED = 30
_DAYS = "may be a spreadsheet's count of days: give `time_unit` d if so, and `time_unit` s if not"


def find_column(layout: Layout, name: str, by_position: bool = True) -> list[int]:
    """The columns that answer best to a name: exactly, in any case, without a unit, or by position from 1."""
    bare = [split_heading(heading)[0] for heading in layout.names]
    for headings in (layout.names, bare, layout.aliases):
        for form in (str.strip, folded):
            if found := [index for index, heading in enumerate(headings) if heading and form(heading) == form(name)]:
                return found
    position = int(match[1]) if by_position and (match := _POSITION.fullmatch(name.strip())) else 0
    return [position - 1] if 0 < position <= len(layout.names) else []


def _index(layout: Layout, name: str, label: str) -> int:
    found = find_column(layout, name)
    if len(found) > 1:
        positions = " or ".join(f"#{index + 1}" for index in found)
        raise InputError(f"{label} has more than one column {name!r}. Give its position: {positions}.")
    if not found:
        present = ", ".join(repr(heading[:60]) for heading in layout.names[:_MOST_LISTED])
        more = ", ..." if len(layout.names) > _MOST_LISTED else ""
        hint = "" if layout.headed else ". No row names them; if one does, give its line with `header`"
        raise InputError(f"{label} has no column {name!r}; its columns are {present}{more}{hint}")
    return found[0]


@dataclass
class _Part:
    index: int
    numbers: NumberColumn
    times: TimeColumn | None = None


class ColumnReader:
    """Reads a column, block after block. "A+B" is the sum of columns, as of a date and a time of day.

    A column that is asked for as a `time` is given from `origin`. One that states no unit takes the prefix of
    the column that it is `like`: an uncertainty beside millivolts is in millivolts.
    """

    def __init__(
        self,
        layout: Layout,
        name: str,
        options: ReadOptions,
        label: str,
        time: bool = False,
        like: "ColumnReader | None" = None,
    ) -> None:
        self.name, self._layout, self._options, self._time, self._like = name, layout, options, time, like
        names = [name] if find_column(layout, name) or "+" not in name.strip("+") else name.split("+")
        self._parts = [
            _Part(index, NumberColumn(layout.units[index], options.decimal, layout.mark))
            for index in (_index(layout, part, label) for part in names)
        ]
        self._origin: int | None = None
        self._rows = 0
        self._axis = Axis(layout.axis) if layout.axis else None

    @property
    def origin(self) -> int:
        return self._origin or 0

    @property
    def index(self) -> int:
        return self._parts[0].index

    @property
    def title(self) -> str | None:
        """The name that was asked for; for a position, the column's own without its unit, if it has one."""
        if not self._layout.headed:
            return None
        if len(self._parts) > 1 or find_column(self._layout, self.name, by_position=False):
            return self.name
        return split_heading(self._layout.names[self.index])[0] or None

    @property
    def scaled(self) -> bool:
        return self._parts[0].numbers.heading.scale != 1

    @property
    def times(self) -> list[TimeColumn]:
        return [part.times for part in self._parts if part.times]

    @property
    def unit(self) -> str:
        return "s" if self.times else self._parts[0].numbers.unit

    def notes(self) -> list[Note]:
        notes = [note for times in self.times for note in times.notes]
        heading = self._parts[0].numbers.heading
        if not notes and (heading.scale != 1 or any(times.scale != 1 for times in self.times)):
            text = f"converted from {heading.written} to {self.unit}, the unit of results and of plain numbers"
            notes.append(Note("converted", text))
        if any(times.may_be_days for times in self.times):
            notes.append(Note("day-count", f"read as seconds, though it {_DAYS}"))
        return [note.prefixed(f"{self.name}: ") for note in notes]

    def convert(self, block: RowBlock, where: Callable[[int], str]) -> Floats:
        whole, rest = np.zeros(len(block.lines), np.int64), np.zeros(len(block.lines))
        for part in self._parts:
            cells = block.columns[part.index]
            if not self._rows:
                self._begin(part, cells)
            try:
                if part.index == 0 and self._axis:
                    rest += self._axis.times(part.numbers.convert(cells), block)
                elif part.times:
                    seconds, remainder = part.times.convert(cells)
                    if part.times.may_be_days and "date" in self._layout.names[part.index].casefold():
                        raise CellError(0, _DAYS)
                    whole, rest = whole + seconds, rest + remainder
                else:
                    rest += part.numbers.convert(self._with_units(part, block))
            except CellError as error:
                text, heading = cell_text(cells[error.index])[:40], self._layout.names[part.index]
                raise InputError(f"{where(block.lines[error.index])}: {text!r} in column {heading!r} {error}") from None
        self._rows += len(rest)
        if self._time and self._origin is None and np.isfinite(rest).any():
            self._origin = int(whole[np.isfinite(rest)][0])
        return (whole - self.origin) + rest if self.times else rest

    def _begin(self, part: _Part, cells: Cells) -> None:
        if self._like and not part.numbers.unit:
            part.numbers.heading = self._like._parts[0].numbers.heading
            part.numbers.unit = part.numbers.heading.name
        if self._time or (self._like and self._like._time) or holds_instants(cells):
            stated = part.numbers.unit and self._like
            part.times = TimeColumn(part.numbers, ReadOptions() if stated else self._options, len(self._parts) == 1)

    def _with_units(self, part: _Part, block: RowBlock) -> Cells:
        """The cells, with the units from a column that follows them and is headed so."""
        cells, following = block.columns[part.index], self._layout.names[part.index + 1 : part.index + 2]
        if [name.casefold() for name in following] not in (["unit"], ["units"]) or part.numbers.heading.name:
            return cells
        texts = [cell_text(cell) for cell in block.columns[part.index + 1]]
        units = {text: known_unit(text) or ColumnUnit() for text in set(texts)}
        names = {unit.name for unit in units.values()} - {""}
        if len(names | ({part.numbers.unit} - {""})) > 1:
            first = part.numbers.unit or next(units[text].name for text in texts if units[text].name)
            index = next(index for index, text in enumerate(texts) if units[text].name not in ("", first))
            raise CellError(index, f"is in {texts[index]}, and the rows above it are in {first}")
        part.numbers.unit = names.pop() if names else part.numbers.unit
        if all(unit.scale == 1 for unit in units.values()):
            return cells
        return np.asarray(part.numbers.convert(cells) * np.array([float(units[text].scale) for text in texts]))


def passed_through(cells: Cells, mark: str | None, numeric: bool) -> Cells:
    """Cells as they were, except that a decimal comma becomes a point, like those that are written beside it."""
    if mark != ",":
        return cells
    if numeric:  # a point between thousands would then pass for a decimal point
        cells = [c.replace(".", "") if isinstance(c, str) and _GROUPED.fullmatch(c) else c for c in cells]
    return [c.replace(",", ".") if isinstance(c, str) and _DECIMAL_COMMA.fullmatch(c) else c for c in cells]

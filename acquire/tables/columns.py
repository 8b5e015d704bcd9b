"""One column of a table: finding it, and reading its cells as numbers or as times."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from acquire.errors import InputError
from acquire.metrology.arrays import Floats
from acquire.notes import Note
from acquire.tables.axis import Axis
from acquire.tables.blocks import RowBlock
from acquire.tables.cells import CellError, Cells, NumberColumn
from acquire.tables.codes import without_codes
from acquire.tables.headings import known_unit, split_heading, time_unit_in, without_remark
from acquire.tables.instants import Instants, TimeColumn, holds_instants
from acquire.tables.layout import Layout, cell_text, folded
from acquire.tables.options import ReadOptions
from acquire.tables.split_dates import date_parts, midnights
from acquire.tables.unit_columns import UnitColumn, holds_units
from acquire.tables.zones import Zone, choose_zone, zone_in

_POSITION = re.compile(r"#?([0-9]{1,6})")
_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d*,\d+([eE][+-]?\d+)?\s*")
_GROUPED = re.compile(r"\s*[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?\s*")
_MOST_LISTED = 30
_DAYS = "may be a spreadsheet's count of days: give `time_unit` d if so, and `time_unit` s if not"


def find_column(layout: Layout, name: str, by_position: bool = True) -> list[int]:
    """The columns that answer best to a name: exactly, in any case, without a unit, or by position from 1."""
    bare = [split_heading(heading)[0] for heading in layout.names]
    for headings in (layout.names, bare, list(map(without_remark, layout.names)), layout.aliases):
        for form in (cell_text, folded):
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
    units: UnitColumn | None = None
    role: str | None = None
    """Year, month or day, in a date that is split."""


class ColumnReader:
    """Reads a column, block after block. "A+B" is the sum of columns, as of a date and a time of day.

    A column that is asked for as a `time` is given from `origin`. One that states no unit takes the prefix of
    the column that it is `like`: an uncertainty beside millivolts is in millivolts. `zone` is that of its dates.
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
        self._notes: set[Note] = set()
        headings = [text for part in self._parts for text in (self._heading(part), *layout.aliases[part.index :][:1])]
        stated = next(filter(None, map(zone_in, headings)), layout.preamble.zone)
        self.zone, self._zone_notes = choose_zone(options.timezone, stated)
        self._zone_of_sum = Zone(self.zone) if self.zone and len(self._parts) > 1 else None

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
    def dated(self) -> bool:
        return any(part.role or (part.times and part.times.dated) for part in self._parts)

    @property
    def unit(self) -> str:
        return "s" if self.times or self.dated else self._parts[0].numbers.unit

    @property
    def states_unit(self) -> bool:
        """Whether the file or an option says what its numbers are in."""
        return (
            self.dated or len(self._parts) > 1 or bool(self._parts[0].numbers.unit) or self.index in self._layout.dates
        )

    @property
    def unit_column(self) -> UnitColumn | None:
        return self._parts[0].units

    def notes(self) -> list[Note]:
        notes = [note for times in self.times for note in times.notes]
        heading = self._parts[0].numbers.heading
        if not notes and not self.dated and (heading.scale != 1 or any(times.scale != 1 for times in self.times)):
            written = ", ".join(filter(None, (part.numbers.heading.written for part in self._parts)))
            text = f"converted from {written} to {self.unit}, the unit of results and of plain numbers"
            notes.append(Note("converted", text))
        if any(times.may_be_days for times in self.times):
            notes.append(Note("day-count", f"read as seconds, though it {_DAYS}"))
        if self.unit_column and not self._like:
            notes += self.unit_column.notes(applied=True)
        if self._is_local:
            notes += self._zone_notes
        return [note.prefixed(f"{self.name}: ") for note in (*notes, *sorted(self._notes))]

    @property
    def _is_local(self) -> bool:
        """Whether it holds dates that do not state their own zone."""
        return self.dated and not any(times.states_zone for times in self.times)

    def _heading(self, part: _Part) -> str:
        return self._layout.names[part.index]

    def _note(self, code: str, text: str) -> None:
        self._notes.add(Note(code, text))

    def convert(self, block: RowBlock, where: Callable[[int], str]) -> Floats:
        if not self._rows:
            self._begin(block)
        whole, rest = np.zeros(len(block.lines), np.int64), np.zeros(len(block.lines))
        date: dict[str, Floats] = {}
        try:
            for part in self._parts:
                if part.role:
                    date[part.role] = part.numbers.convert(block.columns[part.index])
                else:
                    seconds, remainder = self._of_part(part, block)
                    whole, rest = whole + seconds, rest + remainder
            if date:
                part = next(part for part in self._parts if part.role == "day")
                if len(late := np.flatnonzero(whole + np.nan_to_num(rest, posinf=0) > 86401)):
                    raise CellError(int(late[0]), "has a time of day that is beyond 24 hours")
                seconds, remainder = midnights(date)
                whole, rest = whole + seconds, rest + remainder
        except CellError as error:
            text, heading = cell_text(block.columns[part.index][error.index])[:40], self._heading(part)
            raise InputError(f"{where(block.lines[error.index])}: {text!r} in column {heading!r} {error}") from None
        known = np.isfinite(rest)
        if self._zone_of_sum and self._is_local:
            local = whole[known] + rest[known].astype(np.int64)
            whole[known] += np.fromiter(map(self._zone_of_sum.unix, local.tolist()), np.int64) - local
        self._rows += len(rest)
        if self._time and self._origin is None and known.any():
            self._origin = int(whole[known][0])
        return (whole - self.origin) + rest if self.times or date else rest

    def _of_part(self, part: _Part, block: RowBlock) -> Instants | tuple[int, Floats]:
        cells = block.columns[part.index]
        if self._axis and part.index == self._layout.axis_column:
            return 0, self._axis.times(part.numbers.convert(cells), block)
        if part.times:
            whole, rest = part.times.convert(cells)
            if part.times.may_be_days and "date" in self._heading(part).casefold():
                raise CellError(0, _DAYS)
            if len(self._parts) > 1 and not (part.numbers.unit or holds_instants(cells)) and (whole + rest > 1).any():
                self._note("added-times", f"the plain numbers in {self._heading(part)!r} are added as seconds")
            return whole, rest
        codes = {} if self._heading(part) == "RECORD" else self._layout.preamble.codes  # a logger's count of rows
        values, notes = without_codes(part.numbers.convert(cells), float(part.numbers.heading.scale), codes)
        self._notes.update(notes)
        return 0, part.units.apply(part.numbers, values, block) if part.units else values

    def _begin(self, block: RowBlock) -> None:
        """The first block shows what kind of column each part is."""
        columns = [block.columns[part.index] for part in self._parts]
        for role, place in date_parts(list(map(self._heading, self._parts)), columns).items():
            self._parts[place].role = role
            self._note("split-date", "these columns are read as a date, and not added as numbers")
        clock, like = iter(("h", "min", "s") if self.dated else ()), self._like
        for part in (part for part in self._parts if not part.role):
            numbers, has_stamps = part.numbers, holds_instants(block.columns[part.index])
            if like and not numbers.unit:
                numbers.heading = like._parts[0].numbers.heading
                numbers.unit, part.units = numbers.heading.name, like.unit_column
            if self._time or self.dated or (like and like._time) or has_stamps:
                if not (numbers.unit or has_stamps):
                    self._take_time_unit(part, next(clock, ""))
                options = ReadOptions() if numbers.unit and like else replace(self._options, timezone=self.zone)
                part.times = TimeColumn(numbers, options, len(self._parts) == 1)
            elif not numbers.unit:
                if holds_units(self._layout, part.index + 1, block):
                    part.units = UnitColumn(self._layout, part.index + 1)
                if (unit := known_unit(self._heading(part))) and unit.scale != 1 and not part.units:
                    self._note("unit-as-name", f'is not converted to {unit.name}, as "x ({unit.written})" would be')

    def _take_time_unit(self, part: _Part, usual: str) -> None:
        """From the heading's words, or else the `usual` one for its place after a date."""
        unit = time_unit_in(self._heading(part)) or known_unit(usual)
        in_seconds = unit and unit.name == "s" and unit.scale == 1  # these may yet prove to be Unix milliseconds
        if unit and (len(self._parts) > 1 or not in_seconds):
            part.numbers.heading, part.numbers.unit = unit, unit.name


def passed_through(cells: Cells, mark: str | None, numeric: bool) -> Cells:
    """Cells as they were, except that a decimal comma becomes a point, like those that are written beside it."""
    if mark != ",":
        return cells
    if numeric:  # a point between thousands would then pass for a decimal point
        cells = [c.replace(".", "") if isinstance(c, str) and _GROUPED.fullmatch(c) else c for c in cells]
    return [c.replace(",", ".") if isinstance(c, str) and _DECIMAL_COMMA.fullmatch(c) else c for c in cells]

"""An open table, as columns of SI values."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from acquire.errors import InputError
from acquire.files import TABLE_SUFFIXES, check_output
from acquire.metrology.arrays import Floats
from acquire.metrology.units import RATIOS, SECONDS_IN
from acquire.notes import Note
from acquire.tables.blocks import RowBlock, TableSource
from acquire.tables.cells import Cells, parse_number
from acquire.tables.columns import ColumnReader, find_column, passed_through
from acquire.tables.headings import ColumnUnit, known_unit, same_unit
from acquire.tables.options import ReadOptions, Report
from acquire.tables.output import write_blocks
from acquire.tables.unit_columns import UnitColumn, holds_units
from acquire.units import parse_quantity, unit_advice

Data: TypeAlias = str | PathLike[str] | Mapping[str, ArrayLike]
Uncertainties: TypeAlias = Mapping[str, str | float | None]

MAX_ROWS = 50_000_000
ARRAYS = "the arrays"
_SMALLEST_U = 1e-150
_STATUSES = np.array(["ok", "empty", "overload"])


@dataclass(frozen=True)
class Columns:
    """Rows of a table in SI units. `u` is by option, and `reasons` counts the skipped rows.

    A column that was asked for as a time is in seconds from `origin`, itself a whole number of seconds.
    `empty_lines` are those of the rows of data that had no value.
    """

    values: dict[str, Floats] = field(default_factory=dict)
    u: dict[str, Floats | None] = field(default_factory=dict)
    lines: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    status: NDArray[np.str_] = field(default_factory=lambda: np.empty(0, str))
    units: dict[str, str] = field(default_factory=dict)
    reasons: dict[str, int] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    origin: int = 0
    empty_lines: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def skipped(self) -> int:
        return sum(self.reasons.values())


@contextmanager
def reading_file(path: Path | None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}") from None


def table_quantity(given: str | float) -> tuple[float, str] | None:
    """A number, or text such as "10 mV", as a column would hold it: its value and its unit. None if it is neither."""
    if not isinstance(given, str):
        return float(given), ""
    try:
        found = parse_quantity(given, math.inf)
    except ValueError:
        return None
    unit = known_unit(found.written) if found.written else ColumnUnit()
    return None if unit is None else (float(found.number * unit.scale), unit.name)


def in_unit(option: str, given: str | float, unit: str) -> float:
    """An option's number or quantity, in the `unit` of the data that it belongs to. That may be unknown, or "1"."""
    if (found := table_quantity(given)) is None:
        advice = f"Write it as 0.01, with no comma; for its unit, {unit_advice(unit or 'that of the data')}"
        raise InputError(f"{option}: {str(given)[:40]!r} is not a number with a known unit. {advice}")
    number, own = found
    if own in SECONDS_IN and unit in ("", *SECONDS_IN):
        return number * SECONDS_IN[own] / SECONDS_IN.get(unit, 1)
    if own in RATIOS and unit == "1":
        return number / RATIOS[own]
    if not _suits(own, unit):
        kind = "a ratio" if own in RATIOS else f"in {own}"
        raise InputError(f"{option}: {given!r} is {kind}, and must be in {unit or 'the unit of the data'}")
    return number


def _suits(own: str, unit: str) -> bool:
    return own == unit if own in RATIOS else same_unit(own, unit)


class Table:
    """An open table. `channels` and `instruments` are those of a run file, and empty for anything else."""

    def __init__(self, source: TableSource, path: Path | None, options: ReadOptions, progress: Report | None) -> None:
        self.source, self._options, self._progress = source, options, progress
        self.path, self.label = path, ARRAYS if path is None else str(path)
        self.names = source.layout.names
        self.simulated, self.channels, self.instruments = source.simulated, source.channels, source.instruments
        self.readers: dict[str, ColumnReader] = {}
        self._reasons = Counter[str]()
        self._unused_units: list[UnitColumn] | None = None

    @property
    def listed(self) -> str:
        return ", ".join(map(repr, self.names[:30]))

    def has(self, name: str) -> bool:
        """Whether a column has that name. A position does not count."""
        return bool(find_column(self.source.layout, name, by_position=False))

    def where(self, line: int) -> str:
        return f"{self.label}, {self.source.place} {line}"

    def mistaken_positions(self, names: Sequence[str], uncertainties: Uncertainties) -> list[Note]:
        """Beside columns that go by position, an uncertainty of "3" is still a number, and may not be meant so."""
        layout = self.source.layout
        if layout.headed and all(map(self.has, names)):
            return []
        used = [find_column(layout, name) for name in names]
        return [
            Note("number-or-column", f"`{option}` {u} is read as the number {u}; for column {u}, write #{u}")
            for option, u in uncertainties.items()
            if isinstance(u, str) and u.isdecimal() and not (layout.headed and self.has(u))
            if find_column(layout, u) not in ([], *used)
        ]

    def read(
        self,
        names: Sequence[str],
        uncertainties: Uncertainties | None = None,
        positive: Collection[str] = (),
        time: str | None = None,
    ) -> Columns:
        """The rows that have a value in all these columns.

        Each uncertainty is a column, a number or None. They belong to `names` in order, and the last to the last.
        None may be negative, and the options in `positive` may not be zero. `time` names the column that is one.
        """
        parts: dict[str | None, list[NDArray[Any]]] = {None: [np.empty(0, np.int64)]}
        given = self._resolve(uncertainties or {}, positive)
        rows, empty = 0, [np.empty(0, np.int64)]
        for _, chunk, codes in self._converted(names, given, positive, time):
            keep = slice(None) if not codes.any() else codes == 0
            for name, column in (*chunk.values.items(), (None, chunk.lines)):
                parts.setdefault(name, []).append(column[keep])
            empty.append(chunk.lines[codes != 0])
            if (rows := rows + len(codes)) > MAX_ROWS:
                raise InputError(f"{self.label} has more than the limit of {MAX_ROWS:,} rows")
        lines = np.concatenate(parts.pop(None))
        values = {name: np.concatenate(parts.pop(name, [np.empty(0)])) for name in self.readers}
        u = _uncertainties(given, values, len(lines))
        return replace(self.summary(), values=values, u=u, lines=lines, empty_lines=np.concatenate(empty))

    def chunks(self, names: Sequence[str], uncertainties: Uncertainties | None = None) -> Iterator[Columns]:
        """Every row of data, a part at a time. The values are NaN where `status` is not "ok"."""
        return (chunk for _, chunk in self._whole_rows(names, uncertainties))

    def extend(
        self,
        out: str | PathLike[str],
        names: Sequence[str],
        uncertainties: Uncertainties | None,
        new: Mapping[str, type],
        compute: Callable[[Columns], Mapping[str, Cells]],
    ) -> Columns:
        """Write every column to `out`, and beside them the `new` ones that `compute` gives for each chunk."""
        check_output(Path(out), self.path, TABLE_SUFFIXES)
        taken, own = {name.casefold() for name in new}, []
        for position, name in enumerate(self.names, start=1):
            name = name or str(position)
            while name.casefold() in taken:
                name = f"input_{name}"
            own.append(name)
            taken.add(name.casefold())
        layout = self.source.layout
        for index, unit in enumerate(layout.units):
            if unit.scale != 1 and unit.written not in own[index]:  # from a row of units, which is not written
                own[index] += f" ({unit.written})"

        def blocks() -> Iterator[list[Cells]]:
            at = layout.axis_column or 0
            axis = ColumnReader(layout, f"#{at + 1}", self._options, self.label) if layout.axis else None
            for block, chunk in self._whole_rows(names, uncertainties):
                computed = compute(chunk)
                mark = self._options.decimal or layout.mark
                kept = [passed_through(cells, mark, n in layout.numeric) for n, cells in enumerate(block.columns)]
                if axis:  # its start and step are in the header, which is not written
                    kept[at] = [f"{t:.15g}" for t in axis.convert(block, self.where)]
                yield [*kept, *(computed[name] for name in new)]

        write_blocks(Path(out), dict.fromkeys(own, object) | dict(new), blocks())
        return self.summary()

    def summary(self) -> Columns:
        """What the last reading found, without its rows."""
        notes = [*self.source.layout.notes, *(note for reader in self.readers.values() for note in reader.notes())]
        notes += [note for column in self._unused_units or () for note in column.notes(applied=False)]
        if reasons := dict(+self._reasons):
            total, why = sum(reasons.values()), ", ".join(f"{count} {reason}" for reason, count in reasons.items())
            notes.append(Note("skipped-rows", f"{total} {'row was' if total == 1 else 'rows were'} skipped ({why})"))
        units = {name: reader.unit for name, reader in self.readers.items()}
        origin = next((reader.origin for reader in self.readers.values() if reader.origin), 0)
        return Columns(units=units, reasons=reasons, notes=list(dict.fromkeys(notes)), origin=origin)

    def _resolve(
        self, uncertainties: Uncertainties, positive: Collection[str]
    ) -> dict[str, str | tuple[float, str] | None]:
        """Each as a column's name, or as a number with its unit."""
        resolved: dict[str, str | tuple[float, str] | None] = {}
        for option, u in uncertainties.items():
            named = isinstance(u, str) and self.has(u) and (self.source.layout.headed or parse_number(u) is None)
            number = None if u is None or named else table_quantity(u)
            if number and not _lowest(option, positive) <= number[0] < math.inf:
                raise InputError(f"{option} {_rule(option, positive)}, and must be finite")
            resolved[option] = number or (None if u is None else str(u))
        return resolved

    def _whole_rows(
        self, names: Sequence[str], uncertainties: Uncertainties | None
    ) -> Iterator[tuple[RowBlock, Columns]]:
        given = self._resolve(uncertainties or {}, ())
        for block, chunk, codes in self._converted(names, given, (), None):
            values = {name: np.where(codes == 0, column, np.nan) for name, column in chunk.values.items()}
            u, units = _uncertainties(given, values, len(codes)), self.summary().units
            yield block, Columns(values, u, chunk.lines, _STATUSES[codes], units)

    def _converted(
        self,
        names: Sequence[str],
        given: Mapping[str, str | tuple[float, str] | None],
        positive: Collection[str],
        time: str | None,
    ) -> Iterator[tuple[RowBlock, Columns, NDArray[np.int8]]]:
        """Each block with its values, and for each row an index into the statuses."""
        layout, self._reasons = self.source.layout, Counter()
        self.readers = {name: ColumnReader(layout, name, self._options, self.label, name == time) for name in names}
        owners = dict(zip(given, [*names[: len(given) - 1], *[names[-1]] * len(given)], strict=False))
        for option, u in given.items():
            if isinstance(u, str) and u not in self.readers:
                self.readers[u] = ColumnReader(layout, u, self._options, self.label, like=self.readers[owners[option]])
        self._unused_units = None
        with reading_file(self.path):
            for block in self.source.blocks():
                self._reasons += block.skipped
                if len(block.lines):
                    values = {name: reader.convert(block, self.where) for name, reader in self.readers.items()}
                    self._watch_units(block)
                    lines = block.lines
                    numbers = np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.array(lines)
                    chunk, codes = Columns(values, lines=numbers), _codes(values)
                    self._reasons.update(empty=int(np.sum(codes == 1)), overload=int(np.sum(codes == 2)))
                    for option, u in given.items():
                        self._check(option, u, self.readers[owners[option]], chunk, codes, positive)
                    yield block, chunk, codes
                if self._progress:
                    self._progress("reading", block.done)

    def _watch_units(self, block: RowBlock) -> None:
        """Where no column that is read has its units beside it, a column of units elsewhere may be meant for one."""
        if self._unused_units is None:
            layout, settled = self.source.layout, any(reader.unit_column for reader in self.readers.values())
            others = () if settled or self.channels else set(range(len(self.names))) - set(layout.numeric)
            self._unused_units = [UnitColumn(layout, index) for index in others if holds_units(layout, index, block)]
        for column in self._unused_units:
            column.read(block)

    def _check(
        self,
        option: str,
        u: str | tuple[float, str] | None,
        owner: ColumnReader,
        chunk: Columns,
        codes: NDArray[np.int8],
        positive: Collection[str],
    ) -> None:
        unit = self.readers[u].unit if isinstance(u, str) else u[1] if u else ""
        if not _suits(unit, owner.unit):
            raise InputError(f"{option} is in {unit}, and must be in the unit of {owner.name!r} {owner.unit}".strip())
        lowest = _lowest(option, positive)
        if isinstance(u, str) and len(bad := np.flatnonzero((chunk.values[u] < lowest) & (codes == 0))):
            raise InputError(f"{self.where(chunk.lines[bad[0]])}: the uncertainty in {u!r} {_rule(option, positive)}")


def _lowest(option: str, positive: Collection[str]) -> float:
    return _SMALLEST_U if option in positive else 0.0


def _rule(option: str, positive: Collection[str]) -> str:
    return "must be greater than zero" if option in positive else "must not be negative"


def _codes(values: Mapping[str, Floats]) -> NDArray[np.int8]:
    each = [np.isnan(column) + np.int8(2) * np.isinf(column) for column in values.values()]
    return np.asarray(np.maximum.reduce(each), np.int8)


def _uncertainties(
    given: Mapping[str, str | tuple[float, str] | None], values: Mapping[str, Floats], rows: int
) -> dict[str, Floats | None]:
    return {
        option: values[u] if isinstance(u, str) else None if u is None else np.broadcast_to(u[0], rows)
        for option, u in given.items()
    }

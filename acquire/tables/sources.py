"""Opens a table of whatever kind: text, a workbook, Parquet, TDMS or arrays."""

import datetime
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from acquire.errors import InputError
from acquire.tables.blocks import BLOCK_ROWS, RowBlock, TableSource, choose_sheet, gather, named_sheet
from acquire.tables.delimited import DelimitedTable
from acquire.tables.headings import split_heading
from acquire.tables.layout import SAMPLE_ROWS, Layout, Row, find_layout
from acquire.tables.options import ReadOptions
from acquire.tables.tdms import TdmsTable

MAX_BYTES = 8_000_000_000
MAX_WORKBOOK_BYTES = 500_000_000
MAX_SHEET_CELLS = 30_000_000
_FILLED_CELL = re.compile(rb' r="([A-Z]{1,7})(\d{1,10})"[^>/]{0,100}>')
_ZIP, _OLD_EXCEL, _PARQUET, _GZIP = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x1f\x8b"


def open_file(path: Path, wanted: Sequence[str], options: ReadOptions) -> TableSource:
    """The kind is told from the content, since a name such as data.xls is often given to text."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes")
    with path.open("rb") as file:
        start = file.read(4)
    if start in (_ZIP, _OLD_EXCEL):
        return SheetTable(path, wanted, options)
    if start == b"TDSm":
        return TdmsTable(path, wanted, options)
    if options.sheet is not None:
        raise InputError(f"{path} is not a workbook, so `sheet` does not apply")
    if start.startswith(_GZIP):
        raise InputError(f"{path} is compressed. Unpack it first.")
    return ParquetTable(path) if start == _PARQUET else DelimitedTable(path, wanted, options)


def plain_layout(names: Sequence[str]) -> Layout:
    return Layout(list(names), [split_heading(name)[1] for name in names])


class ArrayTable(TableSource):
    place = "index"

    def __init__(self, arrays: Mapping[str, ArrayLike]) -> None:
        self._columns = [_column(str(name), arrays[name]) for name in arrays]
        self.layout = plain_layout([str(name) for name in arrays])
        if len({len(column) for column in self._columns}) != 1:
            lengths = zip(self.layout.names, map(len, self._columns), strict=True)
            found = ", ".join(f"{name!r} has {length}" for name, length in lengths) or "there is none"
            raise InputError(f"the arrays must be of one length: {found}")

    def blocks(self) -> Iterator[RowBlock]:
        rows = len(self._columns[0])
        for start in range(0, rows, 4 * BLOCK_ROWS):
            stop = min(start + 4 * BLOCK_ROWS, rows)
            yield RowBlock(range(start, stop), [column[start:stop] for column in self._columns], stop / rows)


def _column(name: str, given: Any) -> NDArray[Any]:
    try:
        array = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
    except ValueError:
        array = np.empty(())
    if array.ndim != 1 or array.dtype.kind in "cV":
        raise InputError(f"the array {name!r} must have one dimension, and hold real numbers, times or text")
    if array.dtype.kind == "O":
        return np.array([_plain(cell) for cell in array], dtype=object)
    return array.astype(str).astype(object) if array.dtype.kind in "SU" else array


def _plain(cell: Any) -> Any:
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    return str(cell).lower() if isinstance(cell, bool) else cell


class SheetTable(TableSource):
    place = "row"

    def __init__(self, path: Path, wanted: Sequence[str], options: ReadOptions) -> None:
        from python_calamine import CalamineError, CalamineWorkbook

        self._label = str(path)
        try:
            _check_size(path)
            with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
                names = book.sheet_names
                if options.sheet is not None:
                    names = [named_sheet(names, options.sheet, self._label)]
                sheets = {name: book.get_sheet_by_name(name) for name in names}
        except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
            raise InputError(f"{path} is damaged, protected or not a workbook: {error}") from None
        layouts = {
            name: find_layout(_first_rows(sheet), wanted, options.header, f"{path}, sheet {name!r}")
            for name, sheet in sheets.items()
            if any(any(cell != "" for cell in row.cells) for row in _first_rows(sheet))
        }
        if not layouts:
            raise InputError(f"{path} is empty")
        name, self.layout = choose_sheet(layouts, wanted, self._label)
        self._sheet = sheets[name]

    def blocks(self) -> Iterator[RowBlock]:
        rows = []
        for row in _rows(self._sheet):
            if row.line >= self.layout.first_line:
                rows.append(row)
            if len(rows) == BLOCK_ROWS:
                yield gather(rows, self.layout, min(row.line / self._sheet.height, 1), self._label)
                rows = []
        yield gather(rows, self.layout, 1.0, self._label)


def _check_size(path: Path) -> None:
    size, too_large = path.stat().st_size, f"{path} is larger than the limit for a workbook"
    if size <= MAX_WORKBOOK_BYTES and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(part.file_size for part in archive.infolist())
            sheets = [name for name in archive.namelist() if "worksheets/" in name and size <= MAX_WORKBOOK_BYTES]
            if any(_extent(archive, name) > MAX_SHEET_CELLS for name in sheets):
                raise InputError(f"{too_large}: {MAX_SHEET_CELLS:,} cells up to a sheet's furthest. Save it as CSV.")
    if size > MAX_WORKBOOK_BYTES:
        raise InputError(f"{too_large}: {MAX_WORKBOOK_BYTES:,} bytes unpacked. Save it as CSV.")


def _extent(archive: zipfile.ZipFile, name: str) -> int:
    """A sheet is held in memory as a full rectangle, so one stray cell far away can make it enormous."""
    rows, columns, tail = 0, 0, b""
    with archive.open(name) as sheet:
        while text := sheet.read(1 << 20):
            if found := _FILLED_CELL.findall(tail + text):
                letters, numbers = map(set, zip(*found, strict=True))
                rows = max(rows, *map(int, numbers))
                columns = max(columns, *(sum((c - 64) * 26**n for n, c in enumerate(x[::-1])) for x in letters))
            tail = text[-200:]
    return rows * columns


def _rows(sheet: Any) -> Iterator[Row]:
    for line, cells in enumerate(sheet.iter_rows() if sheet.height else (), start=1):
        yield Row(line, [cell if type(cell) is float else _plain(cell) for cell in cells])


def _first_rows(sheet: Any) -> list[Row]:
    return list(islice(_rows(sheet), SAMPLE_ROWS))


class ParquetTable(TableSource):
    place = "row"

    def __init__(self, path: Path) -> None:
        try:
            import pyarrow.parquet
        except ImportError:
            raise InputError("Parquet needs pyarrow: pip install pyarrow") from None
        self._path = path
        try:
            self.layout = plain_layout(pyarrow.parquet.read_schema(path).names)
        except ValueError as error:
            raise InputError(f"{path} is damaged: {error}") from None

    def blocks(self) -> Iterator[RowBlock]:
        import pyarrow.parquet

        with pyarrow.parquet.ParquetFile(self._path) as file:
            done = 0
            for batch in file.iter_batches(BLOCK_ROWS):
                arrays = (column.to_numpy(zero_copy_only=False) for column in batch.columns)
                columns = list(map(_column, self.layout.names, arrays))
                lines, done = range(done + 1, done + 1 + len(batch)), done + len(batch)
                yield RowBlock(lines, columns, done / file.metadata.num_rows)

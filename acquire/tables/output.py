"""Writes a table as CSV or Parquet, a block of columns at a time."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from acquire.errors import InputError
from acquire.files import replacing
from acquire.tables.text_cells import TextCells

if TYPE_CHECKING:
    import polars

FORMULA_START = r" *[-=+@\t\r\n]"
"""A spreadsheet would run such text, unless an apostrophe stands before it."""
_NUMBER = r"^ *[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)? *$"
_NEEDS_QUOTES = r'[",;\t\r\n]'


def write_blocks(out: Path, columns: Mapping[str, type], blocks: Iterable[Sequence[Any]]) -> None:
    """By the name's ending. None and NaN are empty.

    A column of the type `object` holds a user's cells, of any kind. One of `str` may be given as instants in UTC.
    """
    series = ([_series(*pair) for pair in zip(block, columns.values(), strict=True)] for block in blocks)
    with replacing(out) as scratch:
        (_write_parquet if out.suffix.lower() == ".parquet" else _write_csv)(scratch, columns, series)


def _series(cells: Any, kind: type) -> "polars.Series":
    import polars

    if isinstance(cells, TextCells):
        return cells.series
    if isinstance(cells, np.ndarray):
        if cells.dtype.kind in "fiub" and kind is not object:
            return polars.Series(cells, nan_to_null=True).cast(kind)
        if cells.dtype.kind == "M" and kind is str:
            digits = 9 if cells.dtype == "M8[ns]" else 6
            return polars.Series(cells).dt.to_string(f"%Y-%m-%dT%H:%M:%S%.{digits}fZ")
        cells = (cells.astype(str) if cells.dtype.kind in "Mm" else cells).tolist()
    if kind is not object:
        return polars.Series(cells, dtype=polars.DataType.from_python(kind))
    # A user's column may turn from numbers to text at any row, so it is kept as the text that it was.
    return polars.Series(cells if set(map(type, cells)) == {str} else list(map(_text, cells)), dtype=polars.String)


def _text(value: object) -> str | None:
    if value is None or value != value:
        return None
    return str(value).lower() if isinstance(value, bool) else str(value)


def _write_csv(path: Path, columns: Mapping[str, type], blocks: Iterable[list["polars.Series"]]) -> None:
    import polars

    with path.open("wb") as file:
        file.write(f"{','.join(_csv_cells(_series(list(columns), str)))}\r\n".encode())
        for block in blocks:
            frame = polars.DataFrame({str(place): _csv_cells(cells) for place, cells in enumerate(block)})
            frame.write_csv(file, include_header=False, line_terminator="\r\n", quote_style="never")


def _csv_cells(cells: "polars.Series") -> "polars.Series":
    import polars

    if cells.dtype != polars.String:
        return cells
    if (formulas := cells.str.contains(f"^{FORMULA_START}")).any():
        cells = ("'" + cells).zip_with(formulas & ~cells.str.contains(_NUMBER), cells)
    if (quoted := cells.str.contains(_NEEDS_QUOTES)).any():
        cells = ('"' + cells.str.replace_all('"', '""') + '"').zip_with(quoted, cells)
    return cells


def _write_parquet(path: Path, columns: Mapping[str, type], blocks: Iterable[list["polars.Series"]]) -> None:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError("Parquet needs pyarrow: pip install pyarrow") from None
    types = {int: pyarrow.int64(), float: pyarrow.float64(), bool: pyarrow.bool_()}
    layout = pyarrow.schema([(name, types.get(kind, pyarrow.string())) for name, kind in columns.items()])
    texts = [name for name, kind in columns.items() if kind not in types]  # a dictionary of numbers only costs time
    with pyarrow.parquet.ParquetWriter(path, layout, use_dictionary=texts) as writer:
        for block in blocks:
            writer.write_batch(pyarrow.record_batch([cells.to_arrow() for cells in block], schema=layout))

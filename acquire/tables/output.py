"""Writes a table as CSV or Parquet."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from acquire.errors import InputError
from acquire.files import replacing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_NUMBER = re.compile(r" *[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)? *", re.ASCII)
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_NEEDS_CARE = re.compile(r'[",;\t\r\n]|\0\s*[=@]|\0\s*[-+](?!\d+(?:\.\d*)?(?:[eE][+-]?\d+)?\0)', re.ASCII)


def write_blocks(out: Path, columns: Mapping[str, type], blocks: Iterable[Sequence[Any]]) -> None:
    """By the name's ending. None and NaN are empty. A column of the type `object` holds a user's cells, of any kind."""
    with replacing(out) as scratch:
        if out.suffix.lower() == ".parquet":
            _write_parquet(scratch, columns, blocks)
            return
        with scratch.open("w", newline="", encoding="utf-8") as file:
            file.write(",".join(map(_csv_cell, columns)) + "\r\n")
            for block in blocks:
                if len(block[0]):
                    file.write("\r\n".join(map(",".join, zip(*map(_csv_column, block), strict=True))) + "\r\n")


def _cells(column: Any) -> Any:
    kind = column.dtype.kind if hasattr(column, "dtype") else ""
    return column.astype(str).tolist() if kind in ("M", "m") else column.tolist() if kind else column


def _csv_column(column: Any) -> Sequence[str]:
    cells: Sequence[Any] = _cells(column)
    if hasattr(column, "dtype") and column.dtype.kind in "fiu":
        texts = list(map(repr, cells))
        return ["" if text == "nan" else text for text in texts] if "nan" in texts else texts
    if set(map(type, cells)) == {str} and not _NEEDS_CARE.search("\0" + "\0".join(cells) + "\0"):
        return cells
    return list(map(_csv_cell, cells))


def _csv_cell(value: object) -> str:
    if not isinstance(value, str):
        return _text(value) or ""
    # The apostrophe keeps a spreadsheet from running the text as a formula.
    if value.lstrip(" ").startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(value):
        value = f"'{value}"
    return '"' + value.replace('"', '""') + '"' if _NEEDS_QUOTES.search(value) else value


def _text(value: object) -> str | None:
    if value is None or value != value:
        return None
    return str(value).lower() if isinstance(value, bool) else str(value)


def _write_parquet(path: Path, columns: Mapping[str, type], blocks: Iterable[Sequence[Any]]) -> None:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError("Parquet needs pyarrow: pip install pyarrow") from None
    types = {int: pyarrow.int64(), float: pyarrow.float64(), bool: pyarrow.bool_()}
    layout = pyarrow.schema([(name, types.get(kind, pyarrow.string())) for name, kind in columns.items()])
    with pyarrow.parquet.ParquetWriter(path, layout) as writer:
        for block in blocks:
            # A user's column may turn from numbers to text at any row, so it is kept as the text that it was.
            cells = (
                list(map(_text, _cells(column))) if kind is object else column
                for column, kind in zip(block, columns.values(), strict=True)
            )
            arrays = [pyarrow.array(c, kind, from_pandas=True) for c, kind in zip(cells, layout.types, strict=True)]
            writer.write_batch(pyarrow.record_batch(arrays, schema=layout))

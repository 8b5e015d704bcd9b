"""Writes derived files: whole or not at all, and never over a run or an input."""

import csv
import math
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from acquire.errors import InputError
from acquire.store.reader import is_database

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_output(out: Path, source: Path, suffixes: Sequence[str]) -> None:
    if out.suffix.lower() not in suffixes:
        raise InputError(f"{out}: the name must end in {' or '.join(suffixes)}")
    if out.exists() and (is_database(out) or (source.exists() and out.samefile(source))):
        raise InputError(f"{out} holds measurements, so it is not overwritten. Choose another name.")


@contextmanager
def replacing(out: Path) -> Iterator[Path]:
    """A scratch path that becomes `out` if the block succeeds."""
    scratch = out.with_name(f".{uuid.uuid4().hex}.part")
    try:
        scratch.touch()
        try:
            yield scratch
            scratch.replace(out)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror or error}") from None


def write_table(out: Path, columns: Mapping[str, type], rows: Iterable[Sequence[object]]) -> None:
    """CSV or Parquet, by the name's ending. None and NaN are empty."""
    with replacing(out) as scratch:
        if out.suffix.lower() == ".parquet":
            _write_parquet(scratch, columns, iter(rows))
            return
        with scratch.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(map(_csv_cell, columns))
            writer.writerows(map(_csv_cell, row) for row in rows)


def _csv_cell(value: object) -> object:
    if isinstance(value, str):
        # The apostrophe keeps a spreadsheet from running the text as a formula.
        return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    if isinstance(value, bool):
        return str(value).lower()
    return None if isinstance(value, float) and math.isnan(value) else value


def _write_parquet(path: Path, columns: Mapping[str, type], rows: Iterator[Sequence[object]]) -> None:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError("Parquet needs pyarrow: pip install pyarrow") from None
    types = {str: pyarrow.string(), int: pyarrow.int64(), float: pyarrow.float64(), bool: pyarrow.bool_()}
    layout = pyarrow.schema([(name, types[kind]) for name, kind in columns.items()])
    with pyarrow.parquet.ParquetWriter(path, layout) as writer:
        while batch := list(islice(rows, 100_000)):
            cells = zip(zip(*batch, strict=True), layout.types, strict=True)
            arrays = [pyarrow.array(column, kind, from_pandas=True) for column, kind in cells]
            writer.write_batch(pyarrow.record_batch(arrays, schema=layout))

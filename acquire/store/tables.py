"""Reads numeric columns from a CSV file with one header row."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from acquire.errors import InputError
from acquire.store.text import read_text

MAX_BYTES = 200_000_000
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_OVERLOAD = 9e37


def parse_number(text: str) -> float | None:
    return float(text) if _NUMBER.fullmatch(text.strip()) else None


@dataclass(frozen=True)
class Columns:
    """The rows that have a value in every wanted column, each with its line in the file."""

    values: dict[str, NDArray[np.float64]]
    lines: NDArray[np.int64]
    skipped: int


class Table:
    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_text(path, MAX_BYTES)
        first = text.lstrip().partition("\n")[0]
        self._reader = csv.reader(io.StringIO(text), delimiter=max(",;\t", key=first.count), strict=True)
        self._names = self._next_row() or []
        if not self._names:
            raise InputError(f"{path} is empty")

    def _next_row(self) -> list[str] | None:
        try:
            for row in self._reader:
                if any(cells := [cell.strip() for cell in row]):
                    return cells
        except csv.Error as error:
            raise InputError(f"{self.path}, line {self._reader.line_num}: {error}") from None
        return None

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def _matches(self, name: str) -> list[int]:
        exact = [index for index, column in enumerate(self._names) if column == name]
        return exact or [index for index, column in enumerate(self._names) if column.casefold() == name.casefold()]

    def _index(self, name: str) -> int:
        found = self._matches(name)
        if len(found) != 1:
            present = ", ".join(map(repr, self._names[:30]))
            count = "more than one" if found else "no"
            raise InputError(f"{self.path} has {count} column {name!r}; its first row names {present}")
        return found[0]

    def read(self, names: Sequence[str]) -> Columns:
        """Read the rest of the file. A row with an empty cell or an overload in these columns is skipped."""
        indices = {name: self._index(name) for name in names}
        rows, lines, skipped = [], [], 0
        while (cells := self._next_row()) is not None:
            where = f"{self.path}, line {self._reader.line_num}"
            if len(cells) < len(self._names) or any(cells[len(self._names) :]):
                raise InputError(f"{where}: {len(cells)} cells, where the first row has {len(self._names)}")
            row = [_cell(cells[index], name, where) for name, index in indices.items()]
            if all(abs(value) < _OVERLOAD for value in row):
                rows.append(row)
                lines.append(self._reader.line_num)
            else:
                skipped += 1
        matrix = np.array(rows, dtype=float).reshape(len(rows), len(indices))
        return Columns(dict(zip(indices, matrix.T, strict=True)), np.array(lines, dtype=np.int64), skipped)


def _cell(text: str, column: str, where: str) -> float:
    if text.casefold() in ("", "nan"):
        return math.nan
    if (value := parse_number(text)) is None:
        raise InputError(
            f"{where}: {text[:40]!r} in column {column!r} is not a plain number. "
            "Use a decimal point, and no unit or thousands separator."
        )
    return value

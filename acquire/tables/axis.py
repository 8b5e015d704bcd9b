"""Times that a file gives as a start and a step: Rigol oscilloscopes, and LabVIEW without an X column."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.tables.blocks import RowBlock
from acquire.tables.cells import CellError, parse_number
from acquire.tables.layout import LABVIEW_END, cell_text

_ADVICE = "Save the file with an X column."


class Axis:
    """`keys` are the header's lines by their first cell, with a cell for each channel. Each segment renews them."""

    def __init__(self, keys: Mapping[str, Sequence[str]]) -> None:
        self._keys = dict(keys)
        self._first_stamp = self._stamp()
        self._x0: float | None = None
        self._start, self._step, self._count = 0.0, 0.0, 0

    def times(self, counts: Floats, block: RowBlock) -> Floats:
        """From the first column's `counts`, or where it is empty from each row's place in its segment."""
        if self._x0 is None:
            self._begin_segment(0)
        if not np.isnan(counts).all():
            return self._start + self._step * counts
        times, done = np.empty(len(counts)), 0
        for line, cells in block.headers:
            key, *values = map(cell_text, cells)
            self._keys[key] = values
            if key == LABVIEW_END:
                row = int(np.searchsorted(block.lines, line))
                times[done:row], done = self._next(row - done), row
                self._begin_segment(min(row, len(counts) - 1))
        times[done:] = self._next(len(counts) - done)
        return times

    def _next(self, rows: int) -> Floats:
        self._count += rows
        return self._start + self._step * np.arange(self._count - rows, self._count, dtype=float)

    def _begin_segment(self, row: int) -> None:
        """X0 either runs on from segment to segment, or begins again, and then the segment's time stamp places it."""
        x0, self._step, self._count = self._number("X0", row), self._number("Delta_X", row), 0
        if self._x0 is None or x0 > self._x0:
            self._start = x0
        else:
            first, stamp = self._first_stamp, self._stamp()
            if first is None or stamp is None or stamp == first:
                raise CellError(row, f"is empty, and neither X0 nor Time tells when this segment began. {_ADVICE}")
            self._start = x0 + (stamp[0] - first[0]).total_seconds() + (stamp[1] - first[1])
        self._x0 = x0

    def _number(self, key: str, row: int) -> float:
        numbers = {parse_number(text.replace(",", ".")) for text in self._keys.get(key, ()) if text}
        if len(numbers) != 1 or (number := numbers.pop()) is None:
            raise CellError(row, f"gives no time, since {key} is not one number for all channels. {_ADVICE}")
        return number

    def _stamp(self) -> tuple[datetime, float] | None:
        """To the second, and the fraction, which has more digits than a datetime holds."""
        try:
            whole, _, fraction = self._keys["Time"][0].replace(",", ".").partition(".")
            return datetime.strptime(f"{self._keys['Date'][0]} {whole}", "%Y/%m/%d %H:%M:%S"), float(f"0.{fraction}")
        except (LookupError, ValueError):
            return None

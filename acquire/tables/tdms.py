"""National Instruments' TDMS files, through npTDMS. A group is a table, and its channels are the columns."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.errors import InputError
from acquire.notes import Note
from acquire.tables.blocks import BLOCK_ROWS, RowBlock, TableSource, choose_sheet, named_sheet
from acquire.tables.columns import find_column
from acquire.tables.headings import ColumnUnit, known_unit, split_heading
from acquire.tables.layout import Layout
from acquire.tables.options import ReadOptions
from acquire.tables.preamble import Preamble

_CLOCK = ("wf_increment", "wf_start_offset", "wf_start_time")


class TdmsTable(TableSource):
    """Waveforms get one more column, "time", if those that are wanted keep the same instants."""

    place = "sample"

    def __init__(self, path: Path, wanted: Sequence[str], options: ReadOptions) -> None:
        self._path = path
        with _opened(path) as file:
            layouts = {group.name: _layout(group.channels()) for group in file.groups() if group.channels()}
            if not layouts:
                raise InputError(f"{path} is empty")
            if options.sheet is not None:
                layouts = {(name := named_sheet(list(layouts), options.sheet, str(path))): layouts[name]}
            self._group, self.layout = choose_sheet(layouts, wanted, str(path))
            channels = file[self._group].channels()
            if file.file_status.incomplete_final_segment:
                self.layout.notes.append(Note("cut-short", "the file was cut short, so its last samples may be lost"))
        used = [channels[index] for name in wanted for index in find_column(self.layout, name)] or channels
        self._rows = max(map(len, used))
        clocks = {tuple(channel.properties.get(key) for key in _CLOCK) for channel in used}
        step, offset, _ = next(iter(clocks))
        self._clock: tuple[float, float] | None = None
        if len(clocks) > 1:
            text = "these channels differ in their start or their interval, so one row is not one instant"
            self.layout.notes.append(Note("different-clocks", text))
        elif step and used[0].properties.get("wf_xunit_string", "s") in ("s", ""):
            self.layout.preamble = Preamble(interval=float(step))
            if not find_column(self.layout, "time", by_position=False):
                self._clock = float(offset or 0), float(step)
                self.layout.axis_column = len(channels)
                self.layout.names.append("time")
                self.layout.units.append(ColumnUnit("s"))

    def blocks(self) -> Iterator[RowBlock]:
        with _opened(self._path) as file:
            for start in range(0, self._rows, 4 * BLOCK_ROWS):
                stop = min(start + 4 * BLOCK_ROWS, self._rows)
                columns = [_cells(channel, start, stop) for channel in file[self._group].channels()]
                if self._clock:
                    columns.append(self._clock[0] + self._clock[1] * np.arange(start, stop))
                yield RowBlock(range(start + 1, stop + 1), columns, stop / self._rows)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise InputError("TDMS needs npTDMS: pip install npTDMS") from None
    try:
        with path.open("rb") as raw, TdmsFile.open(raw) as file:
            yield file
    except InputError:
        raise
    except (EOFError, LookupError, NotImplementedError, OverflowError, ValueError, struct.error) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _layout(channels: Sequence[Any]) -> Layout:
    def unit(channel: Any) -> ColumnUnit:
        written = str(channel.properties.get("unit_string", "")).strip()
        return known_unit(written) or (ColumnUnit(written=written) if written else split_heading(channel.name)[1])

    return Layout([channel.name for channel in channels], list(map(unit, channels)))


def _cells(channel: Any, start: int, stop: int) -> NDArray[Any]:
    """A channel that ends before the others is empty from there on."""
    cells: NDArray[Any] = channel[start:stop] if start < len(channel) else np.empty(0)
    if cells.dtype.kind == "c":
        cells = cells.astype(str).astype(object)  # as text it is refused, where a cast would drop the imaginary part
    if missing := stop - start - len(cells):
        return np.append(cells, np.full(missing, np.datetime64("NaT") if cells.dtype.kind == "M" else np.nan))
    return cells

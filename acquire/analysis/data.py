"""The one way in for a user's data: a table, arrays, or a run file with the columns that `export` writes."""

from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from acquire.errors import InputError, suggest
from acquire.files import is_database
from acquire.runfile import schema
from acquire.runfile.export import column_types, reading_columns
from acquire.runfile.reader import RunFile, read_run
from acquire.runfile.rows import Rows, has_rows
from acquire.runfile.traces import channel_notes
from acquire.tables.blocks import RowBlock, TableSource
from acquire.tables.headings import ColumnUnit, known_unit
from acquire.tables.layout import Layout
from acquire.tables.long_tables import one_series, several_channels
from acquire.tables.options import ReadOptions, Report
from acquire.tables.sources import ArrayTable, open_file
from acquire.tables.table import ARRAYS, Data, Table, reading_file

_TIMES = ("t_nominal", "t", "u_t", "t_request", "t_reply")
_IN_THE_CHANNELS_UNIT = ("value", "raw", "u", "nominal", "range")


def choose_channels(run: RunFile, choice: str | None) -> list[schema.Channel]:
    """All of them, those of one name, or with "NAME:2" that name's part in the second sweep."""
    if choice is None:
        return run.channels
    if chosen := [c for c in run.channels if choice.casefold() in (c.name.casefold(), _label(c).casefold())]:
        return [channel for channel in chosen if channel.name == choice] or chosen
    raise InputError(f"{run.path} has no channel {choice!r}; {suggest(choice, map(_label, run.channels))}")


def _label(channel: schema.Channel) -> str:
    return channel.name if channel.sweep is None else f"{channel.name}:{channel.sweep + 1}"


class RunTable(TableSource):
    """If it is `corrected`, a channel's calibration is applied to `value`, and `raw` is as it was read."""

    place = "reading"

    def __init__(self, path: Path, choice: str | None, corrected: bool) -> None:
        self._path, self._corrected = path, corrected
        with read_run(path) as run:
            self.channels = choose_channels(run, choice)
            self.instruments, self.simulated = run.instruments, run.header.simulated
            self._types, self._last = column_types(run) | ({"raw": float} if corrected else {}), run.last_seq()
        if not self.channels:
            raise InputError(f"{path} holds no readings")
        if len(self.channels) > 1:
            raise several_channels(path, [_label(channel) for channel in self.channels])
        unit = known_unit(self.channels[0].unit) or ColumnUnit(self.channels[0].unit)
        units = dict.fromkeys(_IN_THE_CHANNELS_UNIT, unit) | dict.fromkeys(_TIMES, ColumnUnit("s"))
        self.layout = Layout(list(self._types), [units.get(name, ColumnUnit()) for name in self._types])
        if corrected and self.channels[0].calibration:
            self.layout.notes += channel_notes(self.channels[0])

    def blocks(self) -> Iterator[RowBlock]:
        with read_run(self._path) as run:
            for columns in reading_columns(run, self.channels[0].id, 0, self._last, self._corrected):
                if len(seq := columns["seq"]):
                    cells = [
                        columns[name].astype(kind if kind is float else object) for name, kind in self._types.items()
                    ]
                    yield RowBlock(seq.tolist(), cells, seq[-1] / self._last)


class RowTable(ArrayTable):
    """The rows that a user's loop recorded."""

    def __init__(self, run: RunFile) -> None:
        self.rows, self.simulated = Rows(run), run.header.simulated
        super().__init__(self.rows.columns)
        self.layout = Layout(list(self.rows.columns), [ColumnUnit(unit) for unit in self.rows.units.values()])
        self.layout.notes += [note for channel in run.channels for note in channel_notes(channel)]


def open_table(
    data: Data,
    wanted: Iterable[object] = (),
    options: ReadOptions | None = None,
    progress: Report | None = None,
    corrected: bool = False,
) -> Table:
    """`wanted` are the columns that will be asked for, which helps to find the header. Only its strings count."""
    options = options or ReadOptions()
    names = [
        part.strip() for name in wanted if isinstance(name, str) for part in dict.fromkeys([name, *name.split("+")])
    ]
    if not isinstance(data, str | PathLike):
        return Table(one_series(ArrayTable(_as_mapping(data)), options.channel, names, ARRAYS), None, options, progress)
    path = Path(data)
    if is_database(path):
        with read_run(path) as run:
            rows = RowTable(run) if has_rows(run) and options.channel is None else None
        return Table(rows or RunTable(path, options.channel, corrected), path, options, progress)
    with reading_file(path):
        source = one_series(open_file(path, names, options), options.channel, names, str(path))
    return Table(source, path, options, progress)


def _as_mapping(data: Any) -> Mapping[str, ArrayLike]:
    """Also takes what acts like one: a structured array, or a data frame."""
    if names := getattr(getattr(data, "dtype", None), "names", None):
        return {name: data[name] for name in names}
    if not hasattr(data, "keys"):
        raise InputError("the data must be a file's path, or a mapping from the columns' names to arrays")
    return {name: data[name] for name in data}

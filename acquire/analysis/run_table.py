"""A run file as a table, with the columns that `export` writes; and one channel of such a table."""

from collections.abc import Iterator
from itertools import compress, islice
from pathlib import Path

import numpy as np

from acquire.errors import InputError, suggest
from acquire.runfile import export, schema
from acquire.runfile.reader import RunFile, read_run
from acquire.tables.blocks import BLOCK_ROWS, RowBlock, TableSource
from acquire.tables.columns import find_column
from acquire.tables.headings import ColumnUnit, known_unit
from acquire.tables.layout import Layout, cell_text

_TIMES = ("t_nominal", "t", "u_t", "t_request", "t_reply")
_IN_THE_CHANNELS_UNIT = ("value", "u", "nominal", "range")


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
    place = "reading"

    def __init__(self, path: Path, choice: str | None) -> None:
        self._path = path
        with read_run(path) as run:
            self.channels = choose_channels(run, choice)
            self.instruments, self.simulated = run.instruments, run.header.simulated
            self._types, self._last = export.columns(run), run.last_seq()
        if len(self.channels) > 1:
            raise _several(path, [_label(channel) for channel in self.channels])
        unit = known_unit(self.channels[0].unit) or ColumnUnit()
        units = dict.fromkeys(_IN_THE_CHANNELS_UNIT, unit) | dict.fromkeys(_TIMES, ColumnUnit("s"))
        self.layout = Layout(list(self._types), [units.get(name, ColumnUnit()) for name in self._types])

    def blocks(self) -> Iterator[RowBlock]:
        with read_run(self._path) as run:
            own = self.channels[0].id
            rows = export.rows(run, until=self._last)
            wanted = None if len(run.channels) == 1 else set(run.slots(own, until=self._last)["seq"].tolist())
            rows = (row for row in rows if wanted is None or row[0] in wanted)
            while batch := list(islice(rows, BLOCK_ROWS)):
                cells = zip(self._types.values(), zip(*(row for _, row in batch), strict=True), strict=True)
                columns = [np.array(column, float if kind is float else object) for kind, column in cells]
                yield RowBlock([seq for seq, _ in batch], columns, batch[-1][0] / self._last)


def one_channel(source: TableSource, choice: str | None, label: str) -> TableSource:
    """The rows of a table whose column "channel" holds the choice. An export of several channels needs one."""
    found = find_column(source.layout, "channel", by_position=False)
    if choice is not None and not found:
        raise InputError(f"{label} is not a run file and has no column 'channel', so --channel does not apply")
    ours = {"t", "value", "status"} <= set(source.layout.names)
    return _OneChannel(source, found[0], choice, label) if found and (choice is not None or ours) else source


class _OneChannel(TableSource):
    def __init__(self, source: TableSource, column: int, choice: str | None, label: str) -> None:
        self._source, self._column, self._choice, self._label = source, column, choice, label
        self.layout, self.place = source.layout, source.place

    def blocks(self) -> Iterator[RowBlock]:
        seen: dict[str, None] = {}
        for block in self._source.blocks():
            names = [cell_text(cell) for cell in block.columns[self._column]]
            seen |= dict.fromkeys(names)
            if self._choice is None and len(seen) > 1:
                raise _several(self._label, list(seen)[:30])
            keep = [self._choice in (None, name) for name in names]
            columns = [c[keep] if isinstance(c, np.ndarray) else list(compress(c, keep)) for c in block.columns]
            yield RowBlock(list(compress(block.lines, keep)), columns, block.done, block.skipped)
        if self._choice is not None and self._choice not in seen:
            raise InputError(f"{self._label} has no channel {self._choice!r}; {suggest(self._choice, list(seen)[:30])}")


def _several(label: object, names: list[str]) -> InputError:
    return InputError(f"{label} has more than one channel. Give --channel with one of {', '.join(map(repr, names))}.")

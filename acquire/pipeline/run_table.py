"""A run file as a table: the columns that `export` writes."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from acquire.errors import InputError, suggest
from acquire.pipeline import readings
from acquire.store import schema
from acquire.store.blocks import BLOCK_ROWS, Block, Source
from acquire.store.layout import Layout
from acquire.store.reader import RunFile, open_run
from acquire.store.units import Unit, known_unit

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


class RunTable(Source):
    place = "reading"

    def __init__(self, path: Path, choice: str | None) -> None:
        self._path = path
        with open_run(path) as run:
            self.channels = choose_channels(run, choice)
            self.instruments, self.simulated = run.instruments, run.header.simulated
            self._types, self._last = readings.columns(run), run.last_seq()
        if len(self.channels) > 1:
            choices = ", ".join(repr(_label(channel)) for channel in self.channels)
            raise InputError(f"{path} has more than one channel. Give --channel with one of {choices}.")
        unit = known_unit(self.channels[0].unit) or Unit()
        units = dict.fromkeys(_IN_THE_CHANNELS_UNIT, unit) | dict.fromkeys(_TIMES, Unit("s"))
        self.layout = Layout(list(self._types), [units.get(name, Unit()) for name in self._types])

    def blocks(self) -> Iterator[Block]:
        with open_run(self._path) as run:
            own = self.channels[0].id
            rows = readings.rows(run, until=self._last)
            wanted = None if len(run.channels) == 1 else set(run.slots(own, until=self._last)["seq"].tolist())
            rows = (row for row in rows if wanted is None or row[0] in wanted)
            while batch := list(islice(rows, BLOCK_ROWS)):
                cells = zip(self._types.values(), zip(*(row for _, row in batch), strict=True), strict=True)
                columns = [np.array(column, float if kind is float else object) for kind, column in cells]
                yield Block([seq for seq, _ in batch], columns, batch[-1][0] / self._last)

"""The statistics of a user's own log."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from acquire.analysis.averages import ROUGHLY_ALLOWED, autocorrelation_notes, average
from acquire.analysis.data import open_table
from acquire.analysis.retime_input import read_samples
from acquire.analysis.sample_times import Samples
from acquire.analysis.statistics import Statistics, statistics
from acquire.errors import InputError
from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.fitting.series import Readings
from acquire.metrology.series.grid import estimate_period, phase
from acquire.notes import Note
from acquire.results import NOT_IN_JSON, Chart, Result, label
from acquire.tables.columns import find_column
from acquire.tables.options import ReadOptions
from acquire.tables.table import Data, Table

_MOST_COLUMNS = 32
_MOST_SLOTS_PER_SAMPLE = 10


@dataclass(frozen=True)
class TableResult(Result):
    """One of `channels` for each column of values. Times count from the first row."""

    channels: list[Statistics]
    notes: list[Note]
    samples: list[Samples] = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    view = "acquire.report.series_text:table_blocks"
    rows = "channels"

    def _charts(self) -> list[Chart]:
        return [Chart("t / s", one.t - one.t[0], label(one.name, one.unit), one.x) for one in self.samples]


def show_table(data: Data, time: str | None, values: Sequence[str], options: ReadOptions | None) -> TableResult:
    """By default the time is the column `t` or the first, and the values are `value` or all the other numbers."""
    table = open_table(data, [time, *values], options)
    notes = [Note("no-accuracy", "a table states no accuracy, so each u is that of the scatter alone")]
    if time is None:
        time = next((name for name in ("t", "time", "timestamp") if table.has(name)), "#1")
        if time == "#1":
            notes.append(Note("time-column", f"the first column, {table.names[0]!r}, is taken as `time`"))
    if values or table.has("value"):
        samples = [read_samples(table, time, value, None, None) for value in values or ["value"]]
    else:
        samples = _all_numbers(table, time, notes)
    channels = [_statistics(one, notes) for one in samples]
    return TableResult(channels, list(dict.fromkeys([*notes, *(n for one in samples for n in one.notes)])), samples)


def _all_numbers(table: Table, time: str, notes: list[Note]) -> list[Samples]:
    if len(table.names) > _MOST_COLUMNS:
        raise InputError(f"{table.label} has more than {_MOST_COLUMNS} columns, so name some with `value`")
    own, found, errors = find_column(table.source.layout, time), [], []
    for index in (index for index in range(len(table.names)) if index not in own):
        try:
            found.append(read_samples(table, time, f"#{index + 1}", None, None))
        except InputError as error:
            errors.append(error)
            notes.append(Note("skipped-column", f"the column {table.names[index]!r} is left out: {error}"))
    if not found:
        raise errors[0] if errors else InputError(f"{table.label} needs a column of times, and one of values")
    return found


def _statistics(samples: Samples, notes: list[Note]) -> Statistics:
    t, x, period = samples.t - samples.t[0], samples.x, estimate_period(samples.t)
    # The Allan deviation needs each value in its slot, and so the gaps between them.
    slots = np.rint(t / period - phase(t, period)[0]).astype(int)
    if np.any(np.diff(slots) < 1) or slots[-1] > _MOST_SLOTS_PER_SAMPLE * len(t):
        text = f"{samples.name}: the times keep no period, so the Allan deviation takes the values as evenly spaced"
        notes.append(Note("uneven-times", text))
        slots, period = np.arange(len(t)), 0.0
    on_slots = np.full((2, slots[-1] - slots[0] + 1), np.nan)
    on_slots[:, slots - slots[0]] = t, x

    def source(part: slice) -> tuple[Readings, ...]:
        some: Floats = on_slots[:, part]
        return tuple(Readings(Estimate(row)) for row in some[:, np.isfinite(some[0])])

    counts = {"ok": len(x)} | ({"gap": gaps} if (gaps := on_slots.shape[1] - len(x)) else {})
    fields = statistics(on_slots[0], on_slots[1], np.empty(0), period, average(x, {}, "", ""), source)
    if fields["shape"] == "steady":
        notes += autocorrelation_notes(samples.name, x, ROUGHLY_ALLOWED)
    return Statistics(name=samples.name, unit=samples.unit, counts=counts, **fields)

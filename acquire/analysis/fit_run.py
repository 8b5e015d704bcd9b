"""The points of a fit from a sampling run: channels by name, corrected, and with what is known of their errors."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from acquire.analysis.alignment import Aligned
from acquire.analysis.data import choose_channels
from acquire.analysis.fit_input import FitInput, listed, several
from acquire.analysis.run_readings import aligned_readings, own_readings, timebase_note
from acquire.errors import InputError, suggest
from acquire.files import is_database
from acquire.metrology.fitting.models import Points
from acquire.metrology.fitting.series import Readings
from acquire.metrology.propagation.formula import Formula
from acquire.notes import Note
from acquire.runfile import schema
from acquire.runfile.export import column_types
from acquire.runfile.reader import RunFile, read_run
from acquire.runfile.rows import has_cells
from acquire.runfile.traces import ChannelErrors, Trace, channel_notes, read_trace
from acquire.tables.options import ReadOptions

TIME = None


def from_run(
    path: Path, x: object, y: object, options: ReadOptions | None, stated: bool, each_against_time: bool
) -> tuple[FitInput, FitInput | None] | None:
    """None unless this is a sampling run, and `x` and `y` name channels or the time. Else it is read as a table.

    With `each_against_time`, a channel among `x` is a reference, whose points come second.
    Uncertainties that are `stated` take the place of the run's, and so need the table.
    """
    if not (is_database(path) and all(isinstance(name, str) for name in (*several(x), y or ""))):
        return None
    with read_run(path) as run:
        if run.points or has_cells(run) or not run.channels:
            return None
        series = _RunSeries(run, several(x), cast(str | None, y), options.channel if options else None)
        if stated and series.named:
            raise InputError(
                f"{path}: the channel {series.named[0]!r} has the run's own uncertainties. To state others, "
                "choose it with `channel` and leave `y` out, or fit the table that `retime` writes."
            )
        if stated or series.columns:
            return None
        return series.each_against_time() if each_against_time else (series.points(), None)


class _RunSeries:
    """What `x` and `y` name in a sampling run. `inputs` and `output` are channels, derived quantities or TIME.

    `columns` are those of the run's export among them, such as `raw`, and `named` the channels given by name.
    """

    def __init__(self, run: RunFile, x: Sequence[str], y: str | None, channel: str | None) -> None:
        self._run, self.notes = run, list[Note]()
        self._names = [*(one.name for one in run.channels), *run.header.derived]
        parts = [part for name in x for part in ([name] if name in self._names else listed(name))]
        asked: list[str | None] = [*(parts or [TIME]), y or "value"]
        self.titles = [name or "t" for name in asked]
        *self.inputs, self.output = found = [name and self._find(name, channel) for name in asked]
        self.columns = [name for name in found if name is not TIME and name not in self._names]
        self.columns += ["t"] if self.output is TIME else []
        self.named = [own for name, own in zip(asked, found, strict=True) if own in self._names and name != "value"]
        if self.columns and self.named:
            raise InputError(
                f"{run.path}: {self.named[0]!r} is a channel, and cannot be fitted with the column "
                f"{self.columns[0]!r}. To fit a channel's columns, choose it with `channel`."
            )
        if len(set(found)) < len(found):
            raise InputError(f"{run.path}: `x` and `y` name one series twice; it has {', '.join(self._names)}")

    @property
    def _exported(self) -> list[str]:
        return [*column_types(self._run), "raw"]

    def _find(self, name: str, channel: str | None) -> str | None:
        run = self._run
        if name in self._names:
            return name
        if name in ("t", "time"):
            return TIME
        if name == "value":
            if channel in run.header.derived:
                return channel
            if len(chosen := choose_channels(run, channel)) == 1:
                return chosen[0].name
            names = ", ".join(map(repr, self._names))
            raise InputError(f"{run.path} has more than one channel. Give `y` or `channel` with one of {names}.")
        if name in self._exported or "+" in name or name.lstrip("#").isdigit():
            return name
        if len(alike := [own for own in self._names if own.casefold() == name.casefold()]) == 1:
            return alike[0]
        if name == "T":
            self.notes.append(Note("doubtful-column", "the run has no channel 'T', so that is taken as the time t"))
            return TIME
        if name.casefold() in self._exported:
            return self._find(name.casefold(), channel)
        raise InputError(f"{run.path} has no channel or column {name!r}; {suggest(name, [*self._names, 't', 'raw'])}")

    def points(self) -> FitInput:
        return self._points(self.inputs, str(self.output), self.titles)

    def each_against_time(self) -> tuple[FitInput, FitInput | None]:
        named = [(name, title) for name, title in zip(self.inputs, self.titles, strict=False) if name is not TIME]
        if len(named) > 1:
            raise InputError("a sine is compared with one channel at a time, so give one as `x`")
        reference = self._points([TIME], named[0][0], ["t", named[0][1]]) if named else None
        return self._points([TIME], str(self.output), ["t", self.titles[-1]], as_sine=True), reference

    def _points(self, inputs: Sequence[str | None], output: str, titles: list[str], as_sine: bool = False) -> FitInput:
        """One channel against time keeps its own instants. Anything else is retimed.

        A sine's effective bits are of the range from its negative to its positive end.
        """
        run, names = self._run, [*(name for name in inputs if name is not TIME), output]
        formulas = {name: text for name, text in run.header.derived.items() if name in names}
        used = _channels_behind(run, names)
        traces = [read_trace(run, channel) for channel in used]
        notes = [
            *self.notes,
            *(note for pair in zip(used, traces, strict=True) for note in _notes(*pair, TIME in inputs)),
        ]
        found: Sequence[Readings]
        if len(names) == 1 and not formulas:
            found, slots = own_readings(used[0], run.channels, traces[0], run.header.id), len(traces[0].t)
        else:
            if not (aligned := Aligned.of_run(used, traces, formulas, run.header.period_ns)):
                raise InputError(f"{run.path}: its channels have too few readings to be retimed")
            if aligned.notes:
                raise InputError(f"{run.path}: {aligned.notes[0]}")
            found, slots = aligned_readings(aligned, names, run.header.id), len(aligned.grid)
        by_name = dict(zip([TIME, *names], found, strict=True))
        series = [by_name[name] for name in (*inputs, output)]
        *x, y = (np.array(one.values.value) for one in series)
        if skipped := slots - len(y):
            notes.append(Note("skipped-rows", f"{skipped} of {slots} slots have no value that can be fitted"))
        units = {title: one.values.unit for title, one in zip(titles, series, strict=True) if one.values.unit}
        given = FitInput(str(run.path), Points(np.array(x), y), titles[:-1], titles[-1], units, skipped, False, notes)
        span = 2 * used[0].range if as_sine and not formulas else None
        return replace(given, simulated=run.header.simulated, span=span, series=series)


def _channels_behind(run: RunFile, names: Sequence[str]) -> list[schema.Channel]:
    derived = run.header.derived
    used = {part for name in names for part in (Formula(derived[name]).names if name in derived else [name])}
    return [channel for channel in run.channels if channel.name in used]


def _notes(channel: schema.Channel, trace: Trace, timed: bool) -> Iterator[Note]:
    yield from channel_notes(channel, trace)
    if np.any(np.isnan(trace.u) & np.isfinite(trace.value)):
        yield Note(
            "no-accuracy", f"{channel.name}: no accuracy figure covers it, so u leaves out the meter's own error"
        )
    if calibration := ChannelErrors(channel).calibration:
        text = f"{channel.name} is corrected with calibration {calibration.id}; to fit it as it was read, give `y` raw"
        yield Note("corrected", text)
    elif channel.accuracy and not channel.accuracy.relative:
        text = f"{channel.name}: its specification has no part of the reading, so u leaves out an error of gain"
        yield Note("no-gain-error", text)
    if timed and not channel.timebase:
        yield timebase_note(channel)

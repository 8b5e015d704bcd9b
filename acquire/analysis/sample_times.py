"""The instants of a user's samples, where a log gives them newest first, too coarsely, or not at all."""

import re
from dataclasses import dataclass, replace

import numpy as np

from acquire.errors import InputError
from acquire.metrology.arrays import Floats
from acquire.notes import Note
from acquire.tables.layout import folded
from acquire.tables.long_tables import SEVERAL_SERIES
from acquire.tables.table import Columns, Table

_COUNT = re.compile(r"#|.* ?#|n|no\.?|nr\.?|(.* )?(index|number|no\.?|count)|samples?|scan|points?|record|sequence|row")
_TIME = re.compile(r"t|.*(time|date|zeit|seconds).*|secs?|millis|micros")
_RESOLUTIONS = (60, 1, 0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6)


@dataclass
class Samples:
    """`t` is in seconds from `origin`. `scale` is the size in seconds of the unit that the file has it in.

    `zone` is that of its dates. `u_spread` is the uncertainty of the instants that had to be spread.
    """

    name: str
    unit: str
    t: Floats
    x: Floats
    u_t: Floats | None
    u_x: Floats | None
    origin: int
    skipped: int
    notes: list[Note]
    dated: bool = False
    scale: float = 1.0
    zone: str | None = None
    u_spread: Floats | float = 0.0


def time_column(table: Table) -> str | None:
    """The first column that looks like the time."""
    layout = table.source.layout
    named = (index for index, name in enumerate(table.names) if _TIME.fullmatch(folded(name).partition(" ")[0]))
    index = next(named, layout.dates[0] if layout.dates else None)
    return None if index is None else table.names[index] or f"#{index + 1}"


def by_row(samples: Samples, columns: Columns, interval: float) -> Samples:
    """For a table of values only. A row with an empty cell or an overload keeps its place."""
    rows = np.arange(len(columns.lines)) + np.searchsorted(columns.empty_lines, columns.lines)
    text = f"there is no `time`, so the rows are taken to be {interval:.12g} s apart, from 0"
    if np.ptp(np.diff(columns.lines) / np.diff(rows)):
        text += "; blank lines and lines of text between them take no time"
    return replace(samples, t=rows * interval, notes=[*samples.notes, Note("no-times", text)])


def with_stated_interval(samples: Samples, columns: Columns, table: Table, time: str) -> Samples:
    """A column that only counts the rows becomes times, if the file states their interval."""
    reader, interval = table.readers[time], table.source.layout.preamble.interval
    heading, steps = folded(table.names[reader.index]), np.abs(np.diff(samples.t[:10_000]))
    spacing = float(np.median(steps))
    counts = spacing == 1 and not (steps % 1).any() and not reader.states_unit and not _TIME.fullmatch(heading)
    if counts and interval:
        note = Note("counted-times", f"{time} counts the rows, which the file says are {interval:.12g} s apart")
        first = samples.t.min() - np.searchsorted(columns.empty_lines, columns.lines[0])
        samples = replace(samples, t=(samples.t - first) * interval, origin=0)
    elif counts and _COUNT.fullmatch(heading):
        text = "seems to count the rows, and is read as seconds; if they are `period` apart, leave `time` out"
        note = Note("counted-times", f"{time} {text}")
    elif interval and spacing and not 0.5 < spacing / interval < 2:
        text = f"the file states an interval of {interval:.6g} s, but its times are {spacing:.6g} s apart"
        note = Note("stated-interval", f"{text}; check `time_unit`")
    else:
        return samples
    return replace(samples, notes=[*samples.notes, note])


def in_order(samples: Samples, columns: Columns, table: Table) -> Samples:
    """With times that increase. A log that is newest first is reversed, and repeated stamps are spread."""
    steps, lines = np.diff(samples.t), columns.lines
    if (steps > 0).all():
        return samples
    if several := next((note for note in samples.notes if note.code == SEVERAL_SERIES), None):
        raise InputError(f"{table.label}: the times do not increase, and {several}")
    if (steps <= 0).all() and steps.any():
        t, x = samples.t[::-1].copy(), samples.x[::-1].copy()
        u_t, u_x = (None if u is None else u[::-1] for u in (samples.u_t, samples.u_x))
        notes = [*samples.notes, Note("reversed", "the rows are newest first, and are read from the last")]
        samples, steps, lines = replace(samples, t=t, x=x, u_t=u_t, u_x=u_x, notes=notes), -steps[::-1], lines[::-1]
    if (steps > 0).all():
        return samples
    falls = np.median(steps) < 0  # the row to blame is the one that goes against the rest
    row = int(np.argmax(steps > 0 if falls else steps < 0 if (steps < 0).any() else steps == 0))
    where, step = table.where(lines[row + 1]), steps[row]
    clocks = ". If the clocks were put back, give `timezone`" if samples.dated and not samples.zone else ""
    if step:
        problem = "goes forward, in a log that is newest first" if falls else f"goes backward, by {-step:.6g} s"
        hint = clocks if 1800 <= -step <= 3600 else ""
        raise InputError(f"{where}: the time {problem}; times must increase{hint}")
    if clocks and np.median(steps) == 3600:
        raise InputError(f"{where}: the time is repeated from the row before{clocks}")
    if (spread := _spread(samples)) is None:
        raise InputError(
            f"{where}: the time is repeated from the row before, and coarse stamps do not explain that. If the table "
            "holds several series, choose one with `channel` NAME or `channel` COLUMN=NAME."
        )
    return spread


def _spread(samples: Samples) -> Samples | None:
    """Rows that share a stamp go evenly over its last digit, around it. None if they look like several series."""
    t, x = samples.t, samples.x
    firsts = np.flatnonzero(np.diff(t, prepend=-np.inf))
    stamps, counts = t[firsts], np.diff(firsts, append=len(t))
    since = stamps + samples.origin % 60
    digit = next((r for r in _RESOLUTIONS if np.abs(since / r - np.rint(since / r)).max() < 1e-3), None)
    if digit is None or len(stamps) < 2:
        return None
    if (usual := int(np.median(counts))) > 1:
        interleaved = np.abs(np.diff(x)).mean() > 3 * np.abs(x[usual:] - x[:-usual]).mean()
        if interleaved or np.median(np.diff(stamps)) > 1.5 * digit:
            return None
    # The log began and ended part of the way through a stamp, so those two have the rate of their neighbours.
    room = counts.copy()
    room[[0, -1]] = np.maximum(counts[[0, -1]], np.minimum(counts[[1, -2]], usual))
    place = np.arange(len(t)) - np.repeat(firsts, counts)
    place[: counts[0]] += room[0] - counts[0]
    shared = np.repeat(room, counts)
    # This bounds the standard deviation of any one of so many random instants, taken in order.
    u = (shared > 1) * digit / (2 * np.sqrt(shared + 2))
    text = f"{len(t) - len(stamps)} of {len(t)} rows repeat the time before, so rows that share a stamp are spread"
    notes = [*samples.notes, Note("repeated-times", f"{text} evenly over {digit:g} s, and u allows for that")]
    return replace(samples, t=t + digit * ((place + 0.5) / shared - 0.5), u_spread=u, notes=notes)

"""Timing-error transfer for a user's table, arrays or a sampling run."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from acquire.analysis import retime_input
from acquire.analysis.alignment import MAX_SLOTS, Aligned, free_period, run_grid
from acquire.analysis.channel_retiming import GoodReadings
from acquire.analysis.data import choose_channels, open_table
from acquire.analysis.retime_input import Instant
from acquire.analysis.sample_times import Samples
from acquire.errors import InputError, suggest
from acquire.files import TABLE_SUFFIXES, check_output, is_database
from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.series import retiming
from acquire.notes import Note
from acquire.results import NOT_IN_JSON, Chart, Result, ResultColumns, joined_columns, label
from acquire.runfile.reader import read_run
from acquire.runfile.traces import channel_notes, chunks, read_trace
from acquire.tables.options import ReadOptions, Report
from acquire.tables.output import write_blocks
from acquire.tables.table import Data

Uncertainty: TypeAlias = str | float | Sequence[str | float] | None

_EXCESS = (
    "about a smooth curve, which its stated uncertainties do not explain. If that is noise, u is too small. "
    "If it is a signal too fast for the rate, u allows for it."
)
_COARSE = 1e6
"""From this many seconds on, a double no longer holds an instant's nanoseconds with room to spare."""
_MOST_SECONDS = 9e9
"""What 64 bits hold in nanoseconds."""
_AS_A_TABLE = Note(
    "run-as-table",
    "with `time` the run is read as a table of raw readings, so its own u(t), specification and calibration are "
    "not used; leave `time` out to use them",
)


@dataclass(frozen=True)
class RetimedChannel:
    """Values on the grid. `counts` gives the number of rows with each status.

    `scatter` is the samples' standard deviation about a smooth curve.
    """

    name: str
    unit: str
    counts: dict[str, int]
    scatter: float
    t: Floats = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    value: Floats = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    u: Floats = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    _moved: retiming.Retimed = field(metadata=NOT_IN_JSON, repr=False, compare=False)

    @property
    def status(self) -> NDArray[np.object_]:
        return self._moved.status

    @property
    def U(self) -> Floats:
        """The half-widths of intervals that hold the truth at least 95 % of the time."""
        return self._moved.U


@dataclass(frozen=True)
class RetimeResult(Result):
    """The grid is start + n·period, in seconds. `skipped` counts the rows of a table that had no value."""

    period: float
    start: float
    skipped: int
    simulated: bool
    notes: list[Note]
    channels: list[RetimedChannel]
    _grid: "_Grid" = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    view = "acquire.report.views:retime_blocks"
    brief = ("period", "start", "channels")

    def _table(self) -> ResultColumns:
        names = "t", "value", "u", "U", "status"
        return joined_columns(
            [{"channel": c.name, **{name: getattr(c, name) for name in names}} for c in self.channels]
        )

    def _charts(self) -> list[Chart]:
        return [Chart("t / s", c.t, label(c.name, c.unit), c.value, c.U) for c in self.channels]

    @property
    def t_ns(self) -> NDArray[np.int64]:
        """The grid in whole nanoseconds, which a double cannot hold for a Unix time."""
        return self._grid.nanoseconds(slice(None))


@dataclass(frozen=True)
class _Grid:
    start: Fraction
    period: float
    count: int
    dated: bool = False

    def offsets(self, part: slice = slice(None)) -> Floats:
        offsets = np.arange(*part.indices(self.count), dtype=float)
        offsets *= self.period
        return offsets

    def seconds(self) -> Floats:
        """Rounded to 15 digits, so that 3 × 0.1 is written as 0.3."""
        t = self.offsets()
        t += float(self.start)
        places = 14 - math.floor(math.log10(np.abs(t[[0, -1]]).max() or 1)) if len(t) else 0
        return np.round(t, places, out=t) if 9 <= places <= 22 else t

    def nanoseconds(self, part: slice) -> NDArray[np.int64]:
        whole, fraction = divmod(Fraction(str(self.period)) * 10**9, 1)
        n = np.arange(*part.indices(self.count))
        return np.asarray(round(self.start * 10**9) + n * whole + np.rint(n * float(fraction)).astype(np.int64))


def retime(
    data: Data,
    out: str | PathLike[str] | None = None,
    *,
    time: str | Sequence[str] | None = None,
    value: str | Sequence[str] | None = None,
    period: str | float | None = None,
    start: Instant | None = None,
    u_time: Uncertainty = None,
    u_value: Uncertainty = None,
    options: ReadOptions | None = None,
    progress: Report | None = None,
) -> RetimeResult:
    """Move samples onto an even grid, and write them to `out` (.csv or .parquet) if it is given.

    `data` is a table, a run file or a mapping of arrays. `value` names one column or several; `time`, `u_time`
    and `u_value` are one for all or one for each. The last two are standard uncertainties, columns or numbers.
    The `period` is estimated if it is not given. A table of values only needs no `time`: its rows are one `period`
    apart, unless it states an interval. A sampling run knows all of these, and needs none; its `value` chooses among
    its channels and derived quantities. With a `time`, it is read as the table that `export` writes.
    """
    options, path = options or ReadOptions(), Path(data) if isinstance(data, str | PathLike) else None
    if out is not None:
        check_output(Path(out), path, TABLE_SUFFIXES)
    from_run = path is not None and is_database(path)
    columns = _per_channel(time, value, u_time, u_value)
    whole_run = from_run and time is None
    if path and whole_run:
        if any(u is not None for row in columns for u in row[2:]):
            raise InputError(f"{path} knows its own uncertainties. To state others, give `time` t `value` value too.")
        names = [row[1] for row in columns if row[1] not in (None, "value")]
        result = _retime_run(path, names, period, start, options, progress)
    else:
        result = _retime_table(data, columns, period, start, options, progress)
        if from_run:
            result.notes.append(_AS_A_TABLE)
    if out is not None:
        _write(Path(out), result, whole_run or len(result.channels) > 1, from_run, progress)
    return result


def _per_channel(*given: Any) -> list[tuple[Any, ...]]:
    """The time, value, u_time and u_value of each channel."""
    if any(isinstance(item, np.ndarray) and item.ndim for item in given):
        raise InputError("put the arrays in a mapping, as the data, and give their names as time, value and the rest")
    lists = [list(item) or [None] if isinstance(item, list | tuple) else [item] for item in given]
    for option, items in zip(("`time`", "`value`", "`u_time`", "`u_value`"), lists, strict=True):
        if len(items) not in (1, len(lists[1])):
            raise InputError(f"{option} is given {len(items)} times: give it once, or once for each `value`")
    return list(zip(*(items * len(lists[1]) if len(items) == 1 else items for items in lists), strict=True))


def _channel(name: str, unit: str, t: Floats, moved: retiming.Retimed) -> RetimedChannel:
    return RetimedChannel(name, unit, moved.counts, moved.scatter, t, moved.value, moved.u, moved)


def _retime_run(
    path: Path,
    names: list[str],
    period: str | float | None,
    start: Instant | None,
    options: ReadOptions,
    progress: Report | None,
) -> RetimeResult:
    with read_run(path) as run:
        header, channels = run.header, [c for c in choose_channels(run, options.channel) if c.period_ns is not None]
        if not channels:
            raise InputError(f"{path} is a {header.kind} run, and has no grid: only what was sampled can be retimed")
        formulas = header.derived if options.channel is None else {}
        known = [*(channel.name for channel in channels), *formulas]
        if unknown := [name for name in names if name not in known]:
            raise InputError(f"{path} has no channel or derived quantity {unknown[0]!r}; {suggest(unknown[0], known)}")
        traces = [read_trace(run, channel) for channel in channels]
    own = (channels[0].period_ns or 0) / 1e9
    step = retime_input.given_period(period) if period is not None else own or free_period(traces)
    if not step > 0:
        raise InputError(f"{path}: retiming needs at least 2 samples")
    notes = list(dict.fromkeys(note for pair in zip(channels, traces, strict=True) for note in channel_notes(*pair)))
    if not own and period is None:
        notes.append(Note("estimated-period", f"the run has no period, so it is estimated: {step:.12g} s"))
    instants = run_grid(channels, traces, step, paced=step == own)
    first = round(instants[0] / step) * Fraction(str(step)) if len(instants) else Fraction()
    grid = _Grid(first, step, len(instants))
    if start is not None and len(instants):
        begin = retime_input.parse_start(start, options)
        if not 0 <= (slots := float(first - begin) / step + len(instants) - 1) < MAX_SLOTS:
            raise InputError(f"`start` must be in seconds from the run's start, up to {instants[-1]:.6g}")
        grid = _Grid(begin, step, round(slots) + 1)
    del instants
    taken = [GoodReadings.of(channel, traces.pop(0)) for channel in channels]  # each trace is let go of at once
    t = grid.seconds()
    aligned = Aligned(channels, taken, formulas, t, step, progress)
    notes += aligned.notes
    for channel, trace in zip(channels, taken, strict=True):
        if channel.timing == "instrument" and (u_t := np.fmin.reduce(trace.u_t, initial=np.nan)) > step / 2:
            text = f"{channel.name}: u includes that the start of its burst is uncertain by {u_t:.2g} s"
            notes.append(Note("burst-start", text))
    results = [_channel(series.name, series.unit, t, series.moved) for series in aligned.series.values()]
    results = [result for result in results if not names or result.name in names]
    return RetimeResult(step, float(grid.start), 0, header.simulated, notes, results, grid)


def _retime_table(
    data: Data,
    columns: list[tuple[Any, ...]],
    period: str | float | None,
    start: Instant | None,
    options: ReadOptions,
    progress: Report | None,
) -> RetimeResult:
    if period is not None:
        retime_input.given_period(period)
    table = open_table(data, [item for row in columns for item in row], options, progress)
    if columns[0][1] is None:
        raise InputError(f"{table.label}: name the time and value columns (`time`, `value`). There are {table.listed}.")
    implied, interval = retime_input.implied_times(table, period) if columns[0][0] is None else (None, None)
    channels = [
        retime_input.read_samples(table, implied if time is None else str(time), str(value), u_time, u_value, interval)
        for time, value, u_time, u_value in columns
    ]
    notes = [note for samples in channels for note in samples.notes]
    step, scale = retime_input.choose_period(channels, interval if period is None else period, notes)
    if period is None:
        retime_input.check_estimate(channels, step, table.label)
    options = replace(options, timezone=channels[0].zone or options.timezone)
    first = (
        retime_input.natural_start(channels, step) if start is None else retime_input.parse_start(start, options, scale)
    )
    grid = _Grid(first, step, retime_input.slot_count(channels, first, step, table.label), channels[0].dated)
    skipped, moved = sum(samples.skipped for samples in channels), []
    for *_, u_time, _ in columns:
        samples = channels.pop(0)  # each is let go of as soon as it is done with
        if scale != 1 and samples.u_t is not None and retime_input.is_bare(u_time):
            samples.u_t = samples.u_t * scale
        told = partial(progress, f"retiming {samples.name}") if progress else None
        try:
            moved.append((samples.name, samples.unit, _onto(samples, grid, notes, told)))
        except DataError as error:
            raise InputError(f"{table.label}: {error} with `u_value`") from None
    del samples
    t = grid.seconds()
    results = [_channel(name, unit, t, result) for name, unit, result in moved]
    return RetimeResult(step, float(first), skipped, table.simulated, list(dict.fromkeys(notes)), results, grid)


def _onto(
    samples: Samples, grid: _Grid, notes: list[Note], progress: Callable[[float], None] | None
) -> retiming.Retimed:
    u_t: Floats | float = 0.0 if samples.u_t is None else samples.u_t
    u_t = np.hypot(u_t, samples.u_spread) if np.any(samples.u_spread) else u_t
    instants = grid.offsets()
    instants += float(grid.start - samples.origin)
    move = partial(retiming.retime, samples.t, samples.x, instants, grid.period, u_x=samples.u_x, progress=progress)
    moved = move(u_t=u_t)
    if samples.u_x is None:
        text = f"{samples.name}: no u_value was given, so it is taken from the scatter, {moved.scatter:.2g}"
        notes.append(Note("assumed-u", text))
        if local := moved.local_scatter:
            text = f"{samples.name}: the scatter is not uniform, so u follows it, in {len(local)} parts"
            notes.append(Note("local-scatter", f"{text} from {min(local):.2g} to {max(local):.2g}"))
    elif moved.excess and (step := retime_input.telling_rounding(samples, moved.scatter)):
        text = f"{samples.name}: its scatter shows the times to be rounded to {step:.2g} s, which is added to u"
        notes.append(Note("rounded-times", text))
        del moved
        rounding = step / math.sqrt(12)
        moved = move(u_t=np.hypot(u_t, rounding)) if np.any(u_t) else move(u_t=rounding, timing="rounded")
    if (gaps := moved.counts.get("gap", 0)) > retime_input.SPARSE * (grid.count - gaps):
        text = f"{samples.name}: {gaps:,} of the {grid.count:,} instants are gaps; check `period` and `start`"
        notes.append(Note("mostly-gaps", text))
    if moved.excess > 0.75 * moved.scatter:
        notes.append(Note("excess-scatter", f"{samples.name} scatters by {moved.scatter:.2g} {_EXCESS}"))
    return moved


def _write(out: Path, result: RetimeResult, named: bool, from_run: bool, progress: Report | None) -> None:
    grid, as_text = result._grid, out.suffix.lower() == ".csv"
    exact = (grid.dated or abs(grid.start) >= _COARSE) and abs(grid.start) + grid.count * grid.period < _MOST_SECONDS
    columns: dict[str, type] = {"t": str if exact and as_text else float, "value": float, "u": float, "status": str}
    extras = {"channel": named, "simulated": from_run, "utc": exact and grid.dated, "t_ns": exact and not as_text}
    columns |= {name: {"simulated": bool, "t_ns": int}.get(name, str) for name, wanted in extras.items() if wanted}
    columns["U"] = float

    def blocks() -> Iterator[list[Any]]:
        for number, channel in enumerate(result.channels):
            labels = np.array(channel._moved.labels, dtype=object)
            for part in chunks(grid.count):
                t = channel.t[part]
                cells = {"t": t, "value": channel.value[part], "u": channel.u[part], "U": channel._moved.expanded(part)}
                more: dict[str, Any] = {"status": labels[channel._moved.codes[part]]}
                more |= {"channel": [channel.name] * len(t), "simulated": np.full(len(t), result.simulated)}
                if exact:
                    more["t_ns"] = ns = grid.nanoseconds(part)
                    more |= {"t": list(map(_seconds_text, ns.tolist()))} if as_text else {}
                    more["utc"] = ns.view("M8[ns]")
                yield [(cells | more)[name] for name in columns]
                if progress:
                    progress("writing", (number + min(part.stop / grid.count, 1)) / len(result.channels))

    write_blocks(out, columns, blocks())


def _seconds_text(ns: int) -> str:
    return f"{'-' if ns < 0 else ''}{abs(ns) // 10**9}.{abs(ns) % 10**9:09}"

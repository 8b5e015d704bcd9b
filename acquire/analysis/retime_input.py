"""A user's samples in time, and the grid that they are to be moved onto."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from acquire.analysis.alignment import MAX_SLOTS
from acquire.analysis.sample_times import Samples, by_row, in_order, time_column, with_stated_interval
from acquire.errors import InputError
from acquire.metrology.series.grid import estimate_period, phase
from acquire.notes import Note
from acquire.tables.cells import CellError, NumberColumn
from acquire.tables.columns import find_column
from acquire.tables.headings import ColumnUnit
from acquire.tables.instants import TimeColumn
from acquire.tables.options import ReadOptions
from acquire.tables.table import Table, in_unit, table_quantity
from acquire.units import unit_advice

Instant: TypeAlias = str | float | date | np.datetime64

MAX_SLOTS_PER_SAMPLE = 1000
SPARSE = 20
"""A grid with more instants than this for each value is nearly all gaps."""


def read_samples(
    table: Table,
    time: str | None,
    value: str,
    u_time: str | float | None,
    u_value: str | float | None,
    interval: float | None = None,
) -> Samples:
    """Without a `time`, the rows are `interval` seconds apart."""
    u_time = (
        seconds("`u_time`", u_time)
        if isinstance(u_time, str) and table_quantity(u_time) and not table.has(u_time)
        else u_time
    )
    names, asked = [value] if time is None else [time, value], {"u_time": u_time, "u_value": u_value}
    if time is None and isinstance(u_time, str):
        raise InputError("without `time`, `u_time` must be a number")
    layout = table.source.layout
    if time is not None and (time == value or [] != find_column(layout, time) == find_column(layout, value)):
        raise InputError(f"{table.label}: `time` and `value` are the same column; the columns are {table.listed}")
    columns = table.read(names, asked, time=time)
    if len(x := columns.values[value]) < 2:
        skipped = f"; {columns.notes[-1]}" if columns.skipped else ""
        raise InputError(f"{table.label}: retiming needs at least 2 samples, and there are {len(x)}{skipped}")
    samples = Samples(
        name=table.readers[value].title or value,
        unit=columns.units[value],
        t=columns.values[names[0]],
        x=x,
        u_t=columns.u["u_time"],
        u_x=columns.u["u_value"],
        origin=columns.origin,
        skipped=columns.skipped,
        notes=[*columns.notes, *table.mistaken_positions(names, asked)],
    )
    if time is None:
        return by_row(samples, columns, interval or 1.0)
    reader = table.readers[time]
    scale = 1.0 if reader.dated else reader.times[0].scale
    samples = replace(samples, dated=reader.dated, scale=scale, zone=reader.zone)
    return in_order(with_stated_interval(samples, columns, table, time), columns, table)


def implied_times(table: Table, period: str | float | None) -> tuple[str | None, float | None]:
    """Where no `time` is given: the column that has the file's own start and step, or else the rows' interval."""
    layout, column = table.source.layout, time_column(table)
    if layout.axis_column is not None:
        return f"#{layout.axis_column + 1}", None
    if clocks := next((note for note in layout.notes if note.code == "different-clocks"), None):
        raise InputError(f"{table.label}: {clocks}. Retime each of them alone.")
    if column is None and (layout.preamble.interval or period is not None):
        return None, layout.preamble.interval or given_period(period or 0)
    advice = f"Name the time column, such as `time` {column!r}" if column else "Give `time`, or the rows' `period`"
    raise InputError(f"{table.label}: the times are not known. {advice}. The columns are {table.listed}.")


def telling_rounding(samples: Samples, scatter: float) -> float:
    """The step that the times are rounded to, as decimals or as doubles, if that would cause about this scatter.

    Round times alone prove nothing: they may be exact.
    """
    t, x = samples.t[:10_000], samples.x[:10_000]
    slope = np.sqrt(np.mean((np.diff(x) / np.diff(t)) ** 2))
    decimal = next((10.0**-n for n in range(10) if np.abs(t - t.round(n)).max() < 0.01 * 10.0**-n), 0.0)
    binary = np.spacing(abs(samples.origin + t[-1]) / samples.scale) * samples.scale
    return next((float(step) for step in (decimal, binary) if 0.4 < slope * step / math.sqrt(12) / scatter < 2), 0.0)


def seconds(option: str, given: str | float) -> float:
    try:
        if math.isfinite(number := in_unit(option, given, "s")):
            return number
    except InputError:
        pass
    raise InputError(f"{option} must be a time, and is {given!r}. Give a number of seconds, or {unit_advice('s')}.")


def given_period(given: str | float) -> float:
    if not (period := seconds("`period`", given)) >= 1e-18:
        raise InputError("`period` must be greater than zero")
    return period


def is_bare(given: object) -> bool:
    return isinstance(given, str | float | int) and (table_quantity(given) or (0, "?"))[1] == ""


def choose_period(channels: Sequence[Samples], given: str | float | None, notes: list[Note]) -> tuple[float, float]:
    """The period, and the seconds in the unit that plain numbers were meant in."""
    if given is None:
        period = max(estimate_period(samples.t) for samples in channels)
        text = f"no period was given, so it is estimated from the times: {period:.12g} s"
        notes.append(Note("estimated-period", text))
        return period, 1.0
    period, scale = given_period(given), channels[0].scale
    spacing = float(np.median(np.diff(channels[0].t[:10_000])))
    if is_bare(given) and scale != 1 and abs(math.log(period * scale / spacing)) < abs(math.log(period / spacing)):
        text = f"the period suits the samples only in the time column's unit: it is {period * scale:.12g} s"
        notes.append(Note("period-unit", text))
        return float(f"{period * scale:.15g}"), scale
    return period, 1.0


def parse_start(given: Instant, options: ReadOptions, scale: float = 1.0) -> Fraction:
    """With all its digits. Plain numbers are in units of `scale` seconds, unless they are plainly Unix times."""
    column = TimeColumn(NumberColumn(ColumnUnit(), "."), ReadOptions(dates=options.dates, timezone=options.timezone))
    try:
        whole, rest = column.convert([str(given)])
    except CellError as error:
        raise InputError(f"`start`: {given!r} {error}") from None
    if not math.isfinite(rest[0]):
        raise InputError("`start` must be finite")
    start = int(whole[0]) + Fraction(str(rest[0]))
    return start * Fraction(str(scale)) if is_bare(given) and column.scale == 1 else start


def natural_start(channels: Sequence[Samples], period: float) -> Fraction:
    """The first slot of a grid of whole periods, or of one through the samples if they keep away from that."""
    lead, step = channels[0], Fraction(str(period))
    offset, agreement = phase(lead.t + float(lead.origin % step), period)
    offset = offset if abs(offset) > 0.25 and agreement > 0.3 else 0.0
    first = min(samples.origin + Fraction(float(samples.t[0])) for samples in channels)
    return (round(first / step - Fraction(offset)) + Fraction(f"{offset:.9f}")) * step


def check_estimate(channels: Sequence[Samples], period: float, label: str) -> None:
    """A log of changes, or of short bursts, has a usual spacing that says nothing about the grid that is wanted."""
    count, span = max(len(samples.t) for samples in channels), max(np.ptp(samples.t) for samples in channels)
    if span / period > SPARSE * count:
        raise InputError(
            f"{label}: its {count} samples are mostly {period:.6g} s apart, but span {span:.6g} s. A grid of that "
            f"period would have {span / period:,.0f} instants, and be nearly all gaps. Give the `period` that you want."
        )


def slot_count(channels: Sequence[Samples], start: Fraction, period: float, label: str) -> int:
    last = max(float(samples.origin - start) + samples.t[-1] for samples in channels)
    slots, count = last / period + 0.5, sum(len(samples.t) for samples in channels)
    span = max(samples.t[-1] - samples.t[0] for samples in channels)
    if not 0 <= slots < min(MAX_SLOTS, MAX_SLOTS_PER_SAMPLE * count) or period > 2 * span:
        first = min(samples.origin + samples.t[0] for samples in channels)
        limit = f"the limit is {MAX_SLOTS:,} instants, and {MAX_SLOTS_PER_SAMPLE} for each sample"
        raise InputError(
            f"{label}: its {count} samples run from {first:.12g} to {float(start) + last:.12g} s, which does not suit "
            f"a grid from {float(start):.12g} s with a period of {period:g} s ({limit}). Check `period` and `start`, "
            "and the unit of the times (`time_unit`)."
        )
    return int(slots) + 1

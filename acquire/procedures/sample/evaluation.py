"""The result of a sampling run: each channel's statistics, how well the clock was kept, and what is derived."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from acquire.analysis.alignment import Aligned, quantisation
from acquire.analysis.averages import ROUGHLY_ALLOWED, Means, autocorrelation_notes, average, joint_means
from acquire.analysis.run_readings import aligned_readings, own_readings, timebase_note
from acquire.analysis.statistics import MOST_STUDIED, Statistics, median, statistics
from acquire.metrology.arrays import Floats
from acquire.notes import Note
from acquire.results import NOT_IN_JSON, Chart, ResultColumns, joined_columns, label
from acquire.runfile import schema
from acquire.runfile.alarms import Alarm, alarms_of
from acquire.runfile.reader import RunFile
from acquire.runfile.result import RunResult, describe_run
from acquire.runfile.traces import ChannelErrors, SharedError, Trace, channel_notes, chunks, read_trace

MOSTLY_LOST = "mostly-lost"


@dataclass(frozen=True)
class TimingSummary:
    """In seconds. Lateness is from a slot to its request, and `drift` how far that moved over the run.

    `offset` is the median of t − t_nominal and `jitter` its standard deviation, or for a burst the instrument's
    own figure. `u_t` is the median uncertainty of t.
    """

    lateness_median: float = math.nan
    lateness_p99: float = math.nan
    lateness_max: float = math.nan
    drift: float = math.nan
    jitter: float = math.nan
    u_t: float = math.nan
    offset: float = math.nan


@dataclass(frozen=True)
class ChannelResult(Statistics):
    """`calibration` identifies the one that the values are corrected with, and `raw_mean` is without it."""

    instrument: str
    function: str
    range: float
    timed_by: str
    calibration: str | None
    raw_mean: float
    timing: TimingSummary
    trace: Trace = field(metadata=NOT_IN_JSON, repr=False, compare=False)


@dataclass(frozen=True)
class DerivedResult(Statistics):
    formula: str


@dataclass(frozen=True)
class SamplingResult(RunResult):
    """`means` and `aligned` are None for a lone channel from which nothing is derived."""

    period: float
    channels: list[ChannelResult]
    derived: list[DerivedResult]
    means: Means | None
    alarms: list[Alarm]
    aligned: Aligned | None = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    view = "acquire.procedures.sample.text:blocks"
    brief = ("status", "period", "channels", "derived")

    @property
    def series(self) -> list[ChannelResult | DerivedResult]:
        return [*self.channels, *self.derived]

    def _table(self) -> ResultColumns:
        """Corrected values, one row for each slot of each channel, and then of each derived quantity."""
        names = "t_nominal", "t", "u_t", "value", "u", "status"
        parts = [{"channel": c.name, **{name: getattr(c.trace, name) for name in names}} for c in self.channels]
        for one in self.derived if self.aligned else ():
            moved, t = self.aligned.series[one.name].moved, self.aligned.grid  # type: ignore[union-attr]
            parts.append(
                dict(zip(("channel", *names), (one.name, t, t, 0.0, moved.value, moved.u, moved.status), strict=True))
            )
        return joined_columns(parts)

    def _charts(self) -> list[Chart]:
        charts = [Chart("t / s", c.trace.t, label(c.name, c.unit), c.trace.value) for c in self.channels]
        if grid := self.aligned:
            charts += [
                Chart("t / s", grid.grid, label(d.name, d.unit), grid.series[d.name].moved.value) for d in self.derived
            ]
        return charts


def evaluate(run: RunFile) -> SamplingResult:
    period = (run.header.period_ns or 0) / 1e9
    traces = [read_trace(run, channel) for channel in run.channels]
    channels = [channel_result(*pair, period, run) for pair in zip(run.channels, traces, strict=True)]
    notes = [note for pair in zip(run.channels, channels, strict=True) for note in _notes(*pair)]
    aligned, derived, means = None, [], None
    if len(channels) > 1 or run.header.derived:
        aligned = Aligned.of_run(run.channels, traces, run.header.derived, run.header.period_ns)
    if aligned:
        derived = [
            _derived(aligned, name, text, run.header.id)
            for name, text in run.header.derived.items()
            if name in aligned.series
        ]
        notes += aligned.notes
        for one in derived:
            notes += [*_lost(one), *_shape_notes(one, aligned.series[one.name].moved.value[aligned.usable(one.name)])]
        means = _means(aligned, notes, run.header.id)
    return SamplingResult(
        **vars(describe_run(run, notes)),
        period=period,
        channels=channels,
        derived=derived,
        means=means,
        alarms=alarms_of(run),
        aligned=aligned,
    )


def _notes(channel: schema.Channel, result: ChannelResult) -> Iterator[Note]:
    yield from channel_notes(channel, result.trace)
    yield from _lost(result)
    if np.any(np.isnan(result.trace.u) & np.isfinite(result.trace.value)):
        text = f"{channel.name}: the meter's specification does not cover some values, so they have no u"
        yield Note("no-accuracy", text)
    yield from _shape_notes(result, result.trace.value)
    if result.sine and not channel.timebase:
        yield timebase_note(channel)


def _lost(result: Statistics) -> list[Note]:
    flags = ("ok", "edge", "unresolved", "extrapolated")
    if not (lost := {status: count for status, count in result.counts.items() if status not in flags}):
        return []
    reasons = ", ".join(f"{count} {status}" for status, count in lost.items())
    notes = [
        Note("lost-slots", f"{result.name}: {sum(lost.values())} of {result.slots} slots have no value ({reasons})")
    ]
    if (share := sum(lost.values()) / result.slots) > 0.5:
        text = f"{result.name} lost {math.floor(100 * share)} % of its slots, so its figures speak only for the rest"
        notes.append(Note(MOSTLY_LOST, text))
    return notes


def _shape_notes(result: Statistics, values: Floats) -> Iterator[Note]:
    mean = result.average
    if result.sine and result.slots > MOST_STUDIED:
        yield Note("sine-of-start", f"{result.name}: the sine is fitted to the first {MOST_STUDIED:,} slots")
    if result.shape != "steady":  # its mean is not what is reported
        return
    yield from autocorrelation_notes(result.name, values, ROUGHLY_ALLOWED)
    if mean.n_effective < min(10, mean.n / 5) and not mean.u_scatter < mean.u_systematic:
        text = f"{result.name} wanders over times as long as the run, so a longer run may give a different mean"
        yield Note("unsteady", text)


def channel_result(channel: schema.Channel, trace: Trace, period: float, run: RunFile) -> ChannelResult:
    systematics, known = ChannelErrors(channel, run.channels), np.isfinite(trace.raw)
    count, effects = int(known.sum()), defaultdict[SharedError, float](float, [quantisation(channel, trace)])
    for part in chunks(len(known) if count else 0):
        for error, effect in systematics.effects(trace.raw[part][known[part]]):
            effects[error] += float(effect.sum()) / count
    mean = average(trace.value[known], effects, run.header.id, channel.unit)
    source = partial(own_readings, channel, run.channels, trace, run.header.id)
    return ChannelResult(
        name=channel.name,
        unit=channel.unit,
        counts=trace.counts,
        **statistics(trace.t, trace.value, trace.u, period, mean, source, 2 * channel.range),
        instrument=channel.instrument,
        function=channel.function,
        range=channel.range,
        timed_by=channel.timing,
        calibration=systematics.calibration.id if systematics.calibration else None,
        raw_mean=float(trace.raw[known].mean()) if count else math.nan,
        timing=_timing(channel, trace),
        trace=trace,
    )


def _derived(aligned: Aligned, name: str, formula: str, run: str) -> DerivedResult:
    series, rows = aligned.series[name], aligned.usable(name)
    mean = average(series.moved.value[rows], aligned.mean_effects(name, rows) if rows.any() else {}, run, series.unit)
    values = np.where(rows, series.moved.value, np.nan)
    source = partial(aligned_readings, aligned, [name], run)
    fields = statistics(aligned.grid, values, series.moved.u, aligned.period, mean, source)
    return DerivedResult(name=name, unit=series.unit, counts=series.moved.counts, **fields, formula=formula)


def _means(aligned: Aligned, notes: list[Note], run: str) -> Means | None:
    rows = np.logical_and.reduce([aligned.usable(name) for name in aligned.series])
    if np.count_nonzero(rows) < 2:
        text = "the channels have values at fewer than two common instants, so they have no joint result"
        notes.append(Note("no-joint-result", text))
        return None
    effects = {name: aligned.mean_effects(name, rows) for name in aligned.series}
    effects = {name: row for name, row in effects.items() if math.isfinite(sum(row.values()))}
    if len(effects) < 2:
        return None
    columns = {name: aligned.series[name].moved.value[rows] for name in effects}
    return joint_means(columns, [aligned.series[name].unit for name in effects], list(effects.values()), run)


def _timing(channel: schema.Channel, trace: Trace) -> TimingSummary:
    taken = np.isfinite(trace.t)
    if not taken.any():
        return TimingSummary()
    offset, u_t = median(trace.t - trace.t_nominal), median(trace.u_t)
    if channel.timing == "instrument":
        return TimingSummary(jitter=channel.jitter, u_t=u_t, offset=offset)
    lateness = (trace.t_request - trace.t_nominal)[taken]
    tenth = max(len(lateness) // 10, 1)
    return TimingSummary(
        lateness_median=float(np.median(lateness)),
        lateness_p99=float(np.quantile(lateness, 0.99)),
        lateness_max=float(lateness.max()),
        drift=float(np.median(lateness[-tenth:]) - np.median(lateness[:tenth])),
        jitter=float(np.std((trace.t - trace.t_nominal)[taken])),
        u_t=u_t,
        offset=offset,
    )

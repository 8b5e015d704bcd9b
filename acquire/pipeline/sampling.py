"""The result of a sampling run: each channel's trace, how well the clock was kept, and the retimed values."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from acquire.metrology import retiming
from acquire.metrology.arrays import Floats
from acquire.pipeline import specifications
from acquire.pipeline.results import NOT_IN_JSON, RunResult, describe
from acquire.store import schema
from acquire.store.reader import RunFile

_TIMES = ("scheduled_ns", "request_ns", "t_ns", "u_t_ns")


@dataclass(frozen=True)
class Trace:
    """One element for each slot, NaN where there is none. Times are seconds from the run's start."""

    t_nominal: Floats
    t_request: Floats
    t: Floats
    u_t: Floats
    value: Floats
    u: Floats
    status: NDArray[np.str_]


@dataclass(frozen=True)
class TimingSummary:
    """In seconds. Lateness is from a slot to its request, and `drift` how far that moved over the run.

    `jitter` is the standard deviation of t − t_nominal, and `u_t` the median uncertainty of t.
    """

    lateness_median: float = math.nan
    lateness_p99: float = math.nan
    lateness_max: float = math.nan
    drift: float = math.nan
    jitter: float = math.nan
    u_t: float = math.nan


@dataclass(frozen=True)
class ChannelResult:
    """`counts` gives the number of slots with each status, and `u` the median uncertainty of a reading."""

    name: str
    instrument: str
    function: str
    range: float
    unit: str
    slots: int
    counts: dict[str, int]
    mean: float
    sd: float
    min: float
    max: float
    u: float
    timing: TimingSummary
    trace: Trace = field(metadata=NOT_IN_JSON, repr=False, compare=False)


@dataclass(frozen=True)
class SamplingResult(RunResult):
    period: float
    channels: list[ChannelResult]


def evaluate_sampling(run: RunFile) -> SamplingResult:
    period = (run.header.period_ns or 0) / 1e9
    channels = [_summarise(channel, read_trace(run, channel)) for channel in run.channels]
    notes = [note for channel in run.channels for note in specifications.unchecked(channel.accuracy)]
    for channel in channels:
        if lost := {status: count for status, count in channel.counts.items() if status != "ok"}:
            reasons = ", ".join(f"{count} {status}" for status, count in lost.items())
            notes.append(f"{channel.name}: {sum(lost.values())} of {channel.slots} slots have no value ({reasons})")
        if np.any(np.isnan(channel.trace.u) & np.isfinite(channel.trace.value)):
            notes.append(f"{channel.name}: the meter's specification does not cover some values, so they have no u")
    return SamplingResult(**describe(run, notes), period=period, channels=channels)


def read_trace(run: RunFile, channel: schema.Channel) -> Trace:
    rows = run.slots(channel.id)
    t_nominal, t_request, t, u_t = (rows[name] / 1e9 for name in _TIMES)
    u = np.hypot(_systematic(channel, rows["value"]), specifications.random_u(channel))
    return Trace(t_nominal, t_request, t, u_t, rows["value"], u, rows["status"].astype(str))


def _systematic(channel: schema.Channel, values: Floats) -> Floats:
    return np.array([specifications.systematic_u(channel, value) for value in values.tolist()])


def retime_trace(channel: schema.Channel, trace: Trace, period: float) -> retiming.Retimed:
    """Values at the slots' instants. A slot without a reading keeps its status, and gets no value."""
    good = trace.status == "ok"
    if np.count_nonzero(good) < 2:
        nothing = np.full(len(good), np.nan)
        return retiming.Retimed(nothing, nothing, np.where(good, "gap", trace.status), math.nan)
    noise = np.full(np.count_nonzero(good), specifications.random_u(channel))
    moved = retiming.retime(trace.t[good], trace.value[good], trace.t_nominal, period, trace.u_t[good], noise)
    value = np.where(good, moved.value, np.nan)
    u = np.hypot(moved.u, _systematic(channel, value))
    return retiming.Retimed(value, u, np.where(good, moved.status, trace.status), moved.scatter)


def _summarise(channel: schema.Channel, trace: Trace) -> ChannelResult:
    good = trace.status == "ok"
    values = trace.value[good] if good.any() else np.array([np.nan])
    known_u = trace.u[np.isfinite(trace.u)]
    return ChannelResult(
        name=channel.name,
        instrument=channel.instrument,
        function=channel.function,
        range=channel.range,
        unit=channel.unit,
        slots=len(good),
        counts={"ok": 0, **Counter(trace.status.tolist())},
        mean=float(values.mean()),
        sd=float(values.std(ddof=1)) if len(values) > 1 else math.nan,
        min=float(values.min()),
        max=float(values.max()),
        u=float(np.median(known_u)) if len(known_u) else math.nan,
        timing=_timing(trace),
        trace=trace,
    )


def _timing(trace: Trace) -> TimingSummary:
    taken = np.isfinite(trace.t)
    if not taken.any():
        return TimingSummary()
    lateness = (trace.t_request - trace.t_nominal)[taken]
    tenth = max(len(lateness) // 10, 1)
    return TimingSummary(
        lateness_median=float(np.median(lateness)),
        lateness_p99=float(np.quantile(lateness, 0.99)),
        lateness_max=float(lateness.max()),
        drift=float(np.median(lateness[-tenth:]) - np.median(lateness[:tenth])),
        jitter=float(np.std((trace.t - trace.t_nominal)[taken])),
        u_t=float(np.median(trace.u_t[taken])),
    )

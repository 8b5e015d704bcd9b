"""Moves one channel of a run onto a grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.metrology.series import retiming
from acquire.runfile import schema
from acquire.runfile.traces import ChannelErrors, Trace


@dataclass(frozen=True)
class GoodReadings:
    """What retiming needs of a trace, in half the room: the readings that have a value, and where the rest belong."""

    t: Floats
    raw: Floats
    u_t: Floats
    lost: dict[str, Floats]

    @classmethod
    def of(cls, channel: schema.Channel, trace: Trace) -> "GoodReadings":
        """A burst may lie many slots late, so its losses go by their instants."""
        good, lost = np.isfinite(trace.raw) & np.isfinite(trace.t), {}
        for label in (label for label in trace.counts if label != "ok"):
            t, slots = trace.t[rows := trace.status == label], trace.t_nominal[rows]
            lost[label] = np.where(np.isnan(t), slots, t) if channel.timing == "instrument" else slots
        t, raw, u_t = (array if good.all() else array[good] for array in (trace.t, trace.raw, trace.u_t))
        return cls(t, raw, u_t, lost)


def timing_parts(channel: schema.Channel, u_t: Floats) -> tuple[Floats | float, Floats | float]:
    """The part of u(t) that is new with each sample, and the part that a burst has in common."""
    if channel.timing != "instrument":
        return u_t, 0.0
    return channel.jitter, np.sqrt(np.maximum(u_t**2 - channel.jitter**2, 0.0))


def retime_readings(
    channel: schema.Channel,
    taken: GoodReadings,
    period: float,
    grid: Floats,
    progress: Callable[[float], None] | None = None,
) -> retiming.Retimed:
    """Uncorrected, and without the errors that the readings share. A slot without a reading keeps its status."""
    if len(taken.t) < 2:
        nothing = np.full(len(grid), np.nan)
        moved = retiming.Retimed(nothing, nothing.copy(), np.full(len(grid), retiming.GAP, np.int8), math.nan)
    else:
        own, common = timing_parts(channel, taken.u_t)
        noise, burst = channel.random_u, channel.timing == "instrument"
        moved = retiming.retime(
            taken.t, taken.raw, grid, period, own, noise, common, progress, "triggered" if burst else "bracketed"
        )
        if burst:
            moved = _trigger_and_timebase(moved, grid, taken.t, np.asarray(common))
    return _with_reasons(channel, taken, moved, grid, period) if len(grid) else moved


def _trigger_and_timebase(moved: retiming.Retimed, grid: Floats, t: Floats, common: Floats) -> retiming.Retimed:
    """A burst's common timing error is the trigger's bracket, and the timebase's rectangular error, which grows."""
    some = slice(None, None, len(t) // 10_000 + 1)
    t, share = t[some].copy(), (common.min() / np.maximum(common[some], 1e-30)) ** 2

    def terms(shares: Floats) -> Callable[[slice], list[Floats]]:
        return lambda part: [both * np.sqrt(np.interp(grid[part], t, shares)) for both in moved.brackets(part)]

    return replace(moved, brackets=terms(share), rectangular=terms(1 - share))


def _with_reasons(
    channel: schema.Channel, taken: GoodReadings, moved: retiming.Retimed, grid: Floats, period: float
) -> retiming.Retimed:
    """A slot whose reading was lost says why."""
    labels, burst = list(moved.labels), channel.timing == "instrument"
    for label, instants in taken.lost.items():
        index = np.minimum(np.searchsorted(grid, instants - period / 2), len(grid) - 1)
        distance = np.abs(grid[index] - instants)
        index = index[(distance <= period / 2) & (moved.codes[index] == retiming.GAP) | (distance < 2e-9) & (not burst)]
        labels += [] if label in labels else [label]
        moved.value[index], moved.u[index], moved.codes[index] = np.nan, np.nan, labels.index(label)
    return replace(moved, labels=tuple(labels))


def with_systematics(channel: schema.Channel, moved: retiming.Retimed) -> retiming.Retimed:
    systematics = ChannelErrors(channel)
    value, u, outside = systematics.apply(moved.value)

    def terms(part: slice) -> list[Floats]:
        shared = () if systematics.calibration else systematics.effects(moved.value[part])
        return [*moved.rectangular(part), *(effect for error, effect in shared if error.rectangular)]

    codes = np.where(outside & (moved.codes == retiming.OK), np.int8(len(moved.labels)), moved.codes)
    return replace(
        moved,
        value=value,
        u=np.hypot(u, moved.u, out=u),
        codes=codes,
        labels=(*moved.labels, "extrapolated"),
        rectangular=terms,
    )

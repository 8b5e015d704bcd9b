"""One channel of a sampling run: its readings, their corrections and shared errors, and their retiming."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquire.metrology.arrays import Floats
from acquire.metrology.series import retiming
from acquire.runfile import schema, specifications
from acquire.runfile.calibration import Calibration
from acquire.runfile.reader import RunFile

CHUNK = 1 << 17
_FIELDS = ("scheduled_ns", "request_ns", "t_ns", "u_t_ns", "value")
_SHARED_BY_CHANNELS = 0.95
"""Of a specification's variance, between channels on one range of one meter. The rest is its nonlinearity."""


@dataclass(frozen=True)
class Trace:
    """One element for each slot, NaN where there is none. Times are seconds from the run's start.

    `value` is corrected if the channel has a calibration, and `raw` is as it was read.
    """

    t_nominal: Floats
    t_request: Floats
    t: Floats
    u_t: Floats
    value: Floats
    u: Floats
    status: NDArray[np.object_]
    raw: Floats
    counts: dict[str, int]
    extrapolated: int = 0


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


class SharedError(NamedTuple):
    """An error that readings have in common. Those of one `group` come from one piece of knowledge."""

    group: str
    name: str
    dof: float = math.inf
    rectangular: bool = False


def chunks(length: int) -> Iterator[slice]:
    return (slice(start, start + CHUNK) for start in range(0, length, CHUNK))


class ChannelErrors:
    """What is known of a channel's lasting errors: its calibration if it has one, and else its specification."""

    def __init__(self, channel: schema.Channel, others: Sequence[schema.Channel] = ()) -> None:
        self._channel = channel
        self.calibration = None if channel.calibration is None else Calibration.from_record(channel.calibration)
        self._shares_a_range = any(other.id != channel.id and _range(other) == _range(channel) for other in others)

    def apply(self, raw: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """The values, the u that averaging does not shrink, and which lie outside the calibration."""
        value = raw if self.calibration is None else np.empty(len(raw))
        u, outside = np.empty(len(raw)), np.zeros(len(raw), bool)
        for part in chunks(len(raw)):
            if self.calibration is None:
                u[part] = np.add(*self._specified(raw[part]))
            else:
                corrected = self.calibration.apply(raw[part])
                value[part], u[part], outside[part] = corrected.values, corrected.u, corrected.extrapolated
        return value, u, outside

    def _specified(self, raw: Floats) -> tuple[Floats, float]:
        """The standard uncertainties of gain and of offset, NaN where no figure covers the value."""
        if (accuracy := self._channel.accuracy) is None:
            return np.full(len(raw), np.nan), math.nan
        size, divisor = np.abs(raw), specifications.divisor(accuracy)
        gain = size * accuracy.relative + accuracy.added(size)
        return np.where(size < accuracy.lowest, np.nan, gain / divisor), accuracy.absolute / divisor

    def effects(self, raw: Floats) -> Iterator[tuple[SharedError, Floats]]:
        """What one standard deviation of each independent error does to these readings."""
        if self.calibration:
            corrected = self.calibration.apply(raw)
            group = f"calibration {self.calibration.id}, sweep {self.calibration.sweep}"
            dof = float(np.min(self.calibration.apply(self.calibration.points.readings).dof))
            yield from ((SharedError(group, name, dof), effect) for name, effect in corrected.sources())
            return
        (gain, offset), accuracy = self._specified(raw), self._channel.accuracy
        group, whole = f"specification of {_range(self._channel)}", gain + offset
        if not self._shares_a_range:
            yield SharedError(group, "limit", rectangular=accuracy is not None and accuracy.k is None), whole
            return
        yield SharedError(group, "gain"), np.sign(raw) * np.sqrt(_SHARED_BY_CHANNELS * gain * whole)
        yield SharedError(group, "offset"), np.sqrt(_SHARED_BY_CHANNELS * offset * whole)
        yield SharedError(group, f"own to {self._channel.name}"), math.sqrt(1 - _SHARED_BY_CHANNELS) * whole


def _range(channel: schema.Channel) -> str:
    return f"{channel.instrument}, {channel.function} {channel.range:g}"


def read_trace(run: RunFile, channel: schema.Channel) -> Trace:
    """A piece at a time, since a slot takes twice as much room as a row of the run file as it does here."""
    last, size, filled = run.last_seq(), run.next_n(channel.id), 0
    burst = channel.timing == "instrument"
    arrays = {name: np.empty(size) for name in _FIELDS if not (burst and name == "request_ns")}
    status, counts = np.empty(size, object), {"ok": 0}
    for after in range(0, last, 2 * CHUNK):
        rows = run.slots(channel.id, after, min(after + 2 * CHUNK, last))
        part, filled = slice(filled, filled + len(rows)), filled + len(rows)
        for name, array in arrays.items():
            array[part] = rows[name] if name == "value" else rows[name] / 1e9
        for code in [b"ok", *np.unique(rows["status"][rows["status"] != b"ok"]).tolist()]:
            label, found = code.decode(), rows["status"] == code
            status[part][found], counts[label] = label, counts.get(label, 0) + int(found.sum())
    t_nominal, t_request, t, u_t, raw = (arrays.get(name, np.broadcast_to(np.nan, size))[:filled] for name in _FIELDS)
    value, u, outside = ChannelErrors(channel).apply(raw)
    np.hypot(u, specifications.random_u(channel), out=u)
    return Trace(t_nominal, t_request, t, u_t, value, u, status[:filled], raw, counts, int(outside.sum()))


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
    """As `retime_trace`, but uncorrected, and without the errors that the readings share."""
    if len(taken.t) < 2:
        nothing = np.full(len(grid), np.nan)
        moved = retiming.Retimed(nothing, nothing.copy(), np.full(len(grid), retiming.GAP, np.int8), math.nan)
    else:
        own, common = timing_parts(channel, taken.u_t)
        noise, burst = specifications.random_u(channel), channel.timing == "instrument"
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


def retime_trace(channel: schema.Channel, trace: Trace, period: float, grid: Floats | None = None) -> retiming.Retimed:
    """Values at the slots' instants, or on another grid. A slot without a reading keeps its status, and no value."""
    grid = trace.t_nominal if grid is None else grid
    return with_systematics(channel, retime_readings(channel, GoodReadings.of(channel, trace), period, grid))

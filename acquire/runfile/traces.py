"""The one way from a run file to a channel's values and their errors."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquire.metrology.arrays import Floats
from acquire.notes import Note
from acquire.runfile import schema
from acquire.runfile.reader import RunFile

if TYPE_CHECKING:
    from acquire.runfile.calibration import Calibration

CHUNK = 1 << 17
OWN = "own to "
"""Begins the name of the part of a specification that a channel shares with no other."""
_FIELDS = ("scheduled_ns", "request_ns", "t_ns", "u_t_ns", "value")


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


class SharedError(NamedTuple):
    """An error that readings have in common. Those of one `group` come from one piece of knowledge.

    That of a stored calibration is a `part` of its `source`.
    """

    group: str
    name: str
    dof: float = math.inf
    rectangular: bool = False
    source: Any = None
    part: int = 0


def chunks(length: int) -> Iterator[slice]:
    return (slice(start, start + CHUNK) for start in range(0, length, CHUNK))


class ChannelErrors:
    """What is known of a channel's lasting errors: its calibration if it has one, and else its specification."""

    def __init__(self, channel: schema.Channel, others: Sequence[schema.Channel] = ()) -> None:
        self.channel = channel
        self.calibration: Calibration | None = None
        if channel.calibration:
            from acquire.runfile import calibration  # this loads SciPy

            self.calibration = calibration.Calibration.from_record(channel.calibration)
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
        accuracy = self.channel.specification
        return (accuracy.at(raw) - accuracy.absolute) / accuracy.divisor, accuracy.absolute / accuracy.divisor

    def effects(self, raw: Floats, apart: bool = False) -> Iterator[tuple[SharedError, Floats]]:
        """What one standard deviation of each independent error does to these readings.

        A specification is taken `apart` into gain, offset and the rest, if that is asked or channels share its range.
        """
        if self.calibration:
            source = self.calibration.error_source
            for part, (name, effect) in enumerate(self.calibration.apply(raw).sources()):
                yield SharedError(source.name, name, source.dofs[0], False, source, part), effect
            return
        (gain, offset), accuracy = self._specified(raw), self.channel.accuracy
        group, whole = f"specification of {_range(self.channel)}", gain + offset
        rectangular = accuracy is not None and accuracy.k is None
        if not (apart or self._shares_a_range):
            yield SharedError(group, "limit", rectangular=rectangular), whole
            return
        share = self.channel.common_share  # the rest is the meter's nonlinearity
        yield (
            SharedError(group, "gain", rectangular=rectangular and apart),
            np.sign(raw) * np.sqrt(share * gain * whole),
        )
        yield SharedError(group, "offset", rectangular=rectangular and apart), np.sqrt(share * offset * whole)
        yield SharedError(group, OWN + self.channel.name), math.sqrt(1 - share) * whole

    def signed_effects(self, raw: Floats, alternating: bool) -> Iterator[tuple[SharedError, Floats]]:
        """As `effects`, but the limit of an `alternating` signal is split into a gain and an offset.

        A limit is the same at x and −x. Taken for the error, it would leave a sine's amplitude no error of gain.
        """
        for error, effect in self.effects(raw):
            if alternating and error.name == "limit":
                gain, offset = self._specified(raw)
                yield error._replace(name="gain"), np.sign(raw) * gain
                yield error._replace(name="offset"), np.full(len(raw), offset)
            else:
                yield error, effect


def channel_notes(channel: schema.Channel, trace: Trace | None = None) -> list[Note]:
    """For every result that uses this channel: the notes of its calibration or specification, and of its `trace`."""
    notes = list((ChannelErrors(channel).calibration or channel.specification).notes)
    if trace and trace.extrapolated:
        text = f"{channel.name}: {trace.extrapolated} readings lie beyond the calibration's points"
        notes.append(Note("extrapolated", text))
    return notes


def _range(channel: schema.Channel) -> str:
    frequency = f" at {channel.frequency:g} Hz" if channel.frequency else ""
    return f"{channel.instrument}, {channel.function} {channel.range or channel.specification.range}{frequency}"


def read_trace(run: RunFile, channel: schema.Channel) -> Trace:
    """A channel's slots. They are read in pieces, since `RunFile.slots` needs twice the memory of a Trace."""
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
    np.hypot(u, channel.random_u, out=u)
    return Trace(t_nominal, t_request, t, u_t, value, u, status[:filled], raw, counts, int(outside.sum()))


def rounding_in_mean(channel: schema.Channel, raw: Floats) -> float:
    """The u that the last digit leaves in a mean. It averages out only if the readings scatter over several steps."""
    some = raw[:: len(raw) // 100_000 + 1]
    dithered = np.isfinite(some).any() and np.nanstd(some) > channel.resolution / 2
    return 0.0 if dithered else channel.resolution / math.sqrt(12)

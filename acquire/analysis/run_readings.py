"""A sampling run's channels and derived quantities as readings that can be fitted, with the errors that they share."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from acquire.analysis.alignment import DELAY, STEP, Aligned, alternates, aperture_of
from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.sources import Term
from acquire.metrology.fitting.series import Bracket, Readings
from acquire.notes import Note
from acquire.runfile import schema
from acquire.runfile.estimates import shared_errors
from acquire.runfile.traces import ChannelErrors, SharedError, Trace

WHOLE = slice(None)
_ROUNDED_TIME = 5e-9


def own_readings(
    channel: schema.Channel, others: Sequence[schema.Channel], trace: Trace, run: str, part: slice = WHOLE
) -> tuple[Readings, Readings]:
    """A channel's instants, and its corrected values at them."""
    rows = np.arange(*part.indices(len(trace.t)))
    rows = rows[np.isfinite(trace.t[rows] + trace.value[rows])]
    t, u_t, burst = trace.t[rows], trace.u_t[rows], channel.timing == "instrument"
    effects = ChannelErrors(channel, others).signed_effects(trace.raw[rows], alternates(trace.raw))
    values = Estimate(trace.value[rows], _terms(effects, run), (), (channel.unit,))
    usual = float(np.median(u_t)) if len(rows) else 0.0
    if burst and len(rows):
        timing = _burst_errors(channel, t, trace.t_nominal[rows], u_t, run)
    else:
        timing = _terms([(SharedError(f"timing of {channel.name}", DELAY), np.array(usual))], run)
    readings = Readings(values, 0.0, channel.resolution, aperture_of(channel), channel.jitter if burst else usual)
    return Readings(Estimate(t, timing, (), ("s",))), readings


def _burst_errors(channel: schema.Channel, t: Floats, slots: Floats, u_t: Floats, run: str) -> tuple[Term, ...]:
    """Each trigger has a bracket of its own, and the timebase's error grows from there."""
    triggered = np.abs(np.diff(t - slots, prepend=math.inf)) > _ROUNDED_TIME
    number, first = np.cumsum(triggered) - 1, np.flatnonzero(triggered)
    trigger = np.sqrt(np.maximum(u_t[first] ** 2 - channel.jitter**2, 0.0))
    timebase = SharedError(f"timing of {channel.instrument}", "timebase", rectangular=True)
    return (
        Term(Bracket.named(f"trigger of {channel.name}", run, len(first)), 0, trigger[number], number),
        *shared_errors([(timebase, channel.timebase * (t - t[first][number]))], run),
    )


def timebase_note(channel: schema.Channel) -> Note:
    """For a channel that has no figure for its timebase."""
    clock = f"the clock of {channel.instrument}" if channel.timing == "instrument" else "the computer's clock"
    return Note(
        "no-timebase", f"no figure is known for the rate of {clock}, so frequencies and rates leave its error out"
    )


def aligned_readings(aligned: Aligned, names: Sequence[str], run: str, part: slice = WHOLE) -> tuple[Readings, ...]:
    """The common instants at which all these series have a value, and each one's values there."""
    effects = [aligned.effects(name, part) for name in names]
    steps = [sum(own.pop(error) ** 2 for error in list(own) if error.name == STEP) for own in effects]
    # Where a formula has an infinite slope, so has every error.
    rows = np.logical_and.reduce([*(aligned.usable(name)[part] for name in names), *map(np.isfinite, steps)])
    found = [Readings(Estimate(aligned.grid[part][rows], units=("s",)))]
    for series, own, squares in zip((aligned.series[name] for name in names), effects, steps, strict=True):
        terms = _terms(((error, effect[rows]) for error, effect in own.items()), run)
        values = Estimate(series.moved.value[part][rows], terms, (), (series.unit,))
        step = math.sqrt(12 * np.sum(squares, where=rows) / max(len(values), 1))
        found.append(Readings(values, float(np.nan_to_num(series.moved.scatter)), step))
    return tuple(found)


def _terms(effects: Iterable[tuple[SharedError, Floats]], run: str) -> tuple[Term, ...]:
    """An error for which no figure is known is left out."""
    known = (
        (error._replace(source=Bracket.named(error.group, run)) if error.name == DELAY else error, effect)
        for error, effect in effects
        if np.isfinite(effect).all()
    )
    return shared_errors(known, run)

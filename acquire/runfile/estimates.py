"""A channel's values as estimates, whose sources of error are the same wherever in a run they occur."""

import math
import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.coverage import Distribution
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.observations import mean_of
from acquire.metrology.estimates.sources import FIRST, ErrorSource, Term, counting
from acquire.runfile import schema
from acquire.runfile.traces import OWN, ChannelErrors, SharedError, Trace, rounding_in_mean

_ENOUGH_FOR_AUTOCORRELATION = 20


@dataclass(frozen=True, eq=False, repr=False)
class Measurement(Estimate):
    """An estimate with its instant `t`, in seconds from the run's start, and the standard uncertainty of that."""

    t: Any = math.nan
    u_t: Any = math.nan


def own_error(name: str, u: Any, distribution: Distribution, dof: float = math.inf, identity: str = "") -> Term:
    """An error that is new with each value. One with an `identity` is the same whenever it is made."""
    source = ErrorSource(name, np.size(u), (dof,), (distribution,), True, id=identity or uuid.uuid4().hex)
    return Term(source, 0, np.asarray(u), counting(np.shape(u)))


def shared_errors(effects: Iterable[tuple[SharedError, Any]], run: str) -> tuple[Term, ...]:
    """The terms of errors that readings share. Their ids include the `run`'s, since errors change between runs."""
    terms = []
    for error, effect in effects:
        name = f"{error.group}: {error.name}"
        shape: Distribution = "rectangular" if error.rectangular else "normal"
        source = error.source or ErrorSource(name, 1, (error.dof,), (shape,), id=f"{run} {name}")
        terms += [Term(source, error.part, np.asarray(effect), FIRST)] if np.any(effect) else []
    return tuple(terms)


def mean_reading(errors: ChannelErrors, raw: Floats, run: str) -> Estimate:
    """The mean of readings that were taken one after another, or one setting of a source, with all its errors."""
    channel, mean = errors.channel, raw[:1] + np.mean(raw - raw[0])
    terms = []
    for error, effect in errors.effects(mean, apart=True):
        if error.name.startswith(OWN):  # the next reading may be of another level
            terms.append(own_error(f"nonlinearity of {channel.instrument}", effect[0], "normal"))
        else:
            terms += shared_errors([(error, effect[0])], run)
    if len(raw) > 1 and np.isfinite(mean[0]):
        scatter = mean_of(raw, autocorrelated=len(raw) >= _ENOUGH_FOR_AUTOCORRELATION)
        terms.append(own_error(f"repeatability of {channel.instrument}", scatter.u, "t", scatter.dof))
    elif channel.noise:
        terms.append(own_error(f"noise of {channel.instrument}", channel.noise / math.sqrt(3), "rectangular"))
    if step := rounding_in_mean(channel, raw):
        terms.append(own_error(f"resolution of {channel.instrument}", step, "rectangular"))
    return Estimate(errors.apply(mean)[0][0], tuple(terms), (), (channel.unit,))


def trace_estimate(channel: schema.Channel, trace: Trace, run: str) -> Measurement:
    """Each value at its own instant, with the errors that the values share, and each one's resolution and noise."""
    terms = shared_errors(ChannelErrors(channel).effects(trace.raw, apart=True), run)
    each = np.full(len(trace.raw), channel.random_u)
    noise = own_error(f"noise of {channel.name}", each, "normal", identity=f"{run} {channel.name} {len(each)}")
    return Measurement(trace.value, (*terms, noise), (), (channel.unit,), trace.t, trace.u_t)

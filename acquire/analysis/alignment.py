"""A sampling run's channels at common instants, and the quantities that are derived from them there."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from acquire.analysis.channel_retiming import GoodReadings, retime_readings, timing_parts, with_systematics
from acquire.errors import InputError
from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.propagation.formula import Formula
from acquire.metrology.series import retiming
from acquire.metrology.series.grid import estimate_period
from acquire.notes import Note
from acquire.runfile import schema
from acquire.runfile.traces import ChannelErrors, SharedError, Trace, chunks, rounding_in_mean

MAX_SLOTS = 50_000_000
DELAY, STEP = "delay", "step"
"""The names of two shared errors: of a fixed delay, and of the last digit."""
_SHORTEST_CYCLE = 0.75
"""Of 20 ms: no meter takes a mains cycle to be shorter."""
_LABELS = (*retiming.STATUSES, "extrapolated", "undefined")
_MILDEST_FIRST = ("extrapolated", "edge", "unresolved", "undefined")


@dataclass(frozen=True)
class Series:
    """A channel or a derived quantity on the grid. `formula` is None for a channel."""

    name: str
    unit: str
    formula: Formula | None
    moved: retiming.Retimed


def free_period(traces: Sequence[Trace]) -> float:
    """For a run that went as fast as it could: the period of its slowest channel, or NaN."""
    instants = (trace.t[np.isfinite(trace.raw)] for trace in traces)
    return max((estimate_period(t) for t in instants if len(t) > 1), default=math.nan)


def run_grid(channels: Sequence[schema.Channel], traces: Sequence[Trace], period: float, paced: bool) -> Floats:
    """The run's slots if it was `paced` by this period. A burst counts where it was taken, which may be far later."""
    ends = []
    for channel, trace in zip(channels, traces, strict=True):
        t = trace.t_nominal if paced and channel.timing == "host" else trace.t
        if not np.isnan(t).all():
            ends += [round(np.nanmin(t) / period), round(np.nanmax(t) / period)]
    if ends and max(ends) - min(ends) > MAX_SLOTS:
        raise InputError(f"a period of {period:g} s gives more than the limit of {MAX_SLOTS:,} instants")
    grid = np.arange(min(ends, default=0), max(ends, default=-1) + 1, dtype=float)
    grid *= period
    return grid


class Aligned:
    """`notes` tell of formulas that cannot be worked out, which are left out of `series`."""

    def __init__(
        self,
        channels: Sequence[schema.Channel],
        traces: Sequence[Trace | GoodReadings],
        formulas: Mapping[str, str],
        grid: Floats,
        period: float,
        progress: Callable[[str, float], None] | None = None,
    ) -> None:
        self.grid, self.period, self.notes = grid, period, list[Note]()
        self._channels = {channel.name: channel for channel in channels}
        self._traces = {
            channel.name: trace if isinstance(trace, GoodReadings) else GoodReadings.of(channel, trace)
            for channel, trace in zip(channels, traces, strict=True)
        }
        self._systematics = {channel.name: ChannelErrors(channel, channels) for channel in channels}
        self._readings: dict[str, retiming.Retimed] = {}
        self.series: dict[str, Series] = {}
        for name, channel in self._channels.items():
            told = (lambda share, name=name: progress(f"retiming {name}", share)) if progress else None
            self._readings[name] = retime_readings(channel, self._traces[name], period, grid, told)
            self.series[name] = Series(name, channel.unit, None, with_systematics(channel, self._readings[name]))
        for name, text in formulas.items():
            try:
                formula = Formula(text)
                formula.check_names(self._channels)
                unit = formula.unit({key: channel.unit for key, channel in self._channels.items()})
                self.series[name] = Series(name, unit, formula, self._derive(formula))
            except DataError as error:
                self.notes.append(Note("not-derived", f"{name} is not worked out: {error}"))

    @classmethod
    def of_run(
        cls,
        channels: Sequence[schema.Channel],
        traces: Sequence[Trace],
        formulas: Mapping[str, str],
        period_ns: float | None,
    ) -> "Aligned | None":
        """On the run's own slots. A run with no period takes its slowest channel's, or is None if that is unknown."""
        if not (period := period_ns / 1e9 if period_ns else free_period(traces)) > 0:
            return None
        return cls(channels, traces, formulas, run_grid(channels, traces, period, paced=bool(period_ns)), period)

    def _sensitivities(self, formula: Formula, part: slice) -> tuple[Floats, dict[str, Floats]]:
        names, shape = list(formula.names), self.grid[part].shape
        value, jacobian = formula.gradient({name: self.series[name].moved.value[part] for name in names}, by=names)
        return np.broadcast_to(value, shape), {name: jacobian[..., index] for index, name in enumerate(names)}

    def _effects(
        self, sensitivities: Mapping[str, Floats], part: slice, signed: bool = False
    ) -> dict[SharedError, Floats]:
        """Of the shared errors. A result over many instants needs them `signed`; the u at one instant does not."""
        effects: dict[SharedError, Floats] = {}
        for name, sensitivity in sensitivities.items():
            errors, raw = self._systematics[name], self._readings[name].value[part]
            for error, effect in errors.signed_effects(raw, signed and self._alternates[name]):
                effects[error] = effects.get(error, 0.0) + sensitivity * effect
        return effects

    def _derive(self, formula: Formula) -> retiming.Retimed:
        value, u, codes = np.empty(len(self.grid)), np.empty(len(self.grid)), np.zeros(len(self.grid), np.int8)
        inputs = [self.series[name].moved for name in formula.names]
        for part in chunks(len(self.grid)):
            with np.errstate(all="ignore"):
                value[part], sensitivities = self._sensitivities(formula, part)
                own = [factor * self._readings[name].u[part] for name, factor in sensitivities.items()]
                u[part] = np.sqrt(sum(effect**2 for effect in (*own, *self._effects(sensitivities, part).values())))
        for label in _MILDEST_FIRST:
            for moved in (moved for moved in inputs if label in moved.labels):
                codes[moved.codes == moved.labels.index(label)] = _LABELS.index(label)
        codes[~np.isfinite(value)] = _LABELS.index("undefined")
        for moved in inputs:
            codes[np.isnan(moved.value)] = retiming.GAP
        none = (codes == retiming.GAP) | (codes == _LABELS.index("undefined"))
        value[none], u[none | np.isinf(u)] = np.nan, np.nan
        terms, brackets = partial(self._rectangular, formula), partial(self._brackets, formula)
        return retiming.Retimed(value, u, codes, math.nan, labels=_LABELS, rectangular=terms, brackets=brackets)

    def _brackets(self, formula: Formula, part: slice) -> list[Floats]:
        with np.errstate(all="ignore"):
            factors = self._sensitivities(formula, part)[1]
            return [factors[name] * term for name in factors for term in self._readings[name].brackets(part)]

    def _rectangular(self, formula: Formula, part: slice) -> list[Floats]:
        with np.errstate(all="ignore"):
            factors = self._sensitivities(formula, part)[1]
            own = [factors[name] * term for name in factors for term in self._readings[name].rectangular(part)]
            return own + [effect for error, effect in self._effects(factors, part).items() if error.rectangular]

    def usable(self, name: str) -> NDArray[np.bool_]:
        """The instants that count towards a mean. Those at an edge would only add noise."""
        moved = self.series[name].moved
        return np.asarray(np.isfinite(moved.value) & (moved.codes != retiming.EDGE))

    def mean_effects(self, name: str, rows: NDArray[np.bool_]) -> dict[SharedError, float]:
        """What each shared error does to the mean of a series over these rows."""
        totals: dict[SharedError, float] = defaultdict(float)
        count = int(rows.sum())
        for part in chunks(len(rows)):
            for error, effect in self.effects(name, part).items():
                totals[error] += float(effect[rows[part]].sum()) / count
        return totals

    def effects(self, name: str, part: slice) -> dict[SharedError, Floats]:
        """What each error that may not average out does to a part of a series."""
        formula = self.series[name].formula
        with np.errstate(all="ignore"):
            sensitivities = self._sensitivities(formula, part)[1] if formula else {name: np.ones(len(self.grid[part]))}
            return self._effects(sensitivities, part, signed=True) | dict(self._lasting(sensitivities, part))

    def _lasting(self, sensitivities: Mapping[str, Floats], part: slice) -> Iterator[tuple[SharedError, Floats]]:
        """Errors that count as a reading's own, yet may not average out: of the last digit, and of a fixed delay.

        The aperture's averaging is not undone on the grid, so it counts as one too.
        """
        index = np.arange(*part.indices(len(self.grid)))
        for name, sensitivity in sensitivities.items():
            error, size = self._quantisation[name]
            yield error, sensitivity * size
            x = self.series[name].moved.value.take(index + np.arange(-2, 3)[:, None], mode="clip")
            slope = np.nan_to_num(8 * (x[3] - x[1]) - (x[4] - x[0])) / (12 * self.period)
            yield SharedError(f"timing of {name}", DELAY), sensitivity * slope * self._delays[name]
            bend = np.nan_to_num(x[3] - 2 * x[2] + x[1]) * (index > 0) * (index < len(self.grid) - 1)
            width = aperture_of(self._channels[name])[1] / self.period
            yield SharedError(f"timing of {name}", "aperture"), sensitivity * bend * width**2 / 24

    @cached_property
    def _alternates(self) -> dict[str, bool]:
        return {name: alternates(trace.raw) for name, trace in self._traces.items()}

    @cached_property
    def _quantisation(self) -> dict[str, tuple[SharedError, float]]:
        return {name: quantisation(self._channels[name], trace) for name, trace in self._traces.items()}

    @cached_property
    def _delays(self) -> dict[str, float]:
        """A host cannot tell how much of its u(t) is a fixed latency, so all of it may be."""
        delays = {}
        for name, trace in self._traces.items():
            known = trace.u_t[:: len(trace.u_t) // 10_000 + 1]
            own, common = timing_parts(self._channels[name], known)
            delay = common if self._channels[name].timing == "instrument" else own
            delays[name] = float(np.median(delay)) if len(known) else 0.0
        return delays


def quantisation(channel: schema.Channel, trace: Trace | GoodReadings) -> tuple[SharedError, float]:
    return SharedError(f"resolution of {channel.name}", STEP, rectangular=True), rounding_in_mean(channel, trace.raw)


def alternates(raw: Floats) -> bool:
    return bool((raw < 0).any() and (raw > 0).any())


def aperture_of(channel: schema.Channel) -> tuple[float, float]:
    """The shortest and the longest that it can have been. Mains of unknown frequency has 50 or 60 Hz."""
    settings, burst = channel.settings, channel.timing == "instrument"
    cycle = 1 / (settings.get("line_frequency") or 50)
    if (shortest := settings.get("integration")) is None:  # format 1 has only the nplc that was asked for
        asked = channel.nplc * cycle if channel.timing != "manual" and not channel.frequency else 0.0
        period = (channel.period_ns or math.inf) / 1e9
        return (0.0, period) if burst or _SHORTEST_CYCLE * asked > period else (_SHORTEST_CYCLE * asked, asked)
    # A burst with no room for its nplc takes one mains cycle, or else an aperture in seconds.
    cycles = () if settings.get("aperture") else (channel.nplc, 1) if burst else (channel.nplc,)
    return shortest, next((n * cycle for n in cycles if 0.7 * n * cycle < shortest < n * cycle), shortest)

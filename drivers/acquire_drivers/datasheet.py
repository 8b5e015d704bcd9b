"""A multimeter's data sheet as data, and what follows from it for one set-up."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Literal, Self

from acquire_drivers.accuracy import Accuracy, Conditions, linearity_of, with_prefix
from acquire_drivers.errors import SettingError
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.links import Dialect, Link
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import Meter, MeterProfile, MeterSetup, Timing

FOUR_WIRE = ("ohm4", "temperature")
GATE_TIME = 1.0
"""A frequency is counted for so many seconds, as its specifications ask."""

_LONGEST_COUNT = GATE_TIME + 2.0
_FAST_FILTER_FROM = 300.0
_LONGEST_DELAY = 3600.0
# A longer integration may be an average of conversions of this length, each with its own zero.
_LONGEST_CONVERSION = 10
# Below one cycle, some meters integrate for a fixed time: 3 ms for "0.2 PLC", whatever the mains.
_SHORTEST_CYCLE = 0.015


@dataclass(frozen=True)
class Band:
    """A one-year limit in ppm of reading and of range. For AC it holds from `low` to `high` Hz."""

    of_reading: float
    of_range: float
    checked: bool = True
    low: float = 0.0
    high: float = math.inf
    floor: float = 0.0


@dataclass(frozen=True)
class Range:
    """`full_scale` replaces the usual over-range, and `finest_ppm` is the best resolution.

    `caveat` names what the limits leave out. `step` is a resolution that no setting changes. `noise_ppm` is the
    least noise that is added below the specified nplc. `lowest`, `knee` and
    `adder` are those of `Accuracy`. With `null`, the limits are for use after a null.
    """

    limits: tuple[Band, ...] = ()
    full_scale: float | None = None
    finest_ppm: float = 0.0
    caveat: str = ""
    step: float = 0.0
    noise_ppm: float = 0.0
    lowest: float = 0.0
    knee: float = 0.0
    adder: Sequence[float] = ()
    linearity: Mapping[str, float] | None = None
    null: bool = False


@dataclass(frozen=True)
class Measured:
    """One function of a meter. If it has no ranges, its figures stand under the range 0."""

    ranges: Mapping[float, Range]
    slowdown: float | None = None
    """How many integration times a reading with autozero can take, where that is not 2."""
    fast_noise: float = 0.0
    """Added to the noise below one mains cycle."""
    leads: float = 0.0
    """Added to the limit."""
    checked: bool = True


def _ranges(rows: Iterable[ModelData]) -> dict[float, Range]:
    """Each row adds a limit, or other facts, to the ranges that it names."""
    ranges: dict[float, Range] = {}
    for row in rows:
        facts = {field.name: row[field.name] for field in fields(Range) if field.name in row}
        limit = row.get("ppm_of_reading", 0), row.get("ppm_of_range", 0), row.get("checked", True)
        band, named = replace(Band(*limit, *row.get("hertz", ())), floor=row.get("floor", 0)), row.get("range", 0)
        for span in named if isinstance(named, list) else [named]:
            known = ranges.get(span, Range())
            ranges[span] = replace(known, limits=known.limits + (band,) * ("ppm_of_reading" in row), **facts)
    return ranges


@dataclass(frozen=True)
class AcFilters:
    """A family's AC filters, each named by the lowest frequency that it is for, in rising order.

    Most AC specifications are for the slowest filter. A faster one adds errors below `fast_from`.
    """

    frequencies: tuple[float, ...]
    fast_from: float = _FAST_FILTER_FROM

    def chosen(self, setup: MeterSetup) -> float:
        if 0 < setup.frequency < self.fast_from:
            return self.frequencies[0]
        return max((own for own in self.frequencies if own <= (setup.frequency or 40)), default=self.frequencies[0])


@dataclass(frozen=True)
class Datasheet:
    name: str
    functions: Mapping[str, Measured]
    integration: Mapping[float, tuple[float, float]]
    """From each nplc up: the resolution and the added noise, in ppm of range."""
    nplc_span: tuple[float, float] | None = None
    """None if the meter has only the nplc values of `integration`."""
    apertures: tuple[float, float] | None = None
    """None if the meter has no command for it, so that an aperture must be turned into nplc."""
    aperture_step: float = 1e-6
    k: float | None = None
    checked: bool = True
    specification: str = "one-year specification"
    specified_nplc: float = 10
    unspecified_below: float = 0
    over_range: float = 1.2
    autozero: Literal["after", "somewhere", "always", "never"] = "somewhere"
    """When the meter measures its zero. Only a known place narrows down when the input was sampled.

    "always" is "somewhere" on a meter that cannot leave it out.
    """
    least_delay: tuple[float, float] = (0.0, 0.0)
    """The least automatic trigger delay, below one mains cycle and from there up."""
    extra_delay: float = 0.0
    """How much longer the automatic trigger delay can be."""
    overhead: float = 0.0
    conditions: Conditions | None = None
    ac_lowest: float = 0.05
    ac_longest: float = 1.2
    longest_delay: float = _LONGEST_DELAY
    ac_filters: AcFilters | None = None

    @classmethod
    def of(cls, data: ModelData, ac_filters: AcFilters | None = None) -> Self:
        tables, functions = data["measure"], {}
        for name, table in tables.items():
            facts = {key: value for key, value in table.items() if key not in ("ranges", "ranges_of")}
            functions[name] = Measured(_ranges(tables[table.get("ranges_of", name)]["ranges"]), **facts)
        integration = {row["nplc"]: (row["resolution_ppm"], row["noise_ppm"]) for row in data["integration"]}
        given = {field.name: data[field.name] for field in fields(cls) if field.name in data}
        given.update(functions=functions, integration=integration, conditions=Conditions.of(data))
        return cls(**given, ac_filters=ac_filters)

    def resolve(self, setup: MeterSetup) -> MeterSetup:
        """The set-up as the meter is to be given it. Raise SettingError if it cannot be."""
        if setup.function not in self.functions:
            raise SettingError(f"the {self.name} has no function {setup.function}; it has {', '.join(self.functions)}")
        unit, ranges = FUNCTIONS[setup.function].unit, self.functions[setup.function].ranges
        if 0 in ranges:
            setup = replace(setup, range=0.0)
        if setup.range not in ranges:
            raise SettingError(
                f"the {self.name} has no {with_prefix(setup.range, unit)} range for {setup.function}; "
                f"it has {', '.join(with_prefix(value, unit) for value in sorted(ranges))}"
            )
        if not 0 <= (setup.trigger_delay or 0) <= self.longest_delay:
            allowed = f"from 0 to {self.longest_delay:g} s" if self.longest_delay else "of 0 only"
            raise SettingError(f"the {self.name} takes a trigger_delay {allowed}")
        if setup.aperture is not None and not self.apertures:
            setup = replace(setup, aperture=None, nplc=self._as_nplc(setup.aperture, setup.line_frequency))
        if setup.aperture is not None and self.apertures:
            if not self.apertures[0] <= setup.aperture <= self.apertures[1]:
                raise SettingError(
                    f"the {self.name} has no aperture of {setup.aperture:g} s; "
                    f"it spans {self.apertures[0]:g} to {self.apertures[1]:g} s"
                )
        elif not self._has_nplc(setup.nplc):
            raise SettingError(f"the {self.name} has no nplc of {setup.nplc:g}; it has {self._nplc_values()}")
        return replace(setup, autozero=setup.autozero or setup.function in FOUR_WIRE or self.autozero == "always")

    def _has_nplc(self, nplc: float) -> bool:
        return self.nplc_span[0] <= nplc <= self.nplc_span[1] if self.nplc_span else nplc in self.integration

    def _nplc_values(self) -> str:
        return (" to " if self.nplc_span else ", ").join(f"{nplc:g}" for nplc in self.nplc_span or self.integration)

    def _as_nplc(self, aperture: float, line_frequency: float | None) -> float:
        if not line_frequency:
            raise SettingError(f"the {self.name} integrates in mains cycles, so an aperture needs a line_frequency")
        cycles = float(f"{aperture * line_frequency:.6g}")
        nplc = next((step for step in self.integration if math.isclose(step, cycles, rel_tol=5e-3)), cycles)
        if not self._has_nplc(nplc):
            raise SettingError(
                f"the {self.name} has no aperture of {aperture:g} s, which is an nplc of {nplc:g}; "
                f"it has an nplc of {self._nplc_values()}"
            )
        return nplc

    def profile(self, setup: MeterSetup) -> MeterProfile:
        setup = self.resolve(setup)
        measured = self.functions[setup.function]
        row = measured.ranges[setup.range]
        cycles = setup.aperture * (setup.line_frequency or 50) if setup.aperture else setup.nplc
        cycles = self.specified_nplc if not integrates(setup) else round(cycles, 9)
        step = max((nplc for nplc in self.integration if nplc <= cycles), default=min(self.integration))
        resolution, noise = self.integration[step]
        caveats = [row.caveat] if row.caveat else []
        if cycles < self.specified_nplc:
            noise = max(noise, row.noise_ppm)
            caveats.append(
                f"its specification is for nplc = {self.specified_nplc:g} or more; the figures for resolution "
                f"and added noise at nplc = {cycles:g} are unchecked"
            )
        if not setup.autozero and integrates(setup) and self.autozero != "never":
            caveats.append("its specification is for autozero on; the drift of its zero is not allowed for")
        accuracy = self._accuracy(setup, row, cycles) if cycles >= self.unspecified_below else None
        return MeterProfile(
            full_scale=row.full_scale or self.over_range * setup.range,
            resolution=row.step or max(resolution, row.finest_ppm) * setup.range / 1e6,
            noise=noise * setup.range / 1e6 + (measured.fast_noise if cycles < 1 else 0),
            timing=self._timing(setup),
            accuracy=accuracy,
            caveats=tuple(caveats),
            autozero=setup.autozero if integrates(setup) and self.autozero != "never" else None,
            ac_mode=self._ac_mode(setup) if FUNCTIONS[setup.function].alternating else "",
        )

    def _ac_mode(self, setup: MeterSetup) -> str:
        return f"{self.ac_filters.chosen(setup):g} Hz AC filter" if self.ac_filters else ""

    def _accuracy(self, setup: MeterSetup, row: Range, cycles: float) -> Accuracy | None:
        # Where two bands meet, the tighter one holds.
        limits = [limit for limit in row.limits if limit.low <= setup.frequency <= limit.high]
        if not limits:
            return None
        limit = min(limits, key=lambda limit: limit.of_reading + limit.of_range)
        measured = self.functions[setup.function]
        return Accuracy(
            relative=limit.of_reading / 1e6,
            absolute=limit.of_range * setup.range / 1e6 + limit.floor + measured.leads,
            k=self.k,
            range=with_prefix(setup.range, FUNCTIONS[setup.function].unit) if setup.range else setup.function,
            source=f"{self.name} {self.specification}",
            checked=limit.checked and measured.checked and self.checked,
            lowest=self.ac_lowest * setup.range if FUNCTIONS[setup.function].alternating else row.lowest,
            knee=row.knee,
            adder=tuple(row.adder),
            linearity=linearity_of(row.linearity, setup.range) if cycles >= self.specified_nplc else None,
            leads=measured.leads,
            conditions=self.conditions,
        )

    def _timing(self, setup: MeterSetup) -> Timing:
        delay = setup.trigger_delay
        if setup.function == "frequency":
            return Timing(delay or 0.0, 0.0, 0.0, (delay or 0.0) + _LONGEST_COUNT)
        if FUNCTIONS[setup.function].alternating:
            settling = 8.0 if 0 < setup.frequency < _FAST_FILTER_FROM else 0.0
            return Timing(delay or 0.0, 0.0, 0.0, (delay or 0.0) + max(self.ac_longest, settling))
        aperture, slowest = integration_time(setup)
        if setup.aperture is not None:
            aperture = round(math.floor(aperture / self.aperture_step + 1e-6) * self.aperture_step, 12)
        zeroes = setup.autozero and self.autozero != "never"
        slowdown = self.functions[setup.function].slowdown
        # Offset compensation, which 4-wire ohms may use, changes the order of the conversions.
        zero_is_last = zeroes and self.autozero == "after" and not slowdown
        zeroing = min(aperture, _LONGEST_CONVERSION / (setup.line_frequency or 60)) if zero_is_last else 0.0
        settling = 0.0 if delay is not None else 0.1 if setup.range >= 1e6 else self.extra_delay
        delay = self.least_delay[setup.nplc >= 1] if delay is None else delay
        work = slowest * ((slowdown or 2) if zeroes else 1)
        return Timing(delay, aperture, zeroing, delay + settling + work + self.overhead)


def integrates(setup: MeterSetup) -> bool:
    """Whether nplc, aperture and autozero apply."""
    return not FUNCTIONS[setup.function].alternating and setup.function != "frequency"


def integration_time(setup: MeterSetup) -> tuple[float, float]:
    """The least and the most that it can be."""
    if setup.aperture is not None:
        return setup.aperture, setup.aperture
    cycle = _SHORTEST_CYCLE if setup.nplc < 1 else 1 / (setup.line_frequency or 60)
    return setup.nplc * cycle, setup.nplc / (setup.line_frequency or 50)


@dataclass(frozen=True)
class Multimeter:
    """A MeterModel made of a data sheet and its family's driver."""

    sheet: Datasheet
    dialect: Dialect
    driver: Callable[[Link, Datasheet], Meter]

    def profile(self, setup: MeterSetup) -> MeterProfile:
        return self.sheet.profile(setup)

    def meter(self, link: Link) -> Meter:
        return self.driver(link, self.sheet)

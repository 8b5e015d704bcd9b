"""The instruments of a bench, and the channels that can be made of them."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property

from acquire.bench.figures import DEFAULT_FREQUENCY, far_below
from acquire.bench.instruments import InstrumentPlan, specification
from acquire.bench.keys import SETUP_KEYS, CalibrationKeys, MeasuredKeys
from acquire.bench.models import Role
from acquire.bench.routes import check_route
from acquire.errors import suggest
from acquire.keys import Key, KeyFile
from acquire.limits import Specification
from acquire.notes import Note
from acquire.runfile import schema
from acquire_drivers.accuracy import with_prefix
from acquire_drivers.functions import Function
from acquire_drivers.roles import MeterProfile, MeterSetup, Timing


@dataclass(frozen=True)
class ChannelPlan:
    """One instrument in one set-up. `id` counts from 0 through the whole run. See `schema.Channel`."""

    id: int
    name: str
    instrument: str
    function: Function
    setup: MeterSetup
    profile: MeterProfile
    accuracy: Specification | None
    timing: schema.TimedBy = "host"
    sweep: int | None = None
    role: str = "measured"
    timebase: float = 0.0
    jitter: float = 0.0
    calibration: CalibrationKeys | None = None

    @property
    def unit(self) -> str:
        return self.function.unit

    @cached_property
    def largest_reading(self) -> float:
        """Beyond this a reading is an overload, however it is spelled. A person says so in words."""
        # A meter reads a little beyond its full scale, most of all on a top range that has no over-range.
        return math.inf if self.timing == "manual" else max(1.01 * self.profile.full_scale, 1.05 * self.setup.range)


@dataclass(frozen=True)
class Equipment:
    """Errors name the keys of `file`. `notes` gathers the warnings."""

    file: KeyFile
    instruments: Mapping[str, InstrumentPlan]
    notes: list[Note] = field(default_factory=list)
    ids: Iterator[int] = field(default_factory=itertools.count)

    def warn(self, code: str, instrument: str, text: str) -> None:
        self.notes.append(Note(code, f"{instrument}: {text}", instrument))

    def warn_of_key(self, instrument: str, key: str, reason: str) -> None:
        """Once, and only if the bench gives this key."""
        text = f"the key {key} has no effect here"
        is_told = any(note.startswith(f"{instrument}: {text}") for note in self.notes)
        if key in self.instruments[instrument].keys.model_fields_set and not is_told:
            self.warn("unused-key", instrument, f"{text}: {reason}")

    def require(self, name: str, role: Role, *key: Key) -> InstrumentPlan:
        if name not in (candidates := [part.name for part in self.instruments.values() if role in part.roles]):
            raise self.file.error(f"{name!r} is not a {role} of this bench; {suggest(name, candidates)}", *key)
        return self.instruments[name]

    def function(
        self, instrument: str, name: str | None, frequency: float | None, *key: Key, role: Role = "meter"
    ) -> tuple[Function, float]:
        """With its frequency, which is 0 unless it alternates."""
        with self.file.at(*key, "function"):
            function = self.instruments[instrument].model.function(name, role)
        if frequency and not function.alternating:
            raise self.file.error(f"{function.name} has no frequency", *key, "frequency")
        return function, (frequency or DEFAULT_FREQUENCY) if function.alternating else 0.0

    def setting_channel(self, source: str, function: Function, setup: MeterSetup) -> ChannelPlan:
        """For the values that a source was set to."""
        exact = MeterProfile(math.inf, 0.0, 0.0, Timing(0.0, 0.0, 0.0, 0.0), None)
        return ChannelPlan(next(self.ids), source, source, function, setup, exact, None, role="setting")

    def channel(
        self,
        name: str,
        meter: str,
        table: MeasuredKeys,
        *key: Key,
        profile_of: Callable[[MeterSetup], MeterProfile] | None = None,
        needs_accuracy: bool = True,
        is_item: bool = False,
    ) -> ChannelPlan:
        """`profile_of` takes the place of the model's own for a channel that is not read in the ordinary way."""
        file, instrument = self.file, self.instruments[meter]
        model, keys = instrument.model, instrument.keys
        function, frequency = self.function(meter, table.function, table.frequency, *key)
        if (span := file.size(table.range, function.unit, *key, "range") or model.only_range(function)) is None:
            raise file.error("this key is required", *key, "range")
        check_route(file, self.instruments, meter, function, span, route := getattr(table, "channel", None), *key)
        if keys.switch:
            self.warn("caveat", meter, f"the thermal voltages and the leakage of {keys.switch} are not in its accuracy")
        step, blamed = 0.0, (*key, "range")
        if "resolution" in model.keys:
            blamed = (*(key if table.resolution else ("instruments", meter)), "resolution")
            step = file.size(table.resolution or keys.resolution, function.unit, *blamed) or 0.0
        setup = MeterSetup(function.name, span, frequency=frequency, resolution=step, channel=route)
        with file.at(*blamed):
            model.profile(setup)
        own = table.model_dump(include={*SETUP_KEYS}, exclude_none=True)
        for setting in own.keys() - set(model.keys):
            raise file.error(f"{meter} has no such setting", *key, setting)
        # An aperture takes the place of nplc, so the instrument's must give way to an nplc that is given here.
        setup = replace(
            setup, **keys.model_dump(include={*SETUP_KEYS} - ({"aperture"} if "nplc" in own else set())) | own
        )
        suspects = {*(own or keys.model_fields_set)} & {"nplc", "aperture", "trigger_delay"}
        with file.at(*(key if own else ("instruments", meter)), *(suspects if len(suspects) == 1 else ())):
            profile = (profile_of or model.profile)(setup)
        for setting in sorted(own.keys() - {"trigger_delay"}) if frequency or function.name == "frequency" else ():
            self.warn("unused-key", meter, f"the key {setting} has no effect on {function.name}")
        if not (accuracy := instrument.meter_accuracy(setup, profile)) and needs_accuracy:
            where = f"{function.name} on the {with_prefix(span, function.unit)} range" if span else function.name
            self.warn(
                "no-accuracy",
                meter,
                f"no accuracy figure is known for {where}; give one in [[instruments.{meter}.accuracy]]",
            )
        if not is_item and (text := far_below(accuracy, specification(profile.accuracy), span, function.unit)):
            self.warn("low-accuracy", meter, text)
        if needs_accuracy and accuracy and accuracy.conditions:
            self.notes.extend(accuracy.conditions.upkeep_notes(meter, instrument.settings, datetime.now(UTC)))
        for caveat in profile.caveats:
            self.warn("caveat", meter, caveat)
        return ChannelPlan(
            next(self.ids), name, meter, function, setup, profile, accuracy, model.timing, calibration=keys.calibration
        )

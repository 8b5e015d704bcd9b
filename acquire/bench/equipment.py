"""The instruments of a bench file, and the channels that can be made of them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

from acquire.bench import figures, keys
from acquire.bench.plan import ChannelPlan, InstrumentPlan
from acquire.bench.scpi import GENERIC_MODELS, generic_model
from acquire.errors import suggest
from acquire.keys import Key, KeyFile
from acquire_drivers.accuracy import with_prefix
from acquire_drivers.catalogue import find_model, model_names
from acquire_drivers.links import Connection, transport_for
from acquire_drivers.links.link import REPLY_TIMEOUT
from acquire_drivers.roles import UNITS, MeterModel, MeterProfile, MeterSetup, SourceModel, Timing

MANUAL = "manual"
_DEFAULT_AC_FREQUENCY = 1000.0
_TIME_TO_TYPE = 5.0


class Equipment:
    def __init__(self, file: KeyFile, instruments: Mapping[str, dict[str, Any]]) -> None:
        self.file = file
        self.meters: dict[str, keys.MeterKeys] = {}
        self.sources: dict[str, keys.SourceKeys] = {}
        self.manual: dict[str, keys.ManualKeys] = {}
        self.linked: dict[str, InstrumentPlan] = {}
        self.warnings: list[str] = []
        self._channel_count = 0
        for name, given in instruments.items():
            self._add(name, given)
        self.tables: dict[str, keys.InstrumentKeys] = {**self.meters, **self.sources, **self.manual}
        for name, table in self.tables.items():
            figures.check(file, name, table)

    def _add(self, name: str, given: dict[str, Any]) -> None:
        file, key = self.file, ("instruments", name)
        model = str(given.get("model", "")).strip().lower()
        if model == MANUAL:
            self.manual[name] = file.table(keys.ManualKeys, given, *key)
            return
        driver = self._driver(name, model, given)
        table: keys.Connected
        if isinstance(driver, MeterModel):
            table = self.meters[name] = file.table(keys.MeterKeys, given, *key)
        else:
            table = self.sources[name] = file.table(keys.SourceKeys, given, *key)
        serial = table.model_dump(include={"baud", "framing", "flow"}, exclude_none=True)
        connection = Connection(table.address.strip(), replace(driver.dialect.serial, **serial), table.visa_library)
        with file.at(*key, "address"):
            transport_for(connection)
        self.linked[name] = InstrumentPlan(name, model, driver, connection, table.timeout or REPLY_TIMEOUT, table.scpi)

    def _driver(self, name: str, model: str, given: dict[str, Any]) -> MeterModel | SourceModel:
        if model in GENERIC_MODELS:
            return generic_model(self.file, name, model, given.get("scpi"))
        if "scpi" in given:
            raise self.file.error(f"this is only for {' and '.join(GENERIC_MODELS)}", "instruments", name, "scpi")
        with self.file.at("instruments", name, "model"):
            if driver := find_model(model):
                return driver
            problem = f"{given['model']!r} is not a known model" if model else "this key is required"
            raise ValueError(f"{problem}; {suggest(model, [*model_names(), *GENERIC_MODELS, MANUAL])}")

    def require(self, name: str, role: str, candidates: Collection[str], *key: Key) -> None:
        if name not in candidates:
            raise self.file.error(f"{name!r} is not a {role} of this bench; {suggest(name, candidates)}", *key)

    def require_meter(self, name: str, *key: Key) -> None:
        self.require(name, "meter", [*self.meters, *self.manual], *key)

    def new_id(self) -> int:
        self._channel_count += 1
        return self._channel_count - 1

    def channel(
        self,
        name: str,
        meter: str,
        table: keys.Measured,
        *key: Key,
        profile_of: Callable[[MeterSetup], MeterProfile] | None = None,
    ) -> ChannelPlan:
        """`profile_of` takes the place of the model's own for a channel that is not read in the ordinary way."""
        if table.frequency and table.function != "acv":
            raise self.file.error("only acv has a frequency", *key, "frequency")
        frequency = (table.frequency or _DEFAULT_AC_FREQUENCY) if table.function == "acv" else 0.0
        with self.file.at(*key, "range"):
            setup = MeterSetup(table.function, table.range.in_unit(UNITS[table.function]), frequency=frequency)
            if setup.range <= 0:
                raise ValueError("this must be greater than zero")
        if meter in self.manual:
            profile = self._manual_profile(meter, setup, table, *key)
        else:
            model, settings = self.linked[meter].driver, self.meters[meter]
            assert isinstance(model, MeterModel)
            with self.file.at(*key, "range"):
                model.profile(setup)
            names = {"nplc", "autozero", "line_frequency", "aperture", "trigger_delay"}
            setup = replace(setup, **settings.model_dump(include=names))
            suspects = settings.model_fields_set & {"nplc", "aperture", "trigger_delay"}
            with self.file.at("instruments", meter, *(suspects if len(suspects) == 1 else ())):
                profile = (profile_of or model.profile)(setup)
        accuracy = figures.meter_accuracy(self.tables[meter], setup, profile.resolution) or profile.accuracy
        if accuracy is None and not self.tables[meter].certified:
            self.warnings.append(
                f"{meter}: no accuracy figure is known for {setup.function} on the "
                f"{with_prefix(setup.range, UNITS[setup.function])} range; give one in [[instruments.{meter}.accuracy]]"
            )
        return ChannelPlan(self.new_id(), name, meter, setup, replace(profile, accuracy=accuracy))

    def _manual_profile(self, meter: str, setup: MeterSetup, table: keys.Measured, *key: Key) -> MeterProfile:
        with self.file.at(*(key if table.resolution else ("instruments", meter)), "resolution"):
            given = table.resolution or self.manual[meter].resolution
            if given is None or given.in_unit(UNITS[setup.function]) <= 0:
                raise ValueError("give the smallest step that can be read from the meter")
        return MeterProfile(setup.range, given.value, 0.0, Timing(0.0, 0.0, 0.0, _TIME_TO_TYPE), None)

    def calibrated(self, channel: ChannelPlan, named: keys.CalibrationKeys | None = None) -> ChannelPlan:
        """The channel with this stored calibration, or else with the one that its meter names."""
        meter = self.meters.get(channel.instrument)
        return replace(channel, calibration=named or (meter.calibration if meter else None))

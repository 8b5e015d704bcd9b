"""Turns a bench file into a plan, refusing whatever cannot work or would not be safe."""

import math
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from acquire.bench import config, feasibility
from acquire.bench.bench_file import BenchFile, Key, read_bench
from acquire.bench.mqtt import plan_broker
from acquire.bench.plan import (
    CalibrationPlan,
    ChannelPlan,
    InstrumentPlan,
    Plan,
    PointPlan,
    SamplingPlan,
    SweepPlan,
)
from acquire.errors import suggest
from acquire_drivers.catalogue import find_model, model_names
from acquire_drivers.links import Connection, transport_for
from acquire_drivers.links.link import REPLY_TIMEOUT
from acquire_drivers.roles import UNITS, MeterModel, MeterSetup, Output, SourceModel

HAZARDOUS_VOLTS = 33.0
_DEFAULT_AC_FREQUENCY = 1000.0
_WIRING = {
    "dcv": "two leads",
    "acv": "two leads",
    "ohm2": "two leads",
    "dci": "current",
    "ohm4": "four leads",
}


def load_plan(path: Path) -> Plan:
    file, bench = read_bench(path)
    planner = _Planner(file, bench)
    procedure: CalibrationPlan | SamplingPlan
    if bench.calibrate and not bench.sample:
        procedure = planner.calibration(bench.calibrate)
        used = {procedure.source}
    elif bench.sample and not bench.calibrate:
        procedure = planner.sampling(bench.sample)
        used = set()
    else:
        raise file.error("give either a [calibrate] or a [sample] table")
    used |= {channel.instrument for channel in procedure.channels}
    instruments = {name: plan for name, plan in planner.instruments.items() if name in used}
    _refuse_shared_addresses(file, instruments)
    warnings = [f"{name} is not used, so it is left alone" for name in bench.instruments if name not in used]
    warnings += [
        f"{channel.instrument}: {caveat}" for channel in procedure.channels for caveat in channel.profile.caveats
    ]
    if isinstance(procedure, SamplingPlan):
        with file.at("sample", "period"):
            warnings += feasibility.check_period(procedure, instruments)
    simulate = {key: value for key, value in bench.simulate.items() if key in used or key not in bench.instruments}
    broker = None if bench.mqtt is None else plan_broker(file, bench.mqtt)
    return Plan(file, instruments, procedure, broker, simulate, tuple(dict.fromkeys(warnings)))


class _Planner:
    def __init__(self, file: BenchFile, bench: config.BenchTable) -> None:
        self._file = file
        self._meters: dict[str, config.MeterTable] = {}
        self._sources: dict[str, config.SourceTable] = {}
        self._channel_count = 0
        self.instruments = {name: self._instrument(name, given) for name, given in bench.instruments.items()}

    def _instrument(self, name: str, given: dict[str, object]) -> InstrumentPlan:
        file, key = self._file, ("instruments", name)
        model = str(given.get("model", "")).strip().lower()
        table: config.Connected
        driver = find_model(model)
        if isinstance(driver, MeterModel):
            table = self._meters[name] = file.table(config.MeterTable, given, *key)
        elif driver:
            table = self._sources[name] = file.table(config.SourceTable, given, *key)
        else:
            problem = f"{given['model']!r} is not a known model" if model else "this key is required"
            raise file.error(f"{problem}; {suggest(model, model_names())}", *key, "model")
        serial = replace(
            driver.dialect.serial, **table.model_dump(include={"baud", "framing", "flow"}, exclude_none=True)
        )
        connection = Connection(table.address.strip(), serial, table.visa_library)
        with file.at(*key, "address"):
            transport_for(connection)
        return InstrumentPlan(name, model, driver, connection, table.timeout or REPLY_TIMEOUT)

    def _require(self, name: str, role: str, candidates: Collection[str], *key: Key) -> None:
        if name not in candidates:
            raise self._file.error(f"{name!r} is not a {role} of this bench; {suggest(name, candidates)}", *key)

    def _channel(self, name: str, meter: str, table: config.Measured, *key: Key) -> ChannelPlan:
        settings = self._meters[meter]
        if table.frequency and table.function != "acv":
            raise self._file.error("only acv has a frequency", *key, "frequency")
        with self._file.at(*key, "range"):
            setup = MeterSetup(
                table.function,
                table.range.in_unit(UNITS[table.function]),
                line_frequency=settings.line_frequency,
                frequency=(table.frequency or _DEFAULT_AC_FREQUENCY) if table.function == "acv" else 0.0,
            )
            model = self.instruments[meter].driver
            assert isinstance(model, MeterModel)
            model.profile(setup)
        with self._file.at("instruments", meter, "nplc"):
            setup = replace(
                setup,
                nplc=settings.nplc,
                autozero=settings.autozero,
                aperture=settings.aperture,
                trigger_delay=settings.trigger_delay,
            )
            profile = model.profile(setup)
        self._channel_count += 1
        return ChannelPlan(self._channel_count - 1, name, meter, setup, profile)

    def calibration(self, table: config.CalibrateTable) -> CalibrationPlan:
        self._require(table.source, "source", self._sources, "calibrate", "source")
        for meter in table.meters:
            self._require(meter, "meter", self._meters, "calibrate", "meters")
        if len(set(table.meters)) < len(table.meters):
            raise self._file.error("a meter is named twice", "calibrate", "meters")
        sweeps: list[SweepPlan] = []
        for index, sweep in enumerate(table.sweep):
            key = "calibrate", "sweep", index
            if _WIRING[sweep.function] != _WIRING[first := table.sweep[0].function]:
                problem = f"{sweep.function} is wired differently from {first}; give it a bench file of its own"
                raise self._file.error(problem, *key, "function")
            channels = tuple(replace(self._channel(m, m, sweep, *key), sweep=index) for m in table.meters)
            points, first_id = [], sum(len(earlier.points) for earlier in sweeps)
            for position, point in enumerate(sweep.points):
                with self._file.at(*key, "points", position):
                    value = point.in_unit(channels[0].unit)
                    output = Output(sweep.function, value, channels[0].setup.frequency)
                    self._check_output(table.source, output, channels)
                points.append(PointPlan(first_id + position, output))
            sweeps.append(SweepPlan(channels, tuple(points), sweep.readings, sweep.settle))
        return CalibrationPlan(table.source, self._sources[table.source].common_share, tuple(sweeps))

    def _check_output(self, source: str, output: Output, channels: tuple[ChannelPlan, ...]) -> None:
        size, unit = abs(output.value), UNITS[output.function]
        point = f"{output.value:.10g} {unit}"
        limit = self._max_output(source, unit)
        if limit is not None and size > limit:
            raise ValueError(f"{point} is beyond the max_output of {source}, {limit:.10g} {unit}")
        for channel in channels:
            if size > channel.profile.full_scale:
                raise ValueError(
                    f"{point} is beyond the {channel.setup.range:g} {unit} range of {channel.instrument}, "
                    f"which reads up to {channel.profile.full_scale:g} {unit}"
                )
        if limit is None and unit == "V" and size > HAZARDOUS_VOLTS:
            raise ValueError(f"{point} is above {HAZARDOUS_VOLTS:g} V, so {source} needs a max_output that allows it")
        model = self.instruments[source].driver
        assert isinstance(model, SourceModel)
        model.validate(output)

    def _max_output(self, source: str, unit: str) -> float | None:
        limits = self._sources[source].max_output
        if any(limit.unit not in (None, *UNITS.values()) or limit.value < 0 for limit in limits):
            raise self._file.error("this must be in V, A or ohm, and not negative", "instruments", source, "max_output")
        # A bare number is volts or amperes. It does not limit a resistance, which drives nothing.
        units = (unit,) if unit == "Ω" else (unit, None)
        return min((limit.value for limit in limits if limit.unit in units), default=None)

    def sampling(self, table: config.SampleTable) -> SamplingPlan:
        if table.count and table.duration:
            raise self._file.error("give count or duration, not both", "sample")
        channels = []
        for name, channel in table.channels.items():
            key = "sample", "channels", name
            self._require(channel.instrument, "meter", self._meters, *key, "instrument")
            channels.append(self._channel(name, channel.instrument, channel, *key))
        period_ns = max(round(table.period * 1e9), 1) if table.period else 0
        steps, duration = table.count, table.duration
        if period_ns and duration:
            steps = max(math.ceil(round(duration * 1e9) / period_ns), 1)
        if period_ns and steps:
            duration = steps * table.period
        return SamplingPlan(tuple(channels), period_ns, steps, duration)


def _refuse_shared_addresses(file: BenchFile, instruments: dict[str, InstrumentPlan]) -> None:
    owners: dict[object, str] = {}
    for name, instrument in instruments.items():
        place = instrument.connection.endpoint() or instrument.connection.address.upper()
        if (owner := owners.setdefault(place, name)) != name:
            raise file.error(f"{owner} has the same address", "instruments", name, "address")

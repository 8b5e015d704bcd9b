"""Plans the [calibrate] table."""

import math
from dataclasses import replace

from acquire.bench import figures, keys
from acquire.bench.equipment import Equipment
from acquire.bench.plan import CalibrationPlan, ChannelPlan, PointPlan, SweepPlan
from acquire.keys import Key
from acquire_drivers.accuracy import with_prefix
from acquire_drivers.errors import SettingError
from acquire_drivers.roles import UNITS, MeterProfile, Output, SourceModel, Timing

HAZARDOUS_VOLTS = 33.0
_TRIM_REACH = 0.1
"""Trimming may move the source by this share of the meter's range."""
_FINEST_TRIM = 1e-6
_FUNCTIONS = {
    "dcv": "DC volts",
    "acv": "AC volts",
    "dci": "DC current",
    "ohm2": "two-wire resistance",
    "ohm4": "four-wire resistance",
}


def plan_calibration(equipment: Equipment, table: keys.CalibrateKeys) -> CalibrationPlan:
    equipment.require(table.source, "source", equipment.sources, "calibrate", "source")
    for meter in table.meters:
        equipment.require_meter(meter, "calibrate", "meters")
        if meter in equipment.meters and equipment.meters[meter].calibration:
            equipment.warnings.append(f"{meter} is being calibrated, so the calibration that it names is not applied")
    if table.reference is not None:
        equipment.require_meter(table.reference, "calibrate", "reference")
    if len({*table.meters, table.reference}) <= len(table.meters):
        raise equipment.file.error("a meter is named twice", "calibrate", "meters")
    planner = _SweepPlanner(equipment, table)
    sweeps = tuple(planner.sweep(index, sweep) for index, sweep in enumerate(table.sweep))
    return CalibrationPlan(table.source, planner.standard, equipment.tables[planner.standard].common_share, sweeps)


class _SweepPlanner:
    def __init__(self, equipment: Equipment, table: keys.CalibrateKeys) -> None:
        self._equipment, self._file, self._table = equipment, equipment.file, table
        self._source = equipment.sources[table.source]
        model = equipment.linked[table.source].driver
        assert isinstance(model, SourceModel)
        self._model = model
        self._point_count = 0
        self.standard = table.reference or table.source

    def sweep(self, index: int, sweep: keys.SweepKeys) -> SweepPlan:
        equipment, table, key = self._equipment, self._table, ("calibrate", "sweep", index)
        if sweep.procedure == "trim" and len(table.meters) > 1:
            raise self._file.error("the source can be trimmed to only one meter", *key, "procedure")
        if sweep.function.startswith("ohm") and (len(table.meters) > 1 or table.reference):
            raise self._file.error("two meters cannot read one resistance at the same time", *key, "function")
        if sweep.reference_range and not table.reference:
            raise self._file.error("there is no reference meter", *key, "reference_range")
        if sweep.function == "ohm2":
            equipment.warnings.append("in ohm2 the resistance of the leads is part of the error, and is not in U")
        by_hand = any(meter in equipment.manual for meter in table.meters)
        if sweep.resolution and not by_hand:
            raise self._file.error("this is only for a manual meter", *key, "resolution")
        meters = [replace(equipment.channel(name, name, sweep, *key), sweep=index) for name in table.meters]
        settings = None
        if table.reference:
            own = sweep.model_copy(update={"range": sweep.reference_range or sweep.range, "resolution": None})
            channel = equipment.channel(table.reference, table.reference, own, *key)
            meters.append(equipment.calibrated(replace(channel, sweep=index, role="reference")))
        elif sweep.procedure == "trim":
            exact = MeterProfile(math.inf, 0.0, 0.0, Timing(0.0, 0.0, 0.0, 0.0), None)
            settings = ChannelPlan(
                equipment.new_id(), table.source, table.source, meters[0].setup, exact, index, "reference"
            )
        points = tuple(self._point(sweep, position, meters, *key) for position in range(len(sweep.points)))
        readings = sweep.readings or (1 if by_hand else 5)
        return SweepPlan(tuple(meters), points, readings, sweep.settle, self._wiring(sweep), settings)

    def _wiring(self, sweep: keys.SweepKeys) -> str | None:
        one_function = len({other.function for other in self._table.sweep}) == 1
        if not self._table.rewiring or (one_function and not any(other.wiring for other in self._table.sweep)):
            return None
        return f"Wire the bench for {_FUNCTIONS[sweep.function]}{f': {sweep.wiring}' if sweep.wiring else ''}"

    def _point(self, sweep: keys.SweepKeys, position: int, meters: list[ChannelPlan], *key: Key) -> PointPlan:
        setup, unit = meters[0].setup, meters[0].unit
        with self._file.at(*key, "points", position):
            output = Output(sweep.function, sweep.points[position].in_unit(unit), setup.frequency)
            limit = self._check_output(output, meters)
        bounds = None
        if sweep.procedure == "trim":
            with self._file.at(*key, "procedure"):
                bounds = self._trim_bounds(output, _TRIM_REACH * setup.range, limit)
        standard = self._equipment.tables[self.standard]
        span = meters[-1].setup.range if self._table.reference else None
        accuracy, actual = figures.certified(standard, output, span) or (None, None)
        if accuracy and span and meters[-1].calibration:
            problem = "give either certified values or a calibration, not both"
            raise self._file.error(problem, "instruments", self.standard)
        if accuracy is None:
            accuracy = meters[-1].profile.accuracy if span else figures.source_accuracy(standard, output)
            if standard.certified:
                self._equipment.warnings.append(
                    f"{self.standard} has no certified value at {output.value:.10g} {unit}, "
                    "so its specification is used"
                )
        self._point_count += 1
        return PointPlan(self._point_count - 1, output, accuracy, actual, bounds)

    def _check_output(self, output: Output, meters: list[ChannelPlan]) -> float:
        """Raise ValueError for a point that must not be set; return the most that the source may put out."""
        source, size, unit = self._table.source, abs(output.value), UNITS[output.function]
        point, limit = f"{output.value:.10g} {unit}", self._max_output(unit)
        if limit is not None and size > limit:
            raise ValueError(f"{point} is beyond the max_output of {source}, {limit:.10g} {unit}")
        for channel in meters:
            if size > channel.profile.full_scale:
                raise ValueError(
                    f"{point} is beyond the {with_prefix(channel.setup.range, unit)} range of {channel.instrument}, "
                    f"which reads up to {with_prefix(channel.profile.full_scale, unit)}"
                )
        if limit is None:
            limit = HAZARDOUS_VOLTS if unit == "V" else math.inf
            if size > limit:
                raise ValueError(f"{point} is above {limit:g} V, so {source} needs a max_output that allows it")
        self._model.validate(output)
        return limit

    def _trim_bounds(self, output: Output, reach: float, limit: float) -> tuple[float, float]:
        """As far each way as `max_output` allows, and the source can go."""

        def can_do(value: float) -> bool:
            try:
                self._model.validate(replace(output, value=value))
            except SettingError:
                return False
            return True

        def furthest(wanted: float) -> float:
            good = output.value
            while not can_do(wanted) and abs(wanted - good) > _FINEST_TRIM * reach:
                middle = (good + wanted) / 2
                good, wanted = (middle, wanted) if can_do(middle) else (good, middle)
            return wanted if can_do(wanted) else good

        if not any(can_do(output.value + step * _FINEST_TRIM * reach) for step in (-1, 1)):
            raise ValueError(
                f"{self._table.source} has only fixed values for {output.function}, so it cannot be trimmed"
            )
        return furthest(max(output.value - reach, -limit)), furthest(min(output.value + reach, limit))

    def _max_output(self, unit: str) -> float | None:
        limits = self._source.max_output
        if any(limit.unit not in (None, *UNITS.values()) or limit.value < 0 for limit in limits):
            problem = "this must be in V, A or ohm, and not negative"
            raise self._file.error(problem, "instruments", self._table.source, "max_output")
        # A bare number is volts or amperes. It does not limit a resistance, which drives nothing.
        units = (unit,) if unit == "Ω" else (unit, None)
        return min((limit.value for limit in limits if limit.unit in units), default=None)

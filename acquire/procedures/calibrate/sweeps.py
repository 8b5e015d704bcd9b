"""The sweeps of a calibration, with every point checked against the instruments' limits."""

import itertools
from dataclasses import dataclass, replace

from acquire.bench.equipment import ChannelPlan, Equipment
from acquire.keys import Key
from acquire.limits import Specification
from acquire.notes import Note
from acquire.procedures.calibrate.keys import CalibrateKeys, SweepKeys
from acquire_drivers.accuracy import with_prefix
from acquire_drivers.errors import SettingError
from acquire_drivers.functions import Function
from acquire_drivers.roles import Output

_TRIM_REACH = 0.1
"""Trimming may move the source by this share of the meter's range."""
_FINEST_TRIM = 1e-6


@dataclass(frozen=True)
class PointPlan:
    """`accuracy` and `actual` are what the bench file says of the standard at this point.

    Trimming may move the output anywhere within `bounds`.
    """

    id: int
    output: Output
    accuracy: Specification | None = None
    actual: float | None = None
    bounds: tuple[float, float] | None = None


@dataclass(frozen=True)
class SweepPlan:
    """`wiring` is what the operator must confirm, unless the sweep before had the same and it is not this one's own.

    `settings` records where the source stood in a trimmed sweep that has no reference meter.
    """

    meters: tuple[ChannelPlan, ...]
    points: tuple[PointPlan, ...]
    readings: int
    settle: float
    wiring: str | None = None
    settings: ChannelPlan | None = None
    has_own_wiring: bool = False


class SweepPlanner:
    def __init__(self, equipment: Equipment, table: CalibrateKeys) -> None:
        self._equipment, self._file, self._table = equipment, equipment.file, table
        self._source = equipment.instruments[table.source]
        self._standard = equipment.instruments[table.reference or table.source]
        self._point_ids = itertools.count()

    def sweep(self, index: int, sweep: SweepKeys) -> SweepPlan:
        equipment, table, key = self._equipment, self._table, ("calibrate", "sweep", index)
        function, _ = equipment.function(table.source, sweep.function, sweep.frequency, *key)
        sweep = sweep.model_copy(update={"function": function.name})
        if sweep.procedure == "trim" and len(table.meters) > 1:
            raise self._file.error("the source can be trimmed to only one meter", *key, "procedure")
        if function.passive and (len(table.meters) > 1 or table.reference):
            raise self._file.error("two meters cannot read one resistance at the same time", *key, "function")
        if sweep.reference_range and not table.reference:
            raise self._file.error("there is no reference meter", *key, "reference_range")
        if function.caveat:
            equipment.notes.append(Note("caveat", f"in {function.name} {function.caveat}"))
        if sweep.resolution and not any("resolution" in equipment.instruments[m].model.keys for m in table.meters):
            raise self._file.error("this is only for a manual meter", *key, "resolution")
        meters = [replace(equipment.channel(m, m, sweep, *key), sweep=index, calibration=None) for m in table.meters]
        readings = sweep.readings or (1 if any(meter.timing == "manual" for meter in meters) else 5)
        settings = None
        if table.reference:
            own = sweep.model_copy(update={"range": sweep.reference_range or sweep.range, "resolution": None})
            channel = equipment.channel(table.reference, table.reference, own, *key)
            meters.append(replace(channel, sweep=index, role="reference"))
        elif sweep.procedure == "trim":
            settings = equipment.setting_channel(table.source, function, meters[0].setup)
            settings = replace(settings, sweep=index, role="reference")
        if any(meter.unit != function.unit for meter in meters):
            raise self._file.error("the meters and the source have different units for this", *key, "function")
        if function.unit == "A" and self._source.max_output(function) is None:
            text = 'nothing limits its current; add a limit in amperes to max_output, as in ["12 V", "1 A"]'
            equipment.warn("unlimited-current", table.source, text)
        points = tuple(self._point(sweep, position, meters, *key) for position in range(len(sweep.points)))
        return SweepPlan(
            tuple(meters), points, readings, sweep.settle, self._wiring(sweep, function), settings, bool(sweep.wiring)
        )

    def _wiring(self, sweep: SweepKeys, function: Function) -> str | None:
        one_function = (
            len({other.function or self._source.model.function(None).name for other in self._table.sweep}) == 1
        )
        if not self._table.rewiring or (one_function and not any(other.wiring for other in self._table.sweep)):
            return None
        return f"Wire the bench for {function.wiring or function.title}{f': {sweep.wiring}' if sweep.wiring else ''}"

    def _point(self, sweep: SweepKeys, position: int, meters: list[ChannelPlan], *key: Key) -> PointPlan:
        setup, unit, standard = meters[0].setup, meters[0].unit, self._standard
        with self._file.at(*key, "points", position):
            output = Output(setup.function, sweep.points[position].in_unit(unit), setup.frequency)
            for channel in (channel for channel in meters if abs(output.value) > channel.profile.full_scale):
                raise ValueError(
                    f"{output.value:.10g} {unit} is beyond the {with_prefix(channel.setup.range, unit)} range of "
                    f"{channel.instrument}, which reads up to {with_prefix(channel.profile.full_scale, unit)}"
                )
            limit = self._source.check_output(output, planned=True)
        bounds = None
        if sweep.procedure == "trim":
            with self._file.at(*key, "procedure"):
                bounds = self._trim_bounds(
                    output, _TRIM_REACH * setup.range, min(limit, *(c.profile.full_scale for c in meters))
                )
        span = meters[-1].setup.range if self._table.reference else None
        accuracy, actual = standard.certified(output, span) or (None, None)
        if accuracy and span and meters[-1].calibration:
            problem = "give either certified values or a calibration, not both"
            raise self._file.error(problem, "instruments", standard.name)
        if accuracy is None:
            accuracy = meters[-1].accuracy if span else standard.source_accuracy(output)
            if standard.keys.certified:
                text = f"{standard.name} has no certified value at {output.value:.10g} {unit}"
                self._equipment.notes.append(Note("not-certified", f"{text}, so its specification is used"))
        return PointPlan(next(self._point_ids), output, accuracy, actual, bounds)

    def _trim_bounds(self, output: Output, reach: float, limit: float) -> tuple[float, float]:
        """As far each way as the limit allows, and the source can go."""

        def can_do(value: float) -> bool:
            try:
                self._source.model.validate(replace(output, value=value))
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

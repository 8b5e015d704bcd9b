"""The sweeps of a calibration, with every point checked against the instruments' limits."""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property

from acquire.analysis.transfer import Stimulus, Transfer
from acquire.bench.equipment import ChannelPlan, Equipment
from acquire.bench.instruments import specification
from acquire.certificate.criteria import SweepRecord
from acquire.keys import Key
from acquire.limits import Specification
from acquire.notes import Note
from acquire.procedures.calibrate.characteristic import levels_of, output_span, transfer_of
from acquire.procedures.calibrate.keys import CalibrateKeys, SweepKeys
from acquire_drivers.accuracy import with_prefix
from acquire_drivers.errors import SettingError
from acquire_drivers.functions import Function
from acquire_drivers.roles import MeterSetup, Output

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

    `settings` records where the source stood if it is the item, or in a trimmed sweep that has no reference meter.
    """

    meters: tuple[ChannelPlan, ...]
    points: tuple[PointPlan, ...]
    readings: int
    settle: float
    wiring: str | None = None
    settings: ChannelPlan | None = None
    has_own_wiring: bool = False
    record: SweepRecord = field(default_factory=SweepRecord)

    @property
    def item(self) -> ChannelPlan:
        """The channel that has the item's readings. Those of a source are its settings."""
        return next(channel for channel in (*self.meters, self.settings) if channel and channel.role == "measured")

    @property
    def input_unit(self) -> str:
        return self.record.stimulus.unit if self.record.stimulus else self.item.unit

    @cached_property
    def extent(self) -> float:
        return max(abs(point.output.value) for point in self.points)

    def expected(self, channel: ChannelPlan, level: float) -> float:
        return float(self.record.transfer(level)) if channel.role == "measured" else level


class SweepPlanner:
    def __init__(self, equipment: Equipment, table: CalibrateKeys) -> None:
        self._equipment, self._file, self._table = equipment, equipment.file, table
        self._source = equipment.instruments[table.source]
        self._standard = equipment.instruments[table.reference or table.source]
        self._point_ids = itertools.count()
        self._is_of_source = table.item == table.source
        self._is_of_transducer = table.item not in (None, table.source, *table.meters)

    def sweep(self, index: int, sweep: SweepKeys) -> SweepPlan:
        equipment, table, key = self._equipment, self._table, ("calibrate", "sweep", index)
        function, frequency = equipment.function(table.source, sweep.function, sweep.frequency, *key, role="source")
        sweep, levels = (
            sweep.model_copy(update={"function": function.name}),
            levels_of(self._file, sweep.points, function.unit, *key),
        )
        meters = [replace(self._meter(name, sweep, *key), sweep=index) for name in table.meters]
        transfer = self._transfer(sweep, function, meters, levels, *key)
        self._check_keys(sweep, function, meters, transfer, *key)
        settings = None
        if table.reference:
            span = sweep.reference_range or (sweep.range if sweep.output or transfer.is_identity else None)
            own = sweep.model_copy(
                update={"range": span, "resolution": sweep.resolution if self._is_of_source else None}
            )
            if not (span or equipment.instruments[table.reference].model.only_range(function) is not None):
                raise self._file.error(f"give the range of {table.reference}", *key, "reference_range")
            meters.append(
                replace(equipment.channel(table.reference, table.reference, own, *key), sweep=index, role="reference")
            )
            if meters[-1].unit != function.unit:
                raise self._file.error("the reference and the source have different units for this", *key, "function")
        if self._is_of_source or (sweep.procedure == "trim" and not table.reference):
            setup = (
                MeterSetup(function.name, max(map(abs, levels)), frequency=frequency)
                if self._is_of_source
                else meters[0].setup
            )
            settings = equipment.setting_channel(table.source, function, setup)
            settings = replace(settings, sweep=index, role="measured" if self._is_of_source else "reference")
        for own_function in dict.fromkeys((function, *(meter.function for meter in meters))):
            if own_function.caveat:
                equipment.notes.append(Note("caveat", f"in {own_function.name} {own_function.caveat}"))
        if function.unit == "A" and self._source.max_output(function) is None:
            text = 'nothing limits its current; add a limit in amperes to max_output, as in ["12 V", "1 A"]'
            equipment.warn("unlimited-current", table.source, text)
        outputs = [Output(function.name, level, frequency) for level in levels]
        points = tuple(
            self._point(sweep, n, output, function.unit, meters, transfer, *key) for n, output in enumerate(outputs)
        )
        by_hand = any(meter.timing == "manual" for meter in meters)
        readings, wiring = sweep.readings or (1 if by_hand else 5), self._wiring(sweep, function)
        planned = SweepPlan(tuple(meters), points, readings, sweep.settle, wiring, settings, bool(sweep.wiring))
        stimulus = None if transfer.is_identity else Stimulus(function.name, function.title, function.unit, frequency)
        return replace(planned, record=self._record(sweep, planned, stimulus, transfer, *key))

    def _meter(self, name: str, sweep: SweepKeys, *key: Key) -> ChannelPlan:
        """A meter that has only one function reads in that."""
        functions, table = self._equipment.instruments[name].model.functions_as("meter"), sweep.output or sweep
        if sweep.output:
            table, key = table.model_copy(update={"resolution": table.resolution or sweep.resolution}), (*key, "output")
        elif sweep.function not in functions and len(functions) == 1:
            table = sweep.model_copy(update={"function": None, "range": None, "frequency": None})
        needs_accuracy = self._is_of_transducer or not (sweep.tolerance or sweep.output or table is not sweep)
        item = str(self._table.item) if self._is_of_transducer else name
        channel = self._equipment.channel(item, name, table, *key, needs_accuracy=needs_accuracy)
        return channel if self._is_of_transducer else replace(channel, calibration=None)

    def _transfer(
        self, sweep: SweepKeys, function: Function, meters: list[ChannelPlan], levels: list[float], *key: Key
    ) -> Transfer:
        if self._is_of_source:
            for name in (name for name in ("output", "transfer") if getattr(sweep, name)):
                raise self._file.error("the source is the item, so this does not apply", *key, name)
            return Transfer()
        if len({meter.unit for meter in meters}) > 1:
            raise self._file.error("the meters have different units for this", *key, "function")
        if sweep.transfer:
            return transfer_of(self._file, sweep.transfer, (function.unit, meters[0].unit), levels, *key, "transfer")
        return Transfer(known=not self._is_of_transducer and meters[0].unit == function.unit)

    def _check_keys(
        self, sweep: SweepKeys, function: Function, meters: list[ChannelPlan], transfer: Transfer, *key: Key
    ) -> None:
        table, instruments, trims = self._table, self._equipment.instruments, sweep.procedure == "trim"
        by_hand = any("resolution" in instruments[name].model.keys for name in table.meters or [str(table.reference)])
        read_directly = len(meters) * (not self._is_of_transducer) + bool(table.reference)
        for is_wrong, name, problem in (
            (trims and len(meters) > 1, "procedure", "the source can be trimmed to only one meter"),
            (
                trims and not (meters and transfer.is_identity),
                "procedure",
                "this is only for a meter that shows its input",
            ),
            (trims and self._source.model.timing == "manual", "procedure", "a manual source cannot be trimmed"),
            (
                function.passive and read_directly > 1,
                "function",
                "two meters cannot read one resistance at the same time",
            ),
            (sweep.reference_range and not table.reference, "reference_range", "there is no reference meter"),
            (sweep.resolution and not by_hand, "resolution", "this is only for a manual meter"),
            (sweep.tolerance and not transfer.known, "tolerance", "a tolerance needs the item's nominal transfer"),
        ):
            if is_wrong:
                raise self._file.error(problem, *key, name)

    def _record(
        self, keys: SweepKeys, sweep: SweepPlan, stimulus: Stimulus | None, transfer: Transfer, *key: Key
    ) -> SweepRecord:
        file, unit, span = self._file, sweep.item.unit, sweep.item.setup.range
        outputs = [point.output for point in sweep.points]
        extent = output_span(transfer, [output.value for output in outputs])
        tolerance = keys.tolerance.record(file, unit, span, extent, *key, "tolerance") if keys.tolerance else None
        specified = tuple(
            self._source.source_accuracy(output) or specification(self._source.model.accuracy(output))
            for output in outputs * self._is_of_source
        )
        if keys.degree and keys.degree >= len({output.value for output in outputs}):
            raise file.error("the sweep needs more levels than this", *key, "degree")
        target = file.size(keys.target_U, unit, *key, "target_U")
        return SweepRecord(tolerance, target, keys.procedure, stimulus, transfer, keys.degree, specified)

    def _wiring(self, sweep: SweepKeys, function: Function) -> str | None:
        one_function = (
            len({other.function or self._source.model.function(None, "source").name for other in self._table.sweep})
            == 1
        )
        if not self._table.rewiring or (one_function and not any(other.wiring for other in self._table.sweep)):
            return None
        return f"Wire the bench for {function.wiring or function.title}{f': {sweep.wiring}' if sweep.wiring else ''}"

    def _point(
        self,
        sweep: SweepKeys,
        position: int,
        output: Output,
        unit: str,
        meters: list[ChannelPlan],
        transfer: Transfer,
        *key: Key,
    ) -> PointPlan:
        setup, standard = meters[0].setup, self._standard
        with self._file.at(*key, "points", *[position] * isinstance(sweep.points, list)):
            for channel in meters:
                level, own = float(transfer(output.value)) if channel.role == "measured" else output.value, channel.unit
                if abs(level) > channel.profile.full_scale:
                    raise ValueError(
                        f"{level:.10g} {own} is beyond the {with_prefix(channel.setup.range, own)} range of "
                        f"{channel.instrument}, which reads up to {with_prefix(channel.profile.full_scale, own)}"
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
        if accuracy and span is not None and meters[-1].calibration:
            problem = "give either certified values or a calibration, not both"
            raise self._file.error(problem, "instruments", standard.name)
        if accuracy is None:
            accuracy = standard.source_accuracy(output) if span is None else meters[-1].accuracy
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

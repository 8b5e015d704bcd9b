"""The sweeps of a calibration, with every point checked against the instruments' limits."""

import itertools
from dataclasses import replace

from acquire.analysis.transfer import Stimulus, Transfer
from acquire.bench.equipment import ChannelPlan, Equipment
from acquire.bench.keys import SETUP_KEYS
from acquire.certificate.criteria import SweepRecord
from acquire.keys import Key
from acquire.limits import BudgetTerm, Limit, Specification
from acquire.notes import Note
from acquire.procedures.calibrate.characteristic import levels_of, output_span, transfer_of
from acquire.procedures.calibrate.keys import CalibrateKeys, SweepKeys
from acquire.procedures.calibrate.sweep_plan import PointPlan, SweepPlan, as_certified
from acquire.procedures.calibrate.terms import Side, TermPlanner, budget_term
from acquire.procedures.calibrate.trimming import trim_bounds
from acquire.units import format_quantity
from acquire_drivers.accuracy import with_prefix
from acquire_drivers.functions import Function
from acquire_drivers.roles import MeterSetup, Output

_SHORT = Specification(range="short")
_ONLY_WITH_A_ZERO = "this is only for a meter under test that shows DC voltage, DC current or resistance"


class SweepPlanner:
    def __init__(self, equipment: Equipment, table: CalibrateKeys) -> None:
        self._equipment, self._file, self._table = equipment, equipment.file, table
        self._source = equipment.instruments[table.source]
        self._standard = equipment.instruments[table.reference or table.source]
        self.terms = TermPlanner(self._file, table.term)
        self._point_ids = itertools.count()
        self._is_of_source = table.item == table.source
        self._is_of_transducer = table.item not in (None, table.source, *table.meters)

    def sweeps(self) -> tuple[SweepPlan, ...]:
        """One for which no lead moves has the wiring of the one before."""
        planned: list[SweepPlan] = []
        for index, keys in enumerate(self._table.sweep):
            sweep = self._sweep(index, keys)
            if not keys.rewiring:
                if not planned or keys.wiring or keys.short != planned[-1].record.short:
                    problem = "false says that the leads stay as in the sweep before, and here they cannot"
                    raise self._file.error(problem, "calibrate", "sweep", index, "rewiring")
                record = replace(sweep.record, wiring=planned[-1].record.wiring)
                sweep = replace(sweep, wiring=planned[-1].wiring, record=record)
            planned.append(sweep)
        return tuple(planned)

    def _sweep(self, index: int, sweep: SweepKeys) -> SweepPlan:
        equipment, table, key = self._equipment, self._table, ("calibrate", "sweep", index)
        function, frequency = equipment.function(table.source, sweep.function, sweep.frequency, *key, role="source")
        if sweep.points is None and not sweep.short:
            raise self._file.error("this key is required", *key, "points")
        levels = [0.0] if sweep.points is None else levels_of(self._file, sweep.points, function.unit, *key)
        sweep = sweep.model_copy(update={"function": function.name})
        meters = [replace(self._meter(name, sweep, *key), sweep=index) for name in table.meters]
        transfer = self._transfer(sweep, function, meters, levels, *key)
        self._check_keys(sweep, function, meters, transfer, levels, *key)
        if table.reference and not sweep.short:
            meters.append(replace(self._reference(table.reference, sweep, function, transfer, *key), sweep=index))
        settings = self._settings(
            sweep, function, meters, MeterSetup(function.name, max(map(abs, levels)), frequency=frequency)
        )
        if function.unit == "A" and self._source.max_output(function) is None and not sweep.short:
            text = 'nothing limits its current; add a limit in amperes to max_output, as in ["12 V", "1 A"]'
            equipment.warn("unlimited-current", table.source, text)
        terms = self._terms_of(sweep, Side(function, frequency, 0.0, 0.0), meters, transfer, *key)
        meters = [self._for_leads(meter, sweep) for meter in meters]
        places: list[tuple[Key, ...]] = [("null",)] * sweep.null
        places += [("points", n) if isinstance(sweep.points, list) else ("points",) for n in range(len(levels))]
        points = tuple(
            self._point(sweep, Output(function.name, level, frequency), function.unit, meters, transfer, key, place)
            for level, place in zip([0.0] * sweep.null + levels, places, strict=True)
        )
        readings = sweep.readings or (1 if any(meter.timing == "manual" for meter in meters) else 5)
        settings = settings and replace(settings, sweep=index)
        planned = SweepPlan(
            tuple(meters), points, readings, self._wiring(sweep, function), settings, bool(sweep.wiring)
        )
        record = SweepRecord(
            procedure=sweep.procedure,
            stimulus=None
            if transfer.is_identity
            else Stimulus(function.name, function.title, function.unit, frequency),
            transfer=transfer,
            terms=terms,
            short=sweep.short,
            null=sweep.null,
            wiring=sweep.wiring or "",
            settle=sweep.settle.at_least,
            until_steady=sweep.settle.until_steady,
        )
        return replace(planned, record=self._with_criteria(record, sweep, planned, *key))

    def _reference(self, name: str, sweep: SweepKeys, function: Function, transfer: Transfer, *key: Key) -> ChannelPlan:
        """A sweep's resolution and settings are for the meters under test, if there are any."""
        span = sweep.reference_range or (sweep.range if sweep.output or transfer.is_identity else None)
        if not (span or self._equipment.instruments[name].model.only_range(function) is not None):
            raise self._file.error(f"give the range of {name}", *key, "reference_range")
        others = {} if self._is_of_source else dict.fromkeys(("resolution", *SETUP_KEYS))
        table, is_certified = sweep.model_copy(update=others | {"range": span}), bool(self._standard.keys.certified)
        channel = self._equipment.channel(name, name, table, *key, needs_accuracy=not is_certified)
        if channel.unit != function.unit:
            raise self._file.error("the reference and the source have different units for this", *key, "function")
        return replace(channel, role="reference")

    def _settings(
        self, sweep: SweepKeys, function: Function, meters: list[ChannelPlan], own: MeterSetup
    ) -> ChannelPlan | None:
        if self._is_of_source:
            return replace(self._equipment.setting_channel(self._table.source, function, own), role="measured")
        if sweep.procedure == "trim" and not self._table.reference:
            return replace(
                self._equipment.setting_channel(self._table.source, function, meters[0].setup), role="reference"
            )
        return None

    def _terms_of(
        self, sweep: SweepKeys, given: Side, meters: list[ChannelPlan], transfer: Transfer, *key: Key
    ) -> tuple[BudgetTerm, ...]:
        """Leads cannot be told from a meter's error, so its allowance for them goes from its tolerance into U."""
        shown = Side.of(meters[0])
        given = shown if transfer.is_identity else Side.of(meters[-1]) if self._table.reference else given
        terms = self.terms.terms(sweep.term, given, shown, *key)
        leads = max((meter.accuracy.leads for meter in meters if meter.accuracy and self._is_item(meter)), default=0.0)
        if leads and not (sweep.null or sweep.short or any("leads" in term.covers for term in terms)):
            source = "the meter's allowance for two leads without a null"
            terms.append(budget_term("lead resistance", Limit(0.0, leads), None, source, ["leads"], True))
        return tuple(terms)

    def _is_item(self, meter: ChannelPlan) -> bool:
        return meter.role == "measured" and not self._is_of_transducer

    def _for_leads(self, meter: ChannelPlan, sweep: SweepKeys) -> ChannelPlan:
        if meter.accuracy and (sweep.null or (self._is_item(meter) and not sweep.short)):
            return replace(meter, accuracy=meter.accuracy.without_leads())
        return meter

    def _meter(self, name: str, sweep: SweepKeys, *key: Key) -> ChannelPlan:
        """A meter that has only one function reads in that."""
        functions, table = self._equipment.instruments[name].model.functions_as("meter"), sweep.output or sweep
        if sweep.output:
            own = {**dict(sweep.output), "resolution": table.resolution or sweep.resolution}
            table, key = sweep.model_copy(update=own), (*key, "output")
        elif sweep.function not in functions and len(functions) == 1:
            table = sweep.model_copy(update={"function": None, "range": None, "frequency": None})
        needs_accuracy = self._is_of_transducer or not (sweep.tolerance or table is not sweep)
        item = str(self._table.item) if self._is_of_transducer else name
        channel = self._equipment.channel(
            item, name, table, *key, needs_accuracy=needs_accuracy, is_item=not self._is_of_transducer
        )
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
        self,
        sweep: SweepKeys,
        function: Function,
        meters: list[ChannelPlan],
        transfer: Transfer,
        levels: list[float],
        *key: Key,
    ) -> None:
        table, instruments, trims = self._table, self._equipment.instruments, sweep.procedure == "trim"
        by_hand = any("resolution" in instruments[name].model.keys for name in table.meters or [str(table.reference)])
        read_directly = len(meters) * (not self._is_of_transducer) + bool(table.reference)
        has_zero = meters and transfer.is_identity and function.unit in ("V", "A", "Ω") and not function.alternating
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
            (sweep.short and any(levels), "points", "a short has only the point 0"),
            (
                sweep.short and (sweep.null or trims),
                "short",
                "a short has no source, so it cannot be nulled or trimmed",
            ),
            (sweep.short and not has_zero, "short", _ONLY_WITH_A_ZERO),
            (sweep.null and not has_zero, "null", _ONLY_WITH_A_ZERO),
        ):
            if is_wrong:
                raise self._file.error(problem, *key, name)

    def _with_criteria(self, record: SweepRecord, keys: SweepKeys, sweep: SweepPlan, *key: Key) -> SweepRecord:
        file, source, unit, span = self._file, self._source, sweep.item.unit, sweep.item.setup.range
        outputs = [point.output for point in sweep.points[keys.null :]]
        extent = output_span(record.transfer, [output.value for output in outputs])
        if keys.degree and keys.degree >= len({output.value for output in outputs}):
            raise file.error("the sweep needs more levels than this", *key, "degree")
        return replace(
            record,
            tolerance=keys.tolerance.record(file, unit, span, extent, *key, "tolerance") if keys.tolerance else None,
            target_U=file.size(keys.target_U, unit, *key, "target_U"),
            degree=keys.degree,
            specified=tuple(
                source.source_accuracy(one, source.model.accuracy(one)) for one in outputs * self._is_of_source
            ),
        )

    def _wiring(self, sweep: SweepKeys, function: Function) -> str | None:
        """A short is always asked for, and so is its removal."""
        sweeps, default = self._table.sweep, self._source.model.function(None, "source").name
        own, has_shorts = f": {sweep.wiring}" if sweep.wiring else "", any(other.short for other in sweeps)
        if sweep.short:
            wires = " on all four terminals" * (function.name == "ohm4")
            fitted = (
                "leave the meter's input open" if function.unit == "A" else f"fit a short at the meter's input{wires}"
            )
            return f"Disconnect the source, and {fitted}{own}"
        if not self._table.rewiring:
            return "Connect the source to the meter" if has_shorts else None
        if len({other.function or default for other in sweeps}) == 1 and not (
            has_shorts or any(o.wiring for o in sweeps)
        ):
            return None
        return f"Wire the bench for {function.wiring or function.title}{own}"

    def _point(
        self,
        sweep: SweepKeys,
        output: Output,
        unit: str,
        meters: list[ChannelPlan],
        transfer: Transfer,
        key: tuple[Key, ...],
        place: tuple[Key, ...],
    ) -> PointPlan:
        if sweep.short:
            return PointPlan(next(self._point_ids), output, _SHORT)
        with self._file.at(*key, *place):
            for channel in meters:
                level, own = float(transfer(output.value)) if channel.role == "measured" else output.value, channel.unit
                if abs(level) > channel.profile.full_scale:
                    raise ValueError(
                        f"{level:.10g} {own} is beyond the {with_prefix(channel.setup.range, own)} range of "
                        f"{channel.instrument}, which reads up to {with_prefix(channel.profile.full_scale, own)}"
                    )
            limit = self._source.check_output(output, planned=True)
        bounds = None
        if sweep.procedure == "trim" and place != ("null",):
            with self._file.at(*key, "procedure"):
                limit = min(limit, *(channel.profile.full_scale for channel in meters))
                bounds = trim_bounds(self._source, output, meters[0].setup.range, limit)
        reference = meters[-1] if self._table.reference else None
        return PointPlan(next(self._point_ids), output, *self._of_standard(output, unit, reference), bounds)

    def _of_standard(
        self, output: Output, unit: str, reference: ChannelPlan | None
    ) -> tuple[Specification | None, float | None]:
        """The accuracy and the actual value of `PointPlan`."""
        standard, specified = self._standard, reference.accuracy if reference else None
        where = f"{output.value:.10g} {unit}" + f" and {format_quantity(output.frequency, 'Hz', 6)}" * bool(
            output.frequency
        )
        if certified := standard.certified(output, reference.setup.range if reference else None):
            if reference and reference.calibration:
                problem = "give either certified values or a calibration, not both"
                raise self._file.error(problem, "instruments", standard.name)
            if any(row.function == output.function and row.nominal is None for row in standard.figures):
                text = f"at {where} its certified value replaces its accuracy, and all that you added to that"
                self._equipment.warn(
                    "replaced-accuracy", standard.name, f"{text}; use [[calibrate.term]] for what must stay"
                )
            return as_certified(certified[0], specified), certified[1]
        if standard.keys.certified:
            text = f"{standard.name} has no certified value at {where}, so its specification is used"
            self._equipment.notes.append(Note("not-certified", text))
        return specified, None

"""The plan of a calibration."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from acquire.bench.equipment import ChannelPlan, Equipment
from acquire.bench.instruments import InstrumentPlan
from acquire.bench.models import Role
from acquire.certificate.criteria import CalibrationRecord, rule_record
from acquire.certificate.details_file import bench_details
from acquire.engine.engine import Engine
from acquire.engine.preview import CheckResult
from acquire.engine.procedure import ProcedurePlan
from acquire.limits import Specification
from acquire.notes import Note
from acquire.procedures.calibrate.ambient import sensor_channels
from acquire.procedures.calibrate.keys import CalibrateKeys
from acquire.procedures.calibrate.sweep_plan import PointPlan, SweepPlan
from acquire.procedures.calibrate.sweeper import Sweeper
from acquire.procedures.calibrate.sweeps import SweepPlanner
from acquire.procedures.calibrate.warnings import warn
from acquire.runfile import schema
from acquire_simulators.meter import sensed
from acquire_simulators.rig import Part


@dataclass(frozen=True)
class CalibrationPlan(ProcedurePlan):
    """`standard` names the reference meter, or else the source. `duration` is without the source's own settling."""

    source: InstrumentPlan = field(compare=False)
    standard: InstrumentPlan = field(compare=False)
    sweeps: tuple[SweepPlan, ...]
    record: CalibrationRecord
    channels: tuple[ChannelPlan, ...]
    steps: int
    duration: float
    items: tuple[str, ...]
    sensors: tuple[ChannelPlan, ...]
    synced = True

    @property
    def roles(self) -> dict[str, tuple[Role, ...]]:
        roles: dict[str, list[Role]] = defaultdict(list)
        for meter in (*(meter for sweep in self.sweeps for meter in sweep.meters), *self.sensors):
            roles[meter.instrument] = ["meter"]
        roles[self.source.name].append("source")
        for item in self.items:
            roles[item] += ["item"] if roles[item] else ["transducer", "item"]
        roles[self.standard.name] = [*(roles[self.standard.name] or ["meter"]), "standard"]
        return {name: tuple(own) for name, own in roles.items()}

    def start(self, engine: Engine) -> Sweeper:
        if self.sweeps[0].wiring and not (engine.operator.present or engine.simulators):
            problem = "the function or wiring changes between sweeps, and there is no terminal to ask an operator at"
            has_shorts = any(sweep.record.short for sweep in self.sweeps)
            advice = "A short needs an operator" if has_shorts else "If no lead has to be moved, set rewiring = false"
            raise engine.file.error(f"{problem}. {advice}.", "calibrate")
        return Sweeper(self.sweeps, self.sensors, self.source, self.standard, engine)

    def records(self, header: schema.Header) -> list[schema.Record]:
        points = [schema.Point(p.id, n, p.output.value) for n, sweep in enumerate(self.sweeps) for p in sweep.points]
        return [replace(header, common_share=self.standard.keys.common_share, details=self.record.stored()), *points]

    def preview(self, result: CheckResult, channels: Sequence[schema.Channel]) -> CheckResult:
        from acquire.procedures.calibrate.comparison import Comparison
        from acquire.procedures.calibrate.prediction import predict_sweep  # this loads SciPy

        planned, notes = [], list(result.notes)
        for index, sweep in enumerate(self.sweeps):
            reference = next((c for c in channels if c.sweep == index and c.role == "reference"), None)
            levels = [point.output.value for point in sweep.points[sweep.record.null :]]
            points = [
                schema.Point(point.id, index, point.output.value, "done", point.output.value, self.figure(point))
                for point in sweep.points
            ]
            for meter in {channel.id: channel for channel in (sweep.item, *sweep.meters)}.values():
                own = replace(
                    result.channels[meter.id],
                    points=levels,
                    readings=sweep.readings,
                    settle=sweep.record.settle or 0.0,
                    points_unit=sweep.input_unit,
                )
                if meter.role == "measured" and sweep.record.transfer.known:
                    comparison = Comparison(channels[meter.id], reference, points, self.record, self.source.name, 0.0)
                    predicted, found = predict_sweep(comparison, sweep.readings)
                    own, notes = replace(own, predicted=predicted), notes + found
                planned.append(own)
        planned += [result.channels[sensor.id] for sensor in self.sensors]
        return replace(result, channels=planned, notes=list(dict.fromkeys(notes)))

    def figure(self, point: PointPlan) -> Specification | None:
        """The standard's accuracy, as far as it is known without asking the source."""
        return point.figure(self.standard, self.source, self.source.model.accuracy(point.output))

    def wired(self, meter: str, part: Part) -> Part:
        """The nominal transfer is in the transducer, or else in each meter under test."""
        if meter in {sensor.instrument for sensor in self.sensors}:
            return (
                replace(part, signals=[{"kind": "drift", "rate": 0.0, "offset": 23.0}])
                if part.signals is None
                else part
            )
        if part.signals is not None or part.reads:
            raise ValueError("in a calibration the meter reads the source, not a signal")
        if part.is_source and not part.is_meter:
            return part
        item = self.sweeps[0].item
        if meter == item.instrument != item.name:
            return replace(part, wired_to=item.name)
        transfers = [
            simulated_transfer(sweep) for sweep in self.sweeps if sweep.record.stimulus and meter in self.items
        ]
        return replace(part, wired_to=self.source.name, transfers=transfers)


def simulated_transfer(sweep: SweepPlan) -> dict[str, Any]:
    """As a table. Where none is known, the item is straight and fills most of the meter's range."""
    levels, item, transfer = [point.output.value for point in sweep.points], sweep.item, sweep.record.transfer
    low, high = (min(levels), max(levels)) if len(set(levels)) > 1 else (levels[0], levels[0] + 1)
    x = np.union1d(transfer.input or levels, np.linspace(low, high, 2001 if transfer.formula else 2))
    x = x[np.diff(x, prepend=-np.inf) > 1e-9 * (high - low)]
    y = (
        transfer(x)
        if transfer.known
        else 0.8 * (item.setup.range or 1000 * item.profile.resolution or 1) * x / abs(x).max()
    )
    quantities = {"input": sensed(sweep.points[0].output.function), "output": sensed(item.setup.function)}
    return {**quantities, "range": item.setup.range, "x": x.tolist(), "y": y.tolist()}


def _with_parts(equipment: Equipment, table: CalibrateKeys) -> tuple[CalibrateKeys, list[str]]:
    """The table with each instrument checked in its part, and the items."""
    file, item = equipment.file, table.item
    equipment.require(table.source, "source", "calibrate", "source")
    if item == table.source and table.meters:
        if table.reference or len(table.meters) > 1:
            raise file.error("the source is the item, so name only its reference meter", "calibrate", "meters")
        table = table.model_copy(update={"meters": [], "reference": table.meters[0]})
    if not (table.reference if item == table.source else table.meters):
        raise file.error("this key is required", "calibrate", "reference" if item == table.source else "meters")
    if table.reference is not None:
        equipment.require(table.reference, "meter", "calibrate", "reference")
    is_of_meters = item in (None, *table.meters) and item != table.source
    for meter in table.meters:
        keys = equipment.require(meter, "meter", "calibrate", "meters").keys
        if keys.calibration and is_of_meters:
            text = f"{meter} is being calibrated, so the calibration that it names is not applied"
            equipment.notes.append(Note("unused-calibration", text))
    if len({*table.meters, table.reference}) <= len(table.meters):
        raise file.error("a meter is named twice", "calibrate", "meters")
    if table.source in (table.reference, *table.meters * is_of_meters):
        raise file.error("an instrument cannot be compared with itself", "calibrate", "source")
    if item and item != table.source:
        if not is_of_meters:
            equipment.require(item, "transducer", "calibrate", "item")
        if len(table.meters) > 1:
            raise file.error("with an item, name the one meter that shows its output", "calibrate", "meters")
    return table, [item] if item else table.meters


def plan(equipment: Equipment, given: object, certificate: object) -> CalibrationPlan:
    file = equipment.file
    table, items = _with_parts(equipment, file.table(CalibrateKeys, given, "calibrate"))
    source, standard = (equipment.instruments[name] for name in (table.source, table.reference or table.source))
    planner = SweepPlanner(equipment, table)
    sweeps = planner.sweeps()
    record = bench_details(file, certificate, equipment.instruments, items)
    record.decision_rule = rule_record(file, table.decision_rule, "calibrate", "decision_rule")
    record.sweeps.extend(sweep.record for sweep in sweeps)
    sensors = tuple(sensor_channels(equipment, table.ambient, [source.name, standard.name, *table.meters]))
    channels = (*(channel for sweep in sweeps for channel in (*sweep.meters, sweep.settings) if channel), *sensors)
    steps = sum(len(sweep.points) * sweep.readings for sweep in sweeps)
    each = [
        (sweep.record.settle or 0.0) + sweep.readings * sum(c.profile.timing.longest for c in sweep.meters)
        for sweep in sweeps
    ]
    duration = sum(len(sweep.points) * time for sweep, time in zip(sweeps, each, strict=True))
    planned = CalibrationPlan(source, standard, sweeps, record, channels, steps, duration, tuple(items), sensors)
    equipment.notes.extend(planner.terms.unused())
    warn(equipment, planned)
    return planned

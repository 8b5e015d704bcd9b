"""The plan of a calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from acquire.bench.equipment import ChannelPlan, Equipment
from acquire.bench.instruments import InstrumentPlan, specification
from acquire.bench.models import Role
from acquire.certificate.criteria import CalibrationRecord, SweepRecord, rule_record
from acquire.certificate.details_file import bench_details
from acquire.engine.engine import Engine
from acquire.engine.preview import CheckResult
from acquire.engine.procedure import ProcedurePlan
from acquire.notes import Note
from acquire.procedures.calibrate.keys import CalibrateKeys
from acquire.procedures.calibrate.sweeper import Sweeper
from acquire.procedures.calibrate.sweeps import SweepPlan, SweepPlanner
from acquire.runfile import schema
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
    synced = True

    @property
    def roles(self) -> dict[str, tuple[Role, ...]]:
        roles: dict[str, tuple[Role, ...]] = {meter.instrument: ("meter", "item") for meter in self.sweeps[0].meters}
        roles[self.source.name] = ("source",)
        return roles | {self.standard.name: (roles[self.standard.name][0], "standard")}

    def start(self, engine: Engine) -> Sweeper:
        if self.sweeps[0].wiring and not engine.operator.present:
            problem = "the function or wiring changes between sweeps, and there is no terminal to ask an operator at"
            raise engine.file.error(f"{problem}. If no lead has to be moved, set rewiring = false.", "calibrate")
        return Sweeper(self.sweeps, self.source.name, self.standard is self.source, engine)

    def records(self, header: schema.Header) -> list[schema.Record]:
        points = [schema.Point(p.id, n, p.output.value) for n, sweep in enumerate(self.sweeps) for p in sweep.points]
        return [replace(header, common_share=self.standard.keys.common_share, details=self.record.stored()), *points]

    def preview(self, result: CheckResult, channels: Sequence[schema.Channel]) -> CheckResult:
        from acquire.procedures.calibrate.prediction import predict_sweep  # this loads SciPy

        planned, notes = [], list(result.notes)
        for index, sweep in enumerate(self.sweeps):
            reference = next((c for c in channels if c.sweep == index and c.role == "reference"), None)
            levels, points = [point.output.value for point in sweep.points], []
            for point, level in zip(sweep.points, levels, strict=True):
                from_tables = self.source.model.accuracy(point.output) if self.standard is self.source else None
                points.append(
                    schema.Point(point.id, index, level, "done", level, point.accuracy or specification(from_tables))
                )
            for meter in sweep.meters:
                own = replace(result.channels[meter.id], points=levels, readings=sweep.readings, settle=sweep.settle)
                if meter.role == "measured":
                    predicted, found = predict_sweep(channels[meter.id], reference, points, sweep.readings, self.record)
                    own, notes = replace(own, predicted=predicted), notes + found
                planned.append(own)
        return replace(result, channels=planned, notes=notes)

    def wired(self, meter: str, part: Part) -> Part:
        if part.signals is not None or part.reads:
            raise ValueError("in a calibration the meter reads the source, not a signal")
        return replace(part, wired_to=self.source.name)


def plan(equipment: Equipment, given: object, certificate: object) -> CalibrationPlan:
    file = equipment.file
    table = file.table(CalibrateKeys, given, "calibrate")
    source = standard = equipment.require(table.source, "source", "calibrate", "source")
    for meter in table.meters:
        if equipment.require(meter, "meter", "calibrate", "meters").keys.calibration:
            text = f"{meter} is being calibrated, so the calibration that it names is not applied"
            equipment.notes.append(Note("unused-calibration", text))
    if table.reference is not None:
        standard = equipment.require(table.reference, "meter", "calibrate", "reference")
    if len({*table.meters, table.reference, table.source}) <= len(table.meters) + 1:
        raise file.error("a meter is named twice", "calibrate", "meters")
    planner = SweepPlanner(equipment, table)
    sweeps = tuple(planner.sweep(index, sweep) for index, sweep in enumerate(table.sweep))
    record = bench_details(file, certificate, equipment.instruments, table.meters)
    for name, described in record.certificate.standards_of(standard.name, source.name).items():
        equipment.notes.extend(described.overdue(name, datetime.now(UTC).date()))
    record.decision_rule = rule_record(file, table.decision_rule, "calibrate", "decision_rule")
    for index, (keys, sweep) in enumerate(zip(table.sweep, sweeps, strict=True)):
        key, unit, span = ("calibrate", "sweep", index), sweep.meters[0].unit, sweep.meters[0].setup.range
        tolerance = keys.tolerance.record(file, unit, span, *key, "tolerance") if keys.tolerance else None
        record.sweeps.append(SweepRecord(tolerance, file.size(keys.target_U, unit, *key, "target_U"), keys.procedure))
    channels = tuple(channel for sweep in sweeps for channel in (*sweep.meters, sweep.settings) if channel)
    steps = sum(len(sweep.points) * sweep.readings for sweep in sweeps)
    each = [sweep.settle + sweep.readings * sum(c.profile.timing.longest for c in sweep.meters) for sweep in sweeps]
    duration = sum(len(sweep.points) * time for sweep, time in zip(sweeps, each, strict=True))
    return CalibrationPlan(source, standard, sweeps, record, channels, steps, duration)

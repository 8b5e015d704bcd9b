"""What can be seen to be amiss in a calibration before it runs."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from acquire.bench.equipment import Equipment
from acquire.bench.figures import far_below
from acquire.bench.instruments import specification
from acquire.bench.unused_keys import warn_of_unused_dates, warn_of_unused_rows
from acquire.notes import Note
from acquire.procedures.calibrate.conditions import condition_notes

if TYPE_CHECKING:
    from acquire.procedures.calibrate.plan import CalibrationPlan


def warn(equipment: Equipment, plan: "CalibrationPlan") -> None:
    equipment.notes.extend(_warnings(plan))
    _warn_of_keys(equipment, plan)


def _warnings(plan: "CalibrationPlan") -> Iterator[Note]:
    now, details, standard = datetime.now(UTC), plan.record.certificate, plan.standard
    others = [name for name in plan.roles if name not in plan.items]
    for name, described in details.standards_of(standard.name, *others).items():
        yield from described.overdue(name, now.date())
    figures = [plan.figure(point) for sweep in plan.sweeps for point in sweep.points]
    if not any(channel.calibration for channel in plan.channels):
        yield from condition_notes(standard.name, figures, standard.settings, details, now)
    if standard is plan.source:
        yield from _low_accuracy(plan)
    for sensor in (sensor for sensor in plan.sensors if getattr(details, sensor.name)):
        yield Note("unused-key", f"the {sensor.name} that {sensor.instrument} reads replaces the one that is given")


def _low_accuracy(plan: "CalibrationPlan") -> Iterator[Note]:
    """Once for each sweep, at its largest level."""
    source = plan.source
    for sweep in (sweep for sweep in plan.sweeps if not sweep.record.short):
        for output in sorted((point.output for point in sweep.points), key=lambda output: -abs(output.value)):
            data_sheet = source.model.accuracy(output)
            own = source.source_accuracy(output, data_sheet)
            if text := far_below(own, specification(data_sheet), output.value, sweep.input_unit):
                yield Note("low-accuracy", f"{source.name}: {text}", source.name)
                break


def _warn_of_keys(equipment: Equipment, plan: "CalibrationPlan") -> None:
    of_outputs = {c.instrument for c in plan.channels if c.role == "measured" and c.name != c.instrument}
    for name, roles in plan.roles.items():
        idle = dict.fromkeys(("timebase", "sample_jitter"), "it is for a meter that times its own samples")
        if "standard" not in roles:
            idle["certified"] = "it is for the source or the reference meter that is the standard"
        if "standard" not in roles and name not in of_outputs:
            idle |= dict.fromkeys(("linearity", "common_share"), "it is for a standard")
            if "item" not in roles or "transducer" in roles:
                idle |= dict.fromkeys(("accuracy", "conditions", "acal", "zeroed"), "no result uses its specification")
        if equipment.instruments[name].keys.aperture is not None:
            idle["nplc"] = "aperture takes its place"
        for key, reason in idle.items():
            equipment.warn_of_key(name, key, reason)
        outputs = [point.output for sweep in plan.sweeps for point in sweep.points if name == plan.source.name]
        meters = [meter for sweep in plan.sweeps for meter in sweep.meters if meter.instrument == name]
        warn_of_unused_rows(equipment, name, meters, outputs)
        figures = (plan.figure(point) for sweep in plan.sweeps for point in sweep.points)
        warn_of_unused_dates(equipment, name, figures if name == plan.standard.name else (m.accuracy for m in meters))

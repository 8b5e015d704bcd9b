"""What can be seen to be amiss in a calibration before it runs."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from acquire.bench.figures import far_below
from acquire.bench.instruments import InstrumentPlan, specification
from acquire.notes import Note
from acquire.procedures.calibrate.conditions import condition_notes

if TYPE_CHECKING:
    from acquire.procedures.calibrate.plan import CalibrationPlan


def plan_warnings(plan: "CalibrationPlan", instruments: Mapping[str, InstrumentPlan]) -> Iterator[Note]:
    now, details, standard = datetime.now(UTC), plan.record.certificate, plan.standard
    others = [name for name in plan.roles if name not in plan.items]
    for name, described in details.standards_of(standard.name, *others).items():
        yield from described.overdue(name, now.date())
    figures = [plan.figure(point) for sweep in plan.sweeps for point in sweep.points]
    if not any(channel.calibration for channel in plan.channels):
        notes = condition_notes(standard.name, figures, standard.settings, details, now)
        yield from (note for note in notes if note.code == "condition")
    if standard is plan.source:
        yield from _low_accuracy(plan)
    for name, roles in plan.roles.items():
        for key in sorted(instruments[name].keys.model_fields_set & _idle_keys(plan, name, roles)):
            yield Note("unused-key", f"{name}: {key} has no effect on its part in this calibration", name)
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


def _idle_keys(plan: "CalibrationPlan", name: str, roles: tuple[str, ...]) -> set[str]:
    idle, of_a_standard = {"timebase", "sample_jitter"}, {"certified", "linearity", "common_share"}
    if "standard" in roles:
        return idle
    if any(channel.instrument == name != channel.name and channel.role == "measured" for channel in plan.channels):
        return idle | {"certified"}  # it reads a transducer
    if "item" in roles and "transducer" not in roles:
        return idle | of_a_standard
    return idle | of_a_standard | {"accuracy", "conditions", "acal", "zeroed"}

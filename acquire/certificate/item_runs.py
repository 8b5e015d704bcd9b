"""One meter's part in a calibration run, and whether two runs are of the same meter."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import TypeVar

from acquire.analysis.calibration_result import FLAGS, CalibrationResult, PointResult, SweepResult, evaluate_points
from acquire.certificate.criteria import CalibrationRecord
from acquire.certificate.details import Details, Device, Standard
from acquire.errors import InputError
from acquire.metrology.conformity.decisions import Verdict, overall
from acquire.notes import Note
from acquire.results import NOT_IN_JSON
from acquire.runfile import schema
from acquire.runfile.reader import RunFile, read_run

D = TypeVar("D", bound=Device)
Amend = Callable[[CalibrationRecord], CalibrationRecord]


@dataclass(frozen=True)
class ItemRun:
    """`record` is the run's details as they were applied. `standard` names the instrument that gave the reference.

    `source` names the one that fed the item, and `output_meter` the one that read a transducer.
    `accuracies` say where the standard's uncertainty is from.
    """

    run: str
    digest: str
    started: str
    status: schema.Status
    simulated: bool
    verdict: Verdict
    sweeps: list[SweepResult]
    path: Path = field(metadata=NOT_IN_JSON)
    result: CalibrationResult = field(metadata=NOT_IN_JSON, repr=False)
    instrument: schema.Instrument = field(metadata=NOT_IN_JSON)
    meters: list[str] = field(metadata=NOT_IN_JSON)
    standard: str = field(metadata=NOT_IN_JSON)
    source: str = field(metadata=NOT_IN_JSON)
    output_meter: str = field(metadata=NOT_IN_JSON)
    accuracies: list[str] = field(metadata=NOT_IN_JSON)
    record: CalibrationRecord = field(metadata=NOT_IN_JSON, repr=False)

    @classmethod
    def load(cls, path: Path, amend: Amend, choose: Callable[[RunFile], str]) -> "ItemRun":
        with read_run(path) as file:
            record = amend(CalibrationRecord.of(file.header))
            file.header = replace(file.header, details=record.stored())
            result, meter, meters = evaluate_points(file), choose(file), file.named("item")
        record, sweeps = record.under(result.ambient, []), [sweep for sweep in result.sweeps if sweep.meter == meter]
        stored = {channel.sweep for channel in file.channels if channel.calibration and channel.role == "reference"}
        accuracies = [
            "its stored calibration" if point.sweep in stored else point.accuracy.source if point.accuracy else ""
            for point in file.points
            if point.status == "done"
        ]
        for channel in (channel for channel in file.channels if channel.name == meter != channel.instrument):
            accuracies.append("its stored calibration" if channel.calibration else channel.specification.source)
        return cls(
            run=result.run,
            digest=result.digest,
            started=result.started,
            status=result.status,
            simulated=result.simulated,
            verdict=overall([*(s.verdict for s in sweeps), "none" if result.status == "complete" else "incomplete"]),
            sweeps=sweeps,
            path=path,
            result=result,
            instrument=next(part for part in file.instruments if part.name == meter),
            meters=meters,
            standard=file.named("standard")[0],
            source=file.named("source")[0],
            output_meter=next((c.instrument for c in file.channels if c.name == meter != c.instrument), ""),
            accuracies=list(dict.fromkeys(filter(None, accuracies))),
            record=record,
        )

    @property
    def details(self) -> Details:
        return self.record.certificate

    @property
    def lacking(self) -> int:
        """How many points have no result."""
        return sum(point.verdict == "incomplete" for sweep in self.sweeps for point in sweep.points)

    @property
    def days(self) -> tuple[date, date]:
        """The first and the last, in UTC."""
        start = datetime.fromisoformat(self.started)
        return start.date(), (start + timedelta(seconds=self.result.duration or 0)).date()

    @property
    def traced(self) -> list[str]:
        """The standards that the results rest on."""
        return list(dict.fromkeys(filter(None, (self.standard, self.output_meter))))

    @property
    def standards(self) -> dict[str, Standard]:
        bench = {part.name: part for part in self.result.instruments if part.name not in self.meters}
        described = {name: self.details.standards.get(name, Standard()) for name in self.traced}
        described |= self.details.standards_of(self.standard, *bench)
        return {name: with_identity(s, bench[name]) if name in bench else s for name, s in described.items()}

    @property
    def low_tur(self) -> list[tuple[SweepResult, PointResult]]:
        """The points whose TUR is below the target, the lowest first."""
        found = [(sweep, p) for sweep in self.sweeps for p in sweep.points if p.tur < sweep.criteria.target_tur]
        return sorted(found, key=lambda pair: pair[1].tur)

    @property
    def notes(self) -> list[Note]:
        """Without those of other meters, and those that `flags` repeats."""
        own = {note for sweep in self.sweeps for note in sweep.notes}
        foreign = {note for sweep in self.result.sweeps for note in sweep.notes} - own
        others = set(self.meters) - {self.instrument.name}
        return [
            note.prefixed("by the details that were given at the time, ") if note.code in FLAGS else note
            for note in self.result.notes
            if not (note in foreign or note.subject in others or note in self.flags)
        ]

    @property
    def flags(self) -> list[Note]:
        return list(dict.fromkeys(flag for sweep in self.sweeps for flag in sweep.flags))

    def objections(self) -> list[str]:
        """What keeps this run off a final certificate, whatever details are given."""
        found = [] if self.status == "complete" else [f"a complete run ({self.run[:8]} is {self.status})"]
        stated: dict[str, Device] = {**self.standards, self.instrument.name: self.details.item_of(self.instrument.name)}
        for part in self.result.instruments:
            own, given = with_identity(Device(), part).serial, stated.get(part.name, Device()).serial
            if own and given and _plain(own) != _plain(given) and not self.simulated:
                found.append(f"the right serial number of {part.name} (it answers {own}, not {given})")
        for name, standard in self.standards.items():
            if standard.calibrated and standard.calibrated > self.days[1]:
                found.append(f"the certificate that {name} had during the run (this one is of {standard.calibrated})")
        return found


def with_identity(device: D, instrument: schema.Instrument) -> D:
    """Fill in what is not stated from the instrument's own answer. One that does not know its number gives 0."""
    parts = [part.strip() for part in instrument.identity.split(",")]
    known = {"description": instrument.identity}
    is_typed = instrument.model == "manual" or "identity" in instrument.settings  # then commas mark no fields
    if not is_typed and len(parts) >= 3:
        known = {
            "manufacturer": parts[0],
            "model": parts[1],
            "serial": parts[2] if re.search("[1-9]", parts[2]) else "",
        }
    return device.model_copy(update={key: text for key, text in known.items() if not getattr(device, key)})


def _plain(number: str) -> str:
    return re.sub(r"[\W_]", "", number).lstrip("0").casefold()


def _marks(instrument: schema.Instrument, details: Details) -> dict[str, str]:
    """The numbers that tell one meter from another."""
    stated = details.item_of(instrument.name)
    marks = {
        "its own serial": with_identity(Device(), instrument).serial,
        "serial": with_identity(stated, instrument).serial,
        "asset": stated.asset,
    }
    return {kind: text for kind, text in marks.items() if text}


def _label(instrument: schema.Instrument, marks: dict[str, str]) -> str:
    numbers = "".join(f", {kind} {marks[kind]}" for kind in ("serial", "asset") if kind in marks)
    return f"{instrument.name} ({instrument.identity}{numbers})"


def same_item(run: ItemRun, path: Path, amend: Amend) -> tuple[ItemRun, list[Note]]:
    """The same meter's part in another run, with a note if no number proves that it is the same."""
    meter, marks, notes = run.instrument, _marks(run.instrument, run.details), []

    def choose(file: RunFile) -> str:
        if file.header.simulated != run.simulated:
            raise InputError(f"{path} and {run.path} cannot be combined: only one of them is simulated")
        details = CalibrationRecord.of(file.header).certificate
        candidates = [(part, _marks(part, details)) for part in file.instruments if "item" in part.roles]
        proved, possible = [], []
        for part, numbers in candidates:
            agree = [_plain(numbers[kind]) == _plain(marks[kind]) for kind in numbers.keys() & marks.keys()]
            if part.model == meter.model and agree and all(agree):
                proved.append(part.name)
            elif not agree and (part.name, part.model, part.identity) == (meter.name, meter.model, meter.identity):
                possible.append(part.name)
        if proved:
            return meter.name if meter.name in proved else proved[0]
        if not possible:
            found = "; ".join(_label(*candidate) for candidate in candidates)
            raise InputError(
                f"runs of different meters cannot be combined: {run.path} is of {_label(meter, marks)}, "
                f"and {path} is of {found}"
            )
        text = f"no serial number shows that run {file.header.id[:8]} is of this meter; its name and model agree"
        notes.append(Note("unproved-item", text))
        return meter.name

    return ItemRun.load(path, amend, choose), notes

"""What a certificate states beside the results: from a bench file, a lab file, or a file given after the run."""

from collections.abc import Collection
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from acquire.bench import keys
from acquire.bench.equipment import Equipment
from acquire.bench.plan import CalibrationPlan
from acquire.certificate import criteria
from acquire.certificate.details import Details, overlaid
from acquire.errors import InputError, suggest
from acquire.keys import Key, KeyFile, read_toml


class CertificateKeys(Details):
    lab_file: str | None = None
    capability: Annotated[list[criteria.CapabilityKeys], BeforeValidator(keys.as_list)] = []


def plan_details(equipment: Equipment, bench: keys.BenchKeys, plan: CalibrationPlan) -> dict[str, Any]:
    """As JSON data for `schema.Header.details`. Warnings go to `equipment.warnings`."""
    file, table = equipment.file, bench.calibrate
    assert table
    record = _record(file, bench.certificate or {}, "certificate")
    for name in (bench.certificate or {}).get("standards", {}):
        if name not in bench.instruments and not record["certificate"]["standards"][name].get("auxiliary"):
            hint = f"{suggest(name, bench.instruments)} (or set auxiliary = true)"
            raise file.error(f"this is no instrument of the bench; {hint}", "certificate", "standards", name)
    details = Details.model_validate(record["certificate"])
    _check_items(file, details, table.meters, "certificate")
    used = details.standards_of(plan.standard, plan.source)
    for name, standard in used.items():
        equipment.warnings += standard.overdue(name, datetime.now(UTC).date())

    sweeps = []
    for index, (sweep, planned) in enumerate(zip(table.sweep, plan.sweeps, strict=True)):
        key, meter = ("calibrate", "sweep", index), planned.meters[0]
        limits = criteria.tolerance_record(file, sweep.tolerance, meter.unit, meter.setup.range, *key, "tolerance")
        with file.at(*key, "target_U"):
            if (target := sweep.target_U.in_unit(meter.unit) if sweep.target_U else None) is not None and target <= 0:
                raise ValueError("this must be greater than zero")
        sweeps.append({"tolerance": limits, "target_U": target, "procedure": sweep.procedure})
    return record | {
        "decision_rule": criteria.rule_record(file, table.decision_rule, "calibrate", "decision_rule"),
        "sweeps": sweeps,
    }


def read_details(path: Path, meters: Collection[str], chosen: str | None = None) -> dict[str, Any]:
    """A file of details for a run of these meters, to be laid over those that the run holds.

    Its `item` describes the `chosen` meter alone.
    """
    file, given, key = _open(path)
    record = _record(file, given, *key)
    if chosen and len(meters) > 1:
        stated = record["certificate"]
        stated["items"] = overlaid({chosen: stated.pop("item", {})}, stated.get("items", {}))
    _check_items(file, Details.model_validate(record["certificate"]), meters, *key)
    return record


def _open(path: Path) -> tuple[KeyFile, object, tuple[Key, ...]]:
    """The keys stand at the top, or under [certificate], so that a bench file will do."""
    file, data = read_toml(path)
    if not data:
        raise file.error("this file holds no keys")
    if "instruments" not in data and data.keys() != {"certificate"}:
        return file, data, ()
    if "certificate" not in data:
        raise file.error("this bench file has no [certificate] table")
    return file, data["certificate"], ("certificate",)


def _record(file: KeyFile, given: object, *key: Key, shared: bool = False) -> dict[str, Any]:
    table = file.table(CertificateKeys, given, *key)
    record = {
        "certificate": table.model_dump(mode="json", exclude_unset=True, exclude={"lab_file", "capability"}),
        "capability": [
            criteria.capability_record(file, row, *key, "capability", n) for n, row in enumerate(table.capability)
        ],
    }
    for name in ("lab_file", "number", "replaces", "item", "items") if shared else ():
        if name in table.model_fields_set:
            raise file.error("this belongs to one calibration, so a lab file cannot hold it", *key, name)
    if table.lab_file is None:
        return record
    try:
        lab, content, lab_key = _open(file.path.parent / table.lab_file)
    except InputError as error:
        raise file.error(str(error), *key, "lab_file") from None
    return overlaid(_record(lab, content, *lab_key, shared=True), record)


def _check_items(file: KeyFile, details: Details, meters: Collection[str], *key: Key) -> None:
    for name in details.items:
        if name not in meters:
            raise file.error(f"this meter is not being calibrated; {suggest(name, meters)}", *key, "items", name)
    if len(meters) > 1 and (details.item.serial or details.item.asset):
        raise file.error("several meters cannot share a serial or asset number; give each in items.NAME", *key, "item")

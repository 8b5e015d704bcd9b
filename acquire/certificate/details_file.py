"""What a certificate states beside the results: from a bench file, a lab file, or a file given after the run."""

from collections.abc import Collection
from pathlib import Path

from acquire.certificate.criteria import CalibrationRecord, CapabilityKeys
from acquire.certificate.details import Details, overlaid
from acquire.errors import InputError, suggest
from acquire.keys import Key, KeyFile, Several, read_toml


class CertificateKeys(Details):
    lab_file: str | None = None
    capability: Several[CapabilityKeys] = []


def bench_details(
    file: KeyFile, given: object, instruments: Collection[str], meters: Collection[str]
) -> CalibrationRecord:
    """From the [certificate] table of a bench that calibrates these meters."""
    record = _record(file, {} if given is None else given, "certificate")
    for name in given.get("standards", {}) if isinstance(given, dict) else ():
        if name not in instruments and not record.certificate.standards[name].auxiliary:
            hint = f"{suggest(name, instruments)} (or set auxiliary = true)"
            raise file.error(f"this is no instrument of the bench; {hint}", "certificate", "standards", name)
    _check_items(file, record.certificate, meters, "certificate")
    return record


def read_details(path: Path, meters: Collection[str], chosen: str | None = None) -> CalibrationRecord:
    """A file of details for a run of these meters, to be laid over those that the run holds.

    Its `item` describes the `chosen` meter alone.
    """
    file, given, key = _open(path)
    record = _record(file, given, *key)
    if chosen and len(meters) > 1:
        stated = record.certificate.stated()
        stated["items"] = overlaid({chosen: stated.pop("item", {})}, stated.get("items", {}))
        record.certificate = Details.model_validate(stated)
    _check_items(file, record.certificate, meters, *key)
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


def _record(file: KeyFile, given: object, *key: Key, shared: bool = False) -> CalibrationRecord:
    table, record = file.table(CertificateKeys, given, *key), CalibrationRecord()
    capability = [row.record(file, *key, "capability", n) for n, row in enumerate(table.capability)]
    for name in ("lab_file", "number", "replaces", "item", "items") if shared else ():
        if name in table.model_fields_set:
            raise file.error("this belongs to one calibration, so a lab file cannot hold it", *key, name)
    if table.lab_file is not None:
        try:
            lab, content, lab_key = _open(file.path.parent / table.lab_file)
        except InputError as error:
            raise file.error(str(error), *key, "lab_file") from None
        record = _record(lab, content, *lab_key, shared=True)
    return record.under(table.stated(), capability)


def _check_items(file: KeyFile, details: Details, meters: Collection[str], *key: Key) -> None:
    for name in details.items:
        if name not in meters:
            raise file.error(f"this meter is not being calibrated; {suggest(name, meters)}", *key, "items", name)
    if len(meters) > 1 and (details.item.serial or details.item.asset):
        raise file.error("several meters cannot share a serial or asset number; give each in items.NAME", *key, "item")

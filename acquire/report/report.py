"""The function that takes run files to a document."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from acquire.certificate.certify import Certificate, certify
from acquire.certificate.details_file import read_details
from acquire.certificate.documents import SUFFIXES, write_certificates
from acquire.certificate.item_runs import meters_of
from acquire.errors import InputError, suggest
from acquire.results import Result
from acquire.runfile.reader import read_run
from acquire.tables.output import PAGE_SUFFIXES, check_output

_log = logging.getLogger("acquire")


@dataclass(frozen=True)
class ReportResult(Result):
    """`certificates` has one for each meter in the document, and none for a sampling run."""

    out: str
    certificates: list[Certificate]


def write_report(
    run: str | PathLike[str],
    out: str | PathLike[str],
    *,
    meter: str | None = None,
    details: str | PathLike[str] | None = None,
    as_found: str | PathLike[str] | None = None,
    history: Sequence[str | PathLike[str]] = (),
) -> ReportResult:
    """Write a run's report as .html, or a calibration's certificate as .html, .pdf or .xml (a DCC).

    A certificate is for one `meter`; without that, a page holds one for each. `details` is a file with the keys of
    [certificate], laid over those in the run. With an `as_found` run, `run` is the meter as left. `history` holds
    earlier runs of the same meter, for its drift.
    """
    path, target = Path(run), Path(out)
    check_output(target, path, SUFFIXES)
    is_page = target.suffix.lower() in PAGE_SUFFIXES
    with read_run(path) as file:
        if file.header.kind == "sampling":
            if not is_page or meter or details or as_found or history:
                raise InputError(f"{path} is a sampling run, so it has no certificate, only a report as .html")
            from acquire.procedures.sample.report import write_sampling_page

            write_sampling_page(file, target)
            return ReportResult(str(target), [])
        meters, bench_text = meters_of(file), file.header.bench_text
    if meter is not None and meter not in meters:
        raise InputError(f"{path} calibrates no meter {meter!r}; {suggest(meter, meters)}")
    if meter is None and len(meters) > 1 and not is_page:
        raise InputError(
            f"{path} calibrates several meters, and a certificate is for one; with --meter, {suggest('', meters)}"
        )
    added = read_details(Path(details), meters, meter) if details else {}
    earlier = [Path(history)] if isinstance(history, str | PathLike) else [Path(one) for one in history]
    found = Path(as_found) if as_found else None
    certificates = [certify(path, name, added, found, earlier) for name in ([meter] if meter else meters)]
    # A bench file of several meters may name other customers' items.
    write_certificates(certificates, target, bench_text if len(certificates) == len(meters) else "")
    for certificate in certificates:
        for flag in certificate.flags:
            _log.warning(flag)
        if certificate.draft:
            missing = ", ".join(certificate.missing)
            hint = "" if certificate.details.model_fields_set else ". See `acquire init details`."
            _log.warning(f"the certificate of {certificate.meter} is a draft. Missing: {missing}{hint}")
    return ReportResult(str(target), certificates)

"""The report of a calibration, which is its certificate."""

import logging
from collections.abc import Sequence
from pathlib import Path

from acquire.certificate.certify import Certificate, certify
from acquire.certificate.criteria import CalibrationRecord
from acquire.certificate.details_file import read_details
from acquire.errors import InputError, suggest
from acquire.files import PAGE_SUFFIXES, replacing
from acquire.report.report import ReportRequest
from acquire.runfile.reader import RunFile

_log = logging.getLogger("acquire")


def write(run: RunFile, request: ReportRequest) -> list[Certificate]:
    path, meters, meter = run.path, run.named("item"), request.meter
    if meter is not None and meter not in meters:
        raise InputError(f"{path} calibrates no item {meter!r}; {suggest(meter, meters)}")
    if meter is None and len(meters) > 1 and not request.is_page:
        raise InputError(
            f"{path} calibrates several meters, and a certificate is for one; with `meter`, {suggest('', meters)}"
        )
    added = read_details(request.details, meters, meter) if request.details else CalibrationRecord()
    certificates = [
        certify(path, name, added, request.as_found, request.history) for name in ([meter] if meter else meters)
    ]
    # A bench file of several meters may name other customers' items.
    write_certificates(certificates, request.out, run.header.bench_text if len(certificates) == len(meters) else "")
    for certificate in certificates:
        for flag in certificate.flags:
            _log.warning(flag)
        if certificate.draft:
            missing = ", ".join(certificate.missing)
            hint = "" if certificate.details.model_fields_set else ". See `acquire init details`."
            _log.warning(f"the certificate of {certificate.meter} is a draft. Missing: {missing}{hint}")
    return certificates


def write_certificates(certificates: Sequence[Certificate], out: Path, bench_text: str) -> None:
    """Only a page holds more than one, and the bench file. Each format loads its own libraries."""
    if (suffix := out.suffix.lower()) == ".xml":
        from acquire.certificate.dcc import dcc_bytes

        content = dcc_bytes(*certificates)
    else:
        from acquire.certificate.layout import layout

        documents = [layout(certificate, diagnostics=suffix in PAGE_SUFFIXES) for certificate in certificates]
        if suffix in PAGE_SUFFIXES:
            from acquire.report.page import write_page

            result = certificates[0].final.result
            write_page(
                out,
                "acquire.certificate",
                "calibration.html",
                documents=documents,
                result=result,
                bench_text=bench_text,
            )
            return
        from acquire.certificate.pdf import pdf_bytes

        content = pdf_bytes(*documents)
    with replacing(out) as scratch:
        scratch.write_bytes(content)

"""Writes certificates in the format that a file's name asks for."""

from collections.abc import Sequence
from pathlib import Path

from acquire.certificate.certify import Certificate
from acquire.tables.output import PAGE_SUFFIXES, replacing

SUFFIXES = (*PAGE_SUFFIXES, ".pdf", ".xml")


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
            write_page(out, "calibration.html", documents=documents, result=result, bench_text=bench_text)
            return
        from acquire.certificate.pdf import pdf_bytes

        content = pdf_bytes(*documents)
    with replacing(out) as scratch:
        scratch.write_bytes(content)

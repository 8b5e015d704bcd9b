"""The document that was written."""

from acquire.cli.terminal import say
from acquire.report.certificate_text import marks
from acquire.reporting import ReportResult


def present(result: ReportResult) -> None:
    say(f"Wrote {result.out}.")
    for certificate in result.certificates:
        say(", ".join([f"Certificate {certificate.number}: {certificate.verdict}", *marks(certificate)]))

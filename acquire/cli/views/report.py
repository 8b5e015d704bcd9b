"""The document that was written."""

from acquire.certificate.statements import marks
from acquire.cli.terminal import say
from acquire.report.report import ReportResult


def present(result: ReportResult) -> None:
    say(f"Wrote {result.out}.")
    for certificate in result.certificates:
        say(", ".join([f"Certificate {certificate.number}: {certificate.verdict}", *marks(certificate)]))

"""The function that takes run files to a document."""

from acquire.report.documents import write_report

__all__ = ["write_report"]

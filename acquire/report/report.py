"""From a run file to its results, and to a document."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from acquire.errors import InputError
from acquire.files import PAGE_SUFFIXES, check_output, is_database
from acquire.procedures.table import evaluate, procedure_of
from acquire.results import Result
from acquire.runfile.reader import RunFile, read_run
from acquire.tables.options import ReadOptions

if TYPE_CHECKING:
    from acquire.certificate.certify import Certificate
    from acquire.tables.table import Data


@dataclass(frozen=True)
class ReportResult(Result):
    """`certificates` has one for each meter in the document, and none for a run that is no calibration."""

    out: str
    certificates: "list[Certificate]"
    view = "acquire.report.views:report_blocks"


class ReportRequest(NamedTuple):
    """The arguments of `write_report`."""

    out: Path
    meter: str | None
    details: Path | None
    as_found: Path | None
    history: list[Path]

    @property
    def is_page(self) -> bool:
        return self.out.suffix.lower() in PAGE_SUFFIXES

    def plain_page(self, run: RunFile) -> Path:
        """Where to write, for a procedure that has no certificate."""
        if not self.is_page or any(self[1:]):
            raise InputError(f"{run.path} is a {run.header.kind} run, so it has no certificate, only a report as .html")
        return self.out


def show(
    run: "Data", *, time: str | None = None, value: str | Sequence[str] = (), options: ReadOptions | None = None
) -> Any:
    """The results of a run file, worked out from its raw readings. The run may still be going.

    Of a table, it gives the mean, drift and Allan deviation of each column in `value`, against the column `time`.
    """
    if not isinstance(run, str | PathLike) or not (Path(run).suffix == ".run" or is_database(Path(run))):
        from acquire.analysis.show_table import show_table

        return show_table(run, time, [value] if isinstance(value, str) else value, options)
    if time or value or options not in (None, ReadOptions()):
        raise InputError(f"{run} is a run file, which is shown whole: `time`, `value` and the rest are for tables")
    with read_run(Path(run)) as file:
        return evaluate(file)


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
    check_output(Path(out), Path(run), (*PAGE_SUFFIXES, ".pdf", ".xml"))
    earlier = [Path(history)] if isinstance(history, str | PathLike) else [Path(one) for one in history]
    request = ReportRequest(
        Path(out), meter, Path(details) if details else None, Path(as_found) if as_found else None, earlier
    )
    with read_run(Path(run)) as file:
        return ReportResult(
            str(request.out), procedure_of(file.header.kind).module("report").write(file, request) or []
        )

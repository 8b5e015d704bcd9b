"""A run file, for Python."""

from os import PathLike
from pathlib import Path
from typing import Any, Self

from acquire.errors import InputError, suggest
from acquire.metrology.estimates.estimate import Estimate
from acquire.procedures.table import evaluate
from acquire.results import data_frame
from acquire.runfile.estimates import trace_estimate
from acquire.runfile.export import column_types, dated_columns
from acquire.runfile.reader import RunFile, read_run
from acquire.runfile.rows import RECORDED, Rows, has_rows
from acquire.runfile.traces import read_trace


class Run:
    """It keeps no file open, and reads the run as it stands whenever it is asked."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        with read_run(path):
            pass

    def to_pandas(self, *, raw: bool = False) -> Any:
        """The rows that the run recorded, or else its `raw` readings as `export` has them, but `utc` as dates."""
        with read_run(self.path) as run:
            if has_rows(run) and not raw:
                rows = Rows(run)
                frame, units = data_frame(rows.columns), rows.units
            else:
                frame, units = _readings(run), {"t": "s"}
        frame.attrs = {"units": units, "simulated": run.header.simulated}
        return frame

    def __getitem__(self, name: str) -> Estimate:
        """A recorded column, or a channel's corrected values with their instants."""
        with read_run(self.path) as run:
            if has_rows(run) and name in (rows := Rows(run)).columns and rows.columns[name].dtype != object:
                return rows.estimates([name])[0]
            channels = {c.name: c for c in run.channels if c.role == "measured" and c.sweep is None}
            if name not in channels:
                recorded = [c.name for c in run.channels if c.role == RECORDED and c.name != name]
                raise InputError(
                    f"{self.path} has no column of numbers {name!r}; {suggest(name, [*recorded, *channels])}"
                )
            return trace_estimate(channels[name], read_trace(run, channels[name]), run.header.id)

    @property
    def result(self) -> Any:
        """As `acquire.show`."""
        with read_run(self.path) as run:
            return evaluate(run)

    def plot(self) -> Any:
        return self.result.plot()

    def _repr_html_(self) -> Any:
        return self.result._repr_html_()

    def __repr__(self) -> str:
        return f"Run({self.path.name!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass


def _readings(run: RunFile) -> Any:
    """Each block becomes a frame at once, since pandas holds text in far less room than Python does."""
    frames = [data_frame({name: block[name] for name in column_types(run)}) for block in dated_columns(run)]
    import pandas

    # A block without any text gives its column no type.
    frame = pandas.concat(frames, ignore_index=True).infer_objects()
    return frame.assign(utc=frame["utc"].dt.tz_localize("UTC"))


def open_run(run: str | PathLike[str]) -> Run:
    """A run file's readings and rows, as a data frame or as estimates."""
    return Run(Path(run))

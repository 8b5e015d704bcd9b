"""The result of a script's run: its rows, and how its readings went."""

from dataclasses import dataclass, field
from typing import Any

from acquire.notes import Note
from acquire.results import NOT_IN_JSON, Chart, ResultColumns, label
from acquire.runfile.reader import RunFile
from acquire.runfile.result import RunResult, describe_run
from acquire.runfile.rows import RECORDED, Rows
from acquire.runfile.traces import Trace, channel_notes, read_trace


@dataclass(frozen=True)
class RecordedColumn:
    """`u` is None unless it holds estimates."""

    name: str
    unit: str
    values: list[Any]
    u: list[float] | None


@dataclass(frozen=True)
class UsedChannel:
    """`counts` gives the number of readings with each status. `period` is None unless it was sampled on a grid."""

    name: str
    instrument: str
    function: str
    range: float
    unit: str
    period: float | None
    counts: dict[str, int]
    trace: Trace = field(metadata=NOT_IN_JSON, repr=False, compare=False)


@dataclass(frozen=True)
class ScriptResult(RunResult):
    """`n` counts the rows. The first of the `columns` is t, the instant when each row was recorded."""

    n: int
    columns: list[RecordedColumn]
    channels: list[UsedChannel]
    view, brief = "acquire.procedures.script.text:blocks", ("status", "n", "columns", "channels")

    def _table(self) -> ResultColumns:
        pairs = (pair for c in self.columns for pair in ((c.name, c.values), (f"u_{c.name}", c.u)))
        return {name: values for name, values in pairs if values is not None}

    def _charts(self) -> list[Chart]:
        """Each column over the first one, and each sampled channel; with no rows, every channel."""
        t, *numbers = (c for c in self.columns if not any(isinstance(value, str) for value in c.values))
        x, *others = numbers if len(numbers) > 1 else (t, *numbers)
        bars = {c.name: c.u and [2 * u for u in c.u] for c in others}
        charts = [Chart(label(x.name, x.unit), x.values, label(c.name, c.unit), c.values, bars[c.name]) for c in others]
        traced = (c for c in self.channels if c.period is not None or not others)
        return charts + [Chart("t / s", c.trace.t, label(c.name, c.unit), c.trace.value) for c in traced]


def evaluate(run: RunFile) -> ScriptResult:
    rows, channels, notes = Rows(run), [], list[Note]()
    columns = [RecordedColumn("t", "s", rows.columns["t"].tolist(), None)]
    for channel in run.channels:
        if channel.role == RECORDED:
            values, u = rows.columns[channel.name].tolist(), rows.columns.get(f"u_{channel.name}")
            columns.append(RecordedColumn(channel.name, channel.unit, values, None if u is None else u.tolist()))
            continue
        trace, period = read_trace(run, channel), channel.period_ns and channel.period_ns / 1e9
        facts = channel.name, channel.instrument, channel.function, channel.range, channel.unit
        channels.append(UsedChannel(*facts, period, trace.counts, trace))
        notes += channel_notes(channel, trace)
    return ScriptResult(**vars(describe_run(run, notes)), n=len(columns[0].values), columns=columns, channels=channels)

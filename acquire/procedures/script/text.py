"""A script's run as tables and sentences."""

from collections.abc import Iterator

from acquire.procedures.script.evaluation import ScriptResult
from acquire.report.text import Line, Shown, TextTable, counts_text, plain, run_ending, run_heading, setup_text
from acquire.units import Scale, format_quantity

_ROWS_SHOWN = 40


def rows_table(result: ScriptResult, most: int) -> TextTable:
    """The first and the last rows, each value rounded to match its u."""
    shown = list(range(result.n)) if result.n <= most else [*range(most // 2), *range(result.n - most // 2, result.n)]
    heads, cells = [], []
    for column in result.columns:
        values, level = [column.values[row] for row in shown], Scale(column.unit)
        heads.append(f"{column.name}\n{column.unit}")
        if column.u is None:
            form = ".3f" if column.name == "t" else ".10g"
            cells.append([value or "" if isinstance(value, str | None) else plain(value, form) for value in values])
            continue
        u = [column.u[row] for row in shown]
        small = Scale.fitting(u, column.unit)
        heads.append(f"u({column.name})\n{small.unit}")
        cells += [list(map(level.to_match, values, u)), list(map(small.two_digits, u))]
    rows = [list(row) for row in zip(*cells, strict=True)]
    if result.n > most:
        rows.insert(most // 2, ["…"] * len(heads))
    return TextTable(heads, rows)


def channel_facts(result: ScriptResult) -> dict[str, str]:
    def grid(period: float | None) -> str:
        return f", every {format_quantity(period, 's', 6)}" if period else ""

    return {c.name: f"{setup_text(c)}{grid(c.period)}: {counts_text(c.counts)}" for c in result.channels}


def blocks(result: ScriptResult) -> Iterator[Shown]:
    yield from run_heading(result.simulated, result.instruments)
    if result.n:
        yield Line()
        yield Line(f"{result.n} row{'s' * (result.n != 1)}", "bold")
        yield rows_table(result, _ROWS_SHOWN)
    yield Line()
    yield channel_facts(result)
    yield from run_ending(result)

"""The points that a user asks to have fitted, from a sweep, arrays or a table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.analysis.calibration_result import calibration_result
from acquire.analysis.data import RowTable, open_table
from acquire.analysis.fit_result import Linearity
from acquire.analysis.load_calibration import SweepChoice, describe_sweep
from acquire.errors import InputError
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.fitting.estimates import as_columns, is_known, points_of
from acquire.metrology.fitting.models import Points
from acquire.metrology.fitting.series import Readings
from acquire.notes import Note
from acquire.tables.columns import find_column
from acquire.tables.headings import split_heading
from acquire.tables.options import ReadOptions, Report
from acquire.tables.table import Columns, Data, Table, Uncertainties, table_quantity

_SMALLEST_U, _ORDINARY = 1e-100, 1e30


@dataclass(frozen=True)
class FitInput:
    """`label` names the data in messages, and `lines` holds each point's line in it.

    Where the points are `estimates`, these are those of the inputs, and then that of y. So is `series`, where they
    are the readings of a sampling run.
    """

    label: str
    points: Points
    x: list[str]
    y: str
    units: dict[str, str]
    skipped: int
    simulated: bool
    notes: list[Note] = field(default_factory=list)
    lines: NDArray[np.int64] | None = None
    span: float | None = None
    estimates: list[Estimate] | None = None
    series: Sequence[Readings] | None = None
    linearity: Linearity | None = None
    """A calibration's own verdict, which allows for its standards' errors."""


def from_sweep(path: Path, number: int | None) -> FitInput:
    result = calibration_result(path)
    _, sweep = SweepChoice(sweep=number).one(result, path, by_number=True)
    if (line := sweep.fit) is None:
        raise InputError(f"{path}: {describe_sweep(sweep)} has fewer than two usable levels")
    units = {line.x[0]: sweep.input_unit, line.y: sweep.unit}
    points, span = line.solution.points, None if sweep.input else sweep.range
    given = FitInput(str(path), points, line.x, line.y, units, line.skipped, result.simulated, sweep.flags)
    return replace(given, span=span, linearity=line.linearity)


def from_arrays(x: Any, y: Any, ux: Any, uy: Any) -> FitInput:
    """Several inputs are the columns of a matrix. Arrays with nothing to skip or refuse need no reading."""
    if x is None or y is None or isinstance(x, str) or isinstance(y, str):
        raise InputError("give the data, or else x and y as arrays")
    if any(isinstance(v[0] if isinstance(v, list | tuple) and v else v, Estimate) for v in (x, y)):
        return _from_estimates(x, y, ux, uy)
    if _is_clean(x) and _is_clean(y) and len(x) == len(y) and all(u is None or _is_clean(u, len(y)) for u in (ux, uy)):
        var_x, var_y = (None if u is None else np.broadcast_to(u**2, len(y)) for u in (ux, uy))
        points = Points(x[None].copy(), y.copy(), [] if var_x is None else [var_x], var_y)
        return FitInput("the arrays", points, ["x"], "y", {}, 0, False)
    if np.iscomplexobj(x):
        raise InputError("x must hold real numbers")
    try:
        inputs, table = np.asarray(x, dtype=float), {"y": y}
        names = [f"x{n + 1}" for n in range(inputs.shape[1])] if inputs.ndim == 2 else ["x"]
        table |= zip(names, inputs.T if inputs.ndim == 2 else [inputs], strict=True)
        if np.ndim(ux):
            spread = np.broadcast_to(ux, inputs.shape).reshape(len(inputs), -1)
            table |= zip(ux := [f"u{name}" for name in names], spread.T, strict=True)
    except (TypeError, ValueError):
        raise InputError("x must be an array of numbers, and ux one number or of the same shape") from None
    if np.ndim(uy):
        table["uy"], uy = uy, "uy"
    return from_table(table, names, "y", ux, uy, None, None)


def _from_estimates(x: Any, y: Any, ux: Any, uy: Any) -> FitInput:
    if ux is not None or uy is not None:
        raise InputError("estimates have their own uncertainties, so give no `ux` or `uy`")
    try:
        columns = as_columns([*(x.T if getattr(x, "ndim", 1) == 2 else [x]), y])
    except (DataError, TypeError) as error:
        raise InputError(str(error)) from None
    names = [f"x{n}" for n in range(1, len(columns))] if len(columns) > 2 else ["x"]
    units = {name: column.unit for name, column in zip([*names, "y"], columns, strict=True) if column.unit}
    kept = np.isfinite([column.value for column in columns]).all(axis=0)
    given = FitInput(
        "the estimates", Points(np.empty((1, 0)), np.empty(0)), names, "y", units, int(np.sum(~kept)), False
    )
    return with_estimates(given, columns if kept.all() else [column[kept] for column in columns])


def with_estimates(given: FitInput, columns: list[Estimate]) -> FitInput:
    unknown = [name for name, column in zip([*given.x, given.y], columns, strict=True) if not is_known(column)]
    text = "the uncertainty of {} is not known, so the parameters' uncertainties leave out its lasting errors"
    notes = [*given.notes, *(Note("no-accuracy", text.format(name)) for name in unknown)]
    return replace(given, points=points_of(columns[:-1], columns[-1]), estimates=columns, notes=notes)


def _is_clean(given: Any, u_of: int = 0) -> bool:
    """Whether it is a plain series of ordinary numbers; with `u_of`, positive and one for each of so many points."""
    if u_of and isinstance(given, float):
        return _SMALLEST_U < given < _ORDINARY
    plain = type(given) is np.ndarray and given.dtype == float and given.shape == (u_of or given.size,)
    return bool(plain and given.size and (_SMALLEST_U if u_of else -_ORDINARY) < given.min() <= given.max() < _ORDINARY)


def from_table(
    data: Data,
    x: str | Sequence[str] | None,
    y: str | None,
    ux: str | float | Sequence[str | float] | None,
    uy: str | float | None,
    options: ReadOptions | None,
    progress: Report | None,
) -> FitInput:
    given_x, given_ux = several(x), several(ux)
    if not all(isinstance(u, str | int | float | np.number | None) for u in (*given_ux, uy)) or not all(
        isinstance(name, str) for name in (*given_x, y or "")
    ):
        raise InputError("with data, x and y are columns' names, and each uncertainty a column's name or one number")
    parts = [part for name in (*given_x, *given_ux) for part in listed(name)]
    wanted = [*(given_x or ["x"]), y or "y", *given_ux, uy]
    table = open_table(data, dict.fromkeys([*wanted, *parts]), options, progress, corrected=True)
    inputs = [part for name in given_x for part in ([name] if table.has(name) else listed(name))]
    series = table.has("t") and table.has("value") and not table.has("y")  # a run, its export, or what retime wrote
    inputs, y = inputs or ["t" if series else "x"], y or ("value" if series else "y")
    if len(inputs) > 1:
        given_ux = [part for u in given_ux for part in ([u] if table.has(str(u)) else listed(u))]
    if len(given_ux) not in (0, 1, len(inputs)):
        raise InputError(f"give one ux for all inputs, or one for each of {', '.join(inputs)}")
    labels = [f"ux of {name}" for name in inputs] if len(inputs) > 1 else ["ux"]
    if len(set(inputs)) < len(inputs):
        raise InputError(f"an input is named twice among {', '.join(inputs)}")
    asked = dict(zip(labels, (given_ux or [None]) * len(labels), strict=False)) | {"uy": uy}
    _check_distinct(table, inputs, y)
    is_column = isinstance(uy, str) and (table.has(uy) or not table_quantity(uy))
    columns = table.read([*inputs, y], asked, positive=[] if is_column else ["uy"])
    *cov_x, cov_y = (None if u is None else u**2 for u in columns.u.values())
    if cov_y is not None and len(zeros := np.flatnonzero(cov_y < np.finfo(float).tiny)):
        raise InputError(
            f"{table.where(columns.lines[zeros[0]])}: the uncertainty in {uy!r} must be greater than zero, or that "
            "point would outweigh all others. Identical readings still have the u of their last digit. Give one "
            "number as `uy` for all points, or leave `uy` out to take u from the residuals."
        )
    notes = [*columns.notes, *_column_notes(table, [*inputs, y], asked), *_clock_changes(table, columns, inputs)]
    values = np.array([columns.values[name] for name in inputs])
    points = Points(values, columns.values[y], [cov for cov in cov_x if cov is not None], cov_y)
    plain = [f"x{row + 1}" for row in range(len(inputs))] if len(inputs) > 1 else ["x"]
    titles = [table.readers[name].title or other for name, other in zip((*inputs, y), (*plain, "y"), strict=True)]
    titles = titles if len(set(titles)) == len(titles) else [*plain, "y"]
    units = {title: unit for title, name in zip(titles, (*inputs, y), strict=True) if (unit := columns.units[name])}
    estimates = None
    if isinstance(source := table.source, RowTable) and not given_ux and uy is None and len(columns.lines):
        found = [find_column(source.layout, name)[:1] for name in (*inputs, y)]
        if all(found):
            estimates = source.rows.estimates([table.names[own[0]] for own in found], columns.lines, pooled=True)
    *inputs, y = titles
    lines = columns.lines if table.path else None
    given = FitInput(table.label, points, inputs, y, units, columns.skipped, table.simulated, notes, lines)
    return with_estimates(given, estimates) if estimates else given


def _check_distinct(table: Table, inputs: Sequence[str], y: str) -> None:
    places = [find_column(table.source.layout, name) for name in (*inputs, y)]
    if len(places[-1]) == 1 and places[-1] in places[:-1]:
        raise InputError(
            f"{table.label}: `x` and `y` are the same column, {table.names[places[-1][0]]!r}; "
            f"its columns are {table.listed}"
        )


def _column_notes(table: Table, names: Sequence[str], asked: Uncertainties) -> Iterator[Note]:
    if table.channels:
        yield Note(
            "plain-table", "the run is fitted as a plain table, so u leaves out the errors that its readings share"
        )
    if "T" in names and split_heading(table.names[table.readers["T"].index])[0] == "t":
        yield Note("doubtful-column", "there is no column 'T', so that is taken as the column 't'")
    yield from table.mistaken_positions(names, asked)


def _clock_changes(table: Table, columns: Columns, inputs: Sequence[str]) -> Iterator[Note]:
    for name in inputs:
        if any(clock.dated for clock in table.readers[name].times):
            steps = np.diff(columns.values[name])
            steps *= 1 if np.sum(steps > 0) >= np.sum(steps < 0) else -1  # the newest may come first
            if len(back := np.flatnonzero((steps < -1800) & (steps >= -3600))):
                where = table.where(columns.lines[back[0] + 1])
                text = (
                    f"the time goes backward, by {-steps[back[0]]:.6g} s. If the clocks were put back, give `timezone`"
                )
                yield Note("clock-change", f"{where}: {text}")


def several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [] if given is None else [given]


def listed(given: Any) -> list[Any]:
    return [part.strip() for part in given.split(",")] if isinstance(given, str) else [given]

"""What all results share: their JSON form, a short repr, a data frame, a plot and a place in a notebook."""

import math
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from importlib import import_module
from typing import Any, ClassVar, NamedTuple, TypeAlias

from acquire.errors import InputError
from acquire.notes import Note

NOT_IN_JSON = {"json": False}
"""Field metadata for arrays, which belong in a table."""

ResultColumns: TypeAlias = dict[str, Any]


class Chart(NamedTuple):
    """Points with error `bars`, and `lines`, each of which is its x and its y."""

    x_label: str
    x: Any
    y_label: str
    y: Any
    bars: Any = None
    lines: Sequence[tuple[Any, Any]] = ()


def label(name: str, unit: str) -> str:
    """Of an axis."""
    return f"{name} / ({unit})" if "/" in unit else f"{name} / {unit}" if unit else name


class Brief:
    """A dataclass whose repr has only the fields named in `brief`, and of a list only its length."""

    brief: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        cls.__repr__ = Brief.__repr__  # type: ignore[method-assign]  # or `dataclass` would write its own

    def __repr__(self) -> str:
        def short(value: object) -> str:
            if is_dataclass(value):
                return "…"
            if isinstance(value, list) and value and not isinstance(value[0], str):
                return f"[{len(value)} items]"
            return f"{value:.7g}" if isinstance(value, float) else reprlib.repr(value)

        names = self.brief or [field.name for field in fields(self) if field.repr][:4]  # type: ignore[arg-type]
        return f"{type(self).__name__}({', '.join(f'{name}={short(getattr(self, name))}' for name in names)})"


@dataclass(frozen=True)
class Result(Brief):
    view: ClassVar[str]
    """The module and the function that give its `report.text.Shown` parts, for a terminal or a notebook."""
    rows: ClassVar[str] = ""
    """The field whose items are the rows of its table, unless `_table` says otherwise."""

    def to_dict(self) -> dict[str, Any]:
        """The document that --json prints: SI units, and None for NaN and for infinity."""
        document = {f.name: _plain(getattr(self, f.name)) for f in fields(self) if f.metadata != NOT_IN_JSON}
        if "notes" in document:
            document["note_codes"] = [note.code for note in self.notes]  # type: ignore[attr-defined]
        return document

    def to_pandas(self) -> Any:
        """Its main table, as a data frame."""
        return data_frame(self._table())

    def plot(self) -> Any:
        """Draw it with pyplot, and return the figure."""
        if not (charts := self._charts()):
            raise InputError(f"this {type(self).__name__} has nothing to plot")
        return import_module("acquire.report.figure").plot_charts(charts, getattr(self, "simulated", False))

    def _repr_html_(self) -> str:
        return str(import_module("acquire.report.notebook").as_html(self))

    def _table(self) -> ResultColumns:
        return columns_of(getattr(self, self.rows) if self.rows else [self])

    def _charts(self) -> list[Chart]:
        return []


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return Result.to_dict(value)  # type: ignore[arg-type]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return str(value) if isinstance(value, Note) else value


def columns_of(records: Sequence[Any]) -> ResultColumns:
    """The fields that hold one value each."""
    single = (f.name for f in fields(records[0]) if f.metadata != NOT_IN_JSON) if records else ()
    columns = {name: [getattr(record, name) for record in records] for name in single}
    return {name: own for name, own in columns.items() if all(isinstance(x, str | int | float | None) for x in own)}


def joined_columns(parts: Sequence[ResultColumns]) -> ResultColumns:
    """One table below another. A single value stands for a whole column."""
    import numpy as np

    filled = [dict(zip(part, np.broadcast_arrays(*part.values()), strict=True)) for part in parts]
    return {name: np.concatenate([part[name] for part in filled]) for name in (parts[0] if parts else ())}


def data_frame(columns: ResultColumns) -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("a data frame needs pandas: pip install pandas") from None
    return pandas.DataFrame(columns)

"""The rows that a user's loop records. Each column is a channel, and each cell one of its readings."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from acquire.errors import InputError
from acquire.metrology.errors import DataError
from acquire.runfile import schema
from acquire.runfile.reader import RunFile

if TYPE_CHECKING:
    from acquire.metrology.estimates.estimate import Estimate

RECORDED, SETTING = "recorded", "setting"
"""The roles of the channels whose readings have a `Cell`."""
LARGEST_CELL = 1_000_000


class Cell(BaseModel):
    """A reading's `detail`: text, or the standard uncertainty of its value with the saved estimate."""

    model_config = ConfigDict(defer_build=True)

    text: str | None = None
    u: float | None = None
    estimate: schema.Json | None = None

    @classmethod
    def of(cls, detail: str | None) -> "Cell":
        return cls.model_validate_json(detail or "{}")


def has_cells(run: RunFile) -> bool:
    return any(channel.role in (RECORDED, SETTING) for channel in run.channels)


def has_rows(run: RunFile) -> bool:
    return any(channel.role == RECORDED for channel in run.channels)


class Rows:
    """`columns` has t, and each recorded column, followed by u_NAME if it holds estimates."""

    def __init__(self, run: RunFile) -> None:
        self.channels = {channel.id: channel for channel in run.channels if channel.role == RECORDED}
        cells = [reading for _, reading in run.singles() if reading.channel in self.channels]
        instants = {reading.n: reading.scheduled_ns / 1e9 for reading in cells}
        place = {n: row for row, n in enumerate(sorted(instants))}
        self.columns: dict[str, NDArray[Any]] = {"t": np.array([instants[n] for n in place], dtype=float)}
        self.units, self._saved = {"t": "s"}, dict[str, dict[int, schema.Json]]()
        for channel in self.channels.values():
            own = {place[r.n]: (r.value, Cell.of(r.detail)) for r in cells if r.channel == channel.id}
            is_text = any(cell.text is not None for _, cell in own.values())
            values, u = np.full(len(place), None if is_text else np.nan), np.full(len(place), np.nan)
            for row, (value, cell) in own.items():
                values[row], u[row] = cell.text if is_text else value, cell.u if cell.estimate else 0.0
            self.columns[channel.name], self.units[channel.name] = values, channel.unit
            if saved := {row: cell.estimate for row, (_, cell) in own.items() if cell.estimate}:
                self.columns[f"u_{channel.name}"], self.units[f"u_{channel.name}"] = u, channel.unit
                self._saved[channel.name] = saved

    def estimates(
        self, names: Sequence[str], rows: Iterable[int] | None = None, pooled: bool = False
    ) -> "list[Estimate]":
        """These columns of numbers with all their covariances. See `metrology.estimates.columns.gather`."""
        from acquire.metrology.estimates.columns import gather  # this loads SciPy
        from acquire.metrology.estimates.estimate import Estimate

        def cell(name: str, row: int) -> Estimate:
            saved = self._saved.get(name, {}).get(row)
            return Estimate.from_dict(saved) if saved else Estimate(self.columns[name][row], units=(self.units[name],))

        chosen = list(range(len(self.columns["t"])) if rows is None else rows)
        try:
            return gather([[cell(name, row) for row in chosen] for name in names], pooled)
        except DataError as error:
            raise InputError(f"the rows are damaged: {error}") from None

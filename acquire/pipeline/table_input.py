"""Columns of a user's table, with uncertainties that are each a column or one number."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from acquire.errors import InputError
from acquire.metrology.arrays import Floats
from acquire.store.tables import Columns, Table, parse_number


def read_with_uncertainties(
    path: Path, names: list[str], uncertainties: Mapping[str, str | float | None], positive: str = ""
) -> tuple[Columns, list[Floats | None]]:
    """No uncertainty may be negative, and the one named by `positive` may not be zero."""
    table = Table(path)
    given = dict(uncertainties)
    for option, u in given.items():
        if isinstance(u, str) and not table.has(u) and (number := parse_number(u)) is not None:
            given[option] = number
    columns = table.read([*names, *(u for u in given.values() if isinstance(u, str))])
    arrays: list[Floats | None] = []
    for option, u in given.items():
        rule = "must be greater than zero" if option == positive else "must not be negative"
        lowest = 1e-150 if option == positive else 0.0
        if isinstance(u, str):
            arrays.append(columns.values[u])
            if len(bad := np.flatnonzero(columns.values[u] < lowest)):
                raise InputError(f"{path}, line {columns.lines[bad[0]]}: the uncertainty in {u!r} {rule}")
        elif u is None:
            arrays.append(None)
        elif lowest <= u < math.inf:
            arrays.append(np.full(len(columns.lines), float(u)))
        else:
            raise InputError(f"{option} {rule}, and must be finite")
    return columns, arrays

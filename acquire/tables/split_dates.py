"""Dates whose year, month and day stand in a column each."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from acquire.metrology.arrays import Floats
from acquire.tables.cells import CellError, Cells, parse_number
from acquire.tables.layout import cell_text, folded

_HEADINGS = {
    "year": r"#?(year|yr|yy|yyyy|jahr)",
    "month": r"month|mon?|monat",
    "day": r"day|dd|dy|tag|doy|(julian|year) ?day|day ?of ?(the )?(year|month)",
}
_IN_ORDER = {"year": range(1900, 2101), "month": range(1, 13), "day": range(1, 32)}


def date_parts(headings: Sequence[str], columns: Sequence[Cells]) -> dict[str, int]:
    """Which of these columns are the year, the month and the day. Without a month, the day is that of the year."""
    firsts = [parse_number(cell_text(cells[0])) for cells in columns]
    if len(firsts) >= 3 and all(first in span for first, span in zip(firsts, _IN_ORDER.values(), strict=False)):
        in_order = dict(zip(_IN_ORDER, range(3), strict=True))
    else:
        in_order = {}
    named = {
        role: place
        for place, heading in enumerate(headings)
        for role, pattern in _HEADINGS.items()
        if re.fullmatch(pattern, folded(heading)) and firsts[place] is not None
    }
    if "month" not in named and "mm" in (first_three := [folded(heading) for heading in headings[:3]]):
        named["month"] = first_three.index("mm")  # further on it is the minute
    if len(named) == 3:
        return named
    return in_order or (named if named.keys() == {"year", "day"} else {})


def midnights(parts: Mapping[str, Floats]) -> tuple[NDArray[np.int64], Floats]:
    """In Unix seconds, with a remainder that is NaN where a part is missing."""
    given = np.array(np.broadcast_arrays(parts["year"], parts.get("month", 1.0), parts["day"]))
    known = np.isfinite(given).all(axis=0)
    year, month, day = whole = np.where(known, given, 1).clip(-1, 10_000).astype(np.int64)
    year = year + np.where(year < 70, 2000, np.where(year < 100, 1900, 0))
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1)
    within = days < (months + (1 if "month" in parts else 12))
    valid = (whole == given).all(axis=0) & (year > 1600) & (year < 2250) & (month >= 1) & (month <= 12) & (day >= 1)
    if len(wrong := np.flatnonzero(known & ~(valid & within))):
        raise CellError(int(wrong[0]), "is part of a date that does not exist")
    return days.astype("M8[s]").astype(np.int64), np.where(known, 0.0, np.nan)

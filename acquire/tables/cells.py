"""Numbers as people and instruments write them."""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from acquire.metrology.arrays import Floats
from acquire.metrology.units import EXPONENTS
from acquire.tables.headings import ColumnUnit, known_unit
from acquire.tables.text_cells import TextCells

Cells: TypeAlias = Sequence[Any] | NDArray[Any]
"""Part of a column: text, or numbers where the source has them."""

OVERLOAD = 9e37
_EMPTY = {"", "nan", "-nan", "+nan", "nat", "na", "n/a", "n.a.", "null", "none", "?", ".", "\u2013", "\u2014"}
_EMPTY |= {"#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", *("-" * n for n in range(1, 6))}
_EMPTY |= {"unavailable", "unknown", "undefined", "no data"}
_OVER = {"ol", "o.l", "0l", "ovl", "ovld", "over", "overload", "overflow", "overrange", "inf", "infinity", "∞"}
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d{1,4})?", re.IGNORECASE | re.ASCII)
_WRITTEN = re.compile(
    r"(?P<digits>[+-]?(?:\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|\d+(?:[.,]\d+)*(?:\.(?!\w))?|[.,]\d+))"
    r"(?:[eEdD](?P<exponent>[+-]?\d{1,4}))?\s*(?P<suffix>(?:[^\W\d_]|[%°])(?:[^\W\d]|[/°%² ]|4W)*)?"
)
_LOOKALIKES = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '", "\u200b\ufeff\u200e\u200f")
_LOOKALIKES |= {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # the full-width forms of ASCII
_GROUPED = {group: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?") for group, mark in (",.", ".,")}
_LONGEST = 100


class CellError(ValueError):
    """What is wrong with the cell at `index`, as the end of a sentence that starts with the cell."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def tidy(cell: str) -> str:
    """Without padding, a remark after it, or a spreadsheet's ways of marking it as text."""
    text = (cell if cell.isascii() else cell.translate(_LOOKALIKES)).partition(" #")[0].strip() or cell.strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.strip("'")


def no_value(text: str) -> float | None:
    """NaN for the ways of writing an empty cell, and infinity for those of writing an overload."""
    folded = text.casefold()
    return math.nan if folded in _EMPTY else math.inf if folded.lstrip("+-") in _OVER else None


def parse_number(text: str) -> float | None:
    return float(text) if _PLAIN.fullmatch(text.strip()) else None


def written_number(text: str) -> re.Match[str] | None:
    return _WRITTEN.fullmatch(text) if len(text) <= _LONGEST else None


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that these cells prove. "1,234" proves none, and "1.234,5" a comma."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and (match := written_number(tidy(cell))):
            digits = match["digits"]
            if found := re.findall("[.,]", digits):
                if found.count(found[-1]) > 1:
                    marks |= {"." if found[-1] == "," else ","} if _GROUPED[found[-1]].fullmatch(digits) else set()
                elif match["exponent"] or not _GROUPED[found[-1]].fullmatch(digits):
                    marks.add(found[-1])
    return marks


class NumberColumn:
    """Turns the successive parts of one column into SI values: NaN where empty, and infinity for an overload.

    `mark` is the decimal mark if it is known. `usual` is that of the file's other numbers.
    """

    def __init__(self, unit: ColumnUnit, mark: str | None = None, usual: str | None = None) -> None:
        self.heading = unit
        self.unit = unit.name
        self._mark, self._usual = mark, usual
        self._suffixes: set[str] | None = None

    def convert(self, cells: Cells) -> Floats:
        values = self.plain(cells)
        if values is None:
            return np.array([float(value) for value in self.exact(cells)])
        scale = self.heading.scale
        return values / float(1 / scale) if scale < 1 else values * float(scale)

    def plain(self, cells: Cells) -> Floats | None:
        """The numbers as they stand, unscaled, if none needs a closer look."""
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiub":
            values = cells.astype(float)
        elif isinstance(cells, TextCells) and (quick := self._at_once(cells)) is not None:
            values = quick
        else:
            try:
                joined = "\n".join(cells)
                self._settle_mark(cells, joined)
                if "_" in joined or (self._mark in (",", "?") and "." in joined):
                    return None
                texts = joined.replace(",", ".").split("\n") if self._mark == "," else cells
                if len(texts) != len(cells):
                    return None
                if "" in texts:
                    texts = [text or "nan" for text in texts]
                values = np.fromiter(map(float, texts), float, len(texts))
            except (TypeError, ValueError):
                return None
        if self._suffixes is None and not np.isnan(values).all():
            self._suffixes = {""}
        values[np.abs(values) >= OVERLOAD] = np.inf
        return values

    def _at_once(self, cells: TextCells) -> Floats | None:
        if self._mark is None and self._usual != "," and cells.has(r"\.") and not cells.has(","):
            self._mark = "."
        return cells.numbers(self._mark) if self._mark in (".", ",") or not cells.has("[.,]") else None

    def exact(self, cells: Cells) -> list[Decimal]:
        """Every digit of each cell, in SI units."""
        texts = [tidy(cell) for cell in cells if isinstance(cell, str)]
        self._settle_mark(texts, "".join(texts))
        if self._suffixes is None:
            matches = (written_number(text) for text in texts if no_value(text) is None)
            self._suffixes = {match["suffix"] or "" for match in matches if match} or None
        return [self._cell(index, cell) for index, cell in enumerate(cells)]

    def _settle_mark(self, cells: Cells, joined: str) -> None:
        if self._mark is None and ("," in joined or "." in joined):
            if "," not in joined and self._usual != ",":
                self._mark = "."
            elif marks := decimal_marks(cells):
                self._mark = marks.pop() if len(marks) == 1 else self._usual or "."
            elif "," in joined and "." not in joined:
                self._mark = self._usual
        if self._mark is None and ("," in joined or "." in joined):
            index = next(i for i, cell in enumerate(cells) if isinstance(cell, str) and re.search("[.,]", cell))
            if written_number(tidy(cells[index])):
                self._mark = "?"

    def _cell(self, index: int, cell: Any) -> Decimal:
        if not isinstance(cell, str):
            return self._in_si(_typed(index, cell), self.heading.scale)
        if (missing := no_value(text := tidy(cell))) is not None:
            return Decimal(missing)
        if not (match := written_number(text)):
            raise CellError(index, "is not a number")
        number = Decimal(f"{self._digits(index, match['digits'])}e{match['exponent'] or 0}")
        return self._in_si(number, self._scale(index, match["suffix"]) if match["suffix"] else self.heading.scale)

    @staticmethod
    def _in_si(number: Decimal, scale: Decimal) -> Decimal:
        return Decimal("inf") if not number.is_nan() and abs(number) >= OVERLOAD else number * scale

    def _digits(self, index: int, digits: str) -> str:
        digits = digits.replace(" ", "").replace("'", "")
        if self._mark == "?" and ("," in digits or "." in digits):
            raise CellError(index, "may have a decimal mark or a thousands separator: give `decimal` point or comma")
        mark, group = ",." if self._mark == "," else ".,"
        if digits.count(mark) > 1:
            raise CellError(index, "is not a number")
        if group in digits and not _GROUPED[group].fullmatch(digits):
            raise CellError(index, f"does not suit the column's decimal mark, {mark!r} (`decimal` sets it)")
        return digits.replace(group, "").replace(mark, ".")

    def _scale(self, index: int, suffix: str) -> Decimal:
        unit, alone = known_unit(suffix), self._suffixes == {suffix}
        # Among other prefixes "m" is milli. On every number it is metres.
        if suffix in EXPONENTS and not (suffix == "m" and alone and not self.unit):
            return Decimal(10) ** EXPONENTS[suffix]
        if unit is None and not alone:
            raise CellError(index, f"is not a number: {suffix!r} is not a known unit")
        name = unit.name if unit else suffix
        if self.unit not in ("", name):
            raise CellError(index, f"is in {name}, and the column is in {self.unit}")
        self.unit = name
        return unit.scale if unit else Decimal(1)


def _typed(index: int, cell: Any) -> Decimal:
    try:
        return Decimal(int(cell)) if isinstance(cell, int | np.integer) else Decimal(repr(float(cell)))
    except (TypeError, ValueError):
        if cell is None:
            return Decimal("nan")
        raise CellError(index, "is not a number") from None

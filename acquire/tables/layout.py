"""Finds the table in a file's first rows: its header, its units, and where the data begin."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple
from unicodedata import normalize

from acquire.errors import InputError
from acquire.notes import Note
from acquire.tables.cells import decimal_marks, no_value, parse_number, tidy, written_number
from acquire.tables.headings import ColumnUnit, split_heading, unit_cell
from acquire.tables.instants import holds_instants, is_instant
from acquire.tables.output import FORMULA_START
from acquire.tables.preamble import Preamble, read_preamble

SAMPLE_ROWS = 500
MAX_COLUMNS = 10_000
_COMMENT = re.compile(r"(#+|//|%(?=.)|!)\s*")
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|count|std?\.? ?dev"
    r"|summe|gesamt|mittelwert|somme|moyenne|suma|somma|media|promedio|średnia|razem|gemiddelde|итого|среднее)"
    r"\b.*|\D+[:=]",
    re.IGNORECASE,
)
LABVIEW_END = "***End_of_Header***"
EXPORT_NAMES = ["channel", "n", "t_nominal", "t", "u_t"]
"""How our own exports begin. Their first cell is a channel's name, whatever it looks like."""
_DISARMED = re.compile(f"'{FORMULA_START}")
_AXIS_NAMES, _RIGOL = ("X", "X_Value"), ["Start", "Increment"]


class Row(NamedTuple):
    line: int
    cells: list[Any]


def cell_text(cell: Any) -> str:
    if isinstance(cell, str):
        text = cell.strip().strip("\ufeff\u200b")
        return text[1:].strip() if text[:1] == "'" and _DISARMED.match(text) else text
    return "" if cell is None else str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def kinds(cells: Sequence[Any]) -> str:
    """A letter for each cell: N a number or a time, S a number with a suffix, T text, and - no value."""
    return "".join(_kind(cell_text(cell)) for cell in cells).rstrip("-")


def _kind(cell: str) -> str:
    if parse_number(cell) is not None:
        return "N"
    if no_value(text := tidy(cell)) is not None:
        return "-"
    if is_instant(text):
        return "N"
    return ("S" if match["suffix"] else "N") if (match := written_number(text)) else "T"


def is_comment(cells: Sequence[Any]) -> bool:
    first = cell_text(cells[0]) if cells else ""
    return bool(_COMMENT.match(first)) and no_value(first) is None


def folded(name: str) -> str:
    """A name without the differences that nobody means: case, spacing and the form of accents."""
    return re.sub(r"[\s_]+", " ", normalize("NFKC", name).casefold()).strip()


@dataclass
class Layout:
    """`names` are positions where there is no header. `aliases` are other words that head each column.

    `axis_column` has the times that the file gives as a start and a step. In a text it is empty or only counts the
    rows, and `axis` has those two. `above` holds the first cells of the rows before the data, by which a repeat of
    them is known. `dates` are the columns that hold dates or times of day.
    """

    names: list[str]
    units: list[ColumnUnit]
    first_line: int = 0
    headed: bool = True
    aliases: list[str] = field(default_factory=list)
    header: list[str] = field(default_factory=list)
    above: frozenset[str] = frozenset()
    labelled: bool = False
    numeric: Sequence[int] = ()
    mark: str | None = None
    axis: dict[str, list[str]] | None = None
    axis_column: int | None = None
    dates: Sequence[int] = ()
    preamble: Preamble = field(default_factory=Preamble)
    notes: list[Note] = field(default_factory=list)

    @cached_property
    def _folded_header(self) -> list[str]:
        return [name.casefold() for name in self.header]

    def aside(self, cells: Sequence[Any]) -> str | None:
        """Why a row among the data is not data, or None if it is. The reason is "" for one not worth a mention."""
        texts = [cell_text(cell) for cell in cells]
        while texts and not texts[-1]:
            texts.pop()
        if not texts:
            return ""
        if texts[0].casefold() in self._folded_header[:1] and [t.casefold() for t in texts] == self._folded_header:
            return "repeated header"
        if self.names[:5] == EXPORT_NAMES and len(texts) > 5 and texts[1].isdigit():
            return None
        if is_comment(texts) and not (self.labelled and texts[0][1:2].isdigit()):
            return ""
        if not self.labelled and texts[0] in self.above:
            return "repeated header"
        if _SUMMARY.fullmatch(texts[0][:80]) and (not self.labelled or texts[0].casefold() == "total"):
            return "summary"
        if any(parse_number(text) is not None for text in texts):
            return None
        found = kinds(texts)
        lone = len(found) == 1 and not (self.labelled and len(cells) >= len(self.names))
        misplaced = lone or any(found[column : column + 1] == "T" for column in self.numeric)
        return "text" if set(found) - {"-"} == {"T"} and misplaced else None


def find_layout(sample: Sequence[Row], wanted: Sequence[str], header_line: int | None, label: str) -> Layout:
    """`wanted` are the columns that will be asked for: a row that has them is the header, whatever it looks like."""
    rows = [Row(line, _trimmed(cells)) for line, cells in sample]
    if not (rows := [row for row in rows if row.cells]):
        raise InputError(f"{label} is empty")
    if max(len(row.cells) for row in rows) > MAX_COLUMNS:
        raise InputError(f"{label} has more than the limit of {MAX_COLUMNS:,} columns")
    finder = _Finder(rows, {line: len(cells) for line, cells in sample}, wanted, label)
    header = finder.given_header(header_line) if header_line is not None else finder.header()
    return finder.layout(header)


def _trimmed(cells: list[Any]) -> list[Any]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell_text(cell)), default=0)]


class _Finder:
    def __init__(self, rows: list[Row], widths: dict[int, int], wanted: Sequence[str], label: str) -> None:
        """`widths` are those of the lines, with the empty cells at their ends."""
        self.rows, self.label, self.notes = rows, label, list[Note]()
        self.texts = [[cell_text(cell) for cell in row.cells] for row in rows]
        self.widths = [widths[row.line] for row in rows]
        self.kinds = ["#" if is_comment(row.cells) else kinds(row.cells) for row in rows]
        if self.texts[0][:5] == EXPORT_NAMES:
            self.kinds = ["T" + kinds(row.cells[1:]) for row in rows]
        self.wanted = [name for name in wanted if name]
        self.start, self.shape = self._data(self._after_labview_header())
        self.numeric = [index for index, kind in enumerate(self.shape) if kind in "NS"]

    def _lines_up(self, index: int) -> bool:
        """Whether a row has a cell for each column, of which the last ones may be empty in the data."""
        width = self.widths[min(self.start, len(self.rows) - 1)]
        return len(self.texts[index]) in (len(self.shape), width) or self.widths[index] == width

    def _after_labview_header(self) -> int:
        ends = [index + 1 for index, texts in enumerate(self.texts) if texts[0] == LABVIEW_END]
        return next((end for end in ends if end < len(self.texts) and self.texts[end][0] == "X_Value"), 0)

    def _data(self, first: int) -> tuple[int, str]:
        """The first row of the shape that carries the most numbers, and that shape."""
        counts = Counter(self.kinds[first:])

        def weight(shape: str) -> float:
            numbers = min(shape.count("N") + 0.9 * shape.count("S"), 4)
            return counts[shape] * numbers**3 * (0.1 if shape.startswith("T") else 1)

        if not counts or not weight(shape := max(counts, key=weight)):
            return len(self.rows), ""
        start = self.kinds.index(shape, first)
        if shape.startswith("T"):  # key-value lines look like labelled rows, until the header comes
            for index in range(start + 1, len(self.rows) - 1):
                is_header = self.kinds[index] == "T" * len(shape) and self.kinds[index + 1] == shape
                if is_header and self.texts[index] not in self.texts[:start] and self._hits(index):
                    return index + 1, shape
        return start, shape

    def _hits(self, index: int) -> int:
        """How many of the wanted columns a row names. Numbers do not count, since they may be positions."""
        if not set(self.kinds[index]) & set("TS#"):
            return 0
        texts = self._uncommented(index)
        names = {folded(form) for text in texts for form in (text, split_heading(text)[0])}
        return sum(folded(name) in names for name in self.wanted if parse_number(name) is None)

    def _uncommented(self, index: int) -> list[str]:
        texts = self.texts[index]
        if self.kinds[index] != "#" or (texts[0] == "#" and self._lines_up(index)):
            return texts
        first = _COMMENT.sub("", texts[0], count=1)
        return [first, *texts[1:]] if first else texts[1:]

    def _is_data(self, index: int) -> bool:
        found = self.kinds[index].ljust(len(self.shape), "-")
        here = [found[column] for column in self.numeric]
        if self.kinds[index] == "#" or "T" in here:
            return False
        # "3458A" above plain numbers is a name.
        return "N" in here or "S" in self.shape or "S" not in here

    def _is_units(self, index: int) -> bool:
        texts = self._uncommented(index)
        here = [texts[column] for column in self.numeric if column < len(texts)]
        return any(map(unit_cell, here)) and not any(parse_number(text) is not None for text in here)

    def _spans(self, index: int) -> bool:
        return len(self._uncommented(index)) > max(self.numeric, default=0)

    def given_header(self, line: int) -> int | None:
        if not line:
            return None
        index = next((index for index, row in enumerate(self.rows) if row.line == line), None)
        if index is None:
            raise InputError(f"{self.label}: line {line} is empty, or not among the first {SAMPLE_ROWS} (`header`)")
        self.start, self.shape = self._data(index + 1)
        self.numeric = [column for column, kind in enumerate(self.shape) if kind in "NS"]
        return index

    def header(self) -> int | None:
        above = range(min(self.start, len(self.rows) - 1), -1, -1)
        best = max(above, key=lambda index: (self._hits(index), self.kinds[index] != "#"))
        below = max(range(len(self.rows)), key=self._hits)
        if self._hits(below) > self._hits(best) and self.kinds[below] != "#" and self._hits(below) > 1:
            return self.given_header(self.rows[below].line)  # the numbers above it are not the table
        if self.texts[0][0] == "TOA5" and len(self.rows) > 1:
            return 1
        if self._hits(best) and (self._spans(best) or self._hits(best) > 1 or self.kinds[best] != "#"):
            return best
        if not self.shape:
            return 0
        first = self.start
        while first and self._is_data(first - 1) and not self._names_by_number(first - 1):
            first -= 1
        nearby = [index for index in range(first - 1, max(first - 5, -1), -1) if self._spans(index)]
        plain = [index for index in nearby if self.kinds[index] != "#"]
        if self._names_by_number(first, alone=not plain):
            return first
        if plain:
            for index in plain[:2]:  # a row of units, and at most one more row under it
                under_another = index - 1 in nearby and self._is_units(index)
                if under_another and len(self.texts[index - 1]) >= len(self.texts[index]):
                    return index - 1
            if not self.shape.startswith("T") and re.search("[:=]$", self.texts[plain[0]][0]):
                return None
            return plain[0]
        if nearby and nearby[0] == first - 1 and self._is_header_in_comment(first - 1):
            return first - 1
        return None

    def _is_header_in_comment(self, index: int) -> bool:
        texts = self._uncommented(index)
        named = self.texts[index][0] == "#" and self._lines_up(index)
        return named or len(texts) == len(self.shape) or any(texts[-1].endswith(name) for name in self.wanted)

    def _names_by_number(self, index: int, alone: bool = False) -> bool:
        """Whether a row that looks like data is a header of numbers, such as a scanner's channels."""
        texts = self.texts[index]
        named = [name for name in self.wanted if name in texts]
        if self.kinds[index] != self.shape and "S" in self.kinds[index] and "S" not in self.shape:
            return all(re.fullmatch(r"\w+", text) for text in texts) and not (index and self._is_data(index - 1))
        if not alone or not named or len(set(texts)) < len(texts) or not all(map(str.isdigit, texts)):
            return False
        if any(not 0 < int(name) <= len(texts) for name in named):
            return True
        if not all(name in texts for name in self.wanted if name.isdigit()):
            return False
        later = zip(self.texts[index + 1 :], self.kinds[index + 1 :], strict=True)
        below = [row for row, kind in later if kind == self.shape and row != texts]
        counted = [row[0] for row in below[:2]] == [str(int(texts[0]) + step) for step in (1, 2)]
        if len(below) > 2 and not counted and any(not any(map(str.isdigit, c)) for c in zip(*below, strict=False)):
            text = f"line {self.rows[index].line} is read as the header (`header` 0 makes it data)"
            self.notes.append(Note("header", text))
            return True
        line = self.rows[index].line
        raise InputError(
            f"{self.label}, line {line}: these numbers may be the columns' names, or the first row of data. "
            f"Give `header` {line} or `header` 0."
        )

    def layout(self, header: int | None) -> Layout:
        first = self._first_data_row(header)
        data = [row for row, kind in zip(self.rows[first:], self.kinds[first:], strict=True) if kind != "#"]
        if header is None:
            names = [str(n + 1) for n in range(max((len(row.cells) for row in data), default=0))]
            text = "no row names the columns, so they go by position (`header` overrides that)"
            self.notes.append(Note("no-header", text))
        else:
            names = self._names(header)
        between = [] if header is None else [i for i in range(header + 1, first) if self.texts[i][0] != LABVIEW_END]
        under = next((self._uncommented(index) for index in between if self._is_units(index)), [])
        under = (under + [""] * len(names))[: len(names)]
        units = [unit_cell(below) or split_heading(name)[1] for name, below in zip(names, under, strict=True)]
        keys = {texts[0]: texts[1:] for texts in self.texts[:first]}
        for column, text in enumerate(keys.get("Y_Unit_Label", [])[: len(names) - 1], start=1):
            units[column] = unit_cell(text) or units[column]
        marks = decimal_marks(cell for row in data for cell in row.cells[:50])
        # Under a header such as "1,2", a row of whole numbers that equals it is data, and no repeat of it.
        small = all(name.isdecimal() and int(name) <= len(names) for name in names)
        could_be_data = small and all(cell_text(cell).isdecimal() for row in data[:1] for cell in row.cells)
        return Layout(
            names=names,
            units=units,
            first_line=self.rows[first].line if first < len(self.rows) else self.rows[-1].line + 1,
            headed=header is not None,
            aliases=under,
            header=[] if header is None or could_be_data else self._uncommented(header),
            above=frozenset(key for key in keys if kinds([key]) == "T"),
            labelled=self.shape.startswith("T"),
            numeric=self.numeric,
            mark="," if "," in marks else "." if marks else None,
            axis=(axis := self._axis(names, under, keys, data)),
            axis_column=None if axis is None else 0 if names[0] in _AXIS_NAMES else len(names) - 2,
            dates=[n for row in data[:1] for n, cell in enumerate(row.cells) if holds_instants([cell])],
            preamble=read_preamble(self.texts[: first if header is None else header]),
            notes=self.notes,
        )

    def _first_data_row(self, header: int | None) -> int:
        if header is None:
            first = self.start
            while first and self._is_data(first - 1):
                first -= 1
            return first
        for index in range(header + 1, self.start):
            # A row with a mistake in it is still data, so that the mistake is reported.
            found = self.kinds[index].ljust(len(self.shape), "-")
            if found[0] != "#" and (self._is_data(index) or any(found[column] == "N" for column in self.numeric)):
                return index
        return max(self.start, header + 1) if self.shape else header + 1

    def _names(self, header: int) -> list[str]:
        names = self._uncommented(header)
        if self.kinds[header] != "#" or not self.shape:
            return names
        # The header may have been run onto the end of a comment.
        if not self._lines_up(header) or " " in split_heading(names[0])[0]:
            names = names[-len(self.shape) :]
        present = {folded(form) for name in names for form in (name, split_heading(name)[0])}
        bare, _ = split_heading(names[0])
        for name in sorted(self.wanted, key=len, reverse=True):
            if folded(name) not in present and not name.isdigit() and bare.casefold().endswith(name.casefold()):
                text = f"line {self.rows[header].line} is read as a comment that ends in the header"
                self.notes.append(Note("header", text))
                return [names[0][len(bare) - len(name) :], *names[1:]]
        return names

    def _axis(
        self, names: list[str], under: list[str], keys: dict[str, list[str]], data: list[Row]
    ) -> dict[str, list[str]] | None:
        """Rigol oscilloscopes, and LabVIEW without an X column, give the times as a start and a step."""
        if names[-2:] == _RIGOL and all(under[-2:]):
            return {"X0": under[-2:-1], "Delta_X": under[-1:]}
        labview = names and names[0] in _AXIS_NAMES and "Delta_X" in keys
        return keys if labview and data and not cell_text(data[0].cells[0]) else None

"""Text tables: their encoding and delimiter, and their rows a block at a time."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from acquire.errors import InputError
from acquire.notes import Note
from acquire.tables.blocks import RowBlock, TableSource, gather
from acquire.tables.cells import Cells
from acquire.tables.encoding import guess_encoding
from acquire.tables.instants import DATE
from acquire.tables.layout import EXPORT_NAMES, SAMPLE_ROWS, Layout, Row, find_layout, is_comment, kinds
from acquire.tables.options import ReadOptions
from acquire.tables.text_cells import split_evenly

MAX_LINE = 1 << 20
_BLOCK = 1 << 20
_WORTH_POLARS = 100_000
"""A file of fewer bytes is read row by row in less time than it takes to import Polars."""
_SPACES, _WORDS, _WIDE = " ", "words", "wide"
_TOKENS = {
    _SPACES: re.compile(r'"[^"]*"|\S+(?: [(\[][^\s()\[\]]*[)\]](?!\S)(?! +[(\[]))?'),
    # A date keeps its time, and a number or a name its unit.
    _WORDS: re.compile(
        rf'"[^"]*"|(?:(?i:{DATE}) +)?\d\d?:\S+(?: [AP]M)?|'
        r"[-+\d.,eE]+ [^\W\d]+(?!\S)|[^\s(\[]+(?: [(\[]\S*[)\]])?(?!\S)|\S+"
    ),
    _WIDE: re.compile(r"\S+(?: \S+)*"),
}
_NO_NUMBER = r"^\s*([^\s0-9+.-]|$)"
_TRAILING = re.compile(r"[,;](?=\s|$)")
_TWO_NUMBERS = re.compile(r"\s*\d+(?:[eE][+-]?\d+)?\s+[+-]?\d+\s*")
_END = "\0"


class DelimitedTable(TableSource):
    def __init__(self, path: Path, wanted: Sequence[str], options: ReadOptions) -> None:
        self.path, self._given_encoding = path, options.encoding
        self._is_large = path.stat().st_size > _WORTH_POLARS
        with path.open("rb") as file:
            self._encoding, certain = guess_encoding(file.read(_BLOCK), wanted)
        self._encoding = options.encoding or self._encoding
        lines = list(islice((line for _, text, _ in self._texts() for line in text.split("\n")[:-1]), SAMPLE_ROWS))
        self._delimiter = options.delimiter or _likeliest_delimiter(lines)
        self.layout = self._find(lines, wanted, options)
        if self.layout.mark is None and self._delimiter == ";":
            self._assume_decimal_comma(lines)
        if not certain and not options.encoding:
            text = f"the file is not UTF-8, and is read as {self._encoding} (`encoding` sets that)"
            self.layout.notes.append(Note("encoding", text))

    def _assume_decimal_comma(self, lines: list[str]) -> None:
        """Semicolons are there because the comma is taken."""
        if any(re.search(r"\d,\d", line) for line in lines[self.layout.first_line - 1 :]):
            self.layout.mark = ","

    def _find(self, lines: list[str], wanted: Sequence[str], options: ReadOptions) -> Layout:
        def with_delimiter(delimiter: str) -> tuple[Layout, list[Row]]:
            rows = list(_split(lines, 1, delimiter))
            layout = find_layout(rows, wanted, options.header, str(self.path))
            return layout, [row for row in rows if row.line >= layout.first_line and layout.aside(row.cells) is None]

        layout, data = with_delimiter(self._delimiter)
        others: tuple[str, ...] = ()
        if self._delimiter == _SPACES:
            others = (_WORDS, _WIDE)
        elif not options.delimiter and len(layout.names) <= 2 and self._delimiter == "," and layout.first_line > 1:
            others = ("\t",)  # one column with decimal commas
        for delimiter in () if _fits(layout, data) else others:
            other, rows = with_delimiter(delimiter)
            if _fits(other, rows) and (delimiter != "\t" or "," not in other.names[0]):
                self._delimiter = delimiter
                return other
        return layout

    def _texts(self) -> Iterator[tuple[int, str, float]]:
        """Whole lines, with the number of the first and the share of the file that has been read."""
        line, size = 1, max(self.path.stat().st_size, 1)
        # A stray byte far into a file can only be in a cell of text: in a number it is refused as not one.
        errors = "strict" if self._given_encoding else "replace"
        with self.path.open("rb") as raw, io.TextIOWrapper(raw, self._encoding, errors) as file:
            try:
                while text := file.read(_BLOCK):
                    text += (rest := file.readline(MAX_LINE))
                    if len(rest) == MAX_LINE:
                        raise InputError(f"{self.path} has a line longer than the limit of {MAX_LINE:,} characters")
                    quotes = text.count('"') if '"' in text else 0
                    for _ in range(100):  # a quoted cell may go on in the next lines
                        if quotes % 2 == 0 or not (more := file.readline(MAX_LINE)):
                            break
                        text, quotes = text + more, quotes + more.count('"')
                    text = text.rstrip("\0\x1a").lstrip("\ufeff")
                    if "\0" in text:
                        raise InputError(f"{self.path} is not a table: it is not text, a workbook or a run file")
                    text += "" if text.endswith("\n") else "\n"
                    yield line, text, raw.tell() / size
                    line += text.count("\n")
            except UnicodeError:
                raise InputError(f"{self.path} is not in the encoding {self._encoding} (`encoding`)") from None

    def blocks(self) -> Iterator[RowBlock]:
        for line, text, done in self._texts():
            if (above := self.layout.first_line - line) > 0:
                text, line = "".join(text.split("\n", above)[above:]), self.layout.first_line
            if self._is_large and (columns := self._regular(text)):
                yield RowBlock(range(line, line + len(columns[0])), columns, done)
                continue
            rows = _split(text.split("\n")[:-1], line, self._delimiter, str(self.path))
            yield gather(rows, self.layout, done, str(self.path), spaced=self._delimiter in _TOKENS)

    def _regular(self, text: str) -> list[Cells] | None:
        """The columns, far more quickly, if every line is a row of data without quotes, and all are of one length."""
        spaced, layout = self._delimiter in _TOKENS, self.layout
        if not text or '"' in text or self._delimiter in (_WORDS, _WIDE) or (spaced and _TRAILING.search(text)):
            return None
        columns, width, key = split_evenly(text, self._delimiter), len(layout.names), min(layout.numeric, default=0)
        if len(columns) < (width if spaced else key + 1) or any(column.has(".") for column in columns[width:]):
            return None
        like_numbers = [name for name in layout.header[key : key + 1] if not re.match(_NO_NUMBER, name)]
        if columns[key].has(_NO_NUMBER) or any(map(columns[key].holds, like_numbers)):
            return None
        # Every row has a number, so only its first cell can set it aside.
        labels = columns[0].first_matches(_NO_NUMBER) if key else []
        if any(layout.aside([column[row] for column in columns]) is not None for row in labels):
            return None
        return [*columns[:width], *[[""] * len(columns[0])] * (width - len(columns))]


def _fits(layout: Layout, data: list[Row]) -> bool:
    return layout.headed and any(len(row.cells) == len(layout.names) for row in data)


def _split(lines: list[str], first: int, delimiter: str, label: str | None = None) -> Iterator[Row]:
    """With a `label`, broken quoting is an error. Without, it is forgiven: these may be titles, or cut short."""
    if tokens := _TOKENS.get(delimiter):
        for number, line in enumerate(lines, first):
            line = line if is_comment([line]) else line.partition(" #")[0]
            line = _TRAILING.sub("", line) if line[:1].isdigit() else line  # as in "10:00:00 25.0C, 26.0C"
            yield Row(number, [token.strip('"') for token in tokens.findall(line)])
        return
    index = 0
    while index < len(lines):
        line, taken = lines[index], 1
        cells = line.split(delimiter)
        if '"' in line:
            following = (f"{lines[later]}\n" for later in range(index, min(index + 100, len(lines))))
            reader = csv.reader(_then_end(following), delimiter=delimiter, skipinitialspace=True)
            try:
                quoted = next(reader)
            except csv.Error:
                quoted = [_END]
            if not quoted[-1].endswith(_END) and (reader.line_num == 1 or not is_comment(cells)):
                cells, taken = quoted, reader.line_num
            elif label and not is_comment(cells):
                raise InputError(f"{label}, line {first + index}: a quotation mark is not closed")
        yield Row(first + index, cells)
        index += taken


def _then_end(lines: Iterator[str]) -> Iterator[str]:
    yield from lines
    yield _END


def _likeliest_delimiter(lines: list[str]) -> str:
    """The one that lays bare the most numbers. Commas and spaces also occur within cells, so they come last."""

    def score(delimiter: str) -> int:
        total = 0
        for _, cells in _split([line[:2000] for line in lines], 1, _WORDS if delimiter == _SPACES else delimiter):
            found = "" if is_comment(cells) else kinds(cells).replace("-", "")
            if len(found) > 1 and not (delimiter == "," and any(map(_TWO_NUMBERS.fullmatch, cells[1:-1]))):
                total += min(len(found) - found.count("T"), 2) ** 3
        return total

    text = "\n".join(lines)
    if text.startswith(",".join(EXPORT_NAMES)):
        return ","
    if declared := re.match(r"(?:LabVIEW Measurement|sep=)([\t,;|])", text):
        return declared[1]
    scores = {delimiter: score(delimiter) if delimiter in text else 0 for delimiter in ("\t", ";", "|", ",")}
    scores[_SPACES] = score(_SPACES) if re.search(r"\S[ \t]+\S", text) else 0
    if best := max(scores.values()):
        return next(delimiter for delimiter, value in scores.items() if value >= best / 2)
    return max("\t;,", key=next((line for line in lines if line.strip() and not is_comment([line])), "").count)

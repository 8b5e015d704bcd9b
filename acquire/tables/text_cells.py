"""The columns of a large text table, which stay in Polars so that no Python object is made for each cell."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from acquire.metrology.arrays import Floats

if TYPE_CHECKING:
    import polars


class TextCells(Sequence[str]):
    """Each conversion gives None unless it suits every cell. The cells are then read one by one, like any others."""

    def __init__(self, series: "polars.Series") -> None:
        self.series = series

    def __len__(self) -> int:
        return len(self.series)

    def __iter__(self) -> Iterator[str]:
        return iter(self.series.to_list())

    def __getitem__(self, index: Any) -> Any:
        return self.series[int(index)]

    def has(self, pattern: str) -> bool:
        return bool(self.series.str.contains(pattern).any())

    def first_matches(self, pattern: str) -> list[int]:
        """The first row with each different text that matches."""
        matches = self.series.str.contains(pattern)
        return (matches & self.series.is_first_distinct()).arg_true().to_list() if matches.any() else []

    def holds(self, text: str) -> bool:
        return bool((self.series.str.strip_chars() == text).any())

    def numbers(self, mark: str | None) -> Floats | None:
        """NaN where a cell is empty."""
        if mark == "," and self.has(r"\."):
            return None
        texts = self.series.str.replace(",", ".") if mark == "," else self.series
        numbers = texts.cast(float, strict=False)
        if numbers.null_count():
            texts = texts.str.strip_chars()
            numbers = texts.cast(float, strict=False)
            if numbers.null_count() > (texts == "").sum():
                return None
        return numbers.to_numpy(writable=True)

    def whole_and_fraction(self) -> tuple[NDArray[np.int64], Floats] | None:
        """Of positive numbers without an exponent, which may have more digits than a double holds."""
        if not self.series.str.contains(r"^ *\+?[0-9]+([.,][0-9]*)? *$").all():
            return None
        parts = self.series.str.strip_chars(" +").str.replace(",", ".").str.split_exact(".", 1).struct
        whole, fraction = parts[0].cast(int, strict=False), ("0." + parts[1].fill_null("") + "0").cast(float)
        return None if whole.null_count() else (whole.to_numpy(), fraction.to_numpy())

    def iso_nanoseconds(self) -> NDArray[np.int64] | None:
        """Of dates with times in ISO 8601, which either all end in Z or all state no zone."""
        zone = "Z" * self[0].endswith("Z")
        if not self.series.str.contains(rf"^(19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d{{1,9}})?{zone}$").all():
            return None
        texts = self.series.str.strip_suffix("Z").str.replace(" ", "T")
        instants = texts.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f", time_unit="ns", strict=False)
        return None if instants.null_count() else instants.cast(int).to_numpy()


def split_evenly(text: str, delimiter: str) -> list[TextCells]:
    """The columns of whole lines, or none if they differ in their number of cells. A space stands for any blanks."""
    import polars

    if delimiter == " ":
        text = polars.Series([text]).str.replace_all(r"[^\S\n]+", " ").str.replace_all(r"(?m)^ | $", "")[0]
    data = np.frombuffer(encoded := text.encode(), np.uint8)
    lines, width = np.count_nonzero(data == ord("\n")), text.count(delimiter, 0, text.index("\n")) + 1
    if not delimiter.isascii() or np.count_nonzero(data == ord(delimiter)) != lines * (width - 1):
        return []
    schema = dict.fromkeys(map(str, range(width)), polars.String)
    try:
        frame = polars.read_csv(encoded, has_header=False, separator=delimiter, quote_char=None, schema=schema)
    except (polars.exceptions.PolarsError, OSError):  # a line is longer than the first, or looks compressed
        return []
    return list(map(TextCells, frame.fill_null(""))) if len(frame) == lines else []

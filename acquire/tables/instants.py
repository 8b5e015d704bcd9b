"""Times as tables give them: dates, times of day, Unix time and plain numbers.

Each becomes whole seconds and a remainder, since one double cannot hold the nanoseconds of a Unix time.
"""

import re
from datetime import date, datetime
from decimal import Decimal
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from acquire.metrology.arrays import Floats
from acquire.metrology.units import SECONDS_IN
from acquire.notes import Note
from acquire.tables.cells import CellError, Cells, NumberColumn, no_value, parse_number, tidy
from acquire.tables.headings import ColumnUnit, known_unit
from acquire.tables.options import ReadOptions
from acquire.tables.text_cells import TextCells
from acquire.tables.zones import Zone

Instants: TypeAlias = tuple[NDArray[np.int64], Floats]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
DATE = (
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)|\d{{8}}(?=T|[-_ ]\d\d?:)"
    rf"|\d\d?\.?[- /]?{_MONTH}[- /,]*(?:\d{{4}}|\d\d)|{_MONTH}[- ]\d\d?[-, ]+\d{{4}}|\d{{4}}[- ]{_MONTH}[- ]\d\d?"
)
_STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?({DATE})?"
    r"(?:(?(1)(?:[-T_]|,? +))(\d+)(?::|(?<=T\d\d))(\d\d)(?::?(\d\d))?(?:[.,:](\d+))? ?([ap]m)?"
    r" ?(Z|[A-Z]{1,3}T|UTC)?(?:([+-])(\d\d)(?::?(\d\d))?)?)?",
    re.IGNORECASE | re.ASCII,
)
_YEAR_LAST = re.compile(r"([A-Za-z]{3} [A-Za-z]{3}) +(\d\d?) (\d\d:\S+(?: [A-Z]+)?) (\d{4})")
_RUN_TOGETHER = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)_?([0-2]\d[0-5]\d[0-5]\d(?:\.\d+)?)")
_EPOCH = datetime(1970, 1, 1)
_DAY = 86400
_COARSE = 1e4
"""Above this many seconds a double is too coarse for picoseconds, and the digits are read exactly."""
_LARGEST = 1e15
_UNIX = {"ms": 1e3, "us": 1e6, "ns": 1e9}
_SPREADSHEET_DAYS = (36526, 54789)  # 2000 to 2050
_UNIX_SPAN = (3e8, 4.2e9)  # 1979 to 2103


def _stamp(text: str) -> re.Match[str] | None:
    if not 0 < len(text) < 80:
        return None
    if match := _YEAR_LAST.fullmatch(text):
        text = match.expand(r"\1 \2 \4 \3")
    elif match := _RUN_TOGETHER.fullmatch(text):
        text = match.expand(r"\1T\2")
    return _STAMP.fullmatch(text)


def is_instant(text: str) -> bool:
    """Whether the text is a date, a time of day, or both."""
    return _stamp(text) is not None


def holds_instants(cells: Cells, digits_too: bool = False) -> bool:
    """With `digits_too`, 20240305140607 counts as a date. Where no time is expected it is a number."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "Mmfiub":
        return cells.dtype.kind in "Mm"
    texts = (tidy(cell) for cell in cells if isinstance(cell, str))
    first = next((text for text in texts if no_value(text) is None), "")
    return is_instant(first) and (digits_too or parse_number(first) is None)


class TimeColumn:
    """Turns the successive parts of one column into seconds. The remainder is not finite where there is no time.

    `dated` tells that they are Unix times, `scale` is the size in seconds of the unit that plain numbers are in,
    and those `may_be_days`, as a spreadsheet counts them.
    """

    def __init__(self, numbers: NumberColumn, options: ReadOptions, alone: bool = True) -> None:
        """A column that stands `alone` goes on past midnight and is moved to UTC. Others are added up first."""
        self._alone = alone
        self.numbers, self.notes = numbers, list[Note]()
        self.dated = self.may_be_days = False
        self._stamps: _Stamps | None = None
        self._options, self._begun = options, False
        if options.time_unit:
            self._take_unit(options.time_unit)

    @property
    def scale(self) -> float:
        return float(self.numbers.heading.scale) * SECONDS_IN.get(self.numbers.unit, 1)

    @property
    def states_zone(self) -> bool:
        return self._stamps is not None and True in self._stamps.zoned

    def _take_unit(self, name: str) -> None:
        self.numbers.heading = known_unit(name) or ColumnUnit()
        self.numbers.unit = self.numbers.heading.name

    def convert(self, cells: Cells) -> Instants:
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "Mm":
            self.dated = cells.dtype.kind == "M"
            whole, rest = np.divmod(cells.astype(f"{cells.dtype.kind}8[ns]").astype(np.int64), 10**9)
            return whole, np.where(np.isnat(cells), np.nan, rest / 1e9)
        if self._stamps is None and not self._begun and holds_instants(cells, not self._options.time_unit):
            self._stamps = _Stamps(self._options, self.notes, self._alone)
        if self._stamps is None:
            return self._from_numbers(cells)
        instants = self._stamps.convert(cells)
        self.dated = self._stamps.dated
        return instants

    def _from_numbers(self, cells: Cells) -> Instants:
        plain = self.numbers.plain(cells)
        try:
            rough = self.numbers.convert(cells) if plain is None else plain
        except CellError as error:
            nor = ", nor a date or a time in a known form" if str(error) == "is not a number" else ""
            raise CellError(error.index, f"{error}{nor}") from None
        if not len(known := np.abs(rough[np.isfinite(rough)])):
            return np.zeros(len(cells), np.int64), rough
        if not self._begun and not self.numbers.unit:
            self._recognise_unix_time(float(known[0]))
        self._begun = True
        if self.numbers.unit not in ("", *SECONDS_IN):
            raise CellError(0, f"is in {self.numbers.unit}, which is not a unit of time")
        if (largest := known.max() * self.scale) > _LARGEST:
            raise CellError(int(np.argmax(np.nan_to_num(np.abs(rough), posinf=0))), "is too large for a time")
        per_second = round(1 / self.scale)
        if plain is not None and (largest < _COARSE or not isinstance(cells[0], str | int | np.integer)):
            if largest < _COARSE or not per_second:
                return np.zeros(len(cells), np.int64), plain / per_second if per_second else plain * self.scale
            whole = np.floor(np.nan_to_num(plain, posinf=0) / per_second)
            return whole.astype(np.int64), (plain - whole * per_second) / per_second
        if plain is not None and per_second and (instants := _split_digits(cells, per_second)):
            return instants
        size = SECONDS_IN.get(self.numbers.unit, 1)
        parts = [divmod(s * size, 1) if s.is_finite() else (Decimal(0), s) for s in self.numbers.exact(cells)]
        return np.array([int(whole) for whole, _ in parts], np.int64), np.array([float(rest) for _, rest in parts])

    def _recognise_unix_time(self, first: float) -> None:
        self.may_be_days = _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1]
        for name, per_second in _UNIX.items():
            if _UNIX_SPAN[0] < first / per_second < _UNIX_SPAN[1]:
                self._take_unit(name)
                text = f"its size shows it to be Unix time in {name} (`time_unit` overrides that)"
                self.notes.append(Note("unix-time", text))


def _split_digits(cells: Cells, per_second: int) -> Instants | None:
    """The quick way with positive numbers that have no exponent."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iu":
        whole, rest = np.divmod(cells.astype(np.int64), per_second)
        return whole, rest / per_second
    if isinstance(cells, TextCells) and (digits := cells.whole_and_fraction()):
        whole, rest = np.divmod(digits[0], per_second)
        return whole, (rest + digits[1]) / per_second
    return None


class _Stamps:
    """Dates and times of day. A date that states no zone is taken as UTC, unless the options name one."""

    def __init__(self, options: ReadOptions, notes: list[Note], alone: bool) -> None:
        self.dated, self._alone = False, alone
        self._order, self._notes = options.dates, notes
        self._days: dict[str, int] = {}
        self._last: int | None = None
        self.zoned: set[bool] = set()
        self._zone = Zone(options.timezone) if options.timezone else None

    def convert(self, cells: Cells) -> Instants:
        in_utc = not self._zone or str(cells[0]).endswith("Z")
        if isinstance(cells, TextCells) and in_utc and (nanoseconds := cells.iso_nanoseconds()) is not None:
            self.convert([cells[0]])  # all have one form, so this one shows whether they suit the cells above
            whole, rest = np.divmod(nanoseconds, 10**9)
            return whole, rest / 1e9
        return self._one_by_one(cells)

    def _one_by_one(self, cells: Cells) -> Instants:
        texts = ["" if cell is None else tidy(str(cell)) for cell in cells]
        matches = list(map(_stamp, texts))
        self._learn_days({m[1]: i for i, m in reversed(list(enumerate(matches))) if m and m[1]})
        whole, rest = [0] * len(texts), [np.nan] * len(texts)
        for index, match in enumerate(matches):
            if match:
                whole[index], rest[index] = self._instant(index, match)
            elif no_value(texts[index]) is None:
                raise CellError(index, "is not a date or a time, as the cells above it are")
        return np.array(whole, np.int64), np.array(rest)

    def _instant(self, index: int, match: re.Match[str]) -> tuple[int, float]:
        day, hours, minutes, seconds, digits, half, zone, sign, zone_hours, zone_minutes = match.groups("")
        if digits and not seconds and not day:  # minutes and seconds, as a stopwatch shows them
            hours, minutes, seconds = "0", hours, minutes
        hour, minute, second = int(hours or 0), int(minutes or 0), int(seconds or 0)
        if hour > (12 if half else 24 if day else 10**6) or second > 60 or (minute > 59 and hours != "0"):
            raise CellError(index, "is not a time of day")
        if half:
            hour = hour % 12 + 12 * (half.lower() == "pm")
        whole = 3600 * hour + 60 * minute + second
        if self._last is not None and self.dated != bool(day):
            raise CellError(index, "differs from the cells above it, in that only one of them has a date")
        fixed = bool(sign) or zone.upper() in ("Z", "UTC", "GMT")
        if not self._zone and not fixed and zone:
            raise CellError(index, "names its zone by an abbreviation, which is not unique: give `timezone`")
        self.zoned |= {fixed} if hours else set()
        if not self._zone and len(self.zoned) > 1:
            raise CellError(index, "differs from the cells above it, in that only one states its zone: give `timezone`")
        if sign:
            whole -= int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
        if day:
            self.dated, whole = True, whole + self._days[day]
            whole = self._zone.unix(whole) if self._zone and self._alone and not fixed else whole
        elif self._alone and self._last is not None and self._last - whole > _DAY // 2:  # midnight has passed
            whole += _DAY * round((self._last - whole) / _DAY)
        self._last = whole
        return whole, float(f"0.{digits}")

    def _learn_days(self, found: dict[str, int]) -> None:
        new = {text: index for text, index in sorted(found.items(), key=lambda x: x[1]) if text not in self._days}
        parts = {text: _date_parts(text) for text in new}
        open_ones = {t: p for t, p in parts.items() if len(p) == 3 and len(p[0]) <= 2 and "".join(p).isdigit()}
        if self._order is None and open_ones:
            self._order = self._settle_order(open_ones, new)
        for text, index in new.items():
            order = self._order if text in open_ones else None
            try:
                self._days[text] = (_date(parts[text], order) - _EPOCH.date()).days * _DAY
            except ValueError:
                raise CellError(
                    index, "is not a date" + (f" in the order {order} (`dates`)" if order else "")
                ) from None

    def _settle_order(self, dates: dict[str, list[str]], indices: dict[str, int]) -> str | None:
        for first, second, _ in dates.values():
            if max(int(first), int(second)) > 12:
                return "dmy" if int(first) > 12 else "mdy"
        for text, (first, second, _) in dates.items():
            if "." in text:
                text = "dates with points are read as day.month.year (`dates` overrides that)"
                self._notes.append(Note("date-order", text))
                return "dmy"
            if int(first) != int(second):
                raise CellError(indices[text], "may have the day or the month first: give `dates` dmy or `dates` mdy")
        return None


def _date_parts(text: str) -> list[str]:
    if not text.isdigit():
        return re.findall(r"\d+|[a-z]+", text.lower())
    year_first = int(text[4:6]) <= 12  # else that is the century
    return [text[:4], text[4:6], text[6:]] if year_first else [text[:2], text[2:4], text[4:]]


def _date(parts: list[str], order: str | None) -> date:
    order = order or ("mdy" if parts[0].isalpha() else "ymd" if len(parts[0]) == 4 else "dmy")
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
    return date(int(year) + century, _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month), int(day))

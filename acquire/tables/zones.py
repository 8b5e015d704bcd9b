"""Time zones: those that a user or a file names, and local times in them."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from acquire.errors import InputError
from acquire.notes import Note

_OFFSET = r"([-+\u2212]) ?([01]?\d)(?::?([0-5]\d))?"
_AREAS = "Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US"
ZONE = (
    rf"(?:{_AREAS})/[\w/+-]+|(?i:UTC|GMT)(?: ?{_OFFSET})?|[-+]\d\d:\d\d"
    r"|[ABCEHIJKMNPS][A-Z]?[SD]T(?:/[A-Z]+T)?|[CEW]ES?T|MES?Z|BST|(?:UTC|GMT)[-+][\d.:]+"
)
"""The second line has those whose offset is in doubt."""
_IN_TEXT = re.compile(rf"(?<![^\W_])(?:{ZONE})(?![^\W_]|[-+.:]\d)")
_EPOCH = datetime(1970, 1, 1)


def zone_in(text: str) -> str | None:
    return match[0] if (match := _IN_TEXT.search(text)) else None


def choose_zone(given: str | None, stated: str | None) -> tuple[str | None, list[Note]]:
    """The zone of a column's dates, from the option or else from the file, and what to say about that."""
    zone = given or (stated if stated and _is_definite(stated) else None)
    if not stated or (stated == zone and stated.upper() == "UTC"):
        return zone, []
    if stated == zone:
        text = f"its dates are read in {zone}, as the file states (`timezone` overrides that)"
    elif zone:
        text = f"its dates are read in {zone}, as `timezone` says, where the file states {stated}"
    else:
        text = f"its dates are read in UTC: the file's {stated} does not tell the offset, so give `timezone`"
    return zone, [Note("time-zone", text)]


def _is_definite(name: str) -> bool:
    """The database knows EST and CET, but a file that says so may mean another zone, or no summer time."""
    return bool(re.match(rf"(?i:UTC|GMT)|[-+]|({_AREAS})/", name)) and _rules(name) is not None


def _rules(name: str) -> tzinfo | None:
    if name.upper() in ("UTC", "GMT"):
        return timezone(timedelta())
    if match := re.fullmatch(rf"(?:UTC|GMT)? ?{_OFFSET}", name, re.IGNORECASE):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


class Zone:
    """Turns the successive local times of one column into Unix times."""

    def __init__(self, name: str) -> None:
        if (rules := _rules(name)) is None:
            raise InputError(f"`timezone`: {name!r} is unknown. Give one like Europe/Warsaw or UTC-08:00.")
        self._rules = rules
        self._offsets: dict[int, list[int]] = {}
        self._last: int | None = None
        self._step = 0

    def unix(self, local: int) -> int:
        """Of the hour that is repeated when the clocks go back, the first pass that does not step backward."""
        if (quarter := local // 900) not in self._offsets:
            moment = (_EPOCH + timedelta(seconds=local)).replace(tzinfo=self._rules)
            offsets = (moment.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
            self._offsets[quarter] = [int(offset.total_seconds()) for offset in offsets]
        first, second = (local - offset for offset in self._offsets[quarter])
        last = first if self._last is None else self._last
        # In an hourly log the repeated hour is a repeated stamp.
        unix = second if first < last or (first == last and self._step >= 3600) else first
        self._last, self._step = unix, unix - last
        return unix

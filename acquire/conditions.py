"""What a specification asks for, and whether an instrument has been looked after as it asks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from acquire.notes import Note


@dataclass(frozen=True)
class Conditions:
    """What a specification asks for, as a run keeps it. The drivers' class of this name says what the fields mean."""

    temperature: tuple[float, float] | None = None
    humidity: float | None = None
    interval: float | None = None
    acal: float | None = None
    zeroing: float | None = None

    def upkeep_notes(self, name: str, settings: Mapping[str, object], now: datetime) -> Iterator[Note]:
        """`settings` are the instrument's keys in the bench. A calibrator itself says when its zero is due."""
        if self.acal and "acal" not in settings:
            needs = f"its specification needs an ACAL within {age_text(self.acal)}"
            yield Note("unconfirmed-condition", f"{name}: {needs}, which is not confirmed (see the key acal)", name)
        for days, key, what in ((self.acal, "acal", "an ACAL"), (self.zeroing, "zeroed", "a zero calibration")):
            if (
                days
                and key in settings
                and now - (done := datetime.fromisoformat(str(settings[key]))) > timedelta(days)
            ):
                yield unmet(
                    name, f"needs {what} within {age_text(days)}, and the last was on {done:%Y-%m-%d at %H:%M} UTC"
                )


def unmet(name: str, text: str) -> Note:
    return Note("condition", f"the specification of {name} {text}", name)


def age_text(days: float) -> str:
    return "one year" if days in (365, 366) else f"{days:g} days" if days > 2 else f"{24 * days:g} h"

"""Whether the conditions of a specification were met: the room, and the time since an instrument was last seen to."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta

from acquire.certificate.details import Details, Standard
from acquire.limits import Conditions, Specification
from acquire.notes import Note
from acquire.runfile.upgrades import conditions_of

_UPKEEP = {"acal": ("acal", "an ACAL"), "zeroing": ("zeroed", "a zero calibration")}
"""For each field of `Conditions`: the instrument's key that says when it was last done, and what it is."""


def condition_notes(
    name: str,
    figures: Iterable[Specification | None],
    settings: Mapping[str, object],
    details: Details,
    end: datetime,
    has_interval: bool = True,
) -> list[Note]:
    """For an instrument that is used by these figures until `end`. `settings` are its keys in the bench.

    Without `has_interval` the time since its last calibration does not count, as for the item that is calibrated now.
    """
    notes = []
    for conditions in dict.fromkeys(conditions_of(figure) for figure in figures if figure):
        calibrated = details.standards.get(name, Standard()).calibrated if has_interval else None
        unmet = list(_room(conditions, details))
        if calibrated and conditions.interval and (end.date() - calibrated).days > conditions.interval:
            unmet.append(f"holds for {_age(conditions.interval)} after its calibration, which was on {calibrated}")
        for field, (key, what) in _UPKEEP.items():
            if days := getattr(conditions, field):
                needs = f"needs {what} within {_age(days)}"
                if key not in settings:
                    text = f"{name}: its specification {needs}, which is not confirmed (the key {key} is not given)"
                    notes.append(Note("unconfirmed-condition", text, name))
                elif end - (done := datetime.fromisoformat(str(settings[key]))) > timedelta(days):
                    unmet.append(f"{needs}, and the last was on {done:%Y-%m-%d at %H:%M} UTC")
        notes += [Note("condition", f"the specification of {name} {text}", name) for text in unmet]
    return list(dict.fromkeys(notes))


def _room(conditions: Conditions, details: Details) -> Iterator[str]:
    if conditions.temperature and (found := details.temperature):
        low, high = conditions.temperature
        if not low - 1e-9 <= found.value - found.half_width <= found.value + found.half_width <= high + 1e-9:
            yield f"holds from {low:g} to {high:g} °C, and the room was at {found.text('°C')}"
    if conditions.humidity and (found := details.humidity) and found.value + found.half_width > conditions.humidity:
        yield f"holds up to a humidity of {conditions.humidity:g} %, and the room had {found.text('%')}"


def _age(days: float) -> str:
    return "one year" if days in (365, 366) else f"{days:g} days" if days > 2 else f"{24 * days:g} h"

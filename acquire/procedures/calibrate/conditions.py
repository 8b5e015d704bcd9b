"""Whether the conditions of a specification were met: the room, and the time since an instrument was last seen to."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime

from acquire.certificate.details import Details, Standard
from acquire.conditions import Conditions, age_text, unmet
from acquire.limits import Specification
from acquire.notes import Note
from acquire.runfile.upgrades import conditions_of


def condition_notes(
    name: str,
    figures: Iterable[Specification | None],
    settings: Mapping[str, object],
    details: Details,
    end: datetime,
    has_interval: bool = True,
) -> Iterator[Note]:
    """For an instrument that is used by these figures until `end`. `settings` are its keys in the bench.

    Without `has_interval` the time since its last calibration does not count, as for the item that is calibrated now.
    """
    calibrated = details.standards.get(name, Standard()).calibrated if has_interval else None
    for conditions in dict.fromkeys(conditions_of(figure) for figure in figures if figure):
        yield from (unmet(name, text) for text in _room(conditions, details))
        if calibrated and conditions.interval and (end.date() - calibrated).days > conditions.interval:
            yield unmet(
                name, f"holds for {age_text(conditions.interval)} after its calibration, which was on {calibrated}"
            )
        yield from conditions.upkeep_notes(name, settings, end)


def _room(conditions: Conditions, details: Details) -> Iterator[str]:
    if conditions.temperature and (found := details.temperature):
        low, high = conditions.temperature
        if not low - 1e-9 <= found.value - found.half_width <= found.value + found.half_width <= high + 1e-9:
            yield f"holds from {low:g} to {high:g} °C, and the room was at {found.text('°C')}"
    if conditions.humidity and (found := details.humidity) and found.value + found.half_width > conditions.humidity:
        yield f"holds up to a humidity of {conditions.humidity:g} %, and the room had {found.text('%')}"

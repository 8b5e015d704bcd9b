"""What the specifications stored in a run say of a value."""

import math

from acquire.runfile.schema import Channel, Specification


def limit(specification: Specification | None, value: float) -> float:
    """NaN where no figure covers the value: a missing figure is never guessed."""
    if specification is None or abs(value) < specification.lowest:
        return math.nan
    return specification.relative * abs(value) + specification.absolute + specification.added(abs(value))


def divisor(specification: Specification) -> float:
    return specification.k or math.sqrt(3)


def random_u(channel: Channel) -> float:
    """The part of one reading's uncertainty that is new with each reading: resolution and added noise."""
    return math.hypot(channel.resolution / 2, channel.noise) / math.sqrt(3)


def systematic_u(channel: Channel, value: float) -> float:
    """The part that the meter's specification allows, which averaging does not shrink."""
    return limit(channel.accuracy, value) / divisor(channel.accuracy) if channel.accuracy else math.nan


def unchecked(specification: Specification | None) -> list[str]:
    if specification is None or specification.checked:
        return []
    return [f"the figure for the {specification.range} range is unchecked ({specification.source})"]

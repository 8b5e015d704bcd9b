"""Whether the level that was set has reached the meters."""

from acquire.runfile import schema

_LIKE_NOTHING = 0.1
_TOLD_FROM_AN_OFFSET = 1e-3
"""A level below this share of the range, or below so many steps, could be cancelled by a bad meter's offset."""
_STEPS = 20
_REFERENCE_SHARE, _REFERENCE_SHARE_OF_RANGE = 0.05, 0.01


def wiring_fault(reading: float, level: float, span: float, resolution: float) -> str | None:
    """No meter is so wrong as to read next to nothing, or the opposite, so that is the leads."""
    if abs(level) >= max(_TOLD_FROM_AN_OFFSET * span, _STEPS * resolution) and level:
        if abs(reading / level) < _LIKE_NOTHING:
            return "a lead is open, or the input is shorted"
        if abs(reading / level + 1) < _LIKE_NOTHING:
            return "the leads are reversed"
    return None


def is_missed(reading: float, level: float, span: float) -> bool:
    """Whether a reference meter is so far from the level that this is another point."""
    return abs(reading - level) > _REFERENCE_SHARE * abs(level) + _REFERENCE_SHARE_OF_RANGE * span


def was_elsewhere(reference: schema.Channel, reading: float, level: float) -> bool:
    span = reference.range
    return is_missed(reading, level, span) or bool(wiring_fault(reading, level, span, reference.resolution))

"""Whether the level that was set has reached the meters."""

_LIKE_NOTHING = 0.1
_REFERENCE_SHARE, _REFERENCE_SHARE_OF_RANGE = 0.05, 0.01
_STEPS = 20
_WITHOUT_A_TRUE_ZERO = ("°C", "°F", "K", "dB", "dBm")


def wiring_fault(reading: float, expected: float, unit: str, least: float, resolution: float) -> str | None:
    """No item is so wrong as to give next to nothing, or the opposite, so that is the leads.

    An `expected` value below `least`, or of a few steps, could be cancelled by a bad item's offset.
    """
    if abs(expected) >= max(least, _STEPS * resolution) and expected and unit not in _WITHOUT_A_TRUE_ZERO:
        if abs(reading / expected) < _LIKE_NOTHING:
            return "a lead is open, or the input is shorted"
        if abs(reading / expected + 1) < _LIKE_NOTHING:
            return "the leads are reversed"
    return None


def least_shown(span: float) -> float:
    """`least` for a meter that shows its input on this range."""
    return 1e-3 * span


def is_missed(reading: float, level: float, span: float) -> bool:
    """Whether a reference meter is so far from the level that this is another point."""
    return abs(reading - level) > _REFERENCE_SHARE * abs(level) + _REFERENCE_SHARE_OF_RANGE * span

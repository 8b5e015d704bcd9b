"""The part of a calibration point's budget that comes from the meter itself."""

import math

from acquire.metrology.arrays import Floats
from acquire.metrology.components import Component
from acquire.store import schema

_ENOUGH_FOR_AUTOCORRELATION = 20


def meter_components(meter: schema.Channel, errors: Floats) -> list[Component]:
    return [_repeatability(meter, errors), Component.from_limit("resolution", meter.resolution / 2)]


def _repeatability(meter: schema.Channel, errors: Floats) -> Component:
    """From the differences, so that what the source does to both meters alike cancels."""
    if len(errors) > 1:
        autocorrelated = len(errors) >= _ENOUGH_FOR_AUTOCORRELATION
        return Component.from_readings("repeatability", errors, autocorrelated=autocorrelated)
    if is_display(meter):
        return Component.from_limit("repeatability", 0.0)
    return Component.from_limit(
        "repeatability", meter.noise + (meter.accuracy.absolute if meter.accuracy else math.nan)
    )


def is_display(meter: schema.Channel) -> bool:
    """Whether a person reads it, and so would see it flicker."""
    return meter.timing == "manual"

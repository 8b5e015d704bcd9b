"""How far a source may be moved to make a meter show a point."""

from dataclasses import replace

from acquire.bench.instruments import InstrumentPlan
from acquire_drivers.errors import SettingError
from acquire_drivers.roles import Output

_REACH = 0.1
"""Trimming may move the source by this share of the meter's range."""
_FINEST = 1e-6


def trim_bounds(source: InstrumentPlan, output: Output, span: float, limit: float) -> tuple[float, float]:
    """As far each way as the limit allows, and the source can go."""
    reach = _REACH * span

    def can_do(value: float) -> bool:
        try:
            source.model.validate(replace(output, value=value))
        except SettingError:
            return False
        return True

    def furthest(wanted: float) -> float:
        good = output.value
        while not can_do(wanted) and abs(wanted - good) > _FINEST * reach:
            middle = (good + wanted) / 2
            good, wanted = (middle, wanted) if can_do(middle) else (good, middle)
        return wanted if can_do(wanted) else good

    if not any(can_do(output.value + step * _FINEST * reach) for step in (-1, 1)):
        raise ValueError(f"{source.name} has only fixed values for {output.function}, so it cannot be trimmed")
    return furthest(max(output.value - reach, -limit)), furthest(min(output.value + reach, limit))

"""Which switch stands before which meter, and the checks of a scanner channel that need no instrument."""

from collections.abc import Mapping
from typing import cast

from acquire.bench.instruments import InstrumentPlan
from acquire.bench.models import LinkedModel, Role
from acquire.errors import suggest
from acquire.keys import Key, KeyFile
from acquire.units import format_quantity
from acquire_drivers.functions import Function

_HIGHEST_RANGE = 100.0
"""In volts. A level that needs a higher range is hazardous."""


def switch_roles(
    file: KeyFile, instruments: Mapping[str, InstrumentPlan], used: Mapping[str, tuple[Role, ...]]
) -> dict[str, tuple[Role, ...]]:
    """The switches of the meters that are `used`. A scanner that is another meter's switch is nothing else."""
    return {switch.name: ("switch",) for name in used if (switch := _switch_of(file, instruments, name))}


def _switch_of(file: KeyFile, instruments: Mapping[str, InstrumentPlan], meter: str) -> InstrumentPlan | None:
    if (name := instruments[meter].keys.switch) is None:
        return None
    key = "instruments", meter, "switch"
    switches = [one.name for one in instruments.values() if "switch" in one.roles]
    if meter in switches or "meter" not in instruments[meter].roles:
        raise file.error("this is only for a meter that is not itself a scanner", *key)
    if name not in switches:
        raise file.error(f"{name[:64]!r} is not a switch of this bench; {suggest(name, switches)}", *key)
    if (first := next(one.name for one in instruments.values() if one.keys.switch == name)) != meter:
        raise file.error(f"{name} is already the switch of {first}", *key)
    return instruments[name]


def check_route(
    file: KeyFile,
    instruments: Mapping[str, InstrumentPlan],
    meter: str,
    function: Function,
    span: float,
    channel: int | None,
    *key: Key,
) -> None:
    for other in (one.name for one in instruments.values() if one.keys.switch == meter != one.name):
        raise file.error(f"{meter} is the switch of {other}, so its own meter cannot be used", *key, "instrument")
    separate = _switch_of(file, instruments, meter)
    if "switch" not in (switch := separate or instruments[meter]).roles:
        if channel is not None:
            raise file.error(f"{meter} is not a scanner, and has no `switch`", *key, "channel")
        return
    if channel is None:
        raise file.error(f"{meter} reads only through a `channel`, such as 101. A calibration cannot give one", *key)
    with file.at(*key, "channel"):
        cast(LinkedModel, switch.model).driver.validate_channel(channel)
    if separate and function.unit == "A":
        raise file.error(f"{switch.name} cannot switch a current: that would break its circuit", *key, "function")
    if separate and function.unit == "V" and span > _HIGHEST_RANGE:
        hazardous = format_quantity(function.hazardous, "V")
        raise file.error(
            f"{switch.name} does not switch a level above {hazardous}; choose a lower range", *key, "range"
        )

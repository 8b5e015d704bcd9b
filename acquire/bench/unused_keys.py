"""Warns of the keys of an instrument that have no effect in a procedure."""

from collections.abc import Iterable, Mapping, Sequence

from acquire.bench.equipment import ChannelPlan, Equipment
from acquire.bench.figures import for_range, lowest_that_holds, placed
from acquire.bench.keys import SETUP_KEYS, SerialKeys
from acquire.bench.models import Role
from acquire.bench.routes import switch_roles
from acquire.limits import Specification
from acquire_drivers.links.address import is_serial
from acquire_drivers.roles import Output

_METER = "it is for a meter that is read"
_NEEDS: dict[str, tuple[set[Role], str]] = {
    **dict.fromkeys((*SETUP_KEYS, "calibration", "conditions", "acal", "zeroed"), ({"meter"}, _METER)),
    **dict.fromkeys(("timebase", "sample_jitter"), ({"sampler"}, "it is for a meter that times its own samples")),
    **dict.fromkeys(("accuracy", "common_share"), ({"meter", "source"}, f"{_METER}, or a source that is set")),
    "linearity": (set(), "only a calibration uses it"),
    "max_output": ({"source"}, "it is for a source that is set"),
    "certified": ({"source"}, "it corrects a source, or a calibration's reference; give a meter a calibration instead"),
}
"""For each key: the roles in which it has an effect, and what to say where the instrument has none of them."""


def warn_of_unused_keys(equipment: Equipment, roles: Mapping[str, tuple[Role, ...]]) -> None:
    """`roles` are those that the procedure has for its instruments."""
    for name, own in {**roles, **switch_roles(equipment.file, equipment.instruments, roles)}.items():
        for key, (needed, reason) in _NEEDS.items():
            if needed.isdisjoint(own):
                equipment.warn_of_key(name, key, reason)
        if equipment.instruments[name].keys.aperture is not None:
            equipment.warn_of_key(name, "nplc", "aperture takes its place")


def warn_of_unused_rows(
    equipment: Equipment, name: str, channels: Iterable[ChannelPlan], outputs: Sequence[Output] = ()
) -> None:
    """If an instrument has figures of its own, and none is for these channels of the run, or for these outputs."""
    instrument, setups = (
        equipment.instruments[name],
        [channel.setup for channel in channels if channel.instrument == name],
    )
    for key, rows in (("accuracy", instrument.figures), ("linearity", instrument.linearity)):
        used = [for_range(placed(rows, setup.function, setup.frequency), setup.range) for setup in setups]
        used += [lowest_that_holds(placed(rows, one.function, one.frequency), one.value) for one in outputs]
        if used and not any(used):
            equipment.warn_of_key(name, key, "no row of it has a function, range and frequency that this run uses")


def warn_of_unused_dates(equipment: Equipment, name: str, figures: Iterable[Specification | None]) -> None:
    """If none of the figures by which an instrument is used asks for what the bench says was done."""
    if not (figures := list(figures)) or not all(figures):
        return  # a source may give a figure of its own once it is connected
    asked = [figure.conditions for figure in figures if figure and figure.conditions]
    for key, condition in (("acal", "acal"), ("zeroed", "zeroing")):
        if not any(getattr(conditions, condition) for conditions in asked):
            equipment.warn_of_key(name, key, f"its specification has no such condition; see conditions.{condition}")


def warn_of_unused_link_keys(equipment: Equipment, name: str) -> None:
    if not (connection := equipment.instruments[name].connection):
        return
    if not is_serial(connection.address):
        for key in SerialKeys.model_fields:
            equipment.warn_of_key(name, key, "its address is not a serial port")
    if not connection.address.upper().startswith("ASRL") and "::" not in connection.address:
        equipment.warn_of_key(name, "visa_library", "its address is not a VISA resource")

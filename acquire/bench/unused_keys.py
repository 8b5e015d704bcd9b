"""Warns of the keys of an instrument that have no effect in a procedure."""

from collections.abc import Iterable, Mapping, Sequence

from acquire.bench.equipment import ChannelPlan, Equipment
from acquire.bench.figures import for_range, lowest_that_holds, placed
from acquire.bench.keys import SETUP_KEYS
from acquire.bench.models import Role
from acquire.bench.routes import switch_roles
from acquire_drivers.roles import Output

_METER = "it is for a meter that is read"
_NEEDS: dict[str, tuple[set[Role], str]] = {
    **dict.fromkeys((*SETUP_KEYS, "calibration", "conditions", "acal"), ({"meter"}, _METER)),
    **dict.fromkeys(("timebase", "sample_jitter"), ({"sampler"}, "it is for a meter that times its own samples")),
    **dict.fromkeys(("accuracy", "common_share"), ({"meter", "source"}, f"{_METER}, or a source that is set")),
    **dict.fromkeys(("linearity", "zeroed"), (set(), "only a calibration uses it")),
    "max_output": ({"source"}, "it is for a source that is set"),
    "certified": ({"source"}, "it corrects a source, or a calibration's reference; give a meter a calibration instead"),
}
"""For each key: the roles in which it has an effect, and what to say where the instrument has none of them."""


def warn_of_key(equipment: Equipment, instrument: str, key: str, reason: str) -> None:
    """If the bench gives this key."""
    if key in equipment.instruments[instrument].keys.model_fields_set:
        equipment.warn("unused-key", instrument, f"the key {key} has no effect here: {reason}")


def warn_of_unused_keys(equipment: Equipment, roles: Mapping[str, tuple[Role, ...]]) -> None:
    """`roles` are those that the procedure has for its instruments."""
    for name, own in {**roles, **switch_roles(equipment.file, equipment.instruments, roles)}.items():
        for key, (needed, reason) in _NEEDS.items():
            if needed.isdisjoint(own):
                warn_of_key(equipment, name, key, reason)
        if equipment.instruments[name].keys.aperture is not None:
            warn_of_key(equipment, name, "nplc", "aperture takes its place")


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
            warn_of_key(equipment, name, key, "no row of it has a function, range and frequency that this run uses")

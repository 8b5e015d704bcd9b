"""The room's temperature and humidity, as sensors of the bench read them."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

from acquire.bench.equipment import ChannelPlan, Equipment
from acquire.procedures.calibrate.keys import AmbientKeys
from acquire.runfile.reader import RunFile

ROLE = "ambient"
_UNITS = {"temperature": "°C", "humidity": "%"}


def sensor_channels(equipment: Equipment, table: AmbientKeys, in_use: Collection[str]) -> list[ChannelPlan]:
    """Each is named after what it reads."""
    channels = []
    for name, keys in ((name, keys) for name, keys in table if keys):
        key = "calibrate", "ambient", name
        if keys.instrument in in_use:
            raise equipment.file.error(f"{keys.instrument} has another part in this calibration", *key)
        if name in in_use:
            raise equipment.file.error(f"the sensor's readings are stored as {name}, so rename that instrument", *key)
        if keys.calibration:
            raise equipment.file.error("the room's readings are stated as they were read", *key, "calibration")
        if name in equipment.require(keys.instrument, "meter", *key).model.functions_as("meter"):
            keys = keys.model_copy(update={"function": keys.function or name})
        channel = equipment.channel(name, keys.instrument, keys, *key, needs_accuracy=False)
        if channel.unit != _UNITS[name]:
            raise equipment.file.error(f"this must read in {_UNITS[name]}, and it reads in {channel.unit}", *key)
        channels.append(replace(channel, role=ROLE, calibration=None))
    return channels


def measured(run: RunFile) -> dict[str, dict[str, float]]:
    """As details of the certificate: the middle of each sensor's readings, and a half-width that holds them all."""
    names, values = {channel.id: channel.name for channel in run.channels if channel.role == ROLE}, defaultdict(list)
    for _, reading in run.readings() if names else ():
        if reading.channel in names and reading.value is not None:
            values[names[reading.channel]].append(reading.value)
    middles = {name: round((min(own) + max(own)) / 2, 1) for name, own in values.items()}
    return {
        name: {"value": middle, "half_width": math.ceil(10 * max(abs(v - middle) for v in values[name]) - 1e-9) / 10}
        for name, middle in middles.items()
    }

"""Every simulated model, with the family that plays it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from acquire_simulators import (
    dmm6500,
    dp832,
    fluke55xx,
    fluke57xx,
    fluke884x,
    fluke8508a,
    fluke8588a,
    gs200,
    hp3458a,
    hp34401a,
    hp34970a,
    keithley24xx,
    keithley2000,
    nanovoltmeters,
    truevolt,
)
from acquire_simulators.device import Device

Family = Callable[[Any, Any, str], Device]
"""Takes a model's data, a converter or an output stage, and the link."""


class Entry(NamedTuple):
    family: Family
    model: Any


def _entries(*families: tuple[Family, Mapping[str, Any]]) -> dict[str, Entry]:
    return {name: Entry(family, model) for family, models in families for name, model in models.items()}


METERS = _entries(
    (hp34401a.HP34401A, hp34401a.MODELS),
    (hp34970a.Scanner, hp34970a.MODELS),
    (truevolt.Truevolt, truevolt.MODELS),
    (hp3458a.HP3458A, hp3458a.MODELS),
    (keithley2000.Keithley2000, keithley2000.MODELS),
    (dmm6500.DMM6500, dmm6500.MODELS),
    (nanovoltmeters.HP34420A, nanovoltmeters.HP_MODELS),
    (nanovoltmeters.Keithley2182A, nanovoltmeters.KEITHLEY_MODELS),
    (fluke8508a.Fluke8508A, fluke8508a.MODELS),
    (fluke884x.Fluke884x, fluke884x.MODELS),
    (fluke8588a.Fluke8588A, fluke8588a.MODELS),
)
SOURCES = _entries(
    (dp832.DP832, dp832.MODELS),
    (fluke55xx.Fluke55xx, fluke55xx.MODELS),
    (fluke57xx.Fluke57xx, fluke57xx.MODELS),
    (gs200.GS200, gs200.MODELS),
)
SOURCE_METERS: dict[str, tuple[Callable[[Any, Any, Any, str], Device], Any]] = {
    "keithley-2400": (keithley24xx.Keithley2400, keithley24xx.MODEL_2400),
    "keithley-2450": (keithley24xx.Keithley2450, keithley24xx.MODEL_2450),
}
"""Those that are both. The family takes the model's data, an output stage, a converter and the link."""
DESCRIBED, TRANSDUCER = "described", "transducer"
HANDHELD, HAND_SET = "manual", "manual-source"
"""A meter and a source that have no port."""

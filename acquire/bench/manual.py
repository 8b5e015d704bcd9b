"""A handheld or analogue meter, read by the operator."""

import math
import re
from contextlib import ExitStack
from dataclasses import replace

from acquire.bench.environment import Environment
from acquire.bench.models import Drivers, Model, Placement
from acquire.units import Scale, parse_quantity
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.roles import MeterProfile, MeterSetup, Reading, Timing

_WILD = 0.05
"""A value further than this share of the range from what is expected is queried."""
_OVERLOAD = ("ol", "o.l", "0l", "overload")


_TIME_TO_TYPE = 5.0


class ManualModel(Model):
    name, roles, keys, timing = "manual", ("meter",), ("identity", "resolution"), "manual"

    def profile(self, setup: MeterSetup) -> MeterProfile:
        if not setup.resolution:
            raise ValueError("give the smallest step that can be read from the meter")
        return MeterProfile(setup.range, setup.resolution, 0.0, Timing(0.0, 0.0, 0.0, _TIME_TO_TYPE), None)

    def open(self, instrument: Placement, environment: Environment, stack: ExitStack) -> Drivers:
        # On a bench that a test serves, the test plays the operator and is told nothing of the display.
        meter = ManualMeter(instrument, environment if environment.private else replace(environment, simulators=None))
        return Drivers(meter.connect(), "the operator", meter)


class ManualMeter:
    """When it is simulated the question says what it shows, and no answer stands for that."""

    def __init__(self, instrument: Placement, environment: Environment) -> None:
        self._instrument, self._environment = instrument, environment
        self._setup = MeterSetup("dcv", 1.0)

    def connect(self) -> str:
        return self._environment.marked(self._instrument.keys.identity or "read by the operator")

    def configure(self, setup: MeterSetup) -> None:
        self._setup = setup

    def read(self) -> Reading:
        name, setup, clock = self._instrument.name, self._setup, self._environment.clock
        base, default = FUNCTIONS[setup.function].unit, None
        scale = Scale.of_display(setup.range, base)
        unit, size = scale.unit, scale.size
        question = f"{name}, {setup.function} on the {setup.range / size:g} {unit} range: it shows, in {unit}:"
        if simulators := self._environment.simulators:
            shown = simulators.indication(name, setup.function, setup.range, setup.resolution)
            default = f"{shown / size:.10g}" if math.isfinite(shown) else "OL"
            question = f"{question[:-1]} [{default}]:"
        request_ns, remark, queried = clock.now(), "", None
        while True:
            text = self._environment.operator.answer(remark + question, default)
            try:
                value = _parse(text, unit, base)
            except ValueError:
                remark = f"{text[:20]!r} is not a number, or OL for an overload. "
                continue
            if value == queried or not self._is_wild(value):
                reply_ns = clock.now()
                return Reading(value, request_ns, reply_ns, request_ns, reply_ns)
            queried = value
            remark = f"{value / size:g} {unit} is far from what is expected. Type it again if it is right. "

    def _is_wild(self, value: float) -> bool:
        if (expected := self._environment.operator.expected) is None:
            return abs(value) > self._setup.range
        return abs(value - expected) > _WILD * self._setup.range

    def check(self) -> None:
        """A person keeps no error queue."""

    def close(self) -> None:
        """There is no link."""


def _parse(text: str, unit: str, base: str) -> float:
    if text.lower() in _OVERLOAD:
        return math.nan
    text = text.replace(",", ".")
    return parse_quantity(f"{text} {unit}" if re.search(r"[\d.]$", text) else text).in_unit(base)

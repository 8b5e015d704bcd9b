"""Instruments that the operator works: a meter to read, or a source to set, such as a bath or a decade box."""

import math
import re
from contextlib import ExitStack
from dataclasses import replace

from acquire.bench.environment import Environment
from acquire.bench.keys import InstrumentKeys
from acquire.bench.models import Drivers, Model, Placement, Role, functions_in
from acquire.units import Scale, parse_quantity
from acquire_drivers.errors import InstrumentError
from acquire_drivers.functions import Function
from acquire_drivers.roles import MeterProfile, MeterSetup, Output, Reading, Reference, Timing
from acquire_simulators.catalogue import HAND_SET, HANDHELD
from acquire_simulators.rig import Part

_WILD = 0.05
"""A value further than this share of the range from what is expected is queried."""
_OVERLOAD = ("ol", "o.l", "0l", "overload")


_TIME_TO_TYPE = 5.0


class ManualModel(Model):
    """A run uses it in one of its two roles. With a `unit`, it has the functions of that unit."""

    name, roles, timing = "manual", ("meter", "source"), "manual"
    keys = ("identity", "resolution", "unit", "max_output")

    def __init__(self, unit: object = None) -> None:
        self._scale = None
        if unit is not None:
            self.functions, size = functions_in(unit)
            self._scale = Scale(str(unit).strip(), size)

    def scale(self, function: str, size: float) -> Scale:
        """The unit in which the operator is asked."""
        return self._scale or Scale.of_display(size, self.functions[function].unit)

    def only_range(self, function: Function) -> float | None:
        return None if function.unit in ("V", "A", "Ω") else 0.0

    def script_roles(self, keys: InstrumentKeys) -> tuple[Role, ...]:
        return ("meter",) if keys.resolution else ("source",)

    def profile(self, setup: MeterSetup) -> MeterProfile:
        if not setup.resolution:
            raise ValueError("give the smallest step that can be read from the meter")
        return MeterProfile(setup.range or math.inf, setup.resolution, 0.0, Timing(0.0, 0.0, 0.0, _TIME_TO_TYPE), None)

    def open(self, instrument: Placement, environment: Environment, stack: ExitStack) -> Drivers:
        if "source" in instrument.roles:
            source = ManualSource(self, instrument, environment)
            return Drivers(source.connect(), "the operator", source=source)
        # On a bench that a test serves, the test plays the operator and is told nothing of the display.
        meter = ManualMeter(
            self, instrument, environment if environment.private else replace(environment, simulators=None)
        )
        return Drivers(meter.connect(), "the operator", meter)

    def simulator(self, roles: tuple[Role, ...]) -> Part:
        return Part(HAND_SET if "source" in roles else HANDHELD)


class ManualSource:
    """The operator is asked to switch it off only from a hazardous level: a bath is left to itself."""

    def __init__(self, model: ManualModel, instrument: Placement, environment: Environment) -> None:
        self._model, self._instrument, self._environment = model, instrument, environment
        self._output: Output | None = None
        self._default = "yes" if environment.private and environment.simulators else None

    def connect(self) -> str:
        return self._environment.marked(self._instrument.keys.identity or "set by the operator")

    def apply(self, output: Output) -> Reference:
        name, scale = self._instrument.name, self._model.scale(output.function, abs(output.value))
        level = f"{output.value / scale.size:.10g} {scale.unit}" + f" at {output.frequency:g} Hz" * bool(
            output.frequency
        )
        self._output = max(output, self._output or output, key=self._is_hazardous)
        self._environment.operator.confirm(f"Set {name} to {level}, and wait until it is steady", self._default)
        self._output = output
        if simulators := self._environment.simulators:
            simulators.drive(name, True, output.function, output.value)
        return Reference(output.value, None)

    def _is_hazardous(self, output: Output) -> bool:
        return abs(output.value) > self._model.functions[output.function].hazardous

    def standby(self) -> None:
        if self._output and self._is_hazardous(self._output):
            try:
                self._environment.operator.confirm(f"Switch {self._instrument.name} off", self._default)
            except KeyboardInterrupt:
                raise InstrumentError(f"the operator has not switched {self._instrument.name} off") from None
        self._output = None
        if simulators := self._environment.simulators:
            simulators.drive(self._instrument.name, False, "", 0.0)

    def is_live(self) -> bool:
        return self._output is not None

    def check(self) -> None:
        """The operator watches it."""

    def close(self) -> None:
        """There is no link."""


class ManualMeter:
    """When it is simulated the question says what it shows, and no answer stands for that."""

    def __init__(self, model: ManualModel, instrument: Placement, environment: Environment) -> None:
        self._model, self._instrument, self._environment = model, instrument, environment
        self._setup = MeterSetup("dcv", 1.0)

    def connect(self) -> str:
        return self._environment.marked(self._instrument.keys.identity or "read by the operator")

    def configure(self, setup: MeterSetup) -> None:
        self._setup = setup

    def read(self) -> Reading:
        name, setup, clock = self._instrument.name, self._setup, self._environment.clock
        base, default = self._model.functions[setup.function].unit, None
        scale = self._model.scale(setup.function, setup.range)
        unit, size = scale.unit, scale.size
        where = f" on the {setup.range / size:g} {unit} range" if setup.range else ""
        applied = f", with {self._environment.operator.applied} applied" if self._environment.operator.applied else ""
        question = f"{name}, {setup.function}{where}{applied}: it shows, in {unit}:"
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
            return abs(value) > (self._setup.range or math.inf)
        return abs(value - expected) > _WILD * (self._setup.range or max(abs(expected), 1000 * self._setup.resolution))

    def check(self) -> None:
        """A person keeps no error queue."""

    def close(self) -> None:
        """There is no link."""


def _parse(text: str, unit: str, base: str) -> float:
    if text.lower() in _OVERLOAD:
        return math.nan
    text = text.replace(",", ".")
    return parse_quantity(f"{text} {unit}" if re.search(r"[\d.]$", text) else text).in_unit(base)

"""A handheld or analogue meter, read by the operator."""

import math
import re
import threading
from collections.abc import Callable

from acquire.engine.clock import Clock
from acquire.engine.operator import Operator
from acquire.units import parse_quantity
from acquire_drivers.roles import UNITS, MeterSetup, Reading

Display = Callable[[MeterSetup], float]
"""What a simulated meter shows."""

_WILD = 0.05
"""A value further than this share of the range from what is expected is queried."""
_PREFIXES = ((1e6, "M"), (1e3, "k"), (1.0, ""), (1e-3, "m"), (1e-6, "µ"))
_OVERLOAD = ("ol", "o.l", "0l", "overload")


class ManualMeter:
    """With a `display` the question says what that shows, and no answer stands for it."""

    def __init__(self, name: str, operator: Operator, clock: Clock, display: Display | None = None) -> None:
        self._name, self._operator, self._clock, self._display = name, operator, clock, display
        self._setup = MeterSetup("dcv", 1.0)
        self.expected: float | None = None
        self.stop: threading.Event | None = None

    def connect(self) -> str:
        return self._name

    def configure(self, setup: MeterSetup) -> None:
        self._setup = setup

    def read(self) -> Reading:
        setup, base = self._setup, UNITS[self._setup.function]
        # Displays switch to kV at no range, and to mV or mA below one unit.
        size, prefix = next(((s, p) for s, p in _PREFIXES if s <= setup.range and (s <= 1 or base == "Ω")), (1.0, ""))
        unit, default = prefix + base, None
        question = f"{self._name}, {setup.function} on the {setup.range / size:g} {unit} range: it shows, in {unit}:"
        if self._display:
            shown = self._display(setup)
            default = f"{shown / size:.10g}" if math.isfinite(shown) else "OL"
            question = f"{question[:-1]} [{default}]:"
        request_ns, remark, doubted = self._clock.now(), "", None
        while True:
            text = self._operator.answer(remark + question, default, self.stop)
            try:
                value = _parse(text, unit, base)
            except ValueError:
                remark = f"{text[:20]!r} is not a number, or OL for an overload. "
                continue
            if value == doubted or not self._is_wild(value):
                reply_ns = self._clock.now()
                return Reading(value, request_ns, reply_ns, request_ns, reply_ns)
            remark, doubted = (
                f"{value / size:g} {unit} is far from what is expected. Type it again if it is right. ",
                value,
            )

    def _is_wild(self, value: float) -> bool:
        if self.expected is None:
            return abs(value) > self._setup.range
        return abs(value - self.expected) > _WILD * self._setup.range

    def check(self) -> None:
        """A person keeps no error queue."""

    def close(self) -> None:
        """There is no link."""


def _parse(text: str, unit: str, base: str) -> float:
    if text.lower() in _OVERLOAD:
        return math.nan
    text = text.replace(",", ".")
    return parse_quantity(f"{text} {unit}" if re.search(r"[\d.]$", text) else text).in_unit(base)

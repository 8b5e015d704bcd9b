"""Simulated instruments that know just the commands which a bench file gives for them, with numbers in SI units."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from acquire_simulators import scpi
from acquire_simulators.clock import InstrumentClock
from acquire_simulators.device import MARK, Arguments, Device, RejectedError, commands_in
from acquire_simulators.meter import HIGH_IMPEDANCE, Conversion, Converter, sensed
from acquire_simulators.scpi_meter import decades
from acquire_simulators.source import OutputStage

Table = Mapping[str, Any]
Action = Callable[[dict[str, float]], str | None]
"""Takes the numbers that stood in for a command's placeholders."""

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[Ee][+-]?\d+)?"


def _spelt(header: str, arguments: Arguments) -> str:
    return f"{header.removeprefix(':')} {','.join(arguments)}".upper()


def _patterns(lines: str | list[str]) -> Iterator[re.Pattern[str]]:
    for line in [lines] if isinstance(lines, str) else lines:
        for command in commands_in(line):
            parts = re.split(r"\{([A-Z]+)}", _spelt(*command))
            # A placeholder may stand twice in a command, so its position keeps the groups apart.
            groups = (
                f"(?P<{part.lower()}_{i}>{_NUMBER})" if i % 2 else re.escape(part) for i, part in enumerate(parts)
            )
            yield re.compile("".join(groups))


class _Described(Device):
    queue_length = 20
    queue_overflow = RejectedError(-350, "Queue overflow")

    def __init__(self, table: Table, clock: InstrumentClock, link: str) -> None:
        super().__init__(clock, link)
        self.functions: dict[str, Table] = {name: own for name, own in table.items() if isinstance(own, Mapping)}
        if not self.functions:
            raise ValueError("a generic instrument needs the commands of at least one function")
        self.function = next(iter(self.functions))
        self._known: list[tuple[re.Pattern[str], str | None, Action]] = []
        self.learn(table.get("errors", "SYST:ERR?"), self._next_error)
        self.learn("*IDN?", lambda _: f"GENERIC,{table['identity']},0,1 {MARK}")
        self.learn("*CLS", lambda _: self.errors.clear())

    def learn(
        self, lines: str | list[str] | None, action: Action = lambda _: None, function: str | None = None
    ) -> None:
        """A command that belongs to a function selects it, unless the present function has that command too."""
        self._known += [(pattern, function, action) for pattern in _patterns(lines or [])]

    def execute(self, header: str, arguments: Arguments) -> str | None:
        spelt = _spelt(header, arguments)
        found = [(m, function, action) for pattern, function, action in self._known if (m := pattern.fullmatch(spelt))]
        if not found:
            raise scpi.UNDEFINED_HEADER
        match, function, action = next((row for row in found if row[1] == self.function), found[0])
        if function and function != self.function:
            self.select(function)
        return action({name.partition("_")[0]: float(text) for name, text in match.groupdict().items()})

    def select(self, function: str) -> None:
        self.function = function

    def _next_error(self, _: object) -> str:
        error = self.errors.pop(0) if self.errors else RejectedError(0, "No error")
        return f'{error.code},"{error.text}"'

    def status_byte(self, reply_waits: bool, busy: bool) -> int:
        return 4 * bool(self.errors) | 16 * reply_waits

    def soil(self) -> None:
        self.queue(scpi.UNDEFINED_HEADER)


class GenericMeter(_Described):
    def __init__(self, table: Table, converter: Converter, link: str) -> None:
        super().__init__(table, converter.clock, link)
        self._converter = converter
        self._settings: dict[str, float] = {}
        self._example = str(table.get("reading", "any")).replace("any", "+1.23456789E+00")
        self.learn(table.get("read", "READ?"), self._read)
        for name, function in self.functions.items():
            self.learn(function["configure"], self._settings.update, name)
        for key in ("setup", "close"):
            self.learn(table.get(key), self._settings.update)

    def _read(self, numbers: dict[str, float]) -> str:
        settings, function, quantity = (
            self._settings | numbers,
            self.functions[self.function],
            sensed(self.function),
        )
        reach = function.get("full_scale", 1)
        ranges = sorted(function.get("ranges") or decades(-3, 9))
        span = abs(settings.get("range", 0.0)) or self._converter.autorange(quantity, ranges, reach, HIGH_IMPEDANCE)
        aperture = abs(settings.get("nplc", 1.0)) / self._converter.errors.line_frequency
        step = span * function["resolution"]
        self.gave_readings = True
        conversion = Conversion(quantity, span, reach * span, step, HIGH_IMPEDANCE, 0.0, aperture)
        return self._written(self._converter.convert(conversion))

    def _written(self, value: float) -> str:
        """A reading in the form of the example."""
        mantissa, mark, exponent = re.split("([Ee]|$)", self._example, maxsplit=1)
        form = f"{'+' if mantissa.startswith('+') else ''}.{len(mantissa.partition('.')[2])}"
        if not mark and math.isfinite(value):
            return format(value, f"{form}f")
        digits, power = format(scpi.sentinel(value), f"{form}E").split("E")
        sign = "-" if int(power) < 0 else "+" if exponent.startswith(("+", "-")) else ""
        return f"{digits}{mark or 'E'}{sign}{abs(int(power)):0{len(exponent.lstrip('+-'))}d}"


class GenericSource(_Described):
    def __init__(self, table: Table, stage: OutputStage, link: str) -> None:
        super().__init__(table, stage.clock, link)
        self._stage = stage
        self._level = self._frequency = 0.0
        # Only a command that is in one list and not in the other can be the one that switches.
        on, off = (set(_patterns(table[key])) for key in ("on", "off"))
        for patterns, live in ((on - off, True), (off - on, False)):
            self._known += [(pattern, None, self._switch(live)) for pattern in patterns]
        self.learn(table["state"], lambda _: f"{stage.live:d}")
        self.learn(table.get("wait"), self._wait)
        for name, function in self.functions.items():
            self.learn(function["set"], self._set, name)
            self.learn(function["get"], lambda _: f"{self._level:+.11E}", name)
            self.learn(function.get("select"), function=name)
        for key in ("on", "setup", "close"):
            self.learn(table.get(key))

    def _switch(self, live: bool) -> Action:
        return lambda _: self._drive(live)

    def _drive(self, live: bool) -> None:
        self._stage.drive(live, sensed(self.function), self._level, frequency=self._frequency)

    def select(self, function: str) -> None:
        super().select(function)
        self._level = self._frequency = 0.0
        self._drive(self._stage.live)

    def _set(self, numbers: dict[str, float]) -> None:
        low, high = self.functions[self.function]["span"]
        if "value" in numbers and not low - 1e-12 * abs(low) <= numbers["value"] <= high + 1e-12 * abs(high):
            raise scpi.OUT_OF_RANGE
        self._level, self._frequency = numbers.get("value", self._level), numbers.get("frequency", self._frequency)
        self._drive(self._stage.live)

    def _wait(self, _: object) -> str:
        self.clock.wait_until(self._stage.settled_ns)
        return "1"

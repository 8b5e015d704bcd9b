"""A simulated instrument that knows just the commands which its description gives."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from acquire_simulators import scpi
from acquire_simulators.device import MARK, Arguments, Device, RejectedError, Reply, commands_in
from acquire_simulators.meter import HIGH_IMPEDANCE, Conversion, Converter, sensed
from acquire_simulators.scpi_meter import decades
from acquire_simulators.source import OutputStage

Table = Mapping[str, Any]
Action = Callable[[dict[str, float]], str | None]
"""Takes the numbers that stood in for a command's placeholders."""

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[Ee][+-]?\d+)?"
_FIELD = re.compile(r"\{(value|)\}")


def _spelt(header: str, arguments: Arguments) -> str:
    return f"{header.removeprefix(':')} {','.join(arguments)}".upper()


def _patterns(lines: Sequence[str]) -> Iterator[re.Pattern[str]]:
    for command in (command for line in lines for command in commands_in(line)):
        parts = re.split(r"\{([A-Z]+)}", _spelt(*command))
        # A placeholder may stand twice in a command, so its position keeps the groups apart.
        groups = (f"(?P<{part.lower()}_{i}>{_NUMBER})" if i % 2 else re.escape(part) for i, part in enumerate(parts))
        yield re.compile("".join(groups))


def _written(value: float, function: Table, step: float) -> str:
    """A reading in the form of the function's example, or else with the digits of its step."""
    value, example = value / function["size"], function["reading"]
    if math.isinf(value) and function["overload"]:
        return str(function["overload"][0]).removesuffix(".0").upper()
    if example == "any" and function["step"] and math.isfinite(value):
        places = len(format(step / function["size"], ".12f").rstrip("0").partition(".")[2]) if step else 12
        return f"{value:.{places}f}"
    mantissa, mark, exponent = re.split("([Ee]|$)", example.replace("any", "+1.23456789E+00"), maxsplit=1)
    form = f"{'+' if mantissa.startswith('+') else ''}.{len(mantissa.partition('.')[2])}"
    digits, power = format(scpi.sentinel(value), f"{form}E").split("E")
    sign = "-" if int(power) < 0 else "+" if exponent.startswith(("+", "-")) else ""
    return f"{digits}{mark or 'E'}{sign}{abs(int(power)):0{len(exponent.lstrip('+-'))}d}"


class Described(Device):
    """It has a converter if it measures, and an output stage if it is a source."""

    queue_length = 20
    encoding = "utf-8"
    queue_overflow = RejectedError(-350, "Queue overflow")

    def __init__(self, table: Table, stage: OutputStage | None, converter: Converter | None, link: str) -> None:
        analogue = stage or converter
        assert analogue
        super().__init__(analogue.clock, link)
        self._table, self._known, self._lines = table, list[tuple[re.Pattern[str], str, Action]](), list[str]()
        self.terminator, self.echo, self.prompt = table["line_end"] or self.terminator, table["echo"], table["prompt"]
        self._chosen = {kind: next(iter(table[kind]), "") for kind in ("measure", "source")}
        self._settings: dict[str, float] = {}
        self._level = self._frequency = 0.0
        self._is_limited, self._next_ns = False, None if not converter else self.clock.now()
        self._learn([table["errors"] or "SYST:ERR?"], self._next_error)
        self._learn(["*CLS"], lambda _: self.errors.clear())
        if table["identity"]:
            self._learn([table["identity_query"]], lambda _: f"GENERIC,{table['identity']},0,1 {MARK}")
        if stage:
            self._learn_source(stage)
        if converter:
            self._learn_meter(converter)
        self._learn([*table["setup"], *table["close"]], self._settings.update)

    def _learn(self, lines: Sequence[str], action: Action = lambda _: None, function: str = "") -> None:
        """A command of a `function`, such as "source.dcv", selects that, unless the present one has the command too."""
        self._known += [(pattern, function, action) for pattern in _patterns(lines)]
        self._lines += filter(None, lines)

    def split(self, data: bytes) -> list[bytes]:
        """With no terminator, a command ends where it is complete."""
        if ending := self._table["terminator"].strip("\r\n").encode():
            return super().split(data.replace(ending, b"\n"))
        if self._table["terminator"]:
            return super().split(data)
        known = (_NUMBER.join(map(re.escape, re.split(r"\{\w+}", line))) for line in sorted(self._lines, key=len)[::-1])
        return [*re.findall("|".join(known).encode(), data), b""]

    def execute(self, header: str, arguments: Arguments) -> str | None:
        spelt = _spelt(header, arguments)
        found = [(m, function, action) for pattern, function, action in self._known if (m := pattern.fullmatch(spelt))]
        if not found:
            raise scpi.UNDEFINED_HEADER
        present = [f"{kind}.{name}" for kind, name in self._chosen.items()]
        match, function, action = next((row for row in found if row[1] in present), found[0])
        if function and function not in present:
            kind, _, self._chosen[kind] = function.partition(".")
            if kind == "source":
                self._level = self._frequency = 0.0
                self._drive(self._stage.live)
        return action({name.partition("_")[0]: float(text) for name, text in match.groupdict().items()})

    def compose(self, answers: list[str]) -> Reply | None:
        return super().compose(answers or [self._table["acknowledge"]] * bool(self._table["acknowledge"]))

    def _next_error(self, _: object) -> str:
        error = self.errors.pop(0) if self.errors else RejectedError(0, "No error")
        return f'{error.code},"{error.text}"'

    def status_byte(self, reply_waits: bool, busy: bool) -> int:
        return 4 * bool(self.errors) | 16 * reply_waits

    def soil(self) -> None:
        self.queue(scpi.UNDEFINED_HEADER)

    def suffer(self, mishap: str) -> None:
        if mishap == "range":
            self._settings["range"] = 10 * self._settings.get("range", 1.0)
        elif mishap == "limit":
            self._is_limited = True
            self._drive(self._stage.live)
        else:
            self._level *= 0.99
            self._drive(self._stage.live)

    def _learn_meter(self, converter: Converter) -> None:
        self._converter, self.mishaps = converter, (*self.mishaps, "range")
        for name, function in self._table["measure"].items():
            self._learn(function["configure"], self._settings.update, f"measure.{name}")
            self._learn(function["confirm"], lambda _: f"{self._settings.get('range', 0):+E}")
            self._learn([function["query"]], lambda _, query=function["query"]: self._read(query))  # type: ignore[misc]
            self._next_ns = None if function["query"] else self._next_ns

    def _read(self, query: str) -> str:
        """Functions that differ only in where {value} stands share a line. Others have lines of their own."""
        own = {name: function for name, function in self._table["measure"].items() if function["query"] == query}
        if any(function["configure"] for function in own.values()):
            name = self._chosen["measure"] if self._chosen["measure"] in own else next(iter(own))
            own = {name: own[name]}
        lines: dict[tuple[str, ...], list[str]] = {}
        for name, function in own.items():
            parts = _FIELD.split(function["reply"]["text"])
            fields = lines.setdefault(tuple(parts[::2]), ["0"] * len(parts[1::2]))
            fields[parts[1::2].index("value")] = self._convert(name, function)
        self.gave_readings = True
        texts = ["".join(map(str.__add__, literals, [*fields, ""])) for literals, fields in lines.items()]
        return self.terminator.join(texts[: 1 if query else None])

    def _convert(self, name: str, function: Table) -> str:
        converter, quantity, reach = self._converter, sensed(name), function["full_scale"]
        span = abs(self._settings.get("range", 0.0)) * function["size"] if function["configure"] else 0.0
        if not span and (ranges := sorted(function["ranges"] or decades(-3, 9) * bool(function["step_of_range"]))):
            span = converter.autorange(quantity, ranges, reach, HIGH_IMPEDANCE)
        aperture = abs(self._settings.get("nplc", bool(function["configure"]))) / converter.errors.line_frequency
        step = function["step"] + span * function["step_of_range"]
        conversion = Conversion(
            quantity, span or 1000 * step, reach * span or math.inf, step, HIGH_IMPEDANCE, 0.0, aperture
        )
        return _written(converter.convert(conversion), function, converter.step(conversion))

    def due(self) -> int | None:
        return self._next_ns

    def talk(self) -> Reply | None:
        if self._next_ns is None or self.clock.now() < self._next_ns:
            return super().talk()
        with self.lock:
            self._next_ns = self.clock.now() + round(self._table["period"] * 1e9)
            return super().compose([self._read("")])

    def _learn_source(self, stage: OutputStage) -> None:
        table, self._stage, self.mishaps = self._table, stage, ("level", "limit")
        # Only a command that is in one list and not in the other can be the one that switches.
        on, off = (set(_patterns(table[key])) for key in ("on", "off"))
        self._known += [(pattern, "", lambda _: self._drive(True)) for pattern in on - off]
        self._known += [(pattern, "", lambda _: self._drive(False)) for pattern in off - on]
        self._learn([table["state"]], lambda _: f"{stage.live:d}")
        self._learn([table["wait"]], self._wait)
        for name, function in table["source"].items():
            self._learn(function["set"], self._set, f"source.{name}")
            self._learn([function["get"]], self._get, f"source.{name}")
            self._learn(function["select"], function=f"source.{name}")
            self._learn((function["compliance"] or ())[:1], self._compliance, f"source.{name}")
        self._learn([*table["on"], *table["off"]])

    @property
    def _supply(self) -> Table:
        function: Table = self._table["source"][self._chosen["source"]]
        return function

    def _drive(self, live: bool) -> None:
        level = self._level * (0.97 if self._is_limited else 1)
        self._stage.drive(live, sensed(self._chosen["source"]), level, frequency=self._frequency)

    def _set(self, numbers: dict[str, float]) -> None:
        (low, high), level = self._supply["span"], numbers.get("value", math.nan) * self._supply["size"]
        if level < low - 1e-12 * abs(low) or level > high + 1e-12 * abs(high):
            raise scpi.OUT_OF_RANGE
        self._level = self._level if math.isnan(level) else level
        self._frequency = numbers.get("frequency", self._frequency)
        self._drive(self._stage.live)

    def _get(self, _: object) -> str:
        level = f"{self._level / self._supply['size']:+.11E}"
        return _FIELD.sub(lambda field: level if field[1] else "0", self._supply["reply"]["text"])

    def _compliance(self, _: object) -> str:
        return "LIMITED" if self._is_limited else str(self._supply["compliance"][1])

    def _wait(self, _: object) -> str:
        self.clock.wait_until(self._stage.settled_ns)
        return "1"

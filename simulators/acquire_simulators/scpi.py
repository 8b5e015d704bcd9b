"""SCPI's command tree: long and short headers, optional nodes, paths within a line, and the status model."""

import math
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any

from acquire_simulators.clock import InstrumentClock
from acquire_simulators.device import MARK, Arguments, Device, RejectedError

Handler = Callable[[Any, Arguments], str | None]
"""Takes the instrument and the command's arguments."""
Parser = Callable[[str], Any]

CONFLICT = RejectedError(-221, "Settings conflict")
OUT_OF_RANGE = RejectedError(-222, "Data out of range")
ILLEGAL_VALUE = RejectedError(-224, "Illegal parameter value")
UNDEFINED_HEADER = RejectedError(-113, "Undefined header")
NOT_ALLOWED = RejectedError(-108, "Parameter not allowed")
_DECIMAL = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?")


@cache
def spellings(manual: str) -> frozenset[str]:
    """Every way to send what a manual prints as "[SENSe:]VOLTage[:DC]:RANGe?"."""
    if not (part := re.search(r"\[([^][]*)]", manual) or re.search("([a-z]+)", manual)):
        return frozenset([manual])
    before, after = manual[: part.start()], manual[part.end() :]
    kept = part[1] if part[0].startswith("[") else part[1].upper()
    return spellings(before + kept + after) | spellings(before + after)


def only(arguments: Arguments) -> str:
    if not arguments:
        raise RejectedError(-109, "Missing parameter")
    if len(arguments) > 1:
        raise NOT_ALLOWED
    return arguments[0]


def keyword(argument: str, *choices: str) -> str:
    """The short form of the choice that the argument spells."""
    for choice in choices:
        if argument in spellings(choice):
            return re.sub("[a-z]", "", choice)
    raise ILLEGAL_VALUE


def boolean(argument: str) -> bool:
    return keyword(argument, "ON", "1", "OFF", "0") in ("ON", "1")


def string(argument: str) -> str:
    if len(argument) < 2 or argument[0] not in "\"'" or argument[-1] != argument[0]:
        raise RejectedError(-104, "Data type error")
    return argument[1:-1]


def numeric(argument: str, low: float, high: float) -> float:
    if not _DECIMAL.fullmatch(argument):
        return float(low if keyword(argument, "MINimum", "MAXimum") == "MIN" else high)
    if not low <= (value := float(argument)) <= high:
        raise OUT_OF_RANGE
    return value


def step_up(argument: str, steps: Sequence[float], reach: float = 1.0, top: float | None = None) -> float:
    """The lowest step that holds the value. An instrument rounds up like this without an error."""
    if argument in spellings("MINimum"):
        return steps[0]
    top = top or steps[-1]
    value = abs(numeric(argument, -top, top))
    return next((step for step in steps if step * reach * (1 + 1e-12) >= value), steps[-1])


def one_of(*choices: str) -> Parser:
    return lambda argument: keyword(argument, *choices)


def between(low: float, high: float) -> Parser:
    return partial(numeric, low=low, high=high)


def whole(low: int, high: int) -> Parser:
    return lambda argument: round(numeric(argument, low, high))


def sentinel(value: float) -> float:
    """SCPI's number for an overload."""
    return math.copysign(9.9e37, value) if math.isinf(value) else value


def block(data: str) -> str:
    """An IEEE 488.2 block that states its length."""
    return f"#{len(str(len(data)))}{len(data)}{data}"


class Commands:
    """The commands of one model, under their headers as its manual prints them."""

    def __init__(self) -> None:
        self.handlers: dict[str, Handler] = {}
        self.defaults: dict[Hashable, Any] = {}

    def __setitem__(self, header: str, handler: Handler) -> None:
        self.handlers[header] = handler

    def constant(self, header: str, answer: str | None = None) -> None:
        """A query whose answer is fixed, or a command that has no effect on anything simulated."""
        self[header] = lambda *_: answer

    def setting(
        self, header: str, key: Hashable, default: Any, parse: Parser, also: Mapping[Hashable, Any] | None = None
    ) -> None:
        """A command and its query, for `values[key]`. Setting it sets the values in `also` too."""

        def value(argument: str) -> Any:
            return default if argument in spellings("DEFault") else parse(argument)

        def store(device: ScpiDevice, arguments: Arguments) -> None:
            device.values.update({key: value(only(arguments)), **(also or {})})

        def recall(device: ScpiDevice, arguments: Arguments) -> str:
            if arguments:
                return device.show(value(keyword(only(arguments), "MINimum", "MAXimum", "DEFault")))
            return device.show(device.values[key])

        self.defaults[key], self[header], self[f"{header}?"] = default, store, recall

    @cached_property
    def by_spelling(self) -> dict[str, Handler]:
        return {spelt: handler for header, handler in self.handlers.items() for spelt in spellings(header)}


@cache
def _commands_of(family: type["ScpiDevice"], model: Hashable) -> Commands:
    commands = Commands()
    family.declare(commands, model)
    return commands


class ScpiDevice(Device):
    """A family declares its commands once for each model. Plain settings live in `values`."""

    queue_length = 20
    queue_overflow = RejectedError(-350, "Too many errors")
    no_error = '+0,"No error"'
    integer_format = "+d"

    def __init__(self, model: Any, clock: InstrumentClock, link: str) -> None:
        super().__init__(clock, link)
        self.model = model
        commands = _commands_of(type(self), model)
        self.defaults, self._handlers = commands.defaults, commands.by_spelling
        self.values = dict(self.defaults)
        self._path = ""
        self._events = 0
        self._masks = {"*ESE": 0, "*SRE": 0}
        self._completion_wanted = False

    @classmethod
    def declare(cls, commands: Commands, model: Any) -> None:
        commands.constant("*IDN?", f"{model.identity} {MARK}")
        commands["*TST?"] = lambda device, _: device.show(0)
        commands["*RST"] = lambda device, _: device.reset()
        commands["*CLS"] = lambda device, _: device.clear_status()
        commands["*WAI"] = lambda device, _: device.finish()
        commands["*OPC?"] = lambda device, _: device.finish() or "1"
        commands["*OPC"] = cls._want_completion
        commands["*ESR?"] = cls._read_events
        commands["*STB?"] = lambda device, _: device.show(device.status_byte(False, False))
        for mask in ("*ESE", "*SRE"):
            commands[mask] = partial(cls._set_mask, mask=mask)
            commands[f"{mask}?"] = partial(cls._get_mask, mask=mask)
        commands["SYSTem:ERRor[:NEXT]?"] = cls._next_error

    def begin_line(self) -> None:
        self._path = ""

    def execute(self, header: str, arguments: Arguments) -> str | None:
        header = header[1:] if header.startswith(":") else header if header.startswith("*") else self._path + header
        if not header.startswith("*"):
            self._path = header[: header.rfind(":") + 1]
        if not (handler := self._handlers.get(header)):
            raise UNDEFINED_HEADER
        return handler(self, arguments)

    def show(self, value: bool | int | float | str) -> str:
        if isinstance(value, str):
            return value
        if isinstance(value, int):
            return format(value, "d" if isinstance(value, bool) else self.integer_format)
        return self.number(value)

    def number(self, value: float) -> str:
        return f"{sentinel(value):+.8E}"

    def describe(self, error: RejectedError) -> str:
        return f'{error.code:{self.integer_format}},"{error.text}"'

    def reset(self) -> None:
        self.abort()
        self.values = dict(self.defaults)

    def finished_ns(self) -> int:
        """When the work that goes on between commands is done."""
        return 0

    def finish(self) -> None:
        self.clock.wait_until(self.finished_ns())

    def clear_status(self) -> None:
        self.errors.clear()
        self._events, self._completion_wanted = 0, False

    def queue(self, error: RejectedError) -> None:
        super().queue(error)
        self._events |= {1: 32, 2: 16, 4: 4}.get(-error.code // 100, 8)

    def soil(self) -> None:
        self.queue(UNDEFINED_HEADER)
        self.queue(OUT_OF_RANGE)

    def summary_bits(self) -> int:
        """The bits of the status byte that IEEE 488.2 leaves to the instrument."""
        return 4 * bool(self.errors)

    def status_byte(self, reply_waits: bool, busy: bool) -> int:
        status = self.summary_bits() | 16 * reply_waits | 32 * bool(self._current_events() & self._masks["*ESE"])
        return status | 64 * bool(status & self._masks["*SRE"])

    def addressed_in_vain(self) -> None:
        self.queue(RejectedError(-420, "Query UNTERMINATED"))

    def interrupted(self) -> None:
        self.queue(RejectedError(-410, "Query INTERRUPTED"))

    def trigger(self) -> None:
        self.respond("*TRG")

    def _current_events(self) -> int:
        if self._completion_wanted and self.clock.now() >= self.finished_ns():
            self._events, self._completion_wanted = self._events | 1, False
        return self._events

    def _want_completion(self, _: Arguments) -> None:
        self._completion_wanted = True

    def _read_events(self, _: Arguments) -> str:
        events, self._events = self._current_events(), 0
        return self.show(events)

    def _set_mask(self, arguments: Arguments, mask: str) -> None:
        self._masks[mask] = whole(0, 255)(only(arguments))

    def _get_mask(self, _: Arguments, mask: str) -> str:
        return self.show(self._masks[mask])

    def _next_error(self, _: Arguments) -> str:
        return self.describe(self.errors.pop(0)) if self.errors else self.no_error

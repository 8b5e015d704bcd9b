"""SCPI's command tree: long and short headers, optional nodes, and paths within a compound line."""

import math
import re
from collections.abc import Callable, Mapping, Sequence

from acquire_simulators.device import Device, RejectedError

Handler = Callable[[list[str]], str | None]


def header_pattern(manual: str) -> re.Pattern[str]:
    """Matches the spellings of a header that a manual prints as "[SENSe:]VOLTage[:DC]:RANGe?"."""
    pattern = re.sub(r"[*?]", r"\\\g<0>", manual).replace("[", "(?:").replace("]", ")?")
    return re.compile(re.sub("[a-z]+", lambda tail: f"(?:{tail[0].upper()})?", pattern))


def only(arguments: list[str]) -> str:
    if not arguments:
        raise RejectedError(-109, "Missing parameter")
    if len(arguments) > 1:
        raise RejectedError(-108, "Parameter not allowed")
    return arguments[0]


def keyword(argument: str, *choices: str) -> str:
    """The choice, as the manual prints it, that the argument spells."""
    for choice in choices:
        if header_pattern(choice).fullmatch(argument):
            return choice
    raise RejectedError(-224, "Illegal parameter value")


def boolean(argument: str) -> bool:
    return keyword(argument, "ON", "1", "OFF", "0") in ("ON", "1")


def numeric(argument: str, low: float, high: float) -> float:
    try:
        value = float(argument)
    except ValueError:
        return low if keyword(argument, "MINimum", "MAXimum") == "MINimum" else high
    if math.isnan(value) or not low <= value <= high:
        raise RejectedError(-222, "Data out of range")
    return value


def step_up(argument: str, steps: Sequence[float]) -> float:
    """The lowest step that holds the value. An instrument rounds up like this without an error."""
    if argument.startswith("MIN"):
        return steps[0]
    value = abs(numeric(argument, -steps[-1], steps[-1]))
    return next(step for step in steps if step >= value)


class ScpiDevice(Device):
    queue_length = 20
    queue_overflow = RejectedError(-350, "Too many errors")

    def __init__(self, serial: bool, commands: Mapping[str, Handler]) -> None:
        super().__init__(serial)
        common: dict[str, Handler] = {
            "*CLS": lambda _: self.errors.clear(),
            "*OPC?": lambda _: "1",
            "*WAI": lambda _: None,
            "SYSTem:ERRor?": self._next_error,
        }
        self._tree = [(header_pattern(header), handler) for header, handler in {**commands, **common}.items()]
        self._path = ""

    def begin_line(self) -> None:
        self._path = ""

    def execute(self, header: str, arguments: list[str]) -> str | None:
        if not header.startswith("*"):
            header = header[1:] if header.startswith(":") else self._path + header
            self._path = header[: header.rfind(":") + 1]
        for pattern, handler in self._tree:
            if pattern.fullmatch(header):
                return handler(arguments)
        raise RejectedError(-113, "Undefined header")

    def _next_error(self, _: list[str]) -> str:
        error = self.errors.pop(0) if self.errors else RejectedError(0, "No error")
        return f'{error.code:+d},"{error.text}"'

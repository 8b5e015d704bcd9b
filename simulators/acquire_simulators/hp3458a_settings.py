"""The settings of a 3458A, its presets, and the language that changes them."""

import math
from collections.abc import Mapping
from typing import Any

from acquire_simulators.device import Arguments, RejectedError
from acquire_simulators.hp3458a_formats import SIZES
from acquire_simulators.scpi_meter import decades

# An error's number is 100 + its bit in the error register.
TOO_FAST = RejectedError(102, "TRIGGER TOO FAST")
SYNTAX = RejectedError(103, "SYNTAX ERROR")
UNDEFINED = RejectedError(105, "UNDEFINED PARAMETER")
OUT_OF_RANGE = RejectedError(106, "PARAMETER OUT OF RANGE")
MEMORY_ERROR = RejectedError(107, "MEMORY ERROR")

# Each function's number, what it senses, and its ranges.
FUNCTIONS = {
    "DCV": (1, "dcv", decades(-1, 3)),
    "ACV": (2, "acv", decades(-2, 3)),
    "OHM": (4, "ohm", decades(1, 9)),
    "OHMF": (5, "ohm", decades(1, 9)),
    "DCI": (6, "dci", decades(-7, 0)),
    "ACI": (7, "aci", decades(-4, 0)),
    "FREQ": (9, "frequency", (1e7,)),
}
_SWITCH = {"OFF": 0, "ON": 1}
_EVENTS = {"AUTO": 1, "EXT": 2, "SGL": 3, "HOLD": 4, "SYN": 5}
_FORMATS = {name: number for number, name in enumerate(SIZES, 1)}
SAMPLE_EVENTS = {"AUTO": 1, "EXT": 2, "SYN": 5, "TIMER": 6}
# Each setting's words with their numbers, its state at power-on, and what an empty field picks.
CHOICES: dict[str, tuple[Mapping[str, int], str, str]] = {
    "ARANGE": (_SWITCH | {"ONCE": 2}, "ON", "ON"),
    "AZERO": (_SWITCH | {"ONCE": 2}, "ON", "ON"),
    "BEEP": (_SWITCH | {"ONCE": 2}, "ON", "ONCE"),
    "DISP": (_SWITCH | {"MSG": 2, "CLR": 3}, "ON", "ON"),
    "END": (_SWITCH | {"ALWAYS": 2}, "OFF", "ALWAYS"),
    "FIXEDZ": (_SWITCH, "OFF", "ON"),
    "FSOURCE": ({"ACV": 2, "ACDCV": 3, "ACI": 7, "ACDCI": 8}, "ACV", "ACV"),
    "INBUF": (_SWITCH, "OFF", "ON"),
    "LFILTER": (_SWITCH, "OFF", "ON"),
    "LOCK": (_SWITCH, "OFF", "ON"),
    "MATH": ({"OFF": 0, "NULL": 9}, "OFF", "OFF"),
    "MEM": ({"OFF": 0, "LIFO": 1, "FIFO": 2, "CONT": 3}, "OFF", "FIFO"),
    "MFORMAT": (_FORMATS, "SREAL", "SREAL"),
    "MMATH": ({"OFF": 0}, "OFF", "OFF"),
    "OCOMP": (_SWITCH, "OFF", "ON"),
    "OFORMAT": (_FORMATS, "ASCII", "ASCII"),
    "QFORMAT": ({"NUM": 0, "NORM": 1}, "NORM", "NORM"),
    "SETACV": ({"ANA": 1, "RNDM": 2, "SYNC": 3}, "ANA", "ANA"),
    "TARM": (_EVENTS, "AUTO", "AUTO"),
    "TRIG": (_EVENTS | {"LEVEL": 7}, "AUTO", "SGL"),
}
# Each number's limits, and its value at power-on.
NUMBERS = {
    "APER": (5e-7, 1.0, 0.2),
    "DELAY": (0.0, 6000.0, -1.0),
    "EMASK": (0, 32767, 32767),
    "NDIG": (3, 8, 7),
    "NPLC": (0.0, 1000.0, 10.0),
    "RES": (0.0, 100.0, 0.01),
    "RQS": (0, 255, 0),
    "TIMER": (1e-7, 6000.0, 1.0),
}
POWER_ON: dict[str, Any] = {
    **{name: first for name, (_, first, _) in CHOICES.items()},
    **{name: first for name, (_, _, first) in NUMBERS.items()},
    **{"FUNC": "DCV", "RANGE": 10.0, "NRDGS": 1, "event": "AUTO", "by aperture": False, "null": None},
}
_NORM = {name: value for name, value in POWER_ON.items() if name not in ("END", "EMASK", "RQS", "QFORMAT")}
_NORM |= {"NPLC": 1.0, "NDIG": 6, "TRIG": "SYN"}
_QUICK = _NORM | {"ARANGE": "OFF", "AZERO": "OFF", "DISP": "OFF"}
PRESETS = {
    "NORM": _NORM,
    "FAST": _QUICK | {"MFORMAT": "DINT", "OFORMAT": "DINT", "TARM": "SYN", "TRIG": "AUTO"},
    "DIG": _QUICK | {
        "MFORMAT": "SINT", "OFORMAT": "SINT", "TARM": "HOLD", "TRIG": "LEVEL", "NRDGS": 256, "event": "TIMER",
        "TIMER": 20e-6, "APER": 3e-6, "by aperture": True, "DELAY": 0.0,
    },
}  # fmt: skip


def field(arguments: Arguments, index: int) -> str | None:
    """An argument, or None where the default is asked for."""
    return arguments[index] if index < len(arguments) and arguments[index] not in ("", "-1") else None


def word(argument: str | None, words: Mapping[str, int], default: str) -> str:
    """A choice can be sent by its name or by its number."""
    if argument is None:
        return default
    for name, code in words.items():
        if argument in (name, str(code)):
            return name
    raise UNDEFINED


def number(argument: str | None, low: float, high: float, default: float) -> float:
    if argument is None:
        return default
    try:
        value = float(argument)
    except ValueError:
        raise UNDEFINED from None
    if not low <= value <= high:
        raise OUT_OF_RANGE
    return value


def rounded(name: str, value: float) -> float:
    """What the instrument makes of a number."""
    if name == "NPLC":
        return value if value <= 1 else float(math.ceil(value) if value <= 10 else 10 * math.ceil(value / 10))
    if name == "RES":
        return value
    return round(value, 7) if name in ("APER", "TIMER", "DELAY") else round(value)


def full_scale(function: str, span: float) -> float:
    top = span == FUNCTIONS[function][2][-1] and not function.startswith("OHM")
    return span * (1.05 if top else 1.2)

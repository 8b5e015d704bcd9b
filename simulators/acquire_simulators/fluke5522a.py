"""A simulated Fluke 5522A calibrator."""

import re

from acquire_simulators.device import MARK, Device, RejectedError
from acquire_simulators.source import OutputStage

_VALUE = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)")
_UNITS = {
    "UV": ("V", 1e-6), "MV": ("V", 1e-3), "V": ("V", 1.0), "KV": ("V", 1e3),
    "UA": ("A", 1e-6), "MA": ("A", 1e-3), "A": ("A", 1.0),
    "OHM": ("OHM", 1.0), "KOHM": ("OHM", 1e3), "MOHM": ("OHM", 1e6),
    "HZ": ("HZ", 1.0), "KHZ": ("HZ", 1e3), "MHZ": ("HZ", 1e6),
}  # fmt: skip
_HAZARDOUS = 33.0

# Each range: where the next begins, its name, and its one-year limit in ppm and as a floor.
# Outside DC volts the limits are plausible, not the manufacturer's.
_RANGES = {
    "dcv": (
        (0.33, "DC330MV", 20, 1e-6),
        (3.3, "DC3_3V", 11, 2e-6),
        (33, "DC33V", 12, 20e-6),
        (330, "DC330V", 18, 150e-6),
        (1020.001, "DC1000V", 18, 1500e-6),
    ),
    "acv": (
        (0.33, "AC330MV", 145, 8e-6),
        (3.3, "AC3_3V", 150, 60e-6),
        (33, "AC33V", 150, 600e-6),
        (330, "AC330V", 190, 2e-3),
        (1020.001, "AC1000V", 300, 10e-3),
    ),
    "dci": (
        (3.3e-3, "DC3_3MA_A", 100, 50e-9),
        (33e-3, "DC33MA_A", 100, 250e-9),
        (0.33, "DC330MA_A", 100, 2.5e-6),
        (3, "DC3A_A", 300, 40e-6),
        (20.501, "DC20A_2", 1000, 750e-6),
    ),
    "ohm": (
        (1.1e3, "R1_1KOHM", 28, 2e-3),
        (11e3, "R11KOHM", 28, 0.02),
        (110e3, "R110KOHM", 28, 0.2),
        (1.1e6, "R1_1MOHM", 32, 2.0),
        (11e6, "R11MOHM", 130, 50.0),
        (1.1001e9, "R1100MOHM", 3000, 1e5),
    ),
}
_NOT_AVAILABLE = RejectedError(506, "Function not available")
_SYNTAX = RejectedError(1300, "Bad syntax")
_BAD_UNIT = RejectedError(1305, "Bad parameter unit")


def _quantity(unit: str, frequency: float) -> str:
    return {"V": "acv" if frequency else "dcv", "A": "aci" if frequency else "dci", "OHM": "ohm"}[unit]


def _parse(argument: str) -> tuple[float, str]:
    if not (match := _VALUE.fullmatch(argument)):
        raise _SYNTAX
    if not match[2]:
        raise RejectedError(519, "Must specify an output unit")
    if match[2] not in _UNITS:
        raise _BAD_UNIT
    unit, scale = _UNITS[match[2]]
    return float(match[1]) * scale, unit


class Fluke5522A(Device):
    queue_length = 16
    queue_overflow = RejectedError(1, "Error queue overflow")

    def __init__(self, stage: OutputStage, serial: bool) -> None:
        super().__init__(serial)
        self.stage = stage
        self._value, self._unit, self._frequency = 0.0, "V", 0.0
        self._compensation = "NONE"

    def execute(self, header: str, arguments: list[str]) -> str | None:
        if header.endswith("?"):
            return self._answer(header, arguments)
        match header, arguments:
            case "OUT", [_] | [_, _]:
                self._set_output([_parse(argument) for argument in arguments])
            case "OPER", []:
                # At a hazardous voltage, unread errors keep the output off.
                self._drive(self.stage.live or not (self._hazardous and self.errors))
            case "STBY", []:
                self._drive(False)
            case "*RST", []:
                self._value, self._unit, self._frequency = 0.0, "V", 0.0
                self._drive(False)
            case "*CLS", []:
                self.errors.clear()
            case "*WAI", []:
                self.stage.clock.wait_until(self.stage.settled_ns)
            case "REMOTE" | "LOCKOUT" | "LOCAL", []:
                self.remote = header != "LOCAL"
            case "ZCOMP", ["NONE" | "WIRE2" | "WIRE4" as compensation]:
                if compensation != "NONE" and not (self._unit == "OHM" and self._value < 110e3):
                    raise RejectedError(539, "Can't change compensation now")
                self._compensation = compensation
            case _:
                raise _SYNTAX
        return None

    def _answer(self, header: str, arguments: list[str]) -> str:
        match header:
            case "*IDN?":
                return f"FLUKE,5522A,5248000,1.2+1.0+1.0+* {MARK}"
            case "*OPC?":
                self.stage.clock.wait_until(self.stage.settled_ns)
                return "1"
            case "ERR?" | "FAULT?":
                error = self.errors.pop(0) if self.errors else RejectedError(0, "No Error")
                return f'{error.code},"{error.text}"' if header == "ERR?" else str(error.code)
            case "OUT?":
                return f"{self._value:.9E},{self._unit},0E+00,0,{self._frequency:.6E}"
            case "OPER?":
                return f"{self.stage.live:d}"
            case "ISR?":
                settled = self.stage.live and self.stage.clock.now() >= self.stage.settled_ns
                return str(self.stage.live + 128 * self._hazardous + 2048 * self.remote + 4096 * settled)
            case "RANGE?":
                return f"{self._range[1]},0"
            case "UNCERT?":
                return self._uncertainty(arguments[0] if arguments else "PCT")
            case "ZCOMP?":
                return self._compensation
        raise _SYNTAX

    @property
    def _hazardous(self) -> bool:
        return self._unit == "V" and abs(self._value) >= _HAZARDOUS

    @property
    def _range(self) -> tuple[float, str, int, float]:
        rows = _RANGES[_quantity(self._unit, self._frequency)]
        return next(row for row in rows if abs(self._value) < row[0])

    def _uncertainty(self, unit: str) -> str:
        _, _, ppm, floor = self._range
        limit = ppm * 1e-6 * abs(self._value) + floor
        if unit == "PCT":
            limit = 100 * limit / abs(self._value) if self._value else 0.0
        elif unit != self._unit:
            raise _BAD_UNIT
        return f"{0.8 * limit:.3E},{limit:.3E},{unit},0E+00,0E+00,0"

    def _set_output(self, parts: list[tuple[float, str]]) -> None:
        value, unit, frequency = self._value, self._unit, self._frequency
        if parts[0][1] != "HZ":
            value, unit = parts.pop(0)
        if parts and (len(parts) > 1 or parts[0][1] != "HZ" or unit == "OHM"):
            raise _BAD_UNIT
        frequency = parts[0][0] if parts else 0.0 if unit == "OHM" else frequency
        quantity = _quantity(unit, frequency)
        if quantity not in _RANGES or abs(value) >= _RANGES[quantity][-1][0]:
            raise _NOT_AVAILABLE
        if value < 0 and quantity in ("acv", "ohm"):
            raise _NOT_AVAILABLE
        was_hazardous, was_unit, was_ac = self._hazardous, self._unit, bool(self._frequency)
        self._value, self._unit, self._frequency = value, unit, frequency
        drops = unit != was_unit or (self._hazardous and (not was_hazardous or was_ac != bool(frequency)))
        self._drive(self.stage.live and not drops)

    def _drive(self, live: bool) -> None:
        quantity = _quantity(self._unit, self._frequency)
        divider = quantity == "dcv" and abs(self._value) < 0.33
        self.stage.drive(live, quantity, self._value, 50.0 if divider else 0.0)

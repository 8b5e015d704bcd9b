"""A simulated Fluke 8508A reference multimeter. Its error codes are made up."""

import math

from acquire_simulators import scpi
from acquire_simulators.device import MARK, Arguments, Device, RejectedError
from acquire_simulators.meter import HIGH_IMPEDANCE, Conversion, Converter

MODELS = {"fluke-8508a": "FLUKE,8508A,123456789,2.06"}

_VOLTS, _AMPERES = (0.2, 2.0, 20.0, 200.0, 1000.0), (2e-4, 2e-3, 0.02, 0.2, 2.0, 20.0)
_DC, _AC = "FILT_ON FILT_OFF FAST_ON FAST_OFF", "ACCP DCCP FILT100HZ FILT40HZ FILT10HZ FILT1HZ"
# What each function senses, its ranges, its most digits and its other options.
_FUNCTIONS = {
    "DCV": ("dcv", _VOLTS, 8, f"{_DC} TWO_WR FOUR_WR"),
    "ACV": ("acv", _VOLTS, 6, f"{_AC} TWO_WR FOUR_WR TFER_ON TFER_OFF"),
    "DCI": ("dci", _AMPERES, 7, _DC),
    "ACI": ("aci", _AMPERES, 6, _AC),
    "OHMS": ("ohm", tuple(2.0 * 10**power for power in range(9)), 8, f"{_DC} TWO_WR FOUR_WR LOI_ON LOI_OFF"),
}
_SECONDS = {5: 0.08, 6: 0.32, 7: 6.0, 8: 25.0}
_SYNTAX, _OUT_OF_RANGE = RejectedError(32, "Command error"), RejectedError(1013, "Data out of limit")
_EXECUTION_ERROR, _POWER_ON = 16, 128


class Fluke8508A(Device):
    queue_length = 16
    queue_overflow = _OUT_OF_RANGE
    mishaps = ("range", "power")

    def __init__(self, identity: str, converter: Converter, link: str) -> None:
        super().__init__(converter.clock, link)
        self._identity, self._converter, self._events = identity, converter, _POWER_ON
        self._reset()

    def _reset(self) -> None:
        self._function, self._range, self._digits, self._delay, self._subtracted = "DCV", 1000.0, 7, 0.0, 0.0

    def execute(self, header: str, arguments: Arguments) -> str | None:
        match header, arguments:
            case "*IDN?", []:
                return f"{self._identity} {MARK}"
            case "*OPC?", []:
                return "1"
            case "*ESR?", []:
                events, self._events = self._events, 0
                return str(events)
            case "EXQ?", []:
                return str(self.errors.pop().code if self.errors else 0)
            case "DDQ?", []:
                return "0"
            case "X?", []:
                return self._read()
            case "*RST", []:
                self._reset()
            case "DELAY", [seconds]:
                self._delay = scpi.numeric(seconds, 0, 65000)
            case ("TRG_SRCE", ["EXT" | "INT"]) | ("INPUT", ["FRONT"]) | ("GUARD", ["INT" | "EXT"]):
                pass
            case _ if header in _FUNCTIONS:
                self._select(header, arguments)
            case _:
                raise _SYNTAX
        return None

    def _select(self, function: str, arguments: Arguments) -> None:
        _, ranges, most, options = _FUNCTIONS[function]
        self._function = function
        for word in arguments:
            if word in (f"RESL{digits}" for digits in range(5, most + 1)):
                self._digits = int(word[-1])
            elif not word[:1].isalpha():
                expected = scpi.numeric(word, 0, ranges[-1])
                self._range = next((span for span in ranges if expected < span), ranges[-1])
            elif word not in options.split():
                raise _SYNTAX

    def _read(self) -> str:
        span, quantity = self._range, _FUNCTIONS[self._function][0]
        step = 10.0 ** (math.floor(math.log10(span)) - self._digits)
        top, load = 1050.0 if span == 1000 else span * 0.99995, HIGH_IMPEDANCE if span <= 20 else 1e7
        conversion = Conversion(
            quantity, span, top, step, load, self._delay, _SECONDS[self._digits], 0, self._subtracted
        )
        value, self.gave_readings = self._converter.convert(conversion), True
        if math.isinf(value):
            return f"{math.copysign(200, value):+.4f}E+33"
        power = 3 * math.floor(math.log10(span) / 3)
        return f"{value / 10**power:+.{round(power - math.log10(step))}f}E{power:+03d}"

    def queue(self, error: RejectedError) -> None:
        self._events |= error.code if error is _SYNTAX else _EXECUTION_ERROR
        if error is not _SYNTAX:
            super().queue(_OUT_OF_RANGE)

    def soil(self) -> None:
        self.queue(_SYNTAX)
        self.queue(_OUT_OF_RANGE)
        self._function, self._range, self._subtracted = "OHMS", 2.0, 0.0123

    def suffer(self, mishap: str) -> None:
        self._range = _FUNCTIONS[self._function][1][0]
        if mishap == "power":
            self._reset()
            self._events = _POWER_ON

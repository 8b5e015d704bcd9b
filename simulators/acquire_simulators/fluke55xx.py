"""Simulated Fluke 5500A, 5520A and 5522A calibrators."""

import math
from collections.abc import Mapping

from acquire_simulators.device import Arguments, RejectedError
from acquire_simulators.fluke_calibrator import CalibratorModel, FlukeCalibrator, Output, ranges

# Outside DC volts the limits are plausible, not the manufacturer's.
_5520A = {
    "dcv": ranges(
        (0.33, "DC330MV", 20, 1e-6), (3.3, "DC3_3V", 11, 2e-6), (33, "DC33V", 12, 20e-6), (330, "DC330V", 18, 150e-6),
        (1020.001, "DC1000V", 18, 1500e-6),
    ),
    "acv": ranges(
        (0.33, "AC330MV", 145, 8e-6), (3.3, "AC3_3V", 150, 60e-6), (33, "AC33V", 150, 600e-6),
        (330, "AC330V", 190, 2e-3), (1020.001, "AC1000V", 300, 10e-3),
    ),
    "dci": ranges(
        (330e-6, "DC330UA_A", 150, 20e-9), (3.3e-3, "DC3_3MA_A", 100, 50e-9), (33e-3, "DC33MA_A", 100, 250e-9),
        (0.33, "DC330MA_A", 100, 2.5e-6), (3, "DC3A_A", 300, 40e-6), (20.501, "DC20A_2", 1000, 750e-6),
    ),
    "temperature": ranges((800.001, "RTD", 0, 0.07)),
    "aci": ranges((0.33, "AC330MA_A", 400, 20e-6), (3, "AC3A_A", 600, 100e-6), (20.501, "AC20A_2", 1500, 5e-3)),
    "ohm": ranges(
        (1.1e3, "R1_1KOHM", 28, 2e-3), (11e3, "R11KOHM", 28, 0.02), (110e3, "R110KOHM", 28, 0.2),
        (1.1e6, "R1_1MOHM", 32, 2.0), (11e6, "R11MOHM", 130, 50.0), (1.1001e9, "R1100MOHM", 3000, 1e5),
    ),
}  # fmt: skip
_5500A = {
    "dcv": ranges(
        (0.33, "DC330MV", 60, 3e-6), (3.3, "DC3_3V", 50, 5e-6), (33, "DC33V", 50, 50e-6), (330, "DC330V", 55, 500e-6),
        (1020.001, "DC1000V", 55, 1500e-6),
    ),
    "acv": tuple(row._replace(ppm=3 * row.ppm) for row in _5520A["acv"]),
    "dci": (*_5520A["dci"][1:4], *ranges((2.2, "DC2_2A_A", 300, 44e-6), (11.001, "DC11A_A", 600, 330e-6))),
    "temperature": _5520A["temperature"],
    "aci": ranges((0.33, "AC330MA_A", 900, 30e-6), (2.2, "AC2_2A_A", 1000, 300e-6), (11.001, "AC11A_A", 1000, 2e-3)),
    "ohm": (*(row._replace(ppm=3 * row.ppm) for row in _5520A["ohm"][:-1]), *ranges((330e6, "R330MOHM", 5000, 2e4))),
}  # fmt: skip
MODELS = {
    "fluke-5500a": CalibratorModel("FLUKE,5500A,5248000,1.2+1.0+1.0+*", _5500A, lacks=("EXTGUARD", "EXTGUARD?")),
    "fluke-5520a": CalibratorModel("FLUKE,5520A,5248000,1.2+1.0+1.0+*", _5520A),
    "fluke-5522a": CalibratorModel("FLUKE,5522A,5248000,1.2+1.0+1.0+*", _5520A),
}
_SHARE_AT_90_DAYS = 0.8
_PER_RMS = {"SINE": 1.0, "SQUARE": 2.0, "TRI": math.sqrt(12)}


class Fluke55xx(FlukeCalibrator):
    hazardous_volts = 33.0
    digits = 10
    faults: Mapping[str, tuple[int, str]] = {
        **dict.fromkeys(("syntax", "value", "unknown"), (1300, "Bad syntax")),
        **dict.fromkeys(("unit", "frequency with ohms"), (1305, "Bad parameter unit")),
        **dict.fromkeys(("not available", "too large"), (506, "Function not available")),
        **dict.fromkeys(("outside limits", "limit below output"), (509, "Output exceeds user limits")),
        "zero due": (319, "Zero cal needed every 7 days"),
        "locked": (518, "Outside of locked range"),
        "no unit": (519, "Must specify an output unit"),
        "compensation": (539, "Can't change compensation now"),
        "trip": (1500, "Compliance voltage exceeded"),
    }
    _compensation = "NONE"
    _sensor, _echoes = "TC", False
    _wave, _offset = "SINE", 0.0

    def carry_out(self, header: str, arguments: Arguments) -> None:
        match header, arguments:
            case "ZCOMP", ["NONE" | "WIRE2" | "WIRE4" as compensation]:
                if compensation != "NONE" and not self._compensable:
                    raise self.fault("compensation")
                self._compensation = compensation
            case "WAVE", ["SINE" | "SQUARE" | "TRI" as wave] if self.output.frequency:
                self._wave = wave
                self.drive(self.stage.live)
            case "DC_OFFSET", [offset] if self.output.quantity == "acv":
                self._offset = self._parse(offset)[0]
                self.drive(self.stage.live)
            case "TSENS_TYPE", ["TC" | "RTD" as sensor]:
                self._sensor = sensor
            case "RTD_TYPE", ["PT385"]:
                pass
            case _:
                super().carry_out(header, arguments)
        if not self._compensable:
            self._compensation = "NONE"

    @property
    def _compensable(self) -> bool:
        value, unit, _ = self.output
        return (unit == "OHM" and value < 110e3) or (unit, self._sensor) == ("CEL", "RTD")

    def answer(self, header: str, arguments: Arguments) -> str:
        value, unit, frequency = self.output
        match header:
            case "ERR?":
                error = self.errors.pop(0) if self.errors else RejectedError(0, "No Error")
                return f'{error.code},"{error.text}"'
            case "OUT?":
                return f"{value:.9E},{unit},0E+00,0,{frequency:.6E}"
            case "OPER?":
                return f"{self.stage.live:d}"
            case "FUNC?":
                return "RES" if unit == "OHM" else self.output.quantity.upper()
            case "RANGE?":
                return f"{self.range.name},0"
            case "UNCERT?":
                return self._uncertainty(arguments[0] if arguments else "PCT")
            case "WAVE?":
                return f"{self._wave},NONE"
            case "DC_OFFSET?":
                return f"{self._offset:+.5E}"
            case "TSENS_TYPE?":
                return self._sensor
            case "RTD_TYPE?":
                return "PT385"
            case "ZCOMP?":
                return self._compensation
        return super().answer(header, arguments)

    def _uncertainty(self, unit: str) -> str:
        limit, size = self.one_year_limit, abs(self.output.value)
        if unit in ("PCT", "PPM"):
            limit = (100 if unit == "PCT" else 1e6) * limit / size if size else 0.0
        elif unit != self.output.unit:
            raise self.fault("unit")
        return f"{_SHARE_AT_90_DAYS * limit:.3E},{limit:.3E},{unit},0E+00,0E+00,0"

    @property
    def rms(self) -> float:
        """The level of any waveform but a sine is from peak to peak."""
        value = self.output.value
        if not self.output.frequency:
            return value
        return math.hypot(value / _PER_RMS[self._wave], self._offset if self.output.unit == "V" else 0.0)

    def reset(self) -> None:
        self._wave, self._offset = "SINE", 0.0
        super().reset()

    def soil(self) -> None:
        super().soil()
        self._wave, self._offset = "SQUARE", 0.5

    @property
    def echo(self) -> bool:
        return self.terminal_mode or self._echoes

    @echo.setter
    def echo(self, on: bool) -> None:
        self._echoes = on

    def own_status(self) -> int:
        return 128 * self.hazardous

    def drops_to_standby(self, before: Output, after: Output) -> bool:
        return after.unit != before.unit or (self.hazardous and after.quantity != before.quantity)

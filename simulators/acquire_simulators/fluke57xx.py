"""Simulated Fluke 5700A, 5720A and 5730A calibrators."""

import math
import random
from collections.abc import Mapping

from acquire_simulators.device import Arguments
from acquire_simulators.fluke_calibrator import CalibratorModel, FlukeCalibrator, Output, Range, ranges

# Each resistor's nominal value, and its limit in ppm.
_RESISTORS = {
    0.0: 0, 1.0: 110, 1.9: 110, 10.0: 27, 19.0: 27, 100.0: 12, 190.0: 12, 1e3: 10, 1.9e3: 10, 1e4: 10, 1.9e4: 10,
    1e5: 13, 1.9e5: 13, 1e6: 23, 1.9e6: 24, 1e7: 46, 1.9e7: 55, 1e8: 120,
}  # fmt: skip
_RESISTOR_SPREAD = 500e-6
# The limits are at 99 %. Outside DC volts and the 5700A's DC current they are plausible, not the manufacturer's.
_SHARED = {
    "acv": ranges(
        (0.22, "AC220MV", 100, 8e-6), (2.2, "AC2_2V", 52, 10e-6), (22, "AC22V", 52, 70e-6), (220, "AC220V", 65, 0.7e-3),
        (1100.001, "AC1100V", 85, 4e-3),
    ),
    "dci": ranges(
        (220e-6, "DC220UA", 60, 10e-9), (2.2e-3, "DC2_2MA", 60, 10e-9), (22e-3, "DC22MA", 60, 100e-9),
        (0.22, "DC220MA", 70, 1e-6), (2.200001, "DC2_2A", 95, 30e-6),
    ),
    "aci": ranges((22e-3, "AC22MA", 160, 400e-9), (0.22, "AC220MA", 180, 4e-6), (2.200001, "AC2_2A", 750, 40e-6)),
    "ohm": tuple(
        Range(1.01 * nominal or 0.5, f"OHM{nominal:.10g}".replace(".", "_"), ppm, 0.0 if nominal else 50e-6)
        for nominal, ppm in _RESISTORS.items()
    ),
}  # fmt: skip
_5700A = _SHARED | {
    "dcv": ranges(
        (0.22, "DC220MV", 9, 0.8e-6), (2.2, "DC2_2V", 8, 1.2e-6), (11, "DC11V", 8, 4e-6), (22, "DC22V", 8, 8e-6),
        (220, "DC220V", 9, 100e-6), (1100.001, "DC1100V", 11, 600e-6),
    )
}  # fmt: skip
_5720A = _SHARED | {
    "dcv": ranges(
        (0.22, "DC220MV", 9, 0.5e-6), (2.2, "DC2_2V", 6, 0.8e-6), (11, "DC11V", 4, 3e-6), (22, "DC22V", 4, 5e-6),
        (220, "DC220V", 6, 50e-6), (1100.001, "DC1100V", 8, 500e-6),
    )
}  # fmt: skip
MODELS = {
    "fluke-5700a": CalibratorModel("FLUKE,5700A,5248000,1.0+B+*", _5700A, lacks=("EXTGUARD?", "EXTSENSE?")),
    "fluke-5720a": CalibratorModel("FLUKE,5720A,5248000,1.0+B+*", _5720A),
    "fluke-5730a": CalibratorModel("FLUKE,5730A,5248000,1.0+B+*", _5720A),
}
# Shares of the one-year limit at 99 %.
_BY_INTERVAL = {"1": 0.5, "90": 0.8, "180": 0.9, "365": 1.0}
_BY_CONFIDENCE = {"CONF95": 0.85, "CONF99": 1.0}
_PROSE = {"OUT?": "Output is", "ISR?": "Instrument status is", "FAULT?": "Fault code is", "UNCERT?": "Uncertainty is"}


class Fluke57xx(FlukeCalibrator):
    hazardous_volts = 22.0
    digits = 8
    faults: Mapping[str, tuple[int, str]] = {
        "locked": (803, "Over limit of locked range"),
        "frequency with ohms": (812, "Cannot have a frequency with ohms"),
        "outside limits": (815, "Output outside the entry limits"),
        "too large": (816, "Magnitude too large"),
        "not available": (820, "Cannot source that value"),
        "limit below output": (856, "Present output exceeds the limit"),
        "trip": (1301, "Output tripped to standby"),
        "zero due": (1303, "DC zero calibration is due"),
        "unknown": (2200, "Unknown command"),
        **dict.fromkeys(("unit", "no unit"), (2206, "Bad parameter unit")),
        "value": (2207, "Bad parameter value"),
        "serial only": (2211, "Serial interface only"),
        "remote only": (2213, "Remote only"),
        "syntax": (2214, "Bad syntax"),
    }
    _interval, _confidence = "365", "CONF99"

    def execute(self, header: str, arguments: Arguments) -> str | None:
        answer = super().execute(header, arguments)
        return f"{_PROSE[header]} {answer}" if self.terminal_mode and header in _PROSE else answer

    def carry_out(self, header: str, arguments: Arguments) -> None:
        match header, arguments:
            case "OUT" | "OPER" | "EXTSENSE" | "EXTGUARD" | "RANGELCK" | "LIMIT", _ if not self.remote:
                raise self.fault("remote only")
            case "REMOTE" | "LOCKOUT" | "LOCAL", [] if self.link == "gpib":
                raise self.fault("serial only")
            case "EXTSENSE" | "RCOMP", ["ON" | "OFF" as state]:
                self.switches[header] = state == "ON"
            case "OFFSET" | "SCALE", ["OFF"]:
                pass
            case "CAL_INTV", [days] if days in _BY_INTERVAL:
                self._interval = days
            case "CAL_CONF", [level] if level in _BY_CONFIDENCE:
                self._confidence = level
            case _:
                super().carry_out(header, arguments)

    def answer(self, header: str, arguments: Arguments) -> str:
        value, unit, frequency = self.output
        match header:
            case "OUT?":
                return f"{value:.7E},{unit},{frequency:.6E}"
            case "RANGE?":
                return self.range.name
            case "UNCERT?":
                limit = self.one_year_limit * _BY_INTERVAL[self._interval] * _BY_CONFIDENCE[self._confidence]
                stated = f"{1e6 * limit / abs(value):.4E},PPM" if value else f"{limit:.4E},{unit}"
                return f"{stated},{self._interval}"
            case "CAL_INTV?":
                return self._interval
            case "CAL_CONF?":
                return self._confidence
            case "EXTSENSE?":
                return "ON" if self.switches["EXTSENSE"] else "OFF"
        return super().answer(header, arguments)

    def realise(self, wanted: Output) -> Output:
        if wanted.unit == "OHM":
            nominal = next((ohms for ohms in _RESISTORS if math.isclose(ohms, wanted.value, rel_tol=1e-9)), None)
            if nominal is None:
                raise self.fault("not available")
            off = random.Random(f"{self.stage.seed}:{nominal}").uniform(-_RESISTOR_SPREAD, _RESISTOR_SPREAD)
            wanted = wanted._replace(value=nominal * (1 + off))
        return super().realise(wanted)

    def own_status(self) -> int:
        switches = self.switches
        return (
            2 * switches["EXTGUARD"] + 4 * switches["EXTSENSE"] + 16 * switches.get("RCOMP", 0) + 32 * bool(self.locked)
        )

    def drops_to_standby(self, before: Output, after: Output) -> bool:
        return after.quantity != before.quantity

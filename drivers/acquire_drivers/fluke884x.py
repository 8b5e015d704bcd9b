"""The Fluke 8845A and 8846A multimeters, which speak the 34401A's language."""

from dataclasses import replace

from acquire_drivers import replies
from acquire_drivers.datasheet import Datasheet, Multimeter, Range, bands, dc
from acquire_drivers.hp34401a import HP34401A
from acquire_drivers.links import Dialect
from acquire_drivers.roles import MeterSetup
from acquire_drivers.scpi_meter import ERRORS, HEADERS


class Fluke884x(HP34401A):
    def configure(self, setup: MeterSetup) -> None:
        super().configure(setup)
        if setup.function != "acv":
            # CONF turns on an averaging filter, which would hide scatter. Firmware before 2.0 lacks the command.
            self._link.write(f"{HEADERS[setup.function]}:FILT:DIG OFF")
            if not replies.drain_errors(self._link, ERRORS):
                self._settings.add(f"{HEADERS[setup.function]}:FILT:DIG?")


def _ohms(checked: bool) -> dict[float, Range]:
    return {
        1e2: dc(100, 40, checked),
        **dict.fromkeys((1e3, 1e4, 1e5, 1e6), dc(100, 10, checked)),
        1e7: dc(400, 10, checked),
        1e8: dc(8000, 100, checked=False),
    }


def _ac_volts(top: float) -> dict[float, Range]:
    usual = bands(10, (20e3, 600, 300), checked=False)
    lowest = bands(10, (20e3, 600, 400), checked=False)
    return {0.1: Range(lowest), **dict.fromkeys((1, 10, 100), Range(usual)), top: Range(full_scale=top)}


_AMPERES = {
    1e-4: dc(500, 250, checked=False),
    1e-3: dc(500, 50, checked=False),
    0.01: dc(500, 200, checked=False),
    0.1: dc(500, 50, checked=False),
    1: dc(500, 200, checked=False),
    3: dc(1000, 200, checked=False, top=3),
    10: dc(1500, 80, checked=False, top=10),
}
_8846A_OHMS = {10: Range(), **_ohms(checked=True), 1e9: Range()}

_8845A = Datasheet(
    "8845A",
    {
        "dcv": {0.1: dc(50, 35), 1: dc(40, 7), 10: dc(35, 5), 100: dc(45, 6), 1000: dc(45, 10, top=1000)},
        "acv": _ac_volts(750),
        "dci": _AMPERES,
        "ohm2": _ohms(checked=False),
        "ohm4": _ohms(checked=False),
    },
    integration={0.02: (100, 170), 0.2: (10, 25), 1: (3, 10), 10: (1, 0), 100: (1, 0)},
    k=2.58,
    source="one-year specification, taken as 99 %",
    overhead=5e-3,
)
_8846A = replace(
    _8845A,
    name="8846A",
    ranges={
        "dcv": {0.1: dc(37, 35), 1: dc(25, 7), 10: dc(24, 5), 100: dc(38, 6), 1000: dc(41, 10, top=1000)},
        "acv": _ac_volts(1000),
        "dci": _AMPERES,
        "ohm2": _8846A_OHMS,
        "ohm4": _8846A_OHMS,
    },
)
_DIALECT = Dialect(serial_clear=b"\x03")

MODELS = {
    "fluke-8845a": Multimeter(_8845A, _DIALECT, Fluke884x),
    "fluke-8846a": Multimeter(_8846A, _DIALECT, Fluke884x),
}

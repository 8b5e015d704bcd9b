"""The HP (Agilent, Keysight) 34401A multimeter."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass

from acquire_drivers import replies
from acquire_drivers.accuracy import Accuracy
from acquire_drivers.errors import InstrumentError, SettingError
from acquire_drivers.links import Dialect, Link, SerialSettings
from acquire_drivers.roles import UNITS, MeterProfile, MeterSetup, Reading, Timing

_HEADERS = {"dcv": "VOLT:DC", "acv": "VOLT:AC", "dci": "CURR:DC", "ohm2": "RES", "ohm4": "FRES"}
_ERRORS = "SYST:ERR?"
_READING = re.compile(r"[+-]\d\.\d{8,}E[+-]\d\d", re.IGNORECASE)


@dataclass(frozen=True)
class Range:
    """One-year limits in ppm of reading and of range, and the full scale as a multiple of the range."""

    of_reading: float
    of_range: float
    full_scale: float = 1.2
    checked: bool = True


_OHMS = {
    1e2: Range(100, 40),
    1e3: Range(100, 10),
    1e4: Range(100, 10),
    1e5: Range(100, 10),
    1e6: Range(100, 10),
    1e7: Range(400, 10),
    1e8: Range(8000, 100, checked=False),
}
_RANGES: dict[str, dict[float, Range]] = {
    "dcv": {0.1: Range(50, 35), 1: Range(40, 7), 10: Range(35, 5), 100: Range(45, 6), 1000: Range(45, 10, 1)},
    "acv": {
        0.1: Range(600, 400),
        1: Range(600, 300),
        10: Range(600, 300),
        100: Range(600, 300),
        750: Range(600, 300, 1),
    },
    "dci": {0.01: Range(500, 200), 0.1: Range(500, 50), 1: Range(1000, 100), 3: Range(1200, 200, 1)},
    "ohm2": _OHMS,
    "ohm4": _OHMS,
}
# Integration time in mains cycles: resolution and added noise, both in ppm of range.
_INTEGRATION = {0.02: (100, 100), 0.2: (10, 10), 1: (3, 10), 10: (1, 0), 100: (0.3, 0)}
# Added to the noise below one mains cycle.
_FAST_NOISE = {"V": 20e-6, "A": 4e-6, "Ω": 0.02}
_TWO_WIRE_OHMS = 0.2
_AC_BAND = 20.0, 20e3
_AC_LOWEST = 0.05


def _accuracy(setup: MeterSetup, row: Range) -> Accuracy | None:
    ac, two_wire = setup.function == "acv", setup.function == "ohm2"
    if ac and not _AC_BAND[0] <= setup.frequency <= _AC_BAND[1]:
        return None
    return Accuracy(
        relative=row.of_reading / 1e6,
        absolute=row.of_range * setup.range / 1e6 + (_TWO_WIRE_OHMS if two_wire else 0),
        k=None,
        range=f"{setup.range:g} {UNITS[setup.function]}",
        source="34401A one-year specification",
        checked=row.checked and not two_wire and (not ac or setup.frequency == 1000),
        lowest=_AC_LOWEST * setup.range if ac else 0.0,
    )


def _zeroes(setup: MeterSetup) -> bool:
    return setup.autozero or setup.function == "ohm4"


def _timing(setup: MeterSetup) -> Timing:
    if setup.function == "acv":
        return Timing(delay=0.0, aperture=0.0, zeroing=0.0, longest=1.2)
    aperture = setup.nplc / (setup.line_frequency or 60)
    slowest = setup.nplc / (setup.line_frequency or 50) * (2 if _zeroes(setup) else 1)
    delay = 1.5e-3 if setup.nplc >= 1 else 1e-3
    settling = 0.1 if setup.range >= 1e6 else 0.0
    return Timing(delay, aperture, aperture if _zeroes(setup) else 0.0, delay + settling + slowest)


def parse_reading(text: str) -> float:
    """NaN for an overload. The form is checked in full: a reply that lost a byte is still a number."""
    if abs(value := replies.number(text)) >= 9e37:
        return math.nan
    if not _READING.fullmatch(text):
        raise ValueError(text)
    return value


class Model34401A:
    dialect = Dialect(SerialSettings(9600, "8N2"), serial_clear=b"\x03")

    def profile(self, setup: MeterSetup) -> MeterProfile:
        unit, ranges = UNITS[setup.function], _RANGES[setup.function]
        if setup.range not in ranges:
            raise SettingError(
                f"the 34401A has no {setup.range:g} {unit} range for {setup.function}; "
                f"it has {', '.join(f'{value:.10g}' for value in ranges)} {unit}"
            )
        if setup.nplc not in _INTEGRATION:
            raise SettingError(f"the 34401A has no nplc of {setup.nplc:g}; it has {', '.join(map(str, _INTEGRATION))}")
        nplc = 10 if setup.function == "acv" else setup.nplc
        resolution, noise = (ppm * setup.range / 1e6 for ppm in _INTEGRATION[nplc])
        caveats = []
        if nplc < 10:
            caveats.append(
                f"its specification is for nplc = 10 or more; the figures for resolution and added noise "
                f"at nplc = {nplc:g} are unchecked"
            )
        if not _zeroes(setup) and setup.function != "acv":
            caveats.append("its specification is for autozero on; the drift of its zero is not allowed for")
        row = ranges[setup.range]
        return MeterProfile(
            full_scale=row.full_scale * setup.range,
            resolution=resolution,
            noise=noise + (_FAST_NOISE[unit] if nplc < 1 else 0),
            timing=_timing(setup),
            accuracy=_accuracy(setup, row),
            caveats=tuple(caveats),
        )

    def meter(self, link: Link) -> "HP34401A":
        return HP34401A(link)


class HP34401A:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._identified = False
        self._duration = 0.0

    def connect(self) -> str:

        identity = replies.identify(self._link, "34401A")
        self._identified = True
        return identity

    def configure(self, setup: MeterSetup) -> None:
        link, header = self._link, _HEADERS[setup.function]
        # A socket may end at either port. Where that is GPIB, this queues error 514, which is drained.
        if link.kind != "bus":
            link.write("SYST:REM")
        replies.drain_errors(link, _ERRORS)
        # CONF resets triggering, maths, autozero and the input impedance, so it comes first.
        commands = [f"CONF:{header} {setup.range:.10g}"]
        if setup.function == "acv":
            commands.append("DET:BAND 20")
        else:
            commands.append(f"{header}:NPLC {setup.nplc:g}")
            commands.append(f"ZERO:AUTO {'ON' if _zeroes(setup) else 'OFF'}")
        if setup.function == "dcv":
            commands.append("INP:IMP:AUTO ON")
        for command in commands:
            link.write(command)
            # Waiting for an answer also paces the writes, in place of the DTR/DSR handshake.
            replies.check_errors(link, _ERRORS, command)
        self._confirm(f"{header}:RANG?", setup.range)
        if setup.function != "acv":
            self._confirm(f"{header}:NPLC?", setup.nplc)
        self._duration = 1.5 * _timing(setup).longest

    def _confirm(self, query: str, wanted: float) -> None:
        """The meter rounds a setting that it lacks without an error."""
        found = self._link.ask(query, replies.number)
        if not math.isclose(found, wanted, rel_tol=1e-6):
            raise InstrumentError(f"{self._link.label} answers {query} with {found:g}, not {wanted:g}")

    def read(self) -> Reading:
        reply = self._link.exchange("READ?", parse_reading, self._duration)
        return Reading(reply.value, reply.request_ns, reply.reply_ns, reply.earliest_ns, reply.latest_ns)

    def check(self) -> None:
        replies.check_errors(self._link, _ERRORS, "its readings")

    def close(self) -> None:
        if self._identified and self._link.in_step and self._link.kind != "bus":
            with suppress(InstrumentError):
                self._link.write("SYST:LOC")
        self._link.close()

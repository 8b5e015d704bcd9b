"""What the drivers of SCPI multimeters do alike. A family adds its commands and the form of its readings."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import ClassVar

from acquire_drivers import replies
from acquire_drivers.datasheet import Datasheet
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.links import Link
from acquire_drivers.roles import MeterSetup, Reading

HEADERS = {"dcv": "VOLT:DC", "acv": "VOLT:AC", "dci": "CURR:DC", "ohm2": "RES", "ohm4": "FRES"}
ERRORS = "SYST:ERR?"

# Top ranges read back as their full scale, such as 1010 V or 3.1 A.
_RANGE_SLACK = 1.1
_APERTURE_STEP = 2e-6
_RESET_TIME = 2.0

parse_reading = replies.reading_parser(r"[+-]\d\.\d{8,}E[+-]\d\d")


def switch(on: bool) -> str:
    return "ON" if on else "OFF"


def integration_command(setup: MeterSetup) -> str:
    setting = f"NPLC {setup.nplc:.10g}" if setup.aperture is None else f"APER {setup.aperture:.10g}"
    return f"{HEADERS[setup.function]}:{setting}"


def delay_commands(setup: MeterSetup) -> list[str]:
    if setup.trigger_delay is None:
        return ["TRIG:DEL:AUTO ON"]
    return ["TRIG:DEL:AUTO OFF", f"TRIG:DEL {setup.trigger_delay:.10g}"]


class ScpiMeter(ABC):
    needs_remote: ClassVar[bool] = False
    """Whether the meter takes readings over RS-232 only after SYST:REM."""
    read_query: ClassVar[str] = "READ?"
    parse: Callable[[str], float] = staticmethod(parse_reading)

    def __init__(self, link: Link, sheet: Datasheet) -> None:
        self._link = link
        self._sheet = sheet
        self._farewell: tuple[str, ...] = ()
        self._is_reset = False
        self._duration = 0.0

    @abstractmethod
    def _commands(self, setup: MeterSetup) -> Iterable[str]: ...

    def _reset(self) -> None:
        """Undo whatever the last user left that the family's commands do not set."""
        self._link.write("*RST")
        self._link.ask("*OPC?", replies.whole, _RESET_TIME)

    def connect(self) -> str:
        return replies.identify(self._link, self._sheet.name)

    def configure(self, setup: MeterSetup) -> None:
        link, header, setup = self._link, HEADERS[setup.function], self._sheet.resolve(setup)
        self._take_control()
        self._send(self._commands(setup))
        replies.confirm(link, f"{header}:RANG?", setup.range, setup.range * _RANGE_SLACK)
        if not FUNCTIONS[setup.function].alternating:
            if setup.aperture is None:
                replies.confirm(link, f"{header}:NPLC?", setup.nplc, setup.nplc)
            else:
                step = _APERTURE_STEP + 1e-4 * setup.aperture
                replies.confirm(link, f"{header}:APER?", setup.aperture - step, setup.aperture + step)
        self._duration = 1.5 * self._sheet.profile(setup).timing.longest

    def _take_control(self) -> None:
        # A socket may end at either port. Where that is GPIB, this queues an error, which is drained.
        if self.needs_remote and self._link.kind != "bus":
            self._link.write("SYST:REM")
            self._farewell = ("SYST:LOC",)
        # Only once, since channels that share a meter configure it for every reading.
        if not self._is_reset:
            self._reset()
            self._is_reset = True
        replies.drain_errors(self._link, ERRORS)

    def _send(self, commands: Iterable[str]) -> None:
        for command in commands:
            self._link.write(command)
            # Waiting for an answer also paces the writes, in place of a DTR/DSR handshake.
            replies.check_errors(self._link, ERRORS, command)

    def read(self) -> Reading:
        return Reading(*self._link.exchange(self.read_query, self.parse, self._duration))

    def check(self) -> None:
        replies.check_errors(self._link, ERRORS, "its readings")

    def close(self) -> None:
        self._link.close(self._farewell)

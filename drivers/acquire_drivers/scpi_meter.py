"""What the drivers of SCPI multimeters do alike. A family adds its commands and the form of its readings."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import ClassVar

from acquire_drivers import replies
from acquire_drivers.datasheet import GATE_TIME, Datasheet, integrates
from acquire_drivers.errors import ChangedError
from acquire_drivers.links import Link
from acquire_drivers.roles import MeterSetup, Reading
from acquire_drivers.settings import WatchedSettings

HEADERS = {
    "dcv": "VOLT:DC",
    "acv": "VOLT:AC",
    "dci": "CURR:DC",
    "aci": "CURR:AC",
    "ohm2": "RES",
    "ohm4": "FRES",
    "frequency": "FREQ",
    "temperature": "TEMP",
}
ERRORS = "SYST:ERR?"

# A top range may read back as its full scale, such as 120 MΩ, and 750 V as 1000 V.
_RANGE_SLACK = 1.35
_APERTURE_STEP = 2e-6
_RESET_TIME = 2.0

parse_reading = replies.reading_parser(r"[+-]\d\.\d{8,}E[+-]\d\d")


def on_off(on: bool) -> str:
    return "ON" if on else "OFF"


def conf_command(setup: MeterSetup) -> str:
    """A temperature is that of a Pt100 on four wires. 85 stands for the curve of IEC 60751, with α = 0.00385."""
    parameter = " FRTD,85" if setup.function == "temperature" else f" {setup.range:.10g}" if setup.range else ""
    return f"CONF:{HEADERS[setup.function]}{parameter}"


def range_commands(setup: MeterSetup) -> list[str]:
    return [f"{HEADERS[setup.function]}:RANG {setup.range:.10g}"] if setup.range else []


def integration_command(setup: MeterSetup, headers: Mapping[str, str] = HEADERS) -> str:
    if setup.function == "frequency":
        return f"FREQ:APER {GATE_TIME:g}"
    setting = f"NPLC {setup.nplc:.10g}" if setup.aperture is None else f"APER {setup.aperture:.10g}"
    return f"{headers[setup.function]}:{setting}"


def delay_commands(setup: MeterSetup) -> list[str]:
    if setup.trigger_delay is None:
        return ["TRIG:DEL:AUTO ON"]
    return ["TRIG:DEL:AUTO OFF", f"TRIG:DEL {setup.trigger_delay:.10g}"]


class ScpiMeter(ABC):
    needs_remote: ClassVar[bool] = False
    """Whether the meter takes readings over RS-232 only after SYST:REM."""
    read_query: ClassVar[str] = "READ?"
    terminals_query: ClassVar[str] = "ROUT:TERM?"
    headers: ClassVar[Mapping[str, str]] = HEADERS
    must_be_off: ClassVar[tuple[str, ...]] = ()
    """Queries of what would change a reading. {} stands for the function's header."""
    parse: Callable[[str], float] = staticmethod(parse_reading)

    def __init__(self, link: Link, sheet: Datasheet) -> None:
        self._link = link
        self._sheet = sheet
        self._farewell: tuple[str, ...] = ()
        self._is_reset = False
        self._duration = 0.0
        self._settings = WatchedSettings(link)

    @abstractmethod
    def _commands(self, setup: MeterSetup) -> Iterable[str]: ...

    def _reset(self) -> None:
        """Undo whatever the last user left that the family's commands do not set."""
        self._link.write("*RST")
        self._link.ask("*OPC?", replies.whole, _RESET_TIME)

    def connect(self) -> str:
        self._settings.forget()
        return replies.identify(self._link, self._sheet.name)

    def configure(self, setup: MeterSetup) -> None:
        link, header, setup = self._link, self.headers[setup.function], self._sheet.resolve(setup)
        self._take_control()
        self._send(commands := list(self._commands(setup)))
        self._watch(setup, commands)
        if setup.range:
            replies.confirm(link, f"{header}:RANG?", setup.range, setup.range * _RANGE_SLACK)
        if integrates(setup):
            if setup.aperture is None:
                replies.confirm(link, f"{header}:NPLC?", setup.nplc, setup.nplc)
            else:
                step = _APERTURE_STEP + 1e-4 * setup.aperture
                replies.confirm(link, f"{header}:APER?", setup.aperture - step, setup.aperture + step)
        self._duration = 1.5 * self._sheet.profile(setup).timing.longest

    def _watch(self, setup: MeterSetup, commands: list[str]) -> None:
        """Remember each setting for `confirm`. Every command that sets something has a query of the same name."""
        settings = dict(command.split(" ", 1) for command in commands if not command.startswith("CONF"))
        off = [f"{name}?" for name, value in settings.items() if value == "OFF"]
        header = self.headers[setup.function]
        ranging = [f"{header}:RANG"] if setup.range else []
        off += [*(f"{name}:AUTO?" for name in ranging), *(query.format(header) for query in self.must_be_off)]
        others = [query for name in ("FUNC", *ranging, *settings) if (query := f"{name}?") not in off]
        names = header, HEADERS[setup.function], header.removesuffix(":DC"), f"{header}:VOLT"
        try:
            self._settings.remember(dict.fromkeys(others), off, [self.terminals_query])
            if (function := self._link.ask("FUNC?", str).strip('" ')) not in names:
                raise ChangedError(f"{self._link.label} is in the function {function[:40]}, not in {header}")
        except ChangedError:
            self._is_reset = False
            raise

    def confirm(self) -> None:
        was_reset, self._is_reset = self._is_reset, False
        self._settings.confirm()
        self._is_reset = was_reset

    def queued_errors(self) -> list[str]:
        return replies.drain_errors(self._link, ERRORS)

    def _prepare(self) -> None:
        """What must come before any command."""
        # A socket may end at either port. Where that is GPIB, this queues an error, which is drained.
        if self.needs_remote and self._link.kind != "bus":
            self._link.write("SYST:REM")
            self._link.write("SYST:RWL")  # this also locks the key that would hand the panel back
            self._farewell = ("SYST:LOC",)

    def _take_control(self) -> None:
        self._prepare()
        # Only once, since channels that share a meter configure it for every reading.
        if not self._is_reset:
            self._reset()
            self._is_reset = True
        replies.drain_errors(self._link, ERRORS)

    def _send(self, commands: Iterable[str]) -> None:
        for command in commands:  # Asking for errors also paces the writes, in place of a DTR/DSR handshake.
            replies.command(self._link, command, ERRORS)

    def read(self) -> Reading:
        return Reading(*self._link.exchange(self.read_query, self.parse, self._duration))

    def check(self) -> None:
        replies.check_errors(self._link, ERRORS, "its readings")

    def close(self) -> None:
        self._link.close(self._farewell)

"""The Fluke 8508A reference multimeter, which has GPIB only and a language of its own."""

import math
from dataclasses import replace

from acquire_drivers import replies
from acquire_drivers.datasheet import AcFilters, Datasheet, Multimeter, integrates
from acquire_drivers.errors import ChangedError, InstrumentError
from acquire_drivers.links import Dialect, Link
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import MeterSetup, Reading, Timing

_FILTERS = AcFilters((1, 10, 40, 100), fast_from=0)
_DIGITS = {1.0: 6, 10.0: 7, 100.0: 8}
_LONGEST = {6: 2.0, 7: 8.0, 8: 30.0}
"""The seconds that a reading takes, with its settling delay."""
_OVERLOAD = 1e35
_POWER_ON = 128
_FLAGS = {32: "a command that it does not know", 4: "a reply that was lost"}
_QUEUES = {16: "EXQ?", 8: "DDQ?"}
_RESET_TIME = 2.0
_FUNCTIONS = {
    "dcv": "DCV {},FILT_OFF,FAST_OFF,TWO_WR",
    "acv": "ACV {},TFER_ON,ACCP,TWO_WR",
    "dci": "DCI {},FILT_OFF,FAST_OFF",
    "aci": "ACI {},ACCP",
    "ohm2": "OHMS {},FILT_OFF,FAST_OFF,LOI_OFF,TWO_WR",
    "ohm4": "OHMS {},FILT_OFF,FAST_OFF,LOI_OFF,FOUR_WR",
}


def parse_reading(text: str) -> float:
    """Its point moves with the range, so any number is taken."""
    return value if abs(value := replies.number(text)) < _OVERLOAD else math.nan


def _digits(setup: MeterSetup) -> int:
    return min(_DIGITS.get(setup.nplc, 8), 7 if setup.function == "dci" else 8) if integrates(setup) else 6


def _function_command(setup: MeterSetup) -> str:
    # The number is the value to expect, and a range's own name would choose the next one.
    command = _FUNCTIONS[setup.function].format(f"{setup.range / 2:.10g}") + f",RESL{_digits(setup)}"
    if integrates(setup):
        return command
    return f"{command},FILT{_FILTERS.chosen(setup):g}HZ"


class _Sheet(Datasheet):
    def _timing(self, setup: MeterSetup) -> Timing:
        timing = super()._timing(setup)
        return replace(timing, longest=timing.longest + _LONGEST[_digits(setup)])


class Fluke8508A:
    """No query for its function or range is known. So they are sent before each reading, which undoes any change."""

    def __init__(self, link: Link, sheet: Datasheet) -> None:
        self._link, self._sheet = link, sheet
        self._commands: list[str] = []
        self._duration = 0.0
        self._lost_power = False

    def connect(self) -> str:
        return replies.identify(self._link, self._sheet.name)

    def queued_errors(self) -> list[str]:
        link, events = self._link, self._link.ask("*ESR?", replies.whole)
        self._lost_power |= bool(events & _POWER_ON)
        errors = [f"{bit} in *ESR? ({words})" for bit, words in _FLAGS.items() if events & bit]
        for query in (query for bit, query in _QUEUES.items() if events & bit):
            errors += (f"{code} in {query}" for code in replies.drain_errors(link, query))
        return errors

    def configure(self, setup: MeterSetup) -> None:
        link, setup = self._link, self._sheet.resolve(setup)
        link.write("*RST")
        link.ask("*OPC?", replies.whole, _RESET_TIME)
        self.queued_errors()
        self._lost_power = False
        self._commands = ["TRG_SRCE EXT", "INPUT FRONT", _function_command(setup)]
        if setup.trigger_delay is not None:
            self._commands.append(f"DELAY {setup.trigger_delay:.10g}")
        for command in self._commands:
            link.write(command)
            self._check_errors(command)
        self._duration = 1.5 * self._sheet.profile(setup).timing.longest

    def read(self) -> Reading:
        self._link.write(";".join(self._commands))
        return Reading(*self._link.exchange("X?", parse_reading, self._duration))

    def _check_errors(self, after: str) -> None:
        if errors := self.queued_errors():
            raise InstrumentError(f"{self._link.label} reports error {', '.join(errors)} after {after}")

    def check(self) -> None:
        self._check_errors("its readings")

    def confirm(self) -> None:
        self.check()
        if self._lost_power:
            raise ChangedError(f"{self._link.label} has been changed: it was switched off and on")

    def close(self) -> None:
        self._link.close()


def model(data: ModelData) -> Multimeter:
    return Multimeter(_Sheet.of(data, _FILTERS), Dialect(), Fluke8508A)

"""What the drivers of Fluke's calibrators do alike."""

import re
import time
from abc import ABC, abstractmethod
from dataclasses import replace
from decimal import Decimal
from typing import ClassVar

from acquire_drivers import replies, sources
from acquire_drivers.accuracy import Accuracy
from acquire_drivers.errors import InstrumentError
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.links import Dialect, Link, SerialSettings
from acquire_drivers.roles import Output, Reference
from acquire_drivers.settings import WatchedSettings

K_99 = 2.58
WIRE_UNITS = {"V": "V", "A": "A", "Ω": "OHM", "°C": "CEL"}
FREQUENCY_LEVEL = 1.0
"""A frequency is put out as a sine of so many volts rms."""

# In its factory mode, TERM, the serial port adds numbered prompts, and announces each queued error.
DIALECT = Dialect(
    SerialSettings(9600, "8N1", "xonxoff"),
    serial_clear=b"\x03",
    chatter=re.compile(r"^(\s*\d+>\s*)*(Fault \d+:.*)?"),
)

_OPERATING, _SETTLED = 1, 4096
# How coarsely the lowest ranges may round a level.
_COARSEST = {"dcv": 1e-7, "acv": 1e-6, "dci": 1e-8, "aci": 1e-8, "ohm2": 1e-3, "ohm4": 1e-3, "temperature": 0.01}


class Calibrator(sources.SourceSheet):
    dialect = DIALECT


def stated_limit(limit: float, given_in: str, value: float, unit: str, table: Accuracy | None) -> tuple[float, float]:
    """The relative and absolute parts of a limit from UNCERT?, or zeros if there is no specification.

    The calibrator states only their sum. It is divided as the table divides its own, since a gain error and an
    offset are common to the points of a sweep in different ways.
    """
    limit *= {unit: 1.0, "PCT": abs(value) / 100, "PPM": abs(value) / 1e6}.get(given_in, 0.0)
    if limit <= 0:
        return 0.0, 0.0
    if table:
        scale = limit / (table.relative * abs(value) + table.absolute)
        return scale * table.relative, scale * table.absolute
    return (limit / abs(value), 0.0) if value else (0.0, limit)


class FlukeCalibrator(ABC):
    longest_settling: ClassVar[float]
    output_fields: ClassVar[int]
    zero_due: ClassVar[str]
    """The code of the error that asks for a zero calibration. Without that, the specification does not hold."""

    def __init__(self, link: Link, model: Calibrator) -> None:
        self._link = link
        self._model = model
        self._farewell: tuple[str, ...] = ()
        self._settings = WatchedSettings(link)
        self._needs_zero = False

    @abstractmethod
    def _drain_errors(self) -> list[str]: ...

    def queued_errors(self) -> list[str]:
        errors = self._drain_errors()
        self._needs_zero |= any(error.split()[0] == self.zero_due for error in errors)
        return errors

    def _discard_errors(self) -> None:
        """A call for a zero calibration is not dropped unseen."""
        was_known, errors = self._needs_zero, self.queued_errors()
        if self._needs_zero and not was_known:
            raise InstrumentError(f"{self._link.label} reports error {', '.join(errors)}")

    @abstractmethod
    def _set(self, output: Output, command: str) -> None:
        """Send the OUT command, with whatever else the output depends on."""

    def _watched(self, output: Output) -> tuple[str, ...]:
        return ("OUT?",)

    @abstractmethod
    def _accuracy(self, output: Output) -> Accuracy | None:
        """Of the output that is now on."""

    def connect(self) -> str:
        return replies.identify(self._link, self._model.name)

    def apply(self, output: Output) -> Reference:
        if output.function == "frequency":
            self._switch_on(Output("acv", FREQUENCY_LEVEL, output.value))
            shown = replies.ask_twice(self._link, "OUT?", lambda text: replies.digits(text.split(",")[-1]))
            value, rounding = sources.level_set(self._link, output, shown, 1e-3 * output.value)
            accuracy = self._model.accuracy(output)
        else:
            value, rounding = self._switch_on(output)
            accuracy = self._accuracy(replace(output, value=value))
        if self._needs_zero or not accuracy:
            return Reference(value, None)
        return Reference(value, replace(accuracy, absolute=accuracy.absolute + rounding))

    def _switch_on(self, output: Output) -> tuple[float, float]:
        """Return the level that is really set, and the uncertainty that the digits of its read-back leave."""
        unit = WIRE_UNITS[FUNCTIONS[output.function].unit]
        for command in self._taking_control():
            self._link.write(command)
        # At a hazardous voltage, OPER is ignored while any error is queued.
        self._discard_errors()
        # Base units, since M is milli in MV but mega in MOHM. Without a frequency, OUT keeps the last one.
        command = f"OUT {output.value:.11E} {unit}"
        self._set(output, command if unit in ("OHM", "CEL") else f"{command}, {output.frequency:.10g} HZ")
        self._settings.remember(self._watched(output))
        value, rounding = self._read_back(output, unit)
        # Every time, since the calibrator drops to standby, without an error, on reaching a hazardous voltage.
        self._command("OPER")
        self._wait_until_settled()
        return value, rounding

    def _taking_control(self) -> tuple[str, ...]:
        # A socket may end at either port. Where that is GPIB, this queues an error, which is drained before OUT.
        if self._link.kind == "bus":
            return ()
        self._farewell = ("LOCAL",)
        return ("REMOTE",)

    def _command(self, command: str) -> None:
        self._link.write(command)
        self._check_errors(command)

    def _check_errors(self, after: str) -> None:
        if errors := self.queued_errors():
            raise InstrumentError(f"{self._link.label} reports error {', '.join(errors)} after {after}")

    def _read_back(self, output: Output, unit: str) -> tuple[float, float]:
        shown, shown_unit, frequency = replies.ask_twice(self._link, "OUT?", self.parse_output)
        if shown_unit != unit or abs(frequency - output.frequency) > 1e-3 * output.frequency:
            raise InstrumentError(
                f"{self._link.label} was set to {output.value:.10g} {unit} at {output.frequency:g} Hz, "
                f"but reports {shown} {shown_unit} at {frequency:g} Hz"
            )
        return self._level(output, shown)

    def _level(self, output: Output, shown: Decimal) -> tuple[float, float]:
        return sources.level_set(self._link, output, shown, 1e-4 * abs(output.value) + _COARSEST[output.function])

    @classmethod
    def parse_output(cls, text: str) -> tuple[Decimal, str, float]:
        """The value with the digits that it was given, its unit and the frequency, from OUT?."""
        if len(fields := text.split(",")) != cls.output_fields or not text.isascii():
            raise ValueError(text)
        return replies.digits(fields[0]), fields[1].strip().upper(), replies.number(fields[-1])

    def _range_name(self) -> str:
        return replies.ask_twice(self._link, "RANGE?", lambda text: text.split(",")[0])

    def _wait_until_settled(self) -> None:
        deadline = time.monotonic() + self.longest_settling
        self._link.ask("*OPC?", replies.whole, self.longest_settling)
        while not self._link.ask("ISR?", replies.whole) & _SETTLED:
            self._check_operating()
            if time.monotonic() > deadline:
                raise InstrumentError(f"{self._link.label} did not settle within {self.longest_settling:g} s")
            time.sleep(0.05)
        self._check_operating()

    def _status(self, mask: int) -> int:
        """Asked twice, since 6145 means operating, and 614 standby."""
        return replies.ask_twice(self._link, "ISR?", lambda text: replies.whole(text) & mask)

    def _check_operating(self) -> None:
        if not self.is_live():
            raise sources.tripped(self._link, self.queued_errors())

    def check(self) -> None:
        self._check_operating()
        self._settings.confirm()
        self._check_errors("the readings")

    def is_live(self) -> bool:
        return bool(self._status(_OPERATING))

    def standby(self) -> None:
        sources.switch_off(self._link, (*self._taking_control(), "STBY"), self.is_live)

    def close(self) -> None:
        self._link.close(self._farewell)

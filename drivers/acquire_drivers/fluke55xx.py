"""The Fluke 5522A multi-product calibrator."""

import re
import time
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

from acquire_drivers import replies
from acquire_drivers.accuracy import Accuracy
from acquire_drivers.errors import InstrumentError, SettingError
from acquire_drivers.links import Dialect, Link, SerialSettings
from acquire_drivers.roles import UNITS, Output, Reference

_ERRORS = "ERR?"
_OPERATING, _SETTLED = 1, 4096
_LONGEST_SETTLING = 10.0
_STANDBY_ATTEMPTS = 3
_K_99 = 2.58

_WIRE_UNITS = {"V": "V", "A": "A", "Ω": "OHM"}
_SPANS = {
    "dcv": (-1020.0, 1020.0),
    "acv": (1e-3, 1020.0),
    "dci": (-20.5, 20.5),
    "ohm2": (0.0, 1.1e9),
    "ohm4": (0.0, 109999.9),
}
_FREQUENCIES = 10.0, 500e3

# DC volts over one year: the value at which the next range begins, ppm of output, floor in µV, checked.
_DC_VOLTS = (
    (0.33, 20, 1, True),
    (3.3, 11, 2, False),
    (33, 12, 20, True),
    (330, 18, 150, True),
    (1020.0001, 18, 1500, True),
)


def _dc_volts_accuracy(value: float) -> Accuracy:
    top, ppm, floor, checked = next(row for row in _DC_VOLTS if abs(value) < row[0])
    source = "5522A one-year specification, taken as 99 %"
    return Accuracy(ppm / 1e6, floor / 1e6, _K_99, f"{top:.4g} V", source, checked)


def parse_output(text: str) -> tuple[Decimal, str, float]:
    """The value with the digits that it was given, its unit and the frequency, from OUT?."""
    value, unit, _, _, frequency = text.split(",")
    replies.number(value)
    return Decimal(value.strip()), unit.strip().upper(), replies.number(frequency)


def parse_uncertainty(text: str) -> tuple[float, str]:
    """The one-year figure and its unit, from UNCERT?."""
    _, one_year, unit, _, _, _ = text.split(",")
    return replies.number(one_year), unit.strip().upper()


class Model5522A:
    # In its factory mode, TERM, the serial port adds numbered prompts, and announces each queued error.
    dialect = Dialect(
        SerialSettings(9600, "8N1", "xonxoff"),
        serial_clear=b"\x03",
        chatter=re.compile(r"^(\s*\d+>\s*)*(Fault \d+:.*)?"),
    )

    def validate(self, output: Output) -> None:
        (low, high), unit = _SPANS[output.function], UNITS[output.function]
        if not low <= output.value <= high:
            raise SettingError(
                f"the 5522A cannot put out {output.value:.10g} {unit} as {output.function}; "
                f"it spans {low:.10g} to {high:.10g} {unit}"
            )
        if output.function == "acv" and not _FREQUENCIES[0] <= output.frequency <= _FREQUENCIES[1]:
            raise SettingError(f"the 5522A cannot put out {output.frequency:g} Hz; it spans 10 Hz to 500 kHz")

    def accuracy(self, output: Output) -> Accuracy | None:
        return _dc_volts_accuracy(output.value) if output.function == "dcv" else None

    def source(self, link: Link) -> "Fluke5522A":
        return Fluke5522A(link)


class Fluke5522A:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._remote = False

    def connect(self) -> str:

        return replies.identify(self._link, "5522A")

    def apply(self, output: Output) -> Reference:
        link, unit = self._link, _WIRE_UNITS[UNITS[output.function]]
        self._take_control()
        replies.drain_errors(link, _ERRORS)
        # Base units, since M is milli in MV but mega in MOHM. Without a frequency, OUT keeps the last one.
        command = f"OUT {output.value:.11E} {unit}"
        self._command(command if unit == "OHM" else f"{command}, {output.frequency:.10g} HZ")
        if unit == "OHM":
            self._command("ZCOMP WIRE4" if output.function == "ohm4" else "ZCOMP NONE")
        value, doubt = self._read_back(output, unit)
        # Every time, since the calibrator drops to standby, without an error, on reaching 33 V.
        self._command("OPER")
        self._wait_until_settled()
        accuracy = _dc_volts_accuracy(value) if output.function == "dcv" else self._ask_accuracy(value, unit)
        return Reference(value, accuracy and replace(accuracy, absolute=accuracy.absolute + doubt))

    def _take_control(self) -> None:
        # A socket may end at either port. Where that is GPIB, this queues an error, which callers drain.
        if self._link.kind != "bus":
            self._link.write("REMOTE")
            self._remote = True

    def _command(self, command: str) -> None:
        self._link.write(command)
        replies.check_errors(self._link, _ERRORS, command)

    def _read_back(self, output: Output, unit: str) -> tuple[float, float]:
        """The value that is really set, and the doubt that the digits of the reply leave about it."""
        shown, shown_unit, frequency = self._link.ask("OUT?", parse_output)
        difference = abs(float(shown) - output.value)
        if (
            shown_unit != unit
            or difference > 1e-4 * abs(output.value) + 1e-9
            or abs(frequency - output.frequency) > 1e-3 * output.frequency
        ):
            raise InstrumentError(
                f"{self._link.label} was set to {output.value:.10g} {unit} at {output.frequency:g} Hz, "
                f"but reports {shown} {shown_unit} at {frequency:g} Hz"
            )
        # Within its last digit, the reply may have been rounded, or the output itself.
        if difference <= 0.51 * 10.0 ** int(shown.as_tuple().exponent):
            return output.value, difference
        return float(shown), 0.0

    def _wait_until_settled(self) -> None:
        deadline = time.monotonic() + _LONGEST_SETTLING
        self._link.ask("*OPC?", replies.number, _LONGEST_SETTLING)
        while not self._operating_status() & _SETTLED:
            if time.monotonic() > deadline:
                raise InstrumentError(f"{self._link.label} did not settle within {_LONGEST_SETTLING:g} s")
            time.sleep(0.05)

    def _ask_accuracy(self, value: float, unit: str) -> Accuracy | None:
        limit, given_in = self._link.ask(f"UNCERT? {unit}", parse_uncertainty)
        limit *= {unit: 1.0, "PCT": abs(value) / 100, "PPM": abs(value) / 1e6}.get(given_in, 0.0)
        if limit <= 0:
            return None
        relative, absolute = (limit / abs(value), 0.0) if value else (0.0, limit)
        range_name = self._link.ask("RANGE?", lambda text: text.split(",")[0])
        source = "5522A's own one-year figure (UNCERT?), taken as 99 %"
        return Accuracy(relative, absolute, _K_99, range_name, source, checked=True)

    def _operating_status(self) -> int:
        status = self._link.ask("ISR?", int)
        if not status & _OPERATING:
            errors = ", ".join(replies.drain_errors(self._link, _ERRORS)) or "none"
            raise InstrumentError(
                f"{self._link.label} is in standby when it should be operating (queued errors: {errors}). "
                "It may have tripped: check the load and the wiring."
            )
        return status

    def check(self) -> None:
        self._operating_status()
        replies.check_errors(self._link, _ERRORS, "the readings")

    def is_live(self) -> bool:
        return bool(self._link.ask("ISR?", int) & _OPERATING)

    def standby(self) -> None:
        failure = InstrumentError(f"{self._link.label} is still operating after STBY")
        for _ in range(_STANDBY_ATTEMPTS):
            try:
                # Sent before anything is asked: a calibrator that has gone mute may still listen.
                self._take_control()
                self._link.write("STBY")
                if not self.is_live():
                    return
            except InstrumentError as error:
                failure = error
        raise failure

    def close(self) -> None:
        if self._remote and self._link.in_step:
            with suppress(InstrumentError):
                self._link.write("LOCAL")
        self._link.close()

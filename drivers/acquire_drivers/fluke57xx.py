"""The Fluke 5700A, 5720A and 5730A multifunction calibrators."""

import re
from dataclasses import replace
from decimal import Decimal

from acquire_drivers import replies
from acquire_drivers.accuracy import Accuracy, Conditions, with_prefix
from acquire_drivers.errors import ChangedError, InstrumentError, NoReplyError, SettingError
from acquire_drivers.fluke_calibrator import K_99, WIRE_UNITS, Calibrator, FlukeCalibrator, stated_limit
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.links import Link
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import Output

_RESISTORS = (0.0, *(float(f"{digits}e{power}") for power in range(8) for digits in (1, 1.9)), 1e8)
_EXTERNAL_SENSE = 4
# Modes that would change what reaches the terminals, by their bit in ISR?.
_MODES = {_EXTERNAL_SENSE: "EXTSENSE", 16: "RCOMP", 32: "RANGELCK", 256: "OFFSET", 512: "SCALE"}
_UNKNOWN_COMMAND = "2200"
_SAVING_TIME = 2.0
_COVERAGE = {95: 2.0, 99: K_99}


def parse_uncertainty(text: str) -> tuple[float, str, int]:
    """The figure, its unit and the calibration interval in days, from UNCERT?."""
    value, unit, days = text.split(",")
    return replies.number(value), unit.strip().upper(), replies.whole(days)


def parse_confidence(text: str) -> int:
    if not (match := re.fullmatch(r"(?:CONF)?(95|99)", text.upper())):
        raise ValueError(text)
    return int(match[1])


class Fluke57xx(FlukeCalibrator):
    longest_settling = 45.0
    output_fields = 3
    zero_due = "1303"
    _confidence = _modes = 0
    _is_terse = False
    _was_terminal = False

    def _make_terse(self) -> None:
        """In its factory mode, TERM, the serial port answers in prose. The mode is stored, so `close` puts it back."""
        link = self._link
        if self._is_terse or link.kind == "bus":
            return
        try:
            self.parse_output(link.ask("OUT?", str))
        except ValueError:
            if "TERM" in replies.ask_twice(link, "SP_SET?", str.upper):
                self._was_terminal = True
                for command in (*self._taking_control(), "SP_SET COMP"):
                    link.write(command)
            link.ask("OUT?", self.parse_output, _SAVING_TIME)
        self._is_terse = True

    def _status(self, mask: int) -> int:
        self._make_terse()
        return super()._status(mask)

    def close(self) -> None:
        self._link.close(("SP_SET TERM", *self._farewell) if self._was_terminal else self._farewell)

    def _drain_errors(self) -> list[str]:
        self._make_terse()
        codes = replies.drain_errors(self._link, "FAULT?", lambda text: (replies.whole(text), ""))
        explanations = (self._link.ask(f"EXPLAIN? {code}", str).strip('"') for code in codes)
        return [f"{code} ({words})" for code, words in zip(codes, explanations, strict=True)]

    def _set(self, output: Output, command: str) -> None:
        four_wire = output.function == "ohm4"
        modes = self._status(sum(_MODES) - (_EXTERNAL_SENSE if four_wire else 0))
        for bit, mode in _MODES.items():
            if modes & bit:
                self._command(f"{mode} OFF")
        self._command(command)
        if four_wire:
            self._command("EXTSENSE ON")
        self._modes = _EXTERNAL_SENSE if four_wire else 0

    def check(self) -> None:
        super().check()
        if changed := self._status(sum(_MODES)) ^ self._modes:
            names = " and ".join(mode for bit, mode in _MODES.items() if changed & bit)
            raise ChangedError(f"{self._link.label} has been changed: {names} was switched")

    def _level(self, output: Output, shown: Decimal) -> tuple[float, float]:
        if FUNCTIONS[output.function].unit != "Ω":
            return super()._level(output, shown)
        # A resistor's true value is the one that the calibrator reports, however near to nominal that is.
        if abs(float(shown) - output.value) > 2e-3 * output.value + 1e-3:
            raise InstrumentError(f"{self._link.label} was set to {output.value:.10g} Ω, but reports {shown} Ω")
        return float(shown), 0.5 * 10.0 ** int(shown.as_tuple().exponent) if shown else 0.0

    def _accuracy(self, output: Output) -> Accuracy | None:
        unit = WIRE_UNITS[FUNCTIONS[output.function].unit]
        limit, given_in, days = replies.ask_twice(self._link, "UNCERT?", parse_uncertainty)
        tabled = self._model.accuracy(output)
        if not any(parts := stated_limit(limit, given_in, output.value, unit, tabled)):
            return None
        self._confidence = self._confidence or self._ask_confidence()
        # Each resistor is a standard of its own, which shares no error with the next.
        label = with_prefix(float(f"{output.value:.2g}"), "Ω") if unit == "OHM" else self._range_name()
        source = f"{self._model.name}'s own {days}-day figure (UNCERT?), at {self._confidence} %"
        # The calibrator calls a year 365 days, and a leap year is not overdue.
        conditions = replace(self._model.conditions or Conditions(), interval=366 if days == 365 else days)
        k, linearity = _COVERAGE[self._confidence], tabled.linearity if tabled else None
        return Accuracy(*parts, k, label, source, checked=True, linearity=linearity, conditions=conditions)

    def _ask_confidence(self) -> int:
        try:
            return self._link.ask("CAL_CONF?", parse_confidence)
        except NoReplyError:
            # A 5700A from before Series II lacks the query, and is specified at 99 % only.
            if any(error.startswith(_UNKNOWN_COMMAND) for error in self.queued_errors()):
                return 99
            raise


class Model57xx(Calibrator):
    def validate(self, output: Output) -> None:
        super().validate(output)
        if FUNCTIONS[output.function].unit == "Ω" and output.value not in _RESISTORS:
            raise SettingError(
                f"the {self.name} has no resistor of {output.value:.10g} Ω; it has a short, 1 and 1.9 times "
                "each power of ten from 1 Ω to 10 MΩ, and 100 MΩ"
            )

    def source(self, link: Link) -> Fluke57xx:
        return Fluke57xx(link, self)


def model(data: ModelData) -> Model57xx:
    return Model57xx.of(data)

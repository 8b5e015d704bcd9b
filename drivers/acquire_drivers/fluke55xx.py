"""The Fluke 5500A, 5520A and 5522A multi-product calibrators."""

from acquire_drivers import replies
from acquire_drivers.accuracy import Accuracy
from acquire_drivers.fluke_calibrator import K_99, WIRE_UNITS, Calibrator, FlukeCalibrator, stated_limit
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.links import Link
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import Output

_COMPENSATION = {"ohm2": "NONE", "ohm4": "WIRE4", "temperature": "WIRE4"}


def parse_uncertainty(text: str) -> tuple[float, str]:
    """The one-year figure and its unit, from UNCERT?."""
    _, one_year, unit, _, _, _ = text.split(",")
    return replies.number(one_year), unit.strip().upper()


class Fluke55xx(FlukeCalibrator):
    longest_settling = 10.0
    output_fields = 5
    zero_due = "319"

    def _drain_errors(self) -> list[str]:
        return replies.drain_errors(self._link, "ERR?")

    def _set(self, output: Output, command: str) -> None:
        # On a locked range, the table's figure for this level would not hold. Where no range can be locked,
        # the calibrator may object.
        self._link.write("RANGELCK OFF")
        self._discard_errors()
        if output.function == "temperature":
            # The resistance of a Pt100 on the curve of IEC 60751.
            self._command("TSENS_TYPE RTD")
            self._command("RTD_TYPE PT385")
        self._command(command)
        # An earlier user's waveform or offset may have stayed.
        if output.frequency and not self._link.ask("WAVE?", str).upper().startswith("SINE"):
            self._command("WAVE SINE")
        if output.function == "acv" and replies.ask_twice(self._link, "DC_OFFSET?", replies.number):
            self._command("DC_OFFSET 0 V")
        if output.function in _COMPENSATION:
            self._command(f"ZCOMP {_COMPENSATION[output.function]}")

    def _watched(self, output: Output) -> tuple[str, ...]:
        if output.frequency:
            return ("OUT?", "WAVE?", "DC_OFFSET?") if output.function == "acv" else ("OUT?", "WAVE?")
        sensor = ("TSENS_TYPE?", "RTD_TYPE?") if output.function == "temperature" else ()
        return ("OUT?", "ZCOMP?", *sensor) if output.function in _COMPENSATION else ("OUT?",)

    def _accuracy(self, output: Output) -> Accuracy | None:
        if tabled := self._model.accuracy(output):
            return tabled
        unit = WIRE_UNITS[FUNCTIONS[output.function].unit]
        limit, given_in = replies.ask_twice(self._link, f"UNCERT? {unit}", parse_uncertainty)
        if not any(parts := stated_limit(limit, given_in, output.value, unit, None)):
            return None
        source = f"{self._model.name}'s own one-year figure (UNCERT?), taken as 99 %"
        if output.function == "temperature":
            # The zero of the Celsius scale is arbitrary, so no part of the limit is a gain.
            parts, label = (0.0, parts[0] * abs(output.value) + parts[1]), "Pt100"
        else:
            label = self._range_name()
        return Accuracy(*parts, K_99, label, source, checked=True, conditions=self._model.conditions)


class Model55xx(Calibrator):
    def source(self, link: Link) -> Fluke55xx:
        return Fluke55xx(link, self)


def model(data: ModelData) -> Model55xx:
    return Model55xx.of(data)

"""The Keithley 2182A nanovoltmeter, on its channel 1."""

from collections.abc import Iterator

from acquire_drivers.datasheet import Datasheet, Multimeter
from acquire_drivers.keithley2000 import DIALECT
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import MeterSetup
from acquire_drivers.scpi_meter import ScpiMeter, delay_commands, integration_command


class Keithley2182A(ScpiMeter):
    needs_remote = True
    headers = {"dcv": "VOLT"}
    terminals_query = "SENS:CHAN?"
    must_be_off = ("CALC:STAT?",)

    def _commands(self, setup: MeterSetup) -> Iterator[str]:
        yield from ("SENS:FUNC 'VOLT'", "SENS:CHAN 1", "INIT:CONT OFF", "FORM:ELEM READ")
        yield f"VOLT:CHAN1:RANG {setup.range:.10g}"
        yield integration_command(setup, self.headers)
        # The digital filter is on after a reset, and would hide scatter.
        yield from (f"VOLT:CHAN1:{name}:STAT OFF" for name in ("REF", "LPAS", "DFIL"))
        yield from ("SYST:AZER:STAT ON", "SYST:FAZ:STAT ON")
        yield from delay_commands(setup)


def model(data: ModelData) -> Multimeter:
    return Multimeter(Datasheet.of(data), DIALECT, Keithley2182A)

"""The HP (Agilent, Keysight) 34420A nanovoltmeter, on its channel 1."""

from collections.abc import Iterator

from acquire_drivers.datasheet import Datasheet, Multimeter
from acquire_drivers.links import Dialect, SerialSettings
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import MeterSetup
from acquire_drivers.scpi_meter import HEADERS, ScpiMeter, conf_command, delay_commands, integration_command


class HP34420A(ScpiMeter):
    needs_remote = True
    must_be_off = ("CALC:STAT?",)

    def _commands(self, setup: MeterSetup) -> Iterator[str]:
        yield "ROUT:TERM FRON1"
        yield conf_command(setup)
        yield integration_command(setup)
        yield f"{HEADERS[setup.function]}:NULL:STAT OFF"
        # A filter would hide scatter.
        yield "INP:FILT:STAT OFF"
        yield from delay_commands(setup)


def model(data: ModelData) -> Multimeter:
    return Multimeter(Datasheet.of(data), Dialect(SerialSettings(9600, "8N2"), serial_clear=b"\x03"), HP34420A)

"""The HP (Agilent, Keysight) 34401A multimeter."""

from collections.abc import Iterator

from acquire_drivers.datasheet import AcFilters, Datasheet, Multimeter, integrates
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.links import Dialect, SerialSettings
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import MeterSetup
from acquire_drivers.scpi_meter import ScpiMeter, conf_command, delay_commands, integration_command, on_off

FILTERS = AcFilters((3, 20))


class HP34401A(ScpiMeter):
    needs_remote = True
    must_be_off = ("CALC:STAT?",)

    def _reset(self) -> None:
        """CONF does all that is needed."""

    def _commands(self, setup: MeterSetup) -> Iterator[str]:
        # CONF resets triggering, maths, autozero and the input impedance, so it comes first.
        yield conf_command(setup)
        if FUNCTIONS[setup.function].alternating:
            yield f"DET:BAND {FILTERS.chosen(setup):g}"
        else:
            yield integration_command(setup)
        if integrates(setup):
            yield f"ZERO:AUTO {on_off(setup.autozero)}"
        if setup.function == "dcv":
            yield "INP:IMP:AUTO ON"
        if setup.trigger_delay is not None:
            yield from delay_commands(setup)


def model(data: ModelData) -> Multimeter:
    return Multimeter(Datasheet.of(data, FILTERS), Dialect(SerialSettings(9600, "8N2"), serial_clear=b"\x03"), HP34401A)

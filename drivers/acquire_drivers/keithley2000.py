"""The Keithley 2000 multimeter."""

import re
from collections.abc import Iterator

from acquire_drivers.datasheet import AcFilters, Datasheet, Multimeter, integrates
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.links import Dialect
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import MeterSetup
from acquire_drivers.scpi_meter import HEADERS, ScpiMeter, delay_commands, integration_command, on_off, range_commands

_FILTERS = AcFilters((3, 30))


class Keithley2000(ScpiMeter):
    needs_remote = True
    terminals_query = "SYST:FRSW?"
    must_be_off = ("CALC:STAT?",)

    def _commands(self, setup: MeterSetup) -> Iterator[str]:
        header = HEADERS[setup.function]
        yield f"CONF:{header}"
        # While the meter runs free, READ? returns a value that it had taken before.
        yield "INIT:CONT OFF"
        yield "FORM:ELEM READ"
        yield from range_commands(setup)
        yield f"{header}:REF:STAT OFF"
        if setup.function != "frequency":
            yield f"{header}:AVER:STAT OFF"
        if FUNCTIONS[setup.function].alternating:
            yield f"{header}:DET:BAND {_FILTERS.chosen(setup):g}"
        else:
            yield integration_command(setup)
        if integrates(setup):
            yield f"SYST:AZER:STAT {on_off(setup.autozero)}"
        yield from delay_commands(setup)


# Its RS-232 port acts on CR, and answers a device clear with "DCL".
DIALECT = Dialect(serial_clear=b"\x03", chatter=re.compile(r"DCL$"), terminator=b"\r\n")


def model(data: ModelData) -> Multimeter:
    return Multimeter(Datasheet.of(data, _FILTERS), DIALECT, Keithley2000)

"""The Keithley 2000 multimeter."""

import re
from collections.abc import Iterator
from dataclasses import replace

from acquire_drivers.datasheet import Datasheet, Multimeter, Range, bands, dc, needs_slow_filter
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.links import Dialect
from acquire_drivers.roles import MeterSetup
from acquire_drivers.scpi_meter import HEADERS, ScpiMeter, delay_commands, integration_command, switch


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
        yield f"{header}:RANG {setup.range:.10g}"
        yield f"{header}:REF:STAT OFF"
        yield f"{header}:AVER:STAT OFF"
        if setup.function == "acv":
            yield f"VOLT:AC:DET:BAND {3 if needs_slow_filter(setup) else 30}"
        else:
            yield integration_command(setup)
            yield f"SYST:AZER:STAT {switch(setup.autozero)}"
        yield from delay_commands(setup)


# The DC figures are those of the Model 2016, which is built on the same meter, and so count as unchecked.
_OHMS = {
    1e2: dc(100, 40, checked=False),
    **dict.fromkeys((1e3, 1e4, 1e5, 1e6), dc(100, 10, checked=False)),
    1e7: dc(400, 10, checked=False),
    1e8: dc(1500, 30, checked=False),
}
_AC = bands(10, (20e3, 600, 300), checked=False)

_2000 = Datasheet(
    "Model 2000",
    {
        "dcv": {
            0.1: dc(50, 35, checked=False),
            1: dc(30, 7, checked=False),
            10: dc(30, 5, checked=False),
            100: dc(45, 6, checked=False),
            # A further 0.02 ppm of the reading for each volt above 500 V.
            1000: replace(dc(45, 6, checked=False, top=1000), knee=500, adder=(0, -500 * 0.02e-6, 0.02e-6)),
        },
        "acv": {**dict.fromkeys((0.1, 1, 10, 100), Range(_AC)), 750: Range(_AC, 750)},
        "dci": {
            0.01: dc(500, 80, checked=False),
            0.1: dc(500, 800, checked=False),
            1: dc(800, 80, checked=False),
            3: dc(1200, 40, checked=False, top=3),
        },
        "ohm2": _OHMS,
        "ohm4": _OHMS,
    },
    # The noise limits are √3 times the rms noise of the 10 V range.
    integration={0.01: (100, 26), 0.1: (10, 3.8), 1: (1, 0.7), 10: (1, 0)},
    nplc_span=(0.01, 10),
    two_wire=(1.0, False),
    slowdown=dict.fromkeys(FUNCTIONS, 3.3),
    overhead=2e-3,
    ac_longest=2.0,
)
# Its RS-232 port acts on CR, and answers a device clear with "DCL".
_DIALECT = Dialect(serial_clear=b"\x03", chatter=re.compile(r"DCL$"), terminator=b"\r\n")

MODELS = {"keithley-2000": Multimeter(_2000, _DIALECT, Keithley2000)}

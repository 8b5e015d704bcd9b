"""The HP (Agilent, Keysight) 34401A multimeter."""

from collections.abc import Iterator

from acquire_drivers.datasheet import Datasheet, Multimeter, Range, bands, dc, needs_slow_filter
from acquire_drivers.links import Dialect, SerialSettings
from acquire_drivers.roles import MeterSetup
from acquire_drivers.scpi_meter import HEADERS, ScpiMeter, delay_commands, integration_command, switch


class HP34401A(ScpiMeter):
    needs_remote = True
    must_be_off = ("CALC:STAT?",)

    def _reset(self) -> None:
        """CONF does all that is needed."""

    def _commands(self, setup: MeterSetup) -> Iterator[str]:
        # CONF resets triggering, maths, autozero and the input impedance, so it comes first.
        yield f"CONF:{HEADERS[setup.function]} {setup.range:.10g}"
        if setup.function == "acv":
            yield f"DET:BAND {3 if needs_slow_filter(setup) else 20}"
        else:
            yield integration_command(setup)
            yield f"ZERO:AUTO {switch(setup.autozero)}"
        if setup.function == "dcv":
            yield "INP:IMP:AUTO ON"
        if setup.trigger_delay is not None:
            yield from delay_commands(setup)


_OHMS = {
    1e2: dc(100, 40),
    **dict.fromkeys((1e3, 1e4, 1e5, 1e6), dc(100, 10)),
    1e7: dc(400, 10),
    1e8: dc(8000, 100, checked=False),
}
_ABOVE_20_KHZ = bands(20e3, (50e3, 1200, 500), (100e3, 6000, 800), checked=False)
_AC = bands(10, (20e3, 600, 300)) + _ABOVE_20_KHZ

_34401A = Datasheet(
    "34401A",
    {
        "dcv": {0.1: dc(50, 35), 1: dc(40, 7), 10: dc(35, 5), 100: dc(45, 6), 1000: dc(45, 10, top=1000)},
        "acv": {
            0.1: Range(bands(10, (20e3, 600, 400)) + _ABOVE_20_KHZ),
            **dict.fromkeys((1, 10, 100), Range(_AC)),
            750: Range(_AC, 750),
        },
        "dci": {0.01: dc(500, 200), 0.1: dc(500, 50), 1: dc(1000, 100), 3: dc(1200, 200, top=3)},
        "ohm2": _OHMS,
        "ohm4": _OHMS,
    },
    integration={0.02: (100, 100), 0.2: (10, 10), 1: (3, 10), 10: (1, 0), 100: (0.3, 0)},
    fast_noise={"V": 20e-6, "A": 4e-6, "Ω": 0.02},
    autozero="after",
    least_delay=(1e-3, 1.5e-3),
)

MODELS = {"hp-34401a": Multimeter(_34401A, Dialect(SerialSettings(9600, "8N2"), serial_clear=b"\x03"), HP34401A)}

"""The Fluke 8588A reference multimeter."""

from collections.abc import Iterator

from acquire_drivers import replies
from acquire_drivers.datasheet import Datasheet, Multimeter, Range, dc
from acquire_drivers.links import Dialect
from acquire_drivers.roles import MeterSetup
from acquire_drivers.scpi_meter import HEADERS, ScpiMeter, delay_commands, integration_command

_FILTERS = (40, 10, 1, 0.1)


def _word(text: str) -> str:
    if not text.isalpha():
        raise ValueError(text)
    return text


class Fluke8588A(ScpiMeter):
    parse = staticmethod(replies.reading_parser(r"[+-]\d\.\d{9,}E[+-]\d\d"))
    _terminals = ""

    def _reset(self) -> None:
        # Front or rear is a setting on this meter, and *RST would take it away from the leads.
        self._terminals = self._terminals or replies.ask_twice(self._link, "ROUT:TERM?", _word)
        super()._reset()
        self._link.write(f"ROUT:TERM {self._terminals}")

    def _commands(self, setup: MeterSetup) -> Iterator[str]:
        yield f"CONF:{HEADERS[setup.function]} {setup.range:.10g}"
        if setup.function == "acv":
            lowest = next((hertz for hertz in _FILTERS if hertz <= (setup.frequency or 40)), _FILTERS[-1])
            yield f"VOLT:AC:FILT {lowest:g}"
        else:
            yield integration_command(setup)
        if setup.function == "dcv":
            yield "VOLT:DC:IMP AUTO"
        yield from delay_commands(setup)


_OHMS = dict.fromkeys((10.0**power for power in range(10)), Range())

_8588A = Datasheet(
    "8588A",
    {
        "dcv": {
            0.1: dc(5.1, 2, checked=False),
            1: dc(2.8, 0.3, checked=False),
            10: dc(2.8, 0.05, checked=False),
            100: dc(4.1, 0.3, checked=False),
            1000: dc(4.3, 0.5, checked=False, top=1050),
        },
        "acv": {
            **{span: Range(full_scale=1.2 * span, finest=0.1) for span in (0.01, 0.1, 1, 10, 100)},
            1000: Range(full_scale=1050, finest=0.1),
        },
        "dci": {
            **dict.fromkeys((1e-5, 1e-4, 1e-3, 0.01, 0.1, 1, 10), Range(finest=0.1)),
            30: Range(full_scale=30, finest=0.1),
        },
        "ohm2": _OHMS,
        "ohm4": _OHMS,
    },
    integration={0.001: (10, 0), 0.1: (1, 0), 1: (0.1, 0), 10: (0.01, 0)},
    nplc_span=(0.001, 500),
    apertures=(20e-6, 10),
    k=2,
    source="one-year absolute specification within 1 °C, taken as 95 %",
    unspecified_below=1,
    over_range=2.02,
    two_wire=None,
    autozero="never",
    overhead=0.1,
    ac_longest=3.0,
)

MODELS = {"fluke-8588a": Multimeter(_8588A, Dialect(), Fluke8588A)}

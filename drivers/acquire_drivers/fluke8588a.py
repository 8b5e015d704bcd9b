"""The Fluke 8588A reference multimeter."""

from collections.abc import Iterator

from acquire_drivers import replies
from acquire_drivers.datasheet import AcFilters, Datasheet, Multimeter
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.links import Dialect
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import MeterSetup
from acquire_drivers.scpi_meter import HEADERS, ScpiMeter, delay_commands, integration_command

_FILTERS = AcFilters((0.1, 1, 10, 40), fast_from=0)


def _word(text: str) -> str:
    if not text.isalpha():
        raise ValueError(text)
    return text


class Fluke8588A(ScpiMeter):
    # Neither a capture nor the manual gives the form of a reading.
    parse = staticmethod(replies.reading_parser())
    _terminals = ""

    def _reset(self) -> None:
        # Front or rear is a setting on this meter, and *RST would take it away from the leads.
        self._terminals = self._terminals or replies.ask_twice(self._link, "ROUT:TERM?", _word)
        super()._reset()
        self._link.write(f"ROUT:TERM {self._terminals}")

    def _commands(self, setup: MeterSetup) -> Iterator[str]:
        yield f"CONF:{HEADERS[setup.function]} {setup.range:.10g}"
        if FUNCTIONS[setup.function].alternating:
            yield f"{HEADERS[setup.function]}:FILT {_FILTERS.chosen(setup):g}"
        else:
            # It stays at 7 digits otherwise. This comes first, in case it also chooses an integration time.
            yield f"{HEADERS[setup.function]}:RES {7 if setup.function == 'dci' else 8}"
            yield integration_command(setup)
        if setup.function == "dcv":
            yield "VOLT:DC:IMP AUTO"
        yield from delay_commands(setup)


def model(data: ModelData) -> Multimeter:
    return Multimeter(Datasheet.of(data, _FILTERS), Dialect(), Fluke8588A)

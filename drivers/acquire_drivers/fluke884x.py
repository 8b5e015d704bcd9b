"""The Fluke 8845A and 8846A multimeters, which speak the 34401A's language."""

from collections.abc import Iterator

from acquire_drivers import replies
from acquire_drivers.datasheet import Datasheet, Multimeter, integrates
from acquire_drivers.hp34401a import FILTERS, HP34401A
from acquire_drivers.links import Dialect
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import MeterSetup
from acquire_drivers.scpi_meter import ERRORS, HEADERS, delay_commands, integration_command


class Fluke884x(HP34401A):
    headers = HEADERS | {"temperature": "TEMP:FRTD"}

    def queued_errors(self) -> list[str]:
        """Remote mode comes first, since in local mode it may answer any query with an error."""
        self._prepare()
        return super().queued_errors()

    def _commands(self, setup: MeterSetup) -> Iterator[str]:
        if setup.function != "temperature":
            yield from super()._commands(setup)
            return
        yield from ("CONF:TEMP:FRTD PT100_385", "UNIT:TEMP C", integration_command(setup, self.headers))
        yield from delay_commands(setup)

    def configure(self, setup: MeterSetup) -> None:
        super().configure(setup)
        if integrates(setup) and setup.range:
            # CONF turns on an averaging filter, which would hide scatter. Firmware before 2.0 lacks the command.
            self._link.write(f"{HEADERS[setup.function]}:FILT:DIG OFF")
            if not replies.drain_errors(self._link, ERRORS):
                self._settings.add(f"{HEADERS[setup.function]}:FILT:DIG?")


def model(data: ModelData) -> Multimeter:
    return Multimeter(Datasheet.of(data, FILTERS), Dialect(serial_clear=b"\x03"), Fluke884x)

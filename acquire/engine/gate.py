"""The only way to a source. It checks every level, and leaves every source in standby."""

import time
from collections.abc import Mapping

from acquire.bench.instruments import InstrumentPlan
from acquire.errors import InputError, RunError
from acquire_drivers.errors import DisconnectedError
from acquire_drivers.roles import Output, Reference, Source

_PERSISTENCE = 10.0


class Gate:
    def __init__(self, instruments: Mapping[str, InstrumentPlan]) -> None:
        self._instruments = instruments
        self._sources: dict[str, Source] = {}
        self.outputs: dict[str, Output] = {}
        """What each source that may be live was last told to put out."""

    def add(self, name: str, source: Source) -> None:
        self._sources[name] = source

    def apply(self, name: str, output: Output, planned: bool = True) -> Reference:
        try:
            self._instruments[name].check_output(output, planned)
        except ValueError as error:
            raise InputError(str(error)) from None
        self.outputs[name] = output
        return self._sources[name].apply(output)

    def check(self, name: str) -> None:
        self._sources[name].check()

    def standby(self, name: str) -> None:
        self._sources[name].standby()
        self.outputs.pop(name, None)

    def live(self) -> list[str]:
        return [name for name, source in self._sources.items() if source.is_live()]

    def make_safe(self) -> None:
        """Put each source in standby, whatever becomes of the others. A link that is down may be back in a moment."""
        failures = []
        for name in self._sources:
            deadline = time.monotonic() + _PERSISTENCE
            while True:
                try:
                    self.standby(name)
                except Exception as error:
                    if isinstance(error, DisconnectedError) and time.monotonic() < deadline:
                        time.sleep(0.2)
                        continue
                    failures.append(str(error))
                break
        if failures:
            raise RunError(f"THE OUTPUT MAY STILL BE LIVE. Press STBY on the source. {' '.join(failures)}")

"""A third party's simulator, which only has to answer lines. See docs/reference/instruments.md."""

from collections.abc import Callable
from typing import Any

from acquire_simulators.device import Arguments, Device, Reply
from acquire_simulators.meter import HIGH_IMPEDANCE, Conversion, Converter, sensed
from acquire_simulators.source import OutputStage


class PlugIn(Device):
    """`make` is given this object, for its `measure` and `drive`, and returns something that has `answer(line)`."""

    def __init__(
        self, make: Callable[[Any], Any], stage: OutputStage | None, converter: Converter | None, link: str
    ) -> None:
        analogue = stage or converter
        assert analogue
        super().__init__(analogue.clock, link)
        self._stage, self._converter = stage, converter
        self._own = make(self)

    def measure(self, function: str, range: float, resolution: float) -> float:
        """A reading of the input, with the errors that the bench gives the meter. An overload is infinite."""
        assert self._converter
        self.gave_readings = True
        return self._converter.convert(
            Conversion(sensed(function), range, 1.2 * range, resolution, HIGH_IMPEDANCE, 0, 0)
        )

    def drive(self, live: bool, function: str, level: float) -> None:
        assert self._stage
        self._stage.drive(live, sensed(function), level)

    def respond(self, line: str) -> Reply | None:
        with self.lock:
            self.gave_readings = False
            answer = self._own.answer(line)
            return self.compose([] if answer is None else [answer])

    def execute(self, header: str, arguments: Arguments) -> str | None:
        raise NotImplementedError

    def soil(self) -> None:
        """It has no state that we know of."""

"""The Yokogawa GS200 DC source, which identifies as a GS210 or a GS211."""

from acquire_drivers import replies, sources
from acquire_drivers.errors import InstrumentError
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.links import Dialect, Link
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import Output, Reference
from acquire_drivers.settings import WatchedSettings

_ERRORS = ":SYST:ERR?"
_FUNCTIONS = {"dcv": "VOLT", "dci": "CURR"}
_LIMITING = 1 << 10 | 1 << 11
_OVER_RANGE = 1.2


class ModelGS200(sources.SourceSheet):
    dialect = Dialect()

    def _holds(self, span: sources.Span, size: float) -> bool:
        return size <= _OVER_RANGE * span.range

    def source(self, link: Link) -> "GS200":
        return GS200(link, self)


class GS200:
    """Its limiters protect the load, so they are left as the operator has set them."""

    def __init__(self, link: Link, model: ModelGS200) -> None:
        self._link, self._model, self._settings = link, model, WatchedSettings(link)

    def connect(self) -> str:
        return replies.identify(self._link, "GS210", "GS211")

    def queued_errors(self) -> list[str]:
        return replies.drain_errors(self._link, _ERRORS)

    def apply(self, output: Output) -> Reference:
        link, function = self._link, _FUNCTIONS[output.function]
        self.queued_errors()
        if not replies.ask_twice(link, ":SOUR:FUNC?", str.upper).startswith(function):
            self.standby()
            self._command(f":SOUR:FUNC {function}")
        if output.function == "dcv":
            self._command(":SENS:REM 0")
        # Range and level change in one step, so the output never passes through another level.
        self._command(f":SOUR:LEV:AUTO {output.value:.11E}")
        self._settings.remember((":SOUR:FUNC?", ":SOUR:RANG?", ":SOUR:LEV?", ":SENS:REM?"))
        ranges = {span.range: span for span in self._model.tables[output.function]}
        if (span := replies.ask_twice(link, ":SOUR:RANG?", replies.number)) not in ranges:
            raise InstrumentError(
                f"{link.label} reports a range of {span:g} {FUNCTIONS[output.function].unit}, which it lacks"
            )
        shown = replies.ask_twice(link, ":SOUR:LEV?", replies.digits)
        # It shows every digit that it has, and drops trailing zeros, so the reply is the level itself.
        sources.level_set(link, output, shown, 1e-4 * span)
        self._command(":OUTP 1")
        link.ask("*OPC?", replies.whole)
        self.check()
        return Reference(float(shown), self._model.accuracy_on(output.function, ranges[span]))

    def _command(self, command: str) -> None:
        replies.command(self._link, command, _ERRORS)

    def check(self) -> None:
        link = self._link
        if not self.is_live():
            raise sources.tripped(link, self.queued_errors())
        if replies.ask_twice(link, ":STAT:COND?", lambda text: replies.whole(text) & _LIMITING):
            raise sources.limited(link)
        self._settings.confirm()
        replies.check_errors(link, _ERRORS, "the readings")

    def is_live(self) -> bool:
        return self._link.ask(":OUTP?", replies.state)

    def standby(self) -> None:
        sources.switch_off(self._link, (":OUTP 0",), self.is_live)

    def close(self) -> None:
        self._link.close()


def model(data: ModelData) -> ModelGS200:
    return ModelGS200.of(data)

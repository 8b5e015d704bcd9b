"""The Yokogawa GS200 DC source, which identifies as a GS210 or a GS211."""

from acquire_drivers import replies, sources
from acquire_drivers.accuracy import Accuracy, with_prefix
from acquire_drivers.errors import ChangedError, InstrumentError
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.links import Dialect, Link
from acquire_drivers.roles import Output, Reference
from acquire_drivers.settings import WatchedSettings

_ERRORS = ":SYST:ERR?"
_FUNCTIONS = {"dcv": "VOLT", "dci": "CURR"}
_SPANS = {"dcv": (-32.0, 32.0), "dci": (-0.2, 0.2)}
_LIMITING = 1 << 10 | 1 << 11
_OVER_RANGE = 1.2

# For each range: the one-year limit as ppm of the setting, and a floor. None of them is checked.
_RANGES: dict[str, dict[float, tuple[float, float]]] = {
    "dcv": {0.01: (250, 5e-6), 0.1: (250, 10e-6), 1: (160, 120e-6), 10: (160, 240e-6), 30: (160, 600e-6)},
    "dci": {1e-3: (300, 0.1e-6), 0.01: (300, 0.5e-6), 0.1: (300, 5e-6), 0.2: (300, 30e-6)},
}


def _accuracy(function: str, span: float) -> Accuracy:
    ppm, floor = _RANGES[function][span]
    return Accuracy(
        ppm / 1e6, floor, None, with_prefix(span, FUNCTIONS[function].unit), "GS200 one-year specification", False
    )


class ModelGS200:
    dialect = Dialect()

    def validate(self, output: Output) -> None:
        sources.check_span("GS200", output, _SPANS)

    def accuracy(self, output: Output) -> Accuracy | None:
        spans = (span for span in _RANGES.get(output.function, ()) if abs(output.value) <= _OVER_RANGE * span)
        return _accuracy(output.function, span) if (span := next(spans, None)) else None

    def source(self, link: Link) -> "GS200":
        return GS200(link)


class GS200:
    """Its limiters protect the load, so they are left as the operator has set them."""

    def __init__(self, link: Link) -> None:
        self._link, self._settings = link, WatchedSettings(link)

    def connect(self) -> str:
        return replies.identify(self._link, "GS210", "GS211")

    def apply(self, output: Output) -> Reference:
        link, function = self._link, _FUNCTIONS[output.function]
        replies.drain_errors(link, _ERRORS)
        if not replies.ask_twice(link, ":SOUR:FUNC?", str.upper).startswith(function):
            self.standby()
            self._command(f":SOUR:FUNC {function}")
        if output.function == "dcv":
            self._command(":SENS:REM 0")
        # Range and level change in one step, so the output never passes through another level.
        self._command(f":SOUR:LEV:AUTO {output.value:.11E}")
        self._settings.remember((":SOUR:FUNC?", ":SOUR:RANG?", ":SOUR:LEV?", ":SENS:REM?"))
        if (span := replies.ask_twice(link, ":SOUR:RANG?", replies.number)) not in _RANGES[output.function]:
            raise InstrumentError(
                f"{link.label} reports a range of {span:g} {FUNCTIONS[output.function].unit}, which it lacks"
            )
        shown = replies.ask_twice(link, ":SOUR:LEV?", replies.digits)
        # It shows every digit that it has, and drops trailing zeros, so the reply is the level itself.
        sources.level_set(link, output, shown, 1e-4 * span)
        self._command(":OUTP 1")
        link.ask("*OPC?", replies.whole)
        self.check()
        return Reference(float(shown), _accuracy(output.function, span))

    def _command(self, command: str) -> None:
        self._link.write(command)
        replies.check_errors(self._link, _ERRORS, command)

    def check(self) -> None:
        link = self._link
        if not self.is_live():
            raise sources.tripped(link, replies.drain_errors(link, _ERRORS))
        if replies.ask_twice(link, ":STAT:COND?", lambda text: replies.whole(text) & _LIMITING):
            raise ChangedError(
                f"{link.label} is held back by its limiter, so its output is not the level that was set. "
                "Check the load and the limit."
            )
        self._settings.confirm()
        replies.check_errors(link, _ERRORS, "the readings")

    def is_live(self) -> bool:
        return self._link.ask(":OUTP?", replies.state)

    def standby(self) -> None:
        sources.switch_off(self._link, (":OUTP 0",), self.is_live)

    def close(self) -> None:
        self._link.close()


MODELS = {"yokogawa-gs200": ModelGS200()}

"""One output of the Rigol DP832 power supply."""

import time
from dataclasses import dataclass, replace

from acquire_drivers import replies, sources
from acquire_drivers.links import Dialect, Link
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import Output, Reference
from acquire_drivers.settings import WatchedSettings

_ERRORS = ":SYST:ERR?"
_STEP = 0.01
_LONGEST_RISE = 1.0


@dataclass(frozen=True)
class ModelDP832(sources.SourceSheet):
    output: int = 1
    dialect = Dialect()

    def source(self, link: Link) -> "DP832":
        return DP832(link, self)


def _mode(text: str) -> str:
    if text not in ("CV", "CC", "UR"):
        raise ValueError(text)
    return text


class DP832:
    """Its current limit protects the load, so it is left as the operator has set it. So are the other outputs."""

    def __init__(self, link: Link, model: ModelDP832) -> None:
        self._link, self._model, self._settings = link, model, WatchedSettings(link)
        self._channel, self._level = f"CH{model.output}", f":SOUR{model.output}:VOLT"

    def connect(self) -> str:
        return replies.identify(self._link, self._model.name, f"{self._model.name}A")

    def queued_errors(self) -> list[str]:
        return replies.drain_errors(self._link, _ERRORS)

    def apply(self, output: Output) -> Reference:
        link = self._link
        self.queued_errors()
        replies.command(link, f"{self._level} {output.value:.3f}", _ERRORS)
        self._settings.remember([f"{self._level}?"])
        shown = replies.ask_twice(link, f"{self._level}?", replies.digits)
        sources.level_set(link, output, shown, _STEP)
        replies.command(link, f":OUTP {self._channel},ON", _ERRORS)
        # It limits its current while it charges the load.
        deadline = time.monotonic() + _LONGEST_RISE
        while self._is_limiting() and time.monotonic() < deadline:
            time.sleep(0.05)
        self.check()
        return Reference(float(shown), self._model.accuracy(output))

    def _is_limiting(self) -> bool:
        return self._link.ask(f":OUTP:MODE? {self._channel}", _mode) != "CV"

    def check(self) -> None:
        if not self.is_live():
            raise sources.tripped(self._link, self.queued_errors())
        if self._is_limiting():
            raise sources.limited(self._link)
        self._settings.confirm()
        replies.check_errors(self._link, _ERRORS, "the readings")

    def is_live(self) -> bool:
        return self._link.ask(f":OUTP? {self._channel}", replies.state)

    def standby(self) -> None:
        sources.switch_off(self._link, (f":OUTP {self._channel},OFF",), self.is_live)

    def close(self) -> None:
        self._link.close()


def model(data: ModelData) -> ModelDP832:
    return replace(ModelDP832.of(data), output=data.get("output", 1))

"""A SCPI meter or source that is known only from a description of its commands."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from acquire_drivers import replies, sources
from acquire_drivers.accuracy import Accuracy, with_prefix
from acquire_drivers.errors import InstrumentError, SettingError
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.links import Dialect, Link
from acquire_drivers.roles import MeterProfile, MeterSetup, Output, Reading, Reference, Timing
from acquire_drivers.settings import WatchedSettings

PLACEHOLDER = re.compile(r"\{(\w*)\}")
_EXAMPLE = re.compile(r"(\+?)\d\.(\d+)(?:E[+-](\d+))", re.IGNORECASE)
_LONGEST_SETTLING = 10.0


def reading_form(example: str) -> str | None:
    """The regular expression for readings that are written like this positive one; None for "any"."""
    if example == "any":
        return None
    if not (match := _EXAMPLE.fullmatch(example)):
        raise SettingError('give a positive reading as the meter writes it, such as "+1.23456789E+00", or "any"')
    return rf"{'[+-]' if match[1] else '-?'}\d\.\d{{{len(match[2])}}}E[+-]\d{{{len(match[3])}}}"


def _filled(commands: Iterable[str], **numbers: float) -> list[str]:
    """Only numbers are put in, and nothing in a command is evaluated."""
    return [PLACEHOLDER.sub(lambda match: f"{numbers[match[1]]:.12g}", command) for command in commands]


@dataclass(frozen=True)
class Session:
    """What meters and sources have in common. `errors` is empty for an instrument without an error queue."""

    identity: str
    errors: str
    setup: tuple[str, ...]
    close: tuple[str, ...]


@dataclass(frozen=True)
class MeterFunction:
    configure: tuple[str, ...]
    resolution: float
    ranges: tuple[float, ...]
    full_scale: float


@dataclass(frozen=True)
class SourceFunction:
    select: tuple[str, ...]
    set: tuple[str, ...]
    get: str
    span: tuple[float, float]


@dataclass(frozen=True)
class GenericMeterModel:
    session: Session
    functions: Mapping[str, MeterFunction]
    read: str
    form: str | None
    longest: float
    dialect = Dialect()

    def profile(self, setup: MeterSetup) -> MeterProfile:
        name, unit = self.session.identity, FUNCTIONS[setup.function].unit
        if not (function := self.functions.get(setup.function)):
            raise SettingError(
                f"the scpi table of the {name} has no {setup.function}, only {', '.join(self.functions)}"
            )
        if function.ranges and setup.range not in function.ranges:
            ranges = f"; it has {', '.join(with_prefix(span, unit) for span in function.ranges)}"
            raise SettingError(f"the {name} has no {with_prefix(setup.range, unit)} range{ranges}")
        unused = {
            "nplc": setup.nplc != 10 and not any("{nplc}" in command for command in function.configure),
            "autozero": not setup.autozero,
            "aperture": setup.aperture is not None,
            "trigger_delay": setup.trigger_delay is not None,
        }
        for key, is_given in unused.items():
            if is_given:
                raise SettingError(f"no command of the {name} sets {key}; put that among its configure commands")
        is_loose = not self.form or not self.form.startswith("[+-]")
        return MeterProfile(
            full_scale=function.full_scale * setup.range,
            resolution=function.resolution * setup.range,
            noise=0.0,
            timing=Timing(0.0, 0.0, 0.0, self.longest),
            accuracy=None,
            caveats=("the form of its readings would not show every lost character",) if is_loose else (),
        )

    def meter(self, link: Link) -> "GenericMeter":
        return GenericMeter(link, self)


@dataclass(frozen=True)
class GenericSourceModel:
    session: Session
    functions: Mapping[str, SourceFunction]
    on: tuple[str, ...]
    off: tuple[str, ...]
    state: str
    wait: str
    dialect = Dialect()

    def validate(self, output: Output) -> None:
        spans = {name: function.span for name, function in self.functions.items()}
        sources.check_span(self.session.identity, output, spans)

    def accuracy(self, output: Output) -> Accuracy | None:
        return None

    def source(self, link: Link) -> "GenericSource":
        return GenericSource(link, self)


class _GenericDriver:
    def __init__(self, link: Link, session: Session) -> None:
        self._link, self._session = link, session
        self._used = False
        self._settings = WatchedSettings(link)

    def connect(self) -> str:
        return replies.identify(self._link, self._session.identity)

    def _prepare(self) -> None:
        self._used = True
        self._queued_errors()
        self._send(self._session.setup)

    def _queued_errors(self) -> list[str]:
        return replies.drain_errors(self._link, self._session.errors) if self._session.errors else []

    def _check_errors(self, after: str) -> None:
        if self._session.errors:
            replies.check_errors(self._link, self._session.errors, after)

    def _send(self, commands: Iterable[str]) -> None:
        for command in commands:
            self._link.write(command)
            self._check_errors(command)

    def close(self) -> None:
        self._link.close(self._session.close if self._used else ())


class GenericMeter(_GenericDriver):
    def __init__(self, link: Link, model: GenericMeterModel) -> None:
        super().__init__(link, model.session)
        self._model = model
        self._parse = replies.reading_parser(model.form) if model.form else replies.reading_parser()

    def configure(self, setup: MeterSetup) -> None:
        self._prepare()
        self._send(_filled(self._model.functions[setup.function].configure, range=setup.range, nplc=setup.nplc))

    def read(self) -> Reading:
        return Reading(*self._link.exchange(self._model.read, self._parse, self._model.longest))

    def check(self) -> None:
        self._check_errors("its readings")


class GenericSource(_GenericDriver):
    def __init__(self, link: Link, model: GenericSourceModel) -> None:
        super().__init__(link, model.session)
        self._model = model
        self._selected = ""

    def apply(self, output: Output) -> Reference:
        link, model, function = self._link, self._model, self._model.functions[output.function]
        # After a failure nothing is assumed: the source may have been switched off and on.
        selected, self._selected = self._selected, ""
        if selected != output.function or not self.is_live():
            self._prepare()
            self.standby()
            self._send(function.select)
        self._send(_filled(function.set, value=output.value, frequency=output.frequency))
        self._settings.remember([function.get])
        shown = replies.ask_twice(link, function.get, replies.digits)
        sources.level_set(link, output, shown, 1e-3 * abs(output.value) + 1e-4 * max(map(abs, function.span)))
        self._send(model.on)
        if model.wait:
            link.ask(model.wait, str, _LONGEST_SETTLING)
        self.check()
        self._selected = output.function
        return Reference(float(shown), None)

    def check(self) -> None:
        if not self.is_live():
            raise sources.tripped(self._link, self._queued_errors())
        self._settings.confirm()
        self._check_errors("the readings")

    def is_live(self) -> bool:
        return self._link.ask(self._model.state, replies.state)

    def standby(self) -> None:
        try:
            sources.switch_off(self._link, self._model.off, self.is_live)
        except InstrumentError:
            if not self._session.setup:
                raise
            # A source in local mode may ignore commands until it has had its set-up.
            self._used = True
            sources.switch_off(self._link, self._session.setup + self._model.off, self.is_live)

"""A meter, a source or both, known only from a description of its commands. Numbers on the wire are in its own unit."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import ROUND_DOWN, Decimal
from typing import cast

from acquire_drivers import replies, sources
from acquire_drivers.accuracy import Accuracy, with_prefix
from acquire_drivers.errors import ChangedError, InstrumentError, MismatchError, SettingError
from acquire_drivers.links import Dialect, Link
from acquire_drivers.links.link import Reply
from acquire_drivers.links.plain import PlainLink
from acquire_drivers.patterns import ReplyPattern
from acquire_drivers.roles import MeterProfile, MeterSetup, Output, Reading, Reference, Timing
from acquire_drivers.settings import WatchedSettings

PLACEHOLDER = re.compile(r"\{(\w*)\}")
_EXAMPLE = re.compile(r"(\+?)\d\.(\d+)E[+-](\d+)", re.IGNORECASE)
_LONGEST_SETTLING = 10.0


def reading_form(example: str) -> str | None:
    """The regular expression for readings that are written like this positive one; None for "any"."""
    if example == "any":
        return None
    if not (match := _EXAMPLE.fullmatch(example)):
        raise SettingError('give a positive reading as the meter writes it, such as "+1.23456789E+00", or "any"')
    return rf"{'[+-]' if match[1] else '-?'}\d\.\d{{{len(match[2])}}}E[+-]\d{{{len(match[3])}}}"


def _filled(commands: Iterable[str], **numbers: str) -> list[str]:
    """Only numbers are put in, and nothing in a command is evaluated."""
    return [PLACEHOLDER.sub(lambda match: numbers[match[1]], command) for command in commands]


@dataclass(frozen=True)
class Measure:
    """`size` takes the device's unit to the SI `unit`. Without a `query`, the device streams."""

    unit: str
    size: float
    query: str
    reply: ReplyPattern
    reading: str
    overload: tuple[str, ...]
    configure: tuple[str, ...]
    confirm: tuple[str, ...]
    step: float
    step_of_range: float
    ranges: tuple[float, ...]
    full_scale: float
    longest: float

    def parse(self, line: str) -> float:
        if line.casefold() in self.overload or (text := self.reply.value_in(line)).casefold() in self.overload:
            return math.nan
        form = reading_form(self.reading)
        try:
            value = (replies.reading_parser(form) if form else replies.reading_parser())(text)
        except ValueError:
            unlike = MismatchError(f"which is not written like {self.reading}")
            raise unlike if form else self.reply.mismatch() from None
        return math.nan if repr(value) in self.overload else float(Decimal(repr(value)) * Decimal(repr(self.size)))


@dataclass(frozen=True)
class Supply:
    """`compliance` is a query, and its answer while the output is not held back by a limit."""

    unit: str
    size: float
    select: tuple[str, ...]
    set: tuple[str, ...]
    get: str
    reply: ReplyPattern
    span: tuple[float, float]
    decimals: int | None
    compliance: tuple[str, str] | None

    def parse(self, line: str) -> Decimal:
        try:
            return replies.digits(self.reply.value_in(line)) * Decimal(repr(self.size)).normalize()
        except ValueError:
            raise self.reply.mismatch() from None


@dataclass(frozen=True)
class Description:
    """A MeterModel and a SourceModel. What the device lacks, such as an `identity` or an error queue, is empty.

    `acknowledge` is its answer to a command that is no query.
    """

    name: str
    dialect: Dialect = field(default_factory=Dialect)
    measures: Mapping[str, Measure] = field(default_factory=dict)
    supplies: Mapping[str, Supply] = field(default_factory=dict)
    identity: str = ""
    errors: str = ""
    acknowledge: str = ""
    setup: tuple[str, ...] = ()
    close: tuple[str, ...] = ()
    on: tuple[str, ...] = ()
    off: tuple[str, ...] = ()
    state: str = ""
    wait: str = ""
    latency: float = 0.0

    def profile(self, setup: MeterSetup) -> MeterProfile:
        if not (function := self.measures.get(setup.function)):
            raise SettingError(
                f"the description of the {self.name} has no {setup.function}, only {', '.join(self.measures)}"
            )
        if function.ranges and setup.range not in function.ranges:
            ranges = f"; it has {', '.join(with_prefix(span, function.unit) for span in function.ranges)}"
            raise SettingError(f"the {self.name} has no {with_prefix(setup.range, function.unit)} range{ranges}")
        unused = {
            "nplc": setup.nplc != 10 and not any("{nplc}" in command for command in function.configure),
            "autozero": not setup.autozero,
            "aperture": setup.aperture is not None,
            "trigger_delay": setup.trigger_delay is not None,
        }
        for key in (key for key, is_given in unused.items() if is_given):
            raise SettingError(f"no command of the {self.name} sets {key}; put that among its configure commands")
        is_loose = not function.reading.startswith("+")
        return MeterProfile(
            full_scale=function.full_scale * setup.range or math.inf,
            resolution=function.step + function.step_of_range * setup.range,
            noise=0.0,
            timing=Timing(0.0, 0.0, 0.0, function.longest),
            accuracy=None,
            caveats=("its readings have no fixed form, so a lost character may go unnoticed",) if is_loose else (),
        )

    def meter(self, link: Link) -> "DescribedMeter":
        return DescribedMeter(link, self)

    def validate(self, output: Output) -> None:
        spans = {name: function.span for name, function in self.supplies.items()}
        unit = self.supplies[output.function].unit if output.function in spans else ""
        sources.check_span(self.name, output, spans, unit)

    def accuracy(self, output: Output) -> Accuracy | None:
        return None

    def source(self, link: Link) -> "DescribedSource":
        return DescribedSource(link, self)


class _DescribedDriver:
    def __init__(self, link: Link, model: Description) -> None:
        self._link, self._model, self._settings = link, model, WatchedSettings(link)
        self._used = False

    def connect(self) -> str:
        identity = self._link.identify()
        if self._model.identity.casefold() not in identity.casefold():
            raise replies.wrong_model(self._link, self._model.identity, identity)
        return identity or self._model.name

    def _prepare(self) -> None:
        self._used = True
        self.queued_errors()
        self._send(self._model.setup)

    def queued_errors(self) -> list[str]:
        return replies.drain_errors(self._link, self._model.errors) if self._model.errors else []

    def _check_errors(self, after: str) -> None:
        if self._model.errors:
            replies.check_errors(self._link, self._model.errors, after)

    def _send(self, commands: Iterable[str]) -> None:
        for command in commands:
            if not self._model.acknowledge:
                self._link.write(command)
            elif (answer := self._link.ask(command, str)) != self._model.acknowledge:
                raise InstrumentError(f"{self._link.label} answered {command} with {answer[:80]!r}")
            self._check_errors(command)

    def close(self) -> None:
        self._link.close(self._model.close if self._used else ())


class DescribedMeter(_DescribedDriver):
    def __init__(self, link: Link, model: Description) -> None:
        super().__init__(link, model)
        self._function, self._set_up_at = next(iter(model.measures.values())), -1
        self._shared: tuple[object, Reply[str]] | None = None

    def configure(self, setup: MeterSetup) -> None:
        """A function that needs no command is taken up at once, so that it can share a reply with another."""
        function = self._function = self._model.measures[setup.function]
        if function.configure or function.confirm or self._set_up_at != self._link.openings:
            self._shared = None
            self._prepare()
            self._send(
                _filled(function.configure, range=f"{setup.range / function.size:.12g}", nplc=f"{setup.nplc:.12g}")
            )
            self._settings.remember(function.confirm)
            self._set_up_at = self._link.openings

    def read(self) -> Reading:
        return self.read_in_slot(None)

    def read_in_slot(self, slot: int | None) -> Reading:
        """Within one slot, the functions that have one query share one reply."""
        function = self._function
        if slot is not None and self._shared and self._shared[0] == (slot, function.query):
            with suppress(ValueError):
                return Reading(function.parse(self._shared[1].value), *self._shared[1][1:])

        def parse(line: str) -> tuple[float, str]:
            return function.parse(line), line

        set_up_at, self._set_up_at = self._set_up_at, -1  # after a fault it may have restarted
        if function.query:
            reply = self._link.exchange(function.query, parse, function.longest)
        else:
            reply = cast(PlainLink, self._link).next_streamed(parse, function.longest, self._model.latency)
        self._set_up_at, self._shared = set_up_at, ((slot, function.query), Reply(reply.value[1], *reply[1:]))
        return Reading(reply.value[0], *reply[1:])

    def confirm(self) -> None:
        self._settings.confirm()
        is_reset = self._model.dialect.boot and self._set_up_at not in (-1, self._link.openings)
        if is_reset and (self._model.setup or self._function.configure):
            raise ChangedError(f"{self._link.label} was reconnected, which resets it and undoes its set-up")

    def check(self) -> None:
        self._check_errors("its readings")


class DescribedSource(_DescribedDriver):
    _function: Supply
    _selected = ""

    def apply(self, output: Output) -> Reference:
        link, model, function = self._link, self._model, self._model.supplies[output.function]
        # After a failure nothing is assumed: the source may have been switched off and on.
        selected, self._selected, self._function = self._selected, "", function
        if selected != output.function or not self.is_live():
            self._prepare()
            self.standby()
            self._send(function.select)
        level = Decimal(repr(output.value)) / Decimal(repr(function.size))
        if function.decimals is None:
            written = f"{float(level):.12g}"
        else:  # towards zero, so that rounding never passes a limit
            written = f"{level.quantize(Decimal(1).scaleb(-function.decimals), ROUND_DOWN):f}"
            output = replace(output, value=float(written) * function.size)
        self._send(_filled(function.set, value=written, frequency=f"{output.frequency:.12g}"))
        self._settings.remember([function.get])
        shown = replies.ask_twice(link, function.get, function.parse)
        allowed = 1e-3 * abs(output.value) + 1e-4 * max(map(abs, function.span))
        sources.level_set(link, output, shown, allowed, function.unit)
        self._send(model.on)
        if model.wait:
            link.ask(model.wait, str, _LONGEST_SETTLING)
        self._check_on()
        self._selected = output.function
        return Reference(float(shown), None)

    def _check_on(self) -> None:
        if not self.is_live():
            raise sources.tripped(self._link, self.queued_errors())
        self._check_errors("the readings")

    def check(self) -> None:
        """Compliance is judged only here, since a supply is rightly at its limit while it charges its load."""
        self._check_on()
        self._settings.confirm()
        query, good = self._function.compliance or ("", "")
        if query and (answer := self._link.ask(query, str)).casefold() != good.casefold():
            raise ChangedError(
                f"{self._link.label} answers {query} with {answer[:40]!r}, not {good!r}: it is held back by its limit, "
                "so its output is not the level that was set. Check the load and the limit."
            )

    def is_live(self) -> bool:
        return self._link.ask(self._model.state, replies.state)

    def standby(self) -> None:
        try:
            self._switch_off(self._model.off)
        except InstrumentError:
            if not self._model.setup:
                raise
            # A source in local mode may ignore commands until it has had its set-up.
            self._used = True
            self._switch_off(self._model.setup + self._model.off)

    def _switch_off(self, commands: tuple[str, ...]) -> None:
        def is_live() -> bool:
            if self._model.acknowledge:  # commands that were sent blind have their answers still to come
                self._link.drop_lines(len(commands))
            return self.is_live()

        sources.switch_off(self._link, commands, is_live)

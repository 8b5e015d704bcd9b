"""The table [instruments.NAME.scpi], which describes an instrument that has no driver. See docs/instruments.md."""

from dataclasses import asdict
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from acquire.bench.models import LinkedModel
from acquire.keys import Amount, Key, KeyFile, Keys, Name, Ratio, Seconds
from acquire_drivers import generic
from acquire_drivers.functions import FUNCTIONS

GENERIC_MODELS = ("scpi-meter", "scpi-source")

_LONGEST_COMMAND = 250


def _line(text: str, allowed: tuple[str, ...] = ()) -> str:
    if not (text.strip() and text.isascii() and text.isprintable() and len(text) <= _LONGEST_COMMAND):
        raise ValueError(f"this must be one line of 1 to {_LONGEST_COMMAND} ASCII characters")
    rest = generic.PLACEHOLDER.sub(lambda match: "" if match[1] in allowed else match[0], text)
    if "{" in rest or "}" in rest:
        names = " and ".join(f"{{{name}}}" for name in allowed)
        raise ValueError(f"only {names} may stand in braces here" if allowed else "nothing may stand in braces here")
    return text


def _command(*allowed: str) -> AfterValidator:
    def check(text: str) -> str:
        if "?" in text:
            raise ValueError("this must be a command, not a query: its reply would be taken for another's")
        return _line(text, allowed)

    return AfterValidator(check)


_ONE_OR_MORE = BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
_Query = Annotated[str, AfterValidator(_line)]
_OptionalQuery = Annotated[str, AfterValidator(lambda text: text and _line(text))]
_Commands = Annotated[list[Annotated[str, _command()]], Field(max_length=100), _ONE_OR_MORE]
_Required = Field(min_length=1, max_length=100)


class _MeterFunction(Keys):
    configure: Annotated[list[Annotated[str, _command("range", "nplc")]], _Required, _ONE_OR_MORE]
    resolution: Annotated[Ratio, Field(gt=0)]
    ranges: Annotated[list[Amount], Field(max_length=100)] = Field(default_factory=list)
    full_scale: Annotated[float, Field(ge=1, le=10)] = 1.0


class _SourceFunction(Keys):
    select: _Commands = Field(default_factory=list)
    set: Annotated[list[Annotated[str, _command("value", "frequency")]], _Required, _ONE_OR_MORE]
    get: _Query
    span: Annotated[list[Amount], Field(min_length=2, max_length=2)]


class _Described(Keys):
    identity: Name
    errors: _OptionalQuery = "SYST:ERR?"
    setup: _Commands = Field(default_factory=list)
    close: _Commands = Field(default_factory=list)

    def session(self) -> generic.Session:
        return generic.Session(self.identity, self.errors, tuple(self.setup), tuple(self.close))


class _Meter(_Described):
    read: _Query = "READ?"
    reading: str = "+1.23456789E+00"
    longest: Annotated[Seconds, Field(le=3600)] = 1.0


class _Source(_Described):
    on: Annotated[list[Annotated[str, _command()]], _Required, _ONE_OR_MORE]
    off: Annotated[list[Annotated[str, _command()]], _Required, _ONE_OR_MORE]
    state: _Query
    wait: _OptionalQuery = ""


def generic_model(file: KeyFile, name: str, model: str, given: object) -> LinkedModel:
    """`given` is the sub-table `scpi` of the instrument `name`, or None if it has none."""
    key = "instruments", name, "scpi"
    if not isinstance(given, dict):
        raise file.error(f"a {model} needs this table, which describes its commands", *key)
    kind, describe = (_Meter, _meter) if model == "scpi-meter" else (_Source, _source)
    file.allow(given, [*kind.model_fields, *FUNCTIONS], *key)
    table = file.table(kind, {name: value for name, value in given.items() if name not in FUNCTIONS}, *key)
    if not (functions := {name: given[name] for name in FUNCTIONS if name in given}):
        raise file.error(f"describe at least one function, in a table named {', '.join(FUNCTIONS)}", *key)
    driver = describe(file, table, functions, *key)  # type: ignore[arg-type]
    return LinkedModel(model, driver, table.model_dump() | {name: asdict(f) for name, f in driver.functions.items()})


def _meter(file: KeyFile, table: _Meter, described: dict[str, object], *key: Key) -> generic.GenericMeterModel:
    functions = {}
    for name, given in described.items():
        function = file.table(_MeterFunction, given, *key, name)
        with file.at(*key, name, "ranges"):
            ranges = tuple(span.in_unit(FUNCTIONS[name].unit) for span in function.ranges)
        if len(ranges) != 1 and not any("{range}" in command for command in function.configure):
            problem = "a command must hold {range}, unless ranges names the only one that the meter has"
            raise file.error(problem, *key, name, "configure")
        commands = tuple(function.configure)
        functions[name] = generic.MeterFunction(commands, function.resolution, ranges, function.full_scale)
    with file.at(*key, "reading"):
        form = generic.reading_form(table.reading)
    return generic.GenericMeterModel(table.session(), functions, table.read, form, table.longest)


def _source(file: KeyFile, table: _Source, described: dict[str, object], *key: Key) -> generic.GenericSourceModel:
    functions = {}
    for name, given in described.items():
        function = file.table(_SourceFunction, given, *key, name)
        with file.at(*key, name, "span"):
            low, high = (end.in_unit(FUNCTIONS[name].unit) for end in function.span)
            if low >= high:
                raise ValueError("give the lowest level, and then the highest")
        for needed in ("{value}", "{frequency}") if FUNCTIONS[name].alternating else ("{value}",):
            if not any(needed in command for command in function.set):
                raise file.error(f"a command must hold {needed}", *key, name, "set")
        functions[name] = generic.SourceFunction(tuple(function.select), tuple(function.set), function.get, (low, high))
    on, off = tuple(table.on), tuple(table.off)
    return generic.GenericSourceModel(table.session(), functions, on, off, table.state, table.wait)

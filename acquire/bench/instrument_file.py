"""A model from an instrument file. The table [instruments.NAME.scpi] is a shorter spelling of one."""

import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace

from acquire.bench import instrument_keys as keys
from acquire.bench.environment import Environment
from acquire.bench.figures import StatedFigure, accuracy_figure
from acquire.bench.models import Drivers, LinkedModel, Placement, Role, functions_in
from acquire.keys import Key, KeyFile
from acquire_drivers.described import Description, Measure, Supply, reading_form
from acquire_drivers.functions import FUNCTIONS, Function
from acquire_drivers.links import Dialect, SerialSettings
from acquire_drivers.patterns import ReplyPattern
from acquire_drivers.roles import MeterProfile, MeterSetup
from acquire_simulators.catalogue import DESCRIBED
from acquire_simulators.rig import Part

GENERIC_MODELS = ("scpi-meter", "scpi-source")
Locate = Callable[[str, str], tuple[Key, ...]]
"""From "measure" or "source", and a function, to the key at which the user wrote that."""


class DescribedModel(LinkedModel):
    driver: Description

    def __init__(self, name: str, file: KeyFile, table: keys.InstrumentFileKeys, locate: Locate) -> None:
        self._table, self._file = table, file
        self._functions: dict[Role | None, dict[str, Function]] = {"meter": {}, "source": {}}
        self._figures: dict[Role, list[StatedFigure]] = {"meter": [], "source": []}
        measures = {own: self._measure(own, row, *locate("measure", own)) for own, row in table.measure.items()}
        supplies = {own: self._supply(own, row, *locate("source", own)) for own, row in table.source.items()}
        texts = table.model_dump(include={"errors", "acknowledge", "state", "wait", "latency"})
        commands = {key: tuple(getattr(table, key)) for key in ("setup", "close", "on", "off")}
        title, identity = table.name or table.identity or name, table.identity or ""
        description = Description(title, _dialect(table), measures, supplies, identity, **texts, **commands)  # type: ignore[arg-type]
        super().__init__(name, description, tuple(role for role, own in self._functions.items() if role and own))
        self.keys = (*self.keys, "scpi" if name in GENERIC_MODELS else "identity")
        self.functions = self._functions["source"] | self._functions["meter"]
        self.figures = {role: tuple(rows) for role, rows in self._figures.items()}

    def _function(
        self, role: Role, name: str, row: keys.MeasureKeys | keys.SupplyKeys, *key: Key
    ) -> tuple[Function, float]:
        """Add a function with its accuracy figures. Returns it, and the size of the device's unit in SI."""
        with self._file.at(*key, "unit"):
            if row.unit is None and name not in FUNCTIONS:
                raise ValueError(f"this key is required, unless the function is one of {', '.join(FUNCTIONS)}")
            alike, size = functions_in(FUNCTIONS[name].unit if row.unit is None else row.unit)
            if name in FUNCTIONS and name not in alike:
                raise ValueError(
                    f"{name} is in {FUNCTIONS[name].unit}; for another unit, give the function another name"
                )
            if (measured := self._functions["meter"].get(name)) and measured.unit != alike["value"].unit:
                raise ValueError(f"{name} is measured in {measured.unit}; for another unit, use another name")
        function = alike.get(name) or replace(alike["value"], name=name, title=name, wiring=name)
        self._functions[role][name] = function = replace(function, title=row.title or function.title)
        for number, line in enumerate(row.accuracy):
            if "source" not in line.model_fields_set:
                line = line.model_copy(update={"source": self._file.path.name})
            figure = accuracy_figure(self._file, function, line, role == "meter", True, *key, "accuracy", number)
            self._figures[role].append(figure)
        return function, size

    def _pattern(self, text: str, *key: Key) -> ReplyPattern:
        with self._file.at(*key, "reply"):
            return ReplyPattern(text)

    def _measure(self, name: str, row: keys.MeasureKeys, *key: Key) -> Measure:
        file, (function, size) = self._file, self._function("meter", name, row, *key)
        with file.at(*key, "ranges"):
            ranges = tuple(span.in_unit(function.unit) * (1 if span.written else size) for span in row.ranges)
        has_several = len(ranges) > 1 or (not ranges and isinstance(row, keys.ScpiMeasureKeys))
        if has_several and not any("{range}" in command for command in row.configure):
            problem = "a command must contain {range}. If the meter has only one range, give that as the key ranges"
            raise file.error(problem, *key, "configure")
        with file.at(*key, "resolution"):
            given, is_share = row.resolution, isinstance(row, keys.ScpiMeasureKeys)
            is_share = is_share or (given.unit == "1" and given.written != function.unit)
            step = given.in_unit("1" if is_share else function.unit, difference=True) * (1 if given.written else size)
            if step <= 0:
                raise ValueError("this must be greater than zero")
        with file.at(*key, "reading"):
            reading_form(row.reading)
        overload = [str(value).casefold() for value in row.overload]
        for value in row.overload:
            with suppress(ValueError):
                overload.append(repr(float(value)))
        return Measure(
            unit=function.unit,
            size=size,
            query=row.query,
            reply=self._pattern(row.reply, *key),
            reading=row.reading,
            overload=tuple(overload),
            configure=tuple(row.configure),
            confirm=tuple(row.confirm),
            step=0.0 if is_share else step,
            step_of_range=step if is_share else 0.0,
            ranges=ranges,
            full_scale=row.full_scale,
            longest=row.longest or (0.0 if row.query else self._table.period),
        )

    def _supply(self, name: str, row: keys.SupplyKeys, *key: Key) -> Supply:
        file, (function, size) = self._file, self._function("source", name, row, *key)
        with file.at(*key, "span"):
            low, high = (end.in_unit(function.unit) * (1 if end.written else size) for end in row.span)
            if low >= high:
                raise ValueError("give the lowest level, and then the highest")
        for needed in ("{value}", "{frequency}") if function.alternating else ("{value}",):
            if not any(needed in command for command in row.set):
                raise file.error(f"a command must contain {needed}", *key, "set")
        compliance = (row.compliance.query, row.compliance.good) if row.compliance else None
        commands, reply = (tuple(row.select), tuple(row.set)), self._pattern(row.reply, *key)
        return Supply(function.unit, size, *commands, row.get, reply, (low, high), row.decimals, compliance)

    def functions_as(self, role: Role | None) -> Mapping[str, Function]:
        return self._functions.get(role) or self.functions

    def only_range(self, function: Function) -> float | None:
        if not (own := self.driver.measures.get(function.name)):
            return 0.0
        if own.ranges:
            return own.ranges[0] if len(own.ranges) == 1 else None
        return None if own.step_of_range or any("{range}" in command for command in own.configure) else 0.0

    def needs_commands(self, setup: MeterSetup) -> bool:
        own = self.driver.measures[setup.function]
        return bool(own.configure or own.confirm)

    def shares_reply(self, before: MeterSetup, setup: MeterSetup) -> bool:
        first, second = self.driver.measures[before.function], self.driver.measures[setup.function]
        if setup.channel is not None or first.query != second.query or (setup != before and self.needs_commands(setup)):
            return False
        return bool(first.query) or len({own.reply.text.replace("{value}", "{}") for own in (first, second)}) == 1

    def profile(self, setup: MeterSetup) -> MeterProfile:
        """Few devices write their numbers in one fixed form, so only a SCPI meter is warned about for that."""
        profile = self.driver.profile(setup)
        return profile if self.name in GENERIC_MODELS else replace(profile, caveats=())

    def open(self, instrument: Placement, environment: Environment, stack: ExitStack) -> Drivers:
        opened = super().open(instrument, environment, stack)
        if self.driver.identity:
            return opened
        return opened._replace(identity=environment.marked(instrument.keys.identity or opened.identity))

    def simulator(self, roles: tuple[Role, ...]) -> Part:
        told = self._table.model_dump(exclude={"measure", "source"}) | {
            "measure": {name: asdict(own) for name, own in self.driver.measures.items()},
            "source": {name: asdict(own) for name, own in self.driver.supplies.items()},
        }
        return Part(DESCRIBED, commands=told, roles=self.roles)


def _dialect(table: keys.InstrumentFileKeys) -> Dialect:
    dialect = Dialect(
        SerialSettings(**table.model_dump(include={"baud", "framing", "flow"}, exclude_none=True)),
        chatter=re.compile(rf"^(?:\s*{re.escape(table.prompt.strip())})+") if table.prompt.strip() else None,
        identity_query=table.identity_query if table.identity else "",
        terminator=table.terminator.encode(),
        boot=table.boot,
        encoding="utf-8",
    )
    if table.identity and table.identity_query != "*IDN?":
        dialect = replace(dialect, identity=re.compile(rf"(?i)^(?=.*?{re.escape(table.identity)}).*"))
    if table.line_end:
        dialect = replace(dialect, line_end=re.compile(rb"[\r\n]+|" + re.escape(table.line_end.encode())))
    return dialect


def described_model(file: KeyFile, data: Mapping[str, object]) -> DescribedModel:
    table = file.table(keys.InstrumentFileKeys, data)
    if not (table.measure or table.source):
        raise file.error("describe at least one function, in a table [measure.NAME] or [source.NAME]")
    for key in (key for key in ("on", "off", "state") if table.source and not getattr(table, key)):
        raise file.error("a source needs this key", key)
    if "identity_query" in table.model_fields_set and not table.identity:
        raise file.error("identity_query needs this key: a part of its answer, such as the model number", "identity")
    if streams := [name for name, row in table.measure.items() if not row.query]:
        asked = table.source or table.identity or table.errors or table.acknowledge or len(streams) < len(table.measure)
        if asked or any(row.confirm for row in table.measure.values()):
            problem = "give a query. Without one the device must stream lines, and cannot be asked anything else"
            raise file.error(problem, "measure", streams[0], "query")
    model = DescribedModel(file.path.stem, file, table, lambda *key: key)
    model.definition = file.text
    return model


def generic_model(file: KeyFile, name: str, model: str, given: object) -> DescribedModel:
    """`given` is the sub-table `scpi` of the instrument `name`, or None if it has none."""
    key, is_meter = ("instruments", name, "scpi"), model == "scpi-meter"
    if not isinstance(given, dict):
        raise file.error(f"a {model} needs this table, which describes its commands", *key)
    kind = keys.ScpiMeterKeys if is_meter else keys.ScpiSourceKeys
    file.allow(given, [*kind.model_fields, *FUNCTIONS], *key)
    common = dict(file.table(kind, {own: value for own, value in given.items() if own not in FUNCTIONS}, *key))
    if not (functions := [own for own in FUNCTIONS if own in given]):
        raise file.error(f"describe at least one function, in a table named {', '.join(FUNCTIONS)}", *key)
    if is_meter:
        with file.at(*key, "reading"):
            reading_form(common["reading"])
        shared = {"query": common.pop("read"), "reading": common.pop("reading"), "longest": common.pop("longest")}
        rows = {own: file.table(keys.ScpiMeasureKeys, given[own], *key, own) for own in functions}
        common["measure"] = {own: row.model_copy(update=shared) for own, row in rows.items()}
    else:
        common["source"] = {own: file.table(keys.SupplyKeys, given[own], *key, own) for own in functions}
    return DescribedModel(model, file, keys.InstrumentFileKeys.model_construct(**common), lambda _, own: (*key, own))

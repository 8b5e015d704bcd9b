"""An instrument of a bench: its model, its keys, and the laboratory's own figures and limits for it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from acquire.bench.keys import COMMON_KEYS, AccuracyKeys, CertifiedKeys, InstrumentKeys
from acquire.bench.manual import ManualModel
from acquire.bench.models import LinkedModel, Model, Placement
from acquire.bench.scpi import GENERIC_MODELS, generic_model
from acquire.errors import suggest
from acquire.importing import imported
from acquire.keys import Key, KeyFile
from acquire.limits import Specification
from acquire.units import format_quantity
from acquire_drivers.accuracy import Accuracy, with_prefix
from acquire_drivers.catalogue import find_model, model_names
from acquire_drivers.functions import Function
from acquire_drivers.roles import MeterProfile, MeterSetup, Output


class _Figure(NamedTuple):
    """A row of `accuracy`, or with a `nominal` one of `certified`. `range` is 0 where it names none."""

    function: str
    range: float
    frequency: float | None
    limit: Callable[[float], Specification]
    nominal: float | None = None
    actual: float = 0.0


@dataclass(frozen=True)
class InstrumentPlan(Placement):
    """`settings` are its keys as they were written."""

    model: Model
    settings: dict[str, object]
    figures: tuple[_Figure, ...]

    def _figures(self, function: str, frequency: float, nominal: float | None = None) -> list[_Figure]:
        own = (row for row in self.figures if (row.function, row.nominal) == (function, nominal))
        return [row for row in own if row.frequency in (None, frequency)]

    def meter_accuracy(self, setup: MeterSetup, profile: MeterProfile) -> Specification | None:
        """From the row for this range, or else from one that names no range, or else from the model."""
        rows = [row for row in self._figures(setup.function, setup.frequency) if row.range in (0, setup.range)]
        row = max(rows, key=lambda row: row.range, default=None)
        return row.limit(setup.range).with_resolution(profile.resolution) if row else specification(profile.accuracy)

    def source_accuracy(self, output: Output) -> Specification | None:
        """From the row with the lowest range that holds the value."""
        rows = [
            row for row in self._figures(output.function, output.frequency) if not 0 < row.range < abs(output.value)
        ]
        row = min(rows, key=lambda row: row.range or math.inf, default=None)
        return row.limit(row.range) if row else None

    def certified(self, output: Output, span: float | None) -> tuple[Specification, float] | None:
        """The accuracy and the actual value that a certificate gives at exactly this point. Nothing is interpolated."""
        rows = self._figures(output.function, output.frequency, output.value)
        return next(((row.limit(0), row.actual) for row in rows if span is None or row.range in (0, span)), None)

    def max_output(self, function: Function) -> float | None:
        """A bare number is in the unit of any function that drives something."""
        units = (function.unit,) if function.passive else (function.unit, None)
        own = (limit for limit in self.keys.max_output if limit.unit in units or limit.written == function.unit)
        return min((limit.in_unit(function.unit) for limit in own), default=None)

    def check_output(self, output: Output, planned: bool) -> float:
        """Raise ValueError for a level that must not be set, and return the most that may be.

        Only a hazardous voltage needs a `max_output` if it is `planned`, that is, written in a bench file.
        """
        function = self.model.function(output.function)
        level, unit = f"{output.value:.10g} {function.unit}", function.unit
        if (limit := self.max_output(function)) is None:
            limit = function.hazardous if unit == "V" or not planned else math.inf
            problem = f"is above {format_quantity(limit, unit)}, so {self.name} needs a max_output that allows it"
        else:
            problem = f"is beyond the max_output of {self.name}, {limit:.10g} {unit}"
        if not abs(output.value) <= limit:
            raise ValueError(f"{level} {problem}")
        self.model.validate(output)
        return limit


def specification(accuracy: Accuracy | None) -> Specification | None:
    """A copy, so that a result never changes with a driver's tables."""
    return Specification(**vars(accuracy)) if accuracy else None


def plan_instrument(file: KeyFile, name: str, given: Mapping[str, object]) -> InstrumentPlan:
    key = "instruments", name
    model = _model(file, name, given)
    file.allow(given, (*COMMON_KEYS, *model.keys), *key)
    keys = file.table(InstrumentKeys, given, *key)
    with file.at(*key, "address"):
        connection = model.connection(keys)
    units = dict.fromkeys(function.unit for function in model.functions.values())
    if any(limit.number < 0 or not {limit.unit, limit.written} & {None, *units} for limit in keys.max_output):
        raise file.error(f"this must be in {' or '.join(units)}, and not negative", *key, "max_output")
    figures = [_figure(file, model, row, *key, "accuracy", n) for n, row in enumerate(keys.accuracy)]
    figures += [_figure(file, model, row, *key, "certified", n) for n, row in enumerate(keys.certified)]
    settings = {key: value for key, value in given.items() if key != "model"}
    return InstrumentPlan(name, keys, connection, model.roles, model, settings, tuple(figures))


def _model(file: KeyFile, name: str, given: Mapping[str, object]) -> Model:
    named = given.get("model", "")
    if isinstance(named, str) and ":" in named:
        with file.at("instruments", name, "model"):
            if not isinstance(named := imported(named, file.path.parent), Model):
                raise ValueError(f"this is a {type(named).__name__}; make a model of it with meter_from or source_from")
    if isinstance(named, Model):
        return named
    wanted = str(named).strip().lower()
    if wanted in GENERIC_MODELS:
        return generic_model(file, name, wanted, given.get("scpi"))
    if "scpi" in given:
        raise file.error(f"this is only for {' and '.join(GENERIC_MODELS)}", "instruments", name, "scpi")
    if wanted == ManualModel.name:
        return ManualModel()
    with file.at("instruments", name, "model"):
        if driver := find_model(wanted):
            return LinkedModel(wanted, driver)
        problem = f"{given['model']!r} is not a known model" if wanted else "this key is required"
        raise ValueError(f"{problem}; {suggest(wanted, [*model_names(), *GENERIC_MODELS, ManualModel.name])}")


def _figure(file: KeyFile, model: Model, row: AccuracyKeys | CertifiedKeys, *key: Key) -> _Figure:
    with file.at(*key, "function"):
        function = model.function(row.function)
    unit = function.unit
    span = file.size(row.range, unit, *key, "range") or 0.0
    if isinstance(row, AccuracyKeys):

        def limit(span: float) -> Specification:
            label = with_prefix(span, unit) if span else "any"
            return Specification(**vars(row.resolve(file, unit, span, *key)), k=row.k, range=label, source=row.source)

        stated = limit(span or ("meter" in model.roles and model.has_ranges))
        if not (stated.relative or stated.absolute or stated.digits):
            raise file.error("give at least one of of_reading, of_range, floor and digits", *key)
        if stated.digits and "meter" not in model.roles:
            raise file.error("a source has no digits", *key)
        return _Figure(function.name, span, row.frequency, limit)
    with file.at(*key, "nominal"):
        nominal = row.nominal.in_unit(unit)
    with file.at(*key, "actual"):
        actual = row.actual.in_unit(unit)
    if not (stated_U := row.U.resolve(file, unit, span, *key, "U").at(nominal)):
        raise file.error("this must be greater than zero", *key, "U")
    drift = row.drift.resolve(file, unit, span, *key, "drift").at(nominal) if row.drift else 0.0
    expanded = 2 * math.hypot(stated_U / row.k, drift / math.sqrt(3))
    relative, absolute = (expanded / abs(nominal), 0.0) if nominal else (0.0, expanded)
    source = f"its certificate, {'with' if row.drift else 'with no allowance for'} drift"
    certified = Specification(relative, absolute, 2.0, "certified" if relative else "zero", source)
    return _Figure(function.name, span, row.frequency, lambda _: certified, nominal, actual)

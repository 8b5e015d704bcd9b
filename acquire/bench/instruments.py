"""An instrument of a bench: its model, its keys, and the laboratory's own figures and limits for it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from acquire.bench.figures import StatedFigure, accuracy_figure, certified_figure, for_range, lowest_that_holds, placed
from acquire.bench.instrument_file import GENERIC_MODELS, described_model, generic_model
from acquire.bench.keys import COMMON_KEYS, AccuracyKeys, CertifiedKeys, InstrumentKeys
from acquire.bench.manual import ManualModel
from acquire.bench.model_data import model_from_data
from acquire.bench.models import LinkedModel, Model, Placement, Role
from acquire.bench.transducer import TransducerModel
from acquire.conditions import Conditions
from acquire.errors import suggest
from acquire.importing import imported
from acquire.keys import Key, KeyFile, read_toml
from acquire.limits import Specification
from acquire.units import format_quantity
from acquire_drivers.accuracy import Accuracy
from acquire_drivers.catalogue import find_model, model_names
from acquire_drivers.functions import Function
from acquire_drivers.roles import MeterProfile, MeterSetup, Output

_LIMIT_K = 3.0
"""A linearity that has a coverage factor is taken as a limit at this one."""


@dataclass(frozen=True)
class InstrumentPlan(Placement):
    """`settings` are its keys as they were written."""

    model: Model
    settings: dict[str, object]
    figures: tuple[StatedFigure, ...]
    linearity: tuple[StatedFigure, ...] = ()

    def _figures(
        self, function: str, frequency: float, nominal: float | None = None, role: Role | None = None
    ) -> list[StatedFigure]:
        """The bench's own rows, or if it has none for this function, those of the model in that role."""
        of_model = self.model.figures.get(role, ()) if role else ()
        return placed(self.figures, function, frequency, nominal) or placed(of_model, function, frequency, nominal)

    def meter_accuracy(self, setup: MeterSetup, profile: MeterProfile) -> Specification | None:
        """The figure in force: the laboratory's own, or else the model's."""
        rows = (
            self._figures(setup.function, setup.frequency, role="meter"),
            placed(self.linearity, setup.function, setup.frequency),
        )
        own, linearity = (
            row.limit(setup.range).with_resolution(profile.resolution) if row else None
            for row in (for_range(some, setup.range) for some in rows)
        )
        return self._completed(own, profile.accuracy, linearity)

    def source_accuracy(self, output: Output, data_sheet: Accuracy | None) -> Specification | None:
        """The same for a source. `data_sheet` is what its model or its driver gives for this output."""
        rows = (
            self._figures(output.function, output.frequency, role="source"),
            placed(self.linearity, output.function, output.frequency),
        )
        own, linearity = (
            row.limit(row.range) if row else None for row in (lowest_that_holds(some, output.value) for some in rows)
        )
        return self._completed(own, data_sheet, linearity)

    def _completed(
        self, own: Specification | None, data_sheet: Accuracy | None, linearity: Specification | None
    ) -> Specification | None:
        """A laboratory's limit keeps the data sheet's linearity and conditions, unless it states those too."""
        theirs = specification(data_sheet)
        if not (figure := own or theirs):
            return None
        if own and theirs:
            kept = theirs.range if theirs.linearity else ""
            figure = replace(own, linearity=theirs.linearity, linear_over=kept, conditions=theirs.conditions)
        if linearity:
            to_limit = max(_LIMIT_K / (linearity.k or math.inf), 1.0)
            limits = to_limit * linearity.relative, to_limit * linearity.absolute
            figure = replace(figure, linearity=limits, linear_over=linearity.range)
        if self.keys.conditions:
            figure = replace(
                figure, conditions=replace(figure.conditions or Conditions(), **self.keys.conditions.stated())
            )
        return figure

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
        function = self.model.function(output.function, "source")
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
    if accuracy is None:
        return None
    conditions = Conditions(**vars(accuracy.conditions)) if accuracy.conditions else None
    return replace(Specification(**vars(accuracy)), conditions=conditions)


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
    settings |= keys.model_dump(mode="json", include={"acal", "zeroed"}, exclude_none=True)
    linearity = tuple(_figure(file, model, row, *key, "linearity", n) for n, row in enumerate(keys.linearity))
    return InstrumentPlan(name, keys, connection, model.roles, model, settings, tuple(figures), linearity)


def _model(file: KeyFile, name: str, given: Mapping[str, object]) -> Model:
    named = given.get("model", "")
    if isinstance(named, str) and named.strip().lower().endswith(".toml"):
        own, data = read_toml(file.path.parent / named.strip())
        return model_from_data(own, data) if "driver" in data else described_model(own, data)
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
        with file.at("instruments", name, "unit"):
            return ManualModel(given.get("unit"))
    if wanted == TransducerModel.name:
        return TransducerModel()
    with file.at("instruments", name, "model"):
        if driver := find_model(wanted):
            return LinkedModel(wanted, driver)
        problem = f"{given['model']!r} is not a known model" if wanted else "this key is required"
        raise ValueError(
            f"{problem}; {suggest(wanted, [*model_names(), *GENERIC_MODELS, ManualModel.name, TransducerModel.name])}"
        )


def _figure(file: KeyFile, model: Model, row: AccuracyKeys | CertifiedKeys, *key: Key) -> StatedFigure:
    with file.at(*key, "function"):
        function = model.function(row.function)
    if isinstance(row, CertifiedKeys):
        return certified_figure(file, function, row, *key)
    return accuracy_figure(file, function, row, "meter" in model.roles, model.only_range(function) != 0, *key)

"""Reads a model file: inputs, their correlations, and the formulas of the outputs."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from acquire.analysis.model_inputs import ModelInput, ModelQuantity, read_input, read_series, size_in_si
from acquire.errors import suggest
from acquire.keys import KeyFile, Keys, read_toml
from acquire.metrology.estimates.coverage import COVERAGE, CoverageMethod, check_coverage
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.inputs import correlate
from acquire.metrology.propagation.formula import Formula, check_name
from acquire.metrology.propagation.implicit import solve
from acquire.metrology.units import CELSIUS, describe_unit, parse_unit
from acquire.notes import Note

MAX_INPUTS, MAX_OUTPUTS = 200, 30


class _Document(Keys):
    title: str = ""
    coverage: float = COVERAGE
    coverage_method: CoverageMethod = "convolution"
    correlations: list[Any] = []
    inputs: dict[str, Any] = {}
    observations: dict[str, Any] = {}
    outputs: dict[str, Any]


class _Output(Keys):
    formula: str | None = None
    solve: str | None = None
    start: ModelQuantity | None = None
    unit: str = ""
    target_u: ModelQuantity | None = None


@dataclass(frozen=True)
class ModelOutput:
    """With a `start`, the output is the root of its formula. `unit` is the one to show, and `si` that of its values."""

    formula: Formula
    start: float | None
    unit: str
    si: str
    target_u: float | None


@dataclass(frozen=True)
class ModelFile:
    file: KeyFile
    title: str
    coverage: float
    coverage_method: CoverageMethod
    inputs: dict[str, ModelInput]
    outputs: dict[str, ModelOutput]
    notes: list[Note]

    def __call__(self, /, **values: Any) -> dict[str, Any]:
        """The outputs, from numbers, estimates or intervals. An output may use those above it."""
        for name, output in self.outputs.items():
            if output.start is None:
                values[name] = output.formula.evaluate(values)
                continue
            known = {key: values[key] for key in output.formula.names if key != name}
            root = solve(output.formula, known, {name: output.start})[..., 0]
            values[name] = root if any(isinstance(x, Estimate) for x in known.values()) else root.value
        return {name: values[name] for name in self.outputs}


def read_model(path: Path) -> ModelFile:
    file, content = read_toml(path)
    if "instruments" in content:
        raise file.error("this is a bench file; a model file has [inputs] and [outputs]")
    for table in ("inputs", "observations", "outputs"):
        if isinstance(content.get(table), dict) and isinstance(content[table].get("correlations"), list):
            raise file.error("this must stand at the top of the file, above every [table]", table, "correlations")
    document = file.table(_Document, content)
    with file.at("coverage"):
        check_coverage(document.coverage)
    _check_names(file, document)
    notes: list[Note] = []
    inputs = {name: read_input(file, name, given, notes) for name, given in document.inputs.items()}
    if document.observations:
        inputs |= read_series(file, "observations", document.observations, notes)
    inputs = _correlated(file, document, inputs, notes)
    outputs = _outputs(file, document, inputs)
    used = {name for output in outputs.values() for name in output.formula.names}
    if unused := [name for name in inputs if name not in used]:
        notes.append(Note("unused-input", f"no output uses {', '.join(unused)}"))
    units = [x.unit for x in inputs.values()] + [y.unit for y in outputs.values()]
    if any(parse_unit(unit).si == CELSIUS for unit in units):
        text = "a temperature in °C stays a Celsius temperature: 273.15 is never added or taken away for you"
        notes.append(Note("celsius", text))
    return ModelFile(file, document.title, document.coverage, document.coverage_method, inputs, outputs, notes)


def _check_names(file: KeyFile, document: _Document) -> None:
    for what, count, most in (
        ("inputs", len(document.inputs) + len(document.observations), MAX_INPUTS),
        ("outputs", len(document.outputs), MAX_OUTPUTS),
    ):
        if not 0 < count <= most:
            raise file.error(f"there must be at least one, and the limit is {most}; there are {count}", what)
    seen: dict[str, str] = {}
    for table in ("inputs", "observations", "outputs"):
        for name in getattr(document, table):
            with file.at(table, name):
                check_name(name)
            if seen.setdefault(name, table) != table:
                raise file.error(f"this name is already used under [{seen[name]}]", table, name)


def _correlated(
    file: KeyFile, document: _Document, inputs: dict[str, ModelInput], notes: list[Note]
) -> dict[str, ModelInput]:
    for index, entry in enumerate(document.correlations):
        kinds = [type(item) for item in entry] if isinstance(entry, list) else []
        if kinds not in ([str, str, float], [str, str, int]) or not abs(entry[2]) < 1e300:
            raise file.error('write two names and a number, such as [["a", "b", 0.5]]', "correlations", index)
        for name in entry[:2]:
            if name not in inputs:
                raise file.error(f"the input {name!r} is unknown; {suggest(name, inputs)}", "correlations", index)
            if name in document.observations and len(document.observations) > 1:
                raise file.error(f"the correlations of {name} come from its observations", "correlations", index)
    with file.at("correlations"):
        joined = correlate({name: x.estimate for name, x in inputs.items()}, map(tuple, document.correlations))
    for source in dict.fromkeys(source for x in joined.values() for source in x.by_source()):
        if len(set(source.dofs)) > 1:
            text = f"{source.name} are correlated and differ in dof, so together they count with the fewest"
            notes.append(Note("mixed-dof", text))
    return {name: replace(x, estimate=joined[name]) for name, x in inputs.items()}


def _outputs(file: KeyFile, document: _Document, inputs: dict[str, ModelInput]) -> dict[str, ModelOutput]:
    units, outputs = {name: x.unit for name, x in inputs.items()}, {}
    converted = {name for name, unit in units.items() if parse_unit(unit).size != 1}
    for name, given in document.outputs.items():
        if not isinstance(given, str | dict):
            raise file.error('write a formula in quotes, such as "V / I"', "outputs", name)
        stated = file.table(_Output, given if isinstance(given, dict) else {"formula": given}, "outputs", name)
        with file.at("outputs", name):
            if (stated.formula is None) == (stated.solve is None) or (stated.solve is None) != (stated.start is None):
                raise ValueError("give either formula, or solve and start")
            formula = Formula(stated.formula or stated.solve or "")
            shown = stated.unit or (stated.start.written if stated.start else "")
            if stated.start:
                units[name] = shown
                if name not in formula.names:
                    raise ValueError(f"the equation does not hold {name}")
            if later := [key for key in formula.names if key in document.outputs and key not in units]:
                raise ValueError(f"an output can use only the outputs above it, and {later[0]} is not one")
            found = parse_unit(formula.unit(units, converted))
            wanted = parse_unit(shown) if shown or stated.start else found
            if not stated.start and wanted.powers != found.powers:
                raise ValueError(
                    f"the units do not match: {formula.text} is {describe_unit(found)}, and not in {shown}"
                )
            units[name] = shown or wanted.si
            start, target = (size_in_si(x, units[name]) if x else None for x in (stated.start, stated.target_u))
            if target is not None and not target > 0:
                raise ValueError("target_u must be above zero")
        if converted.intersection(formula.names):
            converted.add(name)
        outputs[name] = ModelOutput(formula, start, units[name], wanted.si, target)
    return outputs

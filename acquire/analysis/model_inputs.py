"""The inputs of a model file, as estimates in SI units."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainValidator

from acquire.analysis.averages import ROUGHLY_ALLOWED, autocorrelation_notes
from acquire.keys import KeyFile, Keys
from acquire.limits import is_sum, parse_limit
from acquire.metrology.estimates.coverage import HALF_WIDTHS, Distribution
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.inputs import from_specification, type_a, type_b
from acquire.metrology.propagation.budgets import SMALLEST_U
from acquire.metrology.units import RATIOS, Unit, describe_unit, parse_unit
from acquire.notes import Note
from acquire.units import Quantity, parse_quantity

_SPECIFICATION = {"ppm_of_reading", "ppm_of_range", "range", "floor"}
_SIZES = ("u", "U", "half_width")


def _quantity(given: object) -> Quantity:
    found = parse_quantity(given, math.inf)
    parse_unit(found.written)
    _in_range(float(found.number))
    return found


def _in_range(number: float) -> float:
    if number and not SMALLEST_U <= abs(number) <= 1 / SMALLEST_U:
        raise ValueError(f"this must be a finite number: zero, or of a size from {SMALLEST_U:g} to {1 / SMALLEST_U:g}")
    return float(number)


def _dof(given: object) -> object:
    return None if given == math.inf else given


ModelQuantity = Annotated[Quantity, PlainValidator(_quantity)]
_Size = Annotated[Quantity | str, PlainValidator(lambda given: given if is_sum(given) else _quantity(given))]


class _Stated(Keys):
    value: ModelQuantity
    unit: str = ""
    u: _Size | None = None
    U: _Size | None = None
    k: float | None = None
    coverage: float | None = None
    half_width: _Size | None = None
    distribution: Distribution | None = None
    dof: Annotated[float | None, BeforeValidator(_dof)] = None
    ppm_of_reading: float = 0.0
    ppm_of_range: float = 0.0
    range: ModelQuantity | None = None
    floor: ModelQuantity | None = None


class _Series(Keys):
    readings: list[Annotated[float, AfterValidator(_in_range)]]
    unit: str = ""
    autocorrelated: bool = False


@dataclass(frozen=True)
class ModelInput:
    """`estimate` carries no unit: the formulas' units are checked once. `limit` bounds its error, in SI units.

    `unit` is as the file wrote it, and `n` counts the readings of a Type A input.
    """

    estimate: Estimate
    unit: str
    distribution: str
    limit: float
    n: int = 0


def size_in_si(quantity: Quantity, unit: str) -> float:
    """A bare number is in `unit`."""
    own, wanted = parse_unit(quantity.written or unit), parse_unit(unit)
    if own.powers != wanted.powers:
        raise ValueError(
            f"the units do not match: this is {describe_unit(own)}, and the value is {describe_unit(wanted)}"
        )
    return float(quantity.number) * own.size


def read_input(file: KeyFile, name: str, given: Any, notes: list[Note]) -> ModelInput:
    if isinstance(given, dict) and "readings" in given:
        return read_series(file, "inputs", {name: given}, notes)[name]
    if isinstance(given, list):
        raise file.error("write a series as { readings = [...] }, or put it under [observations]", "inputs", name)
    if not isinstance(given, dict):
        with file.at("inputs", name):
            _quantity(given)
        given = {"value": given, "u": 0}
    stated = file.table(_Stated, given, "inputs", name)
    unit = stated.unit or stated.value.written
    with file.at("inputs", name, "unit"):
        parsed = parse_unit(unit)
    sizes: dict[str, Any] = {}
    for key in ("value", *_SIZES, "range", "floor"):
        if key in stated.model_fields_set:
            with file.at("inputs", name, key):
                sizes[key] = _size(getattr(stated, key), stated, parsed, sizes.get("value"))
    value, keys = sizes.pop("value"), stated.model_fields_set - {"value", "unit"}
    if not keys:
        sizes["u"] = 0.0
        notes.append(Note("exact-input", f"{name} states no uncertainty, and is taken to be exact"))
    with file.at("inputs"):
        if keys & _SPECIFICATION:
            if others := sorted(keys - _SPECIFICATION - {"k"}):
                raise ValueError(f"{name}: a specification in ppm does not go with {others[0]}")
            ppm: dict[str, Any] = {"ppm_of_reading": stated.ppm_of_reading, "ppm_of_range": stated.ppm_of_range}
            estimate = from_specification(value, **ppm, **sizes, k=stated.k, name=name)
        else:
            rest: dict[str, Any] = {"k": stated.k, "coverage": stated.coverage, "distribution": stated.distribution}
            estimate = type_b(value, **sizes, **rest, dof=math.inf if stated.dof is None else stated.dof, name=name)
    shape = estimate.terms[0].source.distributions[0]
    limit = float(estimate.u) * (HALF_WIDTHS.get(shape) or stated.k or 3)
    return ModelInput(estimate, unit, shape, limit if shape in HALF_WIDTHS else sizes.get("U", limit))


def _size(quantity: Quantity | str, stated: _Stated, unit: Unit, value: float | None) -> float:
    if isinstance(quantity, str):
        if (limit := parse_limit(quantity, stated.unit or stated.value.written or "1")).digits:
            raise ValueError("an input has no digits; give their size")
        return limit.at((value or 0.0) / unit.size) * unit.size
    number, written = float(quantity.number), quantity.written
    if value is not None and written in RATIOS:
        if not unit.si or not value:
            raise ValueError(f"{written} of what? For a pure number or a value of zero, write a plain number here")
        return number * parse_unit(written).size * abs(value)
    if number and not written and not stated.unit and unit.size != 1:
        raise ValueError(f"the value is in {stated.value.written}, so write a unit here too")
    return size_in_si(quantity, stated.unit or stated.value.written)


def read_series(file: KeyFile, table: str, given: dict[str, Any], notes: list[Note]) -> dict[str, ModelInput]:
    """Series that were read together."""
    series, columns = {}, {}
    for name, entry in given.items():
        series[name] = file.table(_Series, entry if isinstance(entry, dict) else {"readings": entry}, table, name)
        with file.at(table, name, "unit"):
            size = parse_unit(series[name].unit).size
        columns[name] = [reading * size for reading in series[name].readings]
    allowed = any(entry.autocorrelated for entry in series.values())
    with file.at(table):
        means = type_a(columns, autocorrelated=allowed)
    advice = (
        ROUGHLY_ALLOWED if allowed else "if they are in the order in which they were taken, set autocorrelated = true"
    )
    notes += (note for name, own in columns.items() for note in autocorrelation_notes(name, np.array(own), advice))
    return {
        name: ModelInput(means[name], entry.unit, "t", 3 * float(means[name].u), len(entry.readings))
        for name, entry in series.items()
    }

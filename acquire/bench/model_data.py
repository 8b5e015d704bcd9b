"""A laboratory's corrected copy of a built-in model's data file. See docs/reference/model-data.md."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations, pairwise
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

from pydantic import AfterValidator, Field

from acquire.bench.models import LinkedModel, Role
from acquire.errors import InputError, suggest
from acquire.keys import CoverageFactor, Key, KeyFile, Keys, Name, Several, read_toml
from acquire_drivers.catalogue import model_of
from acquire_drivers.functions import FUNCTIONS, RANGELESS
from acquire_drivers.model_files import ModelData, built_in, model_files, with_base
from acquire_simulators.rig import Part

_T = TypeVar("_T")


def _rising(numbers: Sequence[float]) -> Sequence[float]:
    if any(low >= high for low, high in pairwise(numbers)):
        raise ValueError("these must be in rising order")
    return numbers


_Size = Annotated[float, Field(ge=0, le=1e12)]
_Positive = Annotated[float, Field(gt=0, le=1e12)]
_Pair: TypeAlias = Annotated[list[_T], Field(min_length=2, max_length=2)]
_Between: TypeAlias = Annotated[_Pair[_T], AfterValidator(_rising)]


class _ConditionKeys(Keys):
    temperature: _Between[Annotated[float, Field(ge=-70, le=100)]] | None = None
    humidity: Annotated[float, Field(gt=1, le=100)] | None = None
    interval: _Positive | None = None
    acal: _Positive | None = None
    zeroing: _Positive | None = None


class _MeterLinearity(Keys):
    ppm_of_reading: _Size
    ppm_of_range: _Positive


class _SourceLinearity(Keys):
    ppm_of_output: _Size
    floor: _Positive


class _MeterRow(Keys):
    range: Several[_Positive] = []
    hertz: _Between[_Size] | None = None
    ppm_of_reading: _Size | None = None
    ppm_of_range: _Size | None = None
    floor: _Size | None = None
    lowest: _Size | None = None
    noise_ppm: _Size | None = None
    step: _Positive | None = None
    checked: bool = True
    full_scale: _Positive | None = None
    finest_ppm: _Size | None = None
    knee: _Size | None = None
    adder: Annotated[list[float], Field(max_length=4)] | None = None
    caveat: str | None = None
    linearity: _MeterLinearity | None = None
    null: bool = False


class _MeasureKeys(Keys):
    ranges: list[_MeterRow] = []
    ranges_of: str | None = None
    slowdown: _Positive | None = None
    fast_noise: _Size | None = None
    leads: _Size | None = None
    checked: bool = True


class _IntegrationRow(Keys):
    nplc: _Positive
    resolution_ppm: _Positive
    noise_ppm: _Size


class _SourceRow(Keys):
    range: _Positive
    ppm_of_output: _Size
    floor: _Size
    checked: bool = True
    linearity: _SourceLinearity | None = None


class _BandRow(Keys):
    level: _Size = Field(alias="from")
    hertz: _Between[_Size]


class _DividerKeys(Keys):
    below: _Positive
    ohms: Annotated[float, Field(gt=0, le=1e4)]


class _TerminalsRow(Keys):
    level: _Size = Field(alias="from")
    name: Name


class _SourceKeys(Keys):
    span: _Between[float]
    hertz: _Between[_Size] | None = None
    ranges: list[_SourceRow] = []
    bands: list[_BandRow] = []
    volt_hertz: _Positive | None = None
    divider: _DividerKeys | None = None


_Channel = Annotated[int, Field(ge=1, le=99)]


class _CardKeys(Keys):
    channels: _Channel
    four_wire: bool = False
    current_channels: list[_Channel] = []


class _ModelKeys(Keys):
    """These only check a file. The defaults are those of `Datasheet` and `SourceSheet`."""

    driver: str
    simulator: str
    based_on: str | None = None
    name: Name
    specification: str = "one-year specification"
    k: CoverageFactor | None = None
    conditions: _ConditionKeys | None = None
    current_terminals: list[_TerminalsRow] = []
    source: dict[str, _SourceKeys] = {}
    output: Literal[1, 2, 3] | None = None


class _MeterKeys(_ModelKeys):
    measure: dict[str, _MeasureKeys]
    integration: Annotated[list[_IntegrationRow], Field(min_length=1)]
    checked: bool = True
    specified_nplc: _Size | None = None
    unspecified_below: _Size | None = None
    over_range: _Positive | None = None
    nplc_span: _Between[_Positive] | None = None
    apertures: _Between[_Positive] | None = None
    aperture_step: _Positive | None = None
    timed: bool = False
    cards: Annotated[dict[str, _CardKeys], Field(min_length=1)] | None = None
    autozero: Literal["after", "somewhere", "always", "never"] | None = None
    least_delay: _Pair[_Size] | None = None
    extra_delay: _Size | None = None
    longest_delay: _Size | None = None
    overhead: _Size | None = None
    ac_lowest: _Size | None = None
    ac_longest: _Size | None = None


class DataModel(LinkedModel):
    """A model with the data that it was made of. Only a laboratory's own file has a `definition`."""

    def __init__(self, name: str, data: ModelData, definition: str = "") -> None:
        super().__init__(name, model_of(data))
        self.data, self.definition = data, definition

    def simulator(self, roles: tuple[Role, ...]) -> Part:
        return Part(self.data["simulator"])


def data_model(given: str | PathLike[str]) -> DataModel:
    """From a built-in model's name, or the path of a corrected copy."""
    if (name := fspath(given).strip().lower()).endswith(".toml"):
        file, data = read_toml(Path(given))
        if "driver" not in data:
            raise file.error("this is not a model's data file, which has the key 'driver'")
        return model_from_data(file, data)
    if name not in model_files():
        raise InputError(f"{name[:64]!r} is not a model with a data file; {suggest(name, model_files())}")
    return DataModel(name, built_in(name))


def model_from_data(file: KeyFile, data: dict[str, Any]) -> DataModel:
    """Its figures name the file as their source, so that nobody takes them for the maker's."""
    if "based_on" in data:
        _choose(file, data["based_on"], model_files(), "a built-in model", "based_on")
    for role in ("measure", "source"):
        if not isinstance(data.get(role, {}), dict):
            raise file.error("this must be a table", role)
    whole = with_base(data)
    if "simulator" not in whole:
        raise file.error("name the built-in model that this file describes, in `based_on` or `simulator`")
    _choose(file, whole["simulator"], model_files(), "a built-in model", "simulator")
    original = built_in(whole["simulator"])
    _choose(file, whole.get("driver"), [original["driver"]], f"the driver of the {original['name']}", "driver")
    if "cards" in original and "cards" not in whole:
        raise file.error("this key is required", "cards")
    keys = file.table(_MeterKeys if "measure" in original else _ModelKeys, whole)
    for extra in sorted({"output", "timed", "apertures", "cards"} & whole.keys() - original.keys()):
        raise file.error(f"the {original['name']} does not take this key", extra)
    for role in ("measure", "source"):
        if role in original and not whole.get(role):
            raise file.error("this needs a table for at least one function", role)
        for name in whole.get(role, ()):
            _choose(file, name, original.get(role, ()), f"a function of the {original['name']}", role, name)
    measure = keys.measure if isinstance(keys, _MeterKeys) else {}
    for problem, *key in (*_meter_problems(measure), *_source_problems(keys.source)):
        raise file.error(str(problem), *key)
    specification = f"{keys.specification}, as given in {file.path.name}"
    return DataModel(file.path.name, {**whole, "specification": specification}, file.text)


def _choose(file: KeyFile, given: object, known: Collection[str], what: str, *key: Key) -> None:
    if not (isinstance(given, str) and given in known):
        raise file.error(f"{str(given)[:40]!r} is not {what}; {suggest(str(given), known)}", *key)


def _meter_problems(tables: Mapping[str, _MeasureKeys]) -> Iterator[tuple[Key, ...]]:
    """Each is a sentence, and then the key to blame."""
    for name, table in tables.items():
        key = "measure", name
        if bool(table.ranges) == bool(table.ranges_of):
            yield "give either ranges or ranges_of", *key
        alike = [other for other in tables if tables[other].ranges and FUNCTIONS[other].unit == FUNCTIONS[name].unit]
        if table.ranges_of and table.ranges_of not in alike:
            yield "this must name a function with the same unit and with ranges of its own", *key, "ranges_of"
        for n, row in enumerate(table.ranges):
            if bool(row.range) == (name in RANGELESS):
                yield f"{name} has no ranges" if row.range else "this key is required", *key, "ranges", n, "range"
            if row.ppm_of_reading is None and (row.ppm_of_range, row.floor) != (None, None):
                yield "a limit needs ppm_of_reading, which may be 0", *key, "ranges", n
            if row.range and row.ppm_of_reading is not None and (row.ppm_of_range, row.floor) == (None, None):
                yield "a limit needs ppm_of_range or floor, which may be 0", *key, "ranges", n
            if row.linearity and (row.hertz or not row.range):
                yield "a linearity is for a whole range, at every frequency", *key, "ranges", n, "linearity"
            if row.null and (FUNCTIONS[name].alternating or name in RANGELESS):
                yield f"{name} cannot have a null", *key, "ranges", n, "null"
            if row.hertz and not FUNCTIONS[name].alternating:
                yield f"{name} has no frequency", *key, "ranges", n, "hertz"
        if name in RANGELESS and not any(row.full_scale and row.step for row in table.ranges):
            yield "one row must give full_scale and step", *key, "ranges"
        limits = [(n, row) for n, row in enumerate(table.ranges) if row.ppm_of_reading is not None]
        for (first, one), (second, other) in combinations(limits, 2):
            apart = one.hertz and other.hertz and (one.hertz[1] <= other.hertz[0] or other.hertz[1] <= one.hertz[0])
            if ({*one.range} & {*other.range} or not one.range) and not apart:
                yield f"row {first + 1} already gives a limit for this range", *key, "ranges", second


def _source_problems(tables: Mapping[str, _SourceKeys]) -> Iterator[tuple[Key, ...]]:
    for name, table in tables.items():
        if bool(table.hertz) != FUNCTIONS[name].alternating:
            yield "an AC function needs this key, and no other takes it", "source", name, "hertz"
        for key in sorted(table.model_fields_set & {"bands", "volt_hertz", "divider"}):
            if name not in (("acv", "aci") if key == "bands" else ("acv",)):
                yield f"{name} does not take this key", "source", name, key
        if any(low.range >= high.range for low, high in pairwise(table.ranges)):
            yield "these must be in rising order", "source", name, "ranges"

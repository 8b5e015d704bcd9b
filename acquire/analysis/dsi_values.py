"""The numbers of a DCC's quantity, with their units and uncertainties, in whichever way D-SI spells them."""

import math
import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple
from xml.etree.ElementTree import Element

from scipy import special

from acquire.analysis.dcc_xml import NAMESPACES, UNITS
from acquire.metrology.errors import DataError
from acquire.metrology.units import CELSIUS, PREFIX_NAMES, PREFIX_OF, parse_unit, si_name

RATIO_SIZES = {"1": 1.0, "%": 0.01}
ZEROS_IN_KELVIN = {"K": 0.0, CELSIUS: 273.15}

_SYMBOLS = {name[1:]: symbol for symbol, name in UNITS.items()} | {"one": "1"}
_PREFIXES = {PREFIX_NAMES[symbol]: power for power, symbol in PREFIX_OF.items() if symbol}
_PREFIXES |= {"atto": -18, "femto": -15, "centi": -2, "deci": -1, "deca": 1, "hecto": 2, "tera": 12, "peta": 15}
_FACTOR = re.compile(rf"(\\per)?(?:\\({'|'.join(_PREFIXES)}))?\\([a-zA-Z]+)(?:\\tothe\{{([+-]?\d)\}})?")
_LONGEST_UNIT = 200
_LISTS = ("list", "realList")
_REALS = ("real", "realListXMLList")
_ROUNDED_K = 1.03
"""k = 2 for 95 % is the normal distribution's 1.96, rounded. It does not mean few degrees of freedom."""


class Real(NamedTuple):
    """One number, in a unit without a prefix. `rounding` is half of its last digit. `u` is NaN unless it is stated."""

    value: float
    unit: str
    rounding: float
    u: float
    dof: float

    def times(self, factor: float, unit: str) -> "Real":
        return Real(self.value * factor, unit, self.rounding * abs(factor), self.u * abs(factor), self.dof)

    def to(self, unit: str, is_difference: bool = False) -> "Real":
        if {self.unit, unit} <= RATIO_SIZES.keys():
            return self.times(RATIO_SIZES[self.unit] / RATIO_SIZES[unit], unit)
        if {self.unit, unit} <= ZEROS_IN_KELVIN.keys():
            shift = 0.0 if is_difference else ZEROS_IN_KELVIN[self.unit] - ZEROS_IN_KELVIN[unit]
            return self._replace(value=self.value + shift, unit=unit)
        if self.unit != unit:
            raise ValueError(f"it has values in {unit} and in {self.unit}, so it states no correction to add")
        return self


def read_reals(quantity: Element) -> list[Real]:
    """Empty if the quantity holds no real numbers."""
    if (hybrid := quantity.find("si:hybrid", NAMESPACES)) is None:
        return [real for child in quantity for real in _reals(child, {})]
    spellings, problem = [], "a si:hybrid is empty"
    for member in hybrid:
        try:
            spellings.append(_reals(member, {}))
        except ValueError as error:  # the other members may be in a unit that is known
            problem = str(error)
    if not (spellings := [reals for reals in spellings if reals]):
        raise ValueError(problem)
    # The first member is in SI base units. One in °C or % is there because the item shows that unit.
    shown = next((reals for reals in spellings if reals[0].unit in (CELSIUS, "%")), spellings[0])
    uncertain = next((reals for reals in (shown, *spellings) if not math.isnan(reals[0].u)), shown)
    if len(shown) != len(uncertain):
        raise ValueError("the members of a si:hybrid differ in length")
    return [real._replace(u=other.to(real.unit).u, dof=other.dof) for real, other in zip(shown, uncertain, strict=True)]


def _local_name(element: Element) -> str:
    return element.tag.removeprefix(f"{{{NAMESPACES['si']}}}")


def _reals(element: Element, of_list: dict[str, list[str]]) -> list[Real]:
    """`of_list` has the unit and the uncertainty that an enclosing list states for all its members."""
    if _local_name(element) not in (*_LISTS, *_REALS):
        return []
    own = _fields(element)
    states_uncertainty = own.keys() & {"uncertainty", "valueExpandedMU", "standardUnc", "valueStandardMU"}
    fields = {name: words for name, words in of_list.items() if name == "listUnit" or not states_uncertainty} | own
    if _local_name(element) in _LISTS:
        return [real for child in element for real in _reals(child, fields)]
    count = len(fields.get("value", []))

    def for_each_value(*names: str) -> list[str]:
        name = next((name for name in names if name in fields), "")
        if len(words := fields.get(name, [""])) not in (1, count):
            raise ValueError(f"it has {count} values, and {len(words)} of si:{name}")
        return words * count if len(words) == 1 else words

    columns = (
        for_each_value("value"),
        for_each_value("unit", "listUnit"),
        for_each_value("standardUnc", "valueStandardMU"),
        for_each_value("uncertainty", "valueExpandedMU"),
        for_each_value("coverageFactor"),
        for_each_value("coverageProbability"),
    )
    return [_real(*row) for row in zip(*columns, strict=True)]


def _fields(element: Element) -> dict[str, list[str]]:
    """The words in each element below this one, by name. Members of a list, and joint regions, are left out."""
    fields: dict[str, list[str]] = {}
    for child in element:
        if (name := _local_name(child)) not in (*_LISTS, *_REALS) and "Region" not in name:
            fields |= _fields(child) if len(child) else {name.removesuffix("XMLList"): (child.text or "").split()}
    return fields


def _real(value: str, unit: str, standard: str, expanded: str, factor: str, probability: str) -> Real:
    number, u, dof = _number(value), _number(standard), math.inf
    if math.isfinite(size := _number(expanded)):
        if not (k := _number(factor)) >= 1:
            raise ValueError("an expanded uncertainty needs a coverage factor of 1 or more")
        u, tail = size / k, (1 + _number(probability)) / 2
        if k > _ROUNDED_K * special.ndtri(tail):
            dof = float(special.stdtridf(tail, k))
    rounding = float(f"5e{int(Decimal(value).as_tuple().exponent) - 1}") if math.isfinite(number) else math.nan
    return Real(number, "", rounding, u, dof).times(*_unit(unit))


def _number(text: str) -> float:
    """NaN where there is no text."""
    if text and not re.fullmatch(r"NaN|[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?", text):
        raise ValueError(f"{text[:40]!r} is not a number as XML writes one, such as -1.5e-3")
    return float(text or "nan")


@lru_cache(maxsize=256)
def _unit(text: str) -> tuple[float, str]:
    r"""The size of a unit such as \milli\volt, and the symbol of the unit that this size is in."""
    unknown = ValueError(f"the unit '{text[:_LONGEST_UNIT]}' is not a D-SI unit that acquire knows")
    if not text or len(text) > _LONGEST_UNIT or _FACTOR.sub("", text):
        raise unknown
    if text == UNITS["%"]:
        return 1.0, "%"
    size, powers, divides = 1.0, [], False
    for per, prefix, name, power in (factors := _FACTOR.findall(text)):
        try:
            unit = parse_unit(_SYMBOLS.get(name.lower(), name))
        except DataError:
            raise unknown from None
        divides = divides or bool(per)
        exponent = int(power or 1) * (-1 if divides else 1)
        size *= (unit.size * 10.0 ** _PREFIXES.get(prefix, 0)) ** exponent
        powers.append([exponent * base for base in unit.powers])
    is_single = len(factors) == 1 and exponent == 1
    return size, (unit.si if is_single else si_name(tuple(map(sum, zip(*powers, strict=True))))) or "1"

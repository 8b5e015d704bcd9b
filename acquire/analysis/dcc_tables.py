"""Finds the tables of calibration points in another laboratory's DCC, laid out as in PTB's good practice."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from xml.etree.ElementTree import Element

from acquire.analysis.dcc_xml import NAMESPACES, ref_types
from acquire.analysis.dsi_values import RATIO_SIZES, Real, read_reals

_ROLES = {
    "referenceValue": "reference",
    "indicationValue": "indication",
    "measuredValue": "measured",
    "nominalValue": "nominal",
    "measurementError": "error",
    **dict.fromkeys(("correction", "correctionValue", "measurementCorrection"), "correction"),
    **dict.fromkeys(("range", "measurementRange", "measuringRange"), "range"),
    **dict.fromkeys(("frequency", "measurementFrequency"), "frequency"),
}
"""By a refType's name after its prefix. Laboratories use prefixes of their own where `basic_` has no term."""
_LEVELS = {"reference", "indication", "measured"}
_SETTINGS = ("range", "frequency")
_STAGES = dict.fromkeys(("beforeAdjustment", "beforeRepair", "asFound"), "before")
_STAGES |= dict.fromkeys(("afterAdjustment", "afterRepair", "asLeft"), "after")
_CONDITIONS = "dcc:influenceConditions/dcc:influenceCondition"


class Point(NamedTuple):
    """`error` is reading − reference. `difference` is the same, from the two values; NaN unless both are stated.

    `rounding` is how far rounding can put the two apart.
    """

    reading: float
    error: float
    u: float
    dof: float
    difference: float
    rounding: float


@dataclass
class PointTable:
    """The points of one unit, range and frequency. What is not stated is empty or zero.

    `problem` says why the table cannot be used, if it cannot.
    """

    name: str
    unit: str = ""
    range: float = 0.0
    frequency: float = 0.0
    points: list[Point] = field(default_factory=list)
    problem: str = ""


@dataclass(frozen=True)
class _Scope:
    """What the elements around a quantity say about it. `stage` is "before" or "after" adjustment, or "unclear"."""

    names: tuple[str, ...] = ()
    stage: str = ""
    settings: dict[str, Element] = field(default_factory=dict)

    def inside(self, element: Element) -> "_Scope":
        """This scope, with what the element's own name, refTypes and influence conditions add."""
        stages, settings = {_STAGES[term] for term in _terms(element) if term in _STAGES}, dict(self.settings)
        for condition in element.iterfind(_CONDITIONS, NAMESPACES):
            quantities = condition.findall("dcc:data//dcc:quantity", NAMESPACES)
            if stage := _STAGES.get(condition.findtext("dcc:status", "", NAMESPACES).strip()):
                # PTB keeps the table from before an adjustment in a condition. The results are then from after it.
                has_table = any(_role(quantity) in (*_LEVELS, "error") for quantity in quantities)
                stages.add({"before": "after", "after": "unclear"}[stage] if has_table else stage)
                continue
            for quantity in quantities:
                role = _role(quantity) or (_role(condition) if len(quantities) == 1 else "")
                if role in _SETTINGS and quantity.find("si:*", NAMESPACES) is not None:
                    settings[role] = quantity
        stage = "unclear" if len(stages) > 1 else next(iter(stages), self.stage)
        return _Scope((*self.names, _name(element)), stage, settings)


class _Quantity(NamedTuple):
    element: Element
    scope: _Scope


def find_tables(root: Element) -> list[PointTable]:
    """In the document's order, without the results from before an adjustment."""
    tables: dict[object, PointTable] = {}
    for measurement in root.iterfind("dcc:measurementResults/dcc:measurementResult", NAMESPACES):
        scope = _Scope().inside(measurement)
        for result in measurement.iterfind("dcc:results/dcc:result", NAMESPACES):
            for data in result.iterfind("dcc:data", NAMESPACES):
                _collect(data, measurement, scope.inside(result), tables)
    return list(tables.values())


def is_adjusted(root: Element) -> bool:
    statuses = {(status.text or "").strip() for status in root.iterfind(".//dcc:status", NAMESPACES)}
    return any(term in _STAGES for term in statuses.union(*map(_terms, root.iter())))


def _terms(element: Element) -> list[str]:
    """Its refTypes, without their prefixes."""
    return [ref.rpartition("_")[2] for ref in ref_types(element)]


def _role(element: Element) -> str:
    return next((_ROLES[term] for term in _terms(element) if term in _ROLES), "")


def _name(element: Element) -> str:
    """In English, if it has that."""
    names = element.findall("dcc:name/dcc:content", NAMESPACES)
    english = [name for name in names if name.get("lang") == "en"]
    return " ".join(((english or names)[0].text or "").split())[:80] if names else ""


def _collect(holder: Element, parent: Element, scope: _Scope, tables: dict[object, PointTable]) -> None:
    """Add the points in a `data` or a `list` element, and those in the lists inside it."""
    columns, inner_lists = _columns(holder, scope)
    name = ", ".join(dict.fromkeys(filter(None, scope.names)))
    if columns.keys() & _LEVELS and len(columns.keys() - set(_SETTINGS)) > 1:
        try:
            rows = _rows(columns)
            # Neighbours that hold one point each form one table, if their names differ only in numbers.
            group = (parent, re.sub(r"[\W\d]", "", name)) if len(rows) == 1 else holder
            for row in rows:
                unit, point = _point(row)
                span = abs(row["range"].to(unit).value) if "range" in row else 0.0
                hertz = row["frequency"].to("Hz").value if "frequency" in row else 0.0
                table = tables.setdefault((group, unit, span, hertz), PointTable(name, unit, span, hertz))
                table.points.append(point)
        except ValueError as error:
            tables[holder] = PointTable(name, problem=str(error))
    # A range or a frequency that stands beside the inner lists holds for each of them.
    beside = {role: columns[role][0].element for role in _SETTINGS if len(columns.get(role, ())) == 1}
    scope = replace(scope, settings=scope.settings | beside)
    only_wraps = not columns and len(inner_lists) == 1
    for inner in inner_lists:
        _collect(inner, parent if only_wraps else holder, scope.inside(inner), tables)


def _columns(holder: Element, scope: _Scope) -> tuple[dict[str, list[_Quantity]], list[Element]]:
    """The holder's quantities by role, and its lists. A list that has a role is a column, with a quantity a point."""
    columns: dict[str, list[_Quantity]] = defaultdict(list)
    inner_lists, in_hertz = [], []
    for child in holder:
        role = _role(child)
        if child.tag.endswith("}quantity"):
            members = [_Quantity(child, scope.inside(child))]
        elif not child.tag.endswith("}list"):
            continue
        elif role in ("", *_SETTINGS) or any(_role(member) not in ("", role) for member in child):
            inner_lists.append(child)
            continue
        else:
            of_list = scope.inside(child)
            members = [_Quantity(one, of_list.inside(one)) for one in child.iterfind("dcc:quantity", NAMESPACES)]
        for member in (one for one in members if one.scope.stage != "before"):
            if role:
                columns[role].append(member)
            elif _is_in_hertz(member.element):
                in_hertz.append(member)
    # A column in hertz is the frequency whatever its refType, so that two frequencies are never averaged.
    if in_hertz and not any(_is_in_hertz(members[0].element) for members in columns.values()):
        columns["frequency"] = in_hertz
    return columns, inner_lists


def _is_in_hertz(quantity: Element) -> bool:
    try:
        return any(real.unit == "Hz" for real in read_reals(quantity))
    except ValueError:
        return False


def _rows(columns: dict[str, list[_Quantity]]) -> list[dict[str, Real]]:
    """Each point's numbers, by role."""
    scopes = [member.scope for members in columns.values() for member in members]
    if any(scope.stage == "unclear" for scope in scopes):
        raise ValueError("it is not clear whether these results are from before or after the adjustment")
    if any(re.search("(?i)correction|korrekt", member.scope.names[-1]) for member in columns.get("error", [])):
        raise ValueError("a column is marked as the error but named a correction, so its sign is not clear")
    quantities = {role: [member.element for member in members] for role, members in columns.items()}
    for role in _SETTINGS:
        if stated := list(dict.fromkeys(scope.settings[role] for scope in scopes if role in scope.settings)):
            quantities.setdefault(role, stated)
    values = {role: _column(role, elements) for role, elements in quantities.items()}
    count = max(map(len, values.values()))
    values |= {role: values[role] * count for role in _SETTINGS if len(values.get(role, ())) == 1}
    if any(len(reals) != count for reals in values.values()):
        lengths = ", ".join(f"{role} {len(reals)}" for role, reals in values.items())
        raise ValueError(f"its columns differ in length: {lengths}")
    return [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]


def _column(role: str, quantities: list[Element]) -> list[Real]:
    """From one quantity with all the values, or from one quantity for each point."""
    parts = [read_reals(quantity) for quantity in quantities]
    if not all(parts) or (len(parts) > 1 and max(map(len, parts)) > 1):
        raise ValueError(f"it needs one column of real numbers as the {role}, and has none or several")
    return [real for part in parts for real in part]


def _point(row: dict[str, Real]) -> tuple[str, Point]:
    """The unit of the reading, and the point in that unit."""
    if "nominal" in row and not row.keys() & {"reference", "indication"}:
        raise ValueError("it has nominal and measured values but no reference, so the item may be a source")
    reading, reference = row.get("indication", row.get("measured")), row.get("reference")
    unit = (reading or row["reference"]).unit
    reference = reference and reference.to(unit)
    difference = reading.value - reference.value if reading and reference else math.nan
    if "error" in row:
        error = row["error"]
    elif "correction" in row:
        error = row["correction"].times(-1, row["correction"].unit)
    elif reading and reference:
        error = reading._replace(value=difference)
    else:
        raise ValueError("it needs an error, a correction or a reference value beside the readings")
    if error.unit in RATIO_SIZES and unit not in RATIO_SIZES:
        if not (reading and reference):
            raise ValueError("its errors are relative, and without both values it is not clear to what")
        error = error.times(RATIO_SIZES[error.unit] * reference.value, unit)
    error = error.to(unit, is_difference=True)
    uncertain = reading if reading and math.isnan(error.u) else error
    level = reading.value if reading else row["reference"].value + error.value
    rounding = sum(real.rounding for real in (reading, reference, error) if real)
    return unit, Point(level, error.value, uncertain.u, uncertain.dof, difference, rounding)

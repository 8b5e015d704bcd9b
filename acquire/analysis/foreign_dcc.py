"""A calibration from another laboratory's Digital Calibration Certificate."""

import math
import re
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from acquire.analysis.dcc_tables import Point, PointTable, find_tables, is_adjusted
from acquire.analysis.dcc_xml import NAMESPACES, find_all, parse
from acquire.analysis.dsi_values import ZEROS_IN_KELVIN
from acquire.errors import InputError
from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.fitting.correction_curves import MAX_CONTROL_POINTS, ControlPoints, averaging, merged
from acquire.metrology.units import CELSIUS
from acquire.notes import Note
from acquire.runfile.calibration import Calibration
from acquire.tables.headings import same_unit
from acquire.units import format_quantity
from acquire_drivers.functions import FUNCTIONS

MAX_VALUES = 100_000
_MOST_LISTED = 60


def read_foreign_dcc(
    path: Path,
    *,
    meter: str | None,
    function: str | None,
    span: tuple[float, str],
    frequency: float | None,
    sweep: int | None,
    serial: str,
    correlation: float | None,
) -> Calibration:
    """The one table that fits the choice. `span` is the range and its unit, and is zero for any range.

    `serial` is that of the meter whose readings are to be corrected, where it is known.
    """
    if correlation is not None and not 0 <= correlation <= 1:
        raise InputError("the correlation between the control points must be from 0 to 1")
    root = parse(path)
    values = (element.text or "" for element in root.iterfind(".//si:valueXMLList", NAMESPACES))
    if sum(len(text.split(maxsplit=MAX_VALUES)) for text in values) > MAX_VALUES:
        raise InputError(f"{path} has more than the limit of {MAX_VALUES} values in its lists")
    _check_serial(root, serial, path)
    unit = FUNCTIONS[function].unit if function in FUNCTIONS else span[1]
    number, table = _choose(_numbered_tables(root, path), function, unit, span, frequency, sweep, path)
    try:
        usable = _usable_points(table)
        points = _control_points(usable, 1.0 if correlation is None else correlation)
    except (ValueError, DataError) as error:
        raise InputError(f"{path}, sweep {number} ({table.name}), is no usable calibration: {error}") from None
    core = "dcc:administrativeData/dcc:coreData/dcc:"
    calibration = Calibration(
        id=root.findtext(f"{core}uniqueIdentifier", "", NAMESPACES).strip() or path.name,
        sweep=number,
        date=root.findtext(f"{core}endPerformanceDate", "", NAMESPACES).strip(),
        simulated=False,
        meter=meter or "",
        model="",
        identity="",
        function=function or "",
        range=table.range or span[0],
        frequency=table.frequency or frequency or 0.0,
        unit=table.unit,
        points=points,
        notes=_notes(table, usable, correlation, is_adjusted(root)),
    )
    return on_temperature_scale(calibration, unit)


def on_temperature_scale(calibration: Calibration, unit: str) -> Calibration:
    """A calibration in K for readings in °C, or the other way round. Any other is returned as it is.

    So is one whose drift is a share of the reading, because that share depends on the scale.
    """
    unit = CELSIUS if unit == "degC" else unit
    if {calibration.unit, unit} != ZEROS_IN_KELVIN.keys() or calibration.input_unit or calibration.stability[0]:
        return calibration
    readings = calibration.points.readings + (ZEROS_IN_KELVIN[calibration.unit] - ZEROS_IN_KELVIN[unit])
    return replace(calibration, unit=unit, points=replace(calibration.points, readings=readings))


def _check_serial(root: Element, serial: str, path: Path) -> None:
    stated = [
        identification.findtext("dcc:value", "", NAMESPACES).strip()
        for items in root.iterfind("dcc:administrativeData/dcc:items", NAMESPACES)
        for ref in ("basic_serialNumber", "basic_serialNo")
        for identification in find_all(items, "identification", ref)
    ]
    own, *others = (re.sub(r"\W", "", text).casefold().lstrip("0") for text in (serial, *stated))
    if own and others and own not in others:
        raise InputError(f"{path} calibrates serial number {', '.join(stated)}, and this meter is {serial}")


def _numbered_tables(root: Element, path: Path) -> dict[int, PointTable]:
    if tables := find_tables(root):
        return dict(enumerate(tables, 1))
    stage = " from after the adjustment" if is_adjusted(root) else ""
    raise InputError(
        f"{path} holds no table of results{stage} with the refTypes basic_referenceValue, basic_measuredValue or "
        "basic_measurementError; give its results as a table of control points instead"
    )


def _choose(
    tables: dict[int, PointTable],
    function: str | None,
    unit: str,
    span: tuple[float, str],
    frequency: float | None,
    sweep: int | None,
    path: Path,
) -> tuple[int, PointTable]:
    """A range or a frequency rules a table out only where some table in that unit states one."""
    in_unit = {n: table for n, table in tables.items() if _fits_unit(table.unit, unit, span[1])}
    states_ranges = any(table.range for table in in_unit.values())
    states_frequencies = any(table.frequency for table in in_unit.values())

    def fits(table: PointTable) -> bool:
        same_range = not span[0] or math.isclose(table.range, span[0])
        same_frequency = frequency is None or math.isclose(table.frequency, frequency)
        same_kind = function not in FUNCTIONS or FUNCTIONS[function].alternating == bool(table.frequency)
        return (same_range or not states_ranges) and ((same_frequency and same_kind) or not states_frequencies)

    # A table that cannot be read may be the one that is wanted, so no other is taken in its place.
    fitting = {n: table for n, table in in_unit.items() if sweep in (None, n) and (table.problem or fits(table))}
    if len(fitting) == 1:
        return fitting.popitem()
    listed = "; ".join(f"sweep {n}: {_describe(one)}" for n, one in list((fitting or tables).items())[:_MOST_LISTED])
    if fitting:
        raise InputError(f"{path} holds several calibrations; choose one with `sweep`: {listed}")
    raise InputError(f"{path} holds no calibration with that function, range, frequency or sweep. It holds {listed}")


def _fits_unit(stated: str, *wanted: str) -> bool:
    return all(same_unit(stated, unit) or {stated, unit} == ZEROS_IN_KELVIN.keys() for unit in wanted)


def _describe(table: PointTable) -> str:
    parts = (
        f'"{table.name}"',
        f"which cannot be read ({table.problem})" if table.problem else f"{len(table.points)} points in {table.unit}",
        f"{format_quantity(table.range, table.unit, 6)} range" if table.range else "",
        f"at {format_quantity(table.frequency, 'Hz', 6)}" if table.frequency else "",
    )
    return ", ".join(filter(None, parts))


def _usable_points(table: PointTable) -> list[Point]:
    if table.problem:
        raise ValueError(table.problem)
    if len(table.points) > MAX_CONTROL_POINTS:
        raise ValueError(f"it has more than the limit of {MAX_CONTROL_POINTS} control points")
    points = [point for point in table.points if math.isfinite(point.reading + point.error)]
    if len(points) < 2:
        raise ValueError(f"it needs two or more points with a result, and has {len(points)}")
    if not all(0 < point.u < math.inf for point in points):
        raise ValueError(
            "each error or measured value needs an uncertainty above zero, as U with k or as u. "
            "The uncertainty of the reference is not enough, and a dcc:relativeUncertainty does not say its k"
        )
    _check_sign([point for point in points if math.isfinite(point.difference)])
    return points


def _check_sign(points: list[Point]) -> None:
    """Refuse errors or corrections that do not follow from the readings and the reference values."""
    as_stated = math.hypot(*(point.difference - point.error for point in points))
    if math.hypot(*(point.difference + point.error for point in points)) < as_stated / 4:
        raise ValueError("its errors or corrections have the opposite sign to what its readings and references give")
    for point in points:
        # A value such as "10" may be exact, so its last digit excuses no more than the uncertainty does.
        if abs(point.difference - point.error) > min(point.rounding, 2 * point.u) + point.u / 100:
            raise ValueError(
                f"at the reading {point.reading:.9g}, it states an error of {point.error:.6g}, "
                f"but reading − reference is {point.difference:.6g}"
            )


def _control_points(points: list[Point], correlation: float) -> ControlPoints:
    readings, errors, u, dof = np.array(points).T[:4]
    covariance = np.outer(u, u) * np.where(np.eye(len(u)), 1.0, correlation)
    return merged(averaging(_levels(readings - errors, u), readings), readings, -errors, covariance, dof)


def _levels(references: Floats, u: Floats) -> Floats:
    """References within 2u of each other are visits to one level, as on the way up and on the way down."""
    levels, level = references.copy(), -math.inf
    for index in np.argsort(references):
        if references[index] - level > 2 * u[index]:
            level = references[index]
        levels[index] = level
    return levels


def _notes(table: PointTable, usable: list[Point], correlation: float | None, adjusted: bool) -> list[Note]:
    unchecked = "meter and function" if table.range else "meter, function and range"
    assumed = "1 (fully correlated); change that with `correlation`" if correlation is None else f"{correlation:g}"
    left_out = len(table.points) - len(usable)
    texts = {
        "foreign-certificate": f"the calibration is another laboratory's table {_describe(table)}. "
        f"Check that it is of your {unchecked}. A reading with no unit is taken to be in {table.unit}",
        "assumed-correlation": f"the certificate states no correlation between its points, so it is taken as {assumed}",
        "as-left": adjusted and "the item was adjusted or repaired, and the results from after that (as left) are used",
        "unchecked-sign": any(math.isnan(point.difference) for point in usable)
        and "the certificate lacks the readings or the reference values, so the sign cannot be checked against them; "
        "an error is taken as reading − reference, and a correction as reference − reading",
        "left-out": left_out > 0
        and f"{left_out} of the calibration's {len(table.points)} points have no result, and are left out",
        "two-points": len(usable) == 2 and "two control points show no curvature, so u allows for none",
    }
    return [Note(code, text) for code, text in texts.items() if isinstance(text, str)]

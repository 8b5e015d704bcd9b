"""Accuracy figures and certified values that a laboratory or an instrument file gives."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from acquire.bench.keys import AccuracyKeys, CertifiedKeys
from acquire.keys import Key, KeyFile
from acquire.limits import Specification
from acquire.units import format_quantity
from acquire_drivers.accuracy import with_prefix
from acquire_drivers.functions import Function

DEFAULT_FREQUENCY = 1000.0
_FAR_BELOW = 1 / 3


class StatedFigure(NamedTuple):
    """A row of `accuracy` or `linearity`, or with a `nominal` one of `certified`. `range` is 0 where it names none."""

    function: str
    range: float
    frequency: float | None
    limit: Callable[[float], Specification]
    nominal: float | None = None
    actual: float = 0.0


def accuracy_figure(
    file: KeyFile, function: Function, row: AccuracyKeys, is_meter: bool, has_ranges: bool, *key: Key
) -> StatedFigure:
    unit = function.unit
    span = file.size(row.range, unit, *key, "range") or 0.0

    def limit(span: float) -> Specification:
        label = with_prefix(span, unit) if span else "any"
        return Specification(**vars(row.resolve(file, unit, span, *key)), k=row.k, range=label, source=row.source)

    stated = limit(span or (is_meter and has_ranges))
    if not (stated.relative or stated.absolute or stated.digits):
        raise file.error("give at least one of of_reading, of_range, floor and digits", *key)
    if stated.digits and not is_meter:
        raise file.error("a source has no digits", *key)
    return StatedFigure(function.name, span, row.frequency, limit)


def certified_figure(file: KeyFile, function: Function, row: CertifiedKeys, *key: Key) -> StatedFigure:
    unit = function.unit
    span = file.size(row.range, unit, *key, "range") or 0.0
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
    frequency = row.frequency or (DEFAULT_FREQUENCY if function.alternating else None)
    return StatedFigure(function.name, span, frequency, lambda _: certified, nominal, actual)


def placed(
    rows: Iterable[StatedFigure], function: str, frequency: float, nominal: float | None = None
) -> list[StatedFigure]:
    return [
        row for row in rows if (row.function, row.nominal) == (function, nominal) and row.frequency in (None, frequency)
    ]


def lowest_that_holds(rows: Iterable[StatedFigure], level: float) -> StatedFigure | None:
    """Of a source's rows."""
    holding = (row for row in rows if not 0 < row.range < abs(level))
    return min(holding, key=lambda row: row.range or math.inf, default=None)


def for_range(rows: Iterable[StatedFigure], span: float) -> StatedFigure | None:
    """Of a meter's rows: the one for this range, or else one that names no range."""
    return max((row for row in rows if row.range in (0, span)), key=lambda row: row.range, default=None)


def far_below(own: Specification | None, data_sheet: Specification | None, level: float, unit: str) -> str:
    """A warning if a laboratory's figure looks like something that was meant to be added. Otherwise empty."""
    if not (own and data_sheet and own.at(level) < _FAR_BELOW * data_sheet.at(level)):
        return ""
    mine, theirs = (format_quantity(figure.at(level), unit, 2) for figure in (own, data_sheet))
    return (
        f"its accuracy in the bench file, ±{mine} at {with_prefix(level, unit)}, is far below the data sheet's "
        f"±{theirs}. That key replaces the data sheet; to add to a calibration's budget, use [[calibrate.term]]"
    )

"""A laboratory's own figures for its instruments: specifications, and the values on a standard's certificate."""

import math

from acquire.bench import keys
from acquire.keys import KeyFile
from acquire.units import Quantity
from acquire_drivers.accuracy import Accuracy, with_prefix
from acquire_drivers.roles import UNITS, MeterSetup, Output


def check(file: KeyFile, name: str, table: keys.InstrumentKeys) -> None:
    rows: list[tuple[str, int, keys.AccuracyKeys | keys.CertifiedKeys]] = []
    rows += [("accuracy", index, row) for index, row in enumerate(table.accuracy)]
    rows += [("certified", index, row) for index, row in enumerate(table.certified)]
    for kind, index, row in rows:
        for key, value in row:
            with file.at("instruments", name, kind, index, key):
                size = value.in_unit(UNITS[row.function]) if isinstance(value, Quantity) else 1.0
                if size <= 0 and key in ("U", "range"):
                    raise ValueError("this must be greater than zero")
                if size < 0 and key in ("floor", "drift"):
                    raise ValueError("this must not be negative")
        with file.at("instruments", name, kind, index):
            if isinstance(row, keys.AccuracyKeys):
                if not (row.of_reading or row.of_range or row.digits or (row.floor and row.floor.value)):
                    raise ValueError("give at least one of of_reading, of_range, floor and digits")
                if isinstance(table, keys.SourceKeys) and (row.digits or (row.of_range and not row.range)):
                    raise ValueError("a source has no digits, and its of_range needs a range")


def _applies(row: keys.AccuracyKeys | keys.CertifiedKeys, function: str, frequency: float) -> bool:
    return row.function == function and row.frequency in (None, frequency)


def _accuracy(row: keys.AccuracyKeys, span: float, resolution: float) -> Accuracy:
    absolute = row.of_range * span + row.digits * resolution + (row.floor.value if row.floor else 0.0)
    label = with_prefix(span, UNITS[row.function]) if span else "any"
    return Accuracy(row.of_reading, absolute, row.k, label, row.source, checked=True)


def meter_accuracy(table: keys.InstrumentKeys, setup: MeterSetup, resolution: float) -> Accuracy | None:
    """From the row for this range, or else from one that names no range."""
    rows = [row for row in table.accuracy if _applies(row, setup.function, setup.frequency)]
    rows = [row for row in rows if row.range and row.range.value == setup.range] + [r for r in rows if not r.range]
    return _accuracy(rows[0], setup.range, resolution) if rows else None


def source_accuracy(table: keys.InstrumentKeys, output: Output) -> Accuracy | None:
    """From the row with the lowest range that holds the value."""

    def top(row: keys.AccuracyKeys) -> float:
        return row.range.value if row.range else math.inf

    rows = [r for r in table.accuracy if _applies(r, output.function, output.frequency) and abs(output.value) <= top(r)]
    row = min(rows, key=top, default=None)
    return _accuracy(row, row.range.value if row.range else 0.0, 0.0) if row else None


def certified(table: keys.InstrumentKeys, output: Output, span: float | None) -> tuple[Accuracy, float] | None:
    """The accuracy and the actual value that a certificate gives at exactly this point. Nothing is interpolated."""
    for row in table.certified:
        same_range = span is None or row.range is None or row.range.value == span
        if _applies(row, output.function, output.frequency) and row.nominal.value == output.value and same_range:
            expanded = 2 * math.hypot(row.U.value / row.k, row.drift.value / math.sqrt(3) if row.drift else 0.0)
            relative, absolute = (expanded / abs(output.value), 0.0) if output.value else (0.0, expanded)
            source = f"its certificate, {'with' if row.drift else 'with no allowance for'} drift"
            return Accuracy(
                relative, absolute, 2.0, "certified" if relative else "zero", source, True
            ), row.actual.value
    return None

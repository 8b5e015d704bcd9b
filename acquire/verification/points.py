"""The points of a verification, after table 2 of EURAMET cg-15, "Guidelines on the Calibration of Digital Multimeters".

That table is for meters of 5½ digits or more, and every meter with a data file is one.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from acquire.bench.model_data import DataModel
from acquire_drivers.accuracy import with_prefix
from acquire_drivers.datasheet import Datasheet
from acquire_drivers.errors import SettingError
from acquire_drivers.fluke_calibrator import Calibrator
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import MeterSetup, Output

# Functions that share their leads are neighbours.
_ORDER = ("dcv", "acv", "frequency", "ohm2", "ohm4", "temperature", "dci", "aci")
_SHORTED = ("dcv", "ohm2", "ohm4", "dci")
# cg-15 does not cover these two functions.
_LEVELS = {"frequency": (100.0, 1e3, 100e3), "temperature": (-100.0, 0.0, 100.0, 400.0)}
_INTERMEDIATE = {"V": 10.0, "A": 0.01}
"""The range nearest to this is the "intermediate" one, which has more points."""
_ANY_METER_HZ = 1e3
"""Up to here a meter is taken to work, even where no accuracy figure says so."""
_AC_INPUT_OHMS = 1e6


class Setting(NamedTuple):
    """What the points of one sweep share. `terminals` are the meter's and the source's, each as (from, name).

    `loading` is the share of the level that the source's output resistance takes.
    """

    function: str
    range: float
    frequency: float = 0.0
    terminals: tuple[tuple[float, str], ...] = ()
    loading: float = 0.0
    null: bool = False


@dataclass(frozen=True)
class Gap:
    function: str
    reason: str
    where: str = ""


class Selection:
    """`shorts` need no source. `omitted` are not measured, and the `unjudged` are measured but cannot pass."""

    def __init__(self, meter: DataModel, source: DataModel) -> None:
        self._meter, self._source, self._sheet = meter, source, Datasheet.of(meter.data)
        self.nplc = max(self._sheet.specified_nplc, 10)
        self.shorts: list[Setting] = []
        self.omitted: list[Gap] = []
        self.unjudged: list[Gap] = []
        points: dict[Setting, list[float]] = {}
        for function in sorted(self._sheet.functions, key=_ORDER.index):
            if function not in source.data["source"]:
                self.omitted.append(Gap(function, f"the {source.data['name']} does not have this function"))
                continue
            for span in sorted(self._sheet.functions[function].ranges):
                for setting, level in self._on_range(function, span):
                    points.setdefault(setting, []).append(level)
        for loaded in [setting for setting in points if setting.loading]:  # one sweep, with the larger term
            points[loaded] += points.pop(loaded._replace(loading=0.0), [])
        self.sweeps = dict(sorted(points.items(), key=lambda sweep: sweep[0].terminals))

    def _on_range(self, function: str, span: float) -> Iterator[tuple[Setting, float]]:
        unit, needs_null = FUNCTIONS[function].unit, self._sheet.functions[function].ranges[span].null
        name, omitted, covered = f"the {with_prefix(span, unit)} range" if span else "", [], False
        if function in _SHORTED and needs_null:
            self.omitted.append(Gap(function, "the meter's limit is for use after a null", f"the zero of {name}"))
        elif function in _SHORTED:
            self.shorts.append(Setting(function, span))
        for wanted in self._wanted(function, span):
            output, specified = self._adjusted(wanted, span)
            where = with_prefix(output.value, unit) + (f" at {hertz(output.frequency)}" if output.frequency else "")
            reason = self._beyond_source(output)
            if not (reason or specified or output.frequency <= _ANY_METER_HZ):
                reason = "the meter has no accuracy figure at this frequency"
            if reason:
                omitted.append(Gap(function, reason, f"{where} on {name}" if name else where))
                continue
            if not specified:
                self.unjudged.append(Gap(function, "the meter has no accuracy figure", name))
            if not self._has_figure(output):
                self.unjudged.append(Gap(function, "the source has no accuracy figure", name or where))
            divider = self._source.data["source"][function].get("divider", {"below": 0})
            loading = divider["ohms"] / _AC_INPUT_OHMS if 0 < output.value < divider["below"] else 0.0
            terminals, covered = self._terminals(function, span, output.value), True
            null = needs_null or function == "ohm2"
            yield Setting(function, span, output.frequency, terminals, loading, null), output.value
        self.omitted += omitted if covered else [Gap(function, gap.reason, name) for gap in omitted[:1]]

    def _wanted(self, function: str, span: float) -> list[Output]:
        if function in _LEVELS:
            return [Output(function, level) for level in _LEVELS[function]]
        ranges, middle = self._sheet.functions[function].ranges, _INTERMEDIATE.get(FUNCTIONS[function].unit, span)
        is_intermediate = span == min(ranges, key=lambda other: abs(math.log(other / middle)))
        is_finest = min(resolution for resolution, _ in self._sheet.integration.values()) <= 0.01
        scale = min(span, ranges[span].full_scale or span)
        return [
            Output(function, float(f"{percent * scale / 100:.4g}"), frequency)
            for frequency, percents in _percentages(function, span, is_intermediate, is_finest).items()
            for percent in percents
        ]

    def _adjusted(self, wanted: Output, span: float) -> tuple[Output, bool]:
        """The nearest level that both instruments suit, and whether the meter has a figure for it."""
        function, level = wanted.function, wanted.value
        accuracy = self._meter.profile(MeterSetup(function, span, self.nplc, frequency=wanted.frequency)).accuracy
        levels = [level]
        if accuracy and 0 < level < accuracy.lowest:
            levels = [float(f"{accuracy.lowest * 1.04:.3g}")]  # so that the reading is not below it either
        elif FUNCTIONS[function].unit == "Ω":
            # Fixed resistors come in 1 and 1.9 times each power of ten.
            fixed = (float(f"{digits}e{power}") for digits, power in itertools.product((1, 1.9), range(10)))
            levels += [ohms for ohms in fixed if 0.9 * level < ohms < 1.12 * level]
        outputs = [Output(function, level, wanted.frequency) for level in levels]
        return next((one for one in outputs if not self._beyond_source(one)), outputs[0]), bool(accuracy)

    def _beyond_source(self, output: Output) -> str:
        """Why the source cannot put this out, if it cannot."""
        name, table = self._source.data["name"], self._source.data["source"][output.function]
        unit, (low, high) = FUNCTIONS[output.function].unit, table["span"]
        if not low <= output.value <= high:
            return f"the {name} spans only {with_prefix(low, unit)} to {with_prefix(high, unit)}"
        if output.frequency:
            band = _row_at(table.get("bands", ()), output.value) or table
            if not band["hertz"][0] <= output.frequency <= band["hertz"][1]:
                levels = f"from {with_prefix(band['from'], unit)} up, " if "from" in band else ""
                return f"{levels}the {name} spans only {' to '.join(map(hertz, band['hertz']))}"
            if output.value * output.frequency > table.get("volt_hertz", math.inf):
                return f"the {name} is limited to {table['volt_hertz']:g} V·Hz"
        try:
            self._source.validate(output)
        except SettingError:
            return f"the {name} has only fixed values"
        return ""

    def _has_figure(self, output: Output) -> bool:
        is_asked = isinstance(self._source.driver, Calibrator) and output.function != "frequency"
        return is_asked or self._source.accuracy(output) is not None

    def _terminals(self, function: str, span: float, level: float) -> tuple[tuple[float, str], ...]:
        """The meter's depend on its range, and the source's on its level."""
        if FUNCTIONS[function].unit != "A":
            return ()
        sides = (self._meter, span), (self._source, abs(level))
        rows = (_row_at(model.data.get("current_terminals", ()), size) for model, size in sides)
        return tuple((row["from"], row["name"]) if row else (0, "") for row in rows)


def _percentages(function: str, span: float, is_intermediate: bool, is_finest: bool) -> dict[float, list[int]]:
    """Of the range, by frequency. `is_finest` is for a meter of 7½ digits or more."""
    between = [30, 50, 70] if is_finest else [50]
    match function:
        case "dcv":
            return {0: [10, *between, 90, -10, -90] if is_intermediate else [10, 90, -90]}
        case "dci":
            return {0: [10, *[50] * (span >= 1), 90, *[-90] * is_intermediate]}
        case "ohm2" if span < 1000:
            return {0: [90]}  # lower down, the leads are as uncertain as the meter's whole tolerance
        case "aci":
            return {50: [90], 1e3: [10, 90], 5e3: [90]}
        case "acv" if span > 200:
            return {50: [10, 90], 1e3: [10, 50, 90], 20e3: [10], 30e3: [90], 50e3: [50]}
        case "acv":
            low = {50: [10, 90], 1e3: [10, *between * is_intermediate, 90], 20e3: [10, 90]}
            high = [50e3, 100e3, *[300e3, 1e6] * is_intermediate] if span >= 0.5 else []
            return low | {frequency: [90] for frequency in high}
    return {0: [10, 90]}


def _row_at(rows: list[ModelData], size: float) -> ModelData | None:
    return max((row for row in rows if row["from"] <= size), key=lambda row: row["from"], default=None)


def hertz(frequency: float) -> str:
    size, prefix = next(row for row in ((1e6, "M"), (1e3, "k"), (1, "")) if frequency >= row[0] or not row[1])
    return f"{frequency / size:g} {prefix}Hz"

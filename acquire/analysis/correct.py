"""Applies a stored calibration to a user's table, to a run or to an array."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from acquire.analysis.data import open_table
from acquire.analysis.foreign_dcc import on_temperature_scale
from acquire.analysis.load_calibration import Method, Stability, SweepChoice, describe_sweep, load_calibration
from acquire.errors import InputError
from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.coverage import effective_dof, student_k
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.observations import mean_of
from acquire.notes import Note
from acquire.results import NOT_IN_JSON, Chart, Result, ResultColumns, label
from acquire.runfile.calibration import Calibration
from acquire.runfile.estimates import own_error
from acquire.tables.headings import same_unit
from acquire.tables.options import ReadOptions, Report
from acquire.tables.table import Columns, Data, Table
from acquire.units import format_quantity

_COLUMNS: dict[str, type] = {"value": float, "u": float, "status": str, "u_calibration": float}
_IDENTITY = "id", "sweep", "date", "simulated", "meter", "model", "identity", "function", "range", "frequency", "unit"
_LONGEST_SERIES = 1_000_000


@dataclass(frozen=True)
class CorrectedMean:
    """`u_calibration` is the share that averaging does not shrink, and `u_readings` the share that it does."""

    value: float
    u: float
    dof: float
    k: float
    U: float
    u_calibration: float
    u_readings: float
    estimate: Estimate = field(metadata=NOT_IN_JSON, repr=False, compare=False)


@dataclass(frozen=True)
class CorrectResult(Result):
    """`counts` is by status. The arrays have an entry for every row, and are empty where the rows went to a file.

    `calibration` says which one was used, and `span` which readings it covers. `degree` is that of a "model".
    """

    n: int
    counts: dict[str, int]
    skipped: int
    method: Method
    degree: int | None
    span: tuple[float, float]
    calibration: dict[str, Any]
    mean: CorrectedMean | None
    simulated: bool
    notes: list[Note]
    value: Floats = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    u: Floats = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    status: NDArray[np.str_] = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    u_calibration: Floats = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    _used: tuple[Calibration, Floats] = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    view = "acquire.report.views:correct_blocks"
    brief = ("n", "counts", "method")

    @cached_property
    def estimate(self) -> Estimate:
        """The corrected readings, which share the calibration's errors."""
        calibration, readings = self._used
        own = own_error("readings", np.sqrt(np.maximum(self.u**2 - self.u_calibration**2, 0.0)), "normal")
        shared = calibration.apply(readings).estimate
        return replace(shared, terms=(*shared.terms, own))

    def _table(self) -> ResultColumns:
        return {name: getattr(self, name) for name in _COLUMNS}

    def _charts(self) -> list[Chart]:
        return [
            Chart(
                "row", np.arange(len(self.value)), label("value", self._used[0].corrected_unit), self.value, 2 * self.u
            )
        ]


def correct(
    data: Data | ArrayLike,
    out: str | PathLike[str] | None = None,
    *,
    calibration: Data | Calibration,
    value: str = "value",
    u_value: str | ArrayLike | None = None,
    meter: str | None = None,
    function: str | None = None,
    range: float | str | None = None,
    frequency: float | None = None,
    sweep: int | None = None,
    method: Method | None = None,
    degree: int | None = None,
    stability: Stability = None,
    columns: Mapping[str, str] | None = None,
    correlation: float | None = None,
    options: ReadOptions | None = None,
    progress: Report | None = None,
) -> CorrectResult:
    """Correct the readings in the column `value`, or in a bare array, and write them to `out` or return them.

    `u_value` is each reading's own standard uncertainty, a column or a number. Without it, that is the scatter and
    resolution which the calibration saw. The arguments from `meter` to `correlation` are `load_calibration`'s.
    """
    data, u_value = _as_table(data, value, u_value)
    table, asked = open_table(data, [value, u_value], options, progress), {"u_value": u_value}
    if (first := next(table.chunks([value], asked), None)) is None:
        raise InputError(f"{table.label}: there are no readings to correct")
    choice, measured = _of_channel(table, SweepChoice(meter, function, range, frequency, sweep))
    if not isinstance(calibration, Calibration):
        how: dict[str, Any] = {"method": method, "degree": degree, "stability": stability, "columns": columns}
        calibration = load_calibration(calibration, **vars(choice) | how | measured, correlation=correlation)
    elif (method, degree, stability, columns, correlation) != (None,) * 5:
        raise InputError("a calibration that is already loaded has its method and stability")
    else:
        choice.check(calibration, **measured)
    calibration = on_temperature_scale(calibration, first.units[value])
    own_u = max([calibration.reading_u, *(channel.random_u for channel in table.channels)])
    corrector = _Corrector(calibration, value, own_u, table.label)
    parts: list[dict[str, NDArray[Any]]] = [
        {name: np.empty(0, kind) for name, kind in (_COLUMNS | {"raw": float}).items()}
    ]
    if out is None:
        parts += [corrector(chunk) | {"raw": chunk.values[value]} for chunk in table.chunks([value], asked)]
    else:
        table.extend(out, [value], asked, _COLUMNS, corrector)
    summary = table.summary()
    return CorrectResult(
        n=corrector.counts.total(),
        counts=dict(corrector.counts),
        skipped=summary.skipped,
        method="points" if calibration.degree is None else "model",
        degree=calibration.degree,
        span=calibration.span,
        calibration={name: getattr(calibration, name) for name in _IDENTITY},
        mean=corrector.mean(),
        simulated=calibration.simulated or table.simulated,
        notes=[
            *summary.notes,
            *table.mistaken_positions([value], asked),
            *calibration.notes,
            *_cautions(calibration, corrector.counts, u_value is None, own_u),
        ],
        _used=(calibration, np.concatenate([part["raw"] for part in parts])),
        **{name: np.concatenate([part[name] for part in parts]) for name in _COLUMNS},
    )


def _as_table(data: Any, value: str, u_value: Any) -> tuple[Data, str | float | None]:
    if isinstance(data, list | tuple) or (hasattr(data, "dtype") and not getattr(data.dtype, "names", None)):
        return ({value: data, "u_value": u_value}, "u_value") if np.ndim(u_value) else ({value: data}, u_value)
    if np.ndim(u_value):
        raise InputError("with a table, u_value is a column's name or one number")
    return data, u_value


def _of_channel(table: Table, choice: SweepChoice) -> tuple[SweepChoice, dict[str, Any]]:
    """A run file knows what was measured, so that is what the calibration must be of."""
    if not table.channels:
        return choice, {}
    channel = table.channels[0]
    if not choice.measures(channel):
        raise InputError(
            f"{table.label} holds {channel.function} on the {format_quantity(channel.range, channel.unit, 6)} range"
        )
    frequency = channel.frequency or choice.frequency
    instrument = next(instrument for instrument in table.instruments if instrument.name == channel.instrument)
    wanted = SweepChoice(choice.meter, channel.function, channel.range, frequency, choice.sweep)
    return wanted, {"instrument": instrument, "simulated": table.simulated}


class _Corrector:
    """Corrects one chunk of rows after another, and keeps what their mean needs."""

    def __init__(self, calibration: Calibration, column: str, own_u: float, label: str) -> None:
        self._calibration, self._column, self._own_u, self._label = calibration, column, own_u, label
        self.counts = Counter[str]()
        self._values: list[Floats] = []
        self._shared: dict[str, float] = defaultdict(float)
        self._own_variance, self._dof = 0.0, math.inf

    def __call__(self, chunk: Columns) -> dict[str, NDArray[Any]]:
        calibration, unit = self._calibration, chunk.units[self._column]
        if not same_unit(unit, calibration.unit):
            what = describe_sweep(calibration) if calibration.meter else calibration.unit
            raise InputError(f"{self._label}: {self._column!r} is in {unit}, and the calibration is for {what}")
        corrected, known = calibration.apply(chunk.values[self._column]), chunk.status == "ok"
        own = np.full(len(known), self._own_u) if chunk.u["u_value"] is None else chunk.u["u_value"] * calibration.gain
        status = np.where(corrected.extrapolated, "extrapolated", chunk.status)
        for name in ("ok", "extrapolated", "empty", "overload"):
            self.counts += Counter({name: int(np.count_nonzero(status == name))})
        self._values.append(corrected.values[known])
        for name, effect in corrected.sources():
            self._shared[name] += float(effect.sum(where=known))
        self._own_variance += float(np.sum(own**2, where=known))
        self._dof = min(self._dof, float(corrected.dof.min(where=known, initial=math.inf)))
        return dict(zip(_COLUMNS, (corrected.values, np.hypot(corrected.u, own), status, corrected.u), strict=True))

    def mean(self) -> CorrectedMean | None:
        values = np.concatenate([np.empty(0), *self._values])
        if not (n := len(values)):
            return None
        own, own_dof = math.sqrt(self._own_variance / n), math.inf
        # Identical readings, as from a coarse display, share their error.
        if np.ptp(values):
            block = -(-n // _LONGEST_SERIES)
            scatter = mean_of(values[: n - n % block].reshape(-1, block).mean(axis=1), autocorrelated=True)
            own, own_dof = max((own / math.sqrt(n), own_dof), (scatter.u, scatter.dof))
        shared = math.hypot(*self._shared.values()) / n
        u = math.hypot(shared, own)
        dof = effective_dof(u, [(shared, self._dof), (own, own_dof)])
        estimate = self._calibration.as_estimate(values.mean(), (total / n for total in self._shared.values()))
        estimate += Estimate(0.0, (own_error("readings", own, "normal" if own_dof == math.inf else "t", own_dof),))
        return CorrectedMean(float(values.mean()), u, dof, k := student_k(dof), k * u, shared, own, estimate)


def _cautions(calibration: Calibration, counts: Counter[str], own_u_assumed: bool, own_u: float) -> list[Note]:
    notes = []
    if outside := counts["extrapolated"]:
        notes.append(Note("extrapolated", f"readings beyond the control points, where u is not assured: {outside}"))
    if own_u_assumed:
        taken = (
            f"is taken as {own_u:.2g} {calibration.corrected_unit}, from its scatter and resolution"
            if own_u
            else "is not in u"
        )
        notes.append(Note("assumed-u", f"each reading's own uncertainty {taken}; state it with `u_value`"))
    if not any(calibration.stability):
        text = "the meter's drift since its calibration is not in u; allow for it with `stability`"
        notes.append(Note("no-stability", text))
    return notes

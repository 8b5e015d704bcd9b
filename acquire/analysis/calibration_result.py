"""The result of a calibration, which its certificate, `correct`, `plan` and `fit` all start from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Context, Decimal
from pathlib import Path
from typing import Literal, NamedTuple, cast

import numpy as np

from acquire.analysis.fit_result import FitResult
from acquire.analysis.transfer import Stimulus, Transfer
from acquire.errors import InputError
from acquire.limits import BudgetTerm, Capability, Limit, Specification
from acquire.metrology.arrays import Floats
from acquire.metrology.conformity.decisions import Rule, Tolerance, Verdict
from acquire.metrology.estimates.components import Component
from acquire.metrology.estimates.estimate import Estimate, as_estimate
from acquire.metrology.estimates.sources import FIRST, ErrorSource, Term
from acquire.notes import Note
from acquire.procedures.table import evaluate
from acquire.results import NOT_IN_JSON, Brief, Chart, Result, ResultColumns, columns_of, joined_columns, label
from acquire.runfile.estimates import own_error
from acquire.runfile.reader import RunFile, read_run
from acquire.runfile.result import RunResult
from acquire.units import format_quantity

FLAGS = ("overdue", "condition", "unsettled")
"""The codes of the notes that stand on a certificate's first page, and go with every correction."""
_TWO_DIGITS_UP = Context(prec=2, rounding=ROUND_CEILING)


@dataclass(frozen=True)
class Criteria:
    """For one item in one sweep. `sides` are the lower and the upper limit; one that is None is open.

    `in_tolerance` is the share of such meters that is taken to be in tolerance, for the global risks.
    `trimmed` says that the source was moved until the meter showed each point. `specified` has a source's own
    limit at each nominal value, in place of `sides`.
    """

    rule: Rule
    in_tolerance: float
    target_tur: float
    target_U: float | None
    sides: tuple[Limit | None, ...]
    source: str
    capability: tuple[Capability, ...]
    declares_capability: bool
    trimmed: bool
    transfer: Transfer
    specified: Mapping[float, Specification]

    def tolerance(self, value: float) -> Tolerance:
        """The limits of the error at a reference value. They grow with the nominal output's size, whatever its sign."""
        sides, value = self.sides, float(self.transfer(value))
        if self.specified:
            sides = (self.specified[min(self.specified, key=lambda nominal: abs(nominal - value))],) * 2
        lower, upper = (side.at(value) if side else math.inf for side in sides)
        return Tolerance(0.0 - lower, upper) if any(sides) else Tolerance()

    def least_U(self, nominal: float) -> float:
        """From the narrowest line that holds the point, or NaN. It is rounded up, so no rounding of U goes below it."""
        nominal = float(self.transfer(nominal))
        rows = [row for row in self.capability if abs(nominal) <= (row.up_to or math.inf)]
        if not rows:
            return math.nan
        top = min(row.up_to or math.inf for row in rows)
        least = max(row.at(nominal) for row in rows if (row.up_to or math.inf) == top)
        return float(_TWO_DIGITS_UP.plus(Decimal(f"{least:.12g}")))


class PointShares(NamedTuple):
    """What each part of the `standard`'s error does to one point."""

    point: str
    unit: str
    standard: ErrorSource
    effects: Floats


@dataclass(frozen=True)
class PointResult(Brief):
    """`error` is reading − transfer(reference), and `correction` its negative. What is not known is NaN.

    `nominal` and `reference` are in the input's unit, and the rest in that of the reading. `slope` is between them.

    `status` is "ok", "overload", or "missing" for a point that was not finished. `budget` has the meter's
    "repeatability" and "resolution", then the standards and the terms. Where the budget gives less than the
    laboratory's capability, `at_capability` is set, and u and U are raised to it.

    `tolerance` is the limit of the error where it is the same on both sides. An open side is infinite.
    `conformance` is the probability that the error is within tolerance; the two risks are global ones.
    """

    nominal: float
    status: str
    verdict: Verdict = "incomplete"
    n: int = 0
    reference: float = math.nan
    reading: float = math.nan
    error: float = math.nan
    correction: float = math.nan
    u: float = math.nan
    dof: float = math.nan
    k: float = math.nan
    U: float = math.nan
    at_capability: bool = False
    worst_case: float = math.nan
    root_sum_square: float = math.nan
    tolerance: float = math.nan
    tolerance_lower: float = math.nan
    tolerance_upper: float = math.nan
    acceptance_lower: float = math.nan
    acceptance_upper: float = math.nan
    tur: float = math.nan
    conformance: float = math.nan
    false_accept: float = math.nan
    false_reject: float = math.nan
    slope: float = math.nan
    budget: list[Component] = field(default_factory=list)
    shares: PointShares | None = field(default=None, metadata=NOT_IN_JSON, repr=False, compare=False)
    brief = ("nominal", "error", "U", "verdict")

    @property
    def estimate(self) -> Estimate:
        """The error, which shares the standard's errors with the other points of its sweep."""
        if not (shares := self.shares):
            return Estimate(self.error, (own_error("unknown", math.nan, "normal"),))
        raised, own = self.u / self.budget_u, map(self.line, ("repeatability", "resolution"))
        terms = [own_error(c.name, raised * c.u, c.distribution, c.dof, f"{shares.point} {c.name}") for c in own]
        terms += [
            Term(shares.standard, part, np.asarray(raised * size), FIRST) for part, size in enumerate(shares.effects)
        ]
        return Estimate(self.error, tuple(terms), (), (shares.unit,))

    @property
    def limits(self) -> Tolerance:
        return Tolerance(self.tolerance_lower, self.tolerance_upper)

    @property
    def acceptance(self) -> Tolerance:
        return Tolerance(self.acceptance_lower, self.acceptance_upper)

    def line(self, name: str) -> Component:
        """The budget's line of this name."""
        return {line.name: line for line in self.budget}[name]

    @property
    def meter_u(self) -> float:
        """The meter's own part of u."""
        return math.hypot(self.line("repeatability").u, self.line("resolution").u)

    @property
    def budget_u(self) -> float:
        return math.hypot(*(line.u for line in self.budget))


@dataclass(frozen=True)
class Hysteresis:
    """The reading on the way down less that on the way up, where that is largest; and its share of the span."""

    nominal: float
    value: float
    U: float
    of_span: float


@dataclass(frozen=True)
class SweepSetup:
    """How a sweep's readings were taken. Times are in seconds. What the run did not set or store is None."""

    short: bool = False
    null: bool = False
    wiring: str = ""
    settle: float | None = None
    until_steady: float | None = None
    nplc: float | None = None
    aperture: float | None = None
    autozero: bool | None = None
    trigger_delay: float | None = None
    ac_mode: str | None = None


@dataclass(frozen=True, kw_only=True)
class SweepResult(Result):
    """`fit` is reading = a0 + a1·reference, or None with fewer than two usable levels.

    `meter` names the item, of any `kind`; the function, range and unit are those of its readings. `input` and
    `transfer` are None where it shows its input. `inverse_fit` is reference = b0 + b1·reading + …, and
    `inverse_residual` the furthest that a point lies from it.

    `covariance` is that of the errors of the points whose u is finite, in order. `stability` is the meter's
    specification. `notes` are those of the run's notes that arise from this sweep. `left_out` names the effects that
    are in no line of its budget.
    """

    meter: str
    model: str
    identity: str
    function: str
    range: float
    unit: str
    frequency: float
    verdict: Verdict
    points: list[PointResult]
    kind: Literal["meter", "transducer", "source"] = "meter"
    input: Stimulus | None = None
    transfer: Transfer | None = None
    fit: FitResult | None = None
    inverse_fit: FitResult | None = None
    inverse_residual: float = math.nan
    hysteresis: Hysteresis | None = None
    setup: SweepSetup = SweepSetup()
    left_out: list[str] = field(default_factory=list)
    terms: tuple[BudgetTerm, ...] = field(default=(), metadata=NOT_IN_JSON, repr=False)
    title: str = field(metadata=NOT_IN_JSON, repr=False)
    covariance: Floats = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    stability: Specification | None = field(metadata=NOT_IN_JSON, repr=False)
    criteria: Criteria = field(metadata=NOT_IN_JSON, repr=False)
    notes: list[Note] = field(metadata=NOT_IN_JSON, repr=False)
    view = "acquire.certificate.tables:sweep_blocks"
    brief = ("meter", "function", "range", "verdict", "points")

    @property
    def input_unit(self) -> str:
        return self.input.unit if self.input else self.unit

    @property
    def flags(self) -> list[Note]:
        return [note for note in self.notes if note.code in FLAGS]

    @property
    def estimate(self) -> Estimate:
        """The errors of the points whose u is finite."""
        return as_estimate([point.estimate for point in self.points if point.shares])

    def _table(self) -> ResultColumns:
        about = {
            name: [getattr(self, name)] * len(self.points)
            for name in ("meter", "function", "range", "frequency", "unit")
        }
        return about | columns_of(self.points)

    def _charts(self) -> list[Chart]:
        table, shown = self._table(), "error" if self.criteria.transfer.known else "reading"
        title = (
            f"{self.meter}, {self.function}{f' {format_quantity(self.range, self.unit)}' * bool(self.range)}: {shown}"
        )
        limits = [(table["nominal"], table[f"tolerance_{side}"]) for side in ("lower", "upper")]
        return [
            Chart(
                label("nominal", self.input_unit),
                table["nominal"],
                label(title, self.unit),
                table[shown],
                table["U"],
                limits,
            )
        ]


@dataclass(frozen=True)
class CalibrationResult(RunResult):
    """`digest` is the SHA-256 of the raw readings, and `full_digest` that of all else too.

    `ambient` has the `value` and `half_width` of the temperature and the humidity, where sensors read them.
    """

    digest: str
    full_digest: str
    verdict: Verdict
    decision_rule: str
    coverage: float
    common_share: float
    sweeps: list[SweepResult]
    ambient: dict[str, dict[str, float]] = field(default_factory=dict)
    view = "acquire.certificate.tables:calibration_blocks"
    brief = ("status", "verdict", "sweeps")

    def _table(self) -> ResultColumns:
        return joined_columns([sweep._table() for sweep in self.sweeps])

    def _charts(self) -> list[Chart]:
        return [chart for sweep in self.sweeps for chart in sweep._charts()]

    @property
    def passed(self) -> bool:
        return self.verdict in ("pass", "none")


def evaluate_points(run: RunFile) -> CalibrationResult:
    """The result of a run that has calibration points."""
    if not run.points:
        raise InputError(f"{run.path} is a {run.header.kind} run, not a calibration")
    return cast(CalibrationResult, evaluate(run))


def calibration_result(path: Path) -> CalibrationResult:
    with read_run(path) as run:
        if run.points and run.status == "running":
            raise InputError(f"{path} is still running; wait for the calibration to end")
        return evaluate_points(run)

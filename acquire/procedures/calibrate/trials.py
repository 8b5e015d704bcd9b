"""Trials of a calibration bench."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from scipy import special

from acquire.analysis.calibration_result import CalibrationResult, SweepResult
from acquire.analysis.load_calibration import from_sweep
from acquire.analysis.transfer import Transfer
from acquire.auditing import truth
from acquire.auditing.claims import Bow, Claim, Counts, Outcome, Trials
from acquire.auditing.virtual import VirtualBench
from acquire.certificate.tables import nominal_gain
from acquire.engine.plan import BenchPlan
from acquire.engine.simulation import plan_simulation
from acquire.errors import InputError
from acquire.limits import Specification
from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.coverage import COVERAGE, student_k
from acquire.metrology.estimates.regions import ellipsoid
from acquire.metrology.fitting.checks import SIGNIFICANCE
from acquire.procedures.calibrate.evaluation import evaluate
from acquire.procedures.calibrate.meter_budget import is_display
from acquire.procedures.calibrate.plan import CalibrationPlan, simulated_transfer
from acquire.procedures.calibrate.standards import specified_covariance
from acquire.procedures.calibrate.sweeps import SweepPlan
from acquire.runfile import schema
from acquire.runfile.writer import Entry
from acquire_drivers.accuracy import with_prefix

_JUST_BEYOND = 0.001
"""In standard uncertainties."""
_UNSPECIFIED_GAIN = 1e-5
POWER = 0.9


@dataclass(frozen=True)
class TrueMeter:
    """An item. Where it should give x, its error is gain·x + offset + bow·range·(1 − (x/range)²)."""

    gain: float
    offset: float
    bow: float
    range: float

    def error(self, x: float) -> float:
        return self.gain * x + self.offset + self.bow * self.range * (1 - (x / self.range) ** 2)


class SweepTrials(Trials):
    """A first run, with flawless instruments, shows which figures are in force at each point."""

    further_series = 3

    def __init__(self, plan: BenchPlan) -> None:
        simulation = plan_simulation(plan)
        assert isinstance(plan.procedure, CalibrationPlan)
        self._plan, self._procedure, self._simulation = plan, plan.procedure, simulation
        self._parts = truth.flawless(simulation)
        with self._bench(0).run() as run:
            self._points, self._channels, self.pilot = run.points, run.channels, evaluate(run)
        self._meters = [channel for channel in self._channels if channel.role == "measured"]
        self._transfers = [_true_transfer(self._procedure.sweeps[channel.sweep or 0]) for channel in self._meters]
        for sweep in self.pilot.sweeps:
            for point in (point for point in sweep.points if not math.isfinite(point.u)):
                why = "overloads it" if point.status == "overload" else "has no stated uncertainty"
                raise plan.file.error(
                    f"{sweep.meter} cannot be audited: {with_prefix(point.nominal, sweep.input_unit)} {why}"
                )

    def further(self, series: Callable[..., Counts]) -> tuple[Counts, list[Bow]]:
        return series("bad_trial"), smallest_bows(self.pilot.sweeps, partial(series, "bowed_trial"))

    def _bench(self, seed: int) -> VirtualBench:
        return VirtualBench(self._plan, self._parts, self._simulation.jitter, seed)

    def run(self, rng: np.random.Generator, meters: list[TrueMeter], shaped: bool = True) -> CalibrationResult:
        bench, standard = self._bench(int(rng.integers(1 << 62))), self._procedure.standard.name
        errors, now = self._standard_errors(rng, shaped), [0]

        def follow(entry: Entry) -> None:
            if isinstance(entry, schema.Point):
                now[0] = min(entry.id + 1, len(self._points) - 1)

        def of_meter(name: str, _: str, x: float) -> float:
            item = by_sweep[name, self._points[now[0]].sweep]
            if name == self._procedure.source.name:  # its error is its setting less its output
                return -item.error(x) / (1 + item.gain)
            return item.error(x)

        by_sweep = {(channel.name, channel.sweep): meter for channel, meter in zip(self._meters, meters, strict=True)}
        for name in {channel.name for channel in self._meters}:
            bench.rig.deviate(name, partial(of_meter, name))
        bench.rig.deviate(standard, lambda _, x: errors[now[0]], standard == self._procedure.source.name)
        if (output := self._meters[0].instrument) != self._meters[0].name:
            of_output = self._output_errors(rng, shaped)
            bench.rig.deviate(output, lambda _, x: of_output[now[0]])
        with bench.run(follow) as run:
            return evaluate(run, with_inverse=False)

    def _output_errors(self, rng: np.random.Generator, shaped: bool) -> list[float]:
        """For each point, what the meter on a transducer's output reads beyond that output."""
        errors: list[float] = []
        for channel, sweep in zip(self._meters, self.pilot.sweeps, strict=True):
            stated, levels = self._simulation.tables[channel.instrument], np.array([p.reading for p in sweep.points])
            if channel.calibration:
                errors += map(truth.as_calibrated(channel, rng, stated.worse_by), levels)
            else:
                limits = [channel.specification] * len(levels)
                errors += (stated.worse_by * standard_errors(limits, levels, stated.common_share, rng, shaped)).tolist()
        return errors

    def _standard_errors(self, rng: np.random.Generator, shaped: bool) -> list[float]:
        """For each point: what a source puts out beyond its setting, or a reference meter reads beyond its input."""
        stated = self._simulation.tables[self._procedure.standard.name]
        sign = 1 if self._procedure.standard is self._procedure.source else -1
        errors: list[float] = []
        for index in range(len(self._procedure.sweeps)):
            points = [point for point in self._points if point.sweep == index]
            levels = np.array([point.reference for point in points], dtype=float)
            if channel := next(
                (c for c in self._channels if (c.sweep, c.role) == (index, "reference") and c.calibration), None
            ):
                errors += map(truth.as_calibrated(channel, rng, stated.worse_by), levels)
                continue
            drawn = standard_errors(
                [p.accuracy for p in points if p.accuracy], levels, stated.common_share, rng, shaped
            )
            errors += (sign * np.array([point.correction for point in points]) + stated.worse_by * drawn).tolist()
        return errors

    def draw_meters(self, rng: np.random.Generator, bows: list[float] | None = None) -> list[TrueMeter]:
        """For each sweep of the result, a meter whose gain and offset lie within its specification."""
        meters = []
        for index, channel in enumerate(self._meters):
            sweep = self.pilot.sweeps[index]
            if limit := sweep.stability:
                gain = limit.relative * truth.share_of_limit(limit, rng)
                offset = limit.absolute * truth.share_of_limit(limit, rng)
            else:
                gain, offset = rng.uniform(-1, 1, 2) * (_UNSPECIFIED_GAIN, 5 * channel.resolution)
                gain *= 1 + 1e-3 / _UNSPECIFIED_GAIN * bool(
                    sweep.input
                )  # so that no level keeps to one place in a step
            meters.append(TrueMeter(gain, offset, bows[index] if bows else 0.0, _span(sweep)))
        return meters

    def trial(self, rng: np.random.Generator) -> Iterator[Outcome]:
        meters = self.draw_meters(rng)
        result = self.run(rng, meters)
        limits = [
            *(point.accuracy for point in self._points),
            *(c.accuracy for c in self._meters if c.name != c.instrument),
        ]
        rectangular = any(limit and limit.k is None for limit in limits)
        unbent = self.run(rng, meters, shaped=False) if rectangular else result
        for number, (sweep, meter) in enumerate(zip(result.sweeps, meters, strict=True)):
            name, transfer = title(number, sweep), self._transfers[number]
            for index, point in enumerate(sweep.points):
                kind, level = self._kind(number, index), with_prefix(point.nominal, sweep.input_unit)
                claim = Claim(f"{name}: the interval of point {index + 1}, {level}, holds the error", kind, COVERAGE)
                if point.status != "overload":  # an overload claims nothing
                    yield (
                        claim,
                        abs(point.reading - (nominal := float(transfer(point.reference))) - meter.error(nominal))
                        <= point.U,
                    )
            if not (fit := sweep.fit):
                continue
            yield from self._corrected(result, number, meter, rng)
            slopes = transfer.slope(np.array([point.nominal for point in sweep.points]))
            if np.ptp(slopes) > 1e-12 * abs(slopes[0]):  # the item is not meant to be straight
                continue
            kind = "bound" if "bound" in {self._kind(number, i) for i in range(len(sweep.points))} else "coverage"
            at_zero = float(transfer(0.0))
            held = ellipsoid(fit.estimate).contains([at_zero + meter.error(at_zero), slopes[0] * (1 + meter.gain)])
            yield Claim(f"{name}: the ellipse holds the gain and offset", kind, COVERAGE), bool(held)
            if (line := unbent.sweeps[number].fit) and line.linearity.verdict != "untested":
                claim = Claim(f"{name}: a straight meter is called nonlinear", "rate", SIGNIFICANCE)
                yield claim, line.linearity.verdict == "nonlinear"

    def _kind(self, number: int, index: int) -> Literal["coverage", "bound"]:
        """With one reading of a meter that is not a display, its specification stands in for its scatter."""
        return (
            "bound"
            if self.pilot.sweeps[number].points[index].n == 1 and not is_display(self._meters[number])
            else "coverage"
        )

    def _corrected(
        self, result: CalibrationResult, number: int, meter: TrueMeter, rng: np.random.Generator
    ) -> Iterator[Outcome]:
        sweep = result.sweeps[number]
        levels = [point.reference for point in sweep.points if point.status == "ok"]
        x = rng.uniform(min(levels), max(levels))
        nominal = float(self._transfers[number](x))
        try:
            corrected = from_sweep(result, number + 1, sweep, Path()).apply([nominal + meter.error(nominal)])
        except InputError:
            return
        claim = Claim(
            f"{title(number, sweep)}: a corrected reading's interval holds the true value", "coverage", COVERAGE
        )
        yield claim, bool(abs(corrected.values[0] - x) <= student_k(corrected.dof[0]) * corrected.u[0])

    def bad_trial(self, rng: np.random.Generator) -> Iterator[Outcome]:
        """The meter that is hardest to catch: its gain puts it just beyond its tolerance at the largest point."""
        meters, risks = [], []
        for channel, sweep in zip(self._meters, self.pilot.sweeps, strict=True):
            point = max(sweep.points, key=lambda point: abs(point.nominal))
            nominal = float(sweep.criteria.transfer(point.reference))
            sides = [
                (point.tolerance_lower, point.acceptance_lower, -1),
                (point.tolerance_upper, point.acceptance_upper, 1),
            ]
            sides = [side for side in sides if math.isfinite(side[0])]
            limit, accepted, outward = sides[rng.integers(len(sides))] if sides else (0.0, math.nan, 0)
            # A steady display rounds one error always the same way. Its U holds over the errors within a step.
            beyond = rng.uniform(0, channel.resolution) if is_display(channel) else _JUST_BEYOND * point.u
            error = limit + outward * beyond
            gain, offset = (error / nominal, 0.0) if point.nominal and abs(nominal) > 0 else (0.0, error)
            meters.append(TrueMeter(gain, offset, 0.0, _span(sweep)))
            # The decision rule's own promise, which for a guard band of one U is 2.5 %.
            guard = outward * (limit - accepted) / point.U
            risks.append(round(float(special.ndtr(-guard * student_k(math.inf))), 4))
        for number, (sweep, risk) in enumerate(zip(self.run(rng, meters).sweeps, risks, strict=True)):
            if not math.isnan(risk):
                claim = Claim(f"{title(number, sweep)}: a meter just out of tolerance is accepted", "rate", risk)
                yield claim, sweep.verdict == "pass"

    def bowed_trial(self, rng: np.random.Generator, bows: list[float]) -> Iterator[Outcome]:
        for number, sweep in enumerate(self.run(rng, self.draw_meters(rng, bows), shaped=False).sweeps):
            if bows[number] and sweep.fit:
                yield Claim(str(number), "rate", 0.0), sweep.fit.linearity.verdict == "nonlinear"


def smallest_bows(results: list[SweepResult], detect: Callable[[list[float]], Counts]) -> list[Bow]:
    """A first guess from the points' covariance is tried, corrected by what was seen, and tried again."""
    bows = [_predicted(sweep) for sweep in results]
    if not any(bows):
        return []
    for claim, (hits, trials) in detect(bows).items():
        dof = len(results[number := int(claim.name)].points) - 2
        seen = min(max((hits + 0.5) / (trials + 1), 2 * SIGNIFICANCE), 0.999)
        bows[number] *= math.sqrt(_noncentrality(dof, POWER) / _noncentrality(dof, seen))
    return [
        Bow(title(number := int(claim.name), results[number]), bows[number], hits / trials, trials)
        for claim, (hits, trials) in detect(bows).items()
    ]


def _noncentrality(dof: int, power: float) -> float:
    return float(special.chndtrinc(special.chdtri(dof, SIGNIFICANCE), dof, 1 - power))


def _predicted(sweep: SweepResult) -> float:
    """Or 0 where linearity is not tested."""
    if not sweep.fit or sweep.fit.linearity.verdict == "untested" or (sweep.transfer and not nominal_gain(sweep)):
        return 0.0
    x = np.array([point.reading for point in sweep.points]) / _span(sweep)
    whitened = np.linalg.solve(np.linalg.cholesky(sweep.covariance), np.column_stack([x**0, x, _span(sweep) * x**2]))
    left_by_a_line = abs(float(np.linalg.qr(whitened).R[2, 2]))
    return math.sqrt(_noncentrality(len(x) - 2, POWER)) / left_by_a_line


def title(number: int, sweep: SweepResult) -> str:
    return f"sweep {number + 1}, {sweep.meter} {sweep.function} {with_prefix(_span(sweep), sweep.unit)}"


def _span(sweep: SweepResult) -> float:
    """What a bow is a share of: a meter's range, or else the largest reading, rounded."""
    if sweep.range and sweep.kind != "transducer":
        return sweep.range
    return float(f"{max(abs(point.reading) for point in sweep.points):.2g}") or 1.0


def _true_transfer(sweep: SweepPlan) -> Transfer:
    """What the simulators give, where the bench does not say."""
    table = None if sweep.record.transfer.known else simulated_transfer(sweep)
    return Transfer(tuple(table["x"]), tuple(table["y"])) if table else sweep.record.transfer


def standard_errors(
    limits: Sequence[Specification],
    levels: Floats,
    common_share: float,
    rng: np.random.Generator,
    shaped: bool,
) -> Floats:
    """A standard's errors at the points of a sweep: normal, or if `shaped` as each specification states.

    Making each one rectangular bends their common part, which is otherwise a straight line.
    """
    covariance = specified_covariance(limits, levels, common_share)
    u = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(u, u))
    normal = axes @ (np.sqrt(np.maximum(variances, 0.0)) * rng.standard_normal(len(u)))
    flat = math.sqrt(3) * (2 * special.ndtr(normal) - 1)
    return np.asarray(u * np.where([shaped and limit.k is None for limit in limits], flat, normal))


TRIALS = SweepTrials

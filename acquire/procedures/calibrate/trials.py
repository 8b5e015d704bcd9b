"""Trials of a calibration bench."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from scipy import special

from acquire.analysis.load_calibration import from_sweep
from acquire.auditing import truth
from acquire.auditing.claims import Claim, Outcome
from acquire.auditing.virtual import VirtualBench
from acquire.bench.plan import BenchPlan, CalibrationPlan
from acquire.bench.simulation import Simulation
from acquire.errors import InputError
from acquire.metrology.estimates.coverage import COVERAGE, student_k
from acquire.metrology.estimates.regions import ellipsoid
from acquire.metrology.fitting.checks import SIGNIFICANCE
from acquire.procedures.calibrate.evaluation import CalibrationResult, SweepResult, evaluate_calibration
from acquire.procedures.calibrate.meter_budget import is_display
from acquire.runfile import schema
from acquire.runfile.writer import Entry
from acquire_drivers.accuracy import with_prefix

_JUST_BEYOND = 0.001
"""In standard uncertainties."""
_UNSPECIFIED_GAIN = 1e-5


@dataclass(frozen=True)
class TrueMeter:
    """Its error at x is gain·x + offset + bow·range·(1 − (x/range)²)."""

    gain: float
    offset: float
    bow: float
    range: float

    def error(self, x: float) -> float:
        return self.gain * x + self.offset + self.bow * self.range * (1 - (x / self.range) ** 2)


def title(number: int, sweep: SweepResult) -> str:
    return f"sweep {number + 1}, {sweep.meter} {sweep.function} {with_prefix(sweep.range, sweep.unit)}"


class SweepTrials:
    """A first run, with flawless instruments, shows which figures are in force at each point."""

    def __init__(self, plan: BenchPlan, simulation: Simulation) -> None:
        assert isinstance(plan.procedure, CalibrationPlan)
        self._plan, self._procedure, self._simulation = plan, plan.procedure, simulation
        self._parts = truth.flawless(simulation)
        with self._bench(0).run() as run:
            self._points, self._channels, self.pilot = run.points, run.channels, evaluate_calibration(run)
        self._meters = [channel for channel in self._channels if channel.role == "measured"]
        for sweep in self.pilot.sweeps:
            for point in (point for point in sweep.points if not math.isfinite(point.u)):
                why = "overloads it" if point.status == "overload" else "has no stated uncertainty"
                raise plan.file.error(
                    f"{sweep.meter} cannot be audited: {with_prefix(point.nominal, sweep.unit)} {why}"
                )

    def _bench(self, seed: int) -> VirtualBench:
        return VirtualBench(self._plan, self._parts, self._simulation.jitter, seed)

    def run(self, rng: np.random.Generator, meters: list[TrueMeter], shaped: bool = True) -> CalibrationResult:
        bench, standard = self._bench(int(rng.integers(1 << 62))), self._procedure.standard
        errors, now = self._standard_errors(rng, shaped), [0]

        def follow(entry: Entry) -> None:
            if isinstance(entry, schema.Point):
                now[0] = min(entry.id + 1, len(self._points) - 1)

        def of_meter(name: str, _: str, x: float) -> float:
            return by_sweep[name, self._points[now[0]].sweep].error(x)

        by_sweep = {
            (channel.instrument, channel.sweep): meter for channel, meter in zip(self._meters, meters, strict=True)
        }
        for name in {channel.instrument for channel in self._meters}:
            bench.rig.deviate(name, partial(of_meter, name))
        bench.rig.deviate(standard, lambda _, x: errors[now[0]])
        with bench.run(follow) as run:
            return evaluate_calibration(run)

    def _standard_errors(self, rng: np.random.Generator, shaped: bool) -> list[float]:
        """For each point: what a source puts out beyond its setting, or a reference meter reads beyond its input."""
        stated = self._simulation.tables[self._procedure.standard]
        sign = 1 if self._procedure.standard == self._procedure.source else -1
        errors: list[float] = []
        for index in range(len(self._procedure.sweeps)):
            points = [point for point in self._points if point.sweep == index]
            levels = np.array([point.reference for point in points], dtype=float)
            if channel := next((c for c in self._channels if c.sweep == index and c.calibration), None):
                errors += map(truth.as_calibrated(channel, rng, stated.worse_by), levels)
                continue
            drawn = truth.standard_errors(
                [p.accuracy for p in points if p.accuracy], levels, stated.common_share, rng, shaped
            )
            errors += (sign * np.array([point.correction for point in points]) + stated.worse_by * drawn).tolist()
        return errors

    def draw_meters(self, rng: np.random.Generator, bows: list[float] | None = None) -> list[TrueMeter]:
        """For each sweep of the result, a meter whose gain and offset lie within its specification."""
        meters = []
        for index, channel in enumerate(self._meters):
            if limit := channel.accuracy:
                gain = limit.relative * truth.share_of_limit(limit, rng)
                offset = limit.absolute * truth.share_of_limit(limit, rng)
            else:
                gain, offset = rng.uniform(-1, 1, 2) * (_UNSPECIFIED_GAIN, 5 * channel.resolution)
            meters.append(TrueMeter(gain, offset, bows[index] if bows else 0.0, channel.range))
        return meters

    def trial(self, rng: np.random.Generator) -> Iterator[Outcome]:
        meters = self.draw_meters(rng)
        result = self.run(rng, meters)
        rectangular = any(point.accuracy and point.accuracy.k is None for point in self._points)
        unbent = self.run(rng, meters, shaped=False) if rectangular else result
        for number, (sweep, meter) in enumerate(zip(result.sweeps, meters, strict=True)):
            name = title(number, sweep)
            for index, point in enumerate(sweep.points):
                kind, level = self._kind(number, index), with_prefix(point.nominal, sweep.unit)
                claim = Claim(f"{name}: the interval of point {index + 1}, {level}, holds the error", kind, COVERAGE)
                if point.status != "overload":  # an overload claims nothing
                    yield claim, abs(point.error - meter.error(point.reference)) <= point.U
            if not (fit := sweep.fit):
                continue
            kind = "bound" if "bound" in {self._kind(number, i) for i in range(len(sweep.points))} else "coverage"
            held = ellipsoid(fit.estimate).contains([meter.offset, 1 + meter.gain])
            yield Claim(f"{name}: the ellipse holds the gain and offset", kind, COVERAGE), bool(held)
            if (line := unbent.sweeps[number].fit) and line.linearity.verdict != "untested":
                claim = Claim(f"{name}: a straight meter is called nonlinear", "rate", SIGNIFICANCE)
                yield claim, line.linearity.verdict == "nonlinear"
            yield from self._corrected(result, number, meter, rng)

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
        try:
            corrected = from_sweep(result, number + 1, sweep, Path()).apply([x + meter.error(x)])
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
            sides = [
                (point.tolerance_lower, point.acceptance_lower, -1),
                (point.tolerance_upper, point.acceptance_upper, 1),
            ]
            sides = [side for side in sides if math.isfinite(side[0])]
            limit, accepted, outward = sides[rng.integers(len(sides))] if sides else (0.0, math.nan, 0)
            # A steady display rounds one error always the same way. Its U holds over the errors within a step.
            beyond = rng.uniform(0, channel.resolution) if is_display(channel) else _JUST_BEYOND * point.u
            error = limit + outward * beyond
            gain, offset = (error / point.reference, 0.0) if point.nominal else (0.0, error)
            meters.append(TrueMeter(gain, offset, 0.0, sweep.range))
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

"""Trials of a calibration bench."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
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
from acquire.limits import UNKNOWN
from acquire.metrology.estimates.coverage import COVERAGE, student_k
from acquire.metrology.estimates.regions import ellipsoid
from acquire.metrology.fitting.checks import SIGNIFICANCE
from acquire.procedures.calibrate.evaluation import evaluate
from acquire.procedures.calibrate.meter_budget import is_display
from acquire.procedures.calibrate.plan import CalibrationPlan, simulated_transfer
from acquire.procedures.calibrate.sweep_plan import SweepPlan
from acquire.procedures.calibrate.true_errors import TrueMeter, standard_errors, term_errors
from acquire.runfile import schema
from acquire.runfile.writer import Entry
from acquire_drivers.accuracy import with_prefix

_JUST_BEYOND = 0.001
"""In standard uncertainties."""
_UNSPECIFIED_GAIN = 1e-5
POWER = 0.9
_FIRST_TRY = 1.3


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

    def run(self, rng: np.random.Generator, meters: list[TrueMeter]) -> CalibrationResult:
        bench, procedure, now = self._bench(int(rng.integers(1 << 62))), self._procedure, [0]
        of_standard, of_output, of_terms = self._drawn(rng)
        items = {(channel.name, channel.sweep): meter for channel, meter in zip(self._meters, meters, strict=True)}

        def follow(entry: Entry) -> None:
            if isinstance(entry, schema.Point):
                now[0] = min(entry.id + 1, len(self._points) - 1)

        def of_item(name: str, _: str, x: float) -> float:
            item = items[name, self._points[now[0]].sweep]
            error = item.error(x) + of_terms[now[0]]
            return -error / (1 + item.gain) if name == procedure.source.name else error  # its setting less its output

        for name in procedure.items:
            bench.rig.deviate(name, partial(of_item, name))
        bench.rig.deviate(
            procedure.standard.name, lambda _, x: of_standard[now[0]], procedure.standard is procedure.source
        )
        if of_output:
            bench.rig.deviate(self._meters[0].instrument, lambda _, x: of_output[now[0]])
        with bench.run(follow) as run:
            return evaluate(run, with_inverse=False)

    def _drawn(self, rng: np.random.Generator) -> tuple[list[float], list[float], list[float]]:
        """For each point of the run: the errors of the standard, of the meter on a transducer, and of the terms.

        A source puts its error out beyond its setting, and a meter reads its error beyond its input.
        """
        procedure, tables = self._procedure, self._simulation.tables
        sign = 1 if procedure.standard is procedure.source else -1
        of_standard, of_output, of_terms = list[float](), list[float](), list[float]()
        for index, sweep in enumerate(procedure.sweeps):
            points = [point for point in self._points if point.sweep == index]
            levels, figures = [point.reference or 0.0 for point in points], [p.accuracy or UNKNOWN for p in points]
            reference = next((c for c in self._channels if (c.sweep, c.role) == (index, "reference")), None)
            drawn = standard_errors(tables[procedure.standard.name], figures, levels, reference, rng)
            of_standard += [sign * point.correction + error for point, error in zip(points, drawn, strict=True)]
            item, transfer = self._channels[sweep.item.id], _true_transfer(sweep)
            if item.name != item.instrument:
                outputs = [float(transfer(level)) for level in levels]
                of_output += standard_errors(
                    tables[item.instrument], [item.specification] * len(levels), outputs, item, rng
                )
            # The terms are what a null leaves, so the zero itself has none.
            of_terms += [0.0] * sweep.record.null
            of_terms += term_errors(sweep.record.terms, transfer, levels[sweep.record.null :], rng)
        return of_standard, of_output, of_terms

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
                if sweep.input:  # so that no level keeps to one place in a step
                    gain *= 1 + 1e-3 / _UNSPECIFIED_GAIN
            meters.append(TrueMeter(gain, offset, bows[index] if bows else 0.0, _span(sweep)))
        return meters

    def trial(self, rng: np.random.Generator) -> Iterator[Outcome]:
        meters = self.draw_meters(rng)
        result = self.run(rng, meters)
        for number, (sweep, meter) in enumerate(zip(result.sweeps, meters, strict=True)):
            name, transfer = title(number, sweep), self._transfers[number]
            meter = replace(meter, offset=0.0) if sweep.setup.null else meter
            for index, point in enumerate(sweep.points):
                kind, level = self._kind(number, index), with_prefix(point.nominal, sweep.input_unit)
                claim = Claim(f"{name}: the interval of point {index + 1}, {level}, holds the error", kind, COVERAGE)
                if point.status == "ok":  # an overload claims nothing
                    nominal = float(transfer(point.reference))
                    yield claim, abs(point.reading - nominal - meter.error(nominal)) <= point.U
            if not (fit := sweep.fit):
                continue
            yield from self._corrected(result, number, meter, rng)
            slopes = transfer.slope(np.array([point.nominal for point in sweep.points]))
            if np.ptp(slopes) > 1e-12 * abs(slopes[0]):  # the item is not meant to be straight
                continue
            # The line's uncertainty is the most that any relation among the standard's errors gives.
            at_zero = float(transfer(0.0))
            true = {"offset": at_zero + meter.error(at_zero), "gain": slopes[0] * (1 + meter.gain)}
            for (which, value), found in zip(true.items(), fit.parameters.values(), strict=True):
                claim = Claim(f"{name}: the interval of the {which} holds it", "bound", COVERAGE)
                yield claim, bool(abs(found.value - value) <= found.U)
            held = ellipsoid(fit.estimate).contains(list(true.values()))
            yield Claim(f"{name}: the ellipse holds the gain and offset", "bound", COVERAGE), bool(held)
            if fit.linearity.verdict != "untested":
                claim = Claim(f"{name}: a straight meter is called nonlinear", "rate", SIGNIFICANCE)
                yield claim, fit.linearity.verdict == "nonlinear"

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
        for number, sweep in enumerate(self.run(rng, self.draw_meters(rng, bows)).sweeps):
            if bows[number] and sweep.fit:
                yield Claim(str(number), "rate", 0.0), sweep.fit.linearity.verdict == "nonlinear"


def smallest_bows(results: list[SweepResult], detect: Callable[[list[float]], Counts]) -> list[Bow]:
    """A bow that just stands out is found half the time. One somewhat larger is tried, and then scaled by its rate."""
    thresholds = list(map(_threshold, results))
    if not any(thresholds):
        return []
    bows = [_FIRST_TRY * size for size in thresholds]
    for claim, (hits, trials) in detect(bows).items():
        seen = max(float(special.ndtri((hits + 0.5) / (trials + 1))), 0.3)
        number = int(claim.name)
        bows[number] = thresholds[number] * (1 + (_FIRST_TRY - 1) * float(special.ndtri(POWER)) / seen)
    return [
        Bow(title(number := int(claim.name), results[number]), bows[number], hits / trials, trials)
        for claim, (hits, trials) in detect(bows).items()
    ]


def _threshold(sweep: SweepResult) -> float:
    """What a straight item's bow could hide behind, as `TrueMeter.bow`. It is 0 where linearity is not tested."""
    if not sweep.fit or math.isnan(sweep.fit.linearity.missed_bow) or (sweep.transfer and not nominal_gain(sweep)):
        return 0.0
    half_swept = float(np.ptp([point.reading for point in sweep.points])) / 2
    return abs(sweep.fit.parameters["a1"].value) * sweep.fit.linearity.missed_bow * _span(sweep) / half_swept**2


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


TRIALS = SweepTrials

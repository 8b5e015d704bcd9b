"""Checks what a trial's results say of its signals: a sine, a mean and drift, a temperature coefficient."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from acquire.analysis.alignment import Aligned
from acquire.analysis.fit_figures import parameter
from acquire.analysis.fit_notes import sine_cautions
from acquire.analysis.run_readings import aligned_readings, own_readings
from acquire.auditing.claims import Claim, Outcome
from acquire.bench.equipment import ChannelPlan
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import COVERAGE, student_k
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.fitting import sine
from acquire.metrology.fitting.least_squares import solve_model
from acquire.metrology.fitting.models import Points, Polynomial
from acquire.metrology.fitting.series import LAST_DIGIT, bounded, solve_series
from acquire.metrology.series import stability
from acquire.metrology.units import CELSIUS
from acquire.procedures.sample.evaluation import channel_result
from acquire.runfile import schema
from acquire.runfile.reader import RunFile
from acquire.runfile.traces import Trace
from acquire_simulators.rig import Part, Rig

MATERIAL = 0.02
"""An interval that owes more than this share of its width to a bracket, or to another excess, is a bound."""
_FEWEST = 10


class Answers:
    """The first run that it is given settles which claims are bounds. So that run must be on flawless simulators."""

    def __init__(self, channels: Sequence[ChannelPlan], parts: Mapping[str, Part]) -> None:
        self._signals = {channel.name: _time_varying(parts[channel.instrument].signals or ()) for channel in channels}
        self._claims: dict[str, Claim] = {}

    def outcomes(self, rig: Rig, run: RunFile, traces: Sequence[Trace], aligned: Aligned) -> Iterator[Outcome]:
        thermometers = [channel for channel in run.channels if channel.unit in (CELSIUS, "K")]
        for channel, trace in zip(run.channels, traces, strict=True):
            if trace.counts["ok"] < _FEWEST:
                continue
            kinds = [signal["kind"] for signal in self._signals[channel.name]]
            if set(kinds) <= {"drift"}:
                yield from self._steady(rig, run, channel, trace)
            elif kinds.count("sine") == 1:
                with suppress(DataError):  # a fit that is refused claims nothing
                    yield from self._sine(rig, run, channel, trace)
            for thermometer in thermometers if channel not in thermometers else ():
                with suppress(DataError):
                    yield from self._coefficient(rig, run, channel, thermometer, aligned)

    def _outcome(self, subject: str, error: float, interval: float, excess: float) -> Outcome:
        """`excess` is the part of the interval that is there for a worst case."""
        if subject not in self._claims:
            name = f"{subject} ± U holds the true value"
            self._claims[subject] = Claim(name, "bound" if excess > MATERIAL * interval else "coverage", COVERAGE)
        return self._claims[subject], bool(abs(error) <= interval)

    def _fitted(self, subject: str, estimate: Estimate, error: float, exact: bool = True) -> Outcome:
        """Where the model is not `exact`, what it leaves out counts as scatter, and so widens the interval."""
        interval, parts = parameter(estimate).U, estimate.by_source()
        share = sum(part.u**2 for source, part in parts.items() if source.name == LAST_DIGIT) / (estimate.u**2 or 1.0)
        excess = bounded(estimate) + interval * share / 2
        return self._outcome(subject, error, interval, excess if exact else math.inf)

    def _steady(self, rig: Rig, run: RunFile, channel: schema.Channel, trace: Trace) -> Iterator[Outcome]:
        result = channel_result(channel, trace, (run.header.period_ns or 0) / 1e9, run)
        t = trace.t[trace.status == "ok"]
        true = np.broadcast_to(rig.true_input(channel.instrument, run.header.start_ns + t * 1e9), t.shape)
        mean, drift = result.average, result.drift
        # A mean counts a drift as scatter. A drift takes the gain's error as normal, and the last digit at its worst.
        excess = mean.U * (1 - math.sqrt(max(1 - true.var() / mean.n_effective / mean.u**2, 0.0)))
        yield self._outcome(f"{channel.name}: the mean", mean.value - true.mean(), mean.U, excess)
        rate = sum(signal["rate"] for signal in self._signals[channel.name])
        interval = student_k(drift.dof) * drift.u
        excess = interval * (1 - stability.drift(t, trace.value[trace.status == "ok"]).u / (drift.u or 1.0))
        yield self._outcome(f"{channel.name}: the drift", drift.value - rate, interval, excess)

    def _sine(self, rig: Rig, run: RunFile, channel: schema.Channel, trace: Trace) -> Iterator[Outcome]:
        signals = self._signals[channel.name]
        true = next(signal for signal in signals if signal["kind"] == "sine")
        times, readings = own_readings(channel, run.channels, trace, run.header.id)
        t, exact = times.values.value, len(signals) == 1
        if not 1 / np.ptp(t) < true["frequency"] < 0.49 / sine.spacing(t):
            return
        fit = solve_series(sine.sine_model(t), sine.solve_sine, [times], readings)
        if any(sine_cautions(fit, channel.name)):
            return
        amplitude, frequency, phase, _ = fit.estimate
        # A signal's own time begins with the first reading.
        begun = (rig.readings(channel.instrument)[0].instant_ns - run.header.start_ns) / 1e9
        angle = true.get("phase", 0.0) - math.tau * true["frequency"] * begun + math.pi * (true["amplitude"] < 0)
        subject = f"{channel.name}: the sine's"
        yield self._fitted(f"{subject} amplitude", amplitude, amplitude.value - abs(true["amplitude"]), exact)
        yield self._fitted(f"{subject} frequency", frequency, frequency.value - true["frequency"], exact)
        yield self._fitted(f"{subject} phase", phase, math.remainder(phase.value - angle, math.tau), exact)

    def _coefficient(
        self, rig: Rig, run: RunFile, channel: schema.Channel, thermometer: schema.Channel, aligned: Aligned
    ) -> Iterator[Outcome]:
        """The truth is the plane through the true inputs, if they lie on one. It has time only where that differs."""
        times, temperatures, readings = aligned_readings(aligned, [thermometer.name, channel.name], run.header.id)
        t, kinds = times.values.value, {signal["kind"] for signal in self._signals[thermometer.name]}
        if len(t) < _FEWEST or not kinds:
            return
        x, y = (
            np.broadcast_to(rig.true_input(one.instrument, run.header.start_ns + t * 1e9), t.shape)
            for one in (thermometer, channel)
        )
        inputs, true = ([temperatures], [x]) if kinds == {"drift"} else ([temperatures, times], [x, t])
        design = np.transpose([row - row.mean() for row in true])
        slopes = np.linalg.lstsq(design, y - y.mean())[0]
        if not np.ptp(x) or np.std(y - design @ slopes) > MATERIAL * np.std(y):
            return
        model = Polynomial.through(Points(np.array([one.values.value for one in inputs]), y), 1)
        found = solve_series(model, solve_model, inputs, readings).estimate
        subjects = f"the coefficient by {thermometer.name}", f"the drift apart from {thermometer.name}"
        for subject, estimate, slope in zip(subjects, found[1:], slopes, strict=False):
            yield self._fitted(f"{channel.name}: {subject}", estimate, estimate.value - slope)


def _time_varying(signals: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """The simulator's signals, without those that only add an offset."""
    return [signal for signal in signals if all(signal.get(key, 1) for key in ("rate", "amplitude", "height"))]

"""Trials of a sampling bench."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from acquire.analysis.alignment import Aligned, alternates
from acquire.auditing import truth
from acquire.auditing.claims import Claim, Outcome, Trials
from acquire.auditing.virtual import VirtualBench
from acquire.bench.equipment import ChannelPlan
from acquire.engine.plan import BenchPlan
from acquire.engine.simulation import plan_simulation
from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.coverage import COVERAGE
from acquire.metrology.propagation.formula import Formula
from acquire.notes import Note
from acquire.procedures.sample.answers import MATERIAL, Answers
from acquire.procedures.sample.plan import SamplingPlan
from acquire.runfile import schema
from acquire.runfile.traces import Trace, read_trace
from acquire.runfile.writer import Entry
from acquire_simulators.rig import Part, Rig

LONGEST = {"host": 150, "instrument": 5000}
"""A trial takes no more slots than this."""


class SamplingTrials(Trials):
    def __init__(self, plan: BenchPlan) -> None:
        procedure, simulation = plan.procedure, plan_simulation(plan)
        assert isinstance(procedure, SamplingPlan)
        self.slots = min(procedure.steps or LONGEST[procedure.timing], LONGEST[procedure.timing])
        if self.slots < (procedure.steps or math.inf):
            self.notes = [Note("short-trials", f"each trial takes the first {self.slots} slots")]
        self._procedure = replace(procedure, steps=self.slots, duration=None, watches={})
        self._plan, self._simulation = replace(plan, procedure=self._procedure), simulation
        self._parts = truth.flawless(simulation)
        bench = VirtualBench(self._plan, self._parts, 0.0, 0)
        with bench.run() as run:
            self._channels, traces = run.channels, [read_trace(run, channel) for channel in run.channels]
        for channel in self._channels:
            if not (channel.accuracy or channel.calibration):
                raise plan.file.error(f"{channel.name} cannot be audited: its meter has no stated accuracy")
        if min(trace.counts["ok"] for trace in traces) < 2:
            raise plan.file.error("it cannot be audited: a channel gets fewer than two readings")
        self._bounds = {
            name
            for name, series in self._aligned(traces, run.header).series.items()
            if np.nansum(series.moved.bounded) > MATERIAL * np.nansum(series.moved.U)
        }
        self._alternating = {
            c.instrument for c, trace in zip(self._channels, traces, strict=True) if alternates(trace.raw)
        }
        self._answers = Answers(procedure.channels, self._parts)
        list(self._answers.outcomes(bench.rig, run, traces, self._aligned(traces, run.header)))

    def _aligned(self, traces: list[Trace], header: schema.Header) -> Aligned:
        aligned = Aligned.of_run(self._channels, traces, header.derived, header.period_ns)
        assert aligned  # every channel has two readings
        return aligned

    def _part(self, name: str, rng: np.random.Generator) -> Part:
        part, channel = self._parts[name], next((c for c in self._channels if c.instrument == name), None)
        if not channel:  # a switch
            return part
        stated = {"noise": channel.noise / math.sqrt(3), "sample_jitter": channel.jitter}
        given = {key: value for key, value in part.errors.items() if value or key not in stated}
        return replace(
            part, errors={**stated, **given, "timebase_error": channel.timebase * math.sqrt(3) * rng.uniform(-1, 1)}
        )

    def _errors(self, name: str, rng: np.random.Generator) -> deque[truth.Error]:
        """For a meter's channels, in the order in which they are read. Those on one range share an error."""
        channels, worse_by = [c for c in self._channels if c.instrument == name], self._simulation.tables[name].worse_by
        errors = {
            (c.function, c.range): truth.within_specification(c.accuracy, rng, worse_by) for c in channels if c.accuracy
        }
        if name in self._alternating:
            errors = {key: partial(_with_a_gain, error) for key, error in errors.items()}
        errors |= {(c.function, c.range): truth.as_calibrated(c, rng, worse_by) for c in channels if c.calibration}
        return deque(errors[c.function, c.range] for c in channels)

    def trial(self, rng: np.random.Generator) -> Iterator[Outcome]:
        parts = {name: self._part(name, rng) for name in self._parts}
        bench = VirtualBench(self._plan, parts, self._simulation.jitter, int(rng.integers(1 << 62)))
        turns = {name: self._errors(name, rng) for name in self._procedure.by_instrument()}
        for name, turn in turns.items():
            bench.rig.deviate(name, partial(_deviation, turn))

        def follow(entry: Entry) -> None:
            if isinstance(entry, schema.StoredReading):
                turns[self._channels[entry.channel].instrument].rotate(-1)

        with bench.run(follow) as run:
            traces, header = [read_trace(run, channel) for channel in run.channels], run.header
        yield from self._instants(bench.rig, traces, header.start_ns, rng)
        aligned = self._aligned(traces, header)
        yield from self._answers.outcomes(bench.rig, run, traces, aligned)
        instants_ns = header.start_ns + np.rint(aligned.grid * 1e9)
        true = {c.name: _true_values(bench.rig, c, instants_ns) for c in self._procedure.channels}
        true |= {name: Formula(text).evaluate(true) for name, text in header.derived.items()}
        for name, series in aligned.series.items():
            moved = series.moved
            # One sample a trial, since those of one run share their errors.
            if len(known := np.flatnonzero(np.isfinite(moved.u))):
                n = rng.choice(known)
                claim = Claim(
                    f"{name}: a retimed sample's interval holds the true value",
                    "bound" if name in self._bounds else "coverage",
                    COVERAGE,
                )
                yield claim, bool(abs(moved.value[n] - true[name][n]) <= moved.U[n])

    def _instants(self, rig: Rig, traces: list[Trace], start_ns: int, rng: np.random.Generator) -> Iterator[Outcome]:
        for name, channels in self._procedure.by_instrument().items():
            t, u_t = (np.concatenate([getattr(traces[c.id], field) for c in channels]) for field in ("t", "u_t"))
            if count := np.count_nonzero(np.isfinite(t)):
                index = int(rng.integers(count))
                n, true = np.argsort(t)[index], (rig.readings(name)[index].instant_ns - start_ns) / 1e9
                yield (
                    Claim(f"{name}: t ± 2u(t) holds the true instant", "bound", COVERAGE),
                    bool(abs(t[n] - true) <= 2 * u_t[n]),
                )


def _deviation(turn: deque[truth.Error], _: str, x: float) -> float:
    return turn[0](x)


def _with_a_gain(error: truth.Error, x: float) -> float:
    """Below zero the error goes on in a straight line. One that is the same at x and −x would leave a sine as it is."""
    return error(x) if x >= 0 else 2 * error(0.0) - error(x)


def _true_values(rig: Rig, channel: ChannelPlan, instants_ns: Floats) -> Floats:
    """What a flawless meter would have read with its aperture centred on each instant."""
    values = rig.true_input(channel.instrument, instants_ns, channel.profile.timing.aperture, channel.setup.channel)
    return np.broadcast_to(values, len(instants_ns))


TRIALS = SamplingTrials

"""Trials of a user's loop. The truth is what the loop gives on simulators that have no error at all."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from acquire.analysis.fit_result import FitResult
from acquire.auditing import truth
from acquire.auditing.claims import Claim, Outcome, Trials
from acquire.auditing.virtual import VirtualBench
from acquire.engine.plan import BenchPlan
from acquire.engine.simulation import plan_simulation
from acquire.errors import InputError
from acquire.limits import Specification
from acquire.metrology.estimates.coverage import COVERAGE
from acquire.metrology.estimates.estimate import Estimate
from acquire.procedures.script.bench import Bench
from acquire.units import parse_quantity
from acquire_simulators.rig import Part

Script = Callable[[Bench], Any]
_EXACT = {"noise": 0.0, "resolution": 0.0}


class ScriptTrials(Trials):
    def __init__(self, plan: BenchPlan, script: Script | None = None) -> None:
        if script is None:
            raise plan.file.error("it has no procedure of its own, so give the function to audit as `script`")
        self._simulation, self._script = plan_simulation(plan), script
        self._plan, self._parts = replace(plan, broker=None), truth.flawless(self._simulation)
        exact = {
            name: part if part.is_source else replace(part, errors={**part.errors, **_EXACT})
            for name, part in self._parts.items()
        }
        self._truth = {name: value for name, (value, _) in self._run(exact, 0, None).items()}

    def trial(self, rng: np.random.Generator) -> Iterator[Outcome]:
        for name, (value, expanded) in self._run(self._parts, int(rng.integers(1 << 62)), rng).items():
            claim = Claim(f"{name}: its interval holds the true value", "coverage", COVERAGE)
            yield claim, abs(value - self._truth.get(name, math.nan)) <= expanded

    def _run(
        self, parts: Mapping[str, Part], seed: int, rng: np.random.Generator | None
    ) -> dict[str, tuple[float, float]]:
        """The value and the U of each result."""
        virtual, log = VirtualBench(self._plan, parts, self._simulation.jitter, seed), logging.getLogger("acquire")
        was_disabled, log.disabled = log.disabled, rng is not None  # each warning is given once, with the truth
        try:
            with Bench(self._plan, None, virtual.environment) as bench:
                for name in parts if rng else ():
                    virtual.rig.deviate(name, partial(self._error, bench, name, rng, {}))
                found = self._script(bench)
        finally:
            log.disabled = was_disabled
        if isinstance(found, FitResult):
            return {name: (parameter.value, parameter.U) for name, parameter in found.parameters.items()}
        found = found if isinstance(found, Mapping) else {"the result": found}
        if not all(isinstance(one, Estimate) and not one.ndim and np.isfinite(one.u) for one in found.values()):
            raise InputError(
                "`script` must return a fit, one estimate or a mapping of them, each with a known uncertainty"
            )
        return {str(name): (float(one.value), float(one.expanded())) for name, one in found.items()}

    def _error(self, bench: Bench, name: str, rng: Any, drawn: dict[object, truth.Error], _: str, x: float) -> float:
        """Each range has its own error, which is drawn when the range is first used."""
        instrument, worse_by = self._plan.instruments[name], self._simulation.tables[name].worse_by
        if output := bench._session.engine.gate.outputs.get(name):
            if certified := instrument.certified(output, None):
                key: object = output
                drawn.setdefault(key, truth.within_specification(certified[0], rng, worse_by))
                return certified[1] - x + drawn[key](x)
            limit = instrument.source_accuracy(output, instrument.model.accuracy(output))
            key, top = (output.function, output.frequency, limit and limit.range), _range_of(limit)
        else:
            channel = bench._instruments[name]._in_use
            assert channel
            key, limit, top = (channel.function, channel.frequency, channel.range), channel.accuracy, channel.range
            if channel.calibration and key not in drawn:
                drawn[key] = truth.as_calibrated(channel, rng, worse_by)
        if key not in drawn:
            if limit is None:
                raise self._plan.file.error(f"{name} cannot be audited: no table holds its accuracy")
            drawn[key] = truth.as_adjusted(limit, top or abs(x) or 1.0, rng, worse_by)
        return drawn[key](x)


def _range_of(limit: Specification | None) -> float:
    """The size of a source's range, read from its name, such as "3.3 V". It is 0 if the name tells none."""
    with suppress(ValueError):
        return parse_quantity(limit.range if limit else "").value
    return 0.0


TRIALS = ScriptTrials

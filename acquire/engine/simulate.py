"""A bench's simulators, served for a test or for another program."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

from acquire.bench.clock import SimulatedHostClock, SystemClock
from acquire.bench.environment import Environment
from acquire.bench.operator import Ask, Operator
from acquire.engine.acquisition import Progress
from acquire.engine.plan import load_plan
from acquire.engine.run import carry_out
from acquire.engine.simulation import plan_simulation, serve, with_addresses
from acquire.keys import KeySource
from acquire.procedures.table import procedure_of


class SimulatedBench:
    """A bench file's simulators, served from this process until it is closed. See docs/reference/simulators.md."""

    def __init__(self, bench: KeySource, *, serial: bool = False, fixed_ports: bool = True) -> None:
        self._source, self._plan = bench, load_plan(bench)
        self._rig = rig = serve(self._plan, serial, fixed_ports)
        self.addresses = rig.addresses
        self.readings, self.outputs, self.inject = rig.readings, rig.outputs, rig.inject

    def run(
        self,
        out: str | PathLike[str],
        *,
        resume: bool = False,
        progress: Callable[[Progress], None] | None = None,
        ask: Ask | None = None,
    ) -> Any:
        """As `acquire.run`, against these simulators."""
        plan = with_addresses(self._plan, self.addresses)
        return carry_out(plan, Path(out), self._environment(ask), progress, False, resume)

    def connect(self, out: str | PathLike[str] | None = None, *, ask: Ask | None = None) -> Any:
        """As `acquire.connect`, against these simulators."""
        plan = with_addresses(load_plan(self._source, scripted=True), self.addresses)
        used = {name: part for name, part in plan.instruments.items() if name in self._plan.instruments}
        environment = self._environment(ask)
        return procedure_of(plan.kind).module("bench").Bench(replace(plan, instruments=used), out, environment)

    def _environment(self, ask: Ask | None) -> Environment:
        asleep = plan_simulation(self._plan).sleep
        return Environment(
            Operator(ask), SimulatedHostClock(0.0, 0, asleep) if asleep[1] else SystemClock(), simulators=self._rig
        )

    def close(self) -> None:
        self._rig.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def simulate(bench: KeySource, *, serial: bool = False) -> SimulatedBench:
    """Serve the bench's simulators on loopback TCP, or on serial ports. Use the result in a `with` block."""
    return SimulatedBench(bench, serial=serial)

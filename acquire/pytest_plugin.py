"""A running simulated bench for users' tests. pytest loads this by itself."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from acquire.engine.simulate import SimulatedBench
    from acquire.keys import KeySource


@pytest.fixture
def simulated_bench(tmp_path: Path) -> Iterator[Callable[["KeySource"], "SimulatedBench"]]:
    """Call it with a bench file, its text, or a mapping. Its simulators are served until the test ends."""
    with ExitStack() as stack:

        def start(bench: "KeySource") -> "SimulatedBench":
            from acquire.engine.simulate import SimulatedBench

            if isinstance(bench, str) and "\n" in bench:
                text, bench = bench, tmp_path / "simulated-bench.toml"
                bench.write_text(text, encoding="utf-8")
            return stack.enter_context(SimulatedBench(bench, fixed_ports=False))

        yield start


def pytest_runtest_setup() -> None:
    """A stop in one test does not hold back the simulators of the next. Real sources stay off."""
    if stop := sys.modules.get("acquire.bench.stop"):
        for scope in stop.STOPS.keys() - {stop.REAL}:
            del stop.STOPS[scope]

"""One run of a bench through the real drivers and procedure, on simulated time and with no port or file."""

import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from acquire.bench.environment import Environment
from acquire.bench.operator import Operator
from acquire.engine.acquisition import Acquisition
from acquire.engine.engine import connected
from acquire.engine.plan import BenchPlan
from acquire.engine.virtual_time import on_virtual_time
from acquire.runfile import database
from acquire.runfile.reader import RunFile
from acquire.runfile.writer import Entry, RunWriter
from acquire_simulators.rig import Part


class _StandIn(Operator):
    """Rewires at once, and types what the display shows."""

    def answer(self, question: str, default: str | None = None) -> str:
        return default or "yes"


class _Observed(RunWriter):
    observer: Callable[[Entry], None] | None = None

    def add(self, entry: Entry) -> None:
        super().add(entry)
        if self.observer:
            self.observer(entry)


class VirtualBench:
    """Set the rig's errors, and then `run` once."""

    def __init__(self, plan: BenchPlan, parts: Mapping[str, Part], jitter: float, seed: int) -> None:
        self._plan = plan
        self.rig, self.environment = on_virtual_time(Environment(_StandIn()), parts, jitter, seed)

    @contextmanager
    def run(self, observer: Callable[[Entry], None] | None = None) -> Iterator[RunFile]:
        """`observer` sees each entry as it is stored."""
        path = Path("the audit's run")
        with closing(sqlite3.connect(":memory:", check_same_thread=False)) as db:
            with connected(self._plan.file, self._plan.instruments, self.environment) as engine:
                acquisition = Acquisition(self._plan, engine)
                database.create(db, acquisition.records)
                writer = _Observed(path, db)
                writer.observer = observer
                with acquisition.recording(writer):
                    acquisition.run()
            yield RunFile(path, db)

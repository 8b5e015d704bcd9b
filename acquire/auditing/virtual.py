"""One run of a bench through the real drivers and procedure, on simulated time and with no port or file."""

import random
import sqlite3
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Literal

from acquire.bench.environment import Environment
from acquire.bench.operator import Operator
from acquire.engine.acquisition import Acquisition
from acquire.engine.engine import connected
from acquire.engine.plan import BenchPlan
from acquire.runfile import database
from acquire.runfile.reader import RunFile
from acquire.runfile.writer import Entry, RunWriter
from acquire_simulators.rig import Part, Rig

_WAKING_NS = 50_000
"""The mean time by which a wait overruns."""
_LINK_NS = 100_000
"""The mean time that a message is on its way."""


class _Timeline(threading.local):
    """Each thread has a time of its own, so that instruments are read in parallel, and the same way every time."""

    instant = 0

    def now(self) -> int:
        return self.instant

    def wait_until(self, instant_ns: int) -> None:
        self.instant = max(self.instant, instant_ns)


class _HostClock:
    def __init__(self, timeline: _Timeline, jitter: float, seed: int) -> None:
        self._timeline, self._jitter_ns, self._seed = timeline, jitter * 1e9, seed

    def now(self) -> int:
        return self._timeline.instant

    def utc(self) -> int:
        return self._timeline.instant

    def wait_until(self, instant_ns: int, stop: threading.Event | None = None) -> None:
        rng = random.Random(hash((self._seed, instant_ns, self._timeline.instant)))
        late_ns = rng.expovariate(1 / _WAKING_NS) + rng.random() * self._jitter_ns
        self._timeline.wait_until(instant_ns + round(late_ns))


class _MemoryTransport:
    kind: Literal["socket"] = "socket"
    character_time = 0.0

    def __init__(self, rig: Rig, name: str, timeline: _Timeline, seed: int) -> None:
        self._exchange, self._timeline = partial(rig.exchange, name), timeline
        self._rng = random.Random(f"{seed}:{name}:link")
        self._reply = b""
        self._last_ns = 0

    def _travel(self) -> None:
        # A thread that takes the link over goes on from where the link was.
        self._last_ns = max(self._last_ns, self._timeline.instant) + round(self._rng.expovariate(1 / _LINK_NS))
        self._timeline.instant = self._last_ns

    def open(self) -> None:
        self._reply = b""

    clear = close = open

    def write(self, data: bytes) -> None:
        self._travel()
        self._reply += self._exchange(data)

    def read(self, timeout: float) -> bytes:
        reply, self._reply = self._reply or self._exchange(b"") if timeout > 0 else self._reply, b""
        if reply:
            self._travel()
        elif timeout > 0:
            self._timeline.instant += round(timeout * 1e9)
        return reply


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
        timeline = _Timeline()
        self._plan = plan
        self.rig = Rig(parts, seed, timeline, serve=False)
        self.environment = Environment(
            _StandIn(),
            _HostClock(timeline, jitter, seed),
            lambda name, _: _MemoryTransport(self.rig, name, timeline, seed),
            self.rig,
            private=True,
            stops={},
        )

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

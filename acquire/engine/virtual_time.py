"""Simulators in this process, on a clock that jumps over every wait."""

import random
import threading
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Literal

from acquire.bench.environment import Environment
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
    def __init__(self, timeline: _Timeline, jitter: float, seed: int, utc_ns: int) -> None:
        self._timeline, self._jitter_ns, self._seed, self._utc_ns = timeline, jitter * 1e9, seed, utc_ns

    def now(self) -> int:
        return self._timeline.instant

    def utc(self) -> int:
        return self._utc_ns + self._timeline.instant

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


def on_virtual_time(
    environment: Environment, parts: Mapping[str, Part], jitter: float, seed: int, utc_ns: int = 0
) -> tuple[Rig, Environment]:
    """A rig with no ports, and the environment in which the real drivers reach it. Its time begins at `utc_ns`."""
    rig = Rig(parts, seed, timeline := _Timeline(), serve=False)
    return rig, replace(
        environment,
        clock=_HostClock(timeline, jitter, seed, utc_ns),
        transport=lambda name, _: _MemoryTransport(rig, name, timeline, seed),
        simulators=rig,
        private=True,
        stops={},
    )

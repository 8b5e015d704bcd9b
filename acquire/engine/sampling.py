"""Samples on a grid, with the instruments side by side, each in a thread of its own."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack

from acquire.bench.schedule import Schedule
from acquire.engine.bursts import BurstLane
from acquire.engine.engine import Engine
from acquire.engine.procedure import Position
from acquire.engine.recorder import Recorder
from acquire.engine.scheduler import LEAD_NS, HostLane
from acquire.errors import RunError

_PROGRESS_INTERVAL = 0.25


class Sampling:
    """Runs one lane for each instrument. Slot 0 is at `origin_ns` if that is set, and else at the run's start."""

    origin_ns: int | None = None

    def __init__(self, plan: Schedule, engine: Engine) -> None:
        lane = HostLane if plan.timing == "host" else BurstLane
        self._lanes = [lane(plan, engine.meters[name], own, engine) for name, own in plan.by_instrument().items()]
        self._operator, self._stop, periods = engine.operator, engine.stop, [lane.period_ns for lane in self._lanes]
        if not math.isclose(min(periods), max(periods), rel_tol=1e-9):
            found = " and ".join(f"{period / 1e9:.9g} s" for period in periods)
            raise RunError(f"the instruments round the period to {found}; choose one that all of them can keep")
        self.period_ns: float | None = periods[0]

    def begin(self, lead_ns: int = LEAD_NS) -> int:
        """Trigger the instruments in turn, and return the instant of the first sample."""
        return min(lane.trigger(lead_ns) for lane in self._lanes)

    def run(self, recorder: Recorder, resumed: Position, progress: Callable[[int], None]) -> None:
        lanes, origin_ns = self._lanes, self.origin_ns or recorder.start_ns
        stop = self._operator.stop = threading.Event()
        with ExitStack() as threads:
            threads.callback(setattr, self._operator, "stop", None)
            try:
                own = {lane: threads.enter_context(ThreadPoolExecutor(1, "sampler")) for lane in lanes}
                tasks = [
                    thread.submit(lane.run, recorder, stop, origin_ns, resumed.stored) for lane, thread in own.items()
                ]
                while (state := wait(tasks, _PROGRESS_INTERVAL)).not_done:
                    for task in state.done:
                        task.result()
                    progress(min(lane.slots for lane in lanes))
                    self._stop.check()
            except KeyboardInterrupt as interruption:
                self._stop.request(str(interruption))  # this ends the lanes' waits for a reply
                raise
            finally:
                stop.set()
        for task in tasks:
            task.result()
        progress(min(lane.slots for lane in lanes))
        for lane in lanes:
            lane.conclude()

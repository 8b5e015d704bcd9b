"""Runs the instruments of a sampling run side by side, each in a thread of its own."""

import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import Protocol

from acquire.engine.recorder import Recorder

_PROGRESS_INTERVAL = 0.25


class Lane(Protocol):
    """One instrument. `slots` counts those that are behind it."""

    slots: int

    def run(self, recorder: Recorder, stop: threading.Event, stored: Mapping[int, int]) -> None:
        """`stored` gives the number of slots that each channel already has, if the run is being resumed."""

    def conclude(self) -> None:
        """Raise if the run, though it reached its end, does not count as complete."""


def run_lanes(
    lanes: Sequence[Lane], recorder: Recorder, stored: Mapping[int, int], progress: Callable[[int], None]
) -> None:
    stop = threading.Event()
    with ExitStack() as threads:
        try:
            own = (threads.enter_context(ThreadPoolExecutor(1, "sampler")) for _ in lanes)
            tasks = [thread.submit(lane.run, recorder, stop, stored) for thread, lane in zip(own, lanes, strict=True)]
            while (state := wait(tasks, _PROGRESS_INTERVAL)).not_done:
                for task in state.done:
                    task.result()
                progress(min(lane.slots for lane in lanes))
        finally:
            stop.set()
    for task in tasks:
        task.result()
    progress(min(lane.slots for lane in lanes))
    for lane in lanes:
        lane.conclude()

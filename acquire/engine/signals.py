"""Signals that ask every run of this process to stop."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from acquire.bench.stop import REAL, SIMULATED, STOPS, Stop

STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_TIME_TO_HEED = 1.0


class _Handler:
    """All runs share one handler, since they may be open side by side and end in any order."""

    def __init__(self) -> None:
        self.runs: dict[Stop, threading.Thread] = {}
        self._previous: dict[int, Any] = {}
        self._raised = 0.0

    def __call__(self, number: int, _: object) -> None:
        """Ask every run to stop, and interrupt the main thread unless it is cleaning up or about to."""
        STOPS[REAL] = STOPS[SIMULATED] = cause = signal.Signals(number).name
        own = [stop for stop, thread in self.runs.copy().items() if thread is threading.main_thread()]
        is_repeat = all(stop.cause for stop in own) and time.monotonic() < self._raised + _TIME_TO_HEED
        for stop in self.runs.copy():
            stop.request(cause)
        if not (is_repeat or any(stop.is_heeded() for stop in own)):
            self._raised = time.monotonic()
            raise KeyboardInterrupt(cause)

    def install(self) -> None:
        for number in filter(None, (getattr(signal, name, 0) for name in STOP_SIGNALS)):
            # A signal that is ignored, as under nohup, stays so.
            if signal.getsignal(number) not in (signal.SIG_IGN, None, self):
                self._previous[number] = signal.signal(number, self)

    def remove(self) -> None:
        while self._previous:
            number, previous = self._previous.popitem()
            if signal.getsignal(number) is self:
                signal.signal(number, previous)


_handler = _Handler()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_handler.remove)


@contextmanager
def interruptible(stop: Stop | None = None) -> Iterator[None]:
    """Without this, SIGTERM and SIGHUP would end the process without running any `finally`."""
    stop, main = stop or Stop(), threading.main_thread()
    try:
        _handler.runs[stop] = threading.current_thread()
        if threading.current_thread() is main:
            _handler.install()
        yield
    finally:
        _handler.runs.pop(stop, None)
        if threading.current_thread() is main and main not in _handler.runs.values():
            _handler.remove()

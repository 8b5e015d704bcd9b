"""Signals that ask a run to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")


class Interruption:
    """Turns the first request to stop into KeyboardInterrupt, and ignores the rest so that clean-up ends."""

    def __init__(self) -> None:
        self._armed = True

    def __call__(self, number: int, _: object) -> None:
        if self._armed:
            self._armed = False
            raise KeyboardInterrupt(signal.Signals(number).name)

    def disarm(self) -> None:
        self._armed = False


@contextmanager
def interruptible() -> Iterator[Interruption]:
    """Without this, SIGTERM and SIGHUP would end the process without running any `finally`."""
    handler = Interruption()
    previous = {}
    try:
        for name in STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ():
            number = getattr(signal, name, None)
            # A signal that is ignored, as under nohup, stays so.
            if number and signal.getsignal(number) not in (signal.SIG_IGN, None):
                previous[number] = signal.signal(number, handler)
        yield handler
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)

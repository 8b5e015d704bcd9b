"""The safe state: every source in standby, however a run ends."""

import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from acquire.errors import RunError
from acquire_drivers.errors import DisconnectedError
from acquire_drivers.roles import Source

STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_PERSISTENCE = 10.0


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


def _insist_on_standby(source: Source) -> None:
    """A link that is down fails at once, and may be back in a moment."""
    deadline = time.monotonic() + _PERSISTENCE
    while True:
        try:
            return source.standby()
        except DisconnectedError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)


def then_standby(work: Callable[[], None], sources: Iterable[Source], interruption: Interruption) -> None:
    """Do the work, and then put each source in standby, whatever became of the work or of the others."""
    try:
        try:
            work()
        finally:
            interruption.disarm()
    finally:
        # Only one interruption is ever raised, and by now it either has been or never will be.
        failures = []
        for source in sources:
            try:
                _insist_on_standby(source)
            except Exception as error:
                failures.append(str(error))
        if failures:
            raise RunError(f"THE OUTPUT MAY STILL BE LIVE. Press STBY on the source. {' '.join(failures)}")

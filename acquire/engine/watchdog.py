"""A thread that puts the sources in standby when the run does not: it hangs, or a user's code has caught the stop."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from acquire.engine.engine import Engine
from acquire.engine.guard import SILENCE
from acquire.errors import RunError

LONGEST_HANG = 25.0
_INTERVAL = 0.25


def _watch(engine: Engine, tell_guard: Callable[[], None], ended: threading.Event) -> None:
    gate, stop, before = engine.gate, engine.stop, time.monotonic()
    while not ended.wait(_INTERVAL):
        tell_guard()
        now = time.monotonic()
        if engine.operator.busy:  # waiting for a person is no hang
            stop.alive = now
        if gate.outputs and not gate.securing:
            if now - before > SILENCE:
                stop.request("the guard, since the run was suspended")
            elif now - stop.alive > LONGEST_HANG:
                stop.request(f"the watchdog, since the run hung for {LONGEST_HANG:g} s")
            if stop.cause:
                with suppress(RunError):  # the run tries too, and reports it
                    gate.make_safe()
        before = time.monotonic()


@contextmanager
def watchdog(engine: Engine, tell_guard: Callable[[], None]) -> Iterator[None]:
    engine.gate.before_switching_on, ended = tell_guard, threading.Event()
    thread = threading.Thread(target=_watch, args=(engine, tell_guard, ended), name="watchdog", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()

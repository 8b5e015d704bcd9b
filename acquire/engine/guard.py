"""A small process that puts the sources in standby if the run cannot: it is killed, or suspended, or has given up.

It listens on a pipe, on which the run keeps saying whether a source may be live. The system closes that pipe however
the run ends, and only a run whose sources have confirmed standby dismisses the guard first.
"""

import json
import os
import pickle
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

from acquire.engine.locks import watched_over
from acquire.engine.signals import STOP_SIGNALS
from acquire.errors import RunError
from acquire.process import helper
from acquire_drivers.errors import InstrumentError
from acquire_drivers.links import Connection, transport_for
from acquire_drivers.links.plain import link_for
from acquire_drivers.roles import SourceModel

if TYPE_CHECKING:
    from acquire.bench.instruments import InstrumentPlan
    from acquire.bench.models import LinkedModel
    from acquire.engine.gate import Gate

SILENCE = 20.0
_PERSISTENCE = 20.0
_BEFORE_FORCE = 3.0
_LIVE, _SAFE, _DISMISSED = "live", "safe", "dismissed"


class GuardedSource(NamedTuple):
    name: str
    model: SourceModel
    connection: Connection


@contextmanager
def guarded(instruments: Iterable["InstrumentPlan"], gate: "Gate") -> Iterator[Callable[[], None]]:
    """Entered once the guard is ready, and gives the function that tells it how the run is.

    It covers the sources that are on a link.
    """
    sources = [
        # A run that is suspended, or a child that it has forked, still holds its serial port.
        (part.name, cast("LinkedModel", part.model).driver, replace(part.connection, exclusive=False))
        for part in instruments
        if "source" in part.roles and part.connection
    ]
    if not sources:
        yield lambda: None
        return
    with helper("acquire.engine.guard", pickle.dumps((sources, os.getpid(), SILENCE)).hex(), detached=True) as guard:
        if guard.receive() != "ready":
            raise RunError("the guard that switches sources off after a crash did not start")
        try:
            yield lambda: guard.send(_LIVE if gate.outputs else _SAFE)
        finally:
            if gate.outputs or gate.gave_up:
                guard.leave()
            else:
                guard.send(_DISMISSED)


def _make_safe(force: Callable[[], None], charge: GuardedSource) -> str:
    label, started = f"{charge.name} at {charge.connection.address}", time.monotonic()
    while True:
        source = charge.model.source(
            link_for(label, transport_for(charge.connection), charge.model.dialect, timeout=1.0)
        )
        try:
            # The run has already checked what is at this address. A source that does not answer may still listen.
            with suppress(InstrumentError):
                source.connect()
            source.standby()
            # The run's last command may still have been on its way, on a connection of its own.
            time.sleep(0.3)
            source.standby()
        except Exception as error:
            if time.monotonic() > started + _PERSISTENCE:
                return f"THE OUTPUT MAY STILL BE LIVE. Press STBY on the source. {error}"
            if time.monotonic() > started + _BEFORE_FORCE:
                force()
            time.sleep(0.2)
        else:
            return f"{label} is now in standby"
        finally:
            source.close()


def _take_over(sources: list[GuardedSource], why: str, force: Callable[[], None] = lambda: None) -> None:
    with ThreadPoolExecutor(len(sources)) as pool:
        outcomes = list(pool.map(partial(_make_safe, force), sources))
    with suppress(OSError):
        print(*(f"acquire: {why}; {outcome}" for outcome in outcomes), sep="\n", file=sys.stderr)


def _listen(sources: list[GuardedSource], pid: int, silence: float) -> None:
    messages: queue.SimpleQueue[str | None] = queue.SimpleQueue()

    def read() -> None:
        for line in sys.stdin:
            messages.put(line.strip('"\n'))
        messages.put(None)

    def end_the_run() -> None:
        """Kill the suspended run, since it may hold the port or the only connection that the source takes."""
        if messages.empty():
            with suppress(OSError):
                os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))

    threading.Thread(target=read, daemon=True).start()
    last: str | None = _SAFE
    while last not in (_DISMISSED, None):
        try:
            last = messages.get(timeout=silence if last == _LIVE else None)
        except queue.Empty:
            _take_over(sources, "the run is suspended", end_the_run)
            last = _SAFE
    if last is None:
        _take_over(sources, "the run has ended without a confirmed standby")


def _main() -> None:
    # Whatever stops the run, a service manager for one, may send the guard the same signal.
    for name in STOP_SIGNALS:
        if number := getattr(signal, name, None):
            signal.signal(number, signal.SIG_IGN)
    if not (request := sys.stdin.readline()):
        return
    described, pid, silence = pickle.loads(bytes.fromhex(json.loads(request)))
    sources = [GuardedSource(*fields) for fields in described]
    with ExitStack() as stack:
        for source in sources:
            stack.enter_context(watched_over(source.connection))
            transport_for(source.connection)  # loads its library while there is time
        with suppress(OSError):
            print(json.dumps("ready"), flush=True)
        _listen(sources, pid, silence)
    os._exit(0)  # the thread that reads may still hold standard input


if __name__ == "__main__":
    _main()

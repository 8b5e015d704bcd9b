"""A small process that puts the sources in standby if the run dies without doing so, as under kill -9.

It waits on a pipe from the run. The system closes that pipe however the run ends, and only a run that has
seen to its sources says so first.
"""

import json
import pickle
import signal
import sys
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, NamedTuple, cast

from acquire.engine.locks import watched_over
from acquire.engine.signals import STOP_SIGNALS
from acquire.errors import RunError
from acquire.process import helper
from acquire_drivers.errors import InstrumentError
from acquire_drivers.links import Connection, Link, transport_for
from acquire_drivers.roles import SourceModel

if TYPE_CHECKING:
    from acquire.bench.instruments import InstrumentPlan
    from acquire.bench.models import LinkedModel

_PERSISTENCE = 20.0


class GuardedSource(NamedTuple):
    name: str
    model: SourceModel
    connection: Connection


@contextmanager
def guarded(instruments: Iterable["InstrumentPlan"]) -> Iterator[None]:
    """The block is entered only once the guard is ready. It covers the sources that are on a link."""
    sources = [
        (part.name, cast("LinkedModel", part.model).driver, part.connection)
        for part in instruments
        if "source" in part.roles and part.connection
    ]
    if not sources:
        yield
        return
    with helper("acquire.engine.guard", pickle.dumps(sources).hex(), detached=True) as guard:
        if guard.receive() != "ready":
            raise RunError("the guard that switches sources off after a crash did not start")
        try:
            yield
        finally:
            guard.send("dismissed")


def _make_safe(charge: GuardedSource) -> str:
    label = f"{charge.name} at {charge.connection.address}"
    deadline = time.monotonic() + _PERSISTENCE
    while True:
        source = charge.model.source(Link(label, transport_for(charge.connection), charge.model.dialect, timeout=1.0))
        try:
            # The run has already checked what is at this address. A source that does not answer may still listen.
            with suppress(InstrumentError):
                source.connect()
            source.standby()
            # The run's last command may still have been on its way, on a connection of its own.
            time.sleep(0.3)
            source.standby()
        except InstrumentError as error:
            if time.monotonic() > deadline:
                return f"the run died, and THE OUTPUT MAY STILL BE LIVE. Press STBY on the source. {error}"
            time.sleep(0.2)
        else:
            return f"the run died; {label} is now in standby"
        finally:
            source.close()


def _main() -> None:
    # Whatever stops the run, a service manager for one, may send the guard the same signal.
    for name in STOP_SIGNALS:
        if number := getattr(signal, name, None):
            signal.signal(number, signal.SIG_IGN)
    if not (request := sys.stdin.readline()):
        return
    sources = [GuardedSource(*fields) for fields in pickle.loads(bytes.fromhex(json.loads(request)))]
    with ExitStack() as stack:
        for source in sources:
            stack.enter_context(watched_over(source.connection))
            transport_for(source.connection)  # loads its library while there is time
        with suppress(OSError):
            print(json.dumps("ready"), flush=True)
        if "dismissed" not in sys.stdin.readline():
            with ThreadPoolExecutor(len(sources)) as pool:
                outcomes = list(pool.map(_make_safe, sources))
            with suppress(OSError):
                print(*(f"acquire: {outcome}" for outcome in outcomes), sep="\n", file=sys.stderr)


if __name__ == "__main__":
    _main()

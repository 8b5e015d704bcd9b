"""A script's run while it is open: the engine, and the channels that are made as they are needed."""

import atexit
import itertools
import logging
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from acquire.bench.environment import Environment
from acquire.bench.equipment import ChannelPlan, Equipment
from acquire.engine.plan import BenchPlan
from acquire.engine.run import started
from acquire.errors import InputError, RunError
from acquire.keys import KeyFile
from acquire.notes import Note
from acquire.runfile import schema
from acquire_drivers.errors import InstrumentError

_log = logging.getLogger("acquire")


class Session:
    def __init__(
        self, plan: BenchPlan, out: Path | None, environment: Environment, simulate: bool, watch: bool
    ) -> None:
        with ExitStack() as stack:
            folder = None if out else stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            self.path = (out or Path(str(folder), "script.run")).absolute()
            self.run = stack.enter_context(started(plan, out or self.path, environment, simulate, watch=watch))
            self._stack: ExitStack | None = stack.pop_all()
        self.engine, self.recorder, self.id = self.run.engine, self.run.recorder, self.run.header.id
        self.channels: dict[str, schema.Channel] = {}
        self._lock, self._warned = threading.RLock(), set[str]()
        self.engine.stop.rest()
        atexit.register(self._abandon)

    def close(self, error: BaseException | None = None) -> None:
        """The run is recorded as ended by this error. A failure to reach standby is raised in its place."""
        atexit.unregister(self._abandon)
        stack, self._stack = self._stack, None
        if stack:
            with self._lock:
                stack.__exit__(type(error) if error else None, error, error.__traceback__ if error else None)

    def _abandon(self) -> None:
        self.close(KeyboardInterrupt("the end of the program, which did not close the bench"))

    @contextmanager
    def step(self) -> Iterator[None]:
        """One call of the user's. If it fails, every source goes to standby, whatever the user makes of the error."""
        with self._lock:
            if self._stack is None:
                raise InputError("the bench is closed, and its sources are in standby. Connect to it again.")
            stop = self.engine.stop
            try:
                stop.check()
                self.recorder.keep_utc()
                yield
            except BaseException as error:
                self.engine.gate.make_safe(error)
                if isinstance(error, KeyboardInterrupt):
                    stop.cause = ""  # the user has been told, and the gate keeps the sources off
                if not isinstance(error, InstrumentError):
                    raise
                self.recorder.fault(error)
                raise RunError(str(error)) from error
            finally:
                stop.rest()

    def equipment(self, call: str) -> Equipment:
        """For planning what a call asks for. Its errors then name that call and its argument."""
        return Equipment(KeyFile(Path(call), ""), self.engine.planned)

    def warn(self, notes: Iterable[Note]) -> None:
        for note in notes:
            if note not in self._warned:
                self._warned.add(note)
                _log.warning(note)
                self.recorder.event(note.code, note)

    def named(self, channel: ChannelPlan) -> ChannelPlan:
        """With the next id, and a name such as dmm.dcv or daq.101.dcv, or dmm.dcv.2 if that is taken."""
        first = ".".join(
            str(part) for part in (channel.instrument, channel.setup.channel, channel.function.name) if part
        )
        names = (first if n == 1 else f"{first}.{n}" for n in itertools.count(1))
        return replace(channel, id=len(self.channels), name=next(name for name in names if name not in self.channels))

    def add(self, channel: schema.Channel) -> schema.Channel:
        self.recorder.add(channel)
        self.channels[channel.name] = channel
        return channel

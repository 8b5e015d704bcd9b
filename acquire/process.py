"""Helper processes, which keep their work away from the interpreter that holds the sampling clock."""

import json
import os
import subprocess
import sys
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


class Helper:
    """A running module of ours. Messages are lines of JSON; the end of its input tells it to finish."""

    def __init__(self, module: str, detached: bool) -> None:
        # In a group of its own, it outlives the Ctrl-C that stops its parent, which may still need it.
        # On Windows, one that is `detached` also outlives the closing of the console.
        flags = ["CREATE_NEW_PROCESS_GROUP", *(["CREATE_NO_WINDOW"] if detached else [])]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=sys.platform != "win32",
            creationflags=sum(getattr(subprocess, flag, 0) for flag in flags),
        )
        self._sending = threading.Lock()
        _helpers.add(self)

    def send(self, message: object) -> None:
        assert self._process.stdin
        with self._sending, suppress(OSError):  # if it has died, the missing answer says so
            print(json.dumps(message), file=self._process.stdin, flush=True)

    def receive(self) -> object:
        """Its next message, or None if it has ended."""
        assert self._process.stdout
        return json.loads(self._process.stdout.readline() or "null")

    def leave(self) -> None:
        """End its input, and let it go on for as long as it needs."""
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()
        with suppress(RuntimeError):  # the interpreter is ending
            threading.Thread(target=self._process.wait, daemon=True).start()

    def disown(self) -> None:
        """Let go of the helper's input. A forked child would otherwise keep it open after the parent has died."""
        if (pipe := self._process.stdin) and not pipe.closed:
            os.dup2(nowhere := os.open(os.devnull, os.O_WRONLY), pipe.fileno())
            os.close(nowhere)

    def finish(self, timeout: float) -> object:
        """Let it end, by force after `timeout` seconds, and return its last message."""
        if self._process.stdout and self._process.stdout.closed:
            return None
        try:
            output, _ = self._process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            self._process.kill()
            output, _ = self._process.communicate()
        return json.loads(output.splitlines()[-1]) if output.endswith("\n") else None


_helpers: weakref.WeakSet[Helper] = weakref.WeakSet()


def _disown_all() -> None:
    for started in list(_helpers):
        started.disown()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_all)


@contextmanager
def helper(module: str, request: object, detached: bool = False) -> Iterator[Helper]:
    started = Helper(module, detached)
    try:
        started.send(request)
        yield started
    finally:
        started.finish(timeout=2.0)


def lower_priority() -> None:
    """Let the sampling process go first. Called by helpers that only follow a run."""
    with suppress(OSError):
        if sys.platform == "win32":
            import ctypes

            this_process, below_normal = ctypes.c_void_p(-1), 0x4000
            ctypes.windll.kernel32.SetPriorityClass(this_process, below_normal)
        else:
            os.nice(5)
        if sys.platform == "linux":
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
            if os.getsid(0) == os.getpid():  # a session is scheduled as one group, with a niceness of its own
                Path("/proc/self/autogroup").write_text("5")

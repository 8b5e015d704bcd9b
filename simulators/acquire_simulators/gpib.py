"""An instrument on a GPIB bus: it works on its own, and speaks only when addressed."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from acquire_simulators.clock import ClearedError
from acquire_simulators.conversation import LONGEST_LINE
from acquire_simulators.device import Device, Reply
from acquire_simulators.faults import Faults, Piece


class Station:
    """Commands are carried out in a thread of their own, so that a poll or a clear reaches a busy instrument."""

    def __init__(self, device: Device, faults: Faults) -> None:
        self.device, self._faults = device, faults
        self._jobs: deque[Callable[[], Reply | None]] = deque()
        self._output: deque[tuple[int, Piece]] = deque()
        self._changed = threading.Condition()
        self._unfinished = self._command = ""
        self._closed = False
        if stale := device.talk():
            self._post(stale)
        threading.Thread(target=self._work, daemon=True).start()

    @property
    def busy(self) -> bool:
        return bool(self._jobs)

    def listen(self, data: bytes, eoi: bool) -> None:
        if self.device.clock.now() < self._faults.unplugged_until_ns:
            return
        *lines, rest = (self._unfinished + data.decode("ascii", "replace") + "\n" * eoi).replace("\r", "\n").split("\n")
        self._unfinished = rest[:LONGEST_LINE]
        for line in filter(None, lines):
            self.begin(partial(self._respond, line))

    def begin(self, job: Callable[[], Reply | None]) -> None:
        with self._changed:
            self._jobs.append(job)
            self._changed.notify_all()

    def address_to_talk(self) -> None:
        with self._changed:
            if not (self._jobs or self._output):
                self.begin(self.device.addressed_in_vain)

    def take(self) -> Piece | None:
        """The next bytes, if they are ready."""
        with self._changed:
            if not (self._jobs or self._output) and (reply := self.device.talk()):
                self._post(reply)
            return self._output.popleft()[1] if self._reply_waits else None

    @property
    def _reply_waits(self) -> bool:
        """A message that is still to be carried out will displace the output."""
        return not self._jobs and bool(self._output) and self._output[0][0] <= self.device.clock.now()

    def put_back(self, piece: Piece) -> None:
        with self._changed:
            self._output.appendleft((0, piece))

    def wait(self, timeout: float, busy: bool) -> None:
        """Until the instrument finishes the job that it was `busy` with."""
        with self._changed:
            if busy == self.busy:
                self._changed.wait(timeout)

    def poll(self) -> int:
        with self._changed:
            # A command that takes no simulated time is over before a real poll could be.
            while self._jobs and not self.device.clock.awaited_ns and not self._closed:
                self._changed.wait(0.001)
            return self.device.status_byte(self._reply_waits, self.busy)

    def clear(self) -> None:
        with self._changed:
            while len(self._jobs) > 1:
                self._jobs.pop()
            self.device.clock.cleared.set()
            self._changed.wait_for(lambda: self._closed or not self._jobs)
            self.device.clear()
            self._output.clear()
            self._unfinished = ""

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _respond(self, line: str) -> Reply | None:
        with self._changed:
            if self._output:
                self._output.clear()
                self.device.interrupted()
        self._command = line
        return self.device.respond(line)

    def _post(self, reply: Reply) -> None:
        ready_ns = self.device.clock.now()
        for piece in self._faults.pieces(reply, self._command):
            ready_ns += round(piece.delay * 1e9)
            self._output.append((ready_ns, piece))

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed or self._jobs)
                if self._closed:
                    return
            reply = None
            with suppress(ClearedError):
                reply = self._jobs[0]()
            with self._changed:
                if reply:
                    self._post(reply)
                self._jobs.popleft()
                self._changed.notify_all()

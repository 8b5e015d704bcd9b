"""A run's progress on standard error.

It is one plain line, since drawing anything richer would hold up the sampling threads for milliseconds.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from acquire.engine.acquisition import Progress

_BAR = 24


def describe(progress: "Progress") -> str:
    text = f"{progress.done}"
    if progress.total:
        filled = _BAR * progress.done // progress.total
        text = f"[{'#' * filled:-<{_BAR}}] {progress.done}/{progress.total}"
    if progress.remaining is None:
        return f"{text} in {_clock_time(progress.elapsed)}; Ctrl-C stops"
    return f"{text}, {_clock_time(progress.remaining)} remaining"


def _clock_time(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def share_done(stage: str, share: float) -> str:
    return f"{stage} [{'#' * int(_BAR * share):-<{_BAR}}] {share:.0%}"


class _Printer:
    """Prints from a thread, so that a terminal which has stalled, as after Ctrl-S, holds up nothing else."""

    def __init__(self) -> None:
        self._thread: threading.Thread | None = None

    def offer(self, text: str) -> None:
        """Print the text, unless the last one is still waiting for the terminal."""
        if not (self._thread and self._thread.is_alive()):
            self._thread = threading.Thread(target=self._print, args=(text,), daemon=True)
            self._thread.start()
            self._thread.join(0.05)

    def finish(self, text: str) -> None:
        if self._thread:
            self._thread.join()
        self._print(text)

    @staticmethod
    def _print(text: str) -> None:
        with suppress(OSError):  # a closed terminal is no reason to lose a run
            print(text, end="", file=sys.stderr, flush=True)


@contextmanager
def progress_line(
    text_of: Callable[..., str] = describe, quiet: float = 0.0, logged: float = 10.0
) -> Iterator[Callable[..., None]]:
    """Shown after `quiet` seconds of work: redrawn in place on a terminal, and every `logged` seconds in a log."""
    terminal = sys.stderr.isatty()
    due, printer = 0.0, _Printer()

    def show(*progress: object) -> None:
        nonlocal due
        due = due or time.monotonic() + quiet
        if time.monotonic() >= due:
            due = time.monotonic() + (0.2 if terminal else logged)
            printer.offer(f"{text_of(*progress):<70}\r" if terminal else f"{text_of(*progress)}\n")

    try:
        yield show
    finally:
        printer.finish(f"{'':70}\r" if terminal and due else "")


shown_progress = partial(progress_line, share_done, quiet=1.0, logged=3.0)

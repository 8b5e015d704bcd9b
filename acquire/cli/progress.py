"""A run's progress on standard error.

It is one plain line, since drawing anything richer would hold up the sampling threads for milliseconds.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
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


@contextmanager
def progress_line() -> Iterator[Callable[["Progress"], None]]:
    """Redrawn in place on a terminal; a new line every ten seconds in a log."""
    terminal = sys.stderr.isatty()
    due = 0.0

    def write(text: str) -> None:
        with suppress(OSError):  # a closed terminal is no reason to lose a run
            print(text, end="", file=sys.stderr, flush=True)

    def show(progress: "Progress") -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + (0.2 if terminal else 10.0)
            write(f"{describe(progress):<70}\r" if terminal else f"{describe(progress)}\n")

    try:
        yield show
    finally:
        if terminal and due:
            write(f"{'':70}\r")

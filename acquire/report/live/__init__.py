"""The live page. The sampling process imports this, so it stays light. See docs/reference/live-page.md."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from acquire.errors import RunError
from acquire.process import helper
from acquire.runfile.reader import read_run

__all__ = ["watch", "watched"]

LOOPBACK = "127.0.0.1"


@contextmanager
def watch(run: str | PathLike[str], *, host: str = LOOPBACK, port: int = 0) -> Iterator[str]:
    """Serve a read-only page that follows a run, for as long as the `with` block lasts, and give its URL.

    Port 0 is any free port. The page has no login: whoever can reach `host` can see the run.
    """
    from acquire.report.live.server import serving

    with read_run(Path(run)):
        pass
    with serving(Path(run), host, port) as url:
        yield url


@contextmanager
def watched(run: Path) -> Iterator[str]:
    """The same from a process of its own, for a run that this process writes. The file need not exist yet."""
    with helper("acquire.report.live.server", str(run.absolute())) as server:
        if not isinstance(url := server.receive(), str):
            raise RunError("the live page could not be started")
        yield url

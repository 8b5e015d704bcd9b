"""The lock that a run file's one writer holds. The system lets go of it when the process dies."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from acquire.errors import InputError


def _lock_path(run: Path) -> Path:
    return Path(f"{run.resolve()}-lock")


@contextmanager
def writing(run: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    lock = FileLock(_lock_path(run), thread_local=False)
    try:
        lock.acquire(timeout=0.5)  # a reader that probes it holds it for an instant
    except Timeout:
        raise InputError(f"{run} is being written by another process") from None
    except OSError as error:
        raise InputError(f"{run} cannot be written: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()
        with suppress(OSError):
            _lock_path(run).unlink()


def is_being_written(run: Path) -> bool:
    from filelock import FileLock

    if not _lock_path(run).exists():
        return False
    try:
        with FileLock(_lock_path(run)).acquire(timeout=0.02, poll_interval=0.005):
            return False
    except OSError:  # it is held, or is another user's and so cannot be probed
        return True

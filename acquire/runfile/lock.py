"""The lock that a run file's one writer holds. The system lets go of it when the process dies."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from acquire.errors import InputError


def _lock_path(run: Path) -> Path:
    return Path(f"{run.resolve()}-lock")


def _is_foreign(path: Path) -> bool:
    """Whether a file of the user's has the lock's name. A lock is always empty, and taking it would empty that file."""
    try:
        return path.stat().st_size > 0
    except FileNotFoundError:
        return False


@contextmanager
def writing(run: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    lock = FileLock(path := _lock_path(run), thread_local=False)
    try:
        if _is_foreign(path):
            raise InputError(f"{path} exists, and a run called {run} would overwrite it. Choose another name.")
        path.touch()  # where no file can be made, the lock would only time out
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
            path.unlink()


def is_being_written(run: Path) -> bool:
    if not (path := _lock_path(run)).exists() or _is_foreign(path):
        return False
    for _ in range(4):  # another reader may be probing it
        try:
            _probe(path)
        except FileNotFoundError:
            return False
        except OSError:  # it is held, or cannot be probed
            time.sleep(0.005)
        else:
            return False
    return True


def _probe(path: Path) -> None:
    if sys.platform == "win32":
        from filelock import FileLock

        with FileLock(path).acquire(timeout=0):
            return
    import fcntl

    with path.open("rb") as file:  # this also works in a read-only folder
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)

"""Blocking calls, made in a thread so that the caller can stop waiting for them."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from acquire_drivers.links.causes import explained
from acquire_drivers.links.transport import LONGEST_WAIT

T = TypeVar("T")


def start(call: Callable[[], T]) -> Future[T]:
    """The thread is a daemon: a pool's threads would keep the program from ending."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, name="acquire link", daemon=True).start()
    return future


def ends_soon(future: Future[Any], timeout: float = LONGEST_WAIT) -> bool:
    """Whether the call ends within the time-out, or within the longest wait if that is shorter."""
    return bool(wait([future], min(timeout, LONGEST_WAIT)).done)


def finish(future: Future[T]) -> T:
    """Wait in short steps, because on Windows a signal is handled only between them."""
    while not ends_soon(future):
        pass
    return future.result()


def opened(place: str, connect: Callable[[], T], close: Callable[[T], object]) -> T:
    """Open a connection. If the wait is interrupted, the connection is closed as soon as it is made."""
    future = start(explained(place)(connect))
    try:
        return finish(future)
    except BaseException:
        future.add_done_callback(lambda done: done.exception() or close(done.result()))
        raise

"""Blocking calls, made in a thread so that the caller can stop waiting for them."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from acquire_drivers.links.causes import explained
from acquire_drivers.links.transport import LONGEST_WAIT

T = TypeVar("T")

_waiting: ContextVar[Callable[[], None]] = ContextVar("waiting", default=lambda: None)


@contextmanager
def interrupted_by(waiting: Callable[[], None]) -> Iterator[None]:
    """In this block and thread, `waiting` is called between the steps of a wait, and may raise to end it."""
    token = _waiting.set(waiting)
    try:
        yield
    finally:
        _waiting.reset(token)


def between_steps() -> None:
    _waiting.get()()


def start(call: Callable[[], T]) -> Future[T]:
    """Make the call in a daemon thread. A pool's threads would keep the program from ending."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, name="acquire background call", daemon=True).start()
    return future


def ends_soon(future: Future[Any], timeout: float = LONGEST_WAIT) -> bool:
    """Whether the call ends within the time-out, or within the longest wait if that is shorter."""
    return bool(wait([future], min(timeout, LONGEST_WAIT)).done)


def finish(future: Future[T]) -> T:
    """Wait in short steps, because on Windows a signal is handled only between them."""
    while not ends_soon(future):
        between_steps()
    return future.result()


def opened(place: str, connect: Callable[[], T], close: Callable[[T], object]) -> T:
    """Open a connection. If the wait is interrupted, the connection is closed as soon as it is made."""
    future = start(explained(place)(connect))
    try:
        return finish(future)
    except BaseException:
        future.add_done_callback(lambda done: done.exception() or close(done.result()))
        raise

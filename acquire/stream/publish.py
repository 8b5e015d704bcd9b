"""Sends a stored run to a broker."""

import logging
import threading
import tomllib
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from acquire.errors import InputError, RunError
from acquire.results import Result
from acquire.runfile import schema
from acquire.runfile.reader import read_run
from acquire.stream.broker import DEFAULT_MESSAGE_BYTES, DEFAULT_PREFIX, File, make_broker
from acquire.stream.publisher import Delivery, Publisher

T = TypeVar("T")

_PATIENCE = 15.0
_log = logging.getLogger("acquire")


@dataclass(frozen=True)
class PublishResult(Result):
    """`readings` counts those that were sent, and `status` is the run's."""

    run: str
    status: schema.Status
    url: str
    prefix: str
    readings: int
    view = "acquire.report.views:publish_blocks"


def publish(
    run: str | PathLike[str],
    url: str,
    *,
    prefix: str | None = None,
    after: int = 0,
    username: str | None = None,
    password_file: File = None,
    ca_file: File = None,
    cert_file: File = None,
    key_file: File = None,
    max_message_bytes: int | None = None,
) -> PublishResult:
    """Send a run as it stands, from the reading after the sequence number `after`, with its results.

    `prefix` and `max_message_bytes` are by default those of the run's bench file. The password comes from
    `password_file`, or else from the variable ACQUIRE_MQTT_PASSWORD. Raises RunError if the broker does not
    take it all.
    """
    path = Path(run)
    with read_run(path) as file:
        header, status, last = file.header, file.status, file.last_seq()
    if not 0 <= after <= last:
        raise InputError(f"`after`: this must be from 0 to {last}, the last sequence number in {path}")
    if max_message_bytes is None:
        max_message_bytes = _stored(header, "max_message_bytes", DEFAULT_MESSAGE_BYTES)
    broker = make_broker(
        url,
        _stored(header, "prefix", DEFAULT_PREFIX) if prefix is None else prefix,
        username,
        max_message_bytes=max_message_bytes,
        password_file=password_file,
        ca_file=ca_file,
        cert_file=cert_file,
        key_file=key_file,
    )
    ended = threading.Event()
    ended.set()
    outcome = _in_a_thread(Publisher(path, broker, after, ended))
    if outcome.error:
        rest = f" To go on from there, add `after` {outcome.sent}." if outcome.sent else ""
        raise RunError(
            f"{path} was not sent whole to {broker.address} ({outcome.error}): "
            f"{outcome.sent:,} of {last:,} readings were sent.{rest}"
        )
    if outcome.unconfirmed:
        _log.warning("a collector has not confirmed that it has the whole run")
    if status == "running":
        _log.warning(f"{path} is still being written; what it held at this moment was sent")
    return PublishResult(header.id, status, broker.url, broker.prefix, outcome.sent - after)


def _stored(header: schema.Header, key: str, default: T) -> T:
    """A key of the stored [mqtt] table. Never use it for a secret: a run file must not choose which goes where."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        bench: dict[str, Any] = tomllib.loads(header.bench_text)
        if isinstance(value := bench["mqtt"][key], type(default)):
            return value
    return default


def _in_a_thread(publisher: Publisher) -> Delivery:
    """Publish from another thread, since the caller's may already run an event loop, as a notebook's does."""
    outcome: Future[Delivery] = Future()

    def work() -> None:
        try:
            outcome.set_result(publisher.publish(_PATIENCE))
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=work, name="publisher", daemon=True)
    thread.start()
    try:
        while thread.is_alive():
            thread.join(0.2)  # in steps, so that Ctrl-C gets through on Windows
    finally:
        publisher.abandon()
    return outcome.result()

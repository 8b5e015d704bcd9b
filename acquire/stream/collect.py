"""Rebuilds the runs of many rigs from a broker."""

import hashlib
import logging
import select
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from acquire.errors import InputError, RunError
from acquire.results import Result
from acquire.runfile.lock import writing
from acquire.stream import messages
from acquire.stream.broker import UNANSWERED, Broker, File, make_broker
from acquire.stream.copy import CollectedRun
from acquire.stream.intake import Intake

_POLL = 0.1
_RECONNECT = 0.5
_KEEPALIVE = 15
_log = logging.getLogger("acquire")


@dataclass(frozen=True)
class CollectResult(Result):
    """The runs that were heard of, and the number of messages that were malformed."""

    runs: list[CollectedRun]
    rejected: int
    view = "acquire.report.views:collect_blocks"
    rows = "runs"


def collect(
    url: str,
    out: str | PathLike[str],
    *,
    prefix: str | None = None,
    username: str | None = None,
    password_file: File = None,
    ca_file: File = None,
    cert_file: File = None,
    key_file: File = None,
    stop: threading.Event | None = None,
    ready: Callable[[], None] | None = None,
) -> CollectResult:
    """Keep a run file in `out` for each run that is published at or below `prefix`, until Ctrl-C or `stop`.

    `ready` is called whenever the broker has taken the subscription. An outage is waited out. RunError is raised
    if the broker refuses the collector from the start, or if the disk fails.
    """
    broker = make_broker(
        url, prefix, username, password_file=password_file, ca_file=ca_file, cert_file=cert_file, key_file=key_file
    )
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be made a folder: {error.strerror}") from None
    # The same id after a restart gets the messages that the broker has kept meanwhile.
    place = repr((socket.gethostname(), str(folder.resolve()), broker.prefix))
    identifier = f"acquire{hashlib.sha256(place.encode()).hexdigest()[:16]}"
    with writing(folder / ".collector"), closing(Intake(folder, identifier)) as intake, suppress(KeyboardInterrupt):
        _Subscriber(broker, identifier, intake, ready).listen(stop or threading.Event())
    return CollectResult(list(intake.closed.values()), intake.rejected)


class _Subscriber:
    """It uses paho directly, which acknowledges a message only after the callback has committed it."""

    def __init__(self, broker: Broker, identifier: str, intake: Intake, ready: Callable[[], None] | None) -> None:
        self._broker, self._identifier, self._intake, self._ready = broker, identifier, intake, ready
        self._admitted = self._warned = False

    def listen(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                self._connect_and_listen(stop)
            except OSError as error:
                if isinstance(error, _RefusedError | ssl.SSLCertVerificationError) and not self._admitted:
                    raise RunError(f"{self._broker.address}: {error}") from None
                if not self._warned:
                    _log.warning(f"{self._broker.address}: {error}. Trying again until it is back.")
                    self._warned = True
                self._intake.close_idle()
                stop.wait(_RECONNECT)

    def _connect_and_listen(self, stop: threading.Event) -> None:
        broker = self._broker
        client = paho.Client(CallbackAPIVersion.VERSION2, self._identifier, clean_session=False)
        client.on_connect, client.on_subscribe, client.on_message = self._connected, self._subscribed, self._received
        client.username_pw_set(broker.username, broker.password())
        if broker.tls:
            client.tls_set_context(broker.tls_context())
        client.connect(broker.host, broker.port, _KEEPALIVE)
        link: Any = client.socket()
        with closing(link):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            due = 0.0
            while not stop.is_set():
                if client.loop(_POLL) != paho.MQTT_ERR_SUCCESS or client.socket() is None:
                    raise ConnectionError("the connection was lost" if self._admitted else UNANSWERED)
                # Asking for more while messages wait would only lengthen the queue.
                if client.is_connected() and time.monotonic() >= due and not select.select([link], [], [], 0)[0]:
                    due = time.monotonic() + _POLL
                    for prefix, receipt in self._intake.receipts():
                        client.publish(f"{prefix}/{messages.RECEIPT}", receipt.model_dump_json(), qos=1)
                    self._intake.close_idle()
            client.disconnect()

    def _connected(self, client: paho.Client, _: object, __: object, reason: ReasonCode, ___: object) -> None:
        if reason.is_failure:
            kind = ConnectionError if reason == "Server unavailable" else _RefusedError
            raise kind(f"the broker refused the connection: {reason}")
        client.subscribe(f"{self._broker.prefix}/#" if self._broker.prefix else "#", qos=1)

    def _subscribed(self, _: object, __: object, ___: int, reasons: list[ReasonCode], ____: object) -> None:
        if reasons[0].is_failure:
            raise _RefusedError("the broker refused the subscription; give a prefix that this user may read")
        self._admitted, self._warned = True, False
        if self._ready:
            self._ready()

    def _received(self, _: object, __: object, message: paho.MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):
            self._intake.take(message.topic, bytes(message.payload))


class _RefusedError(ConnectionError):
    """The broker answered, and said no."""

"""Follows a run file and publishes what is added to it, through any number of outages."""

import asyncio
import logging
import math
import socket
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from acquire.errors import InputError
from acquire.runfile.alarms import Alarm, alarms_of
from acquire.runfile.reader import RunFile, read_run
from acquire.stream import messages
from acquire.stream.broker import UNANSWERED, Broker
from acquire.stream.derived import derived_messages
from acquire.stream.messages import Message
from acquire.stream.parts import fitted, packet_size
from acquire.stream.receipts import Receipts
from acquire.stream.snapshot import Snapshot

_POLL = 0.1
_IDLE_SHARE = 10
"""Between looks at the file it rests this many times as long as opening it took, which grows with its events."""
_RECONNECT = 0.5
_CONNECT_TIMEOUT = 5.0
_ACK_TIMEOUT = 60.0
_KEEPALIVE = 15
_LOSSES_THAT_REFUSE = 3
_HEARTBEAT = (2.0, 10.0)
"""Seconds between descriptions: when more has been sent, and at the most."""
_SNAPSHOT_RATE = 50_000
"""Bytes a second. Each snapshot is whole, so a large one is sent less often."""

_client_log = logging.getLogger("acquire.mqtt")
_client_log.disabled = True


@dataclass
class Delivery:
    """`sent` is the last sequence number that the broker acknowledged. `error` is empty if all was sent."""

    sent: int
    error: str = "the broker did not answer"
    unconfirmed: bool = False


class Publisher:
    """Starts after the sequence number `sent`, and finishes once `ended` is set and the file has been sent."""

    def __init__(
        self,
        path: Path,
        broker: Broker,
        sent: int,
        ended: threading.Event,
        on_sent: Callable[[int], None] = lambda _: None,
        on_outage: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._path, self._broker, self._ended = path, broker, ended
        self._on_sent, self._on_outage = on_sent, on_outage
        self._outcome = Delivery(sent)
        self._final = self._reached = self._warned = self._refused = self._given_up = False
        self._in_flight: Message | None = None
        self._lost_at: deque[tuple[str, int]] = deque(maxlen=_LOSSES_THAT_REFUSE)
        self._progress = self._snapshot_due = time.monotonic()
        self._heartbeat = -math.inf, sent
        self._alarms: list[Alarm] = []
        self._results: asyncio.Task[Message] | None = None
        with read_run(path) as run:
            self._receipts = Receipts(run.header.id)
            self._withdrawals = len(run.withdrawals)
            self._look(run)

    def publish(self, patience: float) -> Delivery:
        """Once the run has ended, it gives up after `patience` seconds without progress."""
        self._patience = patience
        # The client needs add_reader, which the default loop on Windows lacks.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            # A broker's reset raises in a callback of the client, which then reports the lost connection.
            runner.get_loop().set_exception_handler(lambda *_: None)
            runner.run(self._supervise())
        self._on_sent(self._outcome.sent)
        return self._outcome

    def abandon(self) -> None:
        """Make `publish` give up, from another thread."""
        self._patience = -math.inf

    async def _supervise(self) -> None:
        work = asyncio.create_task(self._keep_connected())
        while not (await asyncio.wait([work], timeout=_POLL))[0]:
            if not self._ended.is_set():
                self._progress = time.monotonic()
            elif time.monotonic() - self._progress > self._patience:
                self._given_up = True  # the runner cancels the work, which a client that is closing may swallow
                return
        work.result()

    async def _keep_connected(self) -> None:
        while self._outcome.error:
            last_attempt = self._ended.is_set() and not self._reached
            try:
                await self._connect_and_send()
            except (aiomqtt.MqttError, OSError, InputError) as error:
                if self._given_up or not self._outcome.error:
                    return
                self._outcome.error = cause = str(error) or type(error).__name__
                if cause == "Operation timed out" and not self._reached:  # the client's words for a closed door, too
                    self._outcome.error = cause = UNANSWERED
                if isinstance(error, MqttConnectError):
                    self._outcome.error = cause = f"the broker refused the connection: {error.rc}"
                if refusal := self._refusal():
                    self._outcome.error = refusal
                    if self._ended.is_set():
                        return
                    if not self._refused:
                        self._on_outage(f"{self._broker.address}: {refusal}. The run goes on.")
                    self._refused = True
                if last_attempt and not self._reached:
                    return
                if not (self._warned or self._refused or self._ended.is_set()):
                    self._on_outage(f"{self._broker.address}: {cause}. The run goes on, and is sent when it is back.")
                    self._warned = True
                await asyncio.sleep(_RECONNECT)

    async def _connect_and_send(self) -> None:
        broker = self._broker
        self._client = client = aiomqtt.Client(
            broker.host,
            broker.port,
            identifier=f"acquire{uuid.uuid4().hex[:16]}",
            username=broker.username,
            password=broker.password(),
            tls_context=broker.tls_context(),
            will=aiomqtt.Will(self._topic(messages.STATUS), messages.OFFLINE, qos=1, retain=True),
            timeout=_CONNECT_TIMEOUT,
            keepalive=_KEEPALIVE,
            max_queued_incoming_messages=100,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_client_log,
        )
        async with client:
            self._reached, self._warned, self._announced = True, False, False
            self._outcome.error = "the broker did not answer"
            # A message in flight would wait out its timeout on a dead link; the listener notices at once.
            tasks = [asyncio.create_task(self._listen()), asyncio.create_task(self._send_all())]
            try:
                for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                    task.result()
            finally:
                for task in tasks:
                    task.cancel()
                # Leaving in good order drops the will, so a publisher that gives up says "offline" itself.
                if self._outcome.error:
                    with suppress(aiomqtt.MqttError):
                        await client.publish(self._topic(messages.STATUS), messages.OFFLINE, 1, True, timeout=0.2)
                client.timeout = 0.5

    async def _listen(self) -> None:
        async for message in self._client.messages:
            if message.topic.value == self._topic(messages.RECEIPT):
                self._receipts.take(message.payload, self._outcome.sent)
            elif message.payload == messages.OFFLINE.encode() and not message.retain:
                self._announced = False  # the will of an earlier connection, or another publisher's farewell

    async def _send_all(self) -> None:
        await self._client.subscribe([(self._topic(topic), 1) for topic in (messages.RECEIPT, messages.STATUS)])
        while not (self._final and self._announced and self._outcome.sent >= self._last):
            await self._step()
        await self._describe()
        await self._await_receipts()
        self._results = self._results or asyncio.create_task(asyncio.to_thread(self._evaluate))
        while not (await asyncio.wait([self._results], timeout=_POLL))[0]:
            self._progress = time.monotonic()
        await self._send(self._results.result(), messages.status(messages.OFFLINE))
        self._outcome.error = ""

    def _evaluate(self) -> Message:
        with read_run(self._path) as run:
            return messages.results(run)

    async def _await_receipts(self) -> None:
        """A broker that restarts forgets what it acknowledged, so only a collector can say that all has arrived."""
        least, deadline = math.inf, math.inf
        while lacking := self._receipts.lacking(self._snapshot.revision):
            self._progress = time.monotonic()
            if lacking < least:
                least, deadline = lacking, time.monotonic() + self._patience
            elif time.monotonic() > deadline:
                break
            await self._step()
        self._outcome.unconfirmed = bool(lacking)

    async def _step(self) -> None:
        """Send what is due: announcements, a batch of new readings, and a batch that was asked for again."""
        ended, started, outcome = self._ended.is_set(), time.monotonic(), self._outcome
        reported, request = self._receipts.oldest_revision, self._receipts.next_request()
        with read_run(self._path) as run:
            rest = max(_POLL, _IDLE_SHARE * (time.monotonic() - started))
            ending = ended and not self._final
            wanted = reported is not None and reported < self._snapshot.revision
            changed = not self._final and run.records != self._snapshot.records
            # A reading cannot be placed until its channel is known.
            urgent = ending or not self._announced or (changed and len(run.channels) > len(self._snapshot.channels))
            snapshot_due = urgent or ((wanted or changed) and started >= self._snapshot_due)
            if not self._final:
                self._last, self._final = run.last_seq(), ended
                if snapshot_due:
                    self._look(run)
            for withdrawal in run.withdrawals[self._withdrawals :]:  # they are sent again, with their new status
                outcome.sent, self._withdrawals = min(outcome.sent, run.seq_before(withdrawal)), self._withdrawals + 1
            batch, sent = messages.next_readings(run, outcome.sent, max(self._last, outcome.sent))
            batch += derived_messages(run, outcome.sent, sent)
            if run.header.period_ns is not None and ((alarms := alarms_of(run)) != self._alarms or not self._announced):
                self._alarms = alarms
                batch.insert(0, messages.alarms(run, alarms))
            if request:
                first, last = request.next_span()
                again, until = messages.next_readings(run, first - 1, last)
                batch += again
                request.served(until)
        if not self._announced:
            self._announced = True
            await self._send(messages.status(messages.ONLINE))
            await self._describe()
        if snapshot_due:
            self._receipts.oldest_revision = None
            await self._send(snapshot := messages.file(self._snapshot))
            self._snapshot_due = time.monotonic() + max(0.5, len(snapshot.payload) / _SNAPSHOT_RATE)
        await self._send(*batch)
        busy = sent < self._last or request or (self._final and sent > outcome.sent)
        if sent > outcome.sent or ending:
            outcome.sent, self._progress = sent, time.monotonic()
        when, described = self._heartbeat
        if time.monotonic() - when > _HEARTBEAT[sent == described and not self._final]:
            await self._describe()
        await asyncio.sleep(0 if busy else _POLL if self._final else min(rest, 1.0))

    def _look(self, run: RunFile) -> None:
        self._snapshot, self._last = Snapshot.of(run), run.last_seq()
        self._description: dict[str, Any] = messages.description_of(run)

    async def _describe(self) -> None:
        self._on_sent(sent := self._outcome.sent)
        await self._send(messages.description(self._description, sent))
        self._heartbeat = time.monotonic(), sent

    async def _send(self, *batch: Message) -> None:
        for whole in batch:
            for message in fitted(self._broker.prefix, whole, self._broker.max_message_bytes):
                self._in_flight = topic, payload, retain = message
                await self._client.publish(self._topic(topic), payload, 1, retain, timeout=_ACK_TIMEOUT)
                self._in_flight = None

    def _refusal(self) -> str:
        """Words for a message that keeps ending the connection, which is how MQTT 3.1.1 refuses one. Else empty."""
        message, self._in_flight = self._in_flight, None
        if not message:
            return ""
        self._lost_at.append((message.topic, self._outcome.sent))
        if self._lost_at.count(self._lost_at[-1]) < _LOSSES_THAT_REFUSE:
            return ""
        return (
            f"the broker refuses a message of {packet_size(self._broker.prefix, message):,} bytes on "
            f"{self._topic(message.topic)}, and closes the connection. Set `max_message_bytes` below the broker's "
            "limit, or allow that topic"
        )

    def _topic(self, name: str) -> str:
        return f"{self._broker.prefix}/{name}"

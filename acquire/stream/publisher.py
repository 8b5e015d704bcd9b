"""Follows a run file and publishes what is added to it. It runs in a process of its own."""

import asyncio
import json
import logging
import sys
import threading
from dataclasses import dataclass
from pathlib import Path

import aiomqtt

from acquire.store.reader import open_run
from acquire.stream import messages

_POLL = 0.1
_RECONNECT = 0.5
_TIMEOUT = 3.0


@dataclass
class Publisher:
    """`sent` is the last sequence number that the broker has acknowledged."""

    path: str
    host: str
    port: int
    prefix: str
    sent: int = 0
    done: bool = False
    error: str = ""

    async def follow(self, ended: threading.Event) -> None:
        """Reconnect for as long as the run goes on. Once it has ended, one more attempt is made."""
        while not self.done:
            last_attempt = ended.is_set()
            try:
                await self._publish_all(ended)
            except aiomqtt.MqttError as error:
                self.error = str(error)
                if last_attempt:
                    return
                await asyncio.to_thread(ended.wait, _RECONNECT)

    async def _publish_all(self, ended: threading.Event) -> None:
        offline = messages.status(online=False)
        will = aiomqtt.Will(f"{self.prefix}/{offline.topic}", offline.payload, qos=1, retain=True)
        async with aiomqtt.Client(self.host, self.port, will=will, timeout=_TIMEOUT) as client:

            async def send(*batch: messages.Message) -> None:
                for message in batch:
                    await client.publish(f"{self.prefix}/{message.topic}", message.payload, 1, message.retain)

            with open_run(Path(self.path)) as run:
                greeting = messages.description(run)
            await send(messages.status(online=True), greeting)
            while True:
                finished = ended.is_set()
                with open_run(Path(self.path)) as run:
                    batch, last = messages.next_readings(run, self.sent)
                await send(*batch)
                caught_up, self.sent = last - self.sent < messages.BATCH, last
                if caught_up and finished:
                    break
                if caught_up:
                    await asyncio.sleep(_POLL)
            with open_run(Path(self.path)) as run:
                farewell = messages.results(run), messages.description(run), offline
            await send(*farewell)
            self.done = True


def _main() -> None:
    # A broker's reset makes the event loop log a traceback that the client recovers from.
    logging.disable()
    publisher = Publisher(**json.loads(sys.stdin.readline()))
    ended = threading.Event()

    def await_end() -> None:
        sys.stdin.read()
        ended.set()

    threading.Thread(target=await_end, daemon=True).start()
    # The client needs add_reader, which the default loop on Windows lacks.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(publisher.follow(ended))
    print(json.dumps({"sent": publisher.sent, "done": publisher.done, "error": publisher.error}))


if __name__ == "__main__":
    _main()

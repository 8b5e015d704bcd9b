"""Brokers on loopback, and clients that listen to them."""

import asyncio
import json
import logging
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from paho.mqtt import client as paho

import acquire
from helpers import free_port, wait_for
from local_broker import MOSQUITTO, Mosquitto


def require(program, name):
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return program


def mosquitto(folder, *settings):
    require(MOSQUITTO, "Mosquitto")
    return Mosquitto(folder, *settings)


@contextmanager
def amqtt():
    """An embedded broker. Yields its URL."""
    from amqtt.broker import Broker

    # It warns when a client leaves with a message in flight, and tests would read that as a warning of acquire's.
    logging.getLogger("amqtt").setLevel(logging.CRITICAL)
    port, loop = free_port(), asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()

    async def start():
        plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        server = Broker({"listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}}, "plugins": plugins})
        await server.start()
        return server

    server = asyncio.run_coroutine_threadsafe(start(), loop).result(30)
    try:
        yield f"mqtt://127.0.0.1:{port}"
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(30)
        loop.call_soon_threadsafe(loop.stop)


class Listener:
    """Keeps each (topic, payload) that passes through a broker, in `seen`."""

    def __init__(self, url):
        self.seen, subscribed = [], threading.Event()
        self.client = client = paho.Client(paho.CallbackAPIVersion.VERSION2, "listener", clean_session=False)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, message: self.seen.append((message.topic, message.payload.decode()))
        client.connect("127.0.0.1", int(url.rpartition(":")[2]))
        client.subscribe("#", qos=1)
        client.loop_start()
        assert subscribed.wait(30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def payloads(self, ending):
        return [payload for topic, payload in list(self.seen) if topic.endswith(ending)]

    def rows(self, channel="v"):
        return [row for payload in self.payloads(f"/readings/{channel}") for row in json.loads(payload)]

    def await_farewell(self):
        wait_for(lambda: self.payloads("/results") and self.payloads("/status")[-1] == "offline")


@contextmanager
def collecting(url, out, **options):
    """A collector that has subscribed. Yields the future of its result."""
    stop, ready = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(acquire.collect, url, out, stop=stop, ready=ready.set, **options)
        try:
            wait_for(lambda: ready.is_set() or result.done())
            yield result
        finally:
            stop.set()
    result.result()


def with_broker(text, url, *lines):
    return "\n".join([text, "[mqtt]", f'url = "{url}"', 'prefix = "lab/one"', *lines])


def assert_same_run(copy, original, folder):
    wait_for(lambda: acquire.show(copy).status == acquire.show(original).status)
    assert acquire.show(copy).to_dict() == acquire.show(original).to_dict()
    for name, run in (("copy", copy), ("original", original)):
        acquire.export(run, folder / f"{name}.csv")
    assert (folder / "copy.csv").read_bytes() == (folder / "original.csv").read_bytes()

"""Publishing, against a real broker on loopback."""

import asyncio
import json
import threading

import pytest
from amqtt.broker import Broker
from paho.mqtt import client as paho

import acquire
from helpers import CALIBRATION, SAMPLING, edited, free_port, read_csv, wait_for, write


@pytest.fixture
def broker():
    """Its port, and the (topic, payload) pairs that pass through it."""
    port, seen, subscribed = free_port(), [], threading.Event()
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()

    async def start():
        plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        server = Broker({"listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}}, "plugins": plugins})
        await server.start()
        return server

    server = asyncio.run_coroutine_threadsafe(start(), loop).result(10)
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = lambda _, __, message: seen.append((message.topic, message.payload.decode()))
    client.connect("127.0.0.1", port)
    client.subscribe("lab/#", qos=1)
    client.loop_start()
    assert subscribed.wait(10)
    yield port, seen
    client.disconnect()
    client.loop_stop()
    asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(10)
    loop.call_soon_threadsafe(loop.stop)


def run_with_broker(tmp_path, text, port):
    bench = write(tmp_path / "b.toml", f'{text}\n[mqtt]\nurl = "mqtt://127.0.0.1:{port}"\nprefix = "lab/one"')
    return acquire.run(bench, tmp_path / "r.run", simulate=True)


@pytest.mark.parametrize(
    ("text", "topic"),
    [(CALIBRATION, "dut"), (edited(SAMPLING, ("channels.v", 'channels."a/+#"')), "a%2F%2B%23")],
    ids=["calibration", "sampling"],
)
def test_every_reading_and_the_results_are_published(tmp_path, broker, text, topic):
    port, seen = broker
    result = run_with_broker(tmp_path, text, port)
    wait_for(lambda: ("lab/one/status", "offline") in seen)
    assert seen[0] == ("lab/one/status", "online")
    assert json.loads(dict(seen)["lab/one/results"]) == result.to_dict()
    assert json.loads(dict(seen)["lab/one/run"])["simulated"] is True
    readings = [row for name, payload in seen if name == f"lab/one/readings/{topic}" for row in json.loads(payload)]
    acquire.export(tmp_path / "r.run", tmp_path / "r.csv")
    rows = read_csv(tmp_path / "r.csv")
    assert [reading["seq"] for reading in readings] == list(range(1, 26))
    assert list(readings[0]) == [*rows[0], "run", "seq"]
    assert [str(reading["t_nominal"]) for reading in readings] == [row["t_nominal"] for row in rows]


def test_a_broker_that_is_down_costs_a_warning_and_no_reading(tmp_path, caplog):
    result = run_with_broker(tmp_path, SAMPLING, free_port())
    assert (result.status, result.channels[0].slots) == ("complete", 25)
    assert "25 readings and the results were not sent" in caplog.text

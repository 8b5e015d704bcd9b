"""No message exceeds the size that the user has set, and a broker's refusal is named."""

import json
import random

import pytest

import acquire
from acquire.stream.messages import Message
from acquire.stream.parts import Joiner, fitted
from brokers import Listener, amqtt, assert_same_run, collecting, mosquitto, with_broker
from helpers import CALIBRATION, cli, wait_for, write
from made_runs import being_written, reading, records


@pytest.fixture
def long_run(tmp_path):
    with being_written(run := tmp_path / "r.run", records(10**6)) as writer:
        for n in range(1000):
            writer.add(reading(n, 10**6))
        writer.finish("complete", "", 10**9)
    return run


def test_a_broker_with_a_limit_of_100_kb_delivers_every_reading(tmp_path, long_run):
    with mosquitto(tmp_path, "allow_anonymous true", "max_packet_size 100000") as broker:
        with Listener(broker.url) as listener:
            acquire.publish(long_run, broker.url)
            listener.await_farewell()
    assert [row["seq"] for row in listener.rows()] == list(range(1, 1001))
    assert sum(map(len, listener.payloads("/readings/v"))) > 2 * 100_000


def test_a_file_and_results_that_are_too_large_arrive_in_parts(tmp_path):
    comment = "# " + 'Ω"\\' * 2000 + "\n"
    with amqtt() as url, Listener(url) as listener, collecting(url, tmp_path / "copies"):
        bench = write(tmp_path / "b.toml", with_broker(comment + CALIBRATION, url, "max_message_bytes = 4000"))
        result = acquire.run(bench, tmp_path / "r.run", simulate=True)
        wait_for(lambda: listener.payloads("/status")[-1:] == ["offline"])
        (copy,) = wait_for(lambda: list((tmp_path / "copies").glob("*.run")))
        assert_same_run(copy, tmp_path / "r.run", tmp_path)
    assert max(len(f"{topic}{payload}".encode()) for topic, payload in listener.seen) < 4000
    parts = [json.loads(payload) for payload in listener.payloads("/parts")]
    assert {"file", "results"} <= {part["topic"] for part in parts}
    assert json.loads("".join(part["text"] for part in parts if part["topic"] == "results")) == result.to_dict()


def test_parts_are_joined_in_any_order_and_a_repeat_does_no_harm():
    payload = json.dumps([{"detail": '"𝛀\n' * 5000}], ensure_ascii=False)
    parts = list(fitted("lab", Message("readings/v", payload), 4000))
    assert max(len(part.payload.encode()) for part in parts) < 4000
    random.Random(1).shuffle(parts)
    joiner = Joiner()
    *early, last = (joiner.take("lab", part.payload.encode()) for part in [parts[0], *parts])
    assert (set(early), last) == ({None}, ("lab/readings/v", payload.encode()))


@pytest.mark.parametrize("change", [{"index": 2}, {"topic": "parts"}, {"topic": "../other/file"}, {"text": ""}])
def test_a_malformed_part_is_refused(change):
    part = {"topic": "file", "id": "a", "index": 0, "count": 2, "text": "{"}
    assert Joiner().take("lab", json.dumps(part).encode()) is None
    with pytest.raises(ValueError, match=r"part|Part"):
        Joiner().take("lab", json.dumps(part | change).encode())


def test_a_broker_that_refuses_a_message_is_named_with_the_remedy(tmp_path, long_run):
    with mosquitto(tmp_path, "allow_anonymous true", "max_packet_size 20000") as broker:
        refused = cli("publish", long_run, broker.url)
        assert refused.returncode == 3
        assert "bytes on acquire/readings/v, and closes the connection. Set --max-message-bytes" in refused.stderr
        assert acquire.publish(long_run, broker.url, max_message_bytes=20_000).readings == 1000
    with pytest.raises(acquire.InputError, match="`max_message_bytes`: this must be from 4000"):
        acquire.publish(long_run, broker.url, max_message_bytes=100)

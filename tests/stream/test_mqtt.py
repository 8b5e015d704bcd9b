"""Publishing, against real brokers on loopback."""

import json
import signal
import socket
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from runpy import run_path

import pytest
from paho.mqtt.client import topic_matches_sub

import acquire
from acquire.runfile import schema
from acquire.runfile.lock import writing
from acquire.runfile.writer import appending
from acquire.stream import following, publish
from acquire.stream.broker import make_broker
from acquire.stream.following import published
from brokers import MOSQUITTO, Listener, amqtt, assert_same_run, collecting, mosquitto, require, with_broker
from helpers import CALIBRATION, ROOT, SAMPLING, cli_json, edited, free_port, read_csv, started, wait_for, write
from made_runs import being_written, reading, records

MS = 10**6
posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals")


def run_with_broker(folder, text, url):
    return acquire.run(write(folder / "b.toml", with_broker(text, url)), folder / "r.run", simulate=True)


def exact_in_a_double(text):
    assert abs(int(text)) <= 2**53
    return int(text)


@pytest.mark.parametrize(
    ("text", "topic"),
    [(CALIBRATION, "dut"), (edited(SAMPLING, ("channels.v", 'channels."a/+#"')), "a%2F%2B%23")],
    ids=["calibration", "sampling"],
)
def test_a_run_is_published_and_collected_whole(tmp_path, caplog, text, topic):
    with amqtt() as url, Listener(url) as listener, collecting(url, tmp_path / "copies"):
        result = run_with_broker(tmp_path, text, url)
        listener.await_farewell()
        (copy,) = (tmp_path / "copies").glob("*.run")
        assert_same_run(copy, tmp_path / "r.run", tmp_path)
    assert "MQTT" not in caplog.text
    assert listener.seen[0] == ("lab/one/status", "online")
    for name, payload in listener.seen:
        if name != "lab/one/status":
            json.loads(payload, parse_constant=pytest.fail, parse_int=exact_in_a_double)
    last = dict(listener.seen)
    assert json.loads(last["lab/one/results"]) == result.to_dict()
    assert json.loads(last["lab/one/run"]).items() >= {"simulated": True, "status": "complete", "sent": 25}.items()
    readings, rows = listener.rows(topic), read_csv(tmp_path / "original.csv")
    assert [reading["seq"] for reading in readings] == list(range(1, 26))
    assert list(readings[0]) == [*rows[0], "run", "seq"]
    assert [str(reading["t_nominal"]) for reading in readings] == [row["t_nominal"] for row in rows]
    assert not (tmp_path / "r.run-sent").exists()


def test_a_broker_that_is_down_costs_a_warning_and_publish_sends_it_later(tmp_path, caplog):
    result = run_with_broker(tmp_path, SAMPLING, dead := f"mqtt://127.0.0.1:{free_port()}")
    assert (result.status, result.channels[0].slots) == ("complete", 25)
    assert "25 readings and the results were not sent" in caplog.text
    assert "acquire publish" in caplog.text
    with pytest.raises(acquire.RunError, match="0 of 25 readings were sent"):
        acquire.publish(tmp_path / "r.run", dead)
    with pytest.raises(acquire.InputError, match="from 0 to 25"):
        acquire.publish(tmp_path / "r.run", dead, after=26)
    with amqtt() as url, Listener(url) as listener:
        sent = cli_json("publish", tmp_path / "r.run", url, "--after", 10)
        listener.await_farewell()
    assert (sent["prefix"], sent["readings"], sent["status"]) == ("lab/one", 15, "complete")
    assert [row["seq"] for row in listener.rows()] == list(range(11, 26))


@pytest.mark.slow
def test_a_broker_that_never_answers_does_not_hang_the_run(tmp_path, caplog):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        result = run_with_broker(tmp_path, SAMPLING, f"mqtt://127.0.0.1:{mute.getsockname()[1]}")
    assert result.status == "complete"
    assert "25 readings and the results were not sent" in caplog.text


@posix
def test_a_broker_that_freezes_is_left_with_an_exact_count(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(following, "_LONGEST_WAIT", 0.5)
    with mosquitto(tmp_path) as broker, Listener(broker.url) as listener:
        with being_written(run := tmp_path / "r.run", records(MS)) as writer:
            with published(run, make_broker(broker.url, "lab")):
                for n in range(30):
                    writer.add(reading(n, MS))
                wait_for(lambda: any(json.loads(text)["sent"] == 30 for text in listener.payloads("/run")))
                broker.process.send_signal(signal.SIGSTOP)
                for n in range(30, 100):
                    writer.add(reading(n, MS))
                writer.finish("complete", "", 100 * MS)
        broker.process.send_signal(signal.SIGCONT)
        wait_for(lambda: listener.payloads("/status")[-1] == "offline")  # the last will
    assert "70 readings and the results were not sent" in caplog.text
    assert "--after 30" in caplog.text


@posix
def test_publish_gives_up_on_a_broker_that_freezes_midway(tmp_path, monkeypatch):
    monkeypatch.setattr(publish, "_PATIENCE", 2)
    with being_written(run := tmp_path / "r.run", records(MS)) as writer:
        writer.add(schema.Block(0, 0, 10**6, "ok", 0, 0, 0, bytes(8 * 10**6)))
    with mosquitto(tmp_path) as broker, Listener(broker.url) as listener, ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(acquire.publish, run, broker.url)
        wait_for(listener.rows)
        broker.process.send_signal(signal.SIGSTOP)
        with pytest.raises(acquire.RunError, match=r"did not answer.* of 1,000,000 readings were sent"):
            outcome.result()
        broker.process.send_signal(signal.SIGCONT)
        wait_for(lambda: listener.payloads("/status")[-1] == "offline")


@posix
def test_the_backlog_of_an_outage_is_sent_in_order(tmp_path, capfd):
    settings = "allow_anonymous true", "persistence true", f"persistence_location {tmp_path}/"
    with mosquitto(tmp_path, *settings) as broker, Listener(broker.url) as listener:
        with being_written(run := tmp_path / "r.run", records(MS)) as writer:
            with published(run, make_broker(broker.url, "lab")):
                wait_for(lambda: listener.payloads("/file"))
                broker.process.terminate()  # it saves the listener's session
                broker.process.wait()
                for n in range(1700):
                    writer.add(reading(n, MS))
                wait_for(lambda: "The run goes on" in capfd.readouterr().err)
                broker.start()
                wait_for(lambda: len(listener.rows()) >= 1700)
    assert [row["value"] for row in listener.rows()] == [reading(n, MS).value for n in range(1700)]


def test_a_resumed_run_goes_on_from_what_was_sent(tmp_path):
    run, contents = tmp_path / "r.run", records(MS)
    with mosquitto(tmp_path) as broker, Listener(broker.url) as listener, collecting(broker.url, tmp_path / "copies"):
        target = make_broker(broker.url, "lab")
        with (
            following.loaded_publisher() as ready,
            being_written(run, contents) as writer,
            published(run, target, ready),
        ):
            for n in range(10):
                writer.add(reading(n, MS))
            writer.finish("interrupted", "stopped", 10 * MS)
        (copy,) = (tmp_path / "copies").glob("*.run")
        assert_same_run(copy, run, tmp_path)
        resumed = [contents[0], schema.Event(0, 15 * MS, 1_800_000_000_123_456_789, "resumed")]
        with writing(run), appending(run, False, resumed, 10) as writer, published(run, target):
            writer.add(schema.Block(0, 10, 5, "gap"))
            writer.add(reading(15, MS))
            writer.finish("complete", "", 16 * MS)
        assert_same_run(copy, run, tmp_path)
        wait_for(lambda: len(listener.payloads("/results")) == 2)
    assert [row["seq"] for row in listener.rows()] == list(range(1, 17))


def test_a_killed_run_is_sent_to_its_end_and_does_not_look_complete(tmp_path):
    with mosquitto(tmp_path) as broker, Listener(broker.url) as listener, collecting(broker.url, tmp_path / "copies"):
        bench = write(tmp_path / "b.toml", with_broker(edited(SAMPLING, ("count = 25", "count = 99999")), broker.url))
        with started("run", bench, "--out", tmp_path / "r.run", "--simulate") as process:
            wait_for(listener.rows, timeout=60)
            (copy,) = wait_for(lambda: list((tmp_path / "copies").glob("*.run")))
            wait_for(lambda: acquire.show(copy).status == "running")
            process.kill()
            listener.await_farewell()
            assert "Traceback" not in process.stderr.read()
        assert_same_run(copy, tmp_path / "r.run", tmp_path)
    assert acquire.show(copy).status == json.loads(listener.payloads("/run")[-1])["status"] == "interrupted"


def test_a_late_collector_is_sent_what_it_missed_and_bad_receipts_change_nothing(tmp_path):
    run, contents = tmp_path / "r.run", records(MS, ("v", "w"))
    with mosquitto(tmp_path) as broker, Listener(broker.url) as listener:
        with being_written(run, contents) as writer, published(run, make_broker(broker.url, "lab")):
            for n in range(1200):
                writer.add(reading(n // 2, MS, n % 2))
            wait_for(lambda: len(listener.rows("w")) == 600)
            beyond = {"run": contents[0].id, "collector": "x", "revision": [9], "resend": [[2000, 2**53], [9, 3]]}
            for payload in ("", "OUT 1000 V", "[" * 200_000, json.dumps(beyond)):
                listener.client.publish("lab/receipt", payload, qos=1)
            listener.client.publish("lab/status", "offline", qos=1, retain=True)
            wait_for(lambda: listener.payloads("/status") == ["online", "offline", "online"])
            assert len(listener.rows("w")) == 600
            with collecting(broker.url, tmp_path / "copies"):
                (copy,) = wait_for(lambda: list((tmp_path / "copies").glob("*.run")))
                writer.finish("complete", "", 600 * MS)
                assert_same_run(copy, run, tmp_path)


@posix
def test_broker_restarts_lose_and_double_nothing():
    require(MOSQUITTO, "Mosquitto")
    result = run_path(str(ROOT / "benchmarks" / "streaming.py"))["broker_restarts"](restarts=3)
    assert result.readings > 100
    assert (result.lost, result.doubled, result.same) == (0, 0, True)


def test_the_sampling_process_loads_no_client_and_no_numpy():
    code = "import sys, acquire.engine.run, acquire.procedures.sample.plan; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "acquire.stream.following" in loaded
    assert not {"aiomqtt", "paho", "numpy", "http.server"} & set(loaded)


def test_the_telegraf_example_fits_what_is_published(sampling_run):
    config = tomllib.loads(Path(ROOT, "docs", "telegraf", "telegraf.conf").read_text(encoding="utf-8"))
    (consumer,) = config["inputs"]["mqtt_consumer"]
    with amqtt() as url, Listener(url) as listener:
        acquire.publish(sampling_run, url, prefix="lab/bench1")
        listener.await_farewell()
    heard = {topic for topic, _ in listener.seen for wanted in consumer["topics"] if topic_matches_sub(wanted, topic)}
    assert heard == {"lab/bench1/readings/v"}
    rows = listener.rows()
    assert len(rows) == 25
    assert consumer["json_time_format"] == "2006-01-02T15:04:05Z07:00"  # RFC 3339, as Go writes it
    assert len({datetime.strptime(row[consumer["json_time_key"]], "%Y-%m-%dT%H:%M:%S.%f%z") for row in rows}) == 25
    for row in rows:
        assert all(isinstance(row[key], str | bool) for key in consumer["tag_keys"] + consumer["json_string_fields"])
        assert not any(isinstance(cell, dict | list) for cell in row.values())

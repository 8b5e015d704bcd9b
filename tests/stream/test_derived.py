"""Derived quantities over MQTT, against a real broker on loopback."""

import json
from dataclasses import replace

import pytest

import acquire
from brokers import Listener, amqtt, assert_same_run, collecting
from made_runs import being_written, reading, records

MS = 10**6


def test_a_derived_quantity_is_published_for_each_slot_and_a_collector_passes_it_by(tmp_path, caplog):
    header, *rest = records(MS, ("a", "b"))
    with being_written(run := tmp_path / "r.run", [replace(header, derived={"b/a": "b - a"}), *rest]) as writer:
        for n in range(600):
            writer.add(reading(n, MS))
            writer.add(reading(n, MS, 1))
        writer.finish("complete", "", 600 * MS)
    with amqtt() as url, Listener(url) as listener, collecting(url, tmp_path / "copies"):
        acquire.publish(run, url, prefix="lab")
        listener.await_farewell()
        assert_same_run(next((tmp_path / "copies").glob("*.run")), run, tmp_path)
    rows = [row for payload in listener.payloads("lab/derived/b%2Fa") for row in json.loads(payload)]
    assert [(row["n"], row["unit"]) for row in rows] == [(n, "V") for n in range(600)]
    assert [row["value"] for row in rows] == pytest.approx([1] * 600)
    assert not caplog.text

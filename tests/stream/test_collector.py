"""Rebuilding runs from messages that come late, twice, never, or from an enemy."""

import json
import math
import random
import signal
import sqlite3
import struct
import sys
from contextlib import closing
from dataclasses import replace

import pytest

import acquire
from acquire.runfile import schema
from acquire.runfile.reader import read_run
from acquire.stream import messages
from acquire.stream.copy import copy_path
from acquire.stream.intake import LARGEST_PAYLOAD, Intake
from acquire.stream.snapshot import Snapshot
from acquire.stream.spans import Spans
from brokers import assert_same_run, collecting, mosquitto
from helpers import started, wait_for
from made_runs import being_written, reading, records

MS = 10**6


def traffic(run, prefix="lab", size=10):
    """The snapshot of a run, then its readings in batches of that size, as (topic, payload) pairs."""
    with read_run(run) as file:
        sent, after = [messages.file(Snapshot.of(file))], 0
        while after < file.last_seq():
            batch, after = messages.next_readings(file, after, min(after + size, file.last_seq()))
            sent += batch
    return [(f"{prefix}/{message.topic}", message.payload.encode()) for message in sent]


def gather(folder, pairs):
    """One life of a collector."""
    folder.mkdir(exist_ok=True)
    with closing(Intake(folder, "test")) as intake:
        for topic, payload in pairs:
            intake.take(topic, payload)
    return intake


def only_copy(folder):
    (copy,) = folder.iterdir()
    return copy


def test_spans_agree_with_a_set():
    chance, spans, numbers = random.Random(1), Spans(), set()
    for _ in range(400):
        first = chance.randint(1, 600)
        span = range(first, first + chance.randint(1, 4))
        assert {n for a, b in spans.add(span[0], span[-1]) for n in range(a, b + 1)} == set(span) - numbers
        numbers.update(span)
        absent = [n for n in range(1, 701) if n not in numbers]
        assert [n for a, b in spans.holes(1, 700) for n in range(a, b + 1)] == absent
        assert (spans.count, spans.highest, spans.whole_until) == (len(numbers), max(numbers), absent[0] - 1)


@pytest.mark.parametrize("kind", ["calibration_run", "sampling_run"])
def test_shuffled_and_repeated_messages_give_the_same_run_and_report(tmp_path, request, kind):
    run = request.getfixturevalue(kind)
    pairs = traffic(run, size=3) + traffic(run, size=7)
    random.Random(2).shuffle(pairs)
    assert gather(tmp_path / "copies", pairs).rejected == 0
    assert_same_run(copy := only_copy(tmp_path / "copies"), run, tmp_path)
    for name, path in (("copy", copy), ("original", run)):
        acquire.write_report(path, tmp_path / f"{name}.html")
    assert (tmp_path / "copy.html").read_bytes() == (tmp_path / "original.html").read_bytes()


def test_bursts_gaps_events_and_a_year_of_nanoseconds_are_carried(tmp_path):
    period, run = 10**13 + 1, tmp_path / "r.run"
    with being_written(run, records(period, ("run", "file"), timing="instrument", timebase=1e-9)) as writer:
        writer.add(schema.Block(0, 0, 3, "ok", 0, 12_345, 678, struct.pack("<3d", 1.5, math.nan, 0.1 + 0.2)))
        writer.add(schema.Block(0, 3, 3000, "gap"))
        writer.add(schema.Block(1, 0, 3003, "gap"))
        writer.add(schema.Event(0, 3003 * period, 1_900_000_000_123_456_789, "resumed"))
        for channel in (0, 1):
            writer.add(reading(3003, period, channel))
        writer.finish("complete", "", 3004 * period)
    pairs = traffic(run, "a/readings", size=10**6)
    assert sum(len(json.loads(payload)) for _, payload in pairs[1:]) == 7
    gather(tmp_path / "copies", pairs[:1] + traffic(run, "a/readings", size=700)[2:4])
    assert gather(tmp_path / "copies", pairs).rejected == 0
    assert_same_run(only_copy(tmp_path / "copies"), run, tmp_path)


def test_a_gap_is_named_asked_for_and_filled_after_a_restart(tmp_path, calibration_run, caplog):
    snapshot, first, middle, last = traffic(calibration_run)
    (folder := tmp_path / "copies").mkdir()
    with closing(Intake(folder, "test")) as intake:
        for pair in (snapshot, first, last):
            intake.take(*pair)
        assert [receipt.resend for _, receipt in intake.receipts()] == [[]]  # it may still be on its way
        assert wait_for(lambda: [receipt.resend for _, receipt in intake.receipts()]) == [[(11, 20)]]
    (summary,) = intake.closed.values()
    assert (summary.status, summary.readings, summary.missing, summary.gaps) == ("interrupted", 15, 10, [(11, 20)])
    result = acquire.show(only_copy(folder))
    assert (result.status, result.verdict) == ("interrupted", "incomplete")
    assert "10 readings are missing (seq 11-20)" in result.message
    assert "seq 11-20" in caplog.text
    gather(folder, [last, middle, first])
    assert_same_run(only_copy(folder), calibration_run, tmp_path)


def test_a_missing_end_is_a_gap_too(tmp_path, sampling_run):
    gather(tmp_path, traffic(sampling_run)[:-1])
    result = acquire.show(only_copy(tmp_path))
    assert result.status == "interrupted"
    assert "seq 21-25" in result.message


def test_an_old_snapshot_or_a_forged_reading_beyond_the_end_leaves_no_trace(tmp_path, sampling_run):
    pairs = traffic(sampling_run)
    final = Snapshot.decode(pairs[0][1])
    early = Snapshot("running", 0, [replace(final.header, status="running", end_ns=None), *final.records[1:]])
    start = pairs[0][0], early.encode().encode()
    row = json.loads(pairs[1][1])[0]
    forged = [(pairs[1][0], json.dumps([row | {"seq": seq}]).encode()) for seq in (26, 2**52)]
    gather(tmp_path / "copies", [start, *forged, *pairs, start, *forged])
    assert_same_run(only_copy(tmp_path / "copies"), sampling_run, tmp_path)


def test_hostile_messages_are_counted_and_change_nothing(tmp_path, sampling_run):
    (file, described), (readings, rows), *_ = pairs = traffic(sampling_run)
    snapshot, row = Snapshot.decode(described), json.loads(rows)[0] | {"status": "ok", "value": 1, "t": 0, "u_t": 0}

    def with_header(**changes):
        return replace(snapshot, records=[replace(snapshot.header, **changes), *snapshot.records[1:]]).encode()

    junk = [b"\xff\xfe", b"null", b"[]", b"{}", b"[1]", b"[" * 100_000, b" " * (LARGEST_PAYLOAD + 1)]
    bad_rows = [
        {"run": "../../x"}, {"seq": 0}, {"seq": 2**64}, {"seq": "1"}, {"seq": True}, {"value": math.nan},
        {"value": None}, {"value": "1; DROP TABLE run"}, {"t": 1e300}, {"channel": "other"}, {"point": 3},
        {"status": "=cmd|Ω"}, {"slots": 5}, {"ns": "1 2 3 4 5"}, {"ns": "- -"},
    ]  # fmt: skip
    bad_files = [
        *(described.decode().replace(snapshot.header.id, name) for name in ("../../x", "/x", "C:x", "a" * 999)),
        described.decode().replace('"format":2', '"format":99'),
        with_header(id="other", start_utc_ns=2**70),
        with_header(kind="calibration"),
        replace(snapshot, records=[snapshot.header, replace(snapshot.channels[0], id=7)]).encode(),
    ]
    hostile = [(topic, payload) for topic in (file, readings, "lab/run") for payload in junk]
    hostile += [(readings, json.dumps([row | change]).encode()) for change in bad_rows]
    hostile += [(file, text.encode()) for text in bad_files]
    foreign = [("kitchen/light", b"on"), ("file", b"{}"), ("lab/readings", b"[]"), (file, b"")]
    (nest := tmp_path / "a" / "b").mkdir(parents=True)
    assert gather(nest / "copies", [pairs[0], *hostile, *foreign, *pairs[1:]]).rejected == len(hostile)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [only_copy(nest / "copies")]
    assert_same_run(only_copy(nest / "copies"), sampling_run, tmp_path)


def test_each_rig_has_a_plain_name_of_its_own(tmp_path):
    prefixes = ["lab/a", "lab-a", "lab%2Fa", "../..", "/etc", "C:\\x", "con", "é" * 256, "é" * 255]
    paths = [copy_path(tmp_path, prefix, "id") for prefix in prefixes]
    assert paths[0].name == "lab+a+id.run"
    assert len(set(paths)) == len(prefixes)
    assert all(path.parent == tmp_path and path.name.count(".") == 1 and len(path.name) < 100 for path in paths)


def test_a_file_that_is_not_a_copy_is_left_alone(tmp_path, sampling_run, caplog):
    path = copy_path(tmp_path, "lab", acquire.show(sampling_run).run)
    path.write_bytes(sampling_run.read_bytes())
    assert gather(tmp_path, traffic(sampling_run)).rejected == 4
    assert path.read_bytes() == sampling_run.read_bytes()
    assert "left alone" in caplog.text


def test_a_damaged_copy_does_not_stop_the_other_rigs(tmp_path, sampling_run):
    pairs = traffic(sampling_run)
    gather(folder := tmp_path / "copies", pairs[:1])
    with closing(sqlite3.connect(only_copy(folder))) as db:
        db.execute("DROP TABLE readings")
    assert gather(folder, pairs + traffic(sampling_run, "other")).rejected == len(pairs)
    assert_same_run(copy_path(folder, "other", acquire.show(sampling_run).run), sampling_run, tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals")
def test_a_killed_collector_gets_what_the_broker_kept_for_it(tmp_path, sampling_run, calibration_run):
    with mosquitto(tmp_path) as broker:
        command = "collect", broker.url, "--out", tmp_path / "copies", "--prefix", "lab", "--json"
        with started(*command) as process:
            assert "Collecting" in process.stderr.readline()
            with pytest.raises(acquire.InputError, match="another process"), collecting(broker.url, command[3]):
                pass
        for run, prefix in ((sampling_run, "lab/a"), (calibration_run, "lab/b"), (sampling_run, "elsewhere")):
            acquire.publish(run, broker.url, prefix=prefix)
        with started(*command) as process:
            for run, prefix in ((sampling_run, "lab/a"), (calibration_run, "lab/b")):
                wait_for((copy := copy_path(tmp_path / "copies", prefix, acquire.show(run).run)).exists)
                assert_same_run(copy, run, tmp_path)
            process.send_signal(signal.SIGTERM)
            runs = json.loads(process.communicate(timeout=30)[0])["runs"]
    assert process.returncode == 0
    assert sorted((run["prefix"], run["status"], run["readings"], run["gaps"]) for run in runs) == [
        ("lab/a", "complete", 25, []),
        ("lab/b", "complete", 25, []),
    ]

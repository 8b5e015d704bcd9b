"""A reading of something else is never ok, and a run carries on through ordinary mishaps."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest

import acquire
from acquire.auditing.virtual import VirtualBench
from acquire.bench import clock
from acquire.engine.plan import load_plan
from acquire.engine.simulation import plan_simulation
from acquire_drivers import Output
from acquire_drivers.errors import ChangedError
from brokers import Listener, amqtt, assert_same_run, collecting, with_broker
from driver_bench import METERS, SOURCE_METERS, in_memory, part, setup_of
from helpers import ACQUIRE, CALIBRATION, METER_IDENTITY, SAMPLING, cli, edited, read_csv, scripted, write

STEADY = SAMPLING + '[simulate.dut]\nsignal = { kind = "drift", offset = 5, rate = 0 }\n'
REFERENCE = edited(
    CALIBRATION,
    (
        "[calibrate]",
        '[instruments.ref]\nmodel = "keysight-34470a"\naddress = "/no/such/ref"\n[calibrate]\nreference = "ref"',
    ),
    ("-10, -5, 0, 5, 10", "0, 1, 5, 10"),
    ("[simulate.cal]", "[simulate.ref]\naperture = 0\n[simulate.cal]"),
)


@pytest.mark.parametrize("kind", ["null", "range", "terminals", "power"])
@pytest.mark.parametrize("model", [model for model in METERS if model != "scpi-meter"])
def test_every_meter_notices_a_change(model, kind):
    if (model, kind) == ("fluke-8588a", "null"):
        pytest.skip("its zero cannot be asked for")
    if model == "fluke-8508a" and kind != "power":
        pytest.skip("its settings cannot be asked for, so they are sent before each reading")
    if kind == "terminals" and model.endswith(("34420a", "2182a", "970a", "972a")):
        pytest.skip("it has no rear terminals")
    rig, _, meter = in_memory({"box": part(model)})
    meter.configure(setup_of(model))
    meter.confirm()
    rig.inject("box", kind)
    with pytest.raises(ChangedError, match="has been changed"):
        meter.confirm()


@pytest.mark.parametrize("kind", ["level", "standby", "power"])
@pytest.mark.parametrize("model", ["fluke-5522a", "fluke-5720a", "yokogawa-gs200", "rigol-dp832", *SOURCE_METERS])
def test_every_source_notices_a_change(model, kind):
    rig, _, source = in_memory({"box": part(model)})
    source.apply(Output("dcv", 10))
    source.check()
    rig.inject("box", kind)
    with pytest.raises(ChangedError):
        source.check()


@pytest.mark.parametrize(("name", "kind"), [("dut", "null"), ("dut", "range"), ("dut", "power"), ("cal", "level")])
def test_a_point_is_withdrawn_and_taken_again_after_a_change(simulated_bench, tmp_path, name, kind):
    bench = simulated_bench(CALIBRATION)
    bench.inject(name, kind, after=7)
    points = bench.run(tmp_path / "r.run").sweeps[0].points
    assert all(abs(point.error - (20e-6 * point.nominal + 5e-6)) <= point.U for point in points)
    acquire.export(tmp_path / "r.run", tmp_path / "r.csv")
    rows = read_csv(tmp_path / "r.csv")
    assert [(row["status"], row["value"]) for row in rows[5:10]] == [("changed", "")] * 5
    assert all(abs(float(row["value"]) - float(row["nominal"])) < 1e-3 for row in rows[:5] + rows[10:])


@pytest.mark.parametrize("kind", ["null", "power"])
def test_sampled_readings_are_withdrawn_in_every_output(simulated_bench, tmp_path, kind):
    with amqtt() as url, Listener(url) as listener, collecting(url, tmp_path / "copies"):
        bench = simulated_bench(with_broker(edited(STEADY, ("count = 25", "count = 130")), url))
        bench.inject("dut", kind, after=10)
        result = bench.run(tmp_path / "r.run")
        listener.await_farewell()
        assert_same_run(next((tmp_path / "copies").glob("*.run")), tmp_path / "r.run", tmp_path)
    (channel,), latest = result.channels, {row["seq"]: row for row in listener.rows("v")}
    assert (channel.min, channel.max) == pytest.approx((5, 5), abs=0.01)
    assert channel.counts["changed"] > 9
    assert "ok" in channel.trace.status[100:]
    assert "withdrawn" in [note.code for note in result.notes]
    for rows in (latest.values(), read_csv(tmp_path / "original.csv")):
        assert sum(row["status"] == "changed" for row in rows) == channel.counts["changed"]
        assert all(abs(float(row["value"]) - 5) < 0.01 for row in rows if row["status"] == "ok")


def test_a_change_is_found_when_the_run_is_stopped_and_between_channels(simulated_bench, tmp_path):
    def stop(progress):
        if progress.done > 4:
            raise KeyboardInterrupt

    second = '[sample.channels.w]\ninstrument = "dut"\nrange = "100 V"\n[simulate.dut]'
    for number, text in enumerate((STEADY, edited(STEADY, ("[simulate.dut]", second), ("20 ms", "50 ms")))):
        bench = simulated_bench(edited(text, ("count = 25", "")))
        bench.inject("dut", "null", after=3)
        channels = bench.run(tmp_path / f"{number}.run", progress=stop).channels
        assert any("changed" in channel.counts for channel in channels)
        assert not any((abs(channel.trace.value - 5) > 0.1).any() for channel in channels)


def test_a_burst_is_withdrawn_after_a_change(simulated_bench, tmp_path):
    changes = ("hp-34401a", "keysight-34465a"), ("nplc = 0.02", ""), ('"20 ms"', '"1 ms"\ntiming = "instrument"')
    bench = simulated_bench(edited(STEADY, *changes))
    bench.inject("dut", "null", after=5)
    assert bench.run(tmp_path / "r.run").channels[0].counts == {"ok": 0, "changed": 25}


def test_a_loop_gets_no_reading_from_a_meter_that_was_changed(simulated_bench):
    simulated = simulated_bench(STEADY)
    with simulated.connect() as bench:
        bench["dut"].read("dcv", 10)
        simulated.inject("dut", "null")
        with pytest.raises(acquire.RunError, match="CALC:STAT"):
            bench["dut"].read("dcv", 10)
        assert bench["dut"].read("dcv", 10).value == pytest.approx(5, abs=0.01)


def test_a_reading_beyond_full_scale_is_an_overload(simulated_bench, tmp_path):
    bench = simulated_bench(STEADY + 'faults = { kind = "off-scale", after = 3 }')
    assert bench.run(tmp_path / "r.run").channels[0].counts["overload"] == 1
    answers = {"*IDN?": METER_IDENTITY, "READ?": "+4.70000000E+03", "SYST:ERR?": '0,""', "FUNC?": '"VOLT"'}
    answers |= {"VOLT:DC:RANG?": "10", "VOLT:DC:NPLC?": "10"}
    with scripted(lambda line, link: "?" in line and link.sendall(f"{answers.get(line, 0)}\n".encode())) as (port, _):
        with acquire.instrument("hp-34401a", f"tcp://127.0.0.1:{port}") as dmm:
            assert np.isnan(dmm.read("dcv", 10).value)


@pytest.mark.parametrize(("kind", "words"), [("open", "a lead is open"), ("reversed", "the leads are reversed")])
@pytest.mark.parametrize("name", ["dut", "ref"])
def test_wrong_leads_stop_a_sweep_before_it_climbs(simulated_bench, tmp_path, name, kind, words):
    bench = simulated_bench(REFERENCE)
    bench.inject(name, kind)
    with pytest.raises(acquire.RunError, match=f"{name} reads .* at 1 V: it seems that {words}"):
        bench.run(tmp_path / "r.run")
    assert max(change.setting for change in bench.outputs("cal")) == 1
    assert acquire.show(tmp_path / "r.run").verdict == "incomplete"


def test_a_level_that_is_not_reached_is_a_fault_also_in_a_stored_run(simulated_bench, tmp_path):
    with pytest.raises(acquire.RunError, match="level was not reached"):
        simulated_bench(edited(REFERENCE, ('settling = "5 ms"', "gain_error = -0.3\nsettling = 0"))).run(
            tmp_path / "a.run"
        )
    assert simulated_bench(REFERENCE).run(tmp_path / "b.run").verdict == "pass"
    change(tmp_path / "b.run", "UPDATE readings SET value = 0")
    assert [point.status for point in acquire.show(tmp_path / "b.run").sweeps[0].points] == ["ok", *["missing"] * 3]


def change(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


def test_an_hour_of_sleep_is_a_gap_of_an_hour(simulated_bench, tmp_path):
    text = edited(STEADY, ("count = 25", 'duration = "3600.8 s"')) + '[simulate]\nsleep_at = 0.3\nsleep_for = "1 h"'
    result = simulated_bench(text).run(tmp_path / "r.run")
    trace = result.channels[0].trace
    assert np.diff(trace.t[trace.status == "ok"]).max() == pytest.approx(3600, abs=0.5)
    assert result.channels[0].counts["gap"] == pytest.approx(180_000, abs=25)
    assert "gap" in [note.code for note in result.notes]


@pytest.mark.skipif(sys.platform != "linux", reason="the boot-time clock is Linux's")
def test_the_clock_is_the_one_that_counts_sleep(monkeypatch):
    slept = [0]
    monkeypatch.setattr(time, "clock_gettime_ns", lambda which: slept[0] * (which == time.CLOCK_BOOTTIME))
    now = clock._clock_that_counts_sleep()
    before, slept[0] = now(), 3600 * 10**9
    assert now() - before == 3600 * 10**9


@pytest.mark.parametrize("dropped", [["dut"], ["dut", "other"]])
def test_twins_that_both_reconnect_may_have_swapped(simulated_bench, tmp_path, dropped):
    other = '[instruments.other]\nmodel = "hp-34401a"\naddress = "/no/such/other"\nnplc = 0.02\n'
    bench = simulated_bench(f'{SAMPLING}[sample.channels.w]\ninstrument = "other"\nrange = 10\n{other}')
    for name in dropped:
        bench.inject(name, "drop", after=3)
    assert ("twins" in [note.code for note in bench.run(tmp_path / "r.run").notes]) == (len(dropped) == 2)


def test_a_link_that_was_closed_while_idle_costs_no_reading(simulated_bench, tmp_path):
    bench = simulated_bench(edited(STEADY, ("20 ms", "0.4 s"), ("25", "4")))
    bench.inject("dut", "idle", after=1, delay=0.15)
    assert bench.run(tmp_path / "r.run").channels[0].counts == {"ok": 4}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dut", "cal"])
def test_a_calibration_outlasts_an_adapter_that_is_away(simulated_bench, tmp_path, name):
    bench = simulated_bench(CALIBRATION)
    bench.inject(name, "unplug", after=7, delay=3)
    assert bench.run(tmp_path / "r.run").verdict == "pass"


def test_another_programs_write_lock_costs_no_reading(simulated_bench, tmp_path):
    def lock(progress):
        if not other:
            other.append(sqlite3.connect(tmp_path / "r.run", timeout=30))
            other[0].execute("BEGIN IMMEDIATE")
        elif progress.done == 12:
            other[0].close()

    other, bench = [], simulated_bench(edited(STEADY, ("20 ms", "0.1 s"), ("25", "12")))
    assert bench.run(tmp_path / "r.run", progress=lock).channels[0].counts == {"ok": 12}


@pytest.mark.skipif(sys.platform == "win32", reason="an open file cannot be replaced, so the reader is waited for")
def test_a_complete_run_is_whole_in_its_file_though_a_reader_keeps_an_old_view(simulated_bench, tmp_path):
    def look(_):
        if not readers:
            readers.append(sqlite3.connect(f"file:{tmp_path / 'r.run'}?mode=ro", uri=True))
            readers[0].execute("BEGIN")
            readers[0].execute("SELECT * FROM run").fetchall()

    readers = []
    result = simulated_bench(CALIBRATION).run(tmp_path / "r.run", progress=look)
    assert readers[0].execute("SELECT status FROM run").fetchall() == [("running",)]
    readers[0].close()
    assert [path.name for path in tmp_path.glob("*r.run*")] == ["r.run"]
    assert acquire.show(shutil.copy(tmp_path / "r.run", tmp_path / "copy.run")).to_dict() == result.to_dict()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("setpriv"), reason="it needs setpriv, so that file modes bind root too")
def test_a_killed_run_opens_from_a_read_only_folder_and_export_warns_of_a_missing_log(tmp_path):
    folder, bench = tmp_path / "archive", write(tmp_path / "b.toml", CALIBRATION)
    folder.mkdir()
    code = "import acquire, os, sys; die = lambda p: p.done == 7 and os._exit(1)\n"
    code += "acquire.run(*sys.argv[1:], simulate=True, progress=die)"
    subprocess.run([sys.executable, "-c", code, bench, folder / "a.run"], check=False)
    shutil.copy(folder / "a.run", folder / "alone.run")
    shutil.copy(folder / "a.run", tmp_path / "alone.run")
    (folder / "a.run-shm").unlink()
    assert (
        "a killed run keeps its last readings"
        in cli("export", tmp_path / "alone.run", "--out", tmp_path / "a.csv").stderr
    )
    plain = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] * (os.getuid() == 0)
    for path in (*folder.iterdir(), folder):
        path.chmod(0o555)
    try:
        for name, first in (("a", "ok"), ("alone", "missing")):
            shown = json.loads(subprocess.check_output([*plain, *ACQUIRE, "show", folder / f"{name}.run", "--json"]))
            assert (shown["status"], shown["sweeps"][0]["points"][0]["status"]) == ("interrupted", first)
    finally:
        folder.chmod(0o755)


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE points SET reference = reference + 1e-3",
        "UPDATE points SET correction = 1e-3",
        "UPDATE channels SET resolution = 1e-3",
        "UPDATE instruments SET identity = 'other'",
        "UPDATE run SET common_share = 0.5",
        "UPDATE run SET simulated = 0",
    ],
)
def test_the_full_digest_covers_what_the_digest_of_the_readings_does_not(calibration_run, tmp_path, statement):
    change(copy := shutil.copy(calibration_run, tmp_path / "r.run"), statement)
    before, after = acquire.show(calibration_run), acquire.show(copy)
    assert (after.digest == before.digest, after.full_digest == before.full_digest) == (True, False)


def test_a_certificate_names_the_release_that_computed_it(calibration_run, tmp_path):
    change(copy := shutil.copy(calibration_run, tmp_path / "r.run"), "UPDATE run SET software = 'acquire-bench 0.0.7'")
    release = cli("--version").stdout.split()[-1]
    for suffix, mark in (("html", "computed with acquire-bench "), ("xml", "v")):
        acquire.write_report(copy, page := tmp_path / f"r.{suffix}")
        assert all(words in page.read_text(encoding="utf-8") for words in (mark + release, "0.0.7"))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no full device")  # noqa: PTH110
def test_output_to_a_full_disk_exits_with_3(calibration_run):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = subprocess.run([*ACQUIRE, "show", calibration_run], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n"), "No space" in done.stderr) == (3, 1, True)


@pytest.mark.parametrize("part_of_key", ["a.", '"a" . ', "'#'.", '"=".', '"\\"".'])
def test_a_deep_dotted_key_is_refused_however_it_is_quoted(tmp_path, part_of_key):
    with pytest.raises(acquire.InputError, match="nested too deeply"):
        acquire.check(write(tmp_path / "b.toml", f'x = """a\n"b"""\n[{part_of_key * 30}a]\n'))
    dots = edited(CALIBRATION, ("settle = 0", f'settle = 0 # {"." * 99}\nwiring = "{"a." * 99}"'))
    assert acquire.simulate(write(tmp_path / "b.toml", dots)).close() is None


def test_a_loss_of_power_within_a_check_does_not_hide_a_null(tmp_path):
    plan = load_plan(write(tmp_path / "b.toml", edited(SAMPLING, ("20 ms", "2 s"), ("25", "1"))))
    bench = VirtualBench(plan, plan_simulation(plan).parts, 0.0, 0)
    exchange, heard = bench.rig.exchange, []

    def with_mishaps(name, data):
        heard.append(data)
        if data == b"READ?\n":
            bench.rig.inject("dut", "null")
        elif data == b"CALC:STAT?\n" and b"READ?\n" in heard and heard[heard.index(b"READ?\n") :].count(data) == 1:
            bench.rig.inject("dut", "power")
        return exchange(name, data)

    bench.rig.exchange = with_mishaps
    with bench.run() as run:
        assert [reading.status for _, reading in run.readings()] == ["changed"]

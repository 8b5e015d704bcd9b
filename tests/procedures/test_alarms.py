"""Alarms of sampling runs, against signals whose crossings are known."""

import json
import math

import pytest

import acquire
from brokers import Listener, amqtt
from helpers import SAMPLING, cli, edited, wait_for, write


def bench(tmp_path, keys, simulate, *changes):
    text = edited(SAMPLING, ("count = 25", "count = 60"), *changes)
    return write(tmp_path / "b.toml", f"{text}{keys}\n[simulate.dut]\naperture = 0\n{simulate}\n")


def burst(tmp_path, keys, signal, count=3000):
    changes = ('"20 ms"', '"1 ms"\ntiming = "instrument"'), ("count = 60", f"count = {count}"), ("nplc = 0.02", "")
    model = "hp-34401a", "keysight-34465a"
    file = bench(tmp_path, keys, f"signal = {signal}", model, *changes)
    return acquire.run(file, tmp_path / "r.run", simulate=True)


def test_an_alarm_is_raised_at_the_limit_and_cleared_at_the_hysteresis(tmp_path):
    """A sine of 2 V is above 1 V from 30° on, and back at 0.5 V at 165.5°."""
    result = burst(
        tmp_path, 'limits = ["-1 V", "1 V"]\nhysteresis = "0.5 V"', '{kind="sine", amplitude=2, frequency=1}'
    )
    whole = [alarm for alarm in result.alarms if alarm.start > 0.01 and alarm.end]
    assert len(whole) >= 4
    assert all({a.state, b.state} == {"high", "low"} for a, b in zip(whole, whole[1:]))  # noqa: B905, RUF007
    expected = (180 - math.degrees(math.asin(0.25)) - 30) / 360
    assert [alarm.end - alarm.start for alarm in whole] == pytest.approx([expected] * len(whole), abs=0.002)
    assert [abs(alarm.value) for alarm in whole] == pytest.approx([1.006] * len(whole), abs=0.007)
    assert result.status == "complete"


def test_a_signal_that_swings_across_a_limit_does_not_fill_the_file(tmp_path):
    result = burst(tmp_path, "limits = [-inf, 1]", '{kind="sine", amplitude=2, frequency=100}')
    assert 20 < len(result.alarms) < 25  # of 300 crossings
    assert {alarm.state for alarm in result.alarms} == {"high"}


def test_limits_apply_to_corrected_values(tmp_path, calibration_run):
    """The meter reads 5 V as 5.000105 V, and its calibration knows that."""
    meter = 'gain_error = 20e-6\noffset = "5 uV"\nnoise = 0\nsignal = {kind="drift", rate=0, offset=5}'
    states = []
    for number, keys in enumerate(["", f"calibration = {json.dumps(str(calibration_run))}"]):
        changes = ("nplc = 0.02", "nplc = 10"), ('"20 ms"', '"0.4 s"'), ("count = 60", "count = 2")
        file = bench(tmp_path, f"limits = [4.9, 5.00008]\n{keys}", meter, *changes)
        states.append([a.state for a in acquire.run(file, tmp_path / f"{number}.run", simulate=True).alarms])
    assert states == [["high"], []]


def test_an_alarm_stops_an_endless_run_and_shows_everywhere(tmp_path):
    with amqtt() as url, Listener(url) as listener:
        keys = f'limits = [-1, 1]\non_alarm = "stop"\n[mqtt]\nurl = "{url}"'
        file = bench(tmp_path, keys, 'signal = {kind="step", height=2, at=1}', ("count = 60", ""))
        done = cli("run", file, "--out", tmp_path / "r.run", "--simulate")
        listener.await_farewell()
        listener.seen.clear()
        listener.client.subscribe("+/alarms")
        wait_for(lambda: listener.payloads("/alarms"))
    retained = json.loads(listener.payloads("/alarms")[-1])
    acquire.write_report(tmp_path / "r.run", tmp_path / "r.html")
    words = "v is above its limit of 1"
    assert done.returncode != 0
    assert "ALARM at" in done.stderr
    assert f"stopped by an alarm: {words}" in " ".join(done.stderr.split())
    assert words in done.stdout
    assert words in (tmp_path / "r.html").read_text(encoding="utf-8").split("<figure")[0]
    assert [(alarm["channel"], alarm["state"]) for alarm in retained["raised"]] == [("v", "high")]
    assert acquire.show(tmp_path / "r.run").status == "interrupted"


def test_a_silent_channel_raises_an_alarm_and_a_run_that_lost_most_slots_says_so_first(tmp_path):
    fault = 'faults = {kind="unplug", after=10, delay="2 s"}'
    file = bench(tmp_path, 'silence = "0.5 s"', fault, ("count = 60", "count = 170"))
    result = acquire.run(file, tmp_path / "r.run", simulate=True)
    (alarm,) = result.alarms
    assert (alarm.state, alarm.end is None) == ("silent", False)
    assert "mostly-lost" in [note.code for note in result.notes]
    assert "% of its slots" in cli("show", tmp_path / "r.run").stdout.split("Mean")[0]


def test_an_overload_is_beyond_any_limit(tmp_path):
    file = bench(tmp_path, "limits = [-20, 20]", 'faults = {kind="overload", after=10}')
    (alarm,) = acquire.run(file, tmp_path / "r.run", simulate=True).alarms
    assert (alarm.state, alarm.value, alarm.end > alarm.start) == ("overload", None, True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("limits = [2, 1]", "lower limit first"),
        ('limits = ["1 A", "2 A"]', "limits"),
        ("limits = [1]", "limits"),
        ("limits = [nan, 1]", "finite"),
        ("hysteresis = 1", "needs `limits`"),
        ("limits = [0, 1]\nhysteresis = 2", "distance between"),
        ('silence = "1 ms"', "longer than the period"),
    ],
)
def test_alarm_keys_that_make_no_sense_are_refused(tmp_path, keys, message):
    with pytest.raises(acquire.InputError, match=message):
        acquire.run(bench(tmp_path, keys, ""), tmp_path / "r.run", simulate=True)

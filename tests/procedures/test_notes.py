"""What sampling, a user's loop and a budget warn of, and which results carry a calibration's notes."""

from dataclasses import replace

import pytest

import acquire
from acquire.analysis import load_calibration
from acquire.engine.plan import load_plan
from acquire.notes import Note
from helpers import write

DMM = {"model": "hp-34401a", "address": "/no/such/dut"}
FAST_DMM = {"model": "hp-3458a", "address": "GPIB0::22::INSTR"}
CAL = {"model": "fluke-5522a", "address": "/no/such/cal"}
CERTIFIED = {"nominal": 1, "actual": 1.00001, "U": "5 ppm"}
VOLTS = {"instrument": "dut", "range": "10 V"}


def sampling(dut, channels=None, **keys):
    return {
        "instruments": {"dut": dut},
        "sample": {"period": 2, "count": 3, "channels": channels or {"v": VOLTS}, **keys},
    }


def script(**instruments):
    return {"instruments": instruments}


@pytest.mark.parametrize(
    ("bench", "unused"),
    [
        (sampling(DMM | {"nplc": 1, "autozero": True, "accuracy": "1 %"}), set()),
        (sampling(DMM | {"certified": CERTIFIED, "common_share": 1}), {"certified", "common_share"}),
        (sampling(DMM | {"common_share": 1}, {"a": VOLTS, "b": VOLTS}), set()),
        (sampling(FAST_DMM | {"timebase": "1 ppm", "sample_jitter": "1 ns"}), {"timebase", "sample_jitter"}),
        (sampling(FAST_DMM | {"timebase": "1 ppm", "autozero": True}, timing="instrument"), {"autozero"}),
        (sampling(FAST_DMM | {"nplc": 1, "aperture": "1 ms"}), {"nplc"}),
        (sampling({"model": "manual", "resolution": "1 mV", "max_output": 5}, {"v": VOLTS | {"on_alarm": "stop"}}),
         {"max_output", "on_alarm"}),
        (script(cal=CAL | {"certified": CERTIFIED, "common_share": 1}, dut=FAST_DMM | {"timebase": "1 ppm"}), set()),
        (script(dut=DMM | {"certified": CERTIFIED, "timebase": "1 ppm"}), {"certified", "timebase"}),
        (script(dut=DMM | {"calibration": "cal.run", "common_share": 1}), {"common_share"}),
    ],
)  # fmt: skip
def test_a_key_without_an_effect_gets_a_warning(bench, unused):
    warnings = [note for note in load_plan(bench).warnings if note.code == "unused-key"]
    assert {note.partition("the key ")[2].split()[0] for note in warnings} == unused


def test_a_calibrations_flag_reaches_every_later_result(tmp_path, calibration_run, monkeypatch):
    flag, plain = Note("overdue", "the standard was overdue"), load_calibration.from_sweep

    def flagged(*arguments):
        return replace(found := plain(*arguments), notes=[*found.notes, flag])

    monkeypatch.setattr(load_calibration, "from_sweep", flagged)
    monkeypatch.setattr("acquire.analysis.plan.from_sweep", flagged)
    dut = DMM | {"nplc": 0.02, "calibration": calibration_run}
    sampled, scripted = tmp_path / "sampled.run", tmp_path / "scripted.run"
    results = {"sampling": acquire.run(sampling(dut, period="20 ms", count=12), sampled, simulate=True)}
    with acquire.connect(script(dut=dut), scripted, simulate=True) as bench:
        for x in range(3):
            bench.record(x=x, y=bench["dut"].read("dcv", "10 V"))
    results |= {
        "script": acquire.show(scripted),
        "fit of a channel": acquire.fit(sampled, y="v"),
        "fit of a channel as a table": acquire.fit(sampled, uy=1e-3),
        "fit of rows": acquire.fit(scripted, x="x", y="y"),
        "fit of the calibration": acquire.fit(calibration_run),
        "retime": acquire.retime(sampled),
        "plan": acquire.plan(calibration_run),
    }
    assert [name for name, result in results.items() if flag not in result.notes] == []
    for run in (sampled, scripted):
        acquire.write_report(run, page := run.with_suffix(".html"))
        assert flag in page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("readings", "is_flagged"),
    [
        ([10.0, 10.1, 10.2, 10.3, 10.4, 10.5, 10.6, 10.7], True),
        ([10.3, 10.7, 10.0, 10.5, 10.4, 10.1, 10.6, 10.2], False),
    ],
    ids=["climbing", "shuffled"],
)
def test_the_mean_of_a_short_series_that_climbs_gets_a_note(tmp_path, readings, is_flagged):
    def meter():
        return {"model": acquire.meter_from(iter(readings).__next__, "V"), "accuracy": "1 mV"}

    with acquire.connect(script(dut=meter()), tmp_path / "scripted.run") as bench:
        bench["dut"].read(readings=8)
    results = [
        acquire.show(tmp_path / "scripted.run"),
        acquire.run(sampling(meter(), {"v": {"instrument": "dut"}}, period=0, count=8), tmp_path / "sampled.run"),
        acquire.budget(write(tmp_path / "m.toml", f'[inputs]\nx = {{ readings = {readings} }}\n[outputs]\ny = "x"')),
        acquire.show({"t": range(8), "value": readings}),
    ]
    assert ["autocorrelated" in result.to_dict()["note_codes"] for result in results] == [is_flagged] * 4

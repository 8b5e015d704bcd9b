"""What sampling, a user's loop and a budget warn of, and which results carry a calibration's notes."""

import pytest

import acquire
from acquire.engine.plan import load_plan
from helpers import edited, write
from made_calibrations import BENCH, DETAILS, made_calibration, sweep

DMM = {"model": "hp-34401a", "address": "/no/such/dut"}
FAST_DMM = {"model": "hp-3458a", "address": "GPIB0::22::INSTR"}
CAL = {"model": "fluke-5522a", "address": "/no/such/cal"}
CERTIFIED = {"nominal": 1, "actual": 1.00001, "U": "5 ppm"}
FOR_CALIBRATING = {"linearity": "1 ppm", "zeroed": "2020-01-01"}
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
        (script(cal=CAL | FOR_CALIBRATING), set(FOR_CALIBRATING)),
        (sampling(DMM | FOR_CALIBRATING), set(FOR_CALIBRATING)),
        (sampling(DMM | {"acal": "2020-01-01"}), {"acal"}),
        (sampling(DMM | {"acal": "2020-01-01", "conditions": {"acal": "1 d"}}), set()),
        (sampling(FAST_DMM | {"acal": "2020-01-01"}), set()),
        (sampling(DMM | {"baud": 4800, "visa_library": "@ivi"}), {"visa_library"}),
        (script(dut=FAST_DMM | {"baud": 4800, "flow": "none", "visa_library": "@ivi"}), {"baud", "flow"}),
        (script(dut=DMM | {"address": "tcp://127.0.0.1:9", "framing": "7E2"}), {"framing"}),
        (script(dut=DMM | {"calibration": "cal.run", "common_share": 1}), {"common_share"}),
    ],
)  # fmt: skip
def test_a_key_without_an_effect_gets_a_warning(bench, unused):
    warnings = [note for note in load_plan(bench).warnings if note.code == "unused-key"]
    assert {note.partition("the key ")[2].split()[0] for note in warnings} == unused


def test_an_overdue_standard_is_flagged_in_every_later_result(tmp_path):
    overdue = edited(DETAILS, ("due = 2099-03-01", "due = 2020-03-01"))
    calibration_run = made_calibration(tmp_path / "c.run", BENCH + sweep([-10, -5, 0, 5, 10]) + overdue)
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
    assert [name for name, result in results.items() if "overdue" not in result.to_dict()["note_codes"]] == []
    for run in (sampled, scripted):
        acquire.write_report(run, page := run.with_suffix(".html"))
        assert "2020-03-01" in page.read_text(encoding="utf-8")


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


def test_a_users_loop_warns_of_a_date_that_no_specification_asks_for(tmp_path):
    with acquire.connect(script(dut=DMM | {"zeroed": "2020-01-01"}), simulate=True, out=tmp_path / "s.run") as bench:
        bench["dut"].read("dcv", "10 V")
    assert any("the key zeroed has no effect" in note for note in acquire.show(tmp_path / "s.run").notes)


def test_readings_with_no_uncertainty_of_their_own_keep_their_points_and_get_no_line(tmp_path):
    write(tmp_path / "exact_rig.py", 'import acquire\nprobe = acquire.meter_from(lambda: 1.0, unit="V")\n')
    text = edited(BENCH, ('"hp-34401a"\naddress = "/no/such/dut"', '"exact_rig:probe"\naccuracy = "1 %"'))
    run = made_calibration(
        tmp_path / "c.run", f"{text}[[calibrate.sweep]]\npoints = [1, 2, 3]\n", lambda _: 0.5, noise=0
    )
    (result,) = acquire.show(run).sweeps
    assert [point.error for point in result.points] == [0.5] * 3
    assert result.fit is None
    assert "no-fit" in [note.code for note in result.notes]

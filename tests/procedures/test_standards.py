"""Reference meters, several meters, and a laboratory's own figures."""

import math

import pytest

import acquire
from acquire.bench.instruments import specification
from acquire_drivers import MeterSetup, find_model
from helpers import CALIBRATION, edited, write

BAD_SOURCE = 'settling = "5 ms"', 'settling = "5 ms"\ngain_error = "300 ppm"'


def meter(name, model="hp-34401a", keys="", errors=""):
    return (
        f'\n[instruments.{name}]\nmodel = "{model}"\naddress = "/no/such/{name}"\n{keys}\n'
        f"[simulate.{name}]\naperture = 0\n{errors}\n"
    )


def calibrate(tmp_path, text, name="r.run"):
    return acquire.run(write(tmp_path / "b.toml", text), tmp_path / name, simulate=True)


def test_a_reference_meter_sees_through_a_poor_source_for_several_meters(tmp_path):
    text = edited(CALIBRATION, BAD_SOURCE, ('["dut"]', '["dut", "two"]\nreference = "ref"'))
    result = calibrate(tmp_path, text + meter("two", errors="gain_error = -90e-6") + meter("ref", "hp-3458a"))
    assert [(sweep.meter, sweep.verdict) for sweep in result.sweeps] == [("dut", "pass"), ("two", "fail")]
    for sweep, gain in zip(result.sweeps, (20e-6, -90e-6), strict=True):
        assert sweep.points[-1].reference == pytest.approx(10.003, abs=20e-6)
        assert abs(sweep.fit.parameters["a1"].value - 1 - gain) <= sweep.fit.parameters["a1"].U < 15e-6


def test_a_laboratorys_limits_replace_the_drivers(tmp_path):
    rows = """
[[instruments.dut.accuracy]]
range = "10 V"
of_reading = "10 ppm"
of_range = "2 ppm"
[[instruments.cal.accuracy]]
range = 6
floor = "4 uV"
k = 2
[[instruments.cal.accuracy]]
of_reading = "3 ppm"
"""
    *_, five, ten = calibrate(tmp_path, CALIBRATION + rows).sweeps[0].points
    assert (five.tolerance, ten.tolerance) == pytest.approx((70e-6, 120e-6))
    assert (five.budget[2].u, ten.budget[2].u) == pytest.approx((2e-6, 30e-6 / math.sqrt(3)))
    assert ten.verdict == "fail"


def test_the_standards_certificate_corrects_the_points_that_it_covers(tmp_path):
    row = '[[instruments.cal.certified]]\nnominal = 10\nactual = 10.003\nU = "20 uV"\ndrift = "15 uV"'
    result = calibrate(tmp_path, edited(CALIBRATION, BAD_SOURCE) + row)
    *_, five, ten = result.sweeps[0].points
    assert ten.reference == pytest.approx(10.003, abs=1e-12)
    assert ten.budget[2].u == pytest.approx(math.hypot(10e-6, 15e-6 / math.sqrt(3)))
    assert abs(ten.error - 205e-6) <= ten.U
    assert five.reference == 5
    assert "cal has no certified value at 5 V, so its specification is used" in result.notes


def test_a_reference_meter_carries_its_calibration_into_the_next_run(tmp_path):
    wrong_by = "gain_error = 20e-6", "gain_error = 200e-6"
    first = calibrate(tmp_path, edited(CALIBRATION, wrong_by), "first.run")
    named = "nplc = 10", 'calibration = { file = "first.run", stability = "1 ppm" }'
    text = edited(CALIBRATION, wrong_by, BAD_SOURCE, named, ('["dut"]', '["two"]\nreference = "dut"'))
    result = calibrate(tmp_path, text + meter("two", errors="gain_error = -9e-6"))
    gain = result.sweeps[0].fit.parameters["a1"]
    assert abs(gain.value - 1 + 9e-6) <= gain.U < 15e-6
    assert gain.u > first.sweeps[0].fit.parameters["a1"].u
    assert any(first.run in note for note in result.notes)
    with pytest.raises(acquire.InputError, match="no calibration with function 'dcv', range 100"):
        calibrate(tmp_path, edited(text, ('"10 V"', '"100 V"')) + meter("two"), "other.run")


@pytest.mark.parametrize(
    ("model", "volts", "millivolts"),
    [
        ("hp-3458a", 100, 1.2 + 0.1),
        ("hp-3458a", -500, 6 + 0.1 + 1.5),
        ("hp-3458a", 1000, 12 + 0.1 + 12),
        ("keysight-34465a", 400, 16 + 6),
        ("keysight-34465a", 1000, 40 + 6 + 10),
        ("keysight-34470a", -750, 28.5 + 6 + 5),
        ("keithley-2000", 1000, 45 + 6 + 10),
        ("hp-34401a", 1000, 45 + 10),
    ],
)
def test_the_high_voltage_terms_are_in_the_limits(model, volts, millivolts):
    accuracy = find_model(model).profile(MeterSetup("dcv", 1000)).accuracy
    assert specification(accuracy).at(volts) == pytest.approx(millivolts / 1000)


def test_a_kilovolt_is_budgeted_with_those_terms_and_its_conditions_are_named(tmp_path):
    changes = ('"12 V"', '"1 kV"'), ('"10 V"', '"1 kV"'), ("-10, -5, 0, 5, 10", "100, 1000"), ("34401a", "3458a")
    text = edited(CALIBRATION, *changes, ('["dut"]', '["dut"]\nreference = "ref"')) + meter("ref", "hp-3458a")
    result = calibrate(tmp_path, text)
    sweep = result.sweeps[0]
    assert [point.budget[2].u * math.sqrt(3) for point in sweep.points] == pytest.approx([1.3e-3, 24.1e-3], rel=0.01)
    assert sweep.covariance[1, 1] == pytest.approx(sweep.points[1].u ** 2)
    for name in ("dut", "ref"):
        assert all(any(n.startswith(name) and words in n for n in result.notes) for words in ("ACAL", "nplc = 100"))

"""Shorts, nulls, a sweep's own settings, settling and linearity, against the simulators' truth."""

import math

import numpy as np
import pytest

import acquire
from acquire.engine.plan import load_plan
from helpers import SAMPLING, edited, write
from made_calibrations import BENCH, made_calibration, on_virtual_time, sweep

HANDHELD = edited(BENCH, ('"hp-34401a"\naddress = "/no/such/dut"', '"manual"\naccuracy = "35 ppm + 50 uV"'))
CLIMBING = [10 + n * 1e-5 for n in (7, 13, 19, 24, 28, 32, 35, 38, 41, 43)]


@pytest.mark.parametrize(
    ("keys", "gain", "verdict"),
    [("", "0.15 %", "indeterminate"), ("null = true", "0.15 %", "fail"), ("null = true", 0, "pass")],
)
def test_two_wires_cannot_pass_a_meter_until_their_resistance_is_nulled(tmp_path, keys, gain, verdict):
    text = BENCH + sweep([100], "100 ohm", "ohm2", keys) + f'[simulate.dut]\ngain_error = "{gain}"\noffset = "-20 mohm"'
    (point,) = on_virtual_time(tmp_path, text)[0].sweeps[0].points
    assert (point.verdict, point.tolerance) == (verdict, pytest.approx(0.01 + 0.004))
    if keys:
        assert abs(point.error - (0.15 if gain else 0)) <= point.U < 0.005
    else:
        assert point.line("lead resistance").u == pytest.approx(0.2 / math.sqrt(3))


def test_a_null_brings_the_zeros_uncertainty_to_every_point(tmp_path):
    text = HANDHELD + sweep([5, 10], more='null = true\nresolution = "10 uV"')
    result = on_virtual_time(tmp_path, text, ["0.00003", "5.00004", "10.00005"])[0].sweeps[0]
    assert [point.error for point in result.points] == pytest.approx([10e-6, 20e-6])
    assert result.points[0].line("null").u == pytest.approx(math.hypot(5e-6 / math.sqrt(3), 1e-6 / 2.58))


@pytest.mark.parametrize(("function", "span"), [("dcv", 0.1), ("ohm4", 100), ("dci", 0.01)])
def test_a_short_has_no_source_in_it(tmp_path, function, span):
    short = f'[[calibrate.sweep]]\nfunction = "{function}"\nrange = {span}\nshort = true\n'
    text = BENCH + short + sweep([span], span, function) + f"[simulate.dut]\noffset = {2e-5 * span}\n"
    result, rig = on_virtual_time(tmp_path, text + f"[simulate.cal]\noffset = {1e-5 * span}")
    (point,) = result.sweeps[0].points
    assert [line.name for line in point.budget] == ["repeatability", "resolution", "short"]
    assert abs(point.error - 2e-5 * span) <= point.U < 2e-6 * span
    assert [change.setting for change in rig.outputs("cal") if change.live] == [span]
    assert result.sweeps[1].points[0].reading == pytest.approx(span, rel=1e-4)


def test_a_short_and_its_removal_are_asked_for_even_without_rewiring(tmp_path):
    text = BENCH + "[[calibrate.sweep]]\nrange = 10\nshort = true\nreadings = 1\nsettle = 0\n"
    bench, asked = write(tmp_path / "b.toml", text + sweep([1], more="readings = 1\nsettle = 0")), []
    acquire.run(bench, tmp_path / "r.run", simulate=True, ask=lambda question: asked.append(question) or "yes")
    assert ["fit a short" in asked[0], "Take off any short" in asked[1], len(asked)] == [True, True, 2]
    with acquire.simulate(bench) as rig, pytest.raises(acquire.InputError, match="A short needs an operator"):
        rig.run(tmp_path / "other.run")


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (BENCH + sweep([1], more="short = true"), "only the point 0"),
        (BENCH + sweep([0], more="short = true\nnull = true"), "cannot be nulled"),
        (BENCH + sweep([1], function="acv", more="null = true"), "null: this is only for"),
        (BENCH + sweep([1], more="nplc = 7"), r"sweep\[1\].nplc: the 34401A has no nplc of 7"),
        (HANDHELD + sweep([1], more="nplc = 1\nresolution = 0.01"), "dut has no such setting"),
        (BENCH + "[[calibrate.sweep]]\nrange = 10", "points: this key is required"),
        (BENCH + sweep([1], more='settle = { until_steady = "0.5 s" }'), "must be more than at_least, 1 s"),
        (BENCH + sweep([1], more='settle = "1 V"'), r"sweep\[1\].settle"),
    ],
)
def test_a_sweep_that_makes_no_sense_is_refused(tmp_path, text, problem):
    with pytest.raises(acquire.InputError, match=problem):
        load_plan(write(tmp_path / "b.toml", text))


def test_a_sweeps_settings_reach_the_meter(tmp_path):
    result, rig = on_virtual_time(tmp_path, BENCH + sweep([1], more="nplc = 100\nautozero = false") + sweep([1]))
    steps = np.diff([reading.instant_ns for reading in rig.readings("dut")]) / 1e9
    assert (steps[0], steps[-1]) == pytest.approx((100 / 50, 2 * 10 / 50), abs=0.01)
    assert [(one.setup.nplc, one.setup.autozero) for one in result.sweeps] == [(100, False), (10, True)]


@pytest.mark.parametrize(
    ("seconds", "settle", "settled"),
    [
        (2, 0.1, True),
        (60, 0.1, False),
        (20, '{ until_steady = "10 min" }', True),
        (20, '{ until_steady = "30 s" }', False),
    ],
)
def test_a_source_that_creeps_is_waited_for_or_flagged(tmp_path, seconds, settle, settled):
    creeping = f'[simulate.cal]\ngain_error = 0\ncreep = "300 ppm"\ncreep_time = {seconds}'
    result = on_virtual_time(tmp_path, BENCH + sweep([10], more=f"settle = {settle}") + creeping)[0]
    (point,) = result.sweeps[0].points
    assert [note.code for note in result.sweeps[0].flags] == ["unsettled"] * (not settled)
    assert (point.verdict == "pass" and abs(point.error) < 15e-6) == settled
    assert point.n == 5
    assert "30 s" not in str(settle) or result.duration < 30 + 3


def test_an_operator_is_asked_again_while_the_display_climbs(tmp_path):
    text = HANDHELD + sweep([10], more='resolution = "10 uV"\nreadings = 10')
    result = on_virtual_time(tmp_path, text, [*CLIMBING, *[10.0006] * 20])[0]
    assert (result.verdict, result.sweeps[0].points[0].reading) == ("fail", 10.0006)


def test_stored_readings_that_climb_cannot_pass_and_those_that_wander_get_a_note(tmp_path):
    shown = iter([*CLIMBING, *(3e-5 * math.sin(n / 1.5) for n in range(10))])
    text = BENCH + 'decision_rule = "simple"' + sweep([10], more="readings = 10") + sweep([0], more="readings = 10")
    result = acquire.show(made_calibration(tmp_path / "r.run", text, lambda value: next(shown) - value, noise=0))
    climbing, wandering = result.sweeps
    assert (climbing.verdict, [note.code for note in climbing.flags]) == ("indeterminate", ["unsettled"])
    assert climbing.points[0].line("settling").limit == pytest.approx(9 * np.polyfit(range(10), CLIMBING, 1)[0])
    assert "autocorrelated" in [note.code for note in wandering.notes]


def linearity(tmp_path, simulated, keys="", points=(-10, -5, 0, 5, 10)):
    text = edited(BENCH, ("\n[instruments.dut]", f"{keys}\n[instruments.dut]")) + sweep(list(points)) + simulated
    return on_virtual_time(tmp_path, text)[0].sweeps[0].fit.linearity


@pytest.mark.parametrize(
    ("simulated", "keys", "verdict"),
    [
        ('[simulate.cal]\npolarity_error = "8 ppm"', "", "inconclusive"),
        ('[simulate.dut]\nnonlinearity = "8 ppm"', "", "inconclusive"),
        ('[simulate.dut]\nnonlinearity = "8 ppm"', 'linearity = "0.5 ppm + 2 uV"', "nonlinear"),
        ('[simulate.dut]\nnonlinearity = "20 ppm"', "", "nonlinear"),
        ("", 'linearity = "0.5 ppm + 2 uV"', "linear"),
    ],
)
def test_a_meter_is_nonlinear_only_if_the_standard_cannot_be_to_blame(tmp_path, simulated, keys, verdict):
    assert linearity(tmp_path, simulated, keys).verdict == verdict


def test_a_step_is_found_as_well_as_a_bow(tmp_path):
    run = made_calibration(tmp_path / "r.run", BENCH + sweep([-10, -5, 0, 5, 10]), lambda x: 4e-4 * np.sign(x))
    assert acquire.show(run).sweeps[0].fit.linearity.verdict == acquire.fit(run).linearity.verdict == "nonlinear"


def test_linear_comes_with_the_bow_that_could_have_been_missed(tmp_path):
    """At ±10 V the source may be 140 µV off, so 14 ppm can hide, on top of the 2 ppm that are there."""
    found = linearity(tmp_path, '[simulate.dut]\nnonlinearity = "2 ppm"', points=(-10, 0, 10))
    assert (found.verdict, found.missed_bow_ppm) == ("linear", pytest.approx(17.5, abs=1.6))
    x, noise = np.linspace(-1, 1, 21), np.random.default_rng(1).normal(0, 0.01, 21)
    square, covariance = np.polyfit(x, x + noise, 2, w=np.full(21, 100), cov="unscaled")
    fit = acquire.fit(x=x, y=x + noise, uy=0.01)
    expected = (abs(square[0]) + 1.959964 * math.sqrt(covariance[0, 0])) / fit.parameters["a1"].value
    assert fit.linearity.missed_bow == pytest.approx(expected)


def test_hysteresis_alone_is_no_nonlinearity(tmp_path):
    text = acquire.init("transmitter", tmp_path / "t.toml").read_text(encoding="utf-8")
    for bow, verdict in ((0, "linear"), (1e-3, "nonlinear")):
        result = on_virtual_time(tmp_path, edited(text, ("hysteresis =", f"nonlinearity = {bow}\nhysteresis =")))[0]
        assert result.sweeps[0].fit.linearity.verdict == verdict


def test_a_simulated_run_need_not_wait(tmp_path):
    text = BENCH + sweep([1, 2], more='settle = "1 h"') + "[simulate]\nreal_time = false"
    result = acquire.run(write(tmp_path / "b.toml", text), tmp_path / "r.run", simulate=True)
    assert (result.verdict, result.simulated, result.duration) == ("pass", True, pytest.approx(7200, abs=10))
    month = edited(SAMPLING, ("20 ms", "1 d")) + "[simulate]\nreal_time = false"
    result = acquire.run(write(tmp_path / "b.toml", month), tmp_path / "s.run", simulate=True)
    assert result.channels[0].trace.t[-1] == pytest.approx(24 * 86400, abs=1)
    with pytest.raises(acquire.InputError, match="virtual time needs a run that ends"):
        acquire.run(write(tmp_path / "b.toml", edited(month, ("count = 25", ""))), tmp_path / "t.run", simulate=True)


def test_the_operator_is_asked_only_where_leads_move(tmp_path):
    text = edited(BENCH, ("rewiring = false", "")) + sweep([1], more='wiring = "front terminals"')
    text += sweep([1], function="acv", more="rewiring = false") + sweep([0.01], "10 mA", "dci")
    bench, asked = write(tmp_path / "b.toml", text + "[simulate]\nreal_time = false"), []
    result = acquire.run(bench, tmp_path / "r.run", simulate=True, ask=lambda question: asked.append(question) or "yes")
    assert ["front terminals" in asked[0], "DC current" in asked[1], len(asked)] == [True, True, 2]
    assert [one.setup.wiring for one in result.sweeps] == ["front terminals", "front terminals", ""]


def test_a_correction_passes_over_the_short_of_its_range_and_knows_of_a_null(tmp_path):
    text = BENCH + sweep([0], more="short = true") + sweep([1, 9], more="null = true")
    calibration = acquire.load_calibration(made_calibration(tmp_path / "r.run", text), function="dcv", range=10)
    assert (calibration.sweep, calibration.notes[0].code) == (2, "nulled")


def test_noise_alone_is_not_taken_for_settling(tmp_path):
    keys = 'settle = { at_least = "2 s", until_steady = "30 s" }'
    text = BENCH + sweep([0] * 100, more=keys) + '[simulate.dut]\nnoise = "30 uV"'
    assert on_virtual_time(tmp_path, text)[0].sweeps[0].flags == []


def test_the_operator_is_told_what_is_applied(tmp_path):
    bench, asked = write(tmp_path / "b.toml", HANDHELD + sweep([0.5], more="resolution = 0.01\nsettle = 0")), []
    acquire.run(bench, tmp_path / "r.run", simulate=True, ask=lambda question: asked.append(question) or "")
    assert "with 500 mV applied" in asked[0]

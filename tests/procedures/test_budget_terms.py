"""Each line of a point's budget, against values that are worked out by hand or by GTC."""

import math

import GTC
import numpy as np
import pytest

import acquire
from acquire.engine.plan import load_plan
from helpers import edited, write
from made_calibrations import BENCH, on_virtual_time, sweep

HANDHELD = edited(BENCH, ('"hp-34401a"\naddress = "/no/such/dut"', '"manual"\naccuracy = "0.5 % + 2 digits"'))
ROOT_3 = math.sqrt(3)


def term(name, limit, more="", table="calibrate"):
    return f'\n[[{table}.term]]\nname = "{name}"\nlimit = "{limit}"\n{more}\n'


def lines(point):
    return {line.name: line.u for line in point.budget}


def codes(notes):
    return [note.code for note in notes]


def warnings(tmp_path, text):
    return load_plan(write(tmp_path / "b.toml", text)).warnings


def test_terms_add_to_the_budget_of_the_sweeps_that_they_name(tmp_path):
    text = (
        BENCH + term("thermal voltages", "2 uV", 'function = "dcv"') + term("drift", "3 ppm + 1 ppm of range", "k = 2")
    )
    text += (
        term("loading", "5 ppm", 'range = "100 mV"') + sweep([10]) + term("noise", "2 digits", table="calibrate.sweep")
    )
    volts, millivolts, ohms = (
        one.points[0]
        for one in on_virtual_time(tmp_path, text + sweep([0.1], "100 mV") + sweep([1e3], 1e3, "ohm4"))[0].sweeps
    )
    expected = {"source": 140e-6 / 2.58, "thermal voltages": 2e-6 / ROOT_3, "drift": 20e-6, "noise": 20e-6 / ROOT_3}
    assert list(lines(volts)) == ["repeatability", "resolution", *expected]
    assert {name: lines(volts)[name] for name in expected} == pytest.approx(expected)
    assert volts.u == pytest.approx(sum(GTC.ureal(0, line.u) for line in volts.budget).u)
    assert volts.u == pytest.approx(volts.estimate.u)
    assert lines(millivolts)["loading"] == pytest.approx(0.5e-6 / ROOT_3)
    assert list(lines(ohms))[3:] == ["drift"]


def test_a_term_at_a_transducers_input_goes_through_its_slope(tmp_path):
    text = edited(BENCH, ("rewiring", 'item = "tx"\nrewiring')) + '[instruments.tx]\nmodel = "transducer"\n'
    text += term("thermal voltages", "10 uV", 'function = "dcv"') + term("leakage", "3 nA", 'function = "dci"')
    shown = 'output = { function = "dci", range = "100 mA" }\ntransfer = { input = [0, 10], output = [0.004, 0.02] }'
    found = lines(on_virtual_time(tmp_path, text + sweep([5], more=shown))[0].sweeps[0].points[0])
    assert (found["thermal voltages"], found["leakage"]) == pytest.approx((16e-9 / ROOT_3, 3e-9 / ROOT_3))
    assert found["output meter"] == pytest.approx((500e-6 * 0.012 + 5e-6) / ROOT_3, rel=1e-4)


def test_a_reference_meters_lines(tmp_path):
    text = edited(BENCH, ("rewiring", 'reference = "ref"\nrewiring'))
    text += '[instruments.ref]\nmodel = "hp-34401a"\naddress = "/no/such/ref"\nnplc = 1\n'
    found = lines(on_virtual_time(tmp_path, text + sweep([10], more="readings = 1"))[0].sweeps[0].points[0])
    limits = {
        "repeatability": 50,
        "resolution": 5,
        "reference": 400,
        "reference resolution": 15,
        "reference noise": 100,
    }
    assert found == pytest.approx({name: 1e-6 * limit / ROOT_3 for name, limit in limits.items()}, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (term("source", "1 uV"), r"term\[1\].name: sweep 1 already has a line"),
        (term("leads", "1 uV") + term("Leads", "2 uV"), r"term\[2\].name"),
        (term("leads", "1 ohm"), r"term\[1\]"),
        (term("leads", "0"), "greater than zero"),
        ("".join(term(f"t{n}", "1 uV") for n in range(13)), "12 terms at most"),
    ],
)
def test_a_term_that_makes_no_sense_is_refused(tmp_path, text, problem):
    with pytest.raises(acquire.InputError, match=problem):
        warnings(tmp_path, BENCH + text + sweep([10]))


def of_cal(keys):
    return edited(BENCH, ("\n[instruments.dut]", f"{keys}\n[instruments.dut]"))


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        (of_cal('accuracy = "2 uV"'), "low-accuracy", "far below the data sheet's ±140 µV"),
        (
            of_cal('accuracy = "1 mV"\ncertified = { nominal = 10, actual = 10, U = "1 uV" }'),
            "replaced-accuracy",
            "term",
        ),
        (of_cal('accuracy = { range = "1 V", limit = "1 mV" }'), "unused-key", "cal: the key accuracy has no effect"),
        (BENCH + sweep([1], function="acv", more="nplc = 1"), "unused-key", "the key nplc has no effect on acv"),
        (of_cal("acal = 2020-01-01"), "unused-key", "cal: the key acal has no effect"),
        (edited(BENCH, ('/dut"', '/dut"\nzeroed = 2020-01-01')), "unused-key", "dut: the key zeroed has no effect"),
        (BENCH + term("leads", "1 ohm", 'function = "ohm2"'), "unused-key", "'leads' is in no budget"),
        (edited(BENCH, ('/dut"', '/dut"\ntimebase = "1 ppm"')), "unused-key", "dut: the key timebase has no effect"),
        (edited(BENCH, ('/dut"', '/dut"\nlinearity = "1 ppm"')), "unused-key", "dut: the key linearity has no effect"),
    ],
)
def test_a_key_that_does_not_do_what_was_meant_gets_a_warning(tmp_path, text, code, words):
    assert [(note.code, words in note) for note in warnings(tmp_path, text + sweep([10]))] == [(code, True)]


def test_a_low_accuracy_is_also_seen_where_only_the_source_knows_its_figure(tmp_path):
    text = of_cal('accuracy = { function = "acv", floor = "1 uV" }') + sweep([5, 10], function="acv")
    assert codes(on_virtual_time(tmp_path, text)[0].notes).count("low-accuracy") == 1


def test_a_certified_ac_value_is_for_one_frequency(tmp_path):
    text = of_cal('certified = { function = "acv", nominal = 10, actual = 10.0002, U = "0.3 mV" }')
    text += sweep([10], function="acv") + sweep([10], function="acv", more='frequency = "100 kHz"')
    result = on_virtual_time(tmp_path, text)[0]
    assert [one.points[0].reference for one in result.sweeps] == [10.0002, 10]
    assert any("no certified value at 10 V and 100 kHz" in note for note in result.notes)


@pytest.mark.parametrize(
    ("before", "keys", "warned"),
    [
        ("", "", True),
        (term("Thermal EMF", "1 uV"), "", False),
        (term("SEM", "1 uV", 'covers = "thermal"'), "", False),
        ("", "null = true", False),
    ],
)
def test_thermal_voltages_are_missed_only_where_they_matter(tmp_path, before, keys, warned):
    result = on_virtual_time(tmp_path, BENCH + before + sweep([0, 0.1], "100 mV", more=keys) + sweep([100], "100 V"))[0]
    assert [("no-thermal-term" in codes(one.notes)) for one in result.sweeps] == [warned, False]
    assert ("thermal voltages" in result.sweeps[0].left_out) == warned


def test_a_steady_display_keeps_its_resolution_beside_points_that_flicker(tmp_path):
    flicker = np.resize([0, 0.01, 0, -0.01, 0], 19)
    typed = [*[1] * 19, *(f"{level + step:.2f}" for level in (10, 15, 18, 19) for step in flicker)]
    text = HANDHELD + sweep([1, 10, 15, 18, 19], "20 V", more='resolution = "10 mV"\nreadings = 19')
    steady, wandering, *_ = on_virtual_time(tmp_path, text, typed)[0].sweeps[0].points
    assert pytest.approx(0.95 * 5e-3, rel=1e-3) == steady.U
    assert lines(wandering)["repeatability"] == pytest.approx(GTC.type_a.standard_uncertainty(flicker.tolist()))


@pytest.mark.parametrize(("spreads", "dofs"), [([202, 22, 4, 2], [2, 2, 2, 2]), ([30, 20, 20, 10], [2, 4, 6, 8])])
def test_a_point_never_borrows_the_lower_noise_of_a_smaller_level(tmp_path, spreads, dofs):
    levels = [10, 1, 0.1, 0]
    typed = [f"{x + side * s * 1e-6:.6f}" for x, s in zip(levels, spreads, strict=True) for side in (-1, 1, 0)]
    text = HANDHELD + sweep(levels, "20 V", more='resolution = "1 uV"\nreadings = 3')
    found = [point.line("repeatability") for point in on_virtual_time(tmp_path, text, typed)[0].sweeps[0].points]
    assert [line.dof for line in found] == dofs
    assert found[0].u == pytest.approx(spreads[0] * 1e-6 / ROOT_3)


@pytest.mark.parametrize(("probability", "verdict"), [(0.9, "pass"), (0.92, "indeterminate")])
def test_the_probability_of_conformance_is_that_of_a_coarse_display(tmp_path, probability, verdict):
    """The error is 4.1 mV inside the limit, and could be anywhere within ±5 mV: (5 + 4.1)/10 of that conforms."""
    rule = f'decision_rule = {{ name = "jcgm-106", probability = {probability} }}\n'
    text = HANDHELD + rule + sweep([10.82], "20 V", more='resolution = "10 mV"')
    point = on_virtual_time(tmp_path, text, [10.89])[0].sweeps[0].points[0]
    assert (point.conformance, point.verdict) == (pytest.approx(0.91, abs=1e-4), verdict)


@pytest.mark.parametrize(("gain", "verdict"), [(20, "pass"), (35, "fail")])
def test_the_binary_guard_band_fails_what_it_does_not_pass(tmp_path, gain, verdict):
    text = BENCH + 'decision_rule = "ilac-g8-binary"' + sweep([10]) + f'[simulate.dut]\ngain_error = "{gain} ppm"'
    assert on_virtual_time(tmp_path, text)[0].verdict == verdict

"""The audit passes what is right, and fails what is wrong."""

import math
import random

import numpy as np
import pytest
from scipy import stats

import acquire
from acquire.auditing.claims import binomial_limits
from acquire.metrology.fitting.allowed_errors import AllowedErrors
from acquire.metrology.series import retiming
from acquire.procedures.calibrate import standards
from acquire_simulators.flaws import Level, draw_errors
from helpers import CALIBRATION, SAMPLING, cli_json, edited, write
from made_calibrations import on_virtual_time

JITTERED = edited(SAMPLING, ("25", "40")) + '[simulate]\njitter = "5 ms"'
SOURCE = 'settling = "5 ms"'


def audit(tmp_path, text, trials=100):
    return acquire.audit(write(tmp_path / "b.toml", text), trials)


def failed(result):
    assert result.verdict == "fail"
    return " ".join(check.name for check in result.checks if check.verdict == "fail")


@pytest.mark.slow
def test_a_sound_calibration_passes_and_its_smallest_bow_is_detected(tmp_path):
    result = cli_json("audit", write(tmp_path / "b.toml", CALIBRATION), "--trials", 400)
    assert result["verdict"] == "pass"
    names = " ".join(check["name"] for check in result["checks"])
    assert all(words in names for words in ("point 5", "ellipse", "corrected", "called nonlinear", "is accepted"))
    assert all(check["observed"] > 0.9 for check in result["checks"] if check["nominal"] == 0.95)
    assert result["bows"][0]["observed"] == pytest.approx(0.9, abs=0.12)


@pytest.mark.slow
def test_a_source_three_times_worse_than_its_specification_fails(tmp_path):
    worse = edited(CALIBRATION, (SOURCE, f"{SOURCE}\nworse_by = 3"), ("-10, -5, 0, 5, 10", "-10"))
    bench = write(tmp_path / "b.toml", worse)
    result = cli_json("audit", bench, "--trials", 60, status=1)
    # 1.96 u is then 0.65 of the true standard deviation, which holds 49 %.
    assert result["checks"][0]["low"] < 0.49 < result["checks"][0]["high"] < 0.95


@pytest.mark.slow
def test_a_covariance_that_is_cut_to_its_diagonal_fails(tmp_path, monkeypatch):
    whole = standards.source_covariance
    monkeypatch.setattr(standards, "source_covariance", lambda *given: np.diag(np.diag(whole(*given))))
    points = "[-10, -5, 0, 5, 10]", "[-10, -9, -8, -7, -6, 6, 7, 8, 9, 10]"
    text = edited(CALIBRATION, points, ("readings = 5", "readings = 2"))
    assert "the interval of the gain" in failed(
        audit(tmp_path, edited(text, ('"12 V"', '"12 V"\nlinearity = "0.5 ppm"')), 60)
    )
    # With no stated linearity, the gain's U rests on no covariance, but on the worst case.
    assert on_virtual_time(tmp_path, text)[0].sweeps[0].fit.parameters["a1"].u > 12e-6 / 2.58
    monkeypatch.setattr(AllowedErrors, "worst_case_excess", lambda *_: 0.0)
    assert "the interval of the gain" in failed(audit(tmp_path, text, 60))


@pytest.mark.parametrize("structure", ["gain", "ranges", "polarities", "bow"])
@pytest.mark.parametrize("k", [2, None])
def test_drawn_errors_have_their_specification_and_their_structure(structure, k):
    levels = [Level(x, 1 + abs(x), 1, k, "low" if abs(x) < 50 else "high") for x in (-20, 20, -100, 100, 200)]
    chance = random.Random(0)
    errors = np.array([draw_errors(levels, structure, 1, chance) for _ in range(1000)])
    assert errors.std(axis=0) == pytest.approx([level.limit / (k or math.sqrt(3)) for level in levels], rel=0.08)
    correlation = np.corrcoef(errors.T)
    assert (correlation[1, 3] > 0.9, correlation[2, 3] < -0.9) == (structure == "gain", structure != "polarities")
    assert (correlation[2, 4] > -0.9) == (structure in ("polarities", "bow"))


def test_sound_sampling_passes_and_is_the_same_each_time(tmp_path):
    result = audit(tmp_path, JITTERED, 40)
    assert (result.verdict, [check.kind for check in result.checks]) == ("pass", ["bound", "bound"])
    assert result == audit(tmp_path, JITTERED, 40)


def test_a_steady_signal_makes_a_claim_of_coverage_that_a_worse_meter_fails(tmp_path):
    steady = edited(SAMPLING, ("25", "15")) + '[simulate.dut]\nsignal = { kind = "drift", offset = 9, rate = 0 }\n'
    check = audit(
        tmp_path, steady.replace("20 ms", "1 s").replace("nplc = 0.02", "nplc = 10\nline_frequency = 50")
    ).checks[-1]
    assert (check.kind, check.verdict) == ("coverage", "pass")
    assert "retimed" in failed(audit(tmp_path, steady + "worse_by = 10", 40))


def test_the_timing_correction_with_its_sign_reversed_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(retiming, "transfer", lambda x, timing_error: x + timing_error)
    assert "retimed" in failed(audit(tmp_path, JITTERED, 40))


def test_a_reference_meter_is_drawn_from_its_own_specification(tmp_path):
    reference = '[instruments.ref]\nmodel = "hp-3458a"\naddress = "/no/such/ref"\n[simulate.ref]\n'
    text = edited(CALIBRATION, ('["dut"]', '["dut"]\nreference = "ref"'), ("-10, -5, 0, 5, 10", "-10, 5")) + reference
    assert audit(tmp_path, text, 40).verdict == "pass"
    assert "point 1" in failed(audit(tmp_path, text + "worse_by = 4", 40))


THREE_POINTS = edited(CALIBRATION, ("-10, -5, 0, 5, 10", "-10, 0, 10"), ("readings = 5", "readings = 1"))
NOISY = 'model = "keysight-34470a"\naddress = "/no/such/ref"\nnplc = 0.001\naccuracy = { floor = "1 uV" }'
HANDHELD = 'model = "manual"\nresolution = "10 mV"\naccuracy = { digits = 2, of_reading = "0.5 %" }'
STEADY = '[simulate.dut]\nsignal = { kind = "drift", offset = 0.9, rate = 0 }\n'


@pytest.mark.parametrize(
    "text",
    [
        edited(THREE_POINTS, ("34401a", "3458a"), ('["dut"]', '["dut"]\nreference = "ref"'))
        + f"[instruments.ref]\n{NOISY}",
        edited(THREE_POINTS, ('["dut"]', '["hand"]'), ("-10, 0, 10", "-9, 0, 9")) + f"[instruments.hand]\n{HANDHELD}",
        edited(THREE_POINTS, ("-10, 0, 10", "11.9999")),
        edited(SAMPLING, ("25", "4"), ("20 ms", "2 s"), ("0.02", "10"), ("10 V", "1 V"))
        + f'[sample.channels.w]\ninstrument = "dut"\nrange = 100\n{STEADY}',
    ],
    ids=["one noisy reading of a reference", "a handheld meter", "overloads", "two ranges of one meter"],
)
def test_other_sound_benches_pass(tmp_path, text):
    assert audit(tmp_path, text, 30).verdict == "pass"


def test_a_reference_that_is_worse_than_its_calibration_fails(tmp_path, calibration_run):
    named = "nplc = 10", f"calibration = {{ file = '{calibration_run}', stability = 0 }}"
    text = edited(CALIBRATION, named, ("-10, -5, 0, 5, 10", "10"), ('["dut"]', '["two"]\nreference = "dut"'))
    other = '[instruments.two]\nmodel = "hp-34401a"\naddress = "/no/such/two"'
    assert "point 1" in failed(audit(tmp_path, f"{text}worse_by = 5\n{other}", 20))


@pytest.mark.parametrize(("hits", "trials"), [(0, 20), (1900, 2000), (20, 20)])
def test_binomial_limits_agree_with_scipy(hits, trials):
    expected = stats.binomtest(hits, trials).proportion_ci(0.99)
    assert binomial_limits(hits, trials, 0.005) == pytest.approx((expected.low, expected.high))

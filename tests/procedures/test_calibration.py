"""A sweep through the real drivers, judged against what was put into the simulators."""

import json
import math
import sys
from types import SimpleNamespace

import GTC
import numpy as np
import pytest

import acquire
from acquire.metrology.estimates.components import combine
from acquire.procedures.calibrate.meter_budget import meter_components, scatters
from helpers import CALIBRATION, cli_json, edited, pointed_at, read_csv, started, write

POINTS = "[-10, -5, 0, 5, 10]"


def calibrate(tmp_path, *changes):
    return acquire.run(write(tmp_path / "b.toml", edited(CALIBRATION, *changes)), tmp_path / "r.run", simulate=True)


@pytest.mark.parametrize(
    ("link", "bow", "verdict"),
    [
        ("tcp", 0, "linear"),
        ("visa", 30e-6, "nonlinear"),
        ("visa serial", 0, "linear"),
        ("serial", 8e-6, "inconclusive"),
    ],
)
@pytest.mark.slow
def test_a_run_against_simulators_in_another_process(tmp_path, link, bow, verdict):
    if link == "serial" and sys.platform == "win32":
        pytest.skip("there are no pseudo-terminals")
    text = f"{CALIBRATION}nonlinearity = {bow}"
    with started("simulate", write(tmp_path / "sim.toml", text), "--json", *["--serial"] * ("serial" in link)) as sim:
        addresses = json.loads(sim.stdout.readline())
        if link == "tcp":
            addresses = {name: f"tcp://127.0.0.1:{visa.split('::')[2]}" for name, visa in addresses.items()}
        elif link == "serial":
            addresses = {name: visa[4:-7] for name, visa in addresses.items()}
        bench = write(tmp_path / "b.toml", pointed_at(text, addresses))
        result = cli_json("run", bench, "--out", tmp_path / "r.run", status=int(bow > 0))
    fit = result["sweeps"][0]["fit"]
    assert (result["status"], result["simulated"], fit["linearity"]["verdict"]) == ("complete", True, verdict)
    assert abs(fit["parameters"]["a1"]["value"] - 1.00002) <= fit["parameters"]["a1"]["U"] < 12e-6
    if not bow:
        assert abs(fit["parameters"]["a0"]["value"] - 5e-6) <= fit["parameters"]["a0"]["U"] < 10e-6


def test_each_budget_agrees_with_gtc(calibration_run, tmp_path):
    acquire.export(calibration_run, tmp_path / "r.csv")
    rows, points = read_csv(tmp_path / "r.csv"), acquire.show(calibration_run).sweeps[0].points
    series = [[float(row["value"]) for row in rows if float(row["nominal"]) == point.nominal] for point in points]
    variances = np.array([GTC.type_a.standard_deviation(readings) ** 2 for readings in series])
    for point, readings in zip(points, series, strict=True):
        pool = variances[[abs(other.nominal) >= abs(point.nominal) for other in points]]
        pool = variances if pool.mean() < variances.mean() else pool  # all of them are within a step
        half_step = 5e-6 * math.exp(-2 * math.pi**2 * max(pool.mean() / 10e-6**2 - 1 / 12, 0) * (np.ptp(readings) > 0))
        mean = GTC.ureal(GTC.type_a.mean(readings), math.sqrt(pool.mean() / 5), 4 * len(pool))
        limit = 12e-6 * abs(point.nominal) + 20e-6 if point.nominal else 1e-6
        error = mean + GTC.ureal(0, GTC.type_b.uniform(half_step)) - GTC.ureal(point.nominal, limit / 2.58)
        assert (point.error, point.correction) == pytest.approx((error.x, -error.x), abs=1e-14)
        assert point.u == pytest.approx(error.u, rel=1e-9)
        assert 1 / point.dof == pytest.approx(1 / error.df, rel=1e-6, abs=1e-5)
        assert point.worst_case == pytest.approx(limit + half_step + 3 * mean.u)
        assert point.root_sum_square == pytest.approx(math.hypot(limit, half_step, 3 * mean.u))
        assert point.tolerance == pytest.approx(35e-6 * abs(point.nominal) + 50e-6)
        assert point.k * point.u == point.U


@pytest.mark.parametrize("noise", [0, 0.1, 0.3, 0.5, 3])
@pytest.mark.parametrize("n", [3, 15])
def test_the_meters_part_holds_the_truth_at_any_ratio_of_noise_to_resolution(noise, n):
    meter, random, held = SimpleNamespace(resolution=1.0), np.random.default_rng(n), []
    for _ in range(400):
        true = random.uniform(0, 1, 5)
        readings = np.round(true[:, None] + random.normal(0, noise, (5, n)))
        components = meter_components(meter, readings[0], scatters([(row, np.zeros(1)) for row in readings], 1.0)[0])
        held.append(abs(readings[0].mean() - true[0]) <= combine(components).U)
    assert np.mean(held) > 0.92
    # Where a few readings often agree by chance, they keep the whole resolution term, which is more than they need.
    assert np.mean(held) < 0.98 or 0 < noise < (0.6 if n == 3 else 0.5)


@pytest.mark.parametrize(("gain", "verdict"), [("20e-6", "pass"), ("40e-6", "indeterminate"), ("-80e-6", "fail")])
def test_the_verdict_follows_the_meters_true_error(tmp_path, gain, verdict):
    assert calibrate(tmp_path, ("20e-6", gain)).verdict == verdict


def test_identical_readings_still_have_an_uncertainty(tmp_path):
    point = calibrate(tmp_path, ("aperture = 0", "aperture = 0\nnoise = 0"), (POINTS, "[0]")).sweeps[0].points[0]
    assert point.u == pytest.approx(math.hypot(5e-6 / math.sqrt(3), 1e-6 / 2.58))
    assert 1.64 < point.k < 1.7


def test_many_points_do_not_average_the_sources_gain_error_away(tmp_path):
    points = str([round(x, 2) for x in np.linspace(-10, 10, 41).tolist()])
    fit = calibrate(tmp_path, (POINTS, points), ("readings = 5", "readings = 2")).sweeps[0].fit
    assert fit.parameters["a1"].u > 0.95 * 11e-6 / 2.58


def test_an_overloaded_point_has_no_value_and_never_passes(tmp_path):
    result = calibrate(tmp_path, (POINTS, "[0, 5, 10, 12]"))
    last = result.to_dict()["sweeps"][0]["points"][-1]
    assert (last["status"], last["reading"], last["verdict"]) == ("overload", None, "incomplete")
    assert (result.status, result.verdict, result.sweeps[0].fit.n) == ("complete", "incomplete", 3)


@pytest.mark.parametrize(
    ("function", "span", "points"),
    [
        ("dcv", "100 V", "[10, 50, -100]"),
        ("acv", "10 V", "[2]"),
        ("dci", "100 mA", '["-100 mA", 0, "50 mA"]'),
        ("ohm2", "1 Mohm", '[0, "1 Mohm"]'),
        ("ohm4", "1 kohm", "[100, 1000]"),
    ],
)
def test_other_functions(tmp_path, function, span, points):
    changes = [('"dcv"', f'"{function}"'), ('"10 V"', f'"{span}"'), (POINTS, points), ('"12 V"', '"100 V"')]
    result = calibrate(tmp_path, *changes, ('offset = "5 uV"', ""), ("readings = 5", "readings = 2"))
    assert result.verdict == "pass"
    for point in result.sweeps[0].points:
        assert abs(point.error - 20e-6 * point.nominal) <= point.U

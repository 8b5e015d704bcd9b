"""Stored calibrations: applying them, refusing the wrong one, and planning the next."""

import json
import math
import tomllib
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from test_fit import command

import acquire
from acquire.analysis.load_calibration import load_calibration
from acquire.metrology.estimates.coverage import student_k
from acquire.metrology.fitting.correction_curves import ControlPoints, Interpolated, Modelled, averaging, merged
from acquire.metrology.fitting.point_selection import Bounds, fewest, selection
from acquire.runfile.calibration import Calibration
from acquire.runfile.schema import Instrument
from helpers import CALIBRATION, SAMPLING, edited, read_csv, write

LEVELS = [-10, -7.5, -5, -2.5, 0, 2.5, 5, 7.5, 10]
SECOND_SWEEP = (
    '[[calibrate.sweep]]\nfunction = "dcv"\nrange = "1 V"\npoints = [0, 0.5, 1, 0]\nreadings = 3\nsettle = 0\n'
)
TEN_VOLTS = {"range": "10 V"}


def simulated(folder, name, text):
    acquire.run(write(folder / f"{name}.toml", text), folder / f"{name}.run", simulate=True)
    return folder / f"{name}.run"


@pytest.fixture(scope="module")
def bowed(tmp_path_factory):
    changes = ("[-10, -5, 0, 5, 10]", str(LEVELS)), ("[simulate.cal]", f"{SECOND_SWEEP}[simulate.cal]")
    text = edited(CALIBRATION, *changes, ("gain_error", 'nonlinearity = "50 ppm"\ngain_error'))
    return simulated(tmp_path_factory.mktemp("bowed"), "bowed", text)


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("sampled"), "sampled", edited(SAMPLING, ("count = 25", "count = 6")))


def synthetic(rng, x, error, common=5e-6, own=4e-6):
    covariance = common**2 * np.outer(x, x) + own**2 * np.eye(len(x))
    corrections = rng.multivariate_normal(-error(x), covariance)
    return ControlPoints(x, corrections, covariance, np.full(len(x), math.inf))


def test_at_a_control_point_the_correction_is_the_certificates(bowed):
    points = acquire.show(bowed).sweeps[0].points
    result = acquire.correct([p.reading for p in points], calibration=bowed, **TEN_VOLTS, u_value=0)
    assert result.value == pytest.approx([p.reference for p in points], abs=1e-12)
    assert result.u == pytest.approx([p.u for p in points])
    assert load_calibration(bowed, sweep=1).apply([p.reading for p in points]).dof == pytest.approx(
        [p.dof for p in points]
    )
    assert (result.counts, result.simulated) == ({"ok": 9}, True)


@pytest.mark.parametrize("bow", [0, 2e-5, 1e-3])
@pytest.mark.parametrize("curve", [Interpolated, lambda points: Modelled(points, 2)])
def test_corrections_cover_the_truth_between_the_points(curve, bow):
    rng, at = np.random.default_rng(1), np.linspace(-10, 10, 41)

    def error(x):
        return 2e-5 * x + bow * (1 - (x / 10) ** 2)

    held = []
    for _ in range(150):
        correction, variance, _ = curve(synthetic(rng, np.linspace(-10, 10, 5), error)).evaluate(at)
        held.append(np.abs(correction + error(at)) <= 1.96 * np.sqrt(variance))
    assert np.mean(held, axis=0).min() >= 0.9
    assert bow or np.mean(held) <= 0.98


def test_a_line_through_a_bowed_meter_owns_up_to_its_misfit(bowed):
    points = acquire.show(bowed).sweeps[0].points
    readings, references = np.array([(p.reading, p.reference) for p in points]).T
    line = acquire.correct(readings, calibration=bowed, **TEN_VOLTS, degree=1)
    assert (np.abs(line.value - references) <= 1.96 * line.u).all()
    assert "does not fit" in line.notes[0]
    assert acquire.correct(readings, calibration=bowed, **TEN_VOLTS, method="model").degree >= 2


@pytest.mark.parametrize(("correlation", "ratio"), [(1, 1.25), (0, 0.9014)])
def test_warsza_and_puchalskis_methods_i_and_ii(correlation, ratio):
    table = {"reading": [0.1, 0.9], "correction": [0.0, 0.0], "u": [1e-3, 1.5e-3]}
    assert acquire.correct([0.5], calibration=table, correlation=correlation).u == pytest.approx(ratio * 1e-3, rel=1e-4)


def test_a_certificates_table_in_its_usual_forms(tmp_path):
    forms = [
        ("reading,correction,u\n0.001,-0.001,0.0001\n10.005,-0.005,0.0003\n", None),
        ("Reference,Error (mV),U (mV),k\n10,5,0.6,2\n0,1,0.2,2\n", None),
        ("set,shown,unc\n0,0.001,0.0001\n10,10.005,0.0003\n", {"reference": "set", "reading": "shown", "u": "unc"}),
    ]
    for text, columns in forms:
        result = acquire.correct([5.003], calibration=write(tmp_path / "c.csv", text), columns=columns)
        assert (*result.value, *result.u) == pytest.approx((5, 2e-4), rel=1e-9)
    doubtful = {"reading": [0, 1], "correction": [0, 0], "u": [1, 1], "k": [2, 2]}
    with pytest.raises(acquire.InputError, match="may be the expanded U"):
        load_calibration(doubtful)
    assert [load_calibration(doubtful, columns={role: "u"}).points.u[0] for role in "uU"] == [1, 0.5]
    with pytest.raises(acquire.InputError, match="or U and k"):
        load_calibration({"reading": [0, 1], "correction": [0, 0], "U": [1, 1]})


@pytest.mark.parametrize("how", [{}, {"degree": 1}, {"degree": 2, "stability": "specification"}])
def test_the_shared_sources_make_up_u_and_survive_the_run_file(bowed, how):
    calibration, at = load_calibration(bowed, **TEN_VOLTS, **how), [-11, -3.3, 0, 1, 9.9]
    stored = Calibration.from_record(json.loads(json.dumps(calibration.to_record(), allow_nan=False)))
    corrected, again = calibration.apply(at), stored.apply(at)
    assert np.sqrt(np.diag(corrected.covariance())) == pytest.approx(corrected.u)
    assert (again.values == corrected.values).all()
    assert (again.covariance() == corrected.covariance()).all()
    assert corrected.extrapolated.tolist() == [True, False, False, False, False]


def test_averaging_shrinks_only_the_readings_share(bowed):
    calibration = load_calibration(bowed, **TEN_VOLTS)
    one = calibration.apply([6.0]).u[0]
    mean = acquire.correct(np.random.default_rng(2).normal(6, 1e-3, 200_000), calibration=calibration).mean
    assert mean.u_calibration == pytest.approx(one, rel=1e-3)
    assert mean.u_readings == pytest.approx(1e-3 / math.sqrt(200_000), rel=0.05)
    assert acquire.correct([6.0] * 100, calibration=calibration, u_value=1e-3).mean.u == pytest.approx(
        math.hypot(one, 1e-3)
    )


def test_stability_is_a_rectangular_limit(bowed, tmp_path):
    table, out = write(tmp_path / "t.csv", "value\n10\n"), tmp_path / "out.csv"
    command("correct", table, "--calibration", bowed, "--sweep", 1, "--stability", "30 ppm + 50 uV", "--out", out)
    without = load_calibration(bowed, sweep=1).apply([10]).u[0]
    assert float(read_csv(out)[0]["u_calibration"]) == pytest.approx(math.hypot(without, 350e-6 / math.sqrt(3)))


def test_visits_that_disagree_widen_their_control_point():
    levels, corrections = np.array([0.0, 1, 0]), np.array([-1e-3, 0, 1e-3])
    readings = levels - corrections
    points = merged(averaging(levels, readings), readings, corrections, 1e-12 * np.eye(3), np.full(3, math.inf))
    assert (*points.corrections, *points.u) == pytest.approx((0, 0, 1e-3, 1e-6))


def test_a_file_keeps_its_rows_and_matches_its_array(bowed, tmp_path):
    table = write(tmp_path / "t.csv", "n,note,V (mV)\n1,=1+1,1500\n2,gap,\n3,high,11000\n4,over,9.9E37\n")
    arguments = "--value", "v", "--calibration", bowed, "--range", "10 V", "--out", tmp_path / "out.csv"
    result = json.loads(command("correct", table, *arguments, "--json"))
    rows, array = read_csv(tmp_path / "out.csv"), acquire.correct([1.5, np.nan, 11], calibration=bowed, range=10)
    assert [row["status"] for row in rows] == ["ok", "empty", "extrapolated", "overload"]
    np.testing.assert_equal(
        [[float(row[name] or "nan") for row in rows[:3]] for name in ("value", "u")], [array.value, array.u]
    )
    assert (rows[0]["note"], result["skipped"], result["calibration"]["id"]) == ("'=1+1", 2, acquire.show(bowed).run)
    assert "1 extrapolated" in command("correct", table, *arguments)


def test_a_run_chooses_its_own_range_and_matches_its_export(bowed, sampled, tmp_path):
    acquire.export(sampled, tmp_path / "raw.csv")
    own = acquire.correct(sampled, calibration=bowed, u_value=1e-4)
    exported = acquire.correct(tmp_path / "raw.csv", calibration=bowed, **TEN_VOLTS, u_value=1e-4)
    assert own.calibration["range"] == 10
    np.testing.assert_equal([own.value, own.u], [exported.value, exported.u])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "several calibrations; choose one with `range` or `sweep`"),
        (["--range", 100], "no calibration with range '100'. It holds sweep 1: dut, dcv, 10 V range"),
        (["--range", "1 A"], "no calibration with range"),
        (["--function", "acv"], "no calibration with function 'acv'"),
        (["--meter", "other"], "no calibration with meter 'other'"),
        (["--sweep", 1, "--value", "I"], "'I' is in A"),
        (["--sweep", 1, "--value", "nothing"], "no column 'nothing'"),
        (["--sweep", 1, "--u-value", -1], "must not be negative"),
        (["--sweep", 2, "--degree", 3], "at least 4 points"),
        (["--sweep", 1, "--method", "spline"], "'points' or 'model'"),
    ],
)
def test_the_wrong_calibration_is_refused_and_leaves_no_file(bowed, tmp_path, options, words):
    table = write(tmp_path / "t.csv", "value,I (mA)\n1,2\n")
    with pytest.raises(acquire.InputError, match=words):
        command("correct", table, "--calibration", bowed, "--out", tmp_path / "out.csv", *options)
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


def test_a_table_with_no_rows_is_refused(bowed, tmp_path):
    with pytest.raises(acquire.InputError, match=r"no readings|no rows|no data"):
        acquire.correct(write(tmp_path / "t.csv", "value\n"), tmp_path / "out.csv", calibration=bowed, sweep=1)
    assert not (tmp_path / "out.csv").exists()


def test_meters_that_share_a_sweep_get_one_plan_for_both():
    x = np.linspace(0, 8, 9)
    kinks = [ControlPoints(x, 1e-3 * np.abs(x - at), 1e-12 * np.eye(9), np.full(9, math.inf)) for at in (2, 5)]
    assert fewest(kinks, Bounds()) == ([0, 2, 5, 8], True)


def test_the_wrong_meter_or_kind_of_run_is_refused(bowed, sampled):
    sweep = acquire.show(bowed).sweeps[0]
    meter = Instrument("dut", sweep.model, "COM1", sweep.identity)
    for options, words in [
        ({"instrument": replace(meter, model="hp-3458a")}, "another meter"),
        ({"instrument": replace(meter, identity="HEWLETT-PACKARD,34401A,US3609,1")}, "another meter"),
        ({"instrument": replace(meter, name="dmm", identity="")}, "no serial number shows"),
        ({"simulated": False}, "real meter"),
    ]:
        with pytest.raises(acquire.InputError, match=words):
            load_calibration(bowed, **TEN_VOLTS, **options)
    assert load_calibration(bowed, meter="dut", **TEN_VOLTS, instrument=replace(meter, name="dmm")).sweep == 1
    with pytest.raises(acquire.InputError, match="sampling run, not a calibration"):
        load_calibration(sampled)
    with pytest.raises(acquire.InputError, match="holds dcv on the 10 V range"):
        acquire.correct(sampled, calibration=bowed, range=1)
    with pytest.raises(acquire.InputError, match="is of dut, dcv, 1 V range"):
        acquire.correct(sampled, calibration=load_calibration(bowed, range=1))


def test_a_run_fits_as_its_report_does(bowed, sampled):
    assert acquire.fit(bowed, sweep=1).parameters == acquire.show(bowed).sweeps[0].fit.parameters
    parabola = acquire.fit(bowed, sweep=1, degree=2)
    assert (parabola.linearity.verdict, parabola.simulated) == ("nonlinear", True)
    assert abs(parabola.parameters["a2"].value) == pytest.approx(50e-6 * 10 / 10**2, rel=0.3)
    assert (acquire.fit(sampled, degree=0).x, acquire.fit(sampled, degree=0).y) == (["t"], "value")


def keeps(points, kept, bounds):
    """The definition, with no search in it."""
    x, u, dropped = points.readings, points.u, [n for n in range(len(points.readings)) if n not in kept]
    correction, variance, _ = Interpolated(points.only(kept)).evaluate(x)
    fine = np.abs(correction - points.corrections) <= (bounds.max_deviation or student_k(math.inf) * u)
    if bounds.match:
        ratio = np.interp(x, x[kept], u[kept]) / u
        fine &= (bounds.match <= ratio) & (np.maximum(ratio, np.sqrt(variance) / u) <= 1 / bounds.match)
    return fine[dropped].all() and (not bounds.max_u or selection(points, kept).max_u <= bounds.max_u)


@pytest.mark.parametrize("bounds", [Bounds(match=0.9), Bounds(max_u=6e-5), Bounds(8e-5, 2e-5, 0.5)])
def test_a_plan_is_the_smallest_subset_that_keeps_the_bounds(bounds):
    rng, sizes = np.random.default_rng(3), set()
    for bow in np.geomspace(1e-5, 1e-3, 8):
        x = np.linspace(-10, 10, 8) + rng.uniform(-0.4, 0.4, 8)
        points = synthetic(rng, x, lambda x, bow=bow: bow * (x / 10) ** 2, own=1e-5)
        subsets = ([0, *inner, 7] for size in range(7) for inner in combinations(range(1, 7), size))
        best = next((kept for kept in subsets if keeps(points, kept, bounds)), None)
        if best is not None:
            kept, minimal = fewest([points], bounds)
            assert keeps(points, kept, bounds)
            assert (len(kept), minimal) == (len(best), True)
            sizes.add(len(kept))
    assert len(sizes) >= 3


def test_a_plan_keeps_the_corner_in_u_and_a_step_in_the_correction():
    x = np.arange(-5.0, 6)
    table = {"reference": x, "correction": 1e-6 * x, "u": 1e-6 + 1e-5 * np.abs(x)}
    planned = acquire.plan(table, point_time=30)
    assert (planned.sweeps[0].points, planned.time_saved) == ([-5, 0, 5], 8 * 30)
    assert {2, 3} <= set(acquire.plan(table | {"correction": 1e-3 * (x > 2)}).sweeps[0].points)


def test_a_printed_plan_runs_as_a_bench_file(bowed, tmp_path):
    printed = command("plan", bowed, "--max-u", "1 mV", "--max-deviation", "0.2 mV")
    sweeps = tomllib.loads(printed)["calibrate"]["sweep"]
    assert sweeps[0] == {"function": "dcv", "range": "10 V", "points": [-10, 0, 10], "readings": 5, "settle": 0}
    assert (sweeps[1]["points"], "Time saved" in printed) == ([0, 1, 0], True)
    bench = CALIBRATION[: CALIBRATION.index("[[")] + printed + CALIBRATION[CALIBRATION.index("[simulate") :]
    assert [len(sweep.points) for sweep in acquire.show(simulated(tmp_path, "planned", bench)).sweeps] == [3, 3]
    assert len(acquire.plan(bowed, sweep=1).sweeps[0].points) > 3


@pytest.mark.parametrize(
    ("options", "words"),
    [(["--max-u", "1 nV"], "even with all 9"), (["--match", 2], "at most 1"), (["--max-u", "5 ppm"], "a ratio")],
)
def test_a_plan_that_cannot_be_made_says_why(bowed, options, words):
    with pytest.raises(acquire.InputError, match=words):
        command("plan", bowed, *options)


def test_limits_in_another_unit_are_refused(bowed):
    with pytest.raises(acquire.InputError, match="in A, and must be in V"):
        acquire.plan(bowed, max_u="80 mA")
    with pytest.raises(acquire.InputError, match="in A, and must be in V"):
        load_calibration(bowed, sweep=1, stability="5 ppm + 2 mA")


def test_a_certificates_columns_must_agree_in_their_units():
    def table(*names):
        return dict(zip(names, ([1, 10], [12, 20], [4, 8]), strict=True))

    assert load_calibration(table("reading (V)", "error (uV)", "u")).points.u == pytest.approx([4e-6, 8e-6])
    with pytest.raises(acquire.InputError, match="'error' is in ppm"):
        load_calibration(table("reading (V)", "error (ppm)", "u (ppm)"))
    with pytest.raises(acquire.InputError, match="state that of 'error'"):
        load_calibration(table("reading (mV)", "error", "u"))

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import acquire
from acquire.metrology.conformity.decisions import Rule, Tolerance, conformance, global_risks, population
from acquire.metrology.conformity.drift import drift_rate, time_to_leave
from helpers import CALIBRATION, edited, read_csv, reference, write
from made_calibrations import BENCH, made_calibration, sweep

INF = math.inf
EXACT_SOURCE = (
    'max_output = ["1000 V", "3 A"]',
    'max_output = "1000 V"\naccuracy = { floor = "10 uV", k = 1.959963984540054 }',
)


def published(expected, name):
    return pytest.approx(expected["published"][name]["value"], abs=expected["published"][name]["tolerance"])


def test_jcgm_106_conformance_probabilities():
    folder, expected = reference("jcgm106-conformance")
    for row in read_csv(folder / "points.csv"):
        limits = Tolerance(float(row["lower"] or -INF), float(row["upper"] or INF))
        found = conformance(float(row["value"]), float(row["u"]), limits)
        assert found == published(expected, row["name"])
        assert found == pytest.approx(expected["published"][row["name"]]["recomputed"], rel=1e-9)


def test_jcgm_106_guarded_rejection():
    folder, expected = reference("jcgm106-guard-bands")
    for row in read_csv(folder / "points.csv"):
        rule, limits = Rule("jcgm-106", probability=float(row["probability"])), Tolerance(-INF, float(row["upper"]))

        def rejected(value, row=row, rule=rule, limits=limits):
            u = float(row["u"] or float(row["u_relative"]) * value)
            return (rule.judge(value, limits, rule.band(limits, 2 * u, u, float(row["dof"] or INF))) == "fail") - 0.5

        threshold = optimize.bisect(rejected, limits.upper, 2 * limits.upper)
        assert threshold == published(expected, row["name"])
        assert threshold == pytest.approx(expected["published"][row["name"]]["recomputed"], rel=1e-9)


def test_jcgm_106_global_risks():
    _, expected = reference("jcgm106-global-risk")
    given = expected["inputs"]
    process = given["process_mean"], given["process_sd"]
    risks = global_risks(*process, given["u"], Tolerance(*given["tolerance"]), Tolerance(*given["acceptance"]))
    assert risks == (published(expected, "consumer_risk"), published(expected, "producer_risk"))
    assert risks == pytest.approx(tuple(expected["computed"]["values"].values()), rel=1e-8)
    assert conformance(*process, Tolerance(*given["tolerance"])) == published(expected, "conforming")


def test_ilac_g8_risks_at_the_acceptance_limit():
    folder, expected = reference("ilac-g8-guard-bands")
    for row in read_csv(folder / "points.csv"):
        rule, limits = Rule(guard_band=float(row["r"])), Tolerance(-INF, 16.0)
        edge = limits.upper - (band := rule.band(limits, 2.0, 1.0))
        assert [rule.judge(value, limits, band) == "pass" for value in (edge, edge + 1e-9)] == [True, False]
        risk = 1 - conformance(edge, 1.0, limits)
        assert risk <= float(row["published_max_false_accept"])
        assert risk == pytest.approx(expected["computed"]["values"][f"r={row['r']}"], rel=1e-6)


def test_the_meter_of_ea_4_02_s9_on_a_certificate(tmp_path):
    _, expected = reference("ea402-s9-dmm")

    def point_with(calibrator):
        meter = '"hp-34401a"\naddress = "/no/such/dut"', '"manual"\nresolution = 0.1'
        text = edited(BENCH, meter, ('"3 A"]', f'"3 A"]\n{calibrator}')) + sweep([100], "200 V")
        run = made_calibration(tmp_path / f"{calibrator[0]}.run", text, lambda _: 0.1, noise=0)
        return acquire.write_report(run, tmp_path / "a.xml").certificates[0].final.sweeps[0].points[0]

    # The whole case: the calibrator's certificate gives 2 mV at k = 2, and it may have moved by 11 mV since.
    point = point_with("certified = { nominal = 100, actual = 100, U = 0.002, drift = 0.011 }")
    assert (point.error, point.u, point.U) == tuple(published(expected, name) for name in ("E_X", "u", "U"))
    assert point.u == pytest.approx(expected["published"]["u"]["recomputed"], rel=1e-9)
    # A certificate and its drift are one normal term, beside the display's rectangular one.
    calibrator = stats.norm(scale=math.hypot(0.001, 0.011 / math.sqrt(3)))
    tail = integrate.quad(lambda step: calibrator.sf(point.U - step) / 0.1, -0.05, 0.05)[0]
    assert 1 - 2 * tail == pytest.approx(0.95, abs=0.001)
    document = (tmp_path / "a.xml").read_text(encoding="utf-8")
    assert "<si:valueExpandedMUXMLList>50</" in document
    assert "<si:valueXMLList>+100</" in document
    # The two rectangular terms, which hold all but a thousandth of the variance, give the k of the whole convolution.
    k = point_with("accuracy = { floor = 0.011 }").k
    assert k == pytest.approx(expected["computed"]["values"]["k_95"], abs=0.01)


@pytest.mark.parametrize("tur", [1, 1.5, 2, 3, 4, 4.5, 10])
def test_method_6_holds_false_accepts_to_two_per_cent_whatever_the_population(tur):
    limits, expanded = Tolerance(-1.0, 1.0), 1 / tur
    acceptance = limits.narrowed(Rule("z540.3-method-6").band(limits, expanded, expanded / 1.96))
    shares = np.linspace(0.05, 0.99, 95)
    worst = max(global_risks(*population(limits, p), expanded / 1.96, limits, acceptance)[0] for p in shares)
    # The method's formula is a curve fitted to the guard bands that give 2 %.
    assert round(worst, 3) == 0.02 if tur < 4.6 else worst < 0.02
    assert acceptance.upper <= 1


@pytest.mark.parametrize(
    ("limits", "band", "u"), [(Tolerance(-INF, 2), 0.5, 0.3), (Tolerance(-1, 3), 0, 1.5), (Tolerance(-2, INF), 2, 0.02)]
)
def test_global_risks_agree_with_quadrature(limits, band, u):
    mean, spread = population(limits, 0.9)
    low, high = limits.narrowed(band)

    def accepted(x):
        return stats.norm.pdf(x, mean, spread) * (stats.norm.cdf(high, x, u) - stats.norm.cdf(low, x, u))

    ends = np.clip([-INF, *limits, INF], -20, 20)
    below, inside, above = (integrate.quad(accepted, *ends[n : n + 2], points=[0])[0] for n in range(3))
    risks = global_risks(mean, spread, u, limits, Tolerance(low, high))
    assert risks == pytest.approx((below + above, 0.9 - inside), abs=1e-7)


def points_of(folder, error, rule="", tolerance="", points=(-10, 10), more=""):
    """U is 10 µV, to a per cent or two."""
    text = edited(BENCH, EXACT_SOURCE) + rule + sweep(list(points), more=f"readings = 19\n{tolerance}") + more
    text = edited(text, ('address = "/no/such/dut"', 'address = "/no/such/dut"\nnplc = 100'))
    return acquire.show(made_calibration(folder / "a.run", text, error, noise=0.5)).sweeps[0].points


@pytest.mark.parametrize(
    ("rule", "verdicts"),
    [
        ("", "pass indeterminate indeterminate fail"),
        ('decision_rule = "simple"', "pass pass fail fail"),
        ("decision_rule = { guard_band = 3 }", "indeterminate indeterminate indeterminate indeterminate"),
        ('decision_rule = "z540.3-method-6"', "pass pass fail fail"),
        ('decision_rule = { name = "jcgm-106", probability = "60 %" }', "pass pass fail fail"),
    ],
)
def test_each_rule_judges_negative_values_as_positive_ones(tmp_path, rule, verdicts):
    sizes = {1: 80e-6, 2: 95e-6, 3: 105e-6, 4: 120e-6}
    levels = [*sizes, *(-level for level in sizes)]
    found = points_of(tmp_path, lambda x: math.copysign(sizes[abs(x)], x), rule, 'tolerance = "100 uV"', levels)
    assert [point.verdict for point in found] == verdicts.split() * 2


@pytest.mark.parametrize(
    ("tolerance", "limits"),
    [
        ("", (-400e-6, 400e-6)),  # 35 ppm of reading + 5 ppm of range
        ('tolerance = "±0.01 %"', (-1e-3, 1e-3)),
        ('tolerance = { of_reading = "10 ppm", of_range = "2 ppm", floor = "3 uV" }', (-123e-6, 123e-6)),
        ('tolerance = { lower = "-20 ppm", upper = { floor = "1 mV" } }', (-200e-6, 1e-3)),
        ('tolerance = { upper = "30 ppm" }', (-INF, 300e-6)),
        ('tolerance = { lower = "-100 uV" }', (-100e-6, INF)),
    ],
)
def test_a_tolerance_is_the_same_at_both_polarities(tmp_path, tolerance, limits):
    for point in points_of(tmp_path, lambda _: -150e-6, tolerance=tolerance):
        assert point.limits == pytest.approx(limits)
        assert point.verdict == ("pass" if limits[0] < -150e-6 else "fail")
        assert point.conformance == pytest.approx(float(point.verdict == "pass"), abs=1e-4)
        reach = (limits[1] - limits[0]) / 2 if math.isfinite(sum(limits)) else min(map(abs, limits))
        assert point.tur == pytest.approx(reach / point.U)


@pytest.mark.parametrize("name", ["simple", "ilac-g8", "z540.3-method-6", "jcgm-106"])
def test_what_is_not_known_never_passes(name):
    rule, limits = Rule(name), Tolerance(-1.0, 1.0)
    assert rule.judge(math.nan, limits, rule.band(limits, 0.1, 0.05)) == "incomplete"
    assert rule.judge(0.0, limits, rule.band(limits, math.nan, math.nan)) == "indeterminate"
    assert rule.judge(0.0, Tolerance(), rule.band(Tolerance(), 0.1, 0.05)) == "indeterminate"


def test_u_is_never_below_the_capability_and_the_verdict_follows(tmp_path):
    rows = '{ up_to = 1, floor = "1 uV" }, { up_to = 10, of_reading = "5.04 ppm" }, { up_to = 100, floor = "1 V" }'
    more = f"[certificate]\ncapability = [{rows}]"
    low, high = points_of(tmp_path, lambda _: 60e-6, "", 'tolerance = "100 uV"', (1, -10), more)
    assert (low.at_capability, low.verdict, low.U) == (False, "pass", pytest.approx(10e-6, rel=0.05))
    assert (high.at_capability, high.verdict, high.U) == (True, "indeterminate", 51e-6)
    line = acquire.show(tmp_path / "a.run").sweeps[0]
    assert line.covariance[1, 1] == pytest.approx((51e-6 / high.k) ** 2)


def test_check_predicts_what_the_run_finds(calibration_run):
    planned = acquire.check(calibration_run.with_name("bench.toml"), simulate=True)
    found = acquire.show(calibration_run).sweeps[0].points
    for predicted, point in zip(planned.channels[0].predicted, found, strict=True):
        assert predicted.tolerance == pytest.approx(point.tolerance)
        if point.nominal:  # at zero the scatter rules, which only a run shows
            assert (predicted.U, predicted.tur) == pytest.approx((point.U, point.tur), rel=0.03)
    assert any("-10, -5, 5, 10 V: the source is not good enough for a TUR of 4" in note for note in planned.notes)


def test_check_finds_the_fewest_readings_for_a_target(tmp_path):
    def predicted(readings):
        changes = ("readings = 5", f'readings = {readings}\ntarget_U = "70 uV"'), ("nplc = 10", "nplc = 0.2")
        bench = write(tmp_path / "b.toml", edited(CALIBRATION, *changes, ("[-10, -5, 0, 5, 10]", "[1, 10]")))
        return acquire.check(bench, simulate=True).channels[0].predicted

    low, high = predicted(5)
    assert high.readings_needed is None  # the source alone gives more than 100 µV
    assert predicted(low.readings_needed)[0].U <= 70e-6 < predicted(low.readings_needed - 1)[0].U


def test_a_drift_is_the_weighted_slope_and_ignores_an_adjustment():
    t, e, u = np.array([0, 1, 2.5, 4]), np.array([0.1, 1.2, 2.4, 4.2]), np.array([0.2, 0.3, 0.2, 0.5])
    (slope, _), covariance = np.polyfit(t, e, 1, w=1 / u, cov="unscaled")
    assert drift_rate(t, e, u, [0] * 4)[:2] == pytest.approx((slope, 1.959964 * math.sqrt(covariance[0, 0])))
    assert drift_rate([0, 1, 1, 3], [0, 2, -5, -1], [1] * 4, [0, 0, 1, 1]).value == pytest.approx(2)
    assert math.isnan(drift_rate([0.3, 1.1], [0, 2], [0.7, 0.3], [0, 1]).value)
    scattered = np.polyfit(t, 100 * e, 1, w=1 / u, cov=True)[1][0, 0]
    assert pytest.approx(1.959964 * math.sqrt(scattered)) == drift_rate(t, 100 * e, u, [0] * 4).U


def test_the_time_to_leave_tolerance():
    limits = Tolerance(-4.0, 10.0)
    assert [time_to_leave(2, rate, limits) for rate in (2, -2, 0)] == [4, 3, INF]
    assert time_to_leave(2, 0, limits, 1, 0.5) == 10
    assert time_to_leave(11, -1, limits) == 0
    assert time_to_leave(2, -1, Tolerance(-INF, 10.0)) == INF


@pytest.mark.parametrize(
    ("model", "limits"), [("hp-3458a", {-1000: 24.1e-3, 500: 7.6e-3}), ("keysight-34465a", {1000: 56e-3})]
)
def test_a_tolerance_holds_the_high_voltage_term(tmp_path, model, limits):
    text = edited(BENCH, ("hp-34401a", model)) + sweep(list(limits), "1000 V")
    points = acquire.show(made_calibration(tmp_path / "a.run", text)).sweeps[0].points
    assert {point.nominal: point.tolerance for point in points} == pytest.approx(limits)

"""The results of sampling runs, from run files that are written here with a known truth."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import acquire
import coverage_audit
from acquire.analysis.alignment import Aligned
from acquire.analysis.derived_so_far import derived_between
from acquire.analysis.load_calibration import load_calibration
from acquire.limits import Specification
from acquire.metrology.series.stability import allan_curve, allan_deviation, drift
from acquire.procedures.sample import text
from acquire.runfile import schema
from acquire.runfile.reader import read_run
from acquire.runfile.traces import read_trace
from acquire.runfile.writer import appending
from helpers import cli_json, read_csv, reference, write

PERIOD_NS = 10_000_000
SPECIFICATION = Specification(35e-6, 50e-6, None, "10 V", "a test", True, 0.0)
VOLTS = schema.Channel(
    0, "v", "a", None, "dcv", "V", 10.0, 0.0, 10.0, True, 1e-7, 0.0, SPECIFICATION, period_ns=PERIOD_NS
)
AMPS = replace(VOLTS, id=1, name="i", instrument="b", function="dci", unit="A", range=3.0)


def run_file(path, channels, entries, derived=None, period_ns=PERIOD_NS):
    header = schema.Header(
        "id", "sampling", True, "test", "bench", "", [], 0, 0, period_ns, None, derived=derived or {}
    )
    with appending(path, False, [header, *(replace(channel, period_ns=period_ns) for channel in channels)]) as writer:
        for entry in entries:
            writer.add(entry)
        writer.finish("complete", "", 1)
    return path


def readings(channel, signal, count, late=0.0, lost=()):
    """`signal` is the values, or a function of the time in seconds."""
    instants = np.arange(count) + late + np.random.default_rng(channel.id).uniform(0, 0.1, count)
    t_ns = np.rint(instants * PERIOD_NS).astype(int)
    for n, (t, value) in enumerate(zip(t_ns.tolist(), signal(t_ns / 1e9) if callable(signal) else signal, strict=True)):
        taken = (None,) * 5 + (lost[n],) if n in lost else (t, t, t, 0, float(value), "ok")
        yield schema.StoredReading(channel.id, n, None, n * PERIOD_NS, *taken)


def burst(channel, signal, count, trigger_ns, u_trigger_ns=0):
    values = signal((trigger_ns + np.arange(count) * PERIOD_NS) / 1e9)
    return schema.Block(channel.id, 0, count, "ok", 0, trigger_ns, u_trigger_ns, values.tobytes())


def shown(tmp_path, values, channel=VOLTS):
    return acquire.show(run_file(tmp_path / "r.run", [channel], readings(channel, values, len(values)))).channels[0]


def test_the_published_allan_case(tmp_path):
    folder, expected = reference("allan-nbs9")
    values = np.loadtxt(folder / "points.csv", skiprows=1)
    for key, figure in expected["published"].items():
        statistic, m = key.rstrip(")").split("(")
        assert allan_deviation(values, int(m), statistic) == pytest.approx(figure["value"], abs=figure["tolerance"])
    for m, point in zip((1, 2), shown(tmp_path, values).allan, strict=True):
        published = [expected["published"][f"{name}({m})"]["value"] for name in ("oadev", "adev")]
        assert [point.tau, point.oadev, point.adev] == pytest.approx([m * 0.01, *published], abs=1e-4)


def test_missing_readings_do_not_spoil_the_allan_deviation_of_white_noise():
    values = np.random.default_rng(0).normal(1000, 1, 20_000)
    values[::97] = values[5000:6000] = np.nan
    for point in allan_curve(values, 1.0)[:7]:
        assert point.oadev == pytest.approx(point.tau**-0.5, abs=3 * point.u)


def wandering(seed, count=2000):
    return lfilter([1], [1, -0.8], np.random.default_rng(seed).normal(0, 1e-3, count + 100))[100:]


def test_wandering_is_seldom_taken_for_drift():
    assert np.mean([drift(np.arange(2000.0), wandering(seed)).significant for seed in range(300)]) < 0.09


def test_drift_is_found(tmp_path):
    found = shown(tmp_path, 1 + 1e-3 * np.arange(2000) * 0.01 + wandering(0)).drift
    assert found.significant
    assert found.value == pytest.approx(1e-3, abs=3 * found.u)


def test_a_mean_allows_for_autocorrelation_and_keeps_the_specification(tmp_path):
    mean = shown(tmp_path, 10 + wandering(1, 4000)).average
    assert mean.u_scatter == pytest.approx(1e-3 / (1 - 0.8) / math.sqrt(4000), rel=0.25)
    assert mean.u_systematic == pytest.approx(400e-6 / math.sqrt(3), rel=1e-4)
    assert mean.u == pytest.approx(math.hypot(mean.u_scatter, mean.u_systematic))


def test_identical_readings_keep_the_uncertainty_of_their_last_digit(tmp_path):
    coarse = replace(VOLTS, resolution=0.1, accuracy=replace(SPECIFICATION, relative=0, absolute=0))
    mean = shown(tmp_path, np.full(100, 1.5), coarse).average
    assert (mean.u, mean.U) == pytest.approx((0.1 / math.sqrt(12), 0.95 * 0.05), rel=1e-3)


def current(t):
    return 2 + np.sin(2 * np.pi * 2 * t)


@pytest.fixture
def resistor(tmp_path):
    entries = [
        *readings(VOLTS, lambda t: 3 * current(t), 200, lost={50: "timeout"}),
        *readings(AMPS, current, 200, 0.35),
    ]
    return run_file(tmp_path / "r.run", [VOLTS, AMPS], entries, {"R": "v / i", "L": "sqrt(i - 2)"})


def test_a_derived_quantity_is_worked_out_at_common_instants(resistor, tmp_path):
    acquire.retime(resistor, tmp_path / "out.csv")
    rows = [row for row in read_csv(tmp_path / "out.csv") if row["channel"] == "R"]
    assert (len(rows), rows[50]["status"], rows[50]["value"]) == (200, "gap", "")
    assert [float(row["value"]) for row in rows if row["status"] == "ok"] == pytest.approx([3] * 198, abs=1e-6)
    # At t = 1 s: 6 V and 2 A, each within 35 ppm + 50 µ.
    assert float(rows[100]["u"]) == pytest.approx(3 * math.hypot(260e-6 / 6, 120e-6 / 2) / math.sqrt(3), rel=1e-3)
    assert {row["status"] for row in read_csv(tmp_path / "out.csv") if row["channel"] == "L"} >= {"ok", "undefined"}


def test_the_results_and_the_report_state_derived_quantities_and_joint_means(resistor, tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)  # rendering is most of the time
    result = json.loads(json.dumps(acquire.show(resistor).to_dict(), allow_nan=False))
    ratio = result["derived"][0]
    assert (ratio["name"], ratio["unit"], ratio["mean"]) == ("R", "Ω", pytest.approx(3, abs=1e-6))
    assert ratio["average"]["u"] > 0.9 * ratio["u"]
    assert result["means"]["names"][:3] == ["v", "i", "R"]
    assert result["means"]["correlation"][0][1] > 0.99
    acquire.write_report(resistor, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("R = v / i", "common instants", "Eigenvalue", "Allan deviation"))


def test_a_ratio_on_one_range_of_one_meter_loses_most_of_its_gain_error(tmp_path):
    first = replace(VOLTS, accuracy=replace(SPECIFICATION, absolute=0))
    second = replace(first, id=1, name="w")
    entries = [*readings(first, [8.0] * 20, 20), *readings(second, [4.0] * 20, 20)]
    ratio = acquire.show(run_file(tmp_path / "r.run", [first, second], entries, {"r": "v / w"})).derived[0]
    assert ratio.average.u == pytest.approx(2 * 35e-6 / math.sqrt(3) * math.sqrt(2 * 0.05), rel=0.01)


def test_bursts_that_are_many_periods_apart_meet_on_their_true_instants(tmp_path):
    volts, amps = (replace(channel, timing="instrument") for channel in (VOLTS, AMPS))
    blocks = [burst(volts, lambda t: 3 * current(t), 300, 5_003_000_000), burst(amps, current, 300, 5_406_000_000)]
    v, i, ratio = acquire.retime(run_file(tmp_path / "r.run", [volts, amps], blocks, {"R": "v / i"})).channels
    assert (v.t[0], np.isfinite(v.value).sum(), np.isfinite(i.value).sum()) == (5.0, 300, 300)
    assert ratio.value[ratio.status == "ok"] == pytest.approx([3] * ratio.counts["ok"], abs=1e-6)
    assert (ratio.counts["ok"] > 250, ratio.counts["gap"]) == (True, 2 * 41)


def test_a_bursts_common_delay_does_not_average_out_of_a_derived_mean(tmp_path):
    """A delay d between sin(ωt) and cos(ωt) moves the mean of their product by ωd/2."""
    exact = replace(SPECIFICATION, relative=0, absolute=0)
    volts, amps = (replace(channel, timing="instrument", accuracy=exact) for channel in (VOLTS, AMPS))
    blocks = [burst(volts, lambda t: np.sin(10 * t), 2000, 0, 10**6), burst(amps, lambda t: np.cos(10 * t), 2000, 0)]
    power = acquire.show(run_file(tmp_path / "r.run", [volts, amps], blocks, {"P": "v * i"})).derived[0]
    assert power.average.u_systematic == pytest.approx(10 * 1e-3 / 2, rel=0.02)


def test_a_rectangular_specification_gives_its_own_coverage_factor(tmp_path):
    path = run_file(tmp_path / "r.run", [VOLTS], readings(VOLTS, [10.0] * 30, 30), {"double": "2 * v"})
    for channel, limit in zip(acquire.retime(path).channels, (400e-6, 800e-6), strict=True):
        assert np.abs(channel.U / (0.95 * limit) - 1).max() < 1e-3


@pytest.mark.parametrize("late", [0, 0.4])
@pytest.mark.parametrize("place", [-1, 1, "anywhere"])
def test_intervals_hold_the_truth_wherever_in_their_brackets_the_instants_lie(tmp_path, late, place):
    bound = 2e-3
    hidden = bound * (np.random.default_rng(3).uniform(-1, 1, 1000) if place == "anywhere" else place)
    taken = readings(VOLTS, lambda t: current(t + hidden), 1000, late)
    entries = [reading._replace(u_t_ns=round(bound * 1e9 / math.sqrt(3))) for reading in taken]
    v, double = acquire.retime(run_file(tmp_path / "r.run", [VOLTS], entries, {"double": "2 * v"})).channels
    assert np.mean(np.abs(v.value - current(v.t)) <= v.U) >= 0.95
    assert np.median(v.U) < 1.25 * np.median(np.abs(4 * np.pi * np.cos(4 * np.pi * v.t))) * bound
    assert np.allclose(double.U, 2 * v.U, rtol=1e-3)


@pytest.mark.parametrize("bound_ns", [10**6, 10**7, 10**8])
def test_a_bursts_trigger_may_lie_at_the_edge_of_its_bracket(tmp_path, bound_ns):
    volts = replace(VOLTS, timing="instrument")
    block = burst(volts, lambda t: current(t + bound_ns / 1e9), 1000, 10**6, round(bound_ns / math.sqrt(3)))
    with read_run(run_file(tmp_path / "r.run", [volts], [block])) as run:
        trace = read_trace(run, volts)
    moved = Aligned([volts], [trace], {}, trace.t_nominal, 0.01).series["v"].moved
    assert np.mean(np.abs(moved.value - current(trace.t_nominal)) <= moved.U) >= 0.95
    assert np.median(moved.bounded / moved.U) > 0.9


def test_a_trigger_that_is_uncertain_by_whole_cycles_leaves_no_value_certain(tmp_path):
    """A sine of amplitude 1 at a random phase differs from a value x by up to |x| + 1."""
    volts = replace(VOLTS, timing="instrument")
    (sine,) = acquire.retime(run_file(tmp_path / "r.run", [volts], [burst(volts, current, 2000, 0, 10**9)])).channels
    assert np.median(sine.U / (np.abs(sine.value - 2) + 1)) == pytest.approx(1, abs=0.05)
    assert 0.4 < sine.u.min() < sine.u.max() < 2


def test_slots_lost_while_a_run_was_down_stay_gaps(tmp_path):
    path = run_file(tmp_path / "r.run", [VOLTS], readings(VOLTS, current, 90, lost=dict.fromkeys(range(30, 60), "gap")))
    assert acquire.show(path).channels[0].counts == {"ok": 60, "gap": 30}
    assert np.flatnonzero(np.isnan(acquire.retime(path).channels[0].value)).tolist() == list(range(30, 60))


def test_a_calibration_corrects_a_channel_and_its_share_does_not_shrink(tmp_path, calibration_run):
    """The simulated meter of the calibration reads 20 ppm + 5 µV high."""
    calibration = load_calibration(calibration_run)
    channel = replace(VOLTS, calibration=calibration.to_record())
    raw = 5 * (1 + 20e-6) + 5e-6 + np.random.default_rng(0).normal(0, 1e-6, 500)
    result = shown(tmp_path, raw, channel)
    assert result.mean - result.raw_mean == pytest.approx(-105e-6, abs=result.average.U)
    assert result.average.u == pytest.approx(calibration.apply([5.0]).u[0], rel=0.01)
    assert np.nanmean(acquire.retime(tmp_path / "r.run").channels[0].value) == pytest.approx(result.mean, abs=1e-6)
    acquire.export(tmp_path / "r.run", tmp_path / "r.csv")
    assert [float(row["value"]) for row in read_csv(tmp_path / "r.csv")] == raw.tolist() == result.trace.raw.tolist()


@pytest.mark.parametrize("period_ns", [PERIOD_NS, 0])
@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_a_run_that_has_hardly_begun_has_a_result_and_a_report(tmp_path, count, period_ns):
    entries = [*readings(VOLTS, current, count), *readings(AMPS, current, max(count - 1, 0))]
    path = run_file(tmp_path / "r.run", [VOLTS, AMPS], entries, {"R": "v / i"}, period_ns)
    assert acquire.show(path).to_dict()["channels"][0]["slots"] == count
    if count == 1:
        acquire.write_report(path, tmp_path / "r.html")
    if count == 3 or period_ns:
        assert len(acquire.retime(path).channels) == 3


@pytest.mark.parametrize(
    ("signal", "shape", "first"),
    [
        (current, "periodic", "Amplitude"),
        (lambda t: 1 + 0.5 * (t > 0.8), "step", "Step"),
        (lambda t: 1 + t, "steady", "Mean"),
        (lambda t: 10 + 1e-5 * current(t), "steady", "Mean"),
        (lambda t: 1 + 1e-4 * wandering(0, len(t)), "steady", "Mean"),
    ],
)
def test_the_results_lead_with_what_suits_the_signal(tmp_path, signal, shape, first):
    result = shown(tmp_path, signal(np.arange(200) * 0.01) + np.random.default_rng(0).normal(0, 1e-6, 200))
    assert (result.shape, next(iter(text.facts(result)))) == (shape, first)
    if shape == "step":
        assert (result.step.start, result.step.end) == pytest.approx((0.80, 0.81), abs=2e-3)
        assert abs(result.step.height.value - 0.5) < result.step.height.U < 0.5 * 35e-6


def test_the_drift_of_a_ramp_has_the_meters_error_of_gain(tmp_path):
    result = acquire.show(run_file(tmp_path / "r.run", [VOLTS], readings(VOLTS, lambda t: 1 + 4 * t, 200)))
    assert result.channels[0].drift.u == pytest.approx(4 * 35e-6 / math.sqrt(3), rel=0.01)


def test_the_mean_power_of_sines_has_both_meters_errors_of_gain(tmp_path):
    volts, amps = (replace(channel, settings={"integration": 0.0}) for channel in (VOLTS, AMPS))
    entries = [entry for one in (volts, amps) for entry in readings(one, lambda t: 2 * (current(t) - 2), 500)]
    power = acquire.show(run_file(tmp_path / "r.run", [volts, amps], entries, {"P": "v * i"})).derived[0]
    assert power.average.u_systematic == pytest.approx(2 * 35e-6 * math.sqrt(2 / 3), rel=0.02)


def test_show_takes_a_table(tmp_path):
    folder, expected = reference("allan-nbs9")
    values = np.loadtxt(folder / "points.csv", skiprows=1)
    rows = "".join(f"2024-03-15 10:0{n}:00,{value},fine\n" for n, value in enumerate(values))
    result = cli_json("show", write(tmp_path / "log.csv", f"When,f (Hz),Remark\n{rows}"))
    (f,) = result["channels"]
    assert (f["name"], f["unit"], f["mean"], f["allan"][1]["tau"]) == ("f", "Hz", pytest.approx(values.mean()), 120)
    assert f["allan"][1]["oadev"] == pytest.approx(expected["published"]["oadev(2)"]["value"], abs=1e-4)
    assert f["drift"]["value"] == pytest.approx(np.polyfit(np.arange(9) * 60, values, 1)[0])
    assert "skipped-column" in result["note_codes"]


def test_a_gap_in_a_table_is_no_change_between_neighbours():
    t = np.delete(np.arange(300.0), slice(100, 200))
    (ramp,) = acquire.show({"t": t, "v": t}).channels
    assert (ramp.counts, ramp.allan[0].oadev) == ({"ok": 200, "gap": 100}, pytest.approx(math.sqrt(0.5)))


@pytest.mark.parametrize("timing", ["host", "instrument"])
def test_derived_values_come_once_each_however_the_run_is_cut(tmp_path, timing):
    volts, amps = (replace(channel, timing=timing) for channel in (VOLTS, AMPS))
    pairs = zip(readings(volts, lambda t: 3 * current(t), 200), readings(amps, current, 200, 0.35), strict=True)
    blocks = [burst(volts, lambda t: 3 * current(t), 200, 0), burst(amps, current, 200, 0)]
    entries = [entry for pair in pairs for entry in pair] if timing == "host" else blocks
    with read_run(run_file(tmp_path / "r.run", [volts, amps], entries, {"R": "v / i"})) as run:
        parts = [derived_between(run, after, min(after + 13, 400)) for after in range(0, 400, 13)]
    assert np.concatenate([part.n for part in parts]).tolist() == list(range(200))
    assert np.concatenate([s.moved.value for part in parts for s in part.series]) == pytest.approx([3] * 200, abs=1e-3)


def audited(signal, trials=20, **simulated):
    bench = coverage_audit.rig("100 ms", 1, signal, **simulated)
    bench["sample"]["count"] = 40
    return {
        check.name.removesuffix(" ± U holds the true value"): check for check in acquire.audit(bench, trials).checks
    }


def test_the_audit_checks_a_sine_and_fails_a_meter_with_a_worse_gain():
    sine = {"kind": "sine", "amplitude": 8, "frequency": 1.3, "phase": 2}
    sound = [(check.kind, check.verdict) for name, check in audited(sine).items() if "sine" in name]
    assert sound == [("coverage", "pass"), ("coverage", "pass"), ("bound", "pass")]
    worse = audited(sine, worse_by=20)
    assert [worse[f"V: the sine's {name}"].verdict for name in ("amplitude", "frequency", "phase")] == [
        "fail",
        "pass",
        "pass",
    ]


def test_the_audit_checks_a_mean_a_drift_and_a_temperature_coefficient():
    worse = audited({"kind": "drift", "offset": 7, "rate": 1e-6}, noise=1e-4, worse_by=5)
    assert [worse[f"V: the {name}"].verdict for name in ("mean", "drift")] == ["fail", "pass"]
    bench = coverage_audit.reference()
    bench["sample"]["count"], bench["simulate"]["probe"]["worse_by"] = 40, 300
    checks = acquire.audit(bench, 20).checks
    assert [check.verdict for check in checks if "coefficient by T" in check.name] == ["fail"]

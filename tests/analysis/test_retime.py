import csv
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from test_fit import command

import acquire
from acquire.metrology.series import retiming
from acquire.metrology.series.scatter import scatter
from acquire.runfile.reader import read_run
from acquire.runfile.traces import ChannelErrors
from helpers import SAMPLING, edited, pointed_at, read_csv, write
from made_runs import being_written, reading, records

NOISE = 1e-6


def jittered(tmp_path, signal, seed=0, keep=slice(None)):
    random = np.random.default_rng(seed)
    t = (np.arange(1000) + random.normal(0, 0.05, 1000))[keep]
    rows = np.column_stack([t * 0.01, signal(t) + random.normal(0, NOISE, len(t))])
    np.savetxt(tmp_path / "in.csv", rows, delimiter=",", header="t,v", comments="")
    return tmp_path / "in.csv"


def retimed(table, **options):
    return acquire.retime(table, time="t", value="v", period=0.01, **options).channels[0]


def sine(share_of_rate):
    return lambda n: np.sin(2 * np.pi * share_of_rate * n + 1)


def test_a_sine_at_a_twentieth_of_the_rate_reaches_the_noise_floor(tmp_path):
    table = jittered(tmp_path, sine(0.05))
    printed = command(
        "retime", table, "--time", "t", "--value", "v", "--period", "10 ms", "--out", tmp_path / "out.csv"
    )
    assert "v: 1000 ok" in printed
    rows = read_csv(tmp_path / "out.csv")
    assert list(rows[0]) == ["t", "value", "u", "status", "U"]
    assert float(rows[9]["U"]) == pytest.approx(1.96 * float(rows[9]["u"]), rel=1e-3)
    t, value = (np.array([float(row[name]) for row in rows]) for name in ("t", "value"))
    assert t == pytest.approx(np.arange(1000) * 0.01)
    assert np.sqrt(np.mean((value - sine(0.05)(np.arange(1000))) ** 2)) < 1.15 * NOISE


@pytest.mark.parametrize("share_of_rate", [0.01, 0.05, 0.2, 0.45])
def test_the_uncertainty_holds_the_truth(tmp_path, share_of_rate):
    result = retimed(jittered(tmp_path, sine(share_of_rate), seed=1), u_value=NOISE)
    assert np.mean(np.abs(result.value - sine(share_of_rate)(np.arange(1000))) <= 1.96 * result.u) >= 0.93


def test_the_unknown_part_of_the_timing_error_adds_slope_times_u(tmp_path):
    result = retimed(jittered(tmp_path, lambda n: 0.03 * n), u_value=NOISE, u_time=1e-4)
    assert np.median(result.u) == pytest.approx(3 * 1e-4, rel=0.01)


def test_a_gap_stays_a_gap(tmp_path):
    result = retimed(jittered(tmp_path, sine(0.05), keep=np.r_[:400, 401:500, 520:1000]))
    assert np.flatnonzero(result.status == "gap").tolist() == [400, *range(500, 520)]
    assert np.array_equal(np.isnan(result.value), result.status == "gap")


def test_a_step_does_not_ring(tmp_path):
    result = retimed(jittered(tmp_path, lambda n: 1.0 * (n > 500.5)), u_value=NOISE)
    assert np.abs(result.value - (np.arange(1000) > 500)).max() < 5 * NOISE
    assert result.status[500] != "ok"


def test_times_that_go_backward_leave_no_file(tmp_path):
    with pytest.raises(acquire.InputError, match="line 4"):
        retimed(write(tmp_path / "in.csv", "t,v\n0,1\n0.02,1\n0.01,1\n"), out=tmp_path / "out.csv")
    assert not (tmp_path / "out.csv").exists()


def test_a_run_is_retimed_onto_the_true_signal(tmp_path):
    text = edited(SAMPLING, ("25", "60")) + '[simulate.dut]\nsignal = { kind = "sine", amplitude = 5, frequency = 2 }'
    with acquire.simulate(write(tmp_path / "sim.toml", text)) as rig:
        acquire.run(write(tmp_path / "b.toml", pointed_at(text, rig.addresses)), tmp_path / "r.run")
        with read_run(tmp_path / "r.run") as run:
            origin = (rig.readings("dut")[0].instant_ns - run.header.start_ns) / 1e9
    result = acquire.retime(tmp_path / "r.run").channels[0]
    ok = result.status == "ok"
    error = (result.value - 5 * np.sin(4 * np.pi * (result.t - origin)))[ok]
    assert np.mean(np.abs(error) <= 2 * result.u[ok]) >= 0.9


def samples(signal, seed=0, jitter=0.05, late=0.0, u_t=0.0, count=2000):
    random = np.random.default_rng(seed)
    t = np.sort(np.arange(count) + late + random.normal(0, jitter, count))
    return {"t": t * 0.01, "v": signal(t + random.normal(0, u_t, count)) + random.normal(0, NOISE, count)}


def errors(result, signal):
    known = np.isfinite(result.value)
    return (result.value - signal(result.t / 0.01))[known], result.u[known]


@pytest.mark.parametrize("u_value", [NOISE, None])
@pytest.mark.parametrize("share_of_rate", [0, 0.01, 0.05, 0.1, 0.2])
@pytest.mark.parametrize("timing", [{}, {"jitter": 0.15}, {"jitter": 0.02, "late": 0.4}], ids=str)
def test_coverage_and_the_noise_floor(share_of_rate, u_value, timing):
    error, u = errors(retimed(samples(sine(share_of_rate), **timing), u_value=u_value, start=0), sine(share_of_rate))
    assert np.mean(np.abs(error) <= 1.96 * u) >= 0.93
    if share_of_rate <= 0.05:
        assert np.mean(np.abs(error) <= 1.96 * u) <= 0.98
        assert np.sqrt(np.mean(error**2)) <= 1.15 * NOISE


@pytest.mark.parametrize("u_value", [NOISE, None])
def test_uncertain_times_are_counted_once(u_value):
    error, u = errors(retimed(samples(sine(0.05), u_t=0.01), u_time="100 us", u_value=u_value), sine(0.05))
    assert 0.93 <= np.mean(np.abs(error) <= 1.96 * u) <= 0.98


@pytest.mark.parametrize("rounded", [True, False])
@pytest.mark.parametrize("origin", [0, 1.7e9])
def test_the_rounding_of_times_counts_only_if_it_happened(origin, rounded):
    random = np.random.default_rng(0)
    true = (np.arange(2000) + random.normal(0, 0.05, 2000)) * 0.01
    stamps = origin + true if origin else true.round(5)
    values = sine(0.05)(100 * (true if rounded else stamps - origin)) + random.normal(0, NOISE, 2000)
    result = retimed({"t": stamps, "v": values}, u_value=NOISE)
    assert 0.93 <= np.mean(np.abs(result.value - sine(0.05)(np.arange(2000))) <= result.U) <= 0.98


@pytest.mark.parametrize(("signal", "decimals"), [(sine(0.03), 20), (sine(0.0006), 1)], ids=["no noise", "coarse"])
def test_readings_that_show_no_noise_are_still_covered(signal, decimals):
    t = samples(signal)["t"]
    error, u = errors(retimed({"t": t, "v": signal(t / 0.01).round(decimals)}), signal)
    assert np.mean(np.abs(error) <= 1.96 * u) >= 0.93


def test_a_correction_of_the_wrong_sign_is_caught(monkeypatch):
    monkeypatch.setattr(retiming, "transfer", lambda x, timing_error: x + timing_error)
    error, u = errors(retimed(samples(sine(0.05))), sine(0.05))
    assert np.mean(np.abs(error) <= 1.96 * u) < 0.05


def test_a_first_slot_before_the_first_sample_does_not_amplify_the_noise():
    firsts = [retimed(samples(np.zeros_like, seed, 0.01, 0.4, count=30), u_value=NOISE, start=0) for seed in range(40)]
    assert np.median([abs(result.value[0]) for result in firsts]) < 1.5 * NOISE


HARD = {
    "square": lambda n: 1.0 * ((n + 0.01) % 14 > 7),
    "small steps on a sine": lambda n: np.sin(0.2 * n) + 0.01 * ((n + 0.01) % 100 > 50),
    "triangle": lambda n: np.abs((n + 0.3) % 50 - 25),
    "spikes": lambda n: np.exp(-(((n % 100 - 50.1) / 0.4) ** 2)),
    "a burst near Nyquist": lambda n: np.sin(0.1 * n) + (np.abs(n - 500) < 40) * np.sin(2.9 * n),
    "a faint tone near Nyquist": lambda n: np.sin(0.1 * n) + 1e-3 * np.sin(2.8 * n),
    "Nyquist": sine(0.49),
}


@pytest.mark.parametrize("late", [0, 0.4])
@pytest.mark.parametrize("kind", HARD)
def test_no_value_is_confidently_wrong(kind, late):
    result = retimed(samples(HARD[kind], late=late, count=1000), u_value=NOISE, start=0)
    error, u = errors(result, HARD[kind])
    assert np.mean(np.abs(error) <= 1.96 * u) >= 0.93
    assert np.max((np.abs(error) / u)[result.status[np.isfinite(result.value)] == "ok"], initial=0) < 5


FAST = {
    **{f"a square of {size} samples": lambda n, size=size: 1.0 * ((n + 0.3) % size > size / 2) for size in (3, 4, 4.1)},
    "a triangle": lambda n: np.abs(n % 4.3 - 2.15),
    "a sine": sine(0.4),
}


@pytest.mark.parametrize("u_value", [NOISE, None])
@pytest.mark.parametrize("timing", [{}, {"jitter": 0.02, "late": 0.4}], ids=str)
@pytest.mark.parametrize("kind", FAST)
def test_a_signal_near_nyquist_is_flagged_and_covered(kind, timing, u_value):
    result = retimed(samples(FAST[kind], count=300, **timing), u_value=u_value, start=0)
    error, u = errors(result, FAST[kind])
    assert np.mean(np.abs(error) <= 1.96 * u) >= 0.93
    assert result.counts["ok"] == 0


@pytest.mark.parametrize("signal", [sine(0.2), lambda n: np.random.default_rng(1).normal(0, 1e-3, len(n))])
def test_neither_noise_nor_a_fifth_of_the_rate_passes_for_too_fast(signal):
    assert retimed(samples(signal), u_value=NOISE).counts["ok"] > 1980


@pytest.mark.parametrize("digits_a_sample", [0.3, 1.3, 10.4])
def test_the_rounding_of_a_ramp_does_not_pass_for_a_fast_signal(digits_a_sample):
    n = np.arange(200)
    assert retimed({"t": (n + 0.2) / 100, "v": np.round(digits_a_sample * n)}, start=0).counts == {"ok": 200}


def test_a_short_series_does_not_take_its_noise_from_a_few_quiet_terms():
    t = np.arange(50.0)
    found = np.array(
        [scatter(t, x, np.array([0, 50]), 1.0).sd for x in np.random.default_rng(0).normal(size=(300, 50))]
    )
    assert found.min() > 0.55  # on 40 dof, χ² falls that low once in 100,000


@pytest.mark.parametrize(
    ("count", "student"), [(6, 2.571), (12, 2.201), (30, 2.045)]
)  # JCGM 100, table G.2, to more digits
def test_a_short_series_of_plain_noise_gets_students_interval(count, student):
    v = np.random.default_rng(count).normal(5, 1e-3, count)
    assert pytest.approx(student * np.std(v, ddof=1), rel=1e-3) == retimed({"t": np.arange(count) / 100, "v": v}).U


@pytest.mark.parametrize("count", [8, 20])
def test_a_short_series_with_a_signal_is_covered(count):
    results = [retimed(samples(sine(0.01), seed, count=count), start=0) for seed in range(100)]
    error, u = np.hstack([errors(result, sine(0.01)) for result in results])
    assert np.mean(np.abs(error) <= 1.96 * u) >= 0.93


NOISY = {"the end": lambda n: n >= 300, "a burst": lambda n: abs(n - 300) < 50, "all but": lambda n: abs(n - 300) > 50}


@pytest.mark.parametrize("ratio", [1, 20, 3000])
@pytest.mark.parametrize("where", NOISY)
def test_the_noise_is_estimated_locally(where, ratio):
    noisy = NOISY[where](n := np.arange(600))
    sd = np.where(noisy, ratio * NOISE, NOISE)
    data = {"t": n / 100, "v": sine(0.002)(n) + np.random.default_rng(0).normal(0, sd)}
    result = acquire.retime(data, time="t", value="v")
    for part in (noisy, ~noisy):
        assert np.median((result.channels[0].u / sd)[part]) == pytest.approx(1, abs=0.25)
    assert ("local-scatter" in [note.code for note in result.notes]) == (ratio > 1)


def test_a_high_voltage_term_of_the_specification_is_in_u():
    channel = records(1)[-1]
    accuracy = replace(channel.accuracy, relative=0, absolute=0, k=2, adder=(0, 0, 12e-9))
    assert ChannelErrors(replace(channel, accuracy=accuracy)).apply(np.array([-1000.0]))[1] == pytest.approx([6e-3])


def test_a_run_keeps_its_slots_and_its_own_uncertainties(tmp_path):
    """Each channel reads its number plus one sine, up to a quarter of a period late."""
    path, period = tmp_path / "two.run", 1_000_000
    with being_written(path, records(period, ("a", "b"))) as writer:
        for n, channel in np.ndindex(40, 2):
            made = reading(n, period, channel)
            writer.add(made._replace(value=channel + np.sin(made.t_ns / period / 9)))
        writer.finish("complete", "", 40 * period)
    for number, result in enumerate(acquire.retime(path).channels):
        assert result.t.tolist() == [n / 1000 for n in range(40)]
        assert result.value == pytest.approx(number + np.sin(np.arange(40) / 9), abs=1e-3)
    assert [result.name for result in acquire.retime(path, value="b").channels] == ["b"]
    with pytest.raises(acquire.InputError, match="no channel or derived quantity 'c'"):
        acquire.retime(path, value="c")
    with pytest.raises(acquire.InputError, match="knows its own uncertainties"):
        acquire.retime(path, u_value=1e-3)
    as_table = acquire.retime(path, time="t", value="value", options=acquire.ReadOptions(channel="a"))
    assert "raw readings" in as_table.notes[-1]


@pytest.mark.parametrize("period", [0.01, 0.0123456])
def test_the_period_is_estimated_in_spite_of_gaps(period):
    random = np.random.default_rng(2)
    t = (np.arange(3000) + random.normal(0, 0.1, 3000))[random.random(3000) > 0.2] * period
    assert acquire.retime({"t": t, "v": np.sin(t)}, time="t", value="v").period == pytest.approx(period, rel=1e-5)


def test_channels_with_their_own_times_meet_on_common_instants(tmp_path):
    a, b = samples(sine(0.02), 1), samples(sine(0.03), 2, late=0.3)
    data = {"ta": a["t"], "a": a["v"], "tb": b["t"], "b": b["v"]}
    acquire.retime(data, tmp_path / "out.csv", time=["ta", "tb"], value=["a", "b"], u_value=NOISE)
    for name, signal in (("a", sine(0.02)), ("b", sine(0.03))):
        values = [float(row["value"]) for row in read_csv(tmp_path / "out.csv") if row["channel"] == name]
        assert values == pytest.approx(signal(np.arange(2000)), abs=20 * NOISE)


EPOCH_NS = 1_709_647_567_000_000_123
FORMS = {
    "seconds": lambda ns: Decimal(int(ns)).scaleb(-9),
    "milliseconds": lambda ns: Decimal(int(ns)).scaleb(-6),
    "ISO 8601": lambda ns: f"{np.datetime64(int(ns), 'ns')}Z",
}


@pytest.mark.parametrize("form", FORMS)
def test_epoch_times_keep_their_nanoseconds(tmp_path, form):
    """A double holds such a time to 240 ns, which on this slope would be 0.24 in the value."""
    ns = np.arange(200) * 1000 + np.random.default_rng(0).integers(-100, 100, 200)
    with (tmp_path / "in.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("t", "v"), *((FORMS[form](EPOCH_NS + n), n / 1000) for n in ns)])
    given = {"time": "t", "value": "v", "period": "1 us", "start": str(FORMS[form](EPOCH_NS))}
    result = acquire.retime(tmp_path / "in.csv", tmp_path / "out.csv", **given)
    assert result.channels[0].value == pytest.approx(np.arange(200), abs=1e-6)
    assert [Decimal(row["t"]) * 10**9 for row in read_csv(tmp_path / "out.csv")] == result.t_ns.tolist()
    assert result.t_ns.tolist() == [EPOCH_NS + 1000 * n for n in range(200)]
    for times in (EPOCH_NS + ns, (EPOCH_NS + ns).astype("M8[ns]")):
        arrays = acquire.retime({"t": times, "v": ns / 1000}, **given)
        assert arrays.channels[0].value == pytest.approx(np.arange(200), abs=1e-6)


def test_a_file_and_its_arrays_give_the_same_result(tmp_path):
    table = jittered(tmp_path, sine(0.05))
    from_file, from_arrays = retimed(table), retimed(np.genfromtxt(table, delimiter=",", names=True))
    assert np.array_equal([from_file.value, from_file.u], [from_arrays.value, from_arrays.u])


def test_a_plain_period_may_be_in_the_unit_of_the_times():
    data = {"t (ms)": np.arange(20) * 10 + 1, "v": np.arange(20) + 0.1}
    for period in (10, 0.01, "10 ms"):
        result = acquire.retime(data, time="t", value="v", period=period, u_value=0.1)
        assert result.channels[0].value == pytest.approx(np.arange(20), abs=0.15)


@pytest.mark.parametrize(
    ("t", "options", "words"),
    [
        ([0], {}, "at least 2 samples"),
        ([1, 1, 1], {}, "index 1: the time is repeated"),
        ([0, 1, 2], {}, "noise.*`u_value`"),
        ([0, 1, 2], {"u_value": -1}, "must not be negative"),
        ([0, 1, 2], {"period": 0}, "greater than zero"),
        ([0, 1, 2], {"period": "1 V"}, "must be a time"),
        ([0, 1, 2], {"period": 1e-9}, "limit"),
        ([0, 1, 2], {"start": 100}, "does not suit a grid"),
        ([0, 1, 2], {"start": "soon"}, "`start`"),
        ([0, 1, 2], {"u_value": "u"}, "no column 'u'; its columns are 't', 'v'"),
    ],
)
def test_bad_input_is_named_and_leaves_no_file(tmp_path, t, options, words):
    with pytest.raises(acquire.InputError, match=words):
        acquire.retime({"t": t, "v": t}, tmp_path / "out.csv", time="t", value="v", **options)
    assert not list(tmp_path.iterdir())


def test_progress_is_told_of_each_stage(tmp_path):
    told = []
    retimed(jittered(tmp_path, sine(0.05)), out=tmp_path / "out.parquet", progress=lambda *step: told.append(step))
    assert dict(told) == {"reading": 1, "retiming v": 1, "writing": 1}

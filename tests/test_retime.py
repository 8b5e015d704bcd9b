import numpy as np
import pytest

import acquire
from acquire.store.reader import open_run
from helpers import SAMPLING, cli, edited, pointed_at, read_csv, write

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
    done = cli("retime", table, "--time", "t", "--value", "v", "--period", "10 ms", "--out", tmp_path / "out.csv")
    assert done.returncode == 0
    rows = read_csv(tmp_path / "out.csv")
    assert list(rows[0]) == ["t", "value", "u", "status"]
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
        with open_run(tmp_path / "r.run") as run:
            origin = (rig.readings("dut")[0].instant_ns - run.header.start_ns) / 1e9
    result = acquire.retime(tmp_path / "r.run").channels[0]
    ok = result.status == "ok"
    error = (result.value - 5 * np.sin(4 * np.pi * (result.t - origin)))[ok]
    assert np.mean(np.abs(error) <= 2 * result.u[ok]) >= 0.9

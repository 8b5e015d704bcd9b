"""Sampling timed by the instrument, against the simulator's own instants."""

from contextlib import suppress

import numpy as np
import pytest

import acquire
from acquire.runfile.reader import read_run
from helpers import SAMPLING, edited, read_csv, write


def burst(model, keys="", errors="", count=600):
    text = edited(
        SAMPLING,
        ("hp-34401a", model),
        ("nplc = 0.02", f'aperture = "100 us"\n{keys}'),
        ('"20 ms"', '"1 ms"\ntiming = "instrument"'),
        ("25", str(count)),
    )
    return f'{text}[simulate.dut]\nsignal = {{ kind = "drift", rate = 1 }}\n{errors}'


def against_truth(bench, out):
    """The trace, and the true instant of each value in it, which a ramp of 1 V/s gives away."""
    trace = acquire.show(out).channels[0].trace
    with read_run(out) as run:
        origin = (bench.readings("dut")[0].instant_ns - run.header.start_ns) / 1e9
    return trace, origin + trace.value


@pytest.mark.parametrize("model", ["keysight-34465a", "hp-3458a", "keithley-dmm6500"])
def test_timebase_and_jitter_are_in_each_instants_uncertainty(simulated_bench, tmp_path, model):
    bench = simulated_bench(burst(model, 'timebase = "2 %"\nsample_jitter = "1 us"', 'timebase_error = "1 %"'))
    trace = bench.run(tmp_path / "r.run").channels[0].trace
    truth = bench.readings("dut")[:600]
    with read_run(tmp_path / "r.run") as run:
        instants = np.array([sample.instant_ns - run.header.start_ns for sample in truth]) / 1e9
    assert trace.value == pytest.approx([sample.reading for sample in truth], abs=1e-5)
    assert np.all(np.abs(trace.t - instants) <= 2 * trace.u_t)
    assert trace.u_t[-1] ** 2 - trace.u_t[0] ** 2 == pytest.approx((0.02 * 0.599) ** 2 / 3, rel=1e-3)


def test_an_overrun_is_reported_and_does_not_shift_the_time_axis(simulated_bench, tmp_path):
    bench = simulated_bench(burst("keysight-34465a", errors="noise = 0\nresolution = 0", count=2000))
    bench.inject("dut", "overrun", after=3)
    result = bench.run(tmp_path / "r.run")
    trace, instants = against_truth(bench, tmp_path / "r.run")
    ok = trace.status == "ok"
    assert (len(ok), set(trace.status), ok[-1]) == (2000, {"ok", "overrun"}, True)
    assert np.all(np.abs(trace.t - instants)[ok] <= 2 * trace.u_t[ok])
    assert any("lost samples" in note for note in result.notes)
    assert any("no figure is known for its timebase" in note for note in result.notes)
    acquire.export(tmp_path / "r.run", tmp_path / "r.csv")
    assert [row["status"] for row in read_csv(tmp_path / "r.csv")] == trace.status.tolist()


def test_a_3458a_whose_clock_runs_fast_does_not_hide_a_lost_sample(simulated_bench, tmp_path):
    text = burst("hp-3458a", 'timebase = "2 %"\ntimeout = 0.3', 'noise = 0\ntimebase_error = "-1.9 %"', count=500)
    bench = simulated_bench(text)
    bench.inject("dut", "overrun", after=8, count=3)
    with suppress(acquire.RunError):  # it may have vouched for none
        bench.run(tmp_path / "r.run")
    trace = acquire.show(tmp_path / "r.run").channels[0].trace
    assert set(trace.status[8:]) == {"overrun"}


def test_a_burst_that_ends_with_its_link_down_has_failed(simulated_bench, tmp_path):
    bench = simulated_bench(burst("keysight-34465a", count=1500))

    def unplug(progress):
        if progress.done:
            bench.inject("dut", "drop", on="", count=10**6)

    with pytest.raises(acquire.RunError, match="link was down"):
        bench.run(tmp_path / "r.run", progress=unplug)
    assert acquire.show(tmp_path / "r.run").status == "failed"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (edited(burst("keysight-34461a"), ('aperture = "100 us"', "")), "cannot time its own samples"),
        (edited(burst("hp-3458a"), ("count = 600", "")), "a count or a duration"),
        (edited(burst("hp-3458a"), ('"1 ms"', '"50 us"')), "period"),
    ],
    ids=["model", "endless", "period"],
)
def test_a_burst_that_cannot_work_is_refused_beforehand(tmp_path, text, words):
    with pytest.raises(acquire.InputError, match=words):
        acquire.check(write(tmp_path / "b.toml", text))

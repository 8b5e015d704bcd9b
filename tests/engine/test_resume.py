import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest

import acquire
from acquire.bench.clock import SystemClock
from acquire.engine.recorder import Recorder
from acquire.runfile.reader import read_run
from helpers import CALIBRATION, SAMPLING, edited, read_csv, write

ENDLESS = edited(SAMPLING, ("count = 25", "count = 100000"))


def stop_at(count):
    def progress(state):
        if state.done >= count:
            raise KeyboardInterrupt

    return progress


def change(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


def test_a_calibration_goes_on_from_the_first_unfinished_point(tmp_path):
    with acquire.simulate(write(tmp_path / "b.toml", CALIBRATION)) as rig:
        assert rig.run(tmp_path / "r.run", progress=stop_at(13)).status == "interrupted"
        before = len(rig.outputs("cal"))
        result = rig.run(tmp_path / "r.run", resume=True)
        assert sorted({change.setting for change in rig.outputs("cal")[before:] if change.live}) == [0, 5, 10]
        shown = [truth.reading for truth in rig.readings("dut")]
    assert (result.status, result.verdict) == ("complete", "pass")
    assert [point.n for point in result.sweeps[0].points] == [5] * 5
    assert result.sweeps[0].points[2].reading == pytest.approx(np.mean(shown[13:18]), abs=1e-12)
    assert any("resumed after a gap" in note for note in result.notes)


@pytest.mark.parametrize("reboot", [False, True])
def test_sampling_goes_on_along_the_original_grid_with_the_gap_recorded(tmp_path, reboot):
    bench, out = write(tmp_path / "b.toml", ENDLESS), tmp_path / "r.run"
    first = acquire.run(bench, out, simulate=True, progress=stop_at(5)).channels[0].slots
    if reboot:  # ten seconds pass, and the monotonic clock starts afresh
        change(out, "UPDATE run SET start_ns = start_ns + 1e15, start_utc_ns = start_utc_ns - 10000000000")
    ticks = []

    def stop_soon(state):
        ticks.append(state.done)
        stop_at(max(ticks[0], first) + 10)(state)

    result = acquire.run(bench, out, simulate=True, resume=True, progress=stop_soon)
    acquire.export(out, tmp_path / "r.csv")
    rows = read_csv(tmp_path / "r.csv")
    assert [int(row["n"]) for row in rows] == list(range(len(rows)))
    assert [float(row["t_nominal"]) for row in rows] == pytest.approx(np.arange(len(rows)) * 0.02)
    gap = [int(row["n"]) for row in rows if row["status"] == "gap"]
    assert gap == list(range(first, first + len(gap)))
    assert len(gap) > (500 if reboot else 0)
    assert any(row["status"] == "ok" for row in rows[gap[-1] :])
    assert any("wall clock" in note for note in result.notes) == reboot


@pytest.mark.parametrize(
    ("statement", "edit", "words"),
    [
        ("SELECT 1", ("0, 5, 10]", "0, 6, 10]"), r"calibrate.sweep\[1\].points\[4\]: this has changed"),
        ("SELECT 1", ("nplc = 10", "nplc = 100"), "instruments.dut.nplc: this has changed"),
        ("UPDATE instruments SET identity = 'FLUKE,5522A,1,1' WHERE name = 'cal'", ("", ""), "another instrument"),
        ("UPDATE run SET status = 'complete'", ("", ""), "nothing to resume"),
        ("UPDATE events SET utc_ns = utc_ns + 1e12", ("", ""), "clock is behind"),
    ],
)
def test_what_cannot_be_resumed_is_refused_and_left_as_it_is(tmp_path, statement, edit, words):
    out = tmp_path / "r.run"
    acquire.run(write(tmp_path / "b.toml", CALIBRATION), out, simulate=True, progress=stop_at(1))
    change(out, statement)
    before = out.read_bytes()
    with pytest.raises(acquire.InputError, match=words):
        acquire.run(write(tmp_path / "b.toml", edited(CALIBRATION, edit)), out, simulate=True, resume=True)
    assert out.read_bytes() == before


class TwoClocks:
    monotonic = wall = 0

    def now(self):
        return self.monotonic

    def utc(self):
        return self.monotonic + self.wall


def test_utc_is_anchored_again_after_a_step_and_on_a_long_run():
    clock, events = TwoClocks(), []
    recorder = Recorder(events.append, clock, 0)
    for seconds, wall in [(1, 0), (2, -3600), (3, -3600), (700, -3600)]:
        clock.monotonic, clock.wall = seconds * 10**9, wall * 10**9
        recorder.keep_utc()
    assert [(e.kind, e.t_ns / 1e9, e.utc_ns / 1e9) for e in events] == [("clock", 2, -3598), ("anchor", 700, -2900)]


def test_a_step_of_the_wall_clock_moves_utc_and_not_the_grid(tmp_path, monkeypatch):
    def step(state):
        if state.done >= 5:
            monkeypatch.setattr(SystemClock, "utc", lambda self: time.time_ns() + 3600 * 10**9)

    bench = write(tmp_path / "b.toml", edited(SAMPLING, ("25", "40")))
    trace = acquire.run(bench, tmp_path / "r.run", simulate=True, progress=step).channels[0].trace
    assert trace.t_nominal == pytest.approx(np.arange(40) * 0.02)
    with read_run(tmp_path / "r.run") as run:
        assert (run.utc_ns(run.header.end_ns) - run.utc_ns(0) - run.header.end_ns) / 1e9 == pytest.approx(3600, abs=0.1)

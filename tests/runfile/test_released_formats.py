"""What users stored with a released version opens whole. The files in tests/fixtures are never changed.

The expected values are what the bench files inside them put into the simulators, and their own raw rows.
"""

import shutil
import sqlite3
from contextlib import closing

import pytest

import acquire
from acquire.engine.plan import load_plan
from acquire.runfile.reader import read_run
from helpers import ROOT, read_csv, write

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.mark.parametrize(("name", "slots"), [("calibration", 13), ("sampling", 120), ("burst", 300)])
def test_a_run_of_format_1_opens_whole(tmp_path, name, slots):
    run = shutil.copy(FIXTURES / f"format-1-{name}.run", tmp_path / "r.run")
    with closing(sqlite3.connect(run)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (1,)
        stored = [value for (value,) in db.execute("SELECT value FROM readings WHERE value IS NOT NULL ORDER BY seq")]
    acquire.export(run, tmp_path / "r.csv")
    rows = read_csv(tmp_path / "r.csv")
    assert len(rows) == slots
    assert name == "burst" or [float(row["value"]) for row in rows if row["value"]] == stored
    assert acquire.show(run).status == "complete"
    with read_run(run) as file:
        assert load_plan(write(tmp_path / "bench.toml", file.header.bench_text)).procedure.channels


def test_the_calibration_of_format_1_with_its_retake_and_details(tmp_path):
    run = FIXTURES / "format-1-calibration.run"
    result = acquire.show(run)
    assert [(point.n, point.tolerance) for point in result.sweeps[0].points] == [(4, 1e-3)] * 3
    assert all(abs(point.error - 50e-6 * point.nominal) <= point.U for point in result.sweeps[0].points)
    assert result.decision_rule.startswith("simple")
    acquire.write_report(run, tmp_path / "r.xml")
    assert "FIXTURE-1" in (tmp_path / "r.xml").read_text(encoding="utf-8")


def test_the_sampling_run_of_format_1_with_its_calibration_gap_and_formula():
    result = acquire.show(FIXTURES / "format-1-sampling.run")
    volts = result.channels[0]
    assert volts.counts["gap"]
    assert (volts.raw_mean, volts.mean) == pytest.approx((5.00025, 5), abs=volts.average.U)
    assert result.derived[0].mean == pytest.approx(100, abs=result.derived[0].average.U)


def test_the_burst_of_format_1():
    trace = acquire.show(FIXTURES / "format-1-burst.run").channels[0].trace
    assert trace.value == pytest.approx(1 + 10 * trace.t, abs=1e-3)

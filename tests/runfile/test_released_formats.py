"""What users stored with a released version opens whole. The files in tests/fixtures are never changed.

The expected values are what the bench files inside them put into the simulators, and their own raw rows.
"""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

import acquire
from acquire.engine.plan import load_plan
from acquire.runfile.reader import read_run
from acquire.stream.copy import copy_path
from acquire.stream.intake import Intake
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


def test_format_1_gets_its_roles_and_is_not_changed_by_reading():
    before = (run := FIXTURES / "format-1-calibration.run").read_bytes()
    assert [part.roles for part in acquire.show(run).instruments] == [["source", "standard"], ["meter", "item"]]
    assert run.read_bytes() == before


def test_a_run_of_format_1_is_resumed(tmp_path):
    run = shutil.copy(FIXTURES / "format-1-calibration.run", tmp_path / "r.run")
    with closing(sqlite3.connect(run)) as db, db:
        db.execute("DELETE FROM readings WHERE point = 2")
        db.execute("UPDATE points SET status = 'planned' WHERE id = 2")
        db.execute("UPDATE run SET status = 'interrupted', start_utc_ns = start_utc_ns - ?", (10**18,))
        db.execute("UPDATE events SET utc_ns = utc_ns - ?", (10**18,))  # whatever today's date is
        ((text,),) = db.execute("SELECT bench_text FROM run")
    before = acquire.show(run).sweeps[0].points
    result = acquire.run(write(tmp_path / "bench.toml", text), run, simulate=True, resume=True)
    assert (result.status, [point.n for point in result.sweeps[0].points]) == ("complete", [4, 4, 4])
    assert [point.reading for point in result.sweeps[0].points[:2]] == [point.reading for point in before[:2]]
    acquire.write_report(run, tmp_path / "r.xml")
    with closing(sqlite3.connect(run)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (2,)


@pytest.mark.parametrize("name", ["calibration", "sampling"])
def test_a_publisher_of_format_1_is_collected(tmp_path, name):
    with closing(Intake(tmp_path, "collector")) as intake:
        for topic, payload in json.loads((FIXTURES / f"format-1-{name}-messages.json").read_text(encoding="utf-8")):
            intake.take(f"lab/{topic}", payload.encode())
    (copy,) = tmp_path.glob("*.run")
    assert intake.rejected == 0
    assert acquire.show(copy).to_dict() == acquire.show(FIXTURES / f"format-1-{name}.run").to_dict()


def test_a_collectors_copy_of_format_1_is_filled(tmp_path):
    sent = json.loads((FIXTURES / "format-1-calibration-messages.json").read_text(encoding="utf-8"))
    copy = shutil.copy(FIXTURES / "format-1-copy.run", copy_path(tmp_path, "lab", json.loads(sent[0][1])["run"]))
    assert acquire.show(copy).status == "interrupted"
    with closing(Intake(tmp_path, "collector")) as intake:
        for topic, payload in sent:
            intake.take(f"lab/{topic}", payload.encode())
    assert acquire.show(copy).to_dict() == acquire.show(FIXTURES / "format-1-calibration.run").to_dict()

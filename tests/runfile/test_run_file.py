import shutil
import sqlite3
import sys
from contextlib import closing

import pyarrow.parquet
import pytest

import acquire
from acquire.runfile.reader import read_run
from helpers import CALIBRATION, SAMPLING, edited, read_csv, started, wait_for, write


def test_a_run_records_what_made_it(calibration_run):
    with read_run(calibration_run) as run:
        assert run.header.bench_text == CALIBRATION
        assert run.header.software.startswith("acquire-bench 0.")
        assert [instrument.identity.split(",")[1] for instrument in run.instruments] == ["5522A", "34401A"]
        assert run.last_seq() == 25
    assert sorted(path.name for path in calibration_run.parent.iterdir()) == ["bench.toml", "finished.run"]


def test_readings_are_committed_as_they_arrive_and_survive_a_kill(tmp_path):
    def stored():
        try:
            return acquire.show(tmp_path / "r.run").channels[0].slots
        except acquire.InputError:
            return 0

    bench = write(tmp_path / "b.toml", edited(SAMPLING, ("count = 25", "")))
    with started("run", bench, "--simulate", "--out", tmp_path / "r.run"):
        wait_for(lambda: stored() > 10)
        assert acquire.show(tmp_path / "r.run").status == "running"
        seen = stored()
    assert stored() >= seen
    assert acquire.show(tmp_path / "r.run").status == "interrupted"
    assert not any("-wal" in note for note in acquire.show(tmp_path / "r.run").notes)
    assert any("-wal" in note for note in acquire.show(shutil.copy(tmp_path / "r.run", tmp_path / "alone.run")).notes)


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("PRAGMA user_version = 99", "format version 99"),
        ("PRAGMA application_id = 1", "some other program"),
        ("DROP TABLE channels", "damaged"),
        ("DELETE FROM run", "damaged"),
        ("UPDATE readings SET point = 77 WHERE seq = 3", "damaged.*readings"),
        ("UPDATE readings SET value = 'x' WHERE seq = 3", "damaged.*readings"),
        ("UPDATE instruments SET name = 'x' || name", "damaged.*channels"),
    ],
)
def test_a_newer_foreign_or_damaged_file_is_named(calibration_run, tmp_path, statement, words):
    copy = shutil.copy(calibration_run, tmp_path / "copy.run")
    with closing(sqlite3.connect(copy)) as db, db:
        db.execute(statement)
    with pytest.raises(acquire.InputError, match=words):
        acquire.show(copy)
    with pytest.raises(acquire.InputError, match=words):
        acquire.run(write(tmp_path / "b.toml", CALIBRATION), copy, simulate=True, resume=True)


@pytest.mark.parametrize("missing", [1, 2000, 4096, 30_000])
def test_a_file_that_is_cut_short_is_refused(calibration_run, tmp_path, missing):
    (tmp_path / "cut.run").write_bytes(calibration_run.read_bytes()[:-missing])
    with pytest.raises(acquire.InputError, match="damaged"):
        acquire.show(tmp_path / "cut.run")


def test_the_export_tells_the_readings_of_an_abandoned_attempt_apart(simulated_bench, tmp_path):
    bench = simulated_bench(edited(CALIBRATION, ("-10, -5, 0, 5, 10", "10"), ("readings = 5", "readings = 2")))
    bench.inject("dut", "overload", after=1)
    bench.run(tmp_path / "r.run")
    acquire.export(tmp_path / "r.run", tmp_path / "r.csv")
    assert [row["used"] for row in read_csv(tmp_path / "r.csv")] == ["false", "false", "true", "true"]


def test_the_export_has_a_row_for_every_slot_and_keeps_names_as_text(tmp_path):
    signal = '[simulate.dut]\nsignal = { kind = "step", offset = 1, height = 20, at = "0.25 s" }'
    bench = write(tmp_path / "b.toml", edited(SAMPLING, ("channels.v", 'channels."=1+1"')) + signal)
    acquire.run(bench, tmp_path / "r.run", simulate=True)
    acquire.export(tmp_path / "r.run", tmp_path / "r.csv")
    rows = read_csv(tmp_path / "r.csv")
    assert list(rows[0])[:9] == ["channel", "n", "t_nominal", "t", "u_t", "utc", "value", "unit", "status"]
    assert [float(row["t_nominal"]) for row in rows] == pytest.approx([n * 0.02 for n in range(25)])
    assert {(row["channel"], row["simulated"]) for row in rows} == {("'=1+1", "true")}
    assert {"ok", "overload"} <= {row["status"] for row in rows}
    for row in rows:
        assert float(row["value"]) == pytest.approx(1, abs=0.01) if row["status"] == "ok" else row["value"] == ""
    acquire.export(tmp_path / "r.run", tmp_path / "r.parquet")
    table = pyarrow.parquet.read_table(tmp_path / "r.parquet").to_pydict()
    assert table["value"] == [float(row["value"]) if row["value"] else None for row in rows]


def test_a_derived_file_never_replaces_a_run(sampling_run, tmp_path):
    other = shutil.copy(sampling_run, tmp_path / "other.csv")
    with pytest.raises(acquire.InputError, match="not overwritten"):
        acquire.export(sampling_run, other)
    assert other.read_bytes() == sampling_run.read_bytes()


BRIEF = edited(SAMPLING, ("count = 25", "count = 1"))


@pytest.mark.parametrize("suffix", ["-journal", "-wal", "-shm", "-lock"])
def test_a_file_with_a_name_that_the_run_needs_is_not_lost(simulated_bench, tmp_path, suffix):
    other = write(tmp_path / f"lab{suffix}", "precious")
    with pytest.raises(acquire.InputError, match=f"lab{suffix} exists"):
        simulated_bench(BRIEF).run(tmp_path / "lab")
    assert other.read_text() == "precious"


@pytest.mark.parametrize("name", ["lab", *([] if sys.platform == "win32" else [":memory:", "file:a?b#%20"])])
def test_any_other_name_will_do_and_its_neighbours_are_kept(simulated_bench, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    other, log = write(tmp_path / f"{name}-new", "precious"), b"\x37\x7f\x06\x82 of a killed run that was moved"
    (tmp_path / f"{name}-wal").write_bytes(log)
    assert simulated_bench(BRIEF).run(name).channels[0].slots == 1
    assert other.read_text() == "precious"
    assert [path.read_bytes() for path in tmp_path.glob("*-wal-*")] == [log]


def test_a_name_that_is_too_long_is_bad_input(simulated_bench, tmp_path):
    for resume in (False, True):
        with pytest.raises(acquire.InputError):
            simulated_bench(BRIEF).run(tmp_path / ("x" * 300), resume=resume)

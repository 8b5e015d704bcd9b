"""What users stored in format 2 opens whole. The files in tests/fixtures are never changed.

The expected values are what the bench files inside them put into the simulators, and their own raw rows.
"""

import json
import math
import sqlite3
from contextlib import closing

import pytest

import acquire
from acquire.engine.plan import load_plan
from acquire.runfile.reader import read_run
from acquire.stream.intake import Intake
from helpers import ROOT, read_csv, write

FIXTURES = ROOT / "tests" / "fixtures"


def fixture(name):
    return FIXTURES / f"format-2-{name}.run"


@pytest.mark.parametrize("name", ["calibration", "transmitter", "adc", "sampling", "burst", "script"])
def test_a_run_opens_whole_and_its_bench_still_plans(tmp_path, name):
    with closing(sqlite3.connect(f"{fixture(name).as_uri()}?immutable=1", uri=True)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (2,)
        ((last,),) = db.execute("SELECT max(n) FROM (SELECT seq AS n FROM readings UNION SELECT last_seq FROM blocks)")
    acquire.export(fixture(name), tmp_path / "r.csv", raw=True)
    assert len(read_csv(tmp_path / "r.csv")) == last
    assert acquire.show(fixture(name)).status == "complete"
    with read_run(fixture(name)) as run:
        (tmp_path / "instruments").mkdir()
        for part in (part for part in run.instruments if part.definition):
            write(
                tmp_path / "instruments" / {"psu": "bench-supply.toml", "board": "adc-board.toml"}[part.name],
                part.definition,
            )
        assert load_plan(write(tmp_path / "bench.toml", run.header.bench_text)).kind == run.header.kind


def test_the_calibration_with_its_short_term_null_and_flags():
    result = acquire.show(fixture("calibration"))
    short, volts, ohms = result.sweeps
    assert (short.setup.short, volts.setup.nplc, volts.setup.wiring, ohms.setup.null) == (
        True,
        100,
        "front terminals",
        True,
    )
    assert all(abs(point.error - 10e-6 * point.nominal) <= point.U for point in (*short.points, *volts.points))
    assert volts.points[0].line("thermal voltages").u == pytest.approx(3e-6 / math.sqrt(3))
    assert result.ambient["temperature"]["value"] == 30
    assert [flag.code for flag in ohms.flags] == ["condition"] * 3 + ["unsettled"]
    assert result.decision_rule.startswith("pass or fail")


def test_its_dcc_corrects_as_the_run_does():
    of_dcc, of_run = (
        acquire.correct([5.00005], calibration=path, function="dcv")
        for path in (FIXTURES / "format-2-calibration.xml", fixture("calibration"))
    )
    assert of_dcc.value == pytest.approx([5], abs=2 * of_dcc.u[0])
    assert of_dcc.value == pytest.approx(of_run.value, abs=1e-6)
    assert "condition" in [note.code for note in of_dcc.notes]


def test_the_transmitter_and_the_board():
    hysteresis = acquire.show(fixture("transmitter")).sweeps[0].hysteresis
    assert abs(hysteresis.value - 0.0002 * 0.016) <= hysteresis.U
    slope = acquire.show(fixture("adc")).sweeps[0].fit.parameters["a1"]
    assert abs(slope.value - 0.998 * 1024 / 5) <= slope.U


def test_the_sampling_run_with_its_calibration_withdrawal_and_alarm():
    result = acquire.show(fixture("sampling"))
    volts = result.channels[0]
    assert volts.counts["changed"]
    assert volts.mean == pytest.approx(5, abs=volts.average.U)
    assert [(alarm.channel, alarm.state) for alarm in result.alarms] == [("w", "high")]
    assert "condition" in [note.code for note in result.notes]


def test_the_burst_and_the_script():
    trace = acquire.show(fixture("burst")).channels[0].trace
    assert trace.value == pytest.approx(1 + 10 * trace.t, abs=5e-3)
    gain = acquire.fit(fixture("script"), x="x", y="y").parameters["a1"]
    assert abs(gain.value - 100) <= gain.U
    assert list(acquire.open_run(fixture("script")).to_pandas()["label"]) == ["at 0 V", "at 0.05 V", "at 0.1 V"]


@pytest.mark.parametrize("name", ["calibration", "sampling"])
def test_a_publisher_of_format_2_is_collected(tmp_path, name):
    with closing(Intake(tmp_path, "collector")) as intake:
        for topic, payload in json.loads((FIXTURES / f"format-2-{name}-messages.json").read_text(encoding="utf-8")):
            intake.take(f"lab/{topic}", payload.encode())
    (copy,) = tmp_path.glob("*.run")
    assert acquire.show(copy).to_dict() == acquire.show(fixture(name)).to_dict()

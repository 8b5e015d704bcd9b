"""No fault yields a wrong number: a point is taken again, and a slot gets its status."""

import numpy as np
import pytest

import acquire
from helpers import CALIBRATION, SAMPLING, edited

HASTY = edited(CALIBRATION, ("nplc = 10", 'nplc = 10\ntimeout = "0.3 s"'), ("[-10, -5, 0, 5, 10]", "[-10, 5, 10]"))


@pytest.mark.parametrize(
    ("name", "kind"),
    [("dut", "garbled"), ("dut", "missing"), ("dut", "drop"), ("dut", "overload"), ("cal", "trip"), ("cal", "garbled")],
)
def test_a_point_is_taken_again_after_a_fault(simulated_bench, tmp_path, name, kind):
    bench = simulated_bench(HASTY)
    bench.inject(name, kind, after=7)
    result = bench.run(tmp_path / "r.run")
    assert (result.verdict, sum("taken again" in note for note in result.notes)) == ("pass", 1)
    for point in result.sweeps[0].points:
        assert point.n == 5
        assert abs(point.error - (20e-6 * point.nominal + 5e-6)) <= point.U


def test_a_fault_that_stays_leaves_the_run_incomplete(simulated_bench, tmp_path):
    bench = simulated_bench(HASTY)
    bench.inject("dut", "garbled", after=7, count=1000)
    with pytest.raises(acquire.RunError, match="the point 5 V failed 3 times"):
        bench.run(tmp_path / "r.run")
    result = acquire.show(tmp_path / "r.run")
    assert [point.status for point in result.sweeps[0].points] == ["ok", "missing", "missing"]
    assert (result.verdict, bench.outputs("cal")[-1].live) == ("incomplete", False)


@pytest.mark.parametrize(
    ("kind", "status"), [("garbled", "garbled"), ("late", "timeout"), ("split", "timeout"), ("drop", "disconnected")]
)
def test_a_slot_gets_the_faults_status_and_sampling_goes_on(simulated_bench, tmp_path, kind, status):
    text = edited(SAMPLING, ("nplc = 0.02", 'nplc = 0.02\ntimeout = "0.3 s"'), ("25", "75"))
    delay = ', delay = "0.4 s"' if status == "timeout" else ""
    bench = simulated_bench(f'{text}[simulate.dut]\nfaults = {{ kind = "{kind}", after = 3{delay} }}')
    trace = bench.run(tmp_path / "r.run").channels[0].trace
    ok = trace.status == "ok"
    assert [word for word in trace.status if word not in ("ok", "missed")] == [status]
    assert trace.value[ok] == pytest.approx(np.delete([truth.reading for truth in bench.readings("dut")], 3), abs=1e-8)
    assert np.count_nonzero(ok) > 3

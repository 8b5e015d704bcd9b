"""The scheduler's rules on a clock that only the test moves, and its instants against the simulator's truth."""

import threading

import numpy as np
import pytest

import acquire
from acquire.bench.operator import Operator
from acquire.engine.engine import Engine, OpenMeter
from acquire.engine.plan import load_plan
from acquire.engine.procedure import Position
from acquire.engine.recorder import Recorder, estimate_instant
from acquire.engine.sampling import Sampling
from acquire.runfile.reader import read_run
from acquire_drivers.errors import NoReplyError
from acquire_drivers.roles import Reading, Timing
from helpers import DUT, SAMPLING, cli_json, edited, pointed_at, write

MS = 1_000_000
SECOND_CHANNEL = '[sample.channels.w]\ninstrument = "{}"\nfunction = "{}"\nrange = 1\n'


class VirtualClock:
    """Every wait overruns by 0.1 ms, as a real one does."""

    instant = 0

    def now(self):
        return self.instant

    def utc(self):
        return self.instant

    def wait_until(self, instant_ns, stop=None):
        self.instant = max(self.instant, instant_ns + MS // 10)


class StandIn:
    """A meter whose n-th reading takes `work(n)` nanoseconds."""

    def __init__(self, clock, work):
        self.clock, self.work, self.count, self.setups = clock, work, 0, []

    def configure(self, setup):
        self.setups.append(setup.function)

    def read(self):
        self.count += 1
        start = self.clock.now()
        self.clock.instant += self.work(self.count - 1)
        return Reading(1.0, start, self.clock.now(), start, self.clock.now())

    def check(self):
        pass


def sample(tmp_path, text, **work):
    clock, rows = VirtualClock(), []
    meters = {name: StandIn(clock, function) for name, function in work.items()}
    plan = load_plan(write(tmp_path / "bench.toml", text)).procedure
    engine = Engine(None, {}, clock, Operator(), None, {name: OpenMeter(meter) for name, meter in meters.items()})
    Sampling(plan, engine).run(Recorder(rows.append, clock, 0), Position(), lambda done: None)
    return rows, meters


def test_an_hour_of_slow_readings_and_late_waits_leaves_no_drift(tmp_path):
    text = edited(SAMPLING, ("20 ms", "1 s"), ("count = 25", 'duration = "1 h"'))
    rows, _ = sample(tmp_path, text, dut=lambda n: 700 * MS)
    assert [row.scheduled_ns for row in rows] == [n * 1000 * MS for n in range(3600)]
    assert {row.request_ns - row.scheduled_ns for row in rows[1:]} == {MS // 10}


def test_slots_lost_to_a_stall_are_missed_and_not_made_up(tmp_path):
    rows, meters = sample(tmp_path, SAMPLING, dut=lambda n: (75 if n == 3 else 2) * MS)
    assert [row.n for row in rows] == list(range(25))
    assert [row.n for row in rows if row.status == "missed"] == [4, 5, 6]
    assert meters["dut"].count == 22
    assert np.diff([row.request_ns for row in rows if row.status == "ok"]).min() >= 20 * MS


def test_after_a_time_out_the_meter_is_set_up_again_and_the_run_goes_on(tmp_path):
    def work(n):
        if n == 2:
            raise NoReplyError("mute")
        return MS

    rows, meters = sample(tmp_path, SAMPLING, dut=work)
    assert [(row.n, row.status, row.value) for row in rows if row.status != "ok"] == [(2, "timeout", None)]
    assert meters["dut"].setups == ["dcv", "dcv"]


def test_a_run_without_one_reading_fails(tmp_path):
    def work(n):
        raise NoReplyError("mute")

    with pytest.raises(acquire.RunError, match="no reading was obtained: mute"):
        sample(tmp_path, SAMPLING, dut=work)


def test_a_period_of_zero_reads_back_to_back(tmp_path):
    text = edited(SAMPLING, ('"20 ms"', "0"), ("count = 25", 'duration = "30 ms"'))
    rows, _ = sample(tmp_path, text, dut=lambda n: 3 * MS)
    assert [row.request_ns for row in rows] == [n * 3 * MS for n in range(10)]


def test_channels_of_one_meter_take_turns(tmp_path):
    text = edited(SAMPLING, ("25", "2")) + SECOND_CHANNEL.format("dut", "dci")
    rows, meters = sample(tmp_path, text, dut=lambda n: MS)
    assert [(row.n, row.channel) for row in rows] == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert meters["dut"].setups[:4] == ["dcv", "dci", "dcv", "dci"]


def test_separate_instruments_are_read_at_the_same_time(tmp_path):
    both_reading = threading.Barrier(2, timeout=10)

    def work(n):
        both_reading.wait()
        return 0

    other = f'[instruments.two]\nmodel = "hp-34401a"\naddress = "{DUT}2"\nnplc = 0.02\n'
    text = edited(SAMPLING, ('"20 ms"', "0")) + SECOND_CHANNEL.format("two", "dcv") + other
    rows, _ = sample(tmp_path, text, dut=work, two=work)
    assert [row.status for row in rows] == ["ok"] * 50


def test_the_instant_allows_for_the_wire_the_delay_and_autozero():
    reading = Reading(1.0, 0, 100 * MS, 7 * MS, 80 * MS)
    # The centre is no sooner than 7 + 2 + 10 ms, and no later than 80 − 10 − 20 ms.
    instant, u = estimate_instant(reading, Timing(0.002, 0.02, 0.02, 0.05))
    assert (instant, u) == pytest.approx((34.5 * MS, 31 * MS / 12**0.5))
    instant, u = estimate_instant(reading, Timing(0.002, 0.2, 0.2, 0.5))
    assert (instant, u) == pytest.approx((50 * MS, 100 * MS / 12**0.5))


@pytest.mark.parametrize(("serial", "period", "count"), [(False, "10 ms", 200), (True, "50 ms", 30)])
@pytest.mark.slow
def test_true_instants_and_values_lie_within_their_uncertainties(tmp_path, serial, period, count):
    text = edited(SAMPLING, ("20 ms", period), ("25", str(count))) + '[simulate.dut]\nlatency_jitter = "1 ms"'
    with acquire.simulate(write(tmp_path / "sim.toml", text), serial=serial) as rig:
        cli_json("run", write(tmp_path / "b.toml", pointed_at(text, rig.addresses)), "--out", tmp_path / "r.run")
        truth = rig.readings("dut")
    with read_run(tmp_path / "r.run") as run:
        start = run.header.start_ns
    trace = acquire.show(tmp_path / "r.run").channels[0].trace
    ok = trace.status == "ok"
    assert len(ok) == count
    assert np.all(trace.t_request[ok] >= trace.t_nominal[ok])
    assert trace.value[ok] == pytest.approx([reading.reading for reading in truth], abs=1e-8)
    instants = np.array([reading.instant_ns - start for reading in truth]) / 1e9
    assert np.mean(np.abs(trace.t[ok] - instants) <= 2 * trace.u_t[ok]) >= 0.95
    assert np.mean(np.abs(trace.value[ok] - [reading.input for reading in truth]) <= 2 * trace.u[ok]) >= 0.9

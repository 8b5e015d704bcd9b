"""Channels of a scanner, and of a separate switch before a meter."""

import numpy as np
import pytest

import acquire
from acquire.auditing.virtual import VirtualBench
from acquire.engine.plan import load_plan
from acquire.engine.simulation import plan_simulation
from acquire.runfile.traces import read_trace
from helpers import ROOT

SCANNER = {"daq": {"model": "keysight-34970a", "address": "COM3", "nplc": 1}}
SWITCHED = {
    "daq": {"model": "keysight-34461a", "address": "COM3", "nplc": 1, "switch": "mux"},
    "mux": {"model": "keysight-daq970a", "address": "COM4"},
}


def levels(**by_channel):
    signals = [{"kind": "drift", "rate": 0, "offset": x, "channel": int(name[1:])} for name, x in by_channel.items()]
    return {"daq": {"signal": signals}}


def sampling(instruments, second=(), **more):
    channels = {
        "a": {"instrument": "daq", "channel": 102, "range": 10},
        "b": {"instrument": "daq", "channel": 101, "range": 100, **dict(second)},
    }
    return {"instruments": instruments, "sample": {"period": 1, "count": 4, "channels": channels}, **more}


def virtual(bench):
    plan = load_plan(bench)
    return VirtualBench(plan, plan_simulation(plan).parts, 0.0, 0)


def traces(bench):
    with bench.run() as run:
        return [read_trace(run, channel) for channel in run.channels]


def test_the_example_finds_each_signal_on_its_channel_and_at_its_own_instant():
    bench = virtual(ROOT / "configs" / "scanner.toml")
    with bench.run() as run:
        read, start_ns = [read_trace(run, channel) for channel in run.channels], run.header.start_ns
        assert [channel.settings["channel"] for channel in run.channels] == [101, 102, 103]
    for turn, (trace, level, slack) in enumerate(zip(read, (10.00012, 9.99987, 23.1), (6e-5, 6e-5, 0.11), strict=True)):
        assert trace.value == pytest.approx([level] * 8, abs=slack)
        true = np.array([truth.instant_ns - start_ns for truth in bench.rig.readings("daq")[turn::3]]) / 1e9
        assert np.all(abs(trace.t - true) <= 2 * trace.u_t)


def test_a_switch_breaks_before_it_makes_and_ends_open():
    simulate = levels(c101=110, c102=2) | {"mux": {"dirty": True}}
    bench = virtual(sampling(SWITCHED, {"function": "ohm4"}, simulate=simulate))
    a, b = traces(bench)
    assert (a.value, b.value) == (pytest.approx([2] * 4, abs=0.01), pytest.approx([110] * 4, abs=0.01))
    states = bench.rig.relays("mux")
    assert states[1:7] == [{105}, set(), {102}, set(), {101, 111}, set()]
    assert not any(states[::2])
    assert not states[-1]


def test_a_switch_stays_as_it_is_once_a_hazardous_level_is_read():
    bench = virtual(sampling(SWITCHED, simulate=levels(c101=48, c102=2)))
    with pytest.raises(acquire.RunError, match=r"does not switch a hazardous level.*channel 101"):
        traces(bench)
    assert bench.rig.relays("mux") == [set(), {102}, set(), {101}]


def test_readings_are_withdrawn_when_the_switch_loses_power():
    bench = virtual(sampling(SWITCHED, simulate=levels(c101=1, c102=2)))

    def lose_power(entry):
        if (getattr(entry, "channel", None), getattr(entry, "n", None)) == (0, 1):
            bench.rig.inject("mux", "power")

    with bench.run(lose_power) as run:
        assert list(read_trace(run, run.channels[0]).status) == ["ok", "changed", "ok", "ok"]


@pytest.mark.parametrize("instruments", [SCANNER, SWITCHED])
@pytest.mark.parametrize(
    ("second", "problem"),
    [
        ({"channel": 7}, "channels.b.channel: .* has no channel 7"),
        ({"channel": None}, "reads only through a `channel`"),
        ({"channel": 201}, "slot 2 holds no known multiplexer card"),
        ({"channel": 121}, "has the channels 101 to 120"),
        ({"channel": 111, "function": "ohm4"}, "has the channels 101 to 110"),
    ],
)
def test_an_unknown_channel_is_refused_before_any_relay_moves(instruments, second, problem):
    made = []
    with pytest.raises(acquire.InputError, match=problem):
        traces(made.append(virtual(sampling(instruments, second))) or made[0])
    assert all(bench.rig.relays([*instruments][-1]) == [set()] for bench in made)


@pytest.mark.parametrize(
    ("instruments", "second", "problem"),
    [
        (SWITCHED, {"range": 1000}, "mux does not switch a level above 33 V"),
        (SWITCHED, {"function": "dci", "range": 1}, "would break its circuit"),
        (SWITCHED, {"instrument": "mux"}, "mux is the switch of daq"),
        ({"daq": SWITCHED["daq"]}, {}, "'mux' is not a switch of this bench"),
        ({"daq": SWITCHED["daq"] | {"switch": None}}, {}, "daq is not a scanner"),
    ],
)
def test_a_route_that_cannot_work_is_refused(instruments, second, problem):
    with pytest.raises(acquire.InputError, match=problem):
        load_plan(sampling(instruments, second))


def test_a_loop_reads_channels_that_share_the_error_of_their_range():
    with acquire.connect({"instruments": SCANNER, "simulate": levels(c101=10, c102=9.999)}, simulate=True) as bench:
        a, b = (bench["daq"].read("dcv", "10 V", channel=channel) for channel in (101, 102))
    assert (a - b).value == pytest.approx(0.001, abs=2e-4)
    assert (a - b).u < a.u / 2


def test_a_loop_cannot_switch_while_a_source_is_hazardous():
    cal = {"model": "fluke-5522a", "address": "COM5", "max_output": "100 V"}
    with acquire.connect({"instruments": SWITCHED | {"cal": cal}}, simulate=True) as bench:
        bench["daq"].read("dcv", 100, channel=101)
        bench["cal"].set("dcv", 50)
        assert bench["daq"].read("dcv", 100, channel=101).value == pytest.approx(50, abs=0.01)
        with pytest.raises(acquire.RunError, match="cal may be putting one out"):
            bench["daq"].read("dcv", 100, channel=102)


@pytest.mark.parametrize("instruments", [SCANNER, SWITCHED])
def test_scanned_channels_can_be_audited(instruments):
    result = acquire.audit(sampling(instruments), trials=20)
    assert (result.verdict, len(result.checks)) == ("pass", 3)

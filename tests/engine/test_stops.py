"""A source that was stopped stays off, and a run that cannot switch it off has it done."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from itertools import pairwise, product

import pytest

import acquire
import mishaps
from acquire.engine import gate, guard, watchdog
from acquire.engine.locks import place, watched_over
from acquire.engine.safe_state import SourceState
from acquire_drivers.links import Connection
from helpers import CALIBRATION, edited, pointed_at, started, wait_for, write

posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals, fork or a terminal")
HIGH = edited(CALIBRATION, ('"12 V"', '"1000 V"'), ('"10 V"', '"1000 V"'), ("-10, -5, 0, 5, 10", "1000, -1000"))
SLOW = edited(HIGH, ("settle = 0", "settle = 60"))


def switchings(bench):
    changes = bench.outputs("cal")
    return [after.setting for before, after in pairwise(changes) if after.live > before.live]


def is_live(bench):
    return any(change.live for change in bench.outputs("cal")[-1:])


def test_the_state_machine_in_every_order_of_six_events():
    events = {
        "low": lambda state: state.switch_on(False),
        "high": lambda state: state.switch_on(True),
        "standby": SourceState.switch_off,
        "trip": SourceState.found_off,
        "stop": lambda state: state.stop("a signal"),
        "yes": SourceState.person_says_yes,
    }
    for order in product(events, repeat=6):
        state, level, banned = SourceState(), None, set()
        for event in order:
            try:
                events[event](state)
            except PermissionError:
                assert event in banned, order
                continue
            assert event not in banned, order
            if event == "yes":
                banned = set()
            elif event == "stop" or (event == "trip" and level):
                banned |= {"high"} if (event, level) == ("trip", "low") else {"low", "high"}
            level = event if event in ("low", "high") else None if event in ("standby", "trip") else level


@pytest.mark.slow
def test_random_sequences_of_mishaps():
    violations, counts = mishaps.campaign(range(40))
    assert violations == {}
    assert all(counts[kind] for kind in ("signal", "null", "unplug", "standby", "answer", "value", "complete"))


@pytest.mark.slow
def test_the_random_sequences_catch_a_gate_that_forgets_a_stop(monkeypatch):
    monkeypatch.setattr(SourceState, "allows", lambda *_: True)
    assert any("after a stop" in found[0] for found in mishaps.campaign(range(20))[0].values())


@pytest.mark.parametrize("kind", ["standby", "trip", "power"])
def test_a_source_that_is_stopped_at_a_hazardous_level_stays_off(simulated_bench, tmp_path, kind):
    bench, asked = simulated_bench(HIGH), []
    bench.inject("cal", kind, after=2)
    for name in ("first", "later"):
        with pytest.raises(acquire.RunError, match="stays off until a person says otherwise"):
            bench.run(tmp_path / f"{name}.run")
    assert switchings(bench) == [1000]
    result = bench.run(tmp_path / "asked.run", ask=lambda question: asked.append(question) or "yes")
    assert (result.verdict, len(asked), "safe to put out 1000 V" in asked[0]) == ("pass", 1, True)


def test_after_a_trip_at_a_safe_level_only_safe_levels_follow_unasked(simulated_bench, tmp_path):
    bench = simulated_bench(edited(HIGH, ("1000, -1000", "10, 20, 1000")))
    bench.inject("cal", "trip", after=2)
    with pytest.raises(acquire.RunError, match="stays off"):
        bench.run(tmp_path / "r.run")
    assert max(change.setting for change in bench.outputs("cal")) == 20


def test_a_signal_that_a_callback_swallows_stops_this_run_and_the_next(simulated_bench, tmp_path):
    def swallow(progress):
        if progress.done == 1:
            with suppress(BaseException):
                signal.raise_signal(signal.SIGTERM)

    bench, other = simulated_bench(CALIBRATION), simulated_bench(CALIBRATION)
    result = bench.run(tmp_path / "r.run", progress=swallow)
    assert (result.status, result.message, switchings(bench)) == ("interrupted", "stopped by SIGTERM", [-10])
    with pytest.raises(acquire.RunError, match="stopped by SIGTERM"):
        other.run(tmp_path / "other.run")
    assert switchings(other) == []
    assert bench.run(tmp_path / "r.run", resume=True).verdict == "pass"


def test_a_loop_that_swallows_a_signal_loses_its_source_and_reads_nothing_wrong(simulated_bench):
    simulated = simulated_bench(CALIBRATION)
    with simulated.connect() as bench:
        cal, dut = bench["cal"], bench["dut"]
        cal.set(10)
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        wait_for(lambda: not is_live(simulated))
        with pytest.raises(KeyboardInterrupt):
            dut.read("dcv", 10)
        with pytest.raises(acquire.RunError, match="stays off"):
            cal.set(1)


def test_benches_may_close_in_any_order_and_leave_the_signals_as_they_were(simulated_bench):
    before = signal.getsignal(signal.SIGTERM)
    first, second = (simulated_bench(CALIBRATION).connect() for _ in range(2))
    first.close()
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGTERM)
    second.close()
    assert signal.getsignal(signal.SIGTERM) == before


def test_a_stop_ends_a_wait_for_a_reply_that_no_signal_can_reach(simulated_bench, tmp_path):
    simulated = simulated_bench(edited(CALIBRATION, ("nplc = 10", 'timeout = "1 h"')))
    simulated.inject("dut", "missing")
    results = []
    run = threading.Thread(target=lambda: results.append(simulated.run(tmp_path / "r.run")))
    with acquire.instrument("hp-34401a", simulate=True):  # the main thread takes the signal
        run.start()
        wait_for(lambda: simulated.readings("dut"))
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        run.join()
    assert (results[0].status, is_live(simulated)) == ("interrupted", False)


def test_a_run_that_hangs_loses_its_source(simulated_bench, tmp_path, monkeypatch):
    monkeypatch.setattr(watchdog, "LONGEST_HANG", 0.3)
    bench = simulated_bench(HIGH)
    result = bench.run(tmp_path / "r.run", progress=lambda progress: wait_for(lambda: not is_live(bench)))
    assert (result.status, "hung" in result.message, switchings(bench)) == ("interrupted", True, [1000])


def test_settling_and_a_loops_own_work_are_no_hang(simulated_bench, monkeypatch):
    monkeypatch.setattr(watchdog, "LONGEST_HANG", 0.7)
    with simulated_bench(CALIBRATION).connect() as bench:
        bench["cal"].set(10, settle=1)
        time.sleep(1)
        assert bench["dut"].read("dcv", 10).value == pytest.approx(10, abs=1e-3)


def await_guard(bench):
    with watched_over(Connection(bench.addresses["cal"])):
        pass


def program(bench, tmp_path, text, code):
    path = write(tmp_path / "b.toml", pointed_at(text, bench.addresses))
    start = f"import acquire, os, time\nbench, out = {str(path)!r}, {str(tmp_path / 'r.run')!r}\n"
    return subprocess.Popen([sys.executable, "-c", start + code], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)


@posix
@pytest.mark.slow
@pytest.mark.parametrize("link", ["tcp", "serial"])
def test_a_suspended_run_loses_its_source_and_does_not_take_it_back(simulated_bench, tmp_path, link):
    assert guard.SILENCE < watchdog.LONGEST_HANG < 30
    bench = simulated_bench(text := edited(SLOW, ("[simulate.cal]", f'[simulate.cal]\nlink = "{link}"')))
    code = "import acquire.engine.guard as g; g.SILENCE = 1.5; print(acquire.run(bench, out).message)"
    with program(bench, tmp_path, text, code) as run:
        wait_for(lambda: is_live(bench))
        time.sleep(0.5)
        run.send_signal(signal.SIGSTOP)
        try:
            wait_for(lambda: not is_live(bench))
            time.sleep(0.5)
        finally:
            run.send_signal(signal.SIGCONT)
        assert b"suspended" in run.communicate()[0]
    assert switchings(bench) == [1000]


@posix
@pytest.mark.slow
def test_a_forked_child_does_not_blind_the_guard(simulated_bench, tmp_path):
    bench = simulated_bench(text := edited(SLOW, ("[simulate.cal]", '[simulate.cal]\nlink = "serial"')))
    code = (
        "acquire.run(bench, out, progress=lambda _: print(pid, flush=True) if (pid := os.fork()) else time.sleep(99))"
    )
    with program(bench, tmp_path, text, code) as run:
        child = int(run.stdout.readline())
        try:
            wait_for(lambda: is_live(bench))
            run.kill()
            wait_for(lambda: not is_live(bench), guard.SILENCE / 2)
        finally:
            os.kill(child, signal.SIGKILL)
    await_guard(bench)


@pytest.mark.slow
def test_the_guard_goes_on_when_the_run_has_given_up(simulated_bench, tmp_path, monkeypatch):
    def unplug(progress):
        if progress.done == 1:
            bench.inject("cal", "unplug", delay=2)
            raise KeyboardInterrupt

    monkeypatch.setattr(gate, "PERSISTENCE", 0.0)
    bench = simulated_bench(HIGH)
    with pytest.raises(acquire.RunError, match="MAY STILL BE LIVE"):
        bench.run(tmp_path / "r.run", progress=unplug)
    await_guard(bench)
    assert not is_live(bench)


def test_standby_is_tried_again_after_any_error():
    calls = []

    def off():
        calls.append("off")
        if len(calls) < 3:
            raise ValueError("not now")

    with acquire.instrument(acquire.source_from(set=lambda _: None, off=off)) as source:
        source.set(1)
    assert calls == ["off"] * 3


def test_a_source_that_is_found_live_goes_to_standby_when_the_run_cannot_start(simulated_bench, tmp_path):
    bench = simulated_bench(HIGH)
    with socket.create_connection(Connection(bench.addresses["cal"]).endpoint()) as someone:
        someone.sendall(b"OUT 1000 V;OPER\n")
        wait_for(lambda: is_live(bench))
    bench.inject("dut", "unplug", delay=60)
    with pytest.raises(acquire.RunError, match="dut at"):
        bench.run(tmp_path / "r.run")
    assert not is_live(bench)


def test_each_sweeps_own_wiring_is_asked_for_even_if_it_repeats(simulated_bench, tmp_path):
    sweep, asked = '[[calibrate.sweep]]\nrange = 10\npoints = [1]\nsettle = 0\nwiring = "next input"\n', []
    bench = simulated_bench(edited(CALIBRATION, ("[simulate.cal]", 2 * sweep + "[simulate.cal]")))
    bench.run(tmp_path / "r.run", ask=lambda question: asked.append(question) or "yes")
    assert ["next input" in question for question in asked] == [False, True, True]


@posix
@pytest.mark.slow
def test_a_yes_that_was_typed_ahead_does_not_count_and_a_stalled_terminal_blocks_nothing(simulated_bench, tmp_path):
    import pty
    import termios

    bench = simulated_bench(text := edited(CALIBRATION, ("settle = 0", 'settle = 0.1\nwiring = "plug in"')))
    (keys, terminal), screen = pty.openpty(), b""
    os.write(keys, b"yes\n")
    command = [sys.executable, "-m", "acquire", "run", write(tmp_path / "b.toml", pointed_at(text, bench.addresses))]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    with subprocess.Popen([*command, "--out", tmp_path / "r.run"], **pipes) as run:
        try:
            while b"Type yes" not in screen:
                screen += os.read(keys, 4096)
            time.sleep(0.5)
            assert switchings(bench) == []
            termios.tcflow(terminal, termios.TCOOFF)
            os.write(keys, b"yes\n")
            wait_for(lambda: len(bench.readings("dut")) >= 25 and not is_live(bench), 20)
        finally:
            run.kill()


@pytest.mark.parametrize(
    ("limit", "span", "point"),
    [("10.1 V", 10, -10), ("10.1 V", 10, 10), ("1020 V", 1000, 1000), ("1020 V", 1000, -1000)],
)
def test_trimming_keeps_to_the_limit_and_to_the_meters_rating(simulated_bench, tmp_path, limit, span, point):
    changes = ("12 V", limit), ('"10 V"', f'{span}\nprocedure = "trim"'), ("-10, -5, 0, 5, 10", f"{point}")
    bench = simulated_bench(edited(CALIBRATION, *changes, ("20e-6", "-0.08")))
    assert bench.run(tmp_path / "r.run").verdict == "fail"
    assert max(abs(change.setting) for change in bench.outputs("cal")) == pytest.approx(10.1 if span == 10 else 1000)


def test_a_current_with_no_limit_in_amperes_gets_a_warning(tmp_path):
    text = edited(CALIBRATION, ("dcv", "dci"), ('"10 V"', "1"), ("-10, -5, 0, 5, 10", "1"), ("5 uV", "0 A"))
    for limit, warned in (('"12 V"', True), ('["12 V", "1 A"]', False)):
        notes = acquire.check(write(tmp_path / "b.toml", edited(text, ('"12 V"', limit))), simulate=True).notes
        assert ("unlimited-current" in [note.code for note in notes]) == warned


@pytest.mark.parametrize(
    "spellings",
    [
        ("tcp://127.0.0.1:5025", "tcp://127.1:5025", "TCPIP3::LOCALHOST::5025::SOCKET", "tcp://[::1]:5025"),
        ("TCPIP::127.0.0.1::INSTR", "TCPIP1::localhost::inst0::INSTR"),
        ("GPIB::4", "gpib0::04::INSTR"),
        ("USB::0x2A8D::0x0101::MY1::INSTR", "USB0::10893::257::MY1::0::INSTR"),
    ],
)
def test_the_spellings_of_one_address_have_one_lock(spellings):
    assert len({place(Connection(address)) for address in spellings}) == 1
    assert place(Connection(spellings[0])) != place(Connection("GPIB1::4"))


@pytest.mark.slow
def test_a_lock_holds_across_temporary_folders(simulated_bench, tmp_path):
    bench = simulated_bench(CALIBRATION)
    path, elsewhere = write(tmp_path / "b.toml", pointed_at(CALIBRATION, bench.addresses)), {"TMPDIR": str(tmp_path)}
    with bench.connect(), started("check", path, env=os.environ | elsewhere) as other:
        assert "in use by another run" in other.stderr.read()

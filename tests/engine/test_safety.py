"""However a run ends, the source is in standby; and a run that is refused never switches it on."""

import signal
import sys
from contextlib import contextmanager

import pytest

import acquire
import kills
from acquire.engine import gate
from acquire.engine.locks import claimed, place
from acquire.procedures.calibrate import sweeper
from acquire_drivers.links import Connection
from helpers import CAL, CALIBRATION, DUT, cli, edited, free_port, pointed_at, scripted, started, wait_for, write

HASTY = ("nplc = 10", 'nplc = 10\ntimeout = "0.2 s"'), ('"12 V"', '"12 V"\ntimeout = "0.2 s"')


@contextmanager
def live_bench(tmp_path, *changes):
    text = edited(CALIBRATION, *changes)
    with acquire.simulate(write(tmp_path / "sim.toml", text)) as rig:
        yield write(tmp_path / "b.toml", pointed_at(text, rig.addresses)), rig


def was_live(rig):
    return any(change.live for change in rig.outputs("cal"))


def ended_safely(rig):
    return was_live(rig) and not rig.outputs("cal")[-1].live


@pytest.mark.skipif(sys.platform == "win32", reason="these are POSIX signals")
@pytest.mark.parametrize("names", [["SIGINT", "SIGINT"], ["SIGTERM"], ["SIGHUP"]])
@pytest.mark.slow
def test_a_signal(tmp_path, names):
    def as_in_a_terminal():
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)

    with live_bench(tmp_path, ("settle = 0", "settle = 60")) as (bench, rig):
        with started("run", bench, "--out", tmp_path / "r.run", preexec_fn=as_in_a_terminal) as run:
            wait_for(lambda: was_live(rig))
            for name in names:
                run.send_signal(getattr(signal, name))
            _, errors = run.communicate(timeout=30)
        assert ended_safely(rig)
    result = acquire.show(tmp_path / "r.run")
    assert (run.returncode, result.status, result.verdict) == (3, "interrupted", "incomplete")
    assert "Traceback" not in errors


def test_an_exception_in_the_callers_code(tmp_path):
    with live_bench(tmp_path) as (bench, rig):
        with pytest.raises(ZeroDivisionError):
            acquire.run(bench, tmp_path / "r.run", progress=lambda progress: 1 / (7 - progress.done))
        assert ended_safely(rig)
    result = acquire.show(tmp_path / "r.run")
    assert (result.status, result.verdict) == ("failed", "incomplete")
    assert [point.status for point in result.sweeps[0].points] == ["ok"] + ["missing"] * 4


def test_a_meter_that_goes_mute(tmp_path):
    with live_bench(tmp_path, *HASTY, ("nplc = 10", "nplc = 1")) as (bench, rig):
        rig.inject("dut", "missing", count=1000)
        with pytest.raises(acquire.RunError, match=r"dut at .* did not answer READ"):
            acquire.run(bench, tmp_path / "r.run")
        assert ended_safely(rig)


def test_a_source_that_goes_mute_is_still_told_and_the_user_is_warned(tmp_path, monkeypatch):
    monkeypatch.setattr(gate, "PERSISTENCE", 0.0)
    monkeypatch.setattr(sweeper, "OUTAGE", 0.0)
    monkeypatch.setattr("acquire.process.Helper.leave", lambda _: None)  # so that the guard ends with this test
    with live_bench(tmp_path, *HASTY) as (bench, rig):

        def go_mute(progress):
            if progress.done == 1:
                rig.inject("cal", "missing", count=1000)

        with pytest.raises(acquire.RunError, match="MAY STILL BE LIVE"):
            acquire.run(bench, tmp_path / "r.run", progress=go_mute)
        assert ended_safely(rig)


def test_a_source_whose_link_is_down_for_a_moment_is_still_switched_off(tmp_path):
    with live_bench(tmp_path) as (bench, rig):

        def unplug(progress):
            if progress.done == 1:
                rig.inject("cal", "drop", count=9)
                raise KeyboardInterrupt

        assert acquire.run(bench, tmp_path / "r.run", progress=unplug).status == "interrupted"
        assert ended_safely(rig)


def test_check_changes_no_output(tmp_path):
    with live_bench(tmp_path) as (bench, rig):
        done = cli("check", bench)
        assert (done.returncode, rig.outputs("cal"), rig.readings("dut")) == (0, [], [])
    assert all(words in done.stdout for words in ("5522A", "34401A", "-10, -5, 0, 5, 10 V", "about 10 s"))


@pytest.mark.parametrize(
    ("fault", "status", "words"),
    [("refused", 3, "refused"), ("mute", 3, "did not answer"), ("swapped", 3, "not a 5522A"), ("exists", 2, "exists")],
)
def test_a_run_that_cannot_start_switches_nothing_on(tmp_path, fault, status, words):
    out = write(tmp_path / "r.run", "precious") if fault == "exists" else tmp_path / "r.run"
    with live_bench(tmp_path) as (_, rig), scripted(lambda *_: None) as (mute_port, _):
        cal, dut = rig.addresses["cal"], rig.addresses["dut"]
        cal, dut = {
            "refused": (cal, f"tcp://127.0.0.1:{free_port()}"),
            "mute": (cal, f"tcp://127.0.0.1:{mute_port}"),
            "swapped": (dut, cal),
            "exists": (cal, dut),
        }[fault]
        bench = write(tmp_path / "bad.toml", edited(CALIBRATION, HASTY[0], (CAL, cal), (DUT, dut)))
        done = cli("run", bench, "--out", out)
        assert not was_live(rig)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (status, "", 1)
    assert words in done.stderr
    assert out.read_text() == "precious" if fault == "exists" else not out.exists()


@pytest.mark.parametrize("link", ["serial", "gpib"])  # the campaign below is on TCP
def test_after_a_kill_the_guard_switches_the_source_off(tmp_path, link):
    text = edited(CALIBRATION, ("settle = 0", "settle = 60"), ("[simulate.cal]", f'[simulate.cal]\nlink = "{link}"'))
    with acquire.simulate(write(tmp_path / "sim.toml", text)) as rig:
        with started(
            "run", write(tmp_path / "b.toml", pointed_at(text, rig.addresses)), "--out", tmp_path / "r.run"
        ) as run:
            wait_for(lambda: was_live(rig))
            run.kill()
            assert "is now in standby" in run.stderr.read()
        assert ended_safely(rig)
    result = acquire.show(tmp_path / "r.run")
    assert (result.status, result.verdict) == ("interrupted", "incomplete")


def test_two_runs_cannot_take_one_instrument_or_one_file(tmp_path):
    with live_bench(tmp_path, ("settle = 0", "settle = 60")) as (bench, rig):
        with started("run", bench, "--out", tmp_path / "r.run") as run:
            wait_for(lambda: was_live(rig))
            with pytest.raises(acquire.RunError, match="in use by another run"):
                rig.run(tmp_path / "other.run")  # the same ports, spelled tcp://
            with pytest.raises(acquire.InputError, match="being written by another process"):
                acquire.run(bench, tmp_path / "r.run", simulate=True, resume=True)
            assert rig.outputs("cal")[-1].live
            run.terminate()
            run.communicate()
    assert not (tmp_path / "other.run").exists()


def test_two_runs_cannot_share_a_prologix_adapter_however_it_is_spelled():
    one, same, other = (
        Connection(f"PRLGX-TCPIP{rest}")
        for rest in (
            "0::localhost::1234::INTFC|GPIB0::4::INSTR",
            "::127.0.0.1::INTFC | GPIB::4",
            "0::127.0.0.1::1234::INTFC|GPIB0::22::INSTR",
        )
    )
    assert place(one) == place(same) != place(other)
    with claimed("cal", one), pytest.raises(acquire.RunError, match="in use"), claimed("dut", other):
        pass
    assert place(Connection("PRLGX-ASRL0::COM3::INTFC|GPIB0::4::INSTR")) == "COM3|4"


SECOND_FUNCTION = (
    "[simulate.cal]",
    '[[calibrate.sweep]]\nfunction = "dci"\nrange = "1 A"\npoints = [0.5]\nsettle = 0\n[simulate.cal]',
)


def test_a_change_of_function_waits_for_the_operator_with_the_source_off(tmp_path):
    asked, answers = [], iter(["yes", "", "y"])

    def ask(question):
        asked.append((question, rig.outputs("cal")[-1].live))
        return next(answers)

    with live_bench(tmp_path, SECOND_FUNCTION) as (_, rig):
        assert rig.run(tmp_path / "r.run", ask=ask).verdict == "pass"
    assert [("DC current" in question, live) for question, live in asked] == [(False, False), *[(True, False)] * 2]


def test_an_operator_who_says_no_stops_the_run(tmp_path):
    with live_bench(tmp_path, SECOND_FUNCTION) as (_, rig):
        result = rig.run(tmp_path / "r.run", ask=lambda question: "no" if "current" in question else "yes")
        assert {change.quantity for change in rig.outputs("cal") if change.live} == {"dcv"}
    assert (result.status, result.message) == ("interrupted", "stopped by the operator")


def test_without_a_terminal_a_change_of_function_needs_the_bench_files_word(tmp_path):
    with live_bench(tmp_path, SECOND_FUNCTION) as (_, rig):
        with pytest.raises(acquire.InputError, match="rewiring = false"):
            rig.run(tmp_path / "r.run")
        assert not was_live(rig)
    with live_bench(tmp_path, SECOND_FUNCTION, ("[calibrate]", "[calibrate]\nrewiring = false")) as (_, rig):
        assert rig.run(tmp_path / "r.run").status == "complete"


def test_the_meter_is_ranged_before_the_source_rises(tmp_path):
    higher = '[[calibrate.sweep]]\nrange = "100 V"\npoints = [90]\nsettle = 0\n[simulate.cal]'
    with live_bench(tmp_path, ("[simulate.cal]", higher), ('"12 V"', '"100 V"')) as (_, rig):
        result = rig.run(tmp_path / "r.run")
        changes = [(change.live, change.setting) for change in rig.outputs("cal")]
    assert (False, 10) in changes[changes.index((True, 10)) : changes.index((True, 90))]
    assert (result.verdict, result.notes, changes[-1]) == ("pass", [], (False, 90))


@pytest.mark.skipif(sys.platform == "win32", reason="the size of a file cannot be limited")
def test_a_full_disk_stops_the_run_safely_and_leaves_a_readable_file(tmp_path):
    import resource

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    with live_bench(tmp_path, ("readings = 5", "readings = 30")) as (bench, rig):
        done = cli("run", bench, "--out", tmp_path / "r.run", preexec_fn=little_room)
        assert ended_safely(rig)
        assert (done.returncode, "cannot be written" in done.stderr) == (3, True)
        assert [point.status for point in acquire.show(tmp_path / "r.run").sweeps[0].points][:2] == ["ok", "missing"]
        assert rig.run(tmp_path / "r.run", resume=True).verdict == "pass"


@pytest.mark.slow
def test_a_short_campaign_of_kills():
    outcome = kills.campaign(kills=6)
    assert outcome.readings
    assert (outcome.lost, outcome.doubled, outcome.left_live, outcome.not_interrupted) == (0, 0, 0, 0)
    assert outcome.in_flight <= 1

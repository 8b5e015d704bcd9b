"""However a run ends, the source is in standby; and a run that is refused never switches it on."""

import signal
import sys
from contextlib import contextmanager

import pytest

import acquire
from acquire_simulators.hp34401a import HP34401A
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


def test_a_complete_run(tmp_path):
    with live_bench(tmp_path) as (bench, rig):
        assert acquire.run(bench, tmp_path / "r.run").status == "complete"
        assert ended_safely(rig)


@pytest.mark.skipif(sys.platform == "win32", reason="these are POSIX signals")
@pytest.mark.parametrize("names", [["SIGINT"], ["SIGINT", "SIGINT"], ["SIGTERM"], ["SIGHUP"]])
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


def test_a_meter_that_goes_mute(tmp_path, monkeypatch):
    monkeypatch.setattr(HP34401A, "_read", lambda self, arguments: None)
    with live_bench(tmp_path, *HASTY) as (bench, rig):
        with pytest.raises(acquire.RunError, match=r"dut at .* did not answer READ"):
            acquire.run(bench, tmp_path / "r.run")
        assert ended_safely(rig)


def test_a_source_that_goes_mute_is_still_told_and_the_user_is_warned(tmp_path, monkeypatch):
    with live_bench(tmp_path, *HASTY) as (bench, rig):
        source = rig._servers["cal"]._device
        respond = source.respond

        def go_mute(progress):
            if progress.done == 1:
                monkeypatch.setattr(source, "respond", lambda line: respond(line) and None)

        with pytest.raises(acquire.RunError, match="MAY STILL BE LIVE"):
            acquire.run(bench, tmp_path / "r.run", progress=go_mute)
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

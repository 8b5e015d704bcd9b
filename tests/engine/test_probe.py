"""`check --probe`, and recordings."""

import json
import os
import subprocess
from contextlib import closing

import pytest

import acquire
from acquire_drivers import Link, Output, Replay, find_model
from acquire_drivers.links import Connection, transport_for
from helpers import ACQUIRE, CALIBRATION, ROOT, SAMPLING, cli, edited, pointed_at, write

SECOND_SWEEP = '[[calibrate.sweep]]\nfunction = "dci"\nrange = "10 mA"\npoints = [0.001]\n\n[simulate.cal]'
TWO_FUNCTIONS = edited(CALIBRATION, ("[simulate.cal]", SECOND_SWEEP), ('"12 V"', '["12 V", "10 mA"]'))
TRUEVOLT = edited(SAMPLING, ("hp-34401a", "keysight-34465a"), ("count = 25", "count = 3"), ('"20 ms"', "0"))


def exchange(path, event, name="dut"):
    lines = map(json.loads, path.read_text().splitlines()[1:])
    return "".join(line["data"] for line in lines if (line["name"], line["event"]) == (name, event))


def test_a_probe_tries_each_function_with_the_source_in_standby(tmp_path):
    with acquire.simulate(write(tmp_path / "b.toml", TWO_FUNCTIONS)) as served:
        bench = write(tmp_path / "real.toml", pointed_at(TWO_FUNCTIONS, served.addresses))
        model = find_model("fluke-5522a")
        with closing(
            model.source(Link("cal", transport_for(Connection(served.addresses["cal"])), model.dialect))
        ) as cal:
            cal.apply(Output("dcv", 5))
        assert "live" in [note.code for note in acquire.check(bench).notes]
        result = acquire.check(bench, probe=True, record=(record := tmp_path / "r.jsonl"))
        assert not served.outputs("cal")[-1].live
    assert [(probe.function, probe.error) for probe in result.probes] == [("dcv", ""), ("dci", "")]
    assert "live" not in [note.code for note in result.notes]
    assert exchange(record, "write").count("READ?") == 2
    assert "STBY" in (sent := exchange(record, "write", "cal").split())
    assert not {"OPER", "OUT"} & set(sent)


def test_a_function_that_fails_is_named_and_the_next_is_still_tried(tmp_path):
    bench = write(tmp_path / "b.toml", TWO_FUNCTIONS + 'faults = { kind = "garbled", on = "READ?" }\n')
    done = cli("check", bench, "--simulate", "--probe", "--json")
    first, second = json.loads(done.stdout.splitlines()[0])["probes"]
    assert (done.returncode, "READ?" in first["error"], second["error"]) == (3, True, "")


@pytest.mark.parametrize("example", ["burst", "scanner", "adc", "pt100", "supply"])
def test_the_examples_pass_a_probe(example):
    probes = acquire.check(ROOT / "configs" / f"{example}.toml", simulate=True, probe=True).probes
    assert {probe.error for probe in probes} == {""}


def test_a_run_is_recorded_and_its_serial_numbers_can_be_blanked(tmp_path):
    bench, serials = write(tmp_path / "b.toml", TRUEVOLT), []
    for number, flags in enumerate([[], ["--blank-serials"]]):
        record, run = tmp_path / f"{number}.jsonl", tmp_path / f"{number}.run"
        done = cli("run", bench, "--simulate", "--out", run, "--record", record, *flags)
        assert (done.returncode, "holds serial numbers" in done.stderr) == (0, not flags)
        serials.append(acquire.show(run).instruments[0].identity.split(",")[2] in exchange(record, "read"))
        assert "READ?" in exchange(record, "write")
    assert serials == [True, False]


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_person_is_asked_and_the_blanked_recording_still_plays(tmp_path):
    bench, record = write(tmp_path / "b.toml", TRUEVOLT), tmp_path / "r.jsonl"
    keyboard, terminal = os.openpty()
    os.write(keyboard, b"y\n")
    command = [*ACQUIRE, "check", bench, "--simulate", "--record", record]
    done = subprocess.run(command, stdin=terminal, capture_output=True, text=True, check=True)
    os.close(keyboard)
    os.close(terminal)
    assert "Blank them?" in done.stderr
    model = find_model("keysight-34465a")
    with Replay(record) as replay:
        meter = model.meter(Link("dut", replay.transport("dut"), model.dialect))
        assert set(meter.connect().split(",")[2]) == {"0"}
        meter.close()

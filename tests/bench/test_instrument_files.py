"""Devices that a small file describes, against their simulators and against scripted boards."""

import os
import sys
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest

import acquire
from acquire.engine.plan import load_plan
from acquire.runfile.reader import read_run
from acquire_drivers.errors import MismatchError
from acquire_drivers.patterns import ReplyPattern
from helpers import CALIBRATION, ROOT, edited, scripted, write

BOARD = edited((ROOT / "configs/instruments/adc-board.toml").read_text(encoding="utf-8"), ('"2 s"', "0"))
SUPPLY = (ROOT / "configs/instruments/bench-supply.toml").read_text(encoding="utf-8")
STREAM = '[measure.n]\nreply = "N {value}"\nunit = "count"\nresolution = 1\n'
posix = pytest.mark.skipif(sys.platform == "win32", reason="there are no pseudo-terminals")


def device(folder, text, address=None, **keys):
    return acquire.instrument(str(write(folder / "device.toml", text)), address, simulate=not address, **keys)


@contextmanager
def board(work):
    """`work(port)` plays a device on a pseudo-terminal."""
    import tty

    near, far = os.openpty()
    tty.setraw(far)

    def play():
        with suppress(OSError), open(near, "r+b", buffering=0, closefd=False) as port:
            work(port)

    threading.Thread(target=play, daemon=True).start()
    yield os.ttyname(far)
    os.close(far)


@pytest.mark.parametrize(
    ("pattern", "line", "value"),
    [
        ("ADC={value} T={}", "ADC= 512   T=23.4", "512"),
        ("{},{value},{}", "1,-2.5,3,4", "-2.5"),
        ('{"t": {}, "v": {value}}', '{"t": 1, "v": 0.5}', "0.5"),
        ("{} {value} V", "  17    1.25 V ", "1.25"),
        ("T={value}°C", "T=23.4°C", "23.4"),
        ("(.*){value}", "(.*)7", "7"),
    ],
)
def test_a_pattern_finds_its_value(pattern, line, value):
    assert ReplyPattern(pattern).value_in(line) == value


def test_a_pattern_that_would_take_a_regular_expression_for_ever_is_just_no_match():
    with pytest.raises(MismatchError):
        ReplyPattern("{}a" * 60 + "{value}b{}c").value_in("a" * 60_000 + "c")


def test_functions_with_one_query_share_one_exchange_in_each_slot(tmp_path):
    def answer(_, link):
        link.sendall(f"ADC={len(heard)} T={len(heard)}.5\r\n".encode())

    with scripted(answer) as (port, heard):
        model = {"model": str(write(tmp_path / "d.toml", BOARD)), "address": f"tcp://127.0.0.1:{port}"}
        channels = {name: {"instrument": "b", "function": name} for name in ("adc", "temperature")}
        bench = {"instruments": {"b": model}, "sample": {"period": 0, "count": 4, "channels": channels}}
        adc, temperature = acquire.run(bench, tmp_path / "r.run").channels
        assert heard == ["R"] * 4
        with acquire.connect(bench) as loop:
            assert [float(loop["b"].read(name).value) for name in ("adc", "temperature")] == [5, 6.5]
    assert (adc.unit, adc.trace.value.tolist()) == ("count", [1, 2, 3, 4])
    assert (temperature.unit, temperature.trace.value.tolist()) == ("°C", [1.5, 2.5, 3.5, 4.5])
    with read_run(tmp_path / "r.run") as run:
        assert run.instruments[0].definition == BOARD


@posix
def test_a_board_that_boots_echoes_prompts_and_has_its_own_terminators(tmp_path):
    def work(port):
        time.sleep(0.2)
        port.write(b"Board v1, 123 ready\r\n$ ")
        while port.read(2) == b"v;":
            port.write(b"v\r\nU=" + next(values) + b" mV#$ ")

    text = 'boot = "0.5 s"\nterminator = ";"\nline_end = "#"\nprompt = "$"\n'
    text += '[measure.dcv]\nquery = "v"\nreply = "U={value} mV"\nunit = "mV"\nresolution = 1\noverload = "OVER"\n'
    values = iter([b"1234", b"OVER", b"12x"])
    with board(work) as address, device(tmp_path, text + 'accuracy = "1 % + 2 mV"', address) as meter:
        reading = meter.read()
        assert (reading.value, reading.u) == pytest.approx((1.234, np.hypot(0.01434, 0.0005) / np.sqrt(3)))
        assert np.isnan(meter.read().value)
        with pytest.raises(acquire.RunError, match=r"'U=12x mV', which does not match 'U=\{value\} mV'"):
            meter.read()


@posix
@pytest.mark.parametrize("delays", [{2: 0.5}, {2: None}, {2: 0.5, 3: 0.4}, {2: None, 3: 0.25}])
def test_with_no_identity_a_late_reply_is_never_taken_for_the_next(tmp_path, delays):
    def work(port):
        for number, _ in enumerate(port, 1):
            asked.append(number)
            if (delay := delays.get(number, 0)) is not None:
                time.sleep(delay)
                port.write(b"N %d\n" % number)

    asked, values = [], 0
    with board(work) as address, device(tmp_path, STREAM + 'query = "R"', address, timeout=0.3) as meter:
        for _ in range(6):
            with suppress(acquire.RunError):
                value = meter.read().value
                time.sleep(0.02)
                assert value == asked[-1]
                values += 1
    assert values >= 3


@posix
def test_a_streamed_line_that_was_waiting_is_never_a_reading(tmp_path):
    def work(port):
        while True:
            began.append(time.perf_counter())
            port.write(b"N 1%03d" % (len(began) - 1))
            time.sleep(0.01)
            port.write(b"\nother line\n")
            time.sleep(0.01)

    began = []
    with board(work) as address, device(tmp_path, STREAM, address) as meter:
        for pause in (0, 0.3, 0.013, 0.005, 0.027):
            time.sleep(pause)
            asked = time.perf_counter()
            assert began[int(meter.read().value) - 1000] > asked - 0.005


@pytest.mark.parametrize(
    "habits",
    ["", 'terminator = ""', 'terminator = ";"\nline_end = "#"', 'echo = true\nprompt = "$ "', 'acknowledge = "OK"'],
)
def test_one_device_both_sources_and_measures_and_simulates_whatever_its_habits(tmp_path, habits):
    text = f"{habits}\n" + edited(SUPPLY, ('identity = "PS3005"', ""))
    text += '[measure.dcv]\nquery = "MEAS?"\nresolution = "1 mV"\naccuracy = "5 mV"'
    with device(tmp_path, text) as smu:
        assert smu.identity == "device SIMULATED"
        level = smu.set(1.23456, settle=0.1)
        assert (level.value, level.u) == pytest.approx((1.234, (5e-4 * 1.234 + 0.01) / np.sqrt(3)))
        assert (reading := smu.read()).value == pytest.approx(1.234, abs=0.003)
        assert reading.u == pytest.approx(0.005 / np.sqrt(3), rel=0.01)


@pytest.mark.parametrize(("kind", "words"), [("limit", "held back by its limit"), ("level", "has been changed")])
def test_a_source_that_is_not_at_its_level_is_a_fault(simulated_bench, tmp_path, kind, words):
    model = {"model": str(write(tmp_path / "d.toml", SUPPLY)), "address": "/no/such/psu"}
    simulated = simulated_bench(
        {"instruments": {"psu": model, "dmm": {"model": "hp-34401a", "address": "/no/such/dmm"}}}
    )
    with simulated.connect() as bench:
        bench["psu"].set(5)
        simulated.inject("psu", kind)
        with pytest.raises(acquire.RunError, match=words):
            bench["dmm"].read("dcv", 10)
    assert not simulated.outputs("psu")[-1].live


@pytest.mark.parametrize("kind", ["echo", "prompt"])
def test_any_model_may_echo_or_prompt(simulated_bench, tmp_path, kind):
    bench = simulated_bench(CALIBRATION)
    for name in ("cal", "dut"):
        bench.inject(name, kind)
    result = bench.run(tmp_path / "r.run")
    assert (result.verdict, result.notes) == ("pass", [])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("ADC={value} T={}", "ADC={value}{}"), "measure.adc.reply: two fields need something between them"),
        (("ADC={value} T={}", "ADC={}"), r"must contain \{value\} once"),
        (('unit = "count"', ""), "measure.adc.unit: this key is required"),
        (('unit = "°C"', 'unit = "V"'), "temperature is in °C"),
        (("resolution = 1", "resolution = 0"), "greater than zero"),
        (('query = "R"\nreply = "ADC={value}', 'reply = "ADC={value}'), "cannot be asked anything else"),
        (('query = "R"\n', 'query = "R\\nRESET"\n'), "one line"),
        (("baud", "bauds"), "did you mean 'baud'"),
        (
            ("[measure.adc]", '[source.dcv]\nset = "V{value}"\nget = "V"\nspan = [0, 5]\n[measure.adc]'),
            "on: a source needs",
        ),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_key(tmp_path, change, words):
    with pytest.raises(acquire.InputError, match=f"device.toml: .*{words}"):
        device(tmp_path, edited(BOARD, change))


def test_a_name_cannot_be_put_out_in_one_unit_and_measured_in_another(tmp_path):
    source = '[source.adc]\nunit = "V"\nset = "V{value}"\nget = "V"\nspan = [0, 60]\n'
    with pytest.raises(acquire.InputError, match=r"source\.adc\.unit: adc is measured in count"):
        device(tmp_path, f'on = "1"\noff = "0"\nstate = "S"\n{BOARD}{source}')


def sampled(folder, text, functions, period, **more):
    model = {"model": str(write(folder / "d.toml", text)), "address": "COM3"}
    channels = {name: {"instrument": "b", "function": name} for name in functions}
    return {"instruments": {"b": model}, "sample": {"period": period, "count": 2, "channels": channels}, **more}


@pytest.mark.parametrize(
    ("first", "second", "is_tight"),
    [
        ('query = "R"', 'query = "R"\nreply = "{} b={value}"', False),
        ('query = "R"', 'query = "S"', True),
        ('query = "R"', 'query = "R"\nconfigure = "B"', True),
        ("", 'reply = "a={} b={value}"', False),
        ("", 'reply = "b={value}"', True),
    ],
)
def test_a_reply_that_two_channels_share_takes_its_time_once(tmp_path, first, second, is_tight):
    common = 'unit = "count"\nresolution = 1\nlongest = 1\n'
    text = f'[measure.a]\n{common}reply = "a={{value}} b={{}}"\n{first}\n[measure.b]\n{common}{second}\n'
    notes = [note for note in load_plan(sampled(tmp_path, text, "ab", 1.5)).warnings if note.code == "tight-period"]
    assert len(notes) == is_tight
    assert not any("nplc" in note for note in notes)


def test_the_errors_that_a_device_held_at_connection_are_stored(tmp_path):
    bench = sampled(tmp_path, f'errors = "ERR?"\n{BOARD}', ["adc"], 0, simulate={"b": {"dirty": True}})
    assert acquire.run(bench, tmp_path / "r.run", simulate=True).status == "complete"
    with read_run(tmp_path / "r.run") as run:
        found = [event.detail for event in run.events if event.kind == "queued-error"]
    assert found == [{"instrument": "b", "errors": ["-113 (Undefined header)"]}]


def test_a_run_is_not_resumed_with_a_changed_instrument_file(tmp_path):
    def stop(_):
        raise KeyboardInterrupt

    model = {"model": str(write(tmp_path / "d.toml", BOARD)), "address": "COM3"}
    bench = {"instruments": {"b": model}, "sample": {"period": 1, "count": 9, "channels": {"a": {"instrument": "b"}}}}
    acquire.run(bench, tmp_path / "r.run", simulate=True, progress=stop)
    write(tmp_path / "d.toml", edited(BOARD, ("resolution = 1", "resolution = 4")))
    with pytest.raises(acquire.InputError, match="instrument file that it names has changed"):
        acquire.run(bench, tmp_path / "r.run", simulate=True, resume=True)

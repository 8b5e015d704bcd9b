"""A wrong bench file is refused with a message that names the key, before any instrument is touched."""

import pytest

import acquire
from acquire.engine.plan import load_plan
from acquire.units import parse_quantity
from helpers import CAL, CALIBRATION, DUT, SAMPLING, edited, free_port, write

POINTS = "[-10, -5, 0, 5, 10]"


def refusal(tmp_path, text, simulate=False):
    with pytest.raises(acquire.InputError) as error:
        acquire.run(write(tmp_path / "bench.toml", text), tmp_path / "x.run", simulate=simulate)
    assert not (tmp_path / "x.run").exists()
    assert "\n" not in str(error.value)
    return str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("nplc =", "nlpc =", "instruments.dut.nlpc: unknown key; did you mean 'nplc'?"),
        ("points =", "pionts =", "calibrate.sweep[1].pionts: unknown key; did you mean 'points'?"),
        ("[calibrate]", "[calibration]", "did you mean 'calibrate'?"),
        ("nplc = 10", "max_output = 3", "instruments.dut.max_output: unknown key"),
        ("nplc = 10", "nplc = 5", "instruments.dut.nplc: the 34401A has no nplc of 5"),
        ("nplc = 10", "nplc = true", "instruments.dut.nplc: this must be"),
        ("hp-34401a", "hp-34401", "did you mean 'hp-34401a'?"),
        (DUT, "meter", "instruments.dut.address: 'meter' is not an address"),
        (DUT, CAL, "cal has the same address"),
        ('"10 V"', '"10 A"', "calibrate.sweep[1].range: this is in A, and must be in V"),
        ('"10 V"', '"10 voltz"', "'voltz' is not a known unit"),
        ('"10 V"', '"5 V"', "has no 5 V range"),
        ('"10 V"', '"1 V"', "points[1]: -10 V is beyond the 1 V range"),
        ('"12 V"', '"9 V"', "-10 V is beyond the max_output of cal, 9 V"),
        ('"12 V"', "9", "beyond the max_output"),
        ('"12 V"', '"12 s"', "instruments.cal.max_output"),
        (POINTS, '["1,5 V"]', "decimal point"),
        (POINTS, "[1, nan]", "points[2]: this must be a finite number"),
        (POINTS, "[]", "must not be empty"),
        (POINTS, '["1 V; OPER"]', "not a number with a unit"),
        ("readings = 5", "readings = 0", "readings"),
        ("settle = 0", "settle = -1", "settle"),
        ('source = "cal"', 'source = "dut"', "'dut' is not a source"),
        ('["dut"]', '["dud"]', "did you mean 'dut'?"),
        ('["dut"]', '["dut", "dut"]', "named twice"),
        ('"dcv"', '"vdc"', "function"),
        ("readings = 5", "readings = ", "not valid TOML"),
        ("[simulate.cal]", '[mqtt]\nurl = "http://x"\n[simulate.cal]', "mqtt.url"),
        ("[simulate.cal]", '[mqtt]\nurl = "mqtt://x"\nprefix = "a/#"\n[simulate.cal]', "mqtt.prefix"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, words):
    assert words in refusal(tmp_path, edited(CALIBRATION, (old, new)))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("gain_error", "gain", "did you mean 'gain_error'?"),
        ('"5 uV"', '"5 us"', "simulate.dut.offset: this is in s"),
        ("[simulate.dut]", "[simulate.dud]", "no such instrument"),
    ],
)
def test_a_mistake_in_the_simulation_is_named(tmp_path, old, new, words):
    assert words in refusal(tmp_path, edited(CALIBRATION, (old, new)), simulate=True)


def test_a_hazardous_voltage_needs_a_max_output(tmp_path):
    text = edited(CALIBRATION, ('max_output = "12 V"', ""), ('"10 V"', '"100 V"'), (POINTS, "[50]"))
    assert "needs a max_output" in refusal(tmp_path, text)


def test_a_password_is_neither_stored_nor_repeated(tmp_path):
    assert "hunter2" not in refusal(tmp_path, SAMPLING + '[mqtt]\nurl = "mqtt://me:hunter2@localhost"')


def test_a_period_below_the_integration_time_names_the_shortest_possible(tmp_path):
    slow = edited(SAMPLING, ("nplc = 0.02", "nplc = 10\nline_frequency = 50"), (DUT, "tcp://127.0.0.1:1"))
    message = refusal(tmp_path, slow)
    assert "integration time of dut, 200 ms" in message
    assert "shortest possible period is about 402 ms" in message


@pytest.mark.parametrize(("period", "doubtful"), [("20 ms", True), ("100 ms", False)])
def test_a_period_that_a_serial_line_may_not_keep_gets_a_warning(tmp_path, period, doubtful):
    plan = load_plan(write(tmp_path / "b.toml", edited(SAMPLING, ("20 ms", period))))
    assert any("may miss slots" in warning for warning in plan.warnings) == doubtful


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("a." * 50_000 + "a = 1", "nested too deeply"),
        ("#" * 300_000, "larger than the limit"),
        ("", "instruments: this key is required"),
    ],
    ids=["lists", "keys", "size", "empty"],
)
def test_limits(tmp_path, text, words):
    assert words in refusal(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_notepad_is_the_same_plan(tmp_path, encoding):
    (tmp_path / "b.toml").write_bytes(CALIBRATION.replace("\n", "\r\n").encode(encoding))
    assert load_plan(tmp_path / "b.toml").procedure == load_plan(write(tmp_path / "a.toml", CALIBRATION)).procedure


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [("330 mV", 0.33, "V"), ("5µV", 5e-6, "V"), ("1.1 Mohm", 1.1e6, "Ω"), ("2 min", 120, "s"), ("20 ppm", 2e-5, "1")],
)
def test_prefixes_are_exact(text, value, unit):
    assert (parse_quantity(text).value, parse_quantity(text).unit) == (value, unit)


def test_a_host_is_looked_up_only_when_it_is_to_be_opened(tmp_path, monkeypatch):
    port = free_port()
    text = edited(CALIBRATION, (CAL, f"tcp://localhost:{port}"), (DUT, f"tcp://127.0.0.1:{port}"))
    with monkeypatch.context() as patch:
        patch.setattr("socket.getaddrinfo", lambda *_: pytest.fail("a host was looked up"))
        load_plan(bench := write(tmp_path / "b.toml", text))
    with pytest.raises(acquire.InputError, match="cal has the same address"):
        acquire.check(bench)

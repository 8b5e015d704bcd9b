"""Keys that are laid over a bench file, and the words for a key that is wrong."""

import re
import tomllib

import pytest

import acquire
from acquire.engine.plan import load_plan
from acquire.errors import suggest
from acquire.runfile.reader import read_run
from helpers import CALIBRATION, SAMPLING, cli, edited, write

BENCH = "# thirty meters\n" + edited(CALIBRATION, ("nplc = 10", "nplc = 10   # as specified"))


def stored(tmp_path, *overrides, text=BENCH):
    return load_plan(write(tmp_path / "bench.toml", text), overrides=overrides).file.text


@pytest.mark.parametrize("serial", ["00123", "1e5", "123", "0x10", "true", "2027-01-02", "a=b", 'say "no"'])
def test_a_serial_number_stays_text(tmp_path, serial):
    text = stored(tmp_path, f"certificate.item.serial={serial}")
    assert tomllib.loads(text) == tomllib.loads(BENCH) | {"certificate": {"item": {"serial": serial}}}


@pytest.mark.parametrize(
    ("override", "old", "new"),
    [
        ("instruments.dut.nplc=100", "nplc = 10 ", "nplc = 100 "),
        ("""instruments."dut".'nplc' = 1e2""", "nplc = 10 ", "nplc = 100.0 "),
        ("instruments.dut.autozero=false", "[instruments.dut]", "[instruments.dut]\nautozero = false"),
        ("calibrate.sweep[1].settle=2 s", "settle = 0", 'settle = "2 s"'),
        ('calibrate.sweep[1].range="100 V"', '"10 V"', '"100 V"'),
    ],
)
def test_only_one_line_changes(tmp_path, override, old, new):
    assert stored(tmp_path, override) == edited(BENCH, (old, new))


def test_lists_and_their_positions(tmp_path):
    text = stored(tmp_path, "calibrate.sweep[1].points=[1, 2, 3]", "calibrate.sweep[1].points[3]=4 V")
    assert tomllib.loads(text)["calibrate"]["sweep"][0]["points"] == [1, 2, "4 V"]


def test_a_mapping_over_a_mapping():
    plan = load_plan(tomllib.loads(BENCH), overrides={"instruments.dut.nplc": 100, "certificate.number": "17"})
    assert plan.instruments["dut"].keys.nplc == 100
    assert tomllib.loads(plan.file.text)["certificate"] == {"number": "17"}


def test_a_path_is_relative_to_the_bench_file(tmp_path):
    acquire.init("hp-34401a", tmp_path / "mine.toml")
    plan = load_plan(write(tmp_path / "bench.toml", BENCH), overrides=["instruments.dut.model=mine.toml"])
    assert plan.instruments["dut"].model.name == "mine.toml"


@pytest.mark.parametrize(
    ("override", "problem"),
    [
        ("certificate.nmber=1", "certificate.nmber: unknown key; did you mean 'number'?"),
        ("instruments.dut.nplc=fast", "instruments.dut.nplc: this must be a valid number"),
        ("calibrate.sweep.readings=3", "calibrate.sweep: this is a list, so give a position"),
        ("calibrate.sweep[0].readings=3", "calibrate.sweep[0]: there is no such position; choose from 1 to 1"),
        ("calibrate.sweep[2].readings=3", "calibrate.sweep[2]: there is no such position"),
        ("calibrate.source.name=3", "calibrate.source: this is not a table"),
        ("certificate.number", "write KEY=VALUE"),
        ("a." * 5000 + "a=1", "write KEY=VALUE"),
        ("calibrate.sweep[1].points=" + "[" * 5000, "calibrate.sweep[1].points"),
        ("certificate.remarks=" + "x" * 200_000, "larger than the limit"),
        ("mqtt.password=hunter2", "use password_env"),
        ("mqtt.url=mqtt://me:hunter2@localhost", "mqtt.url"),
        ("mqtt.password hunter2", "write KEY=VALUE"),
    ],
    ids=lambda text: text[:30],
)
def test_a_wrong_override_is_refused_and_no_password_is_shown(tmp_path, override, problem):
    with pytest.raises(acquire.InputError, match=re.escape(problem)) as refusal:
        stored(tmp_path, override)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.slow
def test_the_run_stores_the_result_and_resumes_only_with_the_same_keys(tmp_path):
    bench, out = write(tmp_path / "bench.toml", BENCH), tmp_path / "a.run"
    overrides = ["certificate.item.serial=00123", "certificate.number=C-17"]

    def stop(progress):
        raise KeyboardInterrupt

    assert acquire.run(bench, out, simulate=True, set=overrides, progress=stop).status == "interrupted"
    with pytest.raises(acquire.InputError, match=r"certificate\.number: this has changed"):
        acquire.run(bench, out, simulate=True, resume=True, set=[overrides[0], "certificate.number=C-18"])
    done = cli("run", bench, "--out", out, "--simulate", "--resume", "--set", overrides[0], "--set", overrides[1])
    assert done.returncode == 0, done.stderr
    with read_run(out) as run:
        assert run.header.bench_text.startswith(BENCH)
        assert tomllib.loads(run.header.bench_text)["certificate"] == {"number": "C-17", "item": {"serial": "00123"}}


@pytest.mark.parametrize(
    ("text", "override", "hint"),
    [
        (SAMPLING, "sample.channels.v.tolerance=1", "it belongs in [calibrate.sweep]"),
        (BENCH, "calibrate.readings=1", "it belongs in [calibrate.sweep]"),
        (BENCH, "calibrate.sweep[1].baud=9600", "it belongs in [instruments.NAME]"),
        (BENCH, "instruments.dut.max_output=1", "choose from"),
    ],
    ids=["tolerance", "readings", "baud", "max_output"],
)
def test_a_key_in_the_wrong_table_is_told_where_it_belongs(tmp_path, text, override, hint):
    with pytest.raises(acquire.InputError, match=re.escape(f"unknown key; {hint}")) as refusal:
        stored(tmp_path, override, text=text)
    assert "did you mean" not in str(refusal.value)


def test_a_far_fetched_word_is_not_suggested():
    assert suggest("tolerance", ["range", "function"]) == "choose from 'range', 'function'"
    assert suggest("rnage", ["range", "function"]) == "did you mean 'range'?"

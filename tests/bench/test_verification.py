"""A whole verification, written from the data files of a meter and a source."""

import re
import tomllib

import pytest

import acquire
from acquire.auditing.virtual import VirtualBench
from acquire.engine.plan import load_plan
from acquire.engine.simulation import plan_simulation
from acquire.procedures.table import evaluate
from acquire_drivers.model_files import built_in, model_files
from helpers import cli, write

MODELS = {name: built_in(name) for name in model_files()}
SOURCES = [name for name, data in MODELS.items() if "source" in data]
METERS = [name for name, data in MODELS.items() if "measure" in data]


def written(tmp_path, meter="hp-34401a", source="fluke-5522a"):
    """The bench's keys, and its comments as one line."""
    text = acquire.init(out=tmp_path / "bench.toml", meter=meter, source=source).read_text(encoding="utf-8")
    return tomllib.loads(text), " ".join(re.findall(r"(?m)^# +(.*)", text))


def points(bench, function, span, frequency=None):
    wanted = function, span, frequency
    own = [s for s in bench["calibrate"]["sweep"] if (s["function"], s.get("range"), s.get("frequency")) == wanted]
    return [point for sweep in own for point in sweep.get("points", ["short"])]


def test_the_points_of_a_34401a(tmp_path):
    bench, comments = written(tmp_path)
    assert points(bench, "dcv", "10 V") == ["short", "1 V", "5 V", "9 V", "-1 V", "-9 V"]
    assert points(bench, "dcv", "1000 V") == ["short", "100 V", "900 V", "-900 V"]
    assert points(bench, "dci", "3 A") == ["short", "300 mA", "1.5 A", "2.7 A"]
    assert points(bench, "acv", "750 V", "1 kHz") == ["75 V", "375 V", "675 V"]
    assert points(bench, "acv", "750 V", "30 kHz") == []
    assert "spans only 45 Hz to 10 kHz. This concerns 675 V at 30 kHz on the 750 V range" in comments
    assert "900 kΩ on the 1 MΩ range, the 10 MΩ range, the 100 MΩ range" in comments
    assert bench["instruments"]["cal"]["max_output"] == ["900 V", "2.7 A"]
    driven = [sweep for sweep in bench["calibrate"]["sweep"] if "points" in sweep]
    assert all(sweep.get("null", False) == (sweep["function"] == "ohm2") for sweep in driven)
    loaded = {point for sweep in driven if "term" in sweep for point in sweep["points"]}
    assert loaded == {"10 mV", "90 mV", "100 mV", "900 mV"}


def test_a_3458a_with_fixed_resistors(tmp_path):
    bench, comments = written(tmp_path, "hp-3458a", "fluke-5720a")
    assert bench["instruments"]["dut"]["nplc"] == 100
    assert points(bench, "dcv", "10 V") == ["short", "1 V", "3 V", "5 V", "7 V", "9 V", "-1 V", "-9 V"]
    assert points(bench, "ohm4", "1 kohm") == ["short", "100 ohm", "1 kohm"]
    assert points(bench, "acv", "1 V", "1 kHz") == ["125 mV", "900 mV"]
    assert "unable to pass: - aci: the meter has no accuracy figure" in comments


def test_no_terminals_are_wired_twice(tmp_path):
    sweeps = written(tmp_path, "fluke-8846a")[0]["calibrate"]["sweep"]
    wirings = [sweep["wiring"] for sweep in sweeps if "wiring" in sweep]
    words = ["HI and LO", "four leads", "AUX.*400 mA", "AUX.*10 A", "20A.*10 A"]
    assert all(re.search(*pair) for pair in zip(words, wirings, strict=True))
    last = next(n for n, sweep in enumerate(sweeps) if sweep.get("wiring") == wirings[-1])
    assert {point for sweep in sweeps[last:] for point in sweep["points"]} == {"5 A", "9 A"}


def test_a_corrected_copy_decides_the_points(tmp_path):
    (tmp_path / "lab").mkdir()
    text = 'driver = "fluke57xx"\nbased_on = "fluke-5720a"\n[source.acv]\nspan = [0.001, 100]\nhertz = [10, 1e6]\n'
    bench, comments = written(tmp_path, source=write(tmp_path / "lab" / "cal.toml", text + "volt_hertz = 5e6"))
    assert bench["instruments"]["cal"]["model"] == "lab/cal.toml"
    assert points(bench, "acv", "100 V", "50 kHz") == ["90 V"]
    assert "limited to 5e+06 V·Hz. This concerns 9 V at 1 MHz on the 10 V range, 90 V at 100 kHz" in comments


@pytest.mark.slow
@pytest.mark.parametrize("meter", METERS)
def test_every_pair_plans_or_is_refused(tmp_path, meter):
    for source in SOURCES:
        if {"cards", "source"} & MODELS[meter].keys():
            with pytest.raises(acquire.InputError, match=r"only through a channel|only while its own output is on"):
                acquire.init(out=tmp_path / source, meter=meter, source=source)
        else:  # init plans what it writes
            text = acquire.init(out=tmp_path / source, meter=meter, source=source).read_text(encoding="utf-8")
            assert "points = " in text


@pytest.mark.parametrize(
    ("given", "problem"),
    [
        ({"meter": "hp-34401a"}, "needs both a meter and a source"),
        ({"meter": "34401", "source": "fluke-5522a"}, "did you mean 'hp-34401a'"),
        ({"meter": "fluke-5522a", "source": "hp-34401a"}, "the 5522A is not a meter"),
        ({"meter": "hp-34401a", "source": "hp-3458a"}, "the 3458A is not a source"),
        ({"meter": "hp-34401a", "source": "fluke-5522a", "example": "sampling"}, "without an example"),
    ],
)
def test_a_wrong_request_writes_nothing(tmp_path, given, problem):
    with pytest.raises(acquire.InputError, match=problem):
        acquire.init(out=tmp_path / "bench.toml", **given)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_good_34401a_does_not_fail_its_verification(tmp_path):
    done = cli("init", "--for", "hp-34401a", "--with", "fluke-5522a", cwd=tmp_path)
    assert "Not covered:\n  - acv" in done.stderr
    assert "acquire run verification.toml --simulate" in done.stderr
    plan = load_plan(tmp_path / "verification.toml")
    bench = VirtualBench(plan, plan_simulation(plan).parts, 0, 0)
    with bench.run() as run:
        result = evaluate(run)
    assert (result.status, len(result.sweeps)) == ("complete", len(plan.procedure.sweeps))
    assert {point.verdict for sweep in result.sweeps for point in sweep.points} == {"pass"}

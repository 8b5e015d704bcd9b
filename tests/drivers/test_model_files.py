"""A built-in model's data file, copied and corrected by a laboratory."""

from dataclasses import astuple

import pytest

import acquire
from acquire.auditing.virtual import VirtualBench
from acquire.bench.model_data import model_from_data
from acquire.engine.plan import load_plan
from acquire.engine.simulation import plan_simulation
from acquire.keys import read_toml
from acquire_drivers import MeterSetup, Output
from acquire_drivers.catalogue import find_model
from acquire_drivers.model_files import built_in, model_files


def corrected(tmp_path, model, old="", new=""):
    path = acquire.init(model, tmp_path / "mine.toml")
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")
    return model_from_data(*read_toml(path))


@pytest.mark.parametrize("model", model_files())
def test_every_built_in_file_passes_the_checks_of_a_copy(tmp_path, model):
    copy = corrected(tmp_path, model)
    assert copy.simulator(copy.roles).model == model
    assert copy.definition == model_files()[model].read_text(encoding="utf-8")


def test_a_corrected_figure_reaches_the_reading(tmp_path):
    corrected(tmp_path, "hp-34401a", "range = 10, ppm_of_reading = 35", "range = 10, ppm_of_reading = 350")
    (bench := tmp_path / "bench.toml").write_text('[instruments.dmm]\nmodel = "mine.toml"\naddress = "COM3"\n')
    with acquire.connect(bench, simulate=True) as opened:
        assert "34401A" in opened["dmm"].identity
        reading = opened["dmm"].read("dcv", "10 V")
    assert reading.u == pytest.approx((350e-6 * 5 + 50e-6) / 3**0.5, rel=1e-3)


def test_a_file_takes_the_rest_from_its_base_and_names_itself_as_the_source(tmp_path):
    (path := tmp_path / "mine.toml").write_text(
        'driver = "fluke55xx"\nbased_on = "fluke-5520a"\n'
        "[source.dci]\nspan = [0, 1]\nranges = [{ range = 0.33, ppm_of_output = 100, floor = 2.5e-6 }]"
    )
    model = model_from_data(*read_toml(path))
    assert model.accuracy(Output("dcv", 10)).relative == 12e-6
    assert model.accuracy(Output("dci", 0.1)).absolute == 2.5e-6
    assert model.accuracy(Output("dci", 0.1)).source.endswith("as given in mine.toml")


def test_two_wires_follow_a_corrected_four_wire_figure(tmp_path):
    model = corrected(tmp_path, "hp-34401a", "range = 100, ppm_of_reading = 100", "range = 100, ppm_of_reading = 70")
    assert model.profile(MeterSetup("ohm2", 100)).accuracy.relative == 70e-6


@pytest.mark.parametrize(
    ("model", "setup", "linearity"),
    [
        ("hp-34401a", MeterSetup("dcv", 10), (0.0002e-2, 0.0001e-2 * 10)),
        ("hp-34401a", MeterSetup("dcv", 10, nplc=1), None),
        ("hp-34401a", MeterSetup("dcv", 1000), None),
        ("hp-3458a", MeterSetup("dcv", 10, nplc=100), (0.05e-6, 0.5e-6 + 1e-6)),
    ],
)
def test_a_linearity_holds_only_where_it_is_stated(model, setup, linearity):
    assert find_model(model).profile(setup).accuracy.linearity == pytest.approx(linearity)


def test_the_allowance_for_leads_is_a_part_of_the_limit():
    two, four = (find_model("hp-34401a").profile(MeterSetup(name, 100)).accuracy for name in ("ohm2", "ohm4"))
    assert (two.leads, four.leads, two.absolute) == (0.2, 0, pytest.approx(0.204))


@pytest.mark.parametrize("model", model_files())
def test_a_model_with_limits_has_their_conditions(model):
    data, driver = built_in(model), find_model(model)
    if accuracy := driver.accuracy(Output("dcv", 1)) if "source" in data else first_limit(driver):
        low, high = accuracy.conditions.temperature
        assert ((low + high) / 2, accuracy.conditions.interval) == (23, 366)
        assert accuracy.conditions.acal == {"3458A": 1, "34465A": 2, "34470A": 2}.get(data["name"])


def first_limit(meter):
    return meter.profile(MeterSetup("dcv", min(meter.sheet.functions["dcv"].ranges))).accuracy


@pytest.mark.parametrize(("model", "zeroing"), [("fluke-5522a", 7), ("fluke-5720a", 30)])
def test_a_calibrators_own_figure_has_the_conditions_and_linearity_of_its_file(tmp_path, model, zeroing):
    added = (
        "{ linearity = { ppm_of_output = 1, floor = 2e-7 }, range = 0." if model == "fluke-5522a" else "{ range = 0."
    )
    corrected(tmp_path, model, "{ range = 0.", added)
    sweeps = [
        {"function": "dcv", "range": 0.1, "points": [0.1]},
        {"function": "ohm4", "range": 1000, "points": [1000]},
    ]
    instruments = {
        "cal": {"model": tmp_path / "mine.toml", "address": "COM1"},
        "dmm": {"model": "hp-34401a", "address": "COM2"},
    }
    calibrate = {"source": "cal", "meters": "dmm", "rewiring": False, "sweep": sweeps}
    plan = load_plan({"instruments": instruments, "calibrate": calibrate})
    with VirtualBench(plan, plan_simulation(plan).parts, 0, 0).run() as run:
        volts, ohms = (point.accuracy for point in run.points)
    assert "UNCERT?" in ohms.source
    assert astuple(volts.conditions) == astuple(ohms.conditions) == ((18, 28), 80, 366, None, zeroing)
    assert (volts.linearity, ohms.linearity) == ((1e-6, 2e-7), None)


@pytest.mark.parametrize(
    ("model", "old", "new", "problem"),
    [
        ("hp-34401a", "ppm_of_reading", "ppm_of_raeding", r"dcv.ranges\[1\].ppm_of_raeding: unknown key; did you mean"),
        ("hp-34401a", "ppm_of_reading = 50", "ppm_of_reading = -50", "ppm_of_reading: this must be greater"),
        ("hp-34401a", "ppm_of_reading = 50, ", "", "needs ppm_of_reading"),
        ("hp-34401a", "range = 1, ", "range = 10, ", r"ranges\[3\]: row 2 already gives a limit"),
        ("hp-34401a", "[measure.dcv]", "[measure.dvc]", "measure.dvc: 'dvc' is not a function"),
        ("hp-34401a", 'driver = "hp34401a"', 'driver = "links"', "driver: 'links' is not the driver"),
        ("hp-34401a", 'ranges_of = "ohm4"', 'ranges_of = "dcv"', "ranges_of: this must name"),
        ("hp-34401a", 'simulator = "hp-34401a"', "", "name the built-in model"),
        ("hp-34401a", "[18, 28]", "[28, 18]", "conditions.temperature: these must be in rising order"),
        ("hp-34401a", "humidity = 80", "humidity = 0.8", "conditions.humidity: this must be greater than 1"),
        ("hp-34401a", "2, ppm_of_range = 1 }", "2 }", "linearity.ppm_of_range: this key is required"),
        ("fluke-5520a", '"fluke-5522a"', '"../fluke-5522a"', "based_on: .* is not a built-in model"),
        ("fluke-5522a", "[-1020, 1020]", "[1020, -1020]", "source.dcv.span: these must be in rising order"),
        ("fluke-5522a", "range = 3.3,", "range = 0.1,", "source.dcv.ranges: these must be in rising order"),
    ],
)
def test_a_bad_key_is_named(tmp_path, model, old, new, problem):
    with pytest.raises(acquire.InputError, match=f"mine.toml: .*{problem}"):
        corrected(tmp_path, model, old, new)

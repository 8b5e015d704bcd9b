"""A built-in model's data file, copied and corrected by a laboratory."""

import pytest

import acquire
from acquire.bench.model_data import model_from_data
from acquire.keys import read_toml
from acquire_drivers import MeterSetup, Output
from acquire_drivers.model_files import model_files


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
        ("fluke-5520a", '"fluke-5522a"', '"../fluke-5522a"', "based_on: .* is not a built-in model"),
        ("fluke-5522a", "[-1020, 1020]", "[1020, -1020]", "source.dcv.span: these must be in rising order"),
        ("fluke-5522a", "range = 3.3,", "range = 0.1,", "source.dcv.ranges: these must be in rising order"),
    ],
)
def test_a_bad_key_is_named(tmp_path, model, old, new, problem):
    with pytest.raises(acquire.InputError, match=f"mine.toml: .*{problem}"):
        corrected(tmp_path, model, old, new)

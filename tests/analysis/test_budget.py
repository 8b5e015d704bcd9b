"""Model files, `acquire budget`, and the examples in the manual."""

import doctest
import json
import math
import re

import numpy as np
import pytest

import acquire
from acquire.cli.options import present
from acquire.report.budget_page import write_budget_page
from acquire.report.vector_plots import deviation_axis
from helpers import ROOT, cli, edited, write

MODEL = """
correlations = [["a", "b", 0.5]]
[inputs]
a = { value = 1.0, u = 0.1 }
b = { value = 2.0, U = 0.4, k = 2 }
c = { value = 0, half_width = 0.05, distribution = "rectangular" }
[observations]
V = [5.007, 4.994, 5.005]
I = [19.663e-3, 19.639e-3, 19.640e-3]
[outputs]
y = "a * sin(b) + c"
Z = "V / I"
"""
A, Y = "a = { value = 1.0, u = 0.1 }", "a * sin(b) + c"
EXAMPLES = {
    "impedance": ("R", 127.732, 0.071, "Ω"),
    "mass": ("dm", 1.234e-6, 0.0539e-6, "kg"),
    "thermometer": ("t", 20.0232, 0.0045, "°C"),
    "shunt": ("I", 0.1000135 / 0.0100003 / 1.00003, 10e-6 * math.hypot(13.8, 85 / 3**0.5, 30, 6, 20 / 2**0.5), "A"),
}


@pytest.fixture
def run(tmp_path):
    return lambda text, **options: acquire.budget(write(tmp_path / "model.toml", text), **options)


def single(formula, **inputs):
    return "\n".join(
        ["[inputs]", *(f"{name} = {text}" for name, text in inputs.items()), f'[outputs]\ny = "{formula}"']
    )


@pytest.mark.slow
def test_the_command_prints_one_document_and_writes_its_report(tmp_path):
    model = write(tmp_path / "model.toml", 'title = "<b>$x^$</b>"' + MODEL)
    done = cli("budget", model, "--monte-carlo", "2e4", "--out", tmp_path / "model.html", "--json")
    result = json.loads(done.stdout, parse_constant=pytest.fail)
    y, z = result["outputs"].values()
    ca, cb = 0.1 * math.sin(2), 0.2 * math.cos(2)
    assert (y["value"], y["u"]) == pytest.approx((math.sin(2), math.sqrt(ca**2 + cb**2 + ca * cb + 0.05**2 / 3)))
    assert (y["dof"], z["dof"], z["k"], z["U"]) == (
        None,
        pytest.approx(2),
        pytest.approx(4.303, abs=1e-3),
        pytest.approx(z["k"] * z["u"]),
    )
    assert (result["correlation"], result["min_eigenvalue"]) == ([[1, 0], [0, 1]], 1)
    assert result["region"]["semi_axes"] == pytest.approx(sorted(result["region"]["k"] * x["u"] for x in (y, z)))
    assert y["worst_case"] == pytest.approx([0.7 * math.sin(2.4) - 0.05, 1.3 * math.sin(1.6) + 0.05])
    assert result["monte_carlo"]["trials"] == 20_000
    assert "V, I: a t distribution with 2 dof" in done.stderr
    page = (tmp_path / "model.html").read_text(encoding="utf-8")
    assert ("<b>" in page, "&lt;b&gt;" in page, page.count("<img")) == (False, True, 5)


@pytest.mark.parametrize("path", sorted((ROOT / "configs" / "models").glob("*.toml")), ids=lambda path: path.stem)
def test_each_example(path, capsys):
    name, value, u, unit = EXAMPLES[path.stem]
    result = acquire.budget(path, monte_carlo=20_000)
    y, trials = result.outputs[name], result.monte_carlo.outputs[name]
    assert (y.value, y.u, y.unit) == (pytest.approx(value, rel=3e-6, abs=0), pytest.approx(u, rel=0.01, abs=0), unit)
    assert trials.value == pytest.approx(value, abs=u / 20)
    present(result, as_json=False)
    assert f"{name} = " in capsys.readouterr().out


def test_a_report_shows_a_flat_region_with_correlations_that_stay_valid(tmp_path):
    result = acquire.budget(ROOT / "configs" / "models" / "impedance.toml")
    write_budget_page(result, tmp_path / "z.html")
    page = (tmp_path / "z.html").read_text(encoding="utf-8")
    for words in ("<td>0.992</td>", "rank 2 of 3: R, X, Z", "(127.73 ± 0.20) Ω", "The ellipsoid and its shadows"):
        assert words in page
    assert np.linalg.eigvalsh(np.array(result.rounded.correlation, dtype=float))[0] > 0
    with pytest.raises(acquire.InputError, match=r"must end in \.html"):
        write_budget_page(result, tmp_path / "z.pdf")


@pytest.mark.parametrize(
    ("entry", "value", "u"),
    [
        ('{ value = 10, u = 2, unit = "mV", dof = inf }', 0.01, 0.002),
        ('{ value = "10 mV", u = "2 µV" }', 0.01, 2e-6),
        ('{ value = -10, U = "1 %", k = 2, unit = "V" }', -10, 0.05),
        ('{ value = 5, ppm_of_reading = 35, ppm_of_range = 5, range = 10, unit = "V" }', 5, 225e-6 / 3**0.5),
        ('{ readings = [1, 3], unit = "kohm" }', 2000, 1000),
        ('{ value = 180, u = 1, unit = "deg" }', math.pi, math.pi / 180),
        ('"3 nm"', 3e-9, 0),
        ("{ value = 3 }", 3, 0),
    ],
)
def test_each_way_to_state_an_input(run, entry, value, u):
    result = run(single("x", x=entry), monte_carlo=1000)
    assert (result.outputs["y"].value, result.outputs["y"].u) == pytest.approx((value, u), rel=1e-12, abs=0)
    present(result, as_json=False)


@pytest.mark.parametrize(
    ("reach", "unit", "label", "size"),
    [
        (2e-5, "", "Δx (1e-6)", 1e-6),
        (2e-5, "V", "Δx (µV)", 1e-6),
        (2e-3, "m^2", "Δx (1e-3 m^2)", 1e-3),
        (0, "", "Δx", 1),
    ],
)
def test_an_axis_states_its_power_of_ten(reach, unit, label, size):
    assert deviation_axis("x", reach, unit) == (label, pytest.approx(size))


def test_a_target_gives_the_allowed_uncertainties_and_the_readings_needed(run):
    text = single("3*a + b", a="{ readings = [1, 2, 3] }", b="{ value = 0, u = 1 }")
    a, b = run(edited(text, ('"3*a + b"', '{ formula = "3*a + b", target_u = 0.7 }'))).outputs["y"].contributions
    assert (a.allowed_u, b.allowed_u, a.readings) == (pytest.approx(0.7 / 18**0.5), pytest.approx(0.7 / 2**0.5), 37)


@pytest.mark.parametrize(
    ("formula", "words"),
    [("a^2 + b/100", "zero sensitivity to a"), ("a^3", "zero sensitivity to a"), ("exp(b)", "not linear in b")],
)
def test_what_first_order_misses_is_warned_of(run, formula, words):
    (warning,) = run(single(formula, a="{ value = 0, u = 1 }", b="{ value = 1, u = 1 }")).warnings
    assert words in warning


@pytest.mark.parametrize("formula", ["a - a", "sin(a)^2 + cos(a)^2", "a * b / b", "a + 0 * b", "2"])
def test_a_cancellation_is_no_cause_for_a_warning(run, formula):
    result = run(single(formula, a="{ value = 0.7, u = 0.01 }", b="{ value = 1.1, u = 0.01 }"), monte_carlo=1000)
    assert result.warnings == []
    present(result, as_json=False)


def test_identical_readings_are_warned_of(run):
    assert "resolution" in run(single("a", a="{ readings = [1, 1, 1] }")).warnings[0]


def test_twenty_decades_in_one_file(run):
    text = single("a * b", a="{ value = 1e-20, u = 3e-23 }", b="{ value = 1e20, u = 4e17 }") + '\np = "a"\nq = "b + 1"'
    result = run(text, monte_carlo=20_000)
    assert [y.u for y in result.outputs.values()] == pytest.approx([5e-3, 3e-23, 4e17], rel=1e-14, abs=0)
    assert [y.u for y in result.monte_carlo.outputs.values()] == pytest.approx([5e-3, 3e-23, 4e17], rel=0.03, abs=0)
    assert (result.region.rank, result.correlation[0]) == (2, pytest.approx([1, 0.6, 0.8]))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([('["a", "b", 0.5]', '["a","b",-0.9], ["a","c",-0.9], ["b","c",-0.9]')], "of a, b, c are impossible"),
        ([("0.5]", "1.5]")], "of a and b is impossible"),
        ([("0.5]", "nan]")], "two names and a number"),
        ([("0.5]", '0.5], ["b", "a", 0.4]')], "given twice"),
        ([('"b", 0.5', '"B", 0.5')], "did you mean 'b'"),
        ([('"b", 0.5', '"V", 0.5')], "of V come from its observations"),
        ([('correlations = [["a", "b", 0.5]]', ""), ("[outputs]", "[outputs]\ncorrelations = []")], "top of the file"),
        ([("u = 0.1", "u = -0.1")], "a: u cannot be negative"),
        ([("u = 0.1", "u = 0.1, dof = 0")], "a: dof must be above zero"),
        ([("u = 0.1", "u = 0.1, half_width = 1")], "a: give exactly one"),
        ([("u = 0.1", "u = nan")], "inputs.a.u: this must be a finite"),
        ([("u = 0.1", 'u = "1 %"')], "inputs.a.u: % of what"),
        ([("u = 0.1", 'u = "0,1"')], "decimal point"),
        ([("u = 0.1", "u = 0.1, units = 1")], "did you mean 'unit'"),
        ([(", k = 2", "")], "b: U needs either k or coverage"),
        ([("u = 0.1", 'u = 0.1, unit = "V"')], "a [*] sin[(]b[)] is in V, and c is a pure number"),
        ([(A, 'a = { value = "1 V", u = "1 mA" }')], "inputs.a.u: the units do not match"),
        ([(A, 'a = { value = "1 mV", u = 0.1 }')], "write a unit here too"),
        ([('"V / I"', '{ formula = "V / I", unit = "A" }')], "outputs.Z: the units do not match"),
        ([("u = 0.1", 'u = 0.1, unit = "mV"'), (Y, "a"), ("V / I", "y + 5")], "y is not given in SI"),
        ([(Y, "a + d")], "outputs.y: the name 'd' is unknown"),
        ([(Y, "Z")], "only the outputs above it"),
        ([(Y, "9**9**9")], "outputs.y: '9[*][*]9[*][*]9' is not a finite"),
        ([("Z =", "a =")], "already used under"),
        ([("c = ", "pi = ")], "reserved"),
        ([(Y, "a + 1/c")], "y has no finite value at c = 0:"),
        ([(Y, "a + sqrt(c)")], "y has no finite derivative at c = 0:"),
        ([(Y, "a + abs(c)")], "derivative at c = 0:"),
        ([(Y, "sqrt(c^2 + (a-1)^2)")], "derivative at a = 1, c = 0:"),
        ([(Y, "log(a - b)")], "value at a = 1, b = 2:"),
        ([("u = 0.1", "u = 1e-200")], "inputs.a.u: .* of a size from"),
        ([(Y, "a * 1e-200")], "variance of y is too small"),
        ([(Y, "a * 1e200")], "variance of y is too large"),
        ([(f'"{Y}"', '{ solve = "y^2 + a", start = 3 }')], "y"),
        ([(", 5.005", "")], "V has 2, I has 3"),
        ([("5.007", '"5.007"')], "observations.V.readings.1.: this must be a valid number"),
        ([("[inputs]", "[inputs]\n" + "".join(f"x{n} = 1\n" for n in range(200)))], "the limit is 200"),
        ([("0.5]", "[" * 5000)], "nested too deeply"),
        ([("[inputs]", "#" * 200_001)], "larger than the limit"),
    ],
)
def test_bad_input_is_refused_by_name(run, changes, words):
    with pytest.raises(acquire.InputError, match=f"model.toml.*{words}"):
        run(edited(MODEL, *changes))


@pytest.mark.parametrize("trials", [0, -5, 100, 10**11])
def test_a_useless_number_of_trials_is_refused(run, trials):
    with pytest.raises(acquire.InputError, match="between 200 and"):
        run(MODEL, monte_carlo=trials)


def test_the_examples_in_the_manual(run, capsys):
    failed, tried = doctest.testfile(
        str(ROOT / "docs" / "reference" / "metrology.md"), module_relative=False, encoding="utf-8"
    )
    assert (failed, tried > 10) == (0, True), capsys.readouterr().out
    page = (ROOT / "docs" / "reference" / "uncertainty.md").read_text(encoding="utf-8")
    model, shown = (re.search(f"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("toml", "text"))
    present(run(model), as_json=False)
    assert shown.split() == capsys.readouterr().out.split()

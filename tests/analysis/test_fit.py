"""Fits against published answers, against high-precision arithmetic, and against a known truth."""

import json
import math
import re

import mpmath
import numpy as np
import pytest
from scipy import optimize, stats
from typer.testing import CliRunner

import acquire
from acquire.analysis.fit_result import characterise
from acquire.cli.app import app
from acquire.metrology.fitting.checks import further_terms
from acquire.metrology.fitting.double_double import Wide
from acquire.metrology.fitting.least_squares import solve_polynomial
from acquire.metrology.fitting.models import Points
from acquire.report import fit_text
from helpers import ROOT, reference, write


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def fit_json(*arguments):
    return json.loads(command("fit", *arguments, "--json"), parse_constant=pytest.fail)


def line_through(x, y, cov_x, cov_y):
    points = Points(x[None], y, [] if cov_x is None else [cov_x], cov_y)
    return characterise(solve_polynomial(points, 1), ["x"], "y", 0, None)


def digits(found, certified):
    return -math.log10(max(abs(found - certified) / (abs(certified) or 1), 1e-17))


def fewest_digits(fit, published):
    found = {"residual_sd": fit["residual_sd"], "rss": fit["rss"], "r_squared": fit["r_squared"]}
    for name, parameter in fit["parameters"].items():
        certified = name.replace("a", "B")
        found |= {certified: parameter["value"], f"u({certified})": parameter["u"]}
    return min(digits(found[name], figure["value"]) for name, figure in published.items())


def line_of(fit):
    a, b = fit["parameters"].values()
    found = {"a": a["value"], "b": b["value"], "u(a)": a["u"], "u(b)": b["u"], "cov(a,b)": fit["covariance"][0][1]}
    return found | {"chi2": fit["linearity"]["chi2"], "rss": fit["rss"]}


def assert_published(found, case, apart_from=()):
    for name, figure in case["published"].items():
        if name not in apart_from:
            assert found[name] == pytest.approx(figure["value"], abs=figure["tolerance"]), name
    computed = case.get("computed", {"values": {}})["values"]
    assert {name: found[name] for name in computed} == pytest.approx(computed, rel=1e-9)


def values(fit):
    return [parameter.value for parameter in fit.parameters.values()]


def uncertainties(fit):
    return [parameter.u for parameter in fit.parameters.values()]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("norris", []),
        ("noint1", ["--no-intercept"]),
        ("filip", ["--degree", 10]),
        ("longley", ["--x", "x1,x2,x3,x4", "--x", "x5", "--x", "x6"]),
        *((f"wampler{number}", ["--degree", 5]) for number in (1, 2, 3)),
        ("noint1", ["--model", "y = B1*x"]),
        ("filip", ["--model", " + ".join(f"B{n}*x^{n}" for n in range(11))]),
    ],
)
def test_nist_linear_sets_to_13_digits(name, options):
    folder, case = reference(f"strd-{name}")
    fit = fit_json(folder / "points.csv", *options)
    assert fewest_digits(fit, case["published"]) >= 13
    curved = name.startswith(("filip", "wampler"))
    assert (fit["dof"], fit["linearity"]["verdict"]) == (case["inputs"]["dof"], "nonlinear" if curved else "untested")


@pytest.mark.parametrize("start", ["start_1", "start_2"])
@pytest.mark.parametrize("name", ["misra1a", "thurber", "hahn1"])
def test_nist_nonlinear_sets_to_9_digits(name, start):
    folder, case = reference(f"strd-{name}")
    given = ",".join(f"b{n}={value}" for n, value in enumerate(case["inputs"][start], 1))
    fit = fit_json(folder / "points.csv", "--x", "x", "--y", "y", "--model", case["model"], "--start", given)
    assert fewest_digits(fit, case["published"]) >= 9


def test_nist_boxbod_from_the_start_where_levenberg_marquardt_stalls():
    x, y = [1, 2, 3, 5, 7, 10], [109, 149, 149, 191, 213, 224]
    fit = acquire.fit(x=x, y=y, model="b1*(1 - exp(-b2*x))", start={"b1": 1, "b2": 1})
    assert values(fit) == pytest.approx([2.1380940889e02, 5.4723748542e-01], rel=1e-10)
    assert uncertainties(fit) == pytest.approx([1.2354515176e01, 1.0455993237e-01], rel=1e-10)


@pytest.mark.parametrize(("offset", "noise", "degree"), [(0, 3e7, 5), (1.7e9, 1.0, 3), (150000, 1e-4, 2)])
def test_polynomials_of_decimal_data_match_80_digit_arithmetic(offset, noise, degree):
    """Residuals that dwarf the signal, and inputs far from zero."""
    x = [f"{offset + 0.1 * n:.1f}" for n in range(21)]
    y = [f"{1 + n + noise * error:.6f}" for n, error in enumerate(np.random.default_rng(1).normal(size=21))]
    with mpmath.workdps(200):
        design, observed = mpmath.matrix([[mpmath.mpf(a) ** n for n in range(degree + 1)] for a in x]), mpmath.matrix(y)
        inverse = (design.T * design) ** -1
        exact = inverse * design.T * observed
        sd = mpmath.norm(observed - design * exact) / mpmath.sqrt(20 - degree)
        u = [float(sd * mpmath.sqrt(inverse[n, n])) for n in range(degree + 1)]
    fit = acquire.fit(x=np.array(x, float), y=np.array(y, float), degree=degree)
    assert values(fit) == pytest.approx([float(value) for value in exact], rel=1e-14, abs=0)
    assert uncertainties(fit) == pytest.approx(u, rel=1e-13, abs=0)


def test_wide_arithmetic_holds_25_digits():
    texts = ["0.1", "-6.860120914", "234289", "1e-9", "12.3456789012345"]
    x = Wide.from_decimal(np.array(texts, float))
    found = (-x / (Wide(1.0) + x * x) ** Wide(2)).exp()
    with mpmath.workdps(60):
        for text, high, low in zip(texts, found.high, found.low, strict=True):
            exact = mpmath.exp(-mpmath.mpf(text) / (1 + mpmath.mpf(text) ** 2) ** 2)
            assert abs((mpmath.mpf(high) + mpmath.mpf(low)) / exact - 1) < 1e-25


def test_pearsons_data_with_yorks_weights():
    folder, case = reference("pearson-york")
    x, y, w_x, w_y = np.loadtxt(folder / "points.csv", delimiter=",", skiprows=1).T
    for model in ({}, {"model": "a + b*x"}, {"model": "a + sinh(asinh(b))*x", "start": {"a": 1, "b": 1}}):
        found = line_of(acquire.fit(x=x, y=y, ux=w_x**-0.5, uy=w_y**-0.5, **model).to_dict())
        assert_published(found | {"chi2/dof": found["chi2"] / 8}, case, ["u_propagated(a)", "u_propagated(b)"])


def test_iso_ts_28037_weighted_line_and_its_use_both_ways():
    folder, case = reference("iso28037-wls")
    use = "--at", 3.5, "--u-at", 0.2, "--inverse", 10.5, "--u-inverse", 0.5
    fit = fit_json(folder / "points.csv", "--uy", "u_y", *use)
    (forward,), (back,) = fit["predictions"], fit["inverse"]
    found = {"x1": back["value"], "u(x1)": back["u"], "y2": forward["value"], "u(y2)": forward["u"]}
    assert_published(line_of(fit) | found, case, ["chi2_95"])
    assert (fit["linearity"]["verdict"], forward["extrapolated"]) == ("linear", False)


@pytest.mark.parametrize(("name", "variables"), [("unknown-scale", ""), ("correlated-y", "y"), ("correlated-xy", "xy")])
def test_iso_ts_28037_other_lines(name, variables):
    folder, case = reference(f"iso28037-{name}")
    matrices = [part for axis in variables for part in (f"--cov-{axis}", folder / f"cov_{axis}.csv")]
    assert_published(line_of(fit_json(folder / "points.csv", *matrices)), case)


def test_gum_h3_thermometer():
    folder, case = reference("gum-h3")
    fit = acquire.fit(folder / "points.csv", x="t", y="b", model="y1 + y2*(t - 20)")
    found = {"r(y1,y2)": fit.correlation[0][1], "residual_sd": fit.residual_sd}
    for name, part in (fit.parameters | {"b(30)": fit.predict(30)}).items():
        found |= {name: part.value, f"u({name})": part.u}
    assert_published(found, case)
    assert (fit.predict(30).dof, fit.predict(30).extrapolated) == (9, True)
    assert (fit.estimate["y1"] + 10 * fit.estimate["y2"]).u == pytest.approx(found["u(b(30))"])
    k = math.sqrt(2 * stats.f.ppf(0.95, 2, 9))
    assert fit.to_dict()["region"]["semi_axes"] == pytest.approx(k * np.sqrt(np.linalg.eigvalsh(fit.covariance)))


def test_an_ill_conditioned_polynomial_is_stated_and_used_with_all_its_digits():
    folder, _ = reference("strd-filip")
    fit = acquire.fit(folder / "points.csv", degree=10)
    x, y = np.loadtxt(folder / "points.csv", delimiter=",", skiprows=1).T
    printed = [float(row[1]) for row in fit_text.parameters_table(fit).rows]
    assert np.std(y - np.polyval(printed[::-1], x), ddof=11) < 1.01 * fit.residual_sd
    # The leverages add up to the number of parameters.
    assert sum(fit.predict(at).u ** 2 for at in x) / fit.residual_sd**2 == pytest.approx(11)
    assert fit.region.k == pytest.approx(math.sqrt(11 * stats.f.ppf(0.95, 11, 71)))


@pytest.mark.parametrize(
    ("options", "function"),
    [
        ({"degree": 2}, lambda p, x: p[0] + p[1] * x[0] + p[2] * x[0] ** 2),
        (
            {"model": "a + b*exp(c*x)", "start": {"a": 0, "b": 1, "c": 1}},
            lambda p, x: p[0] + p[1] * np.exp(p[2] * x[0]),
        ),
        ({}, lambda p, x: p[0] + p[1] * x[0] + p[2] * x[1]),
    ],
)
def test_errors_in_both_variables_match_the_full_problem(options, function):
    rng, inputs = np.random.default_rng(2), 1 if options else 2
    truth, u_x = rng.uniform(0, 4, (inputs, 15)), rng.uniform(0.02, 0.1, (inputs, 15))
    x, y = rng.normal(truth, u_x), rng.normal(function([1, 2, 0.5], truth), 0.1)

    def misfit(unknowns):
        adjusted = unknowns[3:].reshape(x.shape)
        return np.append((x - adjusted) / u_x, (y - function(unknowns, adjusted)) / 0.1)

    full = optimize.least_squares(misfit, np.append([1, 2, 0.5], x), "3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    fit = acquire.fit(x=x.T.squeeze(), y=y, ux=u_x.T.squeeze(), uy=0.1, **options)
    assert (*values(fit), fit.chi2) == pytest.approx((*full.x[:3], 2 * full.cost), rel=1e-6)
    assert fit.covariance == pytest.approx(np.linalg.inv(full.jac.T @ full.jac)[:3, :3], rel=1e-5)


def test_the_deepest_minimum_is_found_where_x_is_very_uncertain():
    slopes = np.tan(np.linspace(-1.57, 1.57, 4001))[:, None]
    for seed in range(40):
        rng = np.random.default_rng(seed)
        (x, y), (u_x, u_y) = rng.normal(size=(2, 8)), 10 ** rng.uniform(-1.5, 0.3, (2, 8))
        weights, offsets = 1 / (u_y**2 + slopes**2 * u_x**2), y - slopes * x
        offsets -= np.average(offsets, axis=1, weights=weights, keepdims=True)
        assert line_through(x, y, u_x**2, u_y**2).chi2 <= np.sum(weights * offsets**2, axis=1).min() * (1 + 1e-9), seed


def test_a_formula_on_the_left_transforms_y_and_its_uncertainty():
    x, y = np.arange(1.0, 7), np.array([2.8, 7.1, 20.9, 53.0, 150.2, 399.9])
    fit = acquire.fit(x=x, y=y, uy=0.03 * y, model="log(y) = a + b*x")
    (slope, offset), covariance = np.polyfit(x, np.log(y), 1, w=np.full(6, 1 / 0.03), cov="unscaled")
    assert (*values(fit), *uncertainties(fit)) == pytest.approx((offset, slope, *np.sqrt(np.diag(covariance))[::-1]))


def test_a_file_and_its_arrays_give_the_same(tmp_path):
    x, y = [0.1, 0.2, 0.3, 0.4, 0.7], [1.01, 1.19, 1.42, 1.58, 2.23]
    table = write(
        tmp_path / "t.csv", "in;out\n" + "".join(f"{a};{b}\n".replace(".", ",") for a, b in zip(x, y, strict=True))
    )
    fits = [
        acquire.fit(table, x="IN", y="out", ux="0.01", uy=0.02),
        acquire.fit({"x": x, "y": y}, ux=0.01, uy=0.02),
        acquire.fit(x=[*x, np.nan], y=[*y, 1], ux=[0.01] * 6, uy=0.02),
        acquire.fit(x=np.array(x), y=np.array(y), ux=np.full(5, 0.01), uy=0.02),
    ]
    assert all(fit.parameters == fits[0].parameters for fit in fits[1:])


def test_lack_of_fit_and_the_next_term_are_the_analysis_of_variance():
    x = np.repeat(np.arange(6.0), 3)
    y = 1 + 2 * x + 0.05 * x**2 + np.random.default_rng(3).normal(0, 0.05, 18)
    line, parabola, levels = (np.polyfit(x, y, degree, full=True)[1][0] for degree in (1, 2, 5))
    test = acquire.fit(x=x, y=y).linearity
    assert (test.verdict, test.test, test.adequate_degree) == ("nonlinear", "lack_of_fit", 2)
    assert math.isnan(test.chi2)
    assert test.p == pytest.approx(stats.f.sf((line - levels) / 4 / (levels / 12), 4, 12))
    assert test.next_term.p == pytest.approx(stats.f.sf((line - parabola) / (parabola / 15), 1, 15))
    stated = acquire.fit(x=x, y=y, cov_y=0.05**2 * np.eye(18) + 1, degree=2).linearity
    assert (stated.test, stated.chi2) == ("chi2", pytest.approx(line / 0.05**2))
    assert stated.lack_of_fit.p == pytest.approx(test.p)


def test_identical_repeats_of_a_coarse_display_test_nothing():
    fit = acquire.fit(x=np.repeat([0, 1, 2, 3], 3), y=np.repeat([0.0, 1.0, 2.1, 3.0], 3))
    assert (fit.linearity.verdict, fit.linearity.lack_of_fit) == ("untested", None)


def test_integral_nonlinearity_and_an_odd_shape():
    x = np.linspace(-10, 10, 5)
    bowed = acquire.fit(x=x, y=3 * (x + 1e-4 * (x / 10) ** 2), span=10).linearity
    # The line lies at the mean of the squares, which is half of the bow.
    assert (bowed.inl, bowed.inl_ppm) == pytest.approx((5e-5, 5))
    x = np.linspace(-10, 10, 21)
    odd = acquire.fit(x=x, y=x + 1e-3 * x**3 + np.random.default_rng(4).normal(0, 1e-3, 21)).linearity
    assert (odd.next_term.significant, odd.adequate_degree) == (False, 3)


@pytest.mark.parametrize("uy", [None, 0.1])
def test_outliers_are_flagged_and_kept(tmp_path, uy):
    x = np.arange(30.0)
    y = x + np.random.default_rng(5).normal(0, 0.1, 30)
    y[[0, 11, 12]] += [1e4, 2, 2]
    np.savetxt(tmp_path / "t.csv", np.column_stack([x, y]), delimiter=",", header="x,y", comments="")
    fit = acquire.fit(tmp_path / "t.csv", uy=uy)
    assert [(outlier.index, outlier.line) for outlier in fit.outliers] == [(0, 2), (11, 13), (12, 14)]
    assert values(fit) == pytest.approx(np.polyfit(x, y, 1)[::-1])


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e15])
def test_exact_points_raise_no_alarm(scale):
    x = np.arange(40) / 7
    fit = acquire.fit(x=x, y=scale * (1 / 3 + x * math.pi))
    assert (fit.outliers, fit.next_term.significant, fit.linearity.adequate_degree, fit.notes) == ([], False, 1, [])


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.slow
def test_false_alarms_and_coverage_are_as_claimed(stated):
    rng, trials, x = np.random.default_rng(6), 500, np.repeat(np.arange(6.0), 3)
    u_x, alarms, misses = 0.05 * stated, [], []
    for _ in range(trials):
        given = (np.full(18, u_x**2), np.full(18, 0.01)) if stated else (None, None)
        fit = line_through(rng.normal(x, u_x), rng.normal(1 + 2 * x, 0.1), *given)
        alarms.append([fit.linearity.verdict == "nonlinear", fit.next_term.significant, bool(fit.outliers)])
        ahead, back = fit.predict(7), fit.invert(rng.normal(1 + 2 * 2.5, 0.1))
        new = rng.normal(1 + 2 * rng.normal(7, u_x), 0.1)
        errors = (ahead.value - 15) / ahead.U, (ahead.value - new) / ahead.U_new, (back.value - 2.5) / back.U
        misses.append([*(np.abs(errors) > 1), not fit.solution.region.contains([1, 2])])
    low, high = stats.binom.interval(0.999, trials, 0.05)
    verdicts, next_terms, outliers = np.sum(alarms, axis=0)
    assert all(low <= count <= high for count in (verdicts, next_terms, *np.sum(misses, axis=0)))
    assert outliers <= high


def test_errors_in_x_do_not_look_like_further_terms():
    rng = np.random.default_rng(1)
    truth = rng.uniform(0, 10, 20_000)
    fit = acquire.fit(x=rng.normal(truth, 0.3), y=rng.normal(2 * truth, 0.1), ux=0.3, uy=0.1)
    assert further_terms(fit.solution, 3).p > 0.01


def test_many_points_are_fitted_as_few_are():
    rng = np.random.default_rng(9)
    x = np.tile(rng.uniform(0, 10, 30_000), 2)
    u = rng.uniform(0.05, 0.2, len(x))
    y = rng.normal(1 + 2 * x, u)
    fit, (line, covariance) = acquire.fit(x=x, y=y, uy=u), np.polyfit(x, y, 1, w=1 / u, cov="unscaled")
    assert (*values(fit), *uncertainties(fit)) == pytest.approx((*line[::-1], *np.diag(covariance)[::-1] ** 0.5), 1e-11)
    assert fit.lack_of_fit.dof == (29_998, 30_000)


def test_a_model_may_have_an_infinite_slope_at_an_exact_x():
    x = np.arange(6.0)
    fit = acquire.fit(x=x, y=2 * np.sqrt(x) + [0, 0.01, -0.01, 0, 0.01, 0], model="a*x^b", start={"a": 1, "b": 0.4})
    assert values(fit) == pytest.approx([2, 0.5], abs=0.01)


def test_a_drifting_series_is_not_taken_for_independent_points():
    walk = np.cumsum(np.random.default_rng(7).normal(size=200))
    assert "successive residuals are alike" in acquire.fit(x=np.arange(200), y=walk).notes[0]


def test_inverse_prediction_refuses_what_has_no_single_answer():
    x, noise = np.arange(-5.0, 6), np.random.default_rng(8).normal(0, 0.01, 11)
    parabola = acquire.fit(x=x, y=x**2 + noise, degree=2)
    for fit, y, words in [
        (parabola, 4, "more than one x"),
        (parabola, -4, "does not reach"),
        (acquire.fit(x=x, y=noise - np.polyfit(x, noise, 1)[0] * 0.9 * x), 0, "does not differ from zero"),
    ]:
        with pytest.raises(acquire.InputError, match=words):
            fit.invert(y)
    beyond = acquire.fit(x=x[6:], y=x[6:] ** 2, uy=0.01, degree=2).invert(49)
    assert (beyond.value, beyond.extrapolated) == (pytest.approx(7), True)


GOOD = "x,y\n1,2\n2,3.1\n3,3.9\n4,5.2\n"


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("a,b\n1,2\n", [], "no column 'x'.*'a', 'b'"),
        ("x,y\n1,2\n2,3\n", [], "at least 3 points"),
        ("x,y\n1,\n2,\n", [], "there are 0.*2 rows were skipped"),
        ("x,y\n1,2\n1,3\n1,4\n", [], "x is constant"),
        ("x,y\n1,2\n2,oops\n", [], "line 3: 'oops'"),
        ("x,y,u\n1,2,1\n2,3,0\n3,5,1\n", ["--uy", "u"], "line 3: the uncertainty.*Give one number as `uy`"),
        ("a,b,y\n1,2,1\n2,4,3\n3,6,2\n4,8,5\n", ["--x", "a,b"], "do not determine a1, a2"),
        (GOOD, ["--uy", -1], "greater than zero"),
        (GOOD, ["--ux", 1], "ux needs uy"),
        (GOOD, ["--degree", 21], "from 0 to 20"),
        ("x,y\n0,1\n1e-90,2\n2e-90,4\n3e-90,5\n", ["--degree", 2], "too small or too large"),
        (GOOD, ["--degree", 2, "--model", "a*x"], "either a model"),
        (GOOD, ["--model", "a*exp(b*x)", "--start", "a=1"], "no starting value for b"),
        (GOOD, ["--model", "a*exp(b*x)", "--start", "a=1,b"], "name=value"),
        (GOOD, ["--model", "a*x", "--start", "c=1"], "'c' has a starting value"),
        (GOOD, ["--model", "a*t"], "does not use the input 'x'"),
        (GOOD, ["--model", "a*log(x - b)", "--start", "a=1,b=2.5"], "no finite value at x = 1"),
        (GOOD, ["--model", "a*b*x", "--start", "a=1,b=1"], "does not converge.*do not determine a, b"),
        ("x,y\n1,1\n2,2\n3,3\n4,4.3\n", ["--model", "a*tanh(b*x)", "--start", "a=1,b=1"], "does not converge"),
        (GOOD, ["--model", "__import__('os').getcwd()"], "not allowed"),
        (GOOD, ["--at", "1,5"], "one number for each of x"),
        (GOOD, ["--at", 1, "--u-at", -1], "not negative"),
    ],
)
def test_bad_input_is_named_and_leaves_no_page(tmp_path, text, options, words):
    with pytest.raises(acquire.InputError, match=words):
        command("fit", write(tmp_path / "t.csv", text), *options, "--out", tmp_path / "fit.html")
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (np.eye(2), "must be 3 by 3"),
        (np.triu(np.ones((3, 3))), "not symmetric"),
        (np.ones((3, 3)), "not positive definite"),
        (1.9 * np.eye(3) - 0.9, "impossible"),
        (2 - np.eye(3), "beyond ±1"),
    ],
)
def test_a_bad_covariance_is_named(matrix, words):
    with pytest.raises(acquire.InputError, match=words):
        acquire.fit(x=[1, 2, 3], y=[1, 2, 4], cov_y=matrix)


@pytest.mark.parametrize("page", ["fitting.md", "corrections.md"])
def test_the_manuals_python_runs(page, capsys):
    for code in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / "reference" / page).read_text(encoding="utf-8"), re.DOTALL
    ):
        exec(code, {})
    printed = capsys.readouterr().out
    assert printed
    assert "nan" not in printed


def test_the_page_keeps_a_users_text_as_text(tmp_path):
    name = "<b>$\\x$</b>"
    table = write(tmp_path / "t.csv", GOOD.replace("x", name))
    printed = command("fit", table, "--x", name, "--y", "y", "--uy", 0.1, "--at", 2, "--out", tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert (name in printed, name in page) == (True, False)
    assert len(re.findall('src="data:image/svg', page)) == 3


WITH_UNITS = "t (min),U (mV)\n1,2000\n2,4001\n3,6000\n"


def test_an_option_is_converted_to_the_unit_of_its_column_and_a_position_gets_its_name(tmp_path):
    use = "--at", "90 s", "--inverse", "5000 mV", "--span", "1 h"
    fit = fit_json(write(tmp_path / "in.csv", WITH_UNITS), "--x", 1, "--y", 2, *use)
    assert (fit["x"], fit["y"], fit["linearity"]["span"]) == (["t"], "U", 60)
    assert [fit["predictions"][0]["value"], fit["inverse"][0]["value"]] == pytest.approx([3, 2.5], abs=1e-3)


@pytest.mark.parametrize(
    "options",
    [["--at", "1 V"], ["--inverse", "1 A"], ["--span", "1 Hz"], ["--u-at", "1 %"], ["--uy", "1 min"]],
    ids=str,
)
def test_an_option_in_another_unit_is_refused(tmp_path, options):
    with pytest.raises(acquire.InputError, match="must be in"):
        command("fit", write(tmp_path / "in.csv", WITH_UNITS), "--x", "t", "--y", "U", *options)


def test_a_whole_number_as_u_beside_positions_is_questioned(tmp_path):
    table = write(tmp_path / "t.txt", "1 3.0 0.01\n2 5.006 0.02\n3 6.992 0.03\n4 8.964 0.04\n")
    for uy, doubtful in (("3", True), ("#3", False), ("3.0", False), ("7", False)):
        assert ("number-or-column" in fit_json(table, "--x", 1, "--y", 2, "--uy", uy)["note_codes"]) == doubtful


def test_one_column_as_both_x_and_y_is_refused(tmp_path):
    with pytest.raises(acquire.InputError, match="same column, 'x-axis'; its columns are 'x-axis', '2'"):
        acquire.fit(write(tmp_path / "t.csv", "x-axis,2\nsecond,Volt\n1,5\n2,6\n3,8\n"), x="x-axis", y="1")


def test_a_change_of_the_clocks_is_named(tmp_path):
    times = "01:40", "02:00", "02:20", "02:40", "02:00", "02:20", "02:40", "03:00"
    table = write(tmp_path / "t.csv", "x,y\n" + "".join(f"2024-10-27 {t}:00,{n}\n" for n, t in enumerate(times)))
    assert any("line 6" in note and "--timezone" in note for note in fit_json(table)["notes"])
    zoned = fit_json(table, "--timezone", "Europe/Warsaw")
    assert (zoned["parameters"]["a1"]["value"], zoned["note_codes"]) == (pytest.approx(1 / 1200), [])


def test_a_square_term_gives_the_verdict_where_nothing_else_can():
    x = np.arange(-10.0, 11)
    straight = x + np.random.default_rng(0).normal(0, 3e-7, len(x))
    bowed = acquire.fit(x=x, y=straight + 1e-7 * x**2).linearity
    assert (bowed.verdict, bowed.test) == ("nonlinear", "next_term")
    assert acquire.fit(x=x, y=straight).linearity.verdict == "untested"

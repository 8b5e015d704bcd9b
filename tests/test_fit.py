import numpy as np
import pytest

import acquire
from acquire.pipeline.identification import identify
from helpers import cli_json, reference, write


def test_nist_ozone_monitor_calibration():
    folder, case = reference("strd-norris")
    fit = cli_json("fit", folder / "points.csv", "--x", "x", "--y", "y")
    a0, a1 = fit["parameters"].values()
    found = {
        "B0": a0["value"],
        "B1": a1["value"],
        "u(B0)": a0["u"],
        "u(B1)": a1["u"],
        "residual_sd": fit["residual_sd"],
    }
    assert found == pytest.approx({name: case["published"][name]["value"] for name in found}, rel=1e-12, abs=0)
    assert (fit["n"], fit["dof"], fit["linearity"]["verdict"], fit["linearity"]["p"]) == (36, 34, "untested", None)


def test_pearsons_data_with_yorks_weights(tmp_path):
    folder, case = reference("pearson-york")
    points = np.loadtxt(folder / "points.csv", delimiter=",", skiprows=1)
    points[:, 2:] **= -0.5
    np.savetxt(tmp_path / "p.csv", points, delimiter=",", header="x,y,ux,uy", comments="")
    fit = cli_json("fit", tmp_path / "p.csv", "--x", "x", "--y", "y", "--ux", "ux", "--uy", "uy")
    a, b = fit["parameters"].values()
    found = {"a": a["value"], "b": b["value"], "u(a)": a["u"], "u(b)": b["u"], "chi2/dof": fit["linearity"]["chi2"] / 8}
    for name, value in found.items():
        assert value == pytest.approx(case["published"][name]["value"], abs=case["published"][name]["tolerance"])


def test_correlated_errors_in_both_variables_iso_ts_28037_clause_10():
    folder, case = reference("iso28037-correlated-xy")
    points, cov_x, cov_y = (
        np.loadtxt(folder / f"{n}.csv", delimiter=",", skiprows=1) for n in ("points", "cov_x", "cov_y")
    )
    fit = identify(*points.T, 1, cov_x, cov_y, 0)
    found = [*fit.solution.reported[0], *np.sqrt(np.diag(fit.covariance)), fit.covariance[0][1], fit.chi2]
    assert found == pytest.approx(list(case["computed"]["values"].values()), rel=1e-9)


def test_linearity_is_that_of_a_line_whatever_the_degree(tmp_path):
    table = write(tmp_path / "t.csv", "x,y\n" + "".join(f"{x},{1 + 2 * x + 3 * x * x}\n" for x in range(6)))
    fit = acquire.fit(table, x="x", y="y", uy="0.1", degree=2)
    assert [parameter.value for parameter in fit.parameters.values()] == pytest.approx([1, 2, 3])
    assert fit.linearity.verdict == "nonlinear"


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("a,b\n1,2\n", {}, "no column 'x'; its first row names 'a', 'b'"),
        ("x,y\n1,2\n2,3\n", {}, "at least 3 points"),
        ("x,y\n1,2\n1,3\n1,4\n", {}, "different x values"),
        ("x,y\n1,2\n2,oops\n", {}, "line 3: 'oops'"),
        ("x,y,u\n1,2,1\n2,3,0\n3,5,1\n", {"uy": "u"}, "line 3: the uncertainty"),
        ("x,y\n1,2\n2,3\n3,5\n", {"uy": -1}, "greater than zero"),
    ],
)
def test_bad_data_is_named(tmp_path, text, options, words):
    with pytest.raises(acquire.InputError, match=words):
        acquire.fit(write(tmp_path / "t.csv", text), x="x", y="y", **options)

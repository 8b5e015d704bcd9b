"""The engine against the GUM, its supplements, EA-4/02, NIST and the papers."""

import math

import numpy as np
import pytest

from acquire import metrology as m
from acquire.metrology.estimates.components import Component, combine
from acquire.metrology.estimates.rounding import rounding_thresholds
from helpers import read_csv, reference

TRIALS = 1_000_000
H2 = {
    "V": [5.007, 4.994, 5.005, 4.990, 4.999],
    "I": [19.663e-3, 19.639e-3, 19.640e-3, 19.685e-3, 19.678e-3],
    "phi": [1.0456, 1.0438, 1.0468, 1.0428, 1.0433],
}
PAIRS = np.triu_indices(3, 1)


def formulas(**texts):
    parsed = {name: m.Formula(text) for name, text in texts.items()}
    return lambda **values: {name: formula(**values) for name, formula in parsed.items()}


impedance = formulas(R="V/I*cos(phi)", X="V/I*sin(phi)", Z="V/I")


def inputs_of(case, variant=None):
    inputs = {}
    for row in read_csv(reference(case)[0] / "inputs.csv"):
        if row.get("variant") == variant:
            shape = row["distribution"].replace("constant", "normal")
            stated = {key: float(row[key]) for key in ("u", "half_width", "dof") if row[key]}
            inputs[row["name"]] = m.type_b(float(row["value"]), distribution=shape, **stated)
    return inputs


def agrees(case, found, prefix=""):
    """Every published figure with this prefix is among those found, within the case's tolerance."""
    published = {key: figure for key, figure in reference(case)[1]["published"].items() if key.startswith(prefix)}
    assert published
    for key, figure in published.items():
        assert found[key.removeprefix(prefix)] == pytest.approx(figure["value"], abs=figure["tolerance"], rel=0), key


def test_gum_h1():
    x = inputs_of("gum-h1")
    model = formulas(l="l_s + d0 + d1 + d2 - l_s*(d_alpha*(theta_bar + Delta) + alpha_s*d_theta)")
    result = m.budget(model, x, coverage=0.99, method="gum")
    y = result.outputs["l"]
    found = {"l": y.value, "u(l)": y.u, "dof_eff": y.dof, "k_99": y.k, "U_99": y.U}
    found |= {f"contribution({line.input})": abs(line.contribution) for line in y.lines}
    agrees("gum-h1", found | {"u(d)": (x["d0"] + x["d1"] + x["d2"]).u, "u_second_order(l)": y.second_order_u})
    assert "zero sensitivity" in result.warnings[0]


def test_gum_h2():
    rows = read_csv(reference("gum-h2")[0] / "points.csv")
    x = m.type_a({name: [float(row[name]) for row in rows] for name in rows[0]})
    found = {}
    for vector in (x, m.propagate(impedance, x)):
        for i, a in enumerate(vector.names):
            found |= {a: vector.value[i], f"u({a})": vector.u[i]}
            found |= {f"r({a},{b})": vector.correlation[i, j] for j, b in enumerate(vector.names)}
        assert vector.dof == pytest.approx(4)
    agrees("gum-h2", found)


def test_gum_h3_by_propagating_through_least_squares():
    folder, _ = reference("gum-h3")
    t, b = np.loadtxt(folder / "points.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T
    design = np.column_stack([np.ones(len(t)), t - 20])
    solver = np.linalg.pinv(design)
    s = m.unit_weight_error(b - design @ solver @ b, np.ones(len(t)), unknowns=2)
    line = solver @ m.type_b(b, s, dof=len(t) - 2)
    at_30 = line[0] + 10 * line[1]
    found = {"y1": line.value[0], "y2": line.value[1], "u(y1)": line.u[0], "u(y2)": line.u[1], "residual_sd": s}
    agrees("gum-h3", found | {"r(y1,y2)": line.correlation[0, 1], "b(30)": at_30.value, "u(b(30))": at_30.u})
    assert at_30.dof == pytest.approx(9)


def test_ea_4_02_s9_by_its_own_convention_and_by_convolution():
    x, model = inputs_of("ea402-s9-dmm"), formulas(E="V_iX - V_S + dV_iX - dV_S")
    y = m.budget(model, x, method="ea-4/02").outputs["E"]
    agrees("ea402-s9-dmm", {"E_X": y.value, "u": y.u, "k": y.k, "U": y.U})
    true_k = reference("ea402-s9-dmm")[1]["computed"]["values"]["k_95"]
    terms = [Component.from_limit("source", 0.002, 2), *(Component.from_limit("", limit) for limit in (0.05, 0.011))]
    assert m.budget(model, x).outputs["E"].k == pytest.approx(true_k, abs=0.005)
    assert (combine(terms).u, combine(terms).k) == (pytest.approx(y.u), pytest.approx(true_k, abs=0.005))
    assert combine(terms, method="ea-4/02").k == y.k
    assert (combine(terms).worst_case, terms[1].share(y.u)) == pytest.approx((0.063, 0.05**2 / 3 / y.u**2))


@pytest.mark.parametrize(
    ("variant", "verdict"), [("normal", "valid"), ("rectangular", "valid"), ("dominant", "invalid")]
)
def test_jcgm_101_additive(variant, verdict):
    x, model = inputs_of("jcgm101-additive", variant), formulas(Y="X1 + X2 + X3 + X4")
    linear = m.budget(model, x, method="gum")
    y = m.monte_carlo(model, x, 4 * TRIALS if variant == "rectangular" else TRIALS, first_order=linear).outputs["Y"]
    found = {"gum.u": linear.outputs["Y"].u, "gum.high": linear.outputs["Y"].U}
    agrees("jcgm101-additive", found | {"mc.low": y.symmetric[0], "mc.high": y.symmetric[1]}, f"{variant}.")
    assert y.validation.verdict == verdict
    agrees("jcgm101-additive", {"high": m.budget(model, x).outputs["Y"].U, "low": -y.symmetric[1]}, f"{variant}.mc.")


def test_jcgm_101_mass():
    x = inputs_of("jcgm101-mass")
    model = formulas(dm="(m_R + dm_R)*(1 + (rho_a - 1.2)*(1/rho_W - 1/rho_R)) - 100000")
    linear = m.budget(model, x)
    a, b = linear.outputs["dm"], m.monte_carlo(model, x, TRIALS, first_order=linear).outputs["dm"]
    found = {"gum.y": a.value, "gum.u": a.u, "gum.low": a.value - a.U, "gum.high": a.value + a.U}
    found |= {"mc.y": b.value, "mc.u": b.u, "mc.low": b.shortest[0], "mc.high": b.shortest[1]}
    agrees("jcgm101-mass", found | {"second_order.u": a.second_order_u})
    assert b.validation.verdict == "invalid"
    assert "zero sensitivity to rho_a, rho_W" in linear.warnings[0]


@pytest.mark.parametrize("x1", ["0.000", "0.010", "0.050"])
def test_jcgm_101_comparison_loss(x1):
    x, model = {"X1": m.type_b(float(x1), 0.005), "X2": m.type_b(0, 0.005)}, formulas(Y="1e6 * (X1**2 + X2**2)")
    linear = m.budget(model, x)
    y = m.monte_carlo(model, x, TRIALS, first_order=linear).outputs["Y"]
    found = {"gum.u": linear.outputs["Y"].u, "mc.y": y.value, "mc.u": y.u}
    agrees("jcgm101-comparison-loss", found | {"mc.low": y.shortest[0], "mc.high": y.shortest[1]}, f"x1={x1}.")
    exact = reference("jcgm101-comparison-loss")[1]["computed"]["values"][f"x1={x1}.u"]
    assert linear.outputs["Y"].second_order_u == pytest.approx(exact)
    assert (y.validation.verdict, bool(linear.warnings)) == ("invalid", x1 != "0.050")


@pytest.mark.parametrize("variant", ["normal", "rectangular", "dominant"])
def test_jcgm_102_additive(variant):
    x, model = inputs_of("jcgm102-additive", variant), formulas(Y1="X1 + X3", Y2="X2 + X3")
    y, trials = m.propagate(model, x), m.monte_carlo(model, x, TRIALS)
    agrees("jcgm102-additive", {"k_ellipse": m.ellipsoid(y).k, "k_rectangle": m.ellipsoid(y).box_k}, "gum.")
    found = {"gum.u": y.u[0], "gum.r": y.correlation[0, 1]}
    found |= {"mc.k_ellipse": trials.k_ellipsoid, "mc.k_rectangle": trials.k_box}
    agrees("jcgm102-additive", found, f"{variant}.")


@pytest.mark.parametrize("x1", ["0.001", "0.010", "0.100"])
def test_jcgm_102_polar(x1):
    x = {"X1": m.type_b(float(x1), 0.01), "X2": m.type_b(0, 0.01)}
    model = formulas(R="hypot(X1, X2)", theta="atan2(X2, X1)")
    trials = m.monte_carlo(model, x, 2 * TRIALS)
    found = {"gum.u(theta)": m.propagate(model, x)["theta"].u, "mc.r": trials.correlation[0, 1]}
    for name, y in trials.outputs.items():
        found |= {f"mc.{name}": y.value, f"mc.u({name})": y.u}
    agrees("jcgm102-polar", found, f"x1={x1}.")


def test_jcgm_102_thermometer():
    stated = reference("jcgm102-thermometer")[1]["inputs"]
    x = m.correlate(inputs_of("jcgm102-thermometer"), [(*key[2:-1].split(","), r) for key, r in stated.items()])
    theta = m.solve(m.Formula("R0*(1 + A*theta + B*theta**2) - r*RS"), x, {"theta": 0})["theta"]
    agrees("jcgm102-thermometer", {"theta": theta.value, "u(theta)": theta.u})


@pytest.mark.parametrize(("case", "digits"), [("michelso", 13), ("numacc1", 15), ("numacc2", 14), ("numacc3", 9)])
def test_nist_univariate_statistics_to_the_digits_that_binary_data_allow(case, digits):
    folder, expected = reference(f"strd-{case}")
    readings = np.loadtxt(folder / "points.csv", skiprows=1)
    certified, mean = {key: figure["value"] for key, figure in expected["published"].items()}, m.mean_of(readings)
    assert (mean.value, m.type_a(readings).value) == pytest.approx((certified["mean"],) * 2, rel=1e-15, abs=0)
    found = mean.s, m.type_a(readings).u * math.sqrt(mean.n), mean.lag1
    assert found == pytest.approx(
        (certified["sd"], certified["sd"], certified["autocorrelation_lag1"]), rel=10**-digits, abs=0
    )


def test_warsza_and_ezhela_propagating_the_means():
    x = m.type_a(H2)
    assert x.correlation[PAIRS] == pytest.approx([-0.355311, 0.857624, -0.645111], abs=5e-7)
    in_their_units = m.correlated(x.value, u=x.u * math.sqrt(5) * [1, 1000, 1], correlation=x.correlation)
    safe = rounding_thresholds(in_their_units)
    assert (safe.min_eigenvalue, safe.correlation, safe.values) == (pytest.approx(0.0769676, abs=5e-8), 2, (3, 3, 4))
    y = m.propagate(impedance, x)
    assert y.value == pytest.approx([127.73216993, 219.84651191, 254.25970195], abs=5e-9)
    assert y.u == pytest.approx([0.0710714, 0.2955817, 0.2363361], abs=5e-8)
    assert y.correlation[PAIRS] == pytest.approx([-0.5884298, -0.4852592, 0.9925116], abs=6e-8)
    region = m.ellipsoid(y)
    assert (region.rank, region.dependent, region.semi_axes[0]) == (2, ("R", "X", "Z"), 0)
    assert np.abs(region.axes[0]) == pytest.approx(y.value / np.linalg.norm(y.value))
    assert m.ellipsoid(x).k == pytest.approx(10.723, abs=5e-4)


def test_warsza_and_ezhela_propagating_each_observation_and_rounding():
    y = m.propagate_observations(impedance, H2)
    assert y.value == pytest.approx([127.73163048, 219.84689460, 254.26004959], abs=5e-9)
    assert y.u * math.sqrt(5) == pytest.approx([0.159372, 0.660734, 0.528265], abs=5e-7)
    assert y.correlation[PAIRS] == pytest.approx([-0.588276856, -0.485064614, 0.992507542], abs=5e-10)
    single = y.value + (y - y.value) * math.sqrt(5)
    safe = rounding_thresholds(single)
    assert (safe.min_eigenvalue, safe.correlation, safe.values) == (pytest.approx(2.22711e-8, abs=5e-14), 8, (5, 4, 5))
    with pytest.raises(m.DataError, match=r"R, X, Z are impossible.*-0\.000454"):
        m.correlated(y.value, u=y.u, correlation=y.correlation.round(3), names=y.names)

    def printed(**options):
        result = m.statement(single, **options)
        return result, [str(r) for r in np.array(result.correlation)[PAIRS]]

    truncated, correlations = printed(digits=3, max_shift=100)
    assert (correlations, list(map(str, truncated.u))) == (["-0.588", "-0.485", "0.992"], ["0.160", "0.661", "0.529"])
    assert truncated.min_eigenvalue == pytest.approx(0.000533094, abs=5e-10)
    assert truncated.reliability == pytest.approx([1 / math.sqrt(8)] * 3)
    shrunk, correlations = printed(digits=3, max_shift=100, method="shrink")
    assert correlations == ["-0.586", "-0.482", "0.991"]  # -0.48249; the paper prints -0.483
    safe, correlations = printed(method="thresholds")
    assert correlations == ["-0.58827686", "-0.48506461", "0.99250754"]
    assert list(map(str, safe.values)) == ["127.73163", "219.8469", "254.26005"]
    assert printed()[0].shift <= 1 < shrunk.shift


@pytest.mark.parametrize(("ratio", "difference"), [(1, 0.2929), (1.5, 0.3544), (2, 0.4)])
def test_warsza_and_puchalski_between_control_points(ratio, difference):
    k = np.linspace(0, 1, 20001)
    one, two = (m.interpolate([0, 1], m.type_b([0, 0], [1, ratio], correlation=r), k).u for r in (1, 0))
    assert one == pytest.approx(1 - k + k * ratio)
    assert (two.min(), k[two.argmin()]) == pytest.approx((ratio / math.hypot(1, ratio), 1 / (1 + ratio**2)), abs=5e-5)
    assert (one - two).max() == pytest.approx(difference, abs=5e-5)


@pytest.mark.parametrize(("r", "middle"), [(1, 1.25), (0, 0.9014), (0.5, math.sqrt(1.1875))])
def test_estimates_between_and_beyond_control_points_have_the_covariance_s_u_st(r, middle):
    y = m.interpolate([0.9, 0.1], m.type_b([9, 1], [1.5, 1], correlation=r), [0.5, 0, 1.3])
    s = np.array([[0.5, 0.5], [1.125, -0.125], [-0.5, 1.5]])
    assert y.covariance == pytest.approx(s @ [[1, 1.5 * r], [1.5 * r, 2.25]] @ s.T)
    assert (y.value, y.relative_u[0]) == (pytest.approx([5, 0, 13]), pytest.approx(middle / 5, abs=1e-5))


def test_puchalski_and_fotowicz_ellipsoid():
    y = np.array([[2, 2, 2, 0], [1, 2, 1, 2], [0, 0, 2, 0]]) @ m.type_b(np.zeros(4), [1, 2, 2, 1])
    assert y.covariance == pytest.approx(np.array([[36, 26, 16], [26, 25, 8], [16, 8, 16]]))
    region = m.ellipsoid(y)
    assert (region.k, *region.semi_axes) == pytest.approx((2.79548, 4.08204, 9.41343, 22.28134), abs=5e-6)
    assert m.ellipsoid(y, k=2.8).semi_axes == pytest.approx([4.089, 9.429, 22.317], abs=5e-4)
    tilts = [region.projection(*pair).tilt for pair in zip(*PAIRS, strict=True)]
    assert tilts == pytest.approx([39.03, 29.00, 30.32], abs=5e-3)
    tips = region.axes * region.semi_axes[:, None]
    assert region.contains(0.9999 * tips).all()
    assert not region.contains(1.0001 * tips).any()
    assert region.volume == pytest.approx(4 / 3 * math.pi * 4.08204 * 9.41343 * 22.28134, rel=1e-5)
    assert region.volume < region.box_volume

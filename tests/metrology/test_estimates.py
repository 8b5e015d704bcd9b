"""Estimates, and propagation through models, against GTC and against dense matrices."""

import json
import math
import subprocess
import sys
import tracemalloc

import GTC
import numpy as np
import pytest

from acquire import metrology as m
from acquire.metrology.estimates.derivatives import PARTIALS


def saved(estimate):
    return m.Estimate.from_dict(json.loads(json.dumps(estimate.to_dict(), allow_nan=False)))


def random_model(random, names, depth):
    if not depth:
        return random.choice(names)
    a, b = (random_model(random, names, depth - 1) for _ in "ab")
    forms = ["({} + {})", "({} - {})", "({} * {})", "({} / (2 + sin({})))", "atan2({}, exp(cos({})))"]
    forms += ["(1 + ({})**2) ** tanh({})", "(sqrt(1 + ({})**2) * log(3 + atan({})))"]
    return random.choice(forms).format(a, b)


@pytest.mark.parametrize("seed", range(40))
def test_random_models_agree_with_gtc(seed):
    random = np.random.default_rng(seed)
    readings = random.normal(1, 0.05, (6, 3)) @ random.uniform(0, 0.6, (3, 3))
    values, u, r = random.uniform(0.5, 2, 3), random.uniform(0.001, 0.1, 3), random.uniform(-1, 1)
    ours = dict(m.type_a(dict(zip("abc", readings.T, strict=True))))
    pair = {"d": m.type_b(values[0], u[0]), "e": m.type_b(values[1], u[1])}
    ours |= m.correlate(pair, [("d", "e", r)]) | {"f": m.type_b(values[2], u[2], dof=7)}
    theirs = dict(zip("abc", GTC.type_a.multi_estimate_real(readings.T.tolist()), strict=True))
    theirs |= {name: GTC.ureal(values[n], u[n], independent=False) for n, name in enumerate("de")}
    theirs["f"] = GTC.ureal(values[2], u[2], 7)
    GTC.set_correlation(r, theirs["d"], theirs["e"])
    texts = [random_model(random, list(ours), 3) for _ in range(2)]
    expected = [eval(text, vars(GTC) | theirs) for text in texts]

    def model(**x):
        return tuple(m.Formula(text)(**x) for text in texts)

    for y in (m.propagate(model, ours), m.budget(model, ours).estimate):
        assert y.value == pytest.approx([z.x for z in expected], rel=1e-9)
        assert y.u == pytest.approx([z.u for z in expected], rel=1e-9)
        assert y.dof == pytest.approx([z.df if z.u else math.inf for z in expected], rel=1e-9)
        assert y.correlation[0, 1] == pytest.approx(GTC.get_correlation(*expected), abs=1e-9)


@pytest.mark.parametrize("function", PARTIALS, ids=lambda function: function.__name__)
def test_each_exact_derivative_is_the_limit_of_differences(function):
    point = np.array([1.7 if function is np.arccosh else 0.6, 1.3][: function.nin])
    for n, step in enumerate(1e-5 * np.eye(len(point))):
        x = m.type_b(point[n], 1)
        y = function(*point[:n], x, *point[n + 1 :])
        slope = (function(*(point + step)) - function(*(point - step))) / 2e-5
        assert m.as_estimate([x, y]).covariance[0, 1] == pytest.approx(slope, rel=1e-8)


MATRIX = np.arange(24.0).reshape(2, 12) % 5
ARRAY_MODELS = [
    lambda x: x - x.mean(),
    lambda x: np.diff(x * x[::-1], 2),
    lambda x: MATRIX @ np.sin(x),
    lambda x: x.reshape(3, 4) @ x[:4],
    lambda x: (x.reshape(4, 3).T @ x.reshape(4, 3)).sum(axis=0),
    lambda x: np.linalg.solve(x[:9].reshape(3, 3) + 3 * np.eye(3), x[9:]),
    lambda x: np.ravel(np.linalg.inv(x[:4].reshape(2, 2) + 3 * np.eye(2))),
    lambda x: np.concatenate([x[:2], [1.0], np.stack([x.sum(), np.prod(x), np.linalg.norm(x)])]),
    lambda x: np.where(x > 1, x, np.roll(x, 1) / np.dot(x, x)),
    lambda x: np.polyval(x[:3], x[3:]) + np.average(x, weights=x[::-1]),
    lambda x: np.array([x[0] * x[1], sum(x[n % 12] * n for n in range(40))]),
    lambda x: np.outer(x, x - x.mean()).mean(axis=1, keepdims=True)[:, 0],
    lambda x: np.sum((x * x.mean()).reshape(1, 12) * np.ones((2, 1)), axis=-1),
]


@pytest.mark.parametrize("model", ARRAY_MODELS)
def test_array_functions_give_g_sigma_gt(model):
    random = np.random.default_rng(0)
    values, root = random.uniform(0.5, 1.5, 12), random.normal(size=(12, 12))
    x = m.type_b(values, 1, correlation=0.3) + m.correlated(0 * values, root @ root.T)
    x += m.correlated(np.zeros((6, 2)), [[1, 0.5], [0.5, 2]]).reshape(-1)
    covariance = 0.7 * np.eye(12) + 0.3 + root @ root.T + np.kron(np.eye(6), [[1, 0.5], [0.5, 2]])
    g = np.transpose([(model(values + step) - model(values - step)) / 2e-6 for step in 1e-6 * np.eye(12)])
    y = m.propagate(model, {"x": x}, derivatives="exact")
    for result in (y, saved(y)):
        assert result.value == pytest.approx(model(values))
        assert result.covariance == pytest.approx(g @ covariance @ g.T, rel=1e-6, abs=1e-7)
        assert result.u**2 == pytest.approx(np.diag(result.covariance))
    assert not (saved(y) - y).u.any()


def test_sources_keep_their_identity_through_saving():
    gain = m.type_b(1, 1e-3, name="gain")
    first, second = (saved(gain * m.type_b(reading, 1e-4, unit="V")) for reading in (2.0, 3.0))
    assert (first - first).u == 0
    assert m.as_estimate([first, second]).covariance[0, 1] == pytest.approx(6e-6)
    assert ((first / second).u, first.unit) == (pytest.approx(2 / 3 * math.hypot(1e-4 / 2, 1e-4 / 3)), "V")


@pytest.mark.parametrize("damage", [{"format": 2}, {"sources": {}}, {"value": [1, 2, 3]}, {"terms": [3]}])
def test_a_damaged_estimate_is_refused(damage):
    with pytest.raises(m.DataError, match="saved estimate"):
        m.Estimate.from_dict(m.type_b([1, 2], 1).to_dict() | damage)


def test_an_estimate_of_the_first_format_still_loads():
    source = {"name": "a", "size": 2, "dofs": [None], "distributions": ["normal"], "pooled": True, "factor": []}
    term = {"source": "0f", "part": 0, "scale": 2.0, "pick": 0, "mix": [[3.0, 4.0], [0, 1], [0, 2]]}
    data = {"format": "acquire-estimate/1", "value": 1.0, "names": [], "units": ["V"], "sources": {"0f": source}}
    assert m.Estimate.from_dict(data | {"terms": [term]}).u == 10


def test_an_estimate_cannot_be_changed():
    values = np.ones(2)
    x = alias = m.type_b(values, 1)
    values[0] = 5
    x += 1
    assert (alias.value.tolist(), x.value.tolist()) == ([1, 1], [2, 2])
    for array in (x.value, x.u, x.covariance):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(AttributeError):
        x.value = 0


def test_a_million_readings_with_random_and_systematic_parts_need_no_matrix():
    n, sigma, theta = 1_000_000, 2.0, 0.003
    tracemalloc.start()
    x = m.type_b(np.zeros(n), sigma) + m.type_b(0, theta)
    found = x.mean().u, x.sum().u, (x - x.mean()).u[7], np.diff(x).u[7], x[[0, -1]].covariance[0, 1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    mean, total = math.sqrt(sigma**2 / n + theta**2), math.sqrt(n * sigma**2 + n**2 * theta**2)
    assert found == pytest.approx((mean, total, sigma * math.sqrt(1 - 1 / n), sigma * math.sqrt(2), theta**2), rel=1e-9)
    assert peak < 400 * n
    with pytest.raises(m.DataError, match="limited to 10,000"):
        _ = x.covariance


def test_rows_are_propagated_as_each_would_be_alone():
    random = np.random.default_rng(1)
    values, roots = random.uniform(1, 2, (5, 2)), random.normal(0, 1e-3, (5, 2, 2))
    covariances = roots @ roots.swapaxes(1, 2)
    x = m.correlated(values, covariances, names=["a", "b"])
    for derivatives in ("exact", "central"):
        y = m.propagate(lambda a, b: {"p": a * b, "q": a / b}, x, derivatives=derivatives, rowwise=True)
        for row, (a, b) in enumerate(values):
            g = np.array([[b, a], [1 / b, -a / b**2]])
            assert y.covariance[row] == pytest.approx(g @ covariances[row] @ g.T, rel=1e-6, abs=0)
        assert y["p"].correlation == pytest.approx(np.eye(5))


@pytest.mark.parametrize(("derivatives", "accuracy"), [("auto", 1e-7), ("central", 1e-7), ("forward", 1e-5)])
def test_a_black_box_gets_numerical_derivatives(derivatives, accuracy):
    def black_box(a, v):
        return math.sin(a) * float(np.cumsum(v)[-1])

    x = {"a": m.type_b(1, 1e-3), "v": m.type_b([1, 2], [0.01, 0.02], correlation=1)}
    u = math.hypot(3e-3 * math.cos(1), 0.03 * math.sin(1))
    assert m.propagate(black_box, x, derivatives=derivatives).u == pytest.approx(u, rel=accuracy)
    y = m.budget(black_box, x, derivatives=derivatives).outputs["y"]
    assert ([line.input for line in y.lines], y.u) == (["a", "v[0]", "v[1]"], pytest.approx(u, rel=accuracy))
    assert sum(line.share for line in y.lines) + y.correlation_share == pytest.approx(1)


def test_going_back_through_a_model_restores_the_inputs():
    def polar(a, b):
        return {"r": np.hypot(a, b), "angle": np.arctan2(b, a)}

    x = m.correlated([[3, 4], [1, 1], [2, -5]], [[0.01, 0.005], [0.005, 0.04]], names=["a", "b"])
    back = m.invert(polar, m.propagate(polar, x), {"a": 1, "b": 0})
    assert back.value == pytest.approx(x.value, rel=1e-13)
    assert (back - x).u.max() < 1e-13
    gain = m.type_b(2, 0.1)
    root = m.invert(lambda x, gain: gain * math.exp(x), m.type_b(20, 0.2), {"x": -1}, {"gain": gain})["x"]
    assert (root.value, root.u) == pytest.approx((math.log(10), math.hypot(0.05, 0.01)))


@pytest.mark.parametrize(
    ("equations", "start", "words"),
    [
        (lambda a, x: x * x + a, {"x": 0.7}, "x"),
        (lambda a, x, y: (x + y - a, 2 * x + 2 * y), {"x": 0, "y": 0}, "do not determine x, y"),
        (lambda a, x, y: x - a, {"x": 0, "y": 0}, "1 equations for the 2 unknowns"),
    ],
)
def test_equations_without_one_solution_are_refused(equations, start, words):
    with pytest.raises(m.DataError, match=words):
        m.solve(equations, {"a": m.type_b(1, 0.1)}, start)


def test_a_root_far_from_the_start_is_found():
    root = m.solve(m.Formula("y^3 + y - a"), {"a": m.type_b(1e30, 3e27)}, {"y": 1})["y"]
    assert (root.value, root.u) == pytest.approx((1e10, 1e7))


def test_each_observation_with_a_common_input():
    y = m.propagate_observations(lambda v, g: g * v**2, {"v": [1, 2, 3]}, {"g": m.type_b(1, 0.3)})
    assert (y.value, y.u) == pytest.approx((14 / 3, math.hypot(np.std([1, 4, 9], ddof=1) / math.sqrt(3), 1.4)))


def test_inputs_twenty_decades_apart_lose_no_accuracy():
    r = np.array([[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]])
    u = np.array([1e-10, 1, 1e10])
    x = m.correlated(100 * u, r * np.outer(u, u))
    assert (x / u).covariance == pytest.approx(r, rel=1e-14)
    assert (x[0] * x[2]).u == pytest.approx(100 * math.sqrt(2.4), rel=1e-14)
    # So far apart, each axis is the uncertainty that is left once the larger components are known.
    region = m.ellipsoid(x, k=1)
    left = [1e-10 / math.sqrt(np.linalg.inv(r)[0, 0]), math.sqrt(1 - 0.3**2), 1e10]
    assert (region.rank, region.semi_axes) == (3, pytest.approx(left, rel=1e-12, abs=0))
    assert region.distance(x.value + x.covariance[0] / u[0]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("stated", "u"),
    [
        ({"half_width": 1}, 3**-0.5),
        ({"half_width": 1, "distribution": "triangular"}, 6**-0.5),
        ({"half_width": 1, "distribution": "arcsine"}, 2**-0.5),
        ({"U": 1, "k": 2}, 0.5),
        ({"U": 2.58, "coverage": 0.99}, 1.0016),
        ({"U": 2.571, "coverage": 0.95, "dof": 5}, 1.0002),
        ({"u": 2, "unit": "mV"}, 0.002),
    ],
)
def test_type_b(stated, u):
    assert m.type_b(1, **stated).u == pytest.approx(u, rel=1e-4)


def test_a_specification_is_one_error_for_all_readings():
    x = m.from_specification([-5, 10], ppm_of_reading=35, ppm_of_range=5, range=10)
    assert (x.u * math.sqrt(3), x.correlation[0, 1]) == (pytest.approx([225e-6, 400e-6]), pytest.approx(1))


def test_correlated_inputs_keep_their_own_dof():
    x = m.correlate({"a": m.type_b(0, 1, dof=3), "b": m.type_b(0, 2)}, [("a", "b", 0.5)])
    assert (x["a"].dof, x["b"].dof, (x["a"] + x["b"]).dof) == pytest.approx((3, math.inf, 3))
    assert (x["a"] + x["b"]).u == pytest.approx(math.sqrt(7))


def test_units_follow_the_arithmetic():
    v, i = m.type_b(5, 0.1, unit="V", name="v"), m.type_b(20, 1, unit="mA", name="i")
    y = m.as_estimate({"R": v / i, "P": 2 * v * i, "v": np.sqrt(v**2) + 1})
    assert (y.units, y.value, y["P"].unit) == (("Ω", "W", "V"), pytest.approx([250, 0.2, 6]), "W")
    assert m.budget(lambda v, i: (v / i, i), {"v": v, "i": i}).estimate.units == ("Ω", "A")
    for wrong in (lambda: v + i, lambda: m.budget(lambda v, i: v + i, {"v": v, "i": i})):
        with pytest.raises(m.DataError, match="v is in V, and i is in A"):
            wrong()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: m.correlated([0, 0], [[1, 0], [0, -1]], names="ab"), "b: an uncertainty cannot be negative"),
        (lambda: m.correlated([0, 0], [[1, 2], [2, 1]], names="ab"), "a and b is impossible"),
        (lambda: m.correlated([0, 0], [[0, 1e-9], [1e-9, 1]], names="ab"), "a and b is impossible"),
        (lambda: m.correlated([0, 0], [[1, 0.1], [0.2, 1]], names="ab"), "a and b is not the same both ways"),
        (lambda: m.type_a({"a": [1, 2], "b": [1, 2, 3]}), "a has 2, b has 3"),
        (lambda: m.type_a([1], name="a"), "a: a Type A evaluation needs"),
        (lambda: m.type_b(math.nan, 1, name="a"), "a: the value must be finite"),
        (lambda: m.interpolate([1, 1], m.type_b([0, 0], 1), 0), "all different"),
        (lambda: m.propagate(m.Formula("c + 1/a"), {"a": m.type_b(0, 1), "c": m.type_b(1, 1)}), "value at a = 0:"),
    ],
)
def test_bad_input_names_its_cause(make, words):
    with pytest.raises(m.DataError, match=words):
        make()


def test_zero_sensitivity_warns_only_where_there_is_a_second_order_effect(recwarn):
    a = m.type_b(0, 1)
    assert m.propagate(lambda a, b: a + b, {"a": a, "b": -a}).u == 0
    assert not recwarn
    with pytest.warns(RuntimeWarning, match="zero sensitivity to a"):
        m.propagate(lambda a: a**2, {"a": a})


def test_every_public_name_loads_without_pint_or_scipy_stats():
    code = """import sys, acquire.metrology as m
[getattr(m, name) for name in m.__all__]
m.budget(m.Formula("a / b"), {"a": m.type_b(1, half_width=1, unit="V"), "b": m.type_b(9, 1, unit="A")})
print([name for name in ("pint", "scipy.stats") if name in sys.modules])"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "[]"

"""Coverage factors, regions, rounding, Monte Carlo and design, against closed forms and simulated truth."""

import math
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from scipy import signal, stats

from acquire import metrology as m
from acquire.metrology.estimates.components import Component, combine, source_covariance
from acquire.metrology.estimates.coverage import coverage_factor, probability_between
from acquire.metrology.estimates.observations import serial_p, trend

PEERS = {
    "rectangular": stats.uniform(-1, 2),
    "triangular": stats.triang(0.5, -1, 2),
    "arcsine": stats.arcsine(-1, 2),
}


@pytest.mark.parametrize("shape", PEERS)
def test_one_bounded_input_has_its_own_coverage_factor_and_draws(shape):
    x = m.type_b(0, half_width=1, distribution=shape)
    for p in (0.6827, 0.95, 0.99):
        assert x.expanded(p) == pytest.approx(PEERS[shape].ppf((1 + p) / 2), abs=0.003)
    y = m.monte_carlo(lambda x: x, {"x": x}, 200_000).outputs["y"]
    assert (y.u, *y.symmetric) == pytest.approx((PEERS[shape].std(), *PEERS[shape].interval(0.95)), abs=0.005)


def test_the_coverage_factor_of_a_single_component():
    assert combine([Component.from_limit("flat", 1)]).k == pytest.approx(0.95 * math.sqrt(3), abs=1e-6)
    assert combine([Component.from_limit("normal", 1, 2)]).k == pytest.approx(1.960, abs=1e-3)
    assert combine([Component.from_readings("five", range(5))]).k == pytest.approx(2.776, abs=1e-3)
    assert combine([Component.from_readings("same", [1, 1])]).U == 0


def test_two_dominant_rectangles_make_a_trapezoid():
    parts = [(half_width / math.sqrt(3), math.inf, "rectangular") for half_width in (50, 25)]
    exact = stats.trapezoid(1 / 3, 2 / 3)
    k = (exact.ppf(0.975) - 0.5) / exact.std()
    assert (coverage_factor(parts), coverage_factor(parts, method="ea-4/02")) == pytest.approx((k, k), abs=1e-4)
    assert coverage_factor([*parts, (20, math.inf, "normal")], method="ea-4/02") == pytest.approx(1.96, abs=1e-3)


def test_each_element_has_its_own_coverage_factor():
    x = m.type_b(np.zeros(4), half_width=[1, 0, 0, 1]) + m.type_b(np.zeros(4), [0, 1, 0, 0], dof=4)
    assert x.coverage_factor() == pytest.approx([1.645, 2.776, 1.96, 1.645], abs=1e-3)


def test_the_mean_of_many_rectangular_errors_is_normal():
    x = m.type_b(np.zeros(50), half_width=1)
    assert (x.coverage_factor()[0], x.mean().coverage_factor()) == pytest.approx((1.645, 1.96), abs=1e-3)


@pytest.mark.parametrize(("rho", "n"), [(0, 200), (0.5, 200), (0.9, 1000)])
def test_the_interval_of_an_autocorrelated_mean_holds_the_truth(rho, n):
    series = signal.lfilter([1], [1, -rho], np.random.default_rng(2).normal(size=(1500, n + 100)))[:, 100:]
    means = [m.mean_of(readings, autocorrelated=True) for readings in series]
    assert 0.935 <= np.mean([abs(mean.value) <= stats.t.ppf(0.975, mean.dof) * mean.u for mean in means]) <= 0.975
    assert np.median([mean.n_effective for mean in means]) == pytest.approx(n * (1 - rho) / (1 + rho), rel=0.15)
    estimate = m.type_a(series[0], autocorrelated=True)
    assert (estimate.u, estimate.dof) == pytest.approx((means[0].u, means[0].dof))


def test_a_region_from_few_observations_holds_the_truth():
    random = np.random.default_rng(3)
    mixing = random.normal(size=(3, 3))
    held = [m.ellipsoid(m.type_a(random.normal(size=(5, 3)) @ mixing)).contains(np.zeros(3)) for _ in range(500)]
    assert np.mean(held) == pytest.approx(0.95, abs=0.025)


def test_parameters_with_one_pooled_variance_take_k_from_f():
    region = m.ellipsoid(m.correlated([0, 0], [[1, 0.5], [0.5, 2]], dof=9, pooled=True))
    assert (region.basis, region.k) == ("F", pytest.approx(math.sqrt(2 * stats.f.ppf(0.95, 2, 9))))


def test_a_flat_region_holds_only_points_within_it():
    a = m.type_b(1, 1)
    region = m.ellipsoid(m.as_estimate({"a": a, "b": 2 * a, "c": 5, "d": m.type_b(0, 1)}))
    assert (region.rank, region.dependent, region.k) == (2, ("a", "b", "c"), pytest.approx(2.4477, abs=1e-4))
    points = [[2, 4, 5, 1], [2, 4.01, 5, 1], [2, 4, 5.01, 1], [4, 8, 5, 1]]
    assert region.contains(points).tolist() == [True, False, False, False]


def determinant(rows):
    if not rows:
        return 1
    minors = ([row[:n] + row[n + 1 :] for row in rows[1:]] for n in range(len(rows)))
    return sum((-1) ** n * rows[0][n] * determinant(minor) for n, minor in enumerate(minors))


@pytest.mark.parametrize("method", ["truncate", "shrink", "thresholds"])
def test_rounding_never_breaks_definiteness(method):
    random = np.random.default_rng(4)
    for _ in range(150):
        n = random.integers(2, 6)
        weak = 10.0 ** random.uniform(-5, 0, n) * (random.random(n) > 0.1)
        weak[0] = 1
        root = 10.0 ** random.uniform(-12, 8, (n, 1)) * random.normal(size=(n, n)) * weak
        x = root @ m.type_b(random.normal(0, 1000, n), 1)
        result = m.statement(x, method=method, digits=random.integers(1, 3), correlation_places=random.integers(1, 4))
        rows = [[Fraction(r) for r in row] for row in result.correlation]
        minors = [determinant([row[:size] for row in rows[:size]]) for size in range(1, n + 1)]
        assert min(minors) > 0 or (min(minors) == 0 and result.rank < n)
        printed = np.array(result.correlation, dtype=float)
        assert np.linalg.eigvalsh(printed)[0] == pytest.approx(result.min_eigenvalue, abs=1e-12)
        assert (np.array(result.u, dtype=float) >= x.u * (1 - 1e-14)).all()
        if weak.all() and result.rank == n:
            assert np.linalg.norm(np.linalg.solve(root, np.array(result.values, dtype=float) - x.value)) <= 1.001


def test_rounding_keeps_round_numbers_and_exact_values():
    a = m.type_b(1.23456, 0.1)
    result = m.statement(m.as_estimate([a, -3 * a, 2.5, m.type_b(1234, 99.5)]))
    assert [f"{x:f}" for x in result.values + result.u] == ["1.23", "-3.70", "2.5", "1230", "0.10", "0.30", "0", "100"]
    assert (result.correlation[0][1], result.rank) == (-1, 2)


@pytest.mark.parametrize("shape", [*PEERS, "normal"])
def test_correlated_draws_keep_both_the_correlation_and_the_distributions(shape):
    pair = {"a": m.type_b(0, 1, distribution=shape), "b": m.type_b(0, half_width=1)}
    result = m.monte_carlo(lambda a, b: (a, b), m.correlate(pair, [("a", "b", -0.6)]), 300_000)
    assert result.correlation[0, 1] == pytest.approx(-0.6, abs=0.004)
    assert (result.outputs["y1"].u, *result.outputs["y2"].symmetric) == pytest.approx((1, -0.95, 0.95), abs=0.004)


def test_a_correlation_that_the_distributions_cannot_have_is_refused():
    x = m.correlate({"a": m.type_b(0, 1), "b": m.type_b(0, half_width=1)}, [("a", "b", 0.99)])
    with pytest.raises(m.DataError, match=rf"a and b.*{math.sqrt(3 / math.pi):.3f}"):
        m.monte_carlo(lambda a, b: a + b, x, 1000)


def test_observations_are_drawn_as_students_t():
    x = m.type_a({"a": [1, 2, 4, 3], "b": [2, 2, 5, 1]})
    y = m.monte_carlo(lambda a, b: a - b, x, 400_000).outputs["y"]
    assert y.symmetric == pytest.approx(stats.ttest_rel([1, 2, 4, 3], [2, 2, 5, 1]).confidence_interval(), rel=0.015)


def test_trials_are_seeded_and_adaptive():
    def run(**options):
        return m.monte_carlo(lambda x: np.exp(x), {"x": m.type_b(0, 0.4)}, **options)

    assert run(trials=1000).outputs == run(trials=1000).outputs != run(trials=1000, seed=1).outputs
    coarse, fine = run(digits=1, coverage=0.999), run(digits=2, coverage=0.999)
    assert (coarse.trials < fine.trials, fine.warnings) == (True, ())
    assert fine.outputs["y"].symmetric == pytest.approx(stats.lognorm(0.4).interval(0.999), abs=0.05)


def test_too_few_trials_give_no_verdict():
    x = {"x": m.type_b(0, 4)}
    result = m.monte_carlo(lambda x: x, x, 1000, first_order=m.budget(lambda x: x, x))
    assert result.outputs["y"].validation.verdict == "undecided"


def test_memory_does_not_grow_with_the_trials():
    peaks = []
    for trials in (2_000_000, 6_000_001):
        tracemalloc.start()
        result = m.monte_carlo(lambda x: x, {"x": m.type_b(1e9, half_width=1)}, trials)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        y = result.outputs["y"]
        assert (result.trials, y.u, y.symmetric[1] - 1e9) == (
            trials,
            pytest.approx(3**-0.5, abs=1e-3),
            pytest.approx(0.95, abs=1e-3),
        )
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize(
    "model", [lambda x: np.mean(x) + x[0], lambda x: math.fsum(x) / 2 + x[0], lambda x: [1.5, 0.5] @ x]
)
def test_a_model_of_a_vector_is_not_mixed_up_with_the_trials(model):
    x = {"x": m.type_b([0, 0], 1)}
    assert m.monte_carlo(model, x, 3000).outputs["y"].u == pytest.approx(math.sqrt(2.5), rel=0.05)
    assert [line.sensitivity for line in m.budget(model, x).outputs["y"].lines] == pytest.approx([1.5, 0.5])


def test_trials_outside_the_domain_are_counted_or_refused():
    result = m.monte_carlo(m.Formula("sqrt(a)"), {"a": m.type_b(3, 1)}, 100_000)
    assert result.failed == pytest.approx(135, abs=40)
    assert "outside" in result.warnings[0]
    with pytest.raises(m.DataError, match="distribution of a reaches outside"):
        m.monte_carlo(m.Formula("sqrt(a) + b"), {"a": m.type_b(1, 1), "b": m.type_b(1, 1)}, 1000)


def test_weights_cofactors_and_the_error_of_unit_weight():
    x = m.type_b([10.0, 12.0, 11.0], [1, 2, 0.5])
    assert m.weights(x, 2) == pytest.approx([4, 1, 16])
    assert m.cofactors(x, 2) == pytest.approx(np.diag([1 / 4, 1, 1 / 16]))
    mean = m.weighted_mean(x)
    assert (mean.value, m.weights(mean, 2)) == pytest.approx((228 / 21, 21))
    for weights in ([4, 1, 16], np.diag([4, 1, 16])):
        assert m.unit_weight_error(x.value - mean.value, weights) == pytest.approx(math.sqrt((2480 - 228**2 / 21) / 2))


def test_the_input_uncertainties_that_reach_a_target():
    f = np.array([1.0, -2.0, 5.0])
    assert m.allowed_uncertainties(f, 0.1) == pytest.approx(0.1 / (np.abs(f) * math.sqrt(3)))
    assert m.allowed_uncertainties(f, 0.1, rule="least weight") == pytest.approx(0.1 / np.sqrt(np.abs(f) * 8))
    r = np.array([[1, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1]])
    parts = f * m.allowed_uncertainties(f, 0.1, correlation=r)
    assert parts @ r @ parts == pytest.approx(0.01)
    assert m.allowed_uncertainties([0, 2], 0.1).tolist() == [math.inf, 0.05]


def test_the_number_of_readings_and_the_negligible_part():
    assert [m.readings_needed(2, 0.5, theta) for theta in (0, 0.3, 0.31, 0.5)] == [16, 25, 26, None]
    assert [m.negligible_part(1, theta, 4) for theta in (0.099, 0.101, 2.6)] == ["systematic", None, "random"]


def test_a_sources_covariance_is_valid_and_keeps_each_points_own_uncertainty():
    random = np.random.default_rng(1)
    for _ in range(200):
        values = random.choice([0, 0.1, -0.2, 1, -1, 3, 5, -7, 10], 6)
        ranges = np.digitize(np.abs(values), [0.33, 3.3])
        relative, absolute = random.uniform(0, 1, (2, 3))[:, ranges]
        covariance = source_covariance(values, relative, absolute, list(map(str, ranges)), random.uniform())
        assert np.sqrt(np.diag(covariance)) == pytest.approx(relative * np.abs(values) + absolute)
        assert np.linalg.eigvalsh(covariance).min() > -1e-12


@pytest.mark.parametrize(("dof", "known"), [(2, 1), (2, 3), (4, 1)])
def test_a_region_holds_the_truth_when_one_component_has_few_dof(dof, known):
    random = np.random.default_rng(0)
    region = m.ellipsoid(np.stack([m.type_b(0, u=1, dof=dof), *(m.type_b(0, u=1) for _ in range(known))]))
    squares = random.standard_t(dof, 200_000) ** 2 + random.chisquare(known, 200_000)
    assert 0.94 < np.mean(squares <= region.k**2) < 0.96


@pytest.mark.parametrize("sizes", [(1, 0.01, 0.01), (1, 1, 0.3), (0.2, 0.1, 1)])
def test_the_probability_between_two_limits_agrees_with_sampling_and_with_k(sizes):
    rng, (one, other, normal) = np.random.default_rng(0), sizes
    draws = rng.uniform(-1, 1, (400_000, 2)) @ [one, other] * math.sqrt(3) + rng.normal(0, normal, 400_000)
    parts = [(one, math.inf, "rectangular"), (other, math.inf, "rectangular"), (normal, math.inf, "normal")]
    for low, high in ((-0.5, 1.5), (-math.inf, -1), (0.2, 40)):
        assert probability_between(parts, low, high) == pytest.approx(
            np.mean((low < draws) & (draws < high)), abs=0.002
        )
    parts[2] = (normal, 3, "t")
    reach = coverage_factor(parts) * math.hypot(*sizes)
    assert probability_between(parts, -reach, reach) == pytest.approx(0.95)


@pytest.mark.parametrize("n", [5, 12])
def test_the_tests_for_a_trend_and_for_autocorrelation_raise_false_alarms_at_their_rate(n):
    series = np.random.default_rng(n).normal(size=(2000, n))
    assert np.mean([serial_p(readings) < 0.05 for readings in series]) == pytest.approx(0.05, abs=0.015)
    line = stats.linregress(range(n), series[0])
    assert trend(series[0]) == pytest.approx((line.slope * (n - 1), line.pvalue))

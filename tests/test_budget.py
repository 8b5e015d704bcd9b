import math

import numpy as np
import pytest

from acquire.metrology import budget
from acquire.metrology.common_errors import source_covariance
from helpers import reference


def test_a_dominant_rectangular_term_lowers_k_as_in_ea_4_02_s9():
    _, case = reference("ea402-s9-dmm")
    terms = [budget.type_b("source", 0.002, 2), budget.type_b("display", 0.05), budget.type_b("drift", 0.011)]
    combined = budget.combine(terms)
    assert combined.u == pytest.approx(case["published"]["u"]["recomputed"], rel=1e-9)
    assert combined.k == pytest.approx(case["computed"]["values"]["k_95"], abs=0.01)


@pytest.mark.parametrize(
    ("component", "k"),
    [
        (budget.type_b("flat", 1), 0.95 * math.sqrt(3)),
        (budget.type_b("normal", 1, 2), 1.960),
        (budget.type_a("five", np.arange(5.0)), 2.776),
    ],
)
def test_the_coverage_factor_of_a_single_term(component, k):
    assert budget.combine([component]).k == pytest.approx(k, abs=1e-3)


def test_a_sources_covariance_is_valid_and_keeps_each_points_own_uncertainty():
    random = np.random.default_rng(1)
    for _ in range(200):
        values = random.choice([0, 0.1, -0.2, 1, -1, 3, 5, -7, 10], 6)
        ranges = np.digitize(np.abs(values), [0.33, 3.3])
        relative, absolute = random.uniform(0, 1, (2, 3))[:, ranges]
        covariance = source_covariance(values, relative, absolute, list(map(str, ranges)), random.uniform())
        assert np.sqrt(np.diag(covariance)) == pytest.approx(relative * np.abs(values) + absolute)
        assert np.linalg.eigvalsh(covariance).min() > -1e-12

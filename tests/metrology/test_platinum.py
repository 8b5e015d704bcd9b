"""The platinum curve against the table of IEC 60751."""

import pickle

import numpy as np
import pytest

from acquire.metrology.errors import DataError
from acquire.metrology.propagation.formula import Formula

TABLE = {
    -200: 18.52, -150: 39.72, -100: 60.26, -50: 80.31, -10: 96.09, 0: 100.00, 20: 107.79, 100: 138.51, 200: 175.86,
    300: 212.05, 400: 247.09, 500: 280.98, 600: 313.71, 700: 345.28, 800: 375.70, 850: 390.48,
}  # fmt: skip
RESISTANCE, TEMPERATURE = Formula("pt_resistance(t, R0)"), Formula("pt_temperature(R, R0)")


def test_both_ways_match_the_table_to_its_last_digit():
    t, R = np.array([*TABLE]), np.array([*TABLE.values()])
    assert RESISTANCE(t=t, R0=100) == pytest.approx(R, abs=0.00501)
    assert np.all(TEMPERATURE(R=10 * (R - 0.00501), R0=1000) < t)
    assert np.all(TEMPERATURE(R=10 * (R + 0.00501), R0=1000) > t)


def test_one_undoes_the_other():
    t = np.linspace(-200, 850, 2101)
    assert TEMPERATURE(R=RESISTANCE(t=t, R0=25.5), R0=25.5) == pytest.approx(t, abs=1e-11)


@pytest.mark.parametrize(("formula", "first"), [(RESISTANCE, [-190, 0, 600]), (TEMPERATURE, [20, 100, 380])])
def test_the_derivatives_match_differences(formula, first):
    values = dict(zip(formula.names, (np.array(first, float), 100.0), strict=True))
    for name, slope in zip(values, formula.gradient(values, formula.names)[1].T, strict=True):
        above, below = (formula.evaluate(values | {name: values[name] + step}) for step in (1e-3, -1e-3))
        assert slope == pytest.approx((above - below) / 2e-3, rel=1e-8)


def test_there_is_no_value_off_the_curve():
    assert np.isnan(TEMPERATURE(R=[0, 400, 1e9], R0=100)).all()
    assert np.isnan(RESISTANCE(t=[-273, 900], R0=100)).all()


def test_units():
    assert pickle.loads(pickle.dumps(RESISTANCE)).unit({"t": "°C", "R0": "Ω"}) == "Ω"
    assert Formula("pt_temperature(V / I, 100)").unit({"V": "V", "I": "A"}) == "°C"
    with pytest.raises(DataError, match="needs t in °C, and it is in K"):
        RESISTANCE.unit({"t": "K", "R0": "Ω"})
    with pytest.raises(DataError, match="needs R in Ω, and it is in V"):
        TEMPERATURE.unit({"R": "V", "R0": "Ω"})

"""Formulas, their units, and interval arithmetic."""

import math

import numpy as np
import pytest

from acquire.metrology.errors import DataError
from acquire.metrology.estimates.derivatives import PARTIALS
from acquire.metrology.propagation.formula import Formula
from acquire.metrology.propagation.intervals import Interval
from acquire.metrology.units import parse_unit


def test_a_formula_and_its_gradient_on_arrays():
    formula = Formula("b1 * (1 − exp(-b2*x)) + \n -µ^2 + 0*pi")
    x = np.array([0.0, 1.0, 2.0])
    value, jacobian = formula.gradient({"b1": 2, "b2": 0.5, "x": x, "µ": 3}, ["b2", "b1", "absent"])
    assert formula.names == ("b1", "b2", "x", "µ")
    assert value == pytest.approx(2 * (1 - np.exp(-x / 2)) - 9)
    assert pytest.approx(np.array([2 * x * np.exp(-x / 2), 1 - np.exp(-x / 2), 0 * x])) == jacobian.T


def test_a_power_law_has_a_gradient_at_zero():
    assert Formula("(a*x)**b").gradient({"a": 2, "b": 0.5, "x": 0}, ["a", "b"])[1].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("9**9**9", "not a finite number"),
        ("a + 9^9^9^9", "not a finite number"),
        ("9" * 400, "not a finite number"),
        ("a+" * 1000 + "a", "longer than the limit"),
        ("-" * 1900 + "a", "deeper than the limit"),
        ("(" * 900 + "a" + ")" * 900, "deeper than the limit"),
        ("sin(" * 150 + "a" + ")" * 150, "deeper than the limit"),
        ("a.real", "not allowed"),
        ("a[0]", "not allowed"),
        ("a // 2", "not allowed"),
        ("a # b", "not allowed"),
        ("2j", "not allowed"),
        ("sin(*a)", "not allowed"),
        ("open('file')", "not allowed"),
        ("print(a)", "function 'print' is unknown"),
        ("Sin(a)", "did you mean 'sin'"),
        ("a if a else a", "reserved"),
        ("1,5 * a", "decimal point"),
        ("log(a, 2)", "one argument"),
        ("2 a", "missing operator"),
        (" ", "empty"),
    ],
    ids=lambda text: text[:20],
)
def test_anything_but_arithmetic_is_refused(text, words):
    with pytest.raises(DataError, match=words):
        Formula(text)


UNITS = {"V": "V", "I": "mA", "t": "s", "g": "ppm", "T": "degC", "a": "1/K", "angle": "deg"}


@pytest.mark.parametrize(
    ("text", "unit"),
    [("V/I", "Ω"), ("V*I*t", "J"), ("sqrt(V^2)*(1+g) - 1", "V"), ("V/t", "V/s"), ("1 + a*(T - 20)", ""), ("2*T", "°C")],
)
def test_the_unit_of_a_formula(text, unit):
    assert Formula(text).unit(UNITS) == unit


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("V + 2*I", "V is in V, and 2[*]I is in A"),
        ("exp(V)", "V is in V"),
        ("V**g", "V is in V"),
        ("I - 4", "I is not given in SI"),
        ("sin(90 - angle)", "angle is not given in SI"),
    ],
)
def test_units_that_clash_are_named(text, words):
    with pytest.raises(DataError, match=words):
        Formula(text).unit(UNITS)


def test_units_as_people_write_them():
    sizes = {
        "kg/m3": 1,
        "m/s²": 1,
        "µΩ": 1e-6,
        "kOhm": 1e3,
        "uV/degC": 1e-6,
        "%": 0.01,
        "deg": math.pi / 180,
        "h": 3600,
    }
    assert {text: parse_unit(text).size for text in sizes} == pytest.approx(sizes, rel=1e-15)
    for text in ("m**9**9**9", "9**9**9", "((m^99)^99)^99 km^-99 m", "dB", "degF", "furlongs per blip", "V/", "m" * 99):
        with pytest.raises(DataError, match="unit"):
            parse_unit(text)


@pytest.mark.parametrize("function", PARTIALS, ids=lambda function: function.__name__)
def test_an_interval_holds_every_value_and_little_more(function):
    random = np.random.default_rng(5)
    ends = np.sort(random.uniform(-1, 1, (function.nin, 2, 300)) * random.choice([1, 8], 300), axis=1)
    if function in (np.power, np.float_power):
        ends[1, :, :150] = random.integers(-3, 4, 150)
    bound = function(*(Interval(*pair) for pair in ends))
    steps = np.meshgrid(*[np.linspace(0, 1, 41 if function.nin == 2 else 1001)] * function.nin)
    with np.errstate(all="ignore"):
        inside = (np.clip(a + (b - a) * t.reshape(-1, 1), a, b) for (a, b), t in zip(ends, steps, strict=True))
        values = function(*inside)
    finite = np.isfinite(bound.high - bound.low)
    assert finite.any()
    assert np.isfinite(values[:, finite]).all()
    low, high = values[:, finite].min(axis=0), values[:, finite].max(axis=0)
    assert ((bound.low[finite] <= low) & (high <= bound.high[finite])).all()
    assert np.median(2 * bound.half_width[finite] - (high - low)) < 0.01


def test_the_worst_case_of_a_formula():
    bound = Formula("V / I")(V=Interval.around(10, 1), I=Interval(1, 2))
    assert (bound.low, bound.high) == pytest.approx((4.5, 11))
    assert Formula("1 / I")(I=Interval(-1, 2)).high == math.inf

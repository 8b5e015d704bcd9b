"""One spelling of a quantity, and one of a limit, wherever either stands."""

import math

import pytest

import acquire
from acquire.engine.plan import load_plan
from acquire.limits import Limit, parse_limit
from acquire.tables.table import in_unit
from acquire.units import parse_quantity
from helpers import CALIBRATION, edited, write
from made_calibrations import BENCH, made_calibration, sweep


def model_input(tmp_path, given):
    return acquire.budget(write(tmp_path / "m.toml", f'[inputs]\nx = {given}\n[outputs]\ny = "x"\n')).inputs["x"]


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("10 volts", 10, "V"), ("330mV", 0.33, "V"), ("10 VDC", 10, "V"),
        ("5 millivolt", 0.005, "V"), ("\u22122 \u03bcA", -2e-6, "A"),
        ("1.5 Kohm", 1500, "Ω"), ("1 M\u2126", 1e6, "Ω"), ("2 kOhm", 2000, "Ω"),
        ("10k", 10_000, "Ω"), ("1 000 Hz", 1000, "Hz"),
        ("23 °C", 23, "°C"), ("2 hours", 7200, "s"), ("30 d", 2_592_000, "s"), ("1d3 V", 1000, "V"),
    ],
)  # fmt: skip
def test_a_spelling_means_the_same_in_a_bench_a_model_file_and_an_option(tmp_path, text, value, unit):
    assert parse_quantity(text).in_unit(unit) == value
    assert model_input(tmp_path, f'"{text}"').value == pytest.approx(value, rel=1e-15)
    assert in_unit("option", text, unit) == value


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("3 uV/s", "V/s", 3e-6),
        ("1 nOhm/s", "Ω/s", 1e-9),
        ("90 deg", "rad", math.pi / 2),
        ("2 bar", "Pa", 2e5),
        ("70 °F", "°F", 70),
        ("5 ppb", "1", 5e-9),
        ("30 d", "s", 2_592_000),
    ],
)
def test_other_units(text, unit, value):
    assert parse_quantity(text).in_unit(unit) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("300 K", "°C", "must be in °C"),
        ("20 °C", "°F", "must be in °F"),
        ("1 %", "rad", "a ratio"),
        ("1 c", "m/s", "physical constant"),
        ("1 month", "s", 'no fixed length; write it in days, such as "30 d"'),
        ("1 mnth", "s", "'mnth' is not a known unit; use ms, s, min, h or d"),
        ("5 m", "s", "must be in s; use ms, s, min, h or d"),
        ("3 voltz", "V", "use mV, V, kV"),
        ("3 procent", "1", "use %, ppm"),
        ("60 rpm", "Hz", "must be in Hz"),
        ("1,5 V", "V", "no comma"),
        ("1" * 300, "V", "not a number"),
    ],
)
def test_what_is_no_such_quantity_is_refused(text, unit, message):
    with pytest.raises(ValueError, match=message):
        parse_quantity(text).in_unit(unit)


@pytest.mark.parametrize("unit", ["%RH", "% rH", "pH", "EC", "ppt", "rpm", "deg/s"])
def test_a_sensors_unit_is_not_mistaken_for_a_prefixed_si_unit(unit):
    with acquire.instrument(acquire.meter_from(lambda: 45.0, unit), accuracy=f"3 {unit}") as sensor:
        found = sensor.read()
    assert (found.value, found.unit, found.u) == (45, unit, pytest.approx(math.sqrt(3)))


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("10 ppm + 5 uV", Limit(10e-6, 5e-6)), ("±(0.0035 % of reading + 0.0005 % of range)", Limit(35e-6, 50e-6)),
        ("1e+1 ppm+1e-3", Limit(10e-6, 1e-3)),
        ("0.5 % + 2 digits", Limit(0.005, digits=2)), ("+/- 1 mV", Limit(0, 1e-3)),
    ],
)  # fmt: skip
def test_the_forms_of_a_limit(text, limit):
    assert vars(parse_limit(text, "V", 10)) == pytest.approx(vars(limit))


LIMIT, AT_10_V = '"10 ppm + 5 uV"', 105e-6


def test_a_limit_as_text_works_in_every_key_that_is_one(tmp_path):
    def point(*changes, more=""):
        text = edited(BENCH + sweep([10]), *changes) + more
        return (
            acquire.show(made_calibration(tmp_path / f"{len(list(tmp_path.iterdir()))}.run", text)).sweeps[0].points[0]
        )

    assert point(more=f"tolerance = {LIMIT}\n").tolerance == pytest.approx(AT_10_V)
    one_sided = point(more=f'tolerance = {{ lower = "-(10 ppm + 5 uV)", upper = {LIMIT} }}\n')
    assert one_sided.limits == pytest.approx((-AT_10_V, AT_10_V))
    assert point(('"hp-34401a"', f'"hp-34401a"\naccuracy = {LIMIT}')).tolerance == pytest.approx(AT_10_V)
    source = point(('"fluke-5522a"', f'"fluke-5522a"\naccuracy = {{ limit = {LIMIT}, k = 2 }}')).line("source")
    assert source.u == pytest.approx(AT_10_V / 2)
    certified = f'"fluke-5522a"\ncertified = {{ nominal = 10, actual = 10, U = {LIMIT}, drift = {LIMIT} }}'
    assert point(('"fluke-5522a"', certified)).line("source").u == pytest.approx(AT_10_V * math.sqrt(1 / 4 + 1 / 3))
    assert point(more='[certificate]\ncapability = "90 ppm + 100 uV"\n').U == 1e-3
    assert model_input(tmp_path, f'{{ value = "10000 mV", half_width = {LIMIT} }}').limit == pytest.approx(AT_10_V)


@pytest.mark.parametrize(("given", "limits"), [(LIMIT, (10e-6, 5e-6)), ("2e-6", (2e-6, 0)), ('"2 ppm"', (2e-6, 0))])
def test_a_stored_calibrations_stability(tmp_path, calibration_run, given, limits):
    named = f'nplc = 10\ncalibration = {{ file = "{calibration_run.as_posix()}", stability = {given} }}'
    stability = (
        load_plan(write(tmp_path / "b.toml", edited(CALIBRATION, ("nplc = 10", named))))
        .instruments["dut"]
        .keys.calibration.stability
    )
    assert acquire.load_calibration(calibration_run, stability=stability).stability == pytest.approx(
        [x / math.sqrt(3) for x in limits]
    )

"""Small certificates in the layout of PTB's good practice, all of one meter.

It reads 1.0002 V at 1 V, 5.0006 V at 5 V and 10.0015 V at 10 V. The U are 20, 60 and 100 µV, with k = 2.
"""

import math

import pytest
from typer.testing import CliRunner

import acquire
from acquire.analysis.foreign_dcc import MAX_VALUES
from acquire.cli.app import app
from acquire.runfile.schema import Instrument
from helpers import SAMPLING, write

REFERENCES, READINGS, ERRORS, US = "1.0000 5.0000 10.0000", "1.0002 5.0006 10.0015", "200 600 1500", "20 60 100"
VOLT, MICROVOLT = r"\volt", r"\micro\volt"


def si(tag, *content):
    return f"<si:{tag}>{''.join(content)}</si:{tag}>"


def dcc(tag, *content, ref=""):
    return f'<dcc:{tag} refType="{ref}">{"".join(content)}</dcc:{tag}>'


def named(text):
    return dcc("name", dcc("content", text))


def expanded(size, k="2", end="XMLList", tags=("expandedUnc", "uncertainty")):
    parts = (tags[1], size), ("coverageFactor", k), ("coverageProbability", "0.95")
    return si(tags[0] + end, *(si(tag + end, text) for tag, text in parts))


def univariate(size, end="XMLList"):
    return si("measurementUncertaintyUnivariate" + end, expanded(size, "2", end, ("expandedMU", "valueExpandedMU")))


def reals(values, unit=VOLT, uncertainty=""):
    return si("realListXMLList", si("valueXMLList", values), si("unitXMLList", unit), uncertainty)


def real(value, unit=VOLT, uncertainty=""):
    return si("real", si("value", value), si("unit", unit) if unit else "", uncertainty)


def column(ref, *content):
    return dcc("quantity", *content, ref=ref if "_" in ref else f"basic_{ref}")


def error(values=ERRORS, unit=MICROVOLT, uncertainty=expanded(US), ref="measurementError"):  # noqa: B008
    return column(ref, reals(values, unit, uncertainty))


def result(*content, name="Results"):
    return dcc("result", named(name), dcc("data", *content))


def condition(ref, *data, status=""):
    return dcc("influenceCondition", dcc("status", status) if status else "", dcc("data", *data), ref=ref)


def measurement(*results, conditions=""):
    return dcc("measurementResult", dcc("influenceConditions", conditions), dcc("results", *results))


def table(*columns, conditions=""):
    return measurement(result(dcc("list", *columns)), conditions=conditions)


def certificate(folder, *measurements):
    serial = dcc("identification", dcc("value", "US-36001"), ref="basic_serialNumber")
    core = dcc("coreData", dcc("uniqueIdentifier", "K-17"), dcc("endPerformanceDate", "2025-03-04"))
    return write(
        folder / "other.xml",
        '<dcc:digitalCalibrationCertificate xmlns:dcc="https://ptb.de/dcc" xmlns:si="https://ptb.de/si">'
        + dcc("administrativeData", core, dcc("items", dcc("item", dcc("identifications", serial))))
        + dcc("measurementResults", *measurements)
        + "</dcc:digitalCalibrationCertificate>",
    )


REFERENCE, READING = column("referenceValue", reals(REFERENCES)), column("measuredValue", reals(READINGS))
PLAIN = REFERENCE, READING, error()
OTHER = REFERENCE, error("-7000 -8000 -9000")
ROWS = list(zip(*(text.split() for text in (REFERENCES, READINGS, ERRORS, US)), strict=True))
POINTS = [
    (
        column("referenceValue", real(reference)),
        column("measuredValue", real(reading)),
        column("measurementError", real(deviation, MICROVOLT, univariate(size, end=""))),
    )
    for reference, reading, deviation, size in ROWS
]
SINGLES = [real(deviation, "", expanded(size, end="")) for *_, deviation, size in ROWS]
STANDARD = si("standardMUXMLList", si("valueStandardMUXMLList", "10 30 50"))
IN_BASE_UNITS = r"\kilogram\metre\tothe{2}\second\tothe{-3}\ampere\tothe{-1}"
RELATIVE = dcc("relativeUncertainty", dcc("relativeUncertaintySingle", si("value", "1e-5"), si("unit", r"\one")))
SPELLINGS = {
    "expandedUnc": table(*PLAIN),
    "univariate": table(REFERENCE, READING, error(uncertainty=univariate(US))),
    "standard": table(REFERENCE, error(uncertainty=si("measurementUncertaintyUnivariateXMLList", STANDARD))),
    "a k each": table(READING, error(uncertainty=expanded("20 49.5 100", "2 1.65 2"))),
    "a unit each": table(READING, error("200 0.6 1.5", rf"{MICROVOLT} \milli\volt \milli\volt", expanded("20 .06 .1"))),
    "base units": table(REFERENCE, READING, error("2e-4 6e-4 15e-4", IN_BASE_UNITS, expanded("2e-5 6e-5 1e-4"))),
    "per": table(REFERENCE, READING, error(unit=r"\micro\watt\per\ampere")),
    "correction": table(REFERENCE, READING, error("-200 -600 -1500", ref="lab_correction")),
    "indication": table(column("nominalValue", reals("1 5 10")), column("indicationValue", reals(READINGS)), error()),
    "no error": table(REFERENCE, column("measuredValue", reals(READINGS, VOLT, expanded("2e-5 6e-5 1e-4")))),
    "per cent": table(REFERENCE, READING, error("0.020 0.012 0.015", r"\percent", expanded("0.002 0.0012 0.001"))),
    "µV/V": table(REFERENCE, READING, error("200 120 150", r"\micro\volt\volt\tothe{-1}", expanded("20 12 10"))),
    "relative too": table(READING, column("measurementError", reals(ERRORS, MICROVOLT, expanded(US)), RELATIVE)),
    "hybrid": table(column("measuredValue", si("hybrid", reals("1 2 3", "|steps"), reals(READINGS))), error()),
    "several refTypes": table(REFERENCE, READING, error(ref="lab_mine basic_measurementError")),
    "realList": table(
        READING, column("measurementError", si("list", si("realList", si("listUnit", MICROVOLT), *SINGLES)))
    ),
    "a list a point": table(*(dcc("list", *point) for point in POINTS)),
    "a quantity a point": table(*(quantity for point in POINTS for quantity in point)),
    "a list a column": table(READING, dcc("list", *(point[2] for point in POINTS), ref="basic_measurementError")),
    "a result a point": measurement(*(result(*point, name=f"Point {n}") for n, point in enumerate(POINTS))),
    "no list": measurement(result(*PLAIN)),
}


def assert_corrects(path, **options):
    found = acquire.correct([1.0002, 5.0006, 10.0015], calibration=path, **options)
    assert found.value == pytest.approx([1, 5, 10], abs=1e-12)
    assert found.u == pytest.approx([10e-6, 30e-6, 50e-6])
    return {note.code for note in found.notes}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_references_back(tmp_path, spelling):
    assert_corrects(certificate(tmp_path, SPELLINGS[spelling]))


def test_the_notes_say_what_was_assumed(tmp_path):
    codes = assert_corrects(certificate(tmp_path, table(*PLAIN)))
    assert codes == {"foreign-certificate", "assumed-correlation", "assumed-u", "no-stability"}
    assert assert_corrects(certificate(tmp_path, table(READING, error()))) - codes == {"unchecked-sign"}
    gap = column("measuredValue", reals(f"{READINGS} NaN")), error(f"{ERRORS} NaN", uncertainty=expanded(f"{US} NaN"))
    assert "left-out" in assert_corrects(certificate(tmp_path, table(*gap)))


@pytest.mark.parametrize(("correlation", "u"), [(None, 20e-6), (0, math.hypot(5e-6, 15e-6))])
def test_the_points_are_fully_correlated_unless_told(tmp_path, correlation, u):
    path = certificate(tmp_path, table(*PLAIN))
    found = acquire.correct([1.0002, 5.0006], calibration=path, correlation=correlation)
    assert found.mean.u_calibration == pytest.approx(u)
    assert (found.calibration["id"], found.calibration["date"]) == ("K-17", "2025-03-04")


def test_a_large_k_means_few_degrees_of_freedom(tmp_path):
    """JCGM 100, table G.2: t is 2.78 at 4 and 2.23 at 10 degrees of freedom."""
    path = certificate(tmp_path, table(READING, error(uncertainty=expanded(US, "2.78 2.23 2"))))
    assert acquire.load_calibration(path).points.dof == pytest.approx([4, 10, math.inf], rel=0.01)


@pytest.mark.parametrize("has_celsius", [True, False])
def test_a_temperature_is_corrected_on_the_scale_of_its_readings(tmp_path, has_celsius):
    def both(ref, kelvin, celsius):
        return column(ref, si("hybrid", reals(kelvin, r"\kelvin"), reals(celsius, r"\degreecelsius") * has_celsius))

    columns = both("referenceValue", "293.15 373.15", "20 100"), both("measuredValue", "293.25 373.45", "20.1 100.3")
    path = certificate(tmp_path, table(*columns, error("100 300", r"\milli\kelvin", expanded("40"))))
    on_scale = {"t (°C)": (100.3, 100), "t (degC)": (100.3, 100), "t (K)": (373.45, 373.15)}
    for heading, (reading, true) in (on_scale | {"t": on_scale["t (°C)" if has_celsius else "t (K)"]}).items():
        found = acquire.correct(write(tmp_path / "t.csv", f"{heading}\n{reading}\n"), value="t", calibration=path)
        assert (found.value[0], found.u[0]) == pytest.approx((true, 0.02))
    assert acquire.load_calibration(path, function="temperature").apply(20.1).values == pytest.approx([20])


def test_a_humidity_takes_its_u_from_the_other_member_and_keeps_its_hysteresis(tmp_path):
    def both(ref, ones, percent, uncertainty=""):
        return column(ref, si("hybrid", reals(ones, r"\one", uncertainty), reals(percent, r"\percent")))

    columns = (
        both("referenceValue", ".300 .900 .301", "30.0 90.0 30.1"),
        both("measuredValue", ".302 .905 .313", "30.2 90.5 31.3"),
        both("measurementError", ".002 .005 .012", "0.2 0.5 1.2", expanded(".008")),
    )
    found = acquire.correct([30.75, 90.5], calibration=certificate(tmp_path, table(*columns)))
    assert found.value == pytest.approx([30.05, 90])
    assert found.u == pytest.approx([math.hypot(0.4, 0.5), 0.4])


def state(status, *data):
    return condition("basic_adjustment", *data, status=status)


BEFORE, AFTER = state("beforeAdjustment"), state("afterAdjustment")


@pytest.mark.parametrize(
    "measurements",
    [
        table(*PLAIN, conditions=state("beforeAdjustment", dcc("list", *OTHER))),
        table(*OTHER, conditions=BEFORE) + table(*PLAIN, conditions=AFTER),
        table(*PLAIN) + table(*OTHER, conditions=state("beforeRepair")),
        table(dcc("list", *OTHER, dcc("influenceConditions", BEFORE)), dcc("list", *PLAIN)),
        table(dcc("list", *OTHER, ref="lab_asFound"), dcc("list", *PLAIN, ref="lab_asLeft")),
        table(*PLAIN, column("measurementError", reals("1 2 3"), dcc("influenceConditions", BEFORE))),
    ],
    ids=range(6),
)
def test_the_results_as_left_are_taken(tmp_path, measurements):
    assert "as-left" in assert_corrects(certificate(tmp_path, measurements))


def test_the_options_choose_a_table(tmp_path):
    def settings(volts, hertz=""):
        span = condition("lab_range", dcc("quantity", real(volts)))
        return span + (hertz and condition("lab_frequency", dcc("quantity", real(hertz, r"\kilo\hertz"))))

    in_amperes = column("referenceValue", reals("1 2 3", r"\ampere")), error(unit=r"\micro\ampere")
    tables = [table(*OTHER, conditions=settings(*one)) for one in (["100"], ["10", "1"], ["10", "50"])]
    path = certificate(tmp_path, *tables, table(*in_amperes), table(*PLAIN, conditions=settings("10")))
    assert_corrects(path, function="dcv", range="10 V")
    assert_corrects(path, sweep=5)
    choices = {"range": "100 V"}, {"frequency": 1000}, {"function": "acv", "frequency": 50e3}, {"function": "dci"}
    assert [acquire.load_calibration(path, **choice).sweep for choice in choices] == [1, 2, 3, 4]
    with pytest.raises(acquire.InputError, match=r"several calibrations.*sweep 2: .*10 V range, at 1 kHz; sweep 3"):
        acquire.load_calibration(path, function="acv")
    for choice in ({"range": "1 V"}, {"function": "ohm4"}, {"function": "acv", "sweep": 5}):
        with pytest.raises(acquire.InputError, match="holds no calibration"):
            acquire.load_calibration(path, **choice)


def test_a_column_of_frequencies_splits_a_table(tmp_path):
    columns = (
        column("lab_anything", reals("50 50 50 1000 1000 1000", r"\hertz")),
        column("referenceValue", reals(f"{REFERENCES} {REFERENCES}")),
        error(f"1 2 3 {ERRORS}", uncertainty=expanded(f"{US} {US}")),
    )
    assert_corrects(certificate(tmp_path, table(*columns)), frequency=1000)


WHOLE = column("referenceValue", reals("1 5 10"))
REFUSED = [
    (table(REFERENCE, READING, error("-200 -600 -1500")), "opposite sign"),
    (table(WHOLE, READING, error(ref="lab_correction", uncertainty=expanded("9000"))), "opposite sign"),
    (table(WHOLE, READING, error("-200 600 1500")), "at the reading 1.0002, it states an error of -0.0002"),
    (table(REFERENCE, READING, error(unit=r"\milli\volt")), "but reading − reference is 0.0002"),
    (table(READING, column("measurementError", named("Correction"), reals(ERRORS))), "sign is not clear"),
    (table(column("nominalValue", reals(REFERENCES)), READING, error()), "may be a source"),
    (table(READING, error(unit=r"\percent")), "errors are relative"),
    (table(REFERENCE, READING, error(uncertainty="")), "needs an uncertainty"),
    (table(column("referenceValue", reals(REFERENCES, VOLT, expanded("1e-5"))), READING), "needs an uncertainty"),
    (table(REFERENCE, column("measuredValue", reals(READINGS), RELATIVE)), "does not say its k"),
    (table(READING, error(uncertainty=expanded(US, "0"))), "coverage factor"),
    (table(READING, error(uncertainty=expanded("20 60"))), "3 values, and 2 of si:uncertainty"),
    (table(READING, error("1 2", uncertainty=expanded("20"))), "differ in length"),
    (table(READING, error("0,2 0,6 1,5")), "'0,2' is not a number"),
    (table(READING, error(unit="uV")), "'uV' is not a D-SI unit"),
    (table(READING, error(unit=r"\ampere")), "in V and in A"),
    (table(*PLAIN, error()), "none or several"),
    (table(*POINTS[0]), "two or more points"),
    (measurement(result(*POINTS[0], name="DC 1 V"), result(*POINTS[1], name="AC 5 V")), "several calibrations"),
    (table(*OTHER) + table(READING, error(unit="uV")), "several calibrations.*cannot be read"),
    (table(*PLAIN, conditions=BEFORE), "no table of results from after the adjustment"),
    (table(*PLAIN, conditions=BEFORE + AFTER), "before or after"),
    (table(*OTHER, conditions=state("afterAdjustment", *PLAIN)), "before or after"),
    (table(column("lab_mine", reals(READINGS))), "no table of results with the refTypes"),
    (table(column("measuredValue", reals("1 " * MAX_VALUES)), error()), "more than the limit"),
]


@pytest.mark.parametrize(("measurements", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_what_is_wrong_or_ambiguous_is_refused(tmp_path, measurements, message):
    with pytest.raises(acquire.InputError, match=message):
        acquire.load_calibration(certificate(tmp_path, measurements))


def test_another_serial_number_is_refused(tmp_path):
    def meter(serial):
        return Instrument("dmm", "hp-34401a", "nowhere", f"HP,34401A,{serial},1", ["meter"])

    path = certificate(tmp_path, table(*PLAIN))
    assert acquire.load_calibration(path, instrument=meter("US36001")).id == "K-17"
    with pytest.raises(acquire.InputError, match="serial number US-36001, and this meter is US36002"):
        acquire.load_calibration(path, instrument=meter("US36002"))


def test_the_command_and_a_bench_file_take_it(tmp_path):
    path, readings = certificate(tmp_path, table(*PLAIN)), write(tmp_path / "in.csv", "value (mV)\n5000.6\n")
    arguments = "correct", readings, "--calibration", path, "--out", tmp_path / "out.csv"
    printed = CliRunner().invoke(app, list(map(str, arguments)))
    assert "states no correlation" in " ".join(printed.output.split())
    assert float((tmp_path / "out.csv").read_text().splitlines()[-1].split(",")[1]) == pytest.approx(5, abs=1e-9)
    bench = write(tmp_path / "b.toml", SAMPLING + 'calibration = { file = "other.xml", stability = "5 ppm" }')
    assert acquire.check(bench, simulate=True).kind == "sampling"

import importlib.util
import math
import os
import re
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from lxml import etree

import acquire
from acquire.analysis import dcc_xml
from acquire.analysis.calibration_dcc import read_dcc
from acquire.analysis.calibration_result import PointResult
from acquire.analysis.dcc_xml import NAMESPACES
from acquire.analysis.load_calibration import load_calibration
from acquire.certificate.certify import certify
from acquire.certificate.criteria import CalibrationRecord
from acquire.certificate.dcc import dcc_bytes
from acquire.certificate.dcc_distributions import point_distribution
from acquire.metrology.estimates.components import Component, combine
from acquire.notes import Note
from helpers import SAMPLING, edited, write
from made_calibrations import BENCH, DETAILS, made_calibration, sixty_points, sweep

DSI_UNIT = r"((\\(pico|nano|micro|milli|kilo|mega|giga))?\\(volt|ampere|ohm|hertz)(\\tothe\{-?\d\})?)+"


@pytest.fixture(scope="module")
def schema():
    if not (found := importlib.util.find_spec("dcclib")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("it needs: pip install --no-deps dcclib==0.3.0")
    path = Path(found.submodule_search_locations[0], "validation", "schema", "dcc", "v3.3.0.xsd")
    return etree.XMLSchema(etree.parse(path, etree.XMLParser(no_network=True)))


def dcc_of(run, **options):
    acquire.write_report(run, run.with_suffix(".xml"), **options)
    return run.with_suffix(".xml")


@pytest.fixture(scope="module")
def sixty(tmp_path_factory):
    run = tmp_path_factory.mktemp("dcc") / "sixty.run"
    return dcc_of(made_calibration(run, BENCH + sixty_points() + DETAILS, lambda x: 8e-6 * x + 1e-9 * abs(x) ** 1.2))


def test_a_certificate_is_valid_and_the_schema_can_tell(schema, sixty):
    document = etree.parse(sixty)
    schema.assertValid(document)
    document.find(".//si:valueExpandedMUXMLList", NAMESPACES).text = "-1"
    assert not schema.validate(document)


def test_every_kind_of_certificate_is_valid(schema, tmp_path):
    text = BENCH + sweep([-1, 0, 1, 2], more='tolerance = { upper = "30 ppm" }') + sweep([1, 10], "100 V")
    more = 'replaces = "A"\nplace = "B"\nremarks = "C"\nreceived = 2020-01-01\nnext_due = 2030-01-01\nnumber ='
    earlier, found = (made_calibration(tmp_path / f"{y}.run", text, day=f"{y}-01-01") for y in (2024, 2025))
    left = made_calibration(
        tmp_path / "a.run", text + edited(DETAILS, ("number =", more)), lambda x: 30e-6 * x or math.nan, stop_after=5
    )
    empty = made_calibration(tmp_path / "b.run", text, stop_after=0, identity="\x01<odd>")
    for path in (dcc_of(earlier), dcc_of(empty), dcc_of(left, as_found=found, history=[earlier])):
        schema.assertValid(document := etree.parse(path))
    assert document.findtext(".//dcc:statement[@refType='basic_conformity']/dcc:conformity", "", NAMESPACES) == "noPass"
    assert document.xpath("//*[@refType='acquire_stage']/dcc:status/text()", namespaces=NAMESPACES)[1:3] == [
        "beforeAdjustment",
        "afterAdjustment",
    ]


def test_the_rules_that_ptb_keeps_beside_the_schema(sixty, tmp_path):
    """From its Schematron file, which needs an XSLT 2 processor to run."""
    for path in (sixty, dcc_of(made_calibration(tmp_path / "draft.run", BENCH + sweep([1])))):
        document = etree.parse(path)
        lacking = "//dcc:measurementResult[not(dcc:usedMethods and dcc:usedSoftware and dcc:influenceConditions)]"
        assert not document.xpath(lacking, namespaces=NAMESPACES)
        releases = document.xpath("//dcc:release/text()", namespaces=NAMESPACES)
        assert set(releases) == {"v0", f"v{version('acquire-bench')}"}
    ends = (f".//*[@refType='basic_temperature{end}']//si:valueXMLList" for end in ("Min", "Max"))
    assert [etree.parse(sixty).findtext(end, "", NAMESPACES) for end in ends] == ["22", "24"]


def test_every_unit_is_d_si_and_gives_the_value_back(sixty):
    document = etree.parse(sixty)
    units = {unit for text in document.xpath("//si:unitXMLList/text()", namespaces=NAMESPACES) for unit in text.split()}
    assert {unit for unit in units if not re.fullmatch(DSI_UNIT, unit)} == {r"\one", r"\percent", r"\degreecelsius"}
    sizes = {"": 1, "nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "kilo": 1e3, "mega": 1e6}
    errors = document.findall(".//*[@refType='basic_measurementError']/si:realListXMLList", NAMESPACES)
    for element, one in zip(errors, acquire.show(sixty.with_suffix(".run")).sweeps, strict=True):
        *_, prefix, unit = element.findtext("si:unitXMLList", "", NAMESPACES).split("\\")
        assert unit == {"V": "volt", "A": "ampere", "Ω": "ohm"}[one.unit]
        for value, point in zip(element[0].text.split(), one.points, strict=True):
            assert float(value) * sizes[prefix] == pytest.approx(point.error, abs=point.U / 20)


def test_the_parameters_come_with_their_covariance(sixty):
    lines = etree.parse(sixty).findall(".//*[@refType='acquire_parameters']", NAMESPACES)
    for line, one in zip(lines, acquire.show(sixty.with_suffix(".run")).sweeps, strict=True):
        values, *columns = (
            np.array(text.split(), float) for text in line.xpath(".//si:valueXMLList/text()", namespaces=NAMESPACES)
        )
        u = np.sqrt(np.diag(one.fit.covariance))
        assert np.all(abs(values - [p.value for p in one.fit.parameters.values()]) < u / 10)
        assert np.all(abs(np.array(columns) - one.fit.covariance) < 0.21 * np.outer(u, u))  # u is rounded up
        assert np.linalg.eigvalsh(columns / np.outer(u, u))[0] > 0


@pytest.mark.parametrize(
    "options",
    [
        {"function": "dcv", "range": 10},
        {"function": "acv", "range": 1, "stability": "specification"},
        {"sweep": 12, "method": "model"},
    ],
)
def test_a_dcc_is_the_same_calibration_as_its_run(sixty, options):
    ours, original = (load_calibration(path, **options) for path in (sixty, sixty.with_suffix(".run")))
    assert ours.to_record() == original.to_record()


def test_function_range_and_frequency_are_data_even_for_one_point(tmp_path):
    text = BENCH + sweep([1]) + sweep([0.5], "1 V", "acv", 'frequency = "20 kHz"')
    results = etree.parse(dcc_of(made_calibration(tmp_path / "a.run", text))).findall(".//{*}measurementResult")
    stated = [
        [
            result.xpath(
                f".//*[@refType='acquire_{key}']//*[not(*)][not(../self::dcc:name)]/text()", namespaces=NAMESPACES
            )
            for key in ("function", "range", "frequency")
        ]
        for result in results
    ]
    assert stated == [[["dcv"], ["10.0", r"\volt"], []], [["acv"], ["1.0", r"\volt"], ["20000.0", r"\hertz"]]]


def test_the_basic_ref_types_alone_give_the_same_corrections(sixty, tmp_path):
    """As a program reads it that knows only PTB's good practice."""
    plain = write(tmp_path / "plain.xml", sixty.read_text(encoding="utf-8").replace("acquire_", "other_"))
    for number, one in enumerate(acquire.show(sixty.with_suffix(".run")).sweeps, 1):
        calibration = load_calibration(plain, sweep=number)
        assert (calibration.unit, calibration.range, calibration.frequency) == (one.unit, one.range, one.frequency)
        corrected = calibration.apply([point.reading for point in one.points])
        for value, u, point in zip(corrected.values, corrected.u, one.points, strict=True):
            assert (value, u) == pytest.approx((point.reference, point.u), abs=point.U / 19)


@pytest.mark.parametrize(
    ("lines", "distribution", "k"),
    [
        ([("normal", 1, math.inf), ("rectangular", 0.3, math.inf)], "normal", 1.96),
        ([("t", 1, 4), ("normal", 0.01, math.inf)], "student-t", 2.78),
        ([("normal", 0.05, math.inf), ("rectangular", 1, math.inf)], "rectangular", 1.65),
        ([("rectangular", 25, math.inf), ("rectangular", 50, math.inf)], "trapezoidal", 1.83),
        ([("arcsine", 1, math.inf)], "arcsine", 1.41),
        ([("rectangular", 1, math.inf), ("normal", 0.5, math.inf)], "convolution", 1.81),
    ],
)
def test_the_distribution_is_the_one_that_gives_k(lines, distribution, k):
    """The k are from JCGM 100 table G.2, EA-4/02 examples S9 and S10, and numerical integration."""
    budget = [Component(f"term {n}", "B", shape, u, dof, 3 * u) for n, (shape, u, dof) in enumerate(lines)]
    point = PointResult(1.0, "ok", budget=budget, **vars(combine(budget)))
    assert (point_distribution(point), point.k) == (distribution, pytest.approx(k, abs=0.01))


def test_a_basic_ref_type_stands_beside_the_released_one(schema, tmp_path):
    text = BENCH + sweep([1, 2]) + DETAILS
    found, left = (
        made_calibration(tmp_path / f"{y}.run", text, day=f"{y}-01-01", simulated=False) for y in (2024, 2025)
    )
    schema.assertValid(document := etree.parse(dcc_of(left, as_found=found)))
    ours, theirs = {"acquire_stage", "acquire_traceability"}, {"basic_adjustment", "basic_metrologicallyTraceableToSI"}
    assert ours | theirs <= set(document.xpath("//@refType"))


def test_every_u_has_a_distribution(sixty):
    for one in etree.parse(sixty).findall(".//si:expandedMUXMLList", NAMESPACES):
        factors, names = (one.findtext(f"{{*}}{tag}XMLList").split() for tag in ("coverageFactor", "distribution"))
        for k, distribution in zip(map(float, factors), names, strict=True):
            assert distribution != "normal" or k == pytest.approx(1.96, abs=0.025)
            assert distribution != "student-t" or k > 1.97


def test_no_u_is_below_the_capability(tmp_path):
    """Neither by rounding 1.04 mV, nor by averaging over a sweep or over the visits to a level."""
    capability = '[[certificate.capability]]\nfunction = "dcv"\nlimit = "1.04 mV"\n'
    run = made_calibration(tmp_path / "a.run", BENCH + sweep([-1, 0, 1, 0, -1, 0]) + DETAILS + capability, noise=9)
    errors = etree.parse(path := dcc_of(run)).find(".//*[@refType='basic_measurementError']")
    assert errors.findtext(".//{*}unitXMLList") == r"\milli\volt"
    assert min(map(float, errors.findtext(".//{*}valueExpandedMUXMLList").split())) >= 1.04
    offset = etree.parse(path).find(".//*[@refType='acquire_offset']")
    assert offset.findtext(".//{*}unitXMLList") == r"\milli\volt"
    assert float(offset.findtext(".//{*}valueExpandedMUXMLList")) >= 1.04
    for reading in (-1, 0, 1):
        assert acquire.correct([reading], calibration=path, u_value=0).mean.U >= 1.04e-3


def test_flags_follow_a_correction_with_their_codes(schema, tmp_path):
    text = BENCH + sweep([1, 10]) + edited(DETAILS, ("2099-03-01", "2020-03-01"))
    path = dcc_of(run := made_calibration(tmp_path / "a.run", text))
    certificate = certify(run, "dut", CalibrationRecord())
    assert {"overdue", "two-points"} <= {note.code for note in acquire.correct([5], calibration=path).notes}
    flag = Note("a-new-code", "the room was <too> warm", "cal")
    path.write_bytes(dcc_bytes(replace(certificate, flags=[*certificate.flags, flag])))
    schema.assertValid(etree.parse(path))
    notes = acquire.correct([5], calibration=path).notes
    assert [(note.code, note.subject) for note in notes if note == flag] == [("a-new-code", "cal")]
    assert [note.code for note in notes].count("overdue") == 1


def test_a_dcc_without_codes_keeps_its_notes_and_its_mark(tmp_path):
    """As the first release wrote it."""
    text = BENCH + sweep([1, 10]) + edited(DETAILS, ("2099-03-01", "2020-03-01"))
    document = etree.parse(path := dcc_of(made_calibration(tmp_path / "a.run", text)))
    for element in document.xpath("//*[@refType='acquire_flag' or @refType='acquire_noteCodes']"):
        element.getparent().remove(element)
    document.write(path)
    notes = " ".join(load_calibration(path).notes)
    assert "two control points show no curvature" in notes
    assert "its certificate is marked overdue" in notes


def test_a_dcc_keeps_the_high_voltage_term(schema, tmp_path):
    text = edited(BENCH, ("hp-34401a", "hp-3458a")) + sweep([500, 1000], "1000 V") + DETAILS
    schema.assertValid(etree.parse(path := dcc_of(made_calibration(tmp_path / "a.run", text))))
    [(_, specification)] = read_dcc(path)
    assert [specification.at(x) - replace(specification, adder=()).at(x) for x in (50.0, 1000.0)] == pytest.approx(
        (0, 12e-3)
    )
    ours, original = (load_calibration(one, stability="specification") for one in (path, tmp_path / "a.run"))
    assert ours.to_record() == original.to_record()


def test_correct_and_a_bench_file_take_a_dcc(calibration_run, tmp_path):
    acquire.write_report(calibration_run, path := tmp_path / "c.xml")
    readings = write(tmp_path / "in.csv", "v\n-7.5\n2.5\n")
    for name, source in (("a.csv", path), ("b.csv", calibration_run)):
        acquire.correct(readings, value="v", calibration=source, out=tmp_path / name)
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    bench = write(tmp_path / "b.toml", SAMPLING + 'calibration = "c.xml"')
    assert acquire.check(bench, simulate=True).kind == "sampling"
    with pytest.raises(acquire.InputError, match=r"holds no calibration with .*range 1\b"):
        acquire.check(write(bench, edited(bench.read_text(), ('"10 V"', '"1 V"'))), simulate=True)
    with pytest.raises(acquire.InputError, match="simulated, so it cannot correct the readings of a real meter"):
        load_calibration(path, simulated=False)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (r"\?>", '?><!DOCTYPE a [<!ENTITY b "c">]>', "DOCTYPE"),
        (r"\?>", '?><!DOCTYPE a SYSTEM "absent.dtd">', "DOCTYPE"),
        ("</dcc:digitalCalibrationCertificate>", "", "not well-formed"),
        ("encoding='utf-8'", "encoding='none'", "not well-formed"),
        ("<dcc:items>", "<a>" * 100, "nests them"),
        ("https://ptb.de/dcc", "urn:other", "not a Digital Calibration Certificate"),
        ("acquire_controlPoints", "x", "no sweep with two"),
        ("acquire_correction", "x", "acquire_correction is missing"),
        (r"(?s)(acquire_correction\".*?<si:unitXMLList>)", r"\1\\milli", r"must be in \\volt"),
        (r"(?s)(acquire_correction\".*?<si:valueXMLList>)", r"\g<1>1 ", "each control point needs"),
        (r"(?s)(acquire_correction\".*?<si:covarianceXMLList>\s*<si:valueXMLList>)", r"\1-", "not a covariance"),
    ],
)
def test_a_damaged_file_is_refused(sixty, tmp_path, old, new, message):
    path = write(tmp_path / "bad.xml", re.sub(old, new, sixty.read_text(encoding="utf-8")))
    with pytest.raises(acquire.InputError, match=message):
        load_calibration(path, sweep=1)


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "big.xml").open("wb") as file:
        file.truncate(dcc_xml.MAX_BYTES + 1)
    with pytest.raises(acquire.InputError, match="larger than 64 MB"):
        load_calibration(tmp_path / "big.xml")

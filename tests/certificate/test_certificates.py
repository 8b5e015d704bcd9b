import hashlib
import json
import math
import re
import sqlite3
import struct
from contextlib import closing
from datetime import date
from decimal import Decimal

import pytest
from lxml import etree

import acquire
from acquire.analysis.dcc_xml import NAMESPACES
from acquire.engine.plan import load_plan
from helpers import cli, edited, write
from made_calibrations import BENCH, DETAILS, made_calibration, sweep, written

ONE_SWEEP = BENCH + sweep([-10, 0, 10])
TWO_METERS = edited(ONE_SWEEP, ('["dut"]', '["dut", "other"]')) + (
    '[instruments.other]\nmodel = "hp-34401a"\naddress = "/no/such/other"\n'
)
AWKWARD = "Zażółć <b>&amp; #set $x^$ \"Щука\" 'q' \\u ]]> *_@ // --"


def certified(run, **options):
    return written(run, ".xml", **options)[0]


def test_the_three_formats_show_the_same_numbers_rounded_to_two_digits_of_u(tmp_path):
    run = made_calibration(tmp_path / "a.run", ONE_SWEEP + sweep([-0.1, 0.05], "0.1 V") + DETAILS)
    (certificate, pages), (_, [page]) = written(run, ".pdf"), written(run, ".html")
    written(run, ".xml")
    tables = etree.parse(run.with_suffix(".xml")).findall(".//dcc:result[@refType='acquire_points']", NAMESPACES)
    for table, one, unit in zip(tables, acquire.show(run).sweeps, (1, 1e-3), strict=True):
        fields = [(ref, "value") for ref in ("referenceValue", "measuredValue", "measurementError")]
        fields += [("measurementError", "valueExpandedMU"), ("measurementError", "coverageFactor")]
        columns = [
            table.findtext(f".//*[@refType='basic_{ref}']//si:{tag}XMLList", "", NAMESPACES).split()
            for ref, tag in fields
        ]
        for row, point in zip(zip(*columns, strict=True), one.points, strict=True):
            assert " ".join(row) in page
            assert "".join(row) in "".join(pages).replace(" ", "")
            assert float(row[3]) == float(f"{point.U * 1e6:.1e}")
            step = 10.0 ** (Decimal(row[3]).adjusted() - 1)
            assert float(row[2]) == pytest.approx(round(point.error * 1e6 / step) * step)
            assert float(row[1]) * unit == pytest.approx(point.reading, abs=0.51e-6 * step)
    for number, text in enumerate(pages, 1):
        assert all(mark in text for mark in ("SIMULATED", "2026-0042", f"Page {number} of {len(pages)}"))
    assert "End of certificate 2026-0042" in pages[-1]
    assert not certificate.draft
    assert not re.search("DRAFT|accredit|Next due", page + "".join(pages))


def test_the_digest_can_be_recomputed_without_acquire(calibration_run, tmp_path):
    digest = hashlib.sha256()
    with closing(sqlite3.connect(f"{calibration_run.as_uri()}?mode=ro", uri=True)) as db:
        for channel, point, n, value, status in db.execute(
            "SELECT channel, point, n, value, status FROM readings ORDER BY seq"
        ):
            bits = "" if value is None else struct.pack(">d", value + 0.0).hex()
            digest.update(f"{channel},{point},{n},{bits},{status}\n".encode())
    acquire.write_report(calibration_run, tmp_path / "c.xml")
    document = (tmp_path / "c.xml").read_text(encoding="utf-8")
    assert digest.hexdigest() in document
    assert acquire.show(calibration_run).run in document


@pytest.mark.parametrize("suffix", [".html", ".pdf", ".xml"])
def test_names_stay_text_and_an_unfinished_run_is_no_pass(tmp_path, suffix):
    text = edited(ONE_SWEEP + DETAILS, ('"Example Customer Ltd"', json.dumps(AWKWARD)), ("2099", "2020"))
    run = made_calibration(tmp_path / "a.run", text, stop_after=2, simulated=False)
    certificate, pages = written(run, suffix)
    assert (certificate.verdict, certificate.draft) == ("incomplete", True)
    assert AWKWARD in pages[0]
    assert "traceable" not in " ".join(pages)
    assert "the standard cal is past its due date, 2020-03-01" in pages[0]
    assert all("INCOMPLETE" in page and "DRAFT" in page and "SIMULATED" not in page for page in pages)


@pytest.mark.parametrize("suffix", [".html", ".pdf", ".xml"])
def test_a_run_with_no_result_at_all_still_gives_a_document(tmp_path, suffix):
    run = made_calibration(tmp_path / "a.run", ONE_SWEEP + DETAILS, lambda _: math.nan)
    certificate, pages = written(run, suffix)
    assert certificate.verdict == "incomplete"
    assert "no result at 3 of its points" in pages[0]


def test_the_command_lists_what_a_draft_lacks_and_takes_it_from_a_file(calibration_run, tmp_path):
    done = cli("report", calibration_run, "--out", tmp_path / "c.xml", "--json")
    missing = json.loads(done.stdout)["certificates"][0]["missing"]
    assert {"number", "laboratory.name", "customer.name", "item.serial", "standards.cal.due"} <= set(missing)
    assert done.returncode == 0
    assert all(key in done.stderr for key in missing)
    later = acquire.write_report(calibration_run, tmp_path / "c.xml", details=write(tmp_path / "d.toml", DETAILS))
    assert later.certificates[0].missing == []


def test_a_lab_file_goes_into_the_run_and_the_bench_file_wins(tmp_path):
    lab = acquire.init("lab", tmp_path / "lab.toml")
    text = ONE_SWEEP + '[certificate]\nlab_file = "lab.toml"\nlaboratory.phone = "1"\nauthorised_by = "Deputy"'
    run = made_calibration(tmp_path / "a.run", text)
    lab.unlink()
    details = certified(run).details
    assert (details.laboratory.name, details.laboratory.phone) == ("Example Laboratory", "1")
    assert (details.authorised_by, details.standards["cal"].due) == ("Deputy", date(2099, 1, 15))
    floor = write(tmp_path / "d.toml", 'capability = { floor = "0.3 mV", up_to = 10 }')
    assert [point.U for point in certified(run, details=floor).final.sweeps[0].points] == [0.3e-3] * 3


def test_a_standard_is_judged_on_the_day_of_the_run(tmp_path):
    text = edited(ONE_SWEEP + DETAILS, ("2099-03-01", "2021-03-01"))
    flags = [certified(made_calibration(tmp_path / f"{n}.run", text, day=f"2021-03-0{n}")).flags for n in (1, 2)]
    assert flags == [[], ["the standard cal is past its due date, 2021-03-01"]]
    assert flags[1][0] in load_plan(tmp_path / "1.toml").warnings
    renewed = write(tmp_path / "d.toml", "standards.cal = { calibrated = 2021-04-01, due = 2022-04-01 }")
    later = certified(tmp_path / "2.run", details=renewed)
    assert later.missing == ["the certificate that cal had during the run (this one is of 2021-04-01)"]
    assert any(note.endswith(flags[1][0]) for note in later.notes)


def test_a_serial_number_that_the_instrument_denies_makes_a_draft(tmp_path):
    run = made_calibration(tmp_path / "a.run", ONE_SWEEP + DETAILS + 'serial = "77"', simulated=False)
    assert certified(run).missing == ["the right serial number of cal (it answers 5248000, not 77)"]


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ("[certificate]\ncustomr = {}", "certificate.customr: unknown key; did you mean 'customer'"),
        ("[certificate]\nnumber = 42", "number: this is text"),
        ('[certificate]\nnumber = "a\\u0000"', "control character"),
        ('[certificate]\nissued = "01/02/2027"', "year-month-day"),
        ('[certificate]\ntemperature = "73 °F"', "temperature: give -70 to 100 °C"),
        ("[certificate]\nhumidity = 0.45", "humidity: give 1 to 100 %"),
        ('[certificate]\nlab_file = "none.toml"', "lab_file: .*none.toml"),
        ('[certificate]\nlab_file = "b.toml"', "lab_file: this belongs to one calibration"),
        ("[certificate.standards.call]", "did you mean 'cal'"),
        ("[certificate.items.cal]", "not being calibrated"),
        ('[certificate]\ncapability = { floor = "1 A" }', r"capability\[1\].floor: this is in A"),
        ('tolerance = "1 A"', r"sweep\[1\].tolerance: this is in A"),
        ("tolerance = 0", "greater than zero"),
        ("tolerance = {}", "at least one"),
        ('tolerance = { lower = "1 mV" }', "lower: .* must not be positive"),
        ("tolerance = { upper = 1, floor = 1 }", "either lower and upper"),
        ('rule = "ilac"', "did you mean 'ilac-g8'"),
        ('rule = { name = "simple", guard_band = 2 }', "guard_band: this is only for the rule 'ilac-g8'"),
    ],
)
def test_bad_details_are_refused_by_key(tmp_path, added, message):
    text = BENCH + f"decision_{added}" + sweep([1]) if added.startswith("rule") else ONE_SWEEP + added
    with pytest.raises(acquire.InputError, match=message):
        load_plan(write(tmp_path / "b.toml", text))


def test_a_certificate_is_for_one_item(tmp_path):
    details = edited(DETAILS, ('serial = "US36000001", ', "")) + '[certificate.items.other]\nserial = "B-2"'
    run = made_calibration(tmp_path / "a.run", TWO_METERS + details)
    with pytest.raises(acquire.InputError, match=r"several meters.*'dut', 'other'"):
        written(run, ".pdf")
    second = certified(run, meter="other")
    assert (second.number, second.item.serial, second.draft) == ("2026-0042/2", "B-2", False)
    assert [one.meter for one in second.final.sweeps] == ["other"]
    assert certified(run, meter="dut").missing == ["items.dut.serial"]
    own = write(tmp_path / "d.toml", 'item.serial = "A-1"')
    assert certified(run, meter="dut", details=own).item.serial == "A-1"
    with pytest.raises(acquire.InputError, match="cannot share a serial"):
        written(run, ".html", details=own)
    assert re.findall(r"End of certificate (\S+)", written(run, ".html")[1][0]) == ["2026-0042/1", "2026-0042/2"]


def year_of(folder, day, ppm, text=ONE_SWEEP + DETAILS, **options):
    return made_calibration(folder / f"{day}.run", text, lambda x: ppm * 1e-6 * x, day=day, noise=0.1, **options)


def test_as_found_as_left_and_the_drift_across_adjustments(tmp_path):
    """The gain rises by 20 ppm a year, and is set to zero in 2024 and 2027. The limit at 10 V is 40 ppm."""
    history = [("2023-01-01", 10), ("2024-01-01", 30), ("2024-01-01", 0), ("2025-01-01", 20)]
    history = [
        made_calibration(tmp_path / f"h{n}.run", ONE_SWEEP + DETAILS, lambda x, g=ppm: g * 1e-6 * x, day=day, noise=0.1)
        for n, (day, ppm) in enumerate(history)
    ]
    found, left = year_of(tmp_path, "2027-01-01", 60), year_of(tmp_path, "2027-01-03", 0)
    certificate, pages = written(left, ".pdf", as_found=found, history=history)
    assert (certificate.as_found.verdict, certificate.verdict) == ("fail", "pass")
    low, zero, high = certificate.drift[0].points
    assert (low.rate, high.rate) == pytest.approx((-200e-6, 200e-6), rel=0.01)
    assert (low.years_left, high.years_left) == pytest.approx((2, 2), rel=0.01)
    assert math.isnan(zero.years_left)
    assert 1 < high.years_left_at_least < 2
    assert re.search("Results as found.*Results as left.*Drift.*(2028-12|2029-01)", " ".join(pages))


def test_a_failed_point_that_was_not_measured_again_still_fails(tmp_path):
    found = year_of(tmp_path, "2026-01-01", 60)
    left = year_of(tmp_path, "2026-01-02", 0, BENCH + sweep([0, 10]) + DETAILS)
    certificate, [text] = written(left, ".xml", as_found=found)
    assert certificate.verdict == "fail"
    assert "fail (3 points: 2 pass, 1 fail; 1 measured only as found)" in text


def test_the_run_as_found_needs_its_own_standard_and_conditions(tmp_path):
    found = year_of(tmp_path, "2026-01-01", 0, ONE_SWEEP)
    left = year_of(tmp_path, "2026-01-02", 0)
    lacking = ["standards.cal.certificate", "standards.cal.due", "temperature (as found)", "humidity (as found)"]
    assert certified(left, as_found=found).missing == lacking
    assert certified(left, as_found=found, details=write(tmp_path / "d.toml", DETAILS)).missing == []
    warmer = year_of(tmp_path, "2025-12-31", 0, edited(ONE_SWEEP + DETAILS, ("23 ± 1", "25")))
    own = certified(left, as_found=warmer, details=tmp_path / "d.toml").as_found.details.temperature
    assert (own.value, own.half_width) == (25, 0)


def test_the_method_is_that_of_the_run(tmp_path):
    by_hand = edited(BENCH, ('"hp-34401a"\naddress = "/no/such/dut"', '"manual"\nresolution = 0.01'))
    compared = edited(BENCH, ("rewiring", 'reference = "ref"\nrewiring'))
    compared += '[instruments.ref]\nmodel = "hp-34401a"\naddress = "/no/such/ref"\n'
    benches = {
        "the output of the standard (Calibrator, FLUKE 5522A)": ONE_SWEEP,
        "An operator read the item's display. In results headed “trimmed”": by_hand
        + sweep([1], more='procedure = "trim"'),
        "a reference meter (HEWLETT-PACKARD 34401A) read the output of one source (FLUKE 5522A)": compared + sweep([1]),
    }
    texts = [
        written(made_calibration(tmp_path / f"{n}.run", bench + DETAILS, simulated=bool(n)), ".xml")[1][0]
        for n, bench in enumerate(benches.values())
    ]
    assert [[words in text for words in benches] for text in texts] == [[1, 0, 0], [1, 1, 0], [0, 0, 1]]
    assert "standard's uncertainty: 5522A one-year specification" in texts[0]
    assert "standard's uncertainty: 34401A one-year specification" in texts[2]
    assert ["traceable" in text for text in texts] == [True, False, False]


def test_each_sweep_has_its_specification_named(tmp_path):
    own = sweep([1], "1 V", more='tolerance = { floor = "1 mV", source = "the contract" }')
    [text] = written(made_calibration(tmp_path / "a.run", BENCH + own + sweep([1]) + sweep([2])), ".xml")[1]
    assert "34401A one-year specification, except for DC voltage, 1 V range: the contract" in text


def test_a_page_opens_with_the_results_and_a_limit_is_not_rounded_away(tmp_path):
    """U is 110 µV."""
    run = made_calibration(tmp_path / "a.run", BENCH + sweep([10], more='tolerance = "4.5 uV"'))
    [page] = written(run, ".html")[1]
    assert page.index("(DRAFT)") < page.index("±4.50") < page.index("Missing: number") < page.index("not stated")


@pytest.mark.parametrize("option", ["as_found", "history"])
def test_runs_that_do_not_belong_together_are_refused(tmp_path, option, sampling_run):
    run = year_of(tmp_path, "2026-01-01", 0, identity="HP,34401A,11,1")
    others = {
        "different meters.*US36000002": year_of(
            tmp_path, "2025-01-01", 0, edited(ONE_SWEEP + DETAILS, ("US36000001", "US36000002"))
        ),
        "different meters.*,12,": year_of(tmp_path, "2025-01-02", 0, identity="HP,34401A,12,1"),
        "only one of them is simulated": year_of(tmp_path, "2025-01-03", 0, simulated=False),
        "is later than": year_of(tmp_path, "2026-01-02", 0),
        "the same run": run,
        "a sampling run": sampling_run,
    }
    for message, other in others.items():
        with pytest.raises(acquire.InputError, match=message):
            certified(run, **{option: other if option == "as_found" else [other]})
    assert not run.with_suffix(".xml").exists()


def test_meters_without_numbers_are_combined_with_a_note(tmp_path):
    earlier, run = (year_of(tmp_path, day, 0, ONE_SWEEP) for day in ("2025-01-01", "2026-01-01"))
    assert any("no serial number shows" in note for note in certified(run, history=[earlier]).notes)


def test_a_sampling_run_has_no_certificate(sampling_run, tmp_path):
    with pytest.raises(acquire.InputError, match="sampling run"):
        acquire.write_report(sampling_run, tmp_path / "s.pdf")

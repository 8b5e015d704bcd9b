"""The conditions of the specifications, and where a flag goes when one is not met."""

from datetime import UTC, datetime, timedelta

import pytest

import acquire
from acquire.engine.plan import load_plan
from helpers import CALIBRATION, ROOT, SAMPLING, edited, write
from made_calibrations import BENCH, DETAILS, made_calibration, sweep, written

ONE_SWEEP = BENCH + sweep([-10, 0, 10])
HOT = edited(DETAILS, ("23 ± 1", "40 ± 1"), ("45 ± 10", "95 ± 3"), ("due =", "calibrated = 2020-06-01\ndue ="))


def made(tmp_path, text, name="r.run"):
    return made_calibration(tmp_path / name, text, simulated=False)


def flags(run):
    return acquire.show(run).sweeps[0].flags


def test_a_hot_room_and_an_old_calibration_are_on_the_first_page_and_end_the_traceability(tmp_path):
    run = made(tmp_path, ONE_SWEEP)
    assert "traceable" in written(run, ".html", details=write(tmp_path / "good.toml", DETAILS))[1][0]
    certificate, pages = written(run, ".pdf", details=write(tmp_path / "hot.toml", HOT))
    for words in (
        "of cal holds from",
        "of dut holds from 18 to 28 °C",
        "(40 ± 1) °C",
        "humidity of 80 %",
        "one year after",
    ):
        assert words in pages[0]
    assert {flag.code for flag in certificate.flags} == {"condition"}
    assert "traceable" not in " ".join(pages)


def test_a_run_of_format_1_is_held_to_the_usual_conditions(tmp_path):
    run, details = ROOT / "tests" / "fixtures" / "format-1-calibration.run", write(tmp_path / "hot.toml", HOT)
    found = acquire.write_report(run, tmp_path / "r.html", details=details).certificates[0].flags
    assert [("18 to 28 °C" in flag, "one year" in flag) for flag in found] == [(True, False), (False, True)]


def test_a_laboratory_may_state_other_conditions(tmp_path):
    wide = 'conditions = { temperature = [15, "45 °C"], humidity = "99 %", interval = "3000 d" }\n'
    text = edited(ONE_SWEEP, ("max_output", f"{wide}max_output"), ('/dut"\n', f'/dut"\n{wide}'))
    assert flags(made(tmp_path, text + HOT)) == []


@pytest.mark.parametrize(
    ("keys", "codes"),
    [("", ["unconfirmed-condition"]), ("acal = 2026-06-01T07:00:00Z", []), ("acal = 2026-05-30", ["condition"])],
)
def test_the_time_since_an_acal(tmp_path, keys, codes):
    text = edited(ONE_SWEEP, ('"hp-34401a"', f'"hp-3458a"\n{keys}'))
    notes = acquire.show(made(tmp_path, text)).sweeps[0].notes
    assert [note.code for note in notes if "ACAL" in note] == codes


def test_a_zero_calibration_that_is_too_old_is_said_before_the_run(tmp_path):
    def checked(days):
        text = edited(ONE_SWEEP, ("max_output", f'zeroed = "{datetime.now(UTC) - timedelta(days)}"\nmax_output'))
        return acquire.check(write(tmp_path / "b.toml", text), simulate=True).notes

    assert any(note.code == "condition" and "zero calibration" in note for note in checked(40))
    with pytest.raises(acquire.InputError, match="zeroed: this is in the future"):
        checked(-1)


def test_sensors_read_the_room(tmp_path):
    sensors = '[instruments.t]\nmodel = "manual"\nunit = "°C"\nresolution = 0.1\n'
    sensors += '[instruments.h]\nmodel = "manual"\nunit = "%"\nresolution = 1\n'
    text = edited(CALIBRATION, ('["dut"]', '["dut"]\nambient = { temperature = "t", humidity = "h" }'))
    answers = iter(["27.0", "40", "29.0", "44"])
    run = tmp_path / "r.run"
    result = acquire.run(write(tmp_path / "b.toml", text + sensors), run, simulate=True, ask=lambda _: next(answers))
    assert result.ambient == {"temperature": {"value": 28, "half_width": 1}, "humidity": {"value": 42, "half_width": 2}}
    certificate, (page,) = written(run, ".html", details=write(tmp_path / "d.toml", DETAILS))
    assert "temperature (28 ± 1) °C, relative humidity (42 ± 2) %" in page
    assert "the room was at (28 ± 1) °C" in certificate.flags[0]
    acquire.export(run, tmp_path / "r.csv")
    assert (tmp_path / "r.csv").read_text(encoding="utf-8").count("\ntemperature,") == 2


def test_flags_follow_a_correction_into_the_next_calibration_and_beyond(tmp_path):
    first = made(tmp_path, ONE_SWEEP + edited(HOT, ("2099-03-01", "2021-06-01")), "first.run")
    assert {note.code for note in acquire.load_calibration(first).notes} >= {"condition", "overdue"}
    text = edited(ONE_SWEEP, ('/dut"', '/dut"\ncalibration = "first.run"'), ('["dut"]', '["two"]\nreference = "dut"'))
    second = made(tmp_path, f'{text}[instruments.two]\nmodel = "hp-34401a"\naddress = "/no/such/two"', "second.run")
    assert "dut: at its calibration, the standard cal is past its due date, 2021-06-01" in flags(second)
    corrected = acquire.correct({"value": [1.0]}, calibration=second)
    assert any("past its due date" in note for note in (*corrected.notes, *acquire.fit(second).notes))


def test_the_certificate_states_settings_wiring_terms_and_what_it_leaves_out(tmp_path):
    term = '[[calibrate.term]]\nname = "my <b>drift</b>"\nlimit = "2 ppm + 1 uV"\nk = 2\nsource = "control chart"\n'
    text = BENCH + term + sweep([10], more='nplc = 100\nwiring = "guard at the source"')
    for suffix in (".html", ".pdf"):
        page = " ".join(written(made(tmp_path, text + DETAILS, f"{suffix[1:]}.run"), suffix)[1])
        assert "integration over 100 mains cycles, autozero on. Wiring: two wires; guard at the source." in page
        assert "my<b>drift</b>±(2ppm+1µV)normal,k=2controlchartDCvoltage" in page.replace(" ", "")
        assert "It leaves out thermal voltages, the loading of the source" in page


@pytest.mark.parametrize(
    ("model", "frequency", "words"),
    [
        ("hp-34401a", "50 Hz", "3 Hz AC filter"),
        ("hp-34401a", "1 kHz", "20 Hz AC filter"),
        ("fluke-8508a", "50 Hz", "40 Hz AC filter"),
        ("hp-3458a", "1 kHz", "synchronous sampling"),
    ],
)
def test_the_certificate_states_how_the_meter_measured_ac(tmp_path, model, frequency, words):
    span = "2 V" if "8508" in model else "1 V"
    more = f'frequency = "{frequency}"\ntrigger_delay = "2 s"\ntolerance = "1 %"'
    run = made(tmp_path, edited(BENCH, ("hp-34401a", model)) + sweep([1], span, "acv", more) + DETAILS)
    assert f"Meter: {words}, trigger delay 2 s." in written(run, ".html")[1][0]


def test_a_finding_of_several_sweeps_stands_once_with_its_places(tmp_path):
    sweeps = sweep([90], "100 ohm", "ohm2") + sweep([900], "1 kohm", "ohm2")
    page = written(made(tmp_path, BENCH + sweeps + DETAILS), ".html")[1][0]
    assert page.count("has not been checked") == 1
    assert "ohm2, 100 Ω range; ohm2, 1 kΩ range: the accuracy figure has not been checked" in page


def test_a_low_tur_and_an_amendment_are_on_the_first_page(tmp_path):
    run = made(tmp_path, edited(BENCH, ("34401a", "3458a")) + 'decision_rule = "simple"' + sweep([10]) + DETAILS)
    amended = 'number = "B"\nreplaces = "A"\n'
    assert "amendment" in written(run, ".xml", details=write(tmp_path / "a.toml", amended))[0].missing[0]
    details = write(tmp_path / "b.toml", amended + 'amendment = "The serial number was wrong."')
    certificate, pages = written(run, ".pdf", details=details)
    assert (certificate.draft, certificate.verdict) == (False, "pass")
    assert "The serial number was wrong." in pages[0]
    assert "(TUR) is below 4 at 1 of 1 point. The lowest is 0.9, at 10 V" in pages[0]


def test_neither_the_line_nor_the_hysteresis_is_stated_below_the_capability(tmp_path):
    points = "{ from = -10, to = 10, count = 21, back = true }"
    capability = '[[certificate.capability]]\nof_reading = "30 ppm"\nfloor = "40 uV"\n'
    result = acquire.show(made(tmp_path, BENCH + sweep(points) + DETAILS + capability)).sweeps[0]
    offset, gain = result.fit.parameters.values()
    assert pytest.approx((40e-6, 34e-6), rel=0.01) == (offset.U, gain.U)
    assert offset.U >= 40e-6
    assert pytest.approx(40e-6 + 30e-6 * abs(result.hysteresis.nominal)) == result.hysteresis.U


@pytest.mark.parametrize(("keys", "code"), [("", "unconfirmed-condition"), ("acal = 2020-01-01", "condition")])
def test_sampling_checks_the_acal_too(tmp_path, keys, code):
    bench = write(tmp_path / "b.toml", edited(SAMPLING, ("34401a", "3458a"), ("20 ms", "2 s"), ("nplc = 0.02", keys)))
    assert [note.code for note in load_plan(bench).warnings if "ACAL" in note] == [code]

"""A person reads the meter."""

import _thread
import threading
from unittest.mock import Mock

import pytest

import acquire
from helpers import CAL, CALIBRATION, cli, edited, reference, write

HANDHELD = f"""
[instruments.cal]
model = "fluke-5522a"
address = "{CAL}"
max_output = "105 V"

[instruments.dmm]
model = "manual"
resolution = "0.1 V"
accuracy = {{ of_reading = "0.5 %", digits = 2 }}

[calibrate]
source = "cal"
meters = ["dmm"]
[[calibrate.sweep]]
range = "200 V"
points = [100]
settle = 0

[simulate.cal]
settling = 0
gain_error = 0
"""


def typing(*answers):
    """An operator who gives these answers in turn, and the questions put to them."""
    questions, pending = [], list(answers)

    def ask(question):
        questions.append(question)
        if not pending:
            raise EOFError
        return pending.pop(0)

    return ask, questions


def test_the_handheld_meter_of_ea_4_02_s9(simulated_bench, tmp_path):
    _, case = reference("ea402-s9-dmm")
    certificate = '[[instruments.cal.certified]]\nnominal = 100\nactual = 100\nU = "2 mV"\ndrift = "11 mV"'
    result = simulated_bench(HANDHELD + certificate).run(tmp_path / "r.run", ask=typing("100,1")[0])
    point = result.sweeps[0].points[0]
    for name, value in {"E_X": point.error, "u": point.u, "U": point.U}.items():
        assert value == pytest.approx(case["published"][name]["value"], abs=case["published"][name]["tolerance"])
    assert point.tolerance == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("answers", "reading"),
    [
        (["1001", "100.1"], 100.1),
        (["50", "50"], 50),
        (["", "abc", "1 A", "0.1001 kV"], 100.1),
        (["-100", "99,9"], 99.9),
    ],
)
def test_a_wild_or_unreadable_answer_is_queried(simulated_bench, tmp_path, answers, reading):
    ask, questions = typing(*answers)
    result = simulated_bench(HANDHELD).run(tmp_path / "r.run", ask=ask)
    assert (result.sweeps[0].points[0].reading, len(questions)) == (pytest.approx(reading), len(answers))


def test_a_low_range_is_typed_as_the_display_shows_it(simulated_bench, tmp_path):
    ask, questions = typing("99.8")
    text = edited(HANDHELD, ('"200 V"', '"200 mV"'), ("[100]", "[0.1]"), ('"0.1 V"', '"0.1 mV"'))
    assert simulated_bench(text).run(tmp_path / "r.run", ask=ask).sweeps[0].points[0].reading == 0.0998
    assert "in mV" in questions[0]


@pytest.mark.parametrize(("gain", "highest"), [(0.97, 100 / 0.97), (0.953, None), (0.951, 105)])
def test_the_source_is_trimmed_to_the_mark_and_never_beyond_max_output(simulated_bench, tmp_path, gain, highest):
    bench = simulated_bench(edited(HANDHELD, ("settle = 0", 'settle = 0\nprocedure = "trim"')))
    result = bench.run(tmp_path / "r.run", ask=lambda _: f"{gain * bench.outputs('cal')[-1].output:.1f}")
    point = result.sweeps[0].points[0]
    assert point.reading == (99.9 if highest == 105 else 100)
    assert point.reference == pytest.approx(highest or 100 / gain, abs=0.06)
    assert abs(point.error - (gain - 1) * point.reference) <= point.U
    assert max(change.setting for change in bench.outputs("cal")) <= 105


def test_with_nobody_there_the_run_fails_safely(simulated_bench, tmp_path):
    bench = simulated_bench(HANDHELD)
    with pytest.raises(acquire.RunError, match="nobody is there"):
        bench.run(tmp_path / "r.run", ask=typing()[0])
    assert not bench.outputs("cal")[-1].live


def test_a_terminal_that_closes_at_a_prompt_interrupts_the_run(simulated_bench, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", Mock(**{"readline.side_effect": OSError(5, "Input/output error")}))
    bench = simulated_bench(HANDHELD)
    assert (bench.run(tmp_path / "r.run").status, bench.outputs("cal")[-1].live) == ("interrupted", False)


def test_answers_come_from_standard_input(tmp_path):
    done = cli("run", write(tmp_path / "b.toml", HANDHELD), "--simulate", "--out", tmp_path / "r.run", input="101,2\n")
    assert (done.returncode, acquire.show(tmp_path / "r.run").sweeps[0].points[0].reading) == (1, 101.2)


def test_a_sampling_run_stops_without_waiting_for_the_answer(simulated_bench, tmp_path):
    text = (
        HANDHELD[: HANDHELD.index("[calibrate]")]
        + '[sample]\nperiod = 0\nchannels.v = { instrument = "dmm", range = 200 }'
    )
    answers, gone = ["12,5"], threading.Event()

    def ask(_):
        if answers:
            return answers.pop()
        _thread.interrupt_main()
        gone.wait(20)
        return "1"

    result = simulated_bench(text).run(tmp_path / "r.run", ask=ask)
    gone.set()
    assert result.channels[0].trace.value.tolist() == [12.5]


def test_trimming_stays_within_what_the_source_can_do(simulated_bench, tmp_path):
    trim = "settle = 0", 'settle = 0\nprocedure = "trim"'
    bench = simulated_bench(edited(HANDHELD, trim, ("fluke-5522a", "yokogawa-gs200"), ("[100]", "[31.9]")))
    result = bench.run(tmp_path / "r.run", ask=lambda _: f"{0.99 * bench.outputs('cal')[-1].output:.1f}")
    point = result.sweeps[0].points[0]
    assert (point.reference, point.reading) == pytest.approx((32, 31.7))
    resistor = edited(
        CALIBRATION, trim, ("5522a", "5720a"), ("dcv", "ohm4"), ('"10 V"', "1000"), ("-10, -5, 0, 5, 10", "1000")
    )
    with pytest.raises(acquire.InputError, match="only fixed values for ohm4"):
        acquire.check(write(tmp_path / "b.toml", resistor), simulate=True)

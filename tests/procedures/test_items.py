"""Calibrating a board, a transducer and a source. The truth is what the examples' simulators were given."""

import math
import tomllib

import numpy as np
import pytest
import tomli_w
from GTC import ureal

import acquire
from acquire.auditing.virtual import VirtualBench
from acquire.certificate.details import Item
from acquire.certificate.item_runs import with_identity
from acquire.engine.plan import load_plan, plan_bench
from acquire.engine.simulation import plan_simulation
from acquire.keys import KeyFile
from acquire.procedures.calibrate.evaluation import evaluate
from acquire.procedures.calibrate.live import document
from acquire.procedures.calibrate.trials import SweepTrials
from acquire.runfile import schema
from acquire.runfile.reader import read_run
from helpers import ROOT, edited, read_csv, write

CONFIGS = ROOT / "configs"
QUICK = ('boot = "2 s"', "boot = 0")


def example(name, *changes):
    return edited((CONFIGS / f"{name}.toml").read_text(encoding="utf-8"), *changes)


def planned(name, *changes):
    text = example(name, *changes)
    return plan_bench(KeyFile(CONFIGS / f"{name}.toml", text), tomllib.loads(text))


def swept(name, *changes):
    """On simulated time."""
    plan = planned(name, *changes)
    with VirtualBench(plan, plan_simulation(plan).parts, 0.0, 1).run() as run:
        return evaluate(run).sweeps[0]


def bench_file(folder, name, *changes):
    path = acquire.init(name, folder / "b.toml")
    for own in folder.glob("instruments/adc*.toml"):
        write(own, edited(own.read_text(encoding="utf-8"), QUICK))
    text = example(name, *changes).replace('settle = "0.2 s"', "settle = 0")
    table = "[simulate.cal]" if name == "transmitter" else "[simulate.psu]"
    return write(path, (text if table in text else f"{text}{table}\n").replace(table, f"{table}\nsettling = 0"))


@pytest.fixture(scope="module", params=["adc", "transmitter", "supply"])
def finished(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    acquire.run(bench_file(folder, request.param), folder / "r.run", simulate=True)
    return request.param, folder / "r.run"


@pytest.mark.parametrize("name", ["adc", "adc-streaming"])
def test_a_board_in_counts(name):
    sweep = swept(name)
    assert (sweep.kind, sweep.unit, sweep.input.unit, sweep.verdict) == ("meter", "count", "V", "pass")
    for point in sweep.points:
        assert abs(point.error - (1.2 - 0.002 * 204.8 * point.reference)) <= 1.5 * point.U
    b0, b1 = sweep.inverse_fit.parameters.values()
    assert abs(b1.value - 1 / (204.8 * 0.998)) <= 1.5 * b1.U
    assert abs(b0.value + 1.2 / (204.8 * 0.998)) <= 1.5 * b0.U
    assert sweep.inverse_residual == pytest.approx(
        max(abs(p.reference - b0.value - b1.value * p.reading) for p in sweep.points)
    )


def test_a_transducers_budget_has_both_standards_and_the_slope():
    point = swept("transmitter").points[4]
    # 5522A, 33 V range: 12 ppm + 20 µV at 99 %. 3458A, 100 mA range: 35 + 5 ppm, and 5 ppm of range.
    volts, amperes = ureal(10, (12e-5 + 20e-6) / 2.58), ureal(0.02, (40e-6 * point.reading + 0.5e-6) / math.sqrt(3))
    error = amperes - (4e-3 + 1.6e-3 * volts)
    assert [line.name for line in point.budget] == [
        "repeatability",
        "resolution",
        "output meter",
        "source",
        "thermal voltages",
    ]
    assert math.hypot(point.line("output meter").u, point.line("source").u) == pytest.approx(error.u, rel=1e-9)
    assert point.line("source").u == pytest.approx(1.6e-3 * volts.u)
    assert (point.error, point.tolerance) == pytest.approx((2e-6 + 4.8e-6 - 1.6e-6, 16e-6), rel=0.02)


def test_up_and_down_gives_the_hysteresis():
    sweep = swept("transmitter")
    assert [point.nominal for point in sweep.points] == [0, 2.5, 5, 7.5, 10, 7.5, 5, 2.5, 0]
    assert (sweep.hysteresis.value, sweep.hysteresis.of_span) == pytest.approx((3.2e-6, 2e-4), rel=0.02)
    assert len(sweep.inverse_fit.parameters) == 2
    assert swept("transmitter", (", back = true", "")).hysteresis is None


@pytest.mark.parametrize("gain", [-100, 0.01, 100])
def test_inl_and_linearity_are_right_at_any_gain(gain):
    top = min(10 / abs(gain), 10)
    amplifier = [
        ('to = "10 V", count = 5, back = true', f"to = {top}, count = 9"),
        ('{ function = "dci", range = "100 mA" }', f'{{ function = "dcv", range = {top * abs(gain):g} }}'),
        ('{ input = [0, "10 V"], output = ["4 mA", "20 mA"] }', f'"{gain} * x"'),
        ('offset = "2 uA"', ""),
    ]
    straight = swept("transmitter", *amplifier, ('hysteresis = "0.02 %"', "")).fit
    assert (straight.linearity.verdict, straight.parameters["a1"].value) == (
        "linear",
        pytest.approx(gain * 1.0003, rel=5e-5),
    )
    bowed = swept("transmitter", *amplifier, ('hysteresis = "0.02 %"', 'nonlinearity = "0.1 %"')).fit.linearity
    # A bow of height h lies between h/2 and h from a line that is fitted through it.
    assert (bowed.verdict, 500 <= bowed.inl_ppm <= 1000) == ("nonlinear", True)


def test_a_source_is_judged_by_its_own_specification():
    sweep = swept("supply")
    for point in sweep.points:
        assert point.reading == point.nominal
        assert point.error == pytest.approx(3e-3 - 2e-4 * point.nominal, abs=2e-5)
        assert point.tolerance == pytest.approx(5e-4 * abs(point.reference) + 0.01)
    assert swept("supply", ("-3 mV", "-13 mV")).verdict == "fail"


def test_a_pt100_in_a_manual_bath(simulated_bench, tmp_path):
    sweep = swept("pt100")
    assert [point.error for point in sweep.points] == pytest.approx([0.02] * 5, abs=5e-4)
    # IEC 60751 gives 0.3908 Ω/K at 0 °C and 0.3793 Ω/K at 100 °C. The thermometer's u is 0.01 °C.
    assert [sweep.points[n].line("reference").u for n in (0, -1)] == pytest.approx([0.003908, 0.003793], rel=3e-4)
    asked = []
    with acquire.instrument("manual", unit="bar", ask=lambda question: asked.append(question) or "yes") as pump:
        assert pump.set("2.5 bar").value == 250_000
    assert [question.split(",")[0] for question in asked] == ["Set instrument to 2.5 bar"]
    with acquire.instrument("manual", max_output="300 V", ask=lambda question: asked.append(question) or "y") as supply:
        supply.set("dcv", 230)
    assert asked[-1].startswith("Switch instrument off")


def test_without_a_transfer_there_is_a_fit_and_no_verdict(tmp_path):
    no_transfer = ('transfer = { input = [0, "5 V"], output = [0, 1024] }\ntolerance = "4 count"\n', "")
    result = acquire.run(bench_file(tmp_path, "adc", no_transfer), tmp_path / "r.run", simulate=True)
    sweep = result.sweeps[0]
    assert (result.verdict, result.passed, math.isnan(sweep.points[0].error)) == ("none", True, True)
    assert abs((slope := sweep.fit.parameters["a1"]).value - 800 / 4.9 * 0.998) <= 1.5 * slope.U
    for suffix in ("html", "xml"):
        acquire.write_report(tmp_path / "r.run", tmp_path / f"r.{suffix}")
    assert "No statement of conformity" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_later_readings_become_the_input_from_the_run_and_from_its_certificate(finished, tmp_path):
    name, path = finished
    truth = {"adc": lambda x: 1.2 + 204.8 * 0.998 * x, "transmitter": lambda x: 4.002e-3 + 1.60048e-3 * x}
    inputs = np.array([1.0, 2.2, 4.4])
    readings = truth.get(name, lambda x: (x + 3e-3) / 1.0002)(inputs)
    acquire.write_report(path, tmp_path / "r.xml")
    table = write(tmp_path / "later.csv", "raw\n" + "\n".join(map(repr, readings.tolist())))
    results = [acquire.correct(table, value="raw", calibration=source) for source in (path, tmp_path / "r.xml")]
    assert (abs(results[0].value - inputs) <= 2.5 * results[0].u).all()
    assert (results[0].u < 0.01).all()
    assert results[0].estimate.unit == "V"
    assert np.array([results[1].value, results[1].u]) == pytest.approx(np.array([results[0].value, results[0].u]))


@pytest.mark.slow
def test_the_report_the_live_page_check_and_export_work_for_each(finished, tmp_path):
    name, path = finished
    words = {"adc": "ADC reading out", "transmitter": "Hysteresis", "supply": "setting less the reference"}[name]
    for suffix in ("html", "pdf"):
        (certificate,) = acquire.write_report(path, tmp_path / f"r.{suffix}").certificates
    assert words in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert [name for name, _ in certificate.standards] == {"adc": ["ref"], "supply": ["dmm"]}.get(name, ["cal", "dmm"])
    with read_run(path) as run:
        assert (document(run)["verdict"], document(run)["sweeps"][0]["input_unit"]) == ("pass", "V")
    predicted = next(
        c.predicted for c in acquire.check(path.with_name("b.toml"), simulate=True).channels if c.predicted
    )
    for plan, point in zip(predicted, acquire.show(path).sweeps[0].points, strict=True):
        assert (plan.U, plan.tolerance) == pytest.approx((point.U, point.tolerance), rel=0.6)
    acquire.export(path, tmp_path / "r.csv")
    assert {row["unit"] for row in read_csv(tmp_path / "r.csv")} == {"adc": {"count", "V"}, "supply": {"V"}}.get(
        name, {"A"}
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["adc", "transmitter", "supply"])
def test_each_resumes_and_audits(tmp_path, name):
    def stop(progress):
        if progress.done > 9:
            raise KeyboardInterrupt

    bench = bench_file(tmp_path, name)
    assert acquire.run(bench, tmp_path / "r.run", simulate=True, progress=stop).status == "interrupted"
    assert acquire.run(bench, tmp_path / "r.run", simulate=True, resume=True).verdict == "pass"
    trials, rng = SweepTrials(planned(name)), np.random.default_rng(0)
    held = [is_true for _ in range(6) for claim, is_true in trials.trial(rng) if claim.kind == "coverage"]
    assert np.mean(held) > 0.8


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (('"20 mA"]', '"20 V"]'), r"transfer.output: this is in V, and must be in A"),
        (('[0, "10 V"], output = ["4 mA", "20 mA"]', "[0, 5, 10], output = [0.004, 0.02, 0.01]"), "must be monotonic"),
        (('{ input = [0, "10 V"], output = ["4 mA", "20 mA"] }', '"0.01 * sin(x)"'), "must be monotonic"),
        (('{ input = [0, "10 V"], output = ["4 mA", "20 mA"] }', '"log(x)"'), "has no value"),
        (('{ input = [0, "10 V"], output = ["4 mA", "20 mA"] }', '"2 * y"'), "'y' is unknown"),
        (('"20 mA"]', '"200 mA"]'), "beyond the 100 mA range of dmm"),
        (('item = "tx"', 'item = "cal2"'), "not a transducer of this bench"),
        (("count = 5", "count = 1"), "points.count"),
        (("readings = 3", 'procedure = "trim"'), "only for a meter that shows its input"),
    ],
)
def test_a_sweep_that_cannot_work_is_refused_when_it_is_planned(change, words):
    with pytest.raises(acquire.InputError, match=words):
        planned("transmitter", change)


def test_the_commas_of_a_typed_identity_make_no_serial_number():
    identity = "Transmitter, 0 to 10 V in, 4 to 20 mA out"
    typed = schema.Instrument("tx", "transducer", "no link", identity, ["item"], {"identity": identity})
    item = with_identity(Item(), typed)
    assert (item.description, bool(item.serial)) == (identity, False)


def test_channels_that_share_a_reply_need_no_time_for_switching(tmp_path):
    board = {"model": str(ROOT / "configs" / "instruments" / "adc-board.toml"), "address": "/no/such/port"}
    channels = {name: {"instrument": "board", "function": name} for name in ("adc", "temperature")}
    text = tomli_w.dumps({"instruments": {"board": board}, "sample": {"period": 0.1, "channels": channels}})
    assert "tight-period" not in [note.code for note in load_plan(write(tmp_path / "b.toml", text)).warnings]

"""A user's own loop: its readings, rows and fits, against the simulators' truth."""

import math
import re
import signal
import subprocess
import sys
import tomllib
from urllib.request import urlopen

import GTC
import numpy as np
import pytest

import acquire
import acquire.metrology
from acquire.auditing.truth import as_adjusted
from acquire.limits import Specification
from brokers import Listener, assert_same_run, collecting, mosquitto
from helpers import ROOT, cli, cli_json, read_csv, wait_for, write

NOWHERE = "/no/such/"
FAST = {"aperture": 0}


def bench_of(cal=None, dmm=None, simulate=None, **more):
    instruments = {
        "cal": {"model": "fluke-5522a", "address": f"{NOWHERE}cal", **(cal or {})},
        "dmm": {"model": "hp-34401a", "address": f"{NOWHERE}dmm", **(dmm or {})},
    }
    return {"instruments": instruments | more, "simulate": {"cal": {"settling": 0}, "dmm": FAST} | (simulate or {})}


AMPLIFIER = bench_of(simulate={"dmm": FAST | {"reads": {"cal": 100}}})


def sweep(bench):
    cal, dmm = bench["cal"], bench["dmm"]
    for volts in (0, 0.025, 0.05, 0.075, 0.1):
        x = cal.set("dcv", volts, settle="1 ms")
        y = dmm.read("dcv", "10 V", readings=5)
        bench.record(x=x, y=y)


def gain_of(bench):
    sweep(bench)
    return acquire.fit(bench.path, x="x", y="y")


@pytest.fixture(scope="module")
def gain_run(tmp_path_factory):
    with acquire.connect(AMPLIFIER, out=tmp_path_factory.mktemp("script") / "gain.run", simulate=True) as bench:
        sweep(bench)
    return bench.path


def test_one_reading_has_the_data_sheets_uncertainty_on_a_simulator_and_over_a_socket(simulated_bench):
    rig = simulated_bench({"instruments": {"m": {"model": "hp-34401a", "address": NOWHERE}}})
    for address, simulate in (("COM3", True), (rig.addresses["m"], False)):
        with acquire.instrument("hp-34401a", address, nplc=10, simulate=simulate) as dmm:
            v = dmm.read("dcv", "10 V")
        # 0.0035 % of reading + 0.0005 % of range, and a step of 10 µV, both rectangular.
        assert (v.value, v.unit) == (pytest.approx(5, abs=1e-4), "V")
        assert v.u == pytest.approx(math.hypot(225e-6, 5e-6) / math.sqrt(3), rel=1e-4)
        assert 0.1 < v.t < 30 and 0 < v.u_t < 5  # noqa: PT018


def test_the_sweep_over_sockets_gives_the_gain_and_ends_in_standby(simulated_bench, tmp_path):
    rig = simulated_bench(AMPLIFIER)
    text = "".join(
        f'[instruments.{name}]\nmodel = "{own["model"]}"\naddress = "{rig.addresses[name]}"\n'
        for name, own in AMPLIFIER["instruments"].items()
    )
    with acquire.connect(write(tmp_path / "bench.toml", text), out=tmp_path / "gain.run") as bench:
        sweep(bench)
        assert rig.outputs("cal")[-1].live
    assert not rig.outputs("cal")[-1].live
    frame = acquire.open_run(tmp_path / "gain.run").to_pandas()
    assert list(frame) == ["t", "x", "u_x", "y", "u_y"]
    shown = np.reshape([truth.reading for truth in rig.readings("dmm")], (5, 5))
    assert frame.y.tolist() == pytest.approx(shown.mean(axis=1), abs=1e-9)
    gain = acquire.fit(tmp_path / "gain.run", x="x", y="y").parameters["a1"]
    assert abs(gain.value - 100) < gain.U
    # Never better than the gain terms alone: 35 ppm rectangular, and 20 ppm at k = 2.58.
    assert 1 < gain.u / (100 * math.hypot(35e-6 / math.sqrt(3), 20e-6 / 2.58)) < 1.25


def test_readings_on_one_range_share_its_errors_and_others_do_not(tmp_path):
    pure_gain = {"accuracy": "100 ppm", "common_share": 1}
    with acquire.connect(
        bench_of(dmm=pure_gain, simulate={"dmm": FAST | {"noise": 0}}), tmp_path / "r.run", simulate=True
    ) as bench:
        cal, dmm = bench["cal"], bench["dmm"]
        cal.set("dcv", 4)
        x = dmm.read("dcv", "10 V")
        cal.set("dcv", "8 V")
        y, far = dmm.read("dcv", 10), dmm.read("dcv", "100 V")
        bench.record(x=x, y=y, ratio=y / x, far=far)
    gain, other = (GTC.ureal(1, GTC.type_b.uniform(100e-6)) for _ in range(2))
    a, b, c = (GTC.ureal(value, GTC.type_b.uniform(step / 2)) for value, step in ((4, 1e-5), (8, 1e-5), (8, 1e-4)))
    run = acquire.open_run(tmp_path / "r.run")
    for ratio in (y / x, run["y"] / run["x"], run["ratio"]):
        assert ratio.u == pytest.approx((b * gain / (a * gain)).u, rel=1e-3)
    assert (run["far"] / run["x"]).u == pytest.approx((c * other / (a * gain)).u, rel=1e-3)
    assert (run["ratio"] * run["x"] - run["y"]).u < 1e-12


def test_a_fit_knows_that_one_meter_read_both_x_and_y(tmp_path):
    pure_gain = {"accuracy": "1000 ppm", "common_share": 1}
    with acquire.connect(bench_of(dmm=pure_gain), tmp_path / "r.run", simulate=True) as bench:
        xs, ys = [], []
        for volts in (1, 2, 3, 4, 5):
            for readings, level in ((xs, volts), (ys, 2 * volts)):
                bench["cal"].set("dcv", level)
                readings.append(bench["dmm"].read("dcv", 10))
            bench.record(x=xs[-1], y=ys[-1])
    for fit in (acquire.fit(tmp_path / "r.run"), acquire.fit(x=xs, y=ys)):
        slope = fit.parameters["a1"]
        assert slope.value == pytest.approx(2, abs=1e-5)
        assert slope.u < 1e-5  # the meter's 1000 ppm cancel
    assert acquire.metrology.fit_polynomial(xs, ys)["a1"].u == pytest.approx(slope.u)


def test_a_nested_sweep_of_two_sources_and_a_fit_with_two_inputs(tmp_path):
    bias = {"model": "yokogawa-gs200", "address": f"{NOWHERE}bias"}
    simulate = {"bias": {"settling": 0}, "dmm": FAST | {"reads": {"cal": 3, "bias": -0.5}, "offset": "20 uV"}}
    with acquire.connect(bench_of(bias=bias, simulate=simulate), out=tmp_path / "r.run", simulate=True) as bench:
        for outer in (1, 2, 4):
            b = bench["bias"].set("dcv", outer)
            for inner in np.linspace(0.5, 3, 4):
                bench.record(
                    a=bench["cal"].set("dcv", inner),
                    b=b,
                    y=bench["dmm"].read("dcv", 10, readings=3),
                    label=f"at {outer}",
                )
    fit = acquire.fit(tmp_path / "r.run", x=["a", "b"], y="y")
    assert fit.n == 12
    for parameter, true in zip(fit.parameters.values(), (20e-6, 3, -0.5), strict=True):
        assert abs(parameter.value - true) < parameter.U
    assert fit.parameters["a2"].u > 0.5 * 160e-6 / math.sqrt(3)  # the GS200's gain error does not average out


@pytest.mark.parametrize(
    ("model", "timing", "period"), [("hp-34401a", "host", 0.02), ("keysight-34465a", "instrument", 0.002)]
)
def test_sampling_after_a_step_records_the_response(simulated_bench, tmp_path, model, timing, period):
    source = {"model": "yokogawa-gs200"}  # it does not wait for its output to settle
    rig = simulated_bench(
        bench_of(cal=source, dmm={"model": model, "nplc": 0.02}, simulate={"cal": {"settling": 40}, "dmm": {}})
    )
    with rig.connect(tmp_path / "r.run") as bench:
        bench["dmm"].read("dcv", 10)
        step = bench["cal"].set("dcv", 5)
        trace = bench["dmm"].sample("dcv", 10, period=period, count=20, timing=timing)
        after = bench["dmm"].read("dcv", 10)
    taken = np.isfinite(trace.value)
    assert taken.sum() > 10 and step.t < np.nanmin(trace.t) < np.nanmax(trace.t) < after.t  # noqa: PT018
    # The simulator's time constant is a twentieth of its settling time.
    began = trace.t[taken] + 2 * np.log1p(-trace.value[taken] / 5)
    assert np.all(np.abs(began - step.t) <= 2 * (step.u_t + trace.u_t[taken]) + 1e-3)
    run = acquire.open_run(tmp_path / "r.run")
    assert np.array_equal(run["dmm.dcv.2"].value, trace.value, equal_nan=True)
    assert acquire.retime(run.path).channels[0].counts["ok"] > 5


def test_show_export_report_and_fit_from_the_command_line(gain_run, tmp_path):
    shown = cli_json("show", gain_run)
    assert (shown["kind"], shown["status"], shown["n"]) == ("script", "complete", 5)
    assert [part["roles"] for part in shown["instruments"]] == [["source"], ["meter"]]
    assert "u(y)" in cli("show", gain_run).stdout
    cli("export", gain_run, "--out", tmp_path / "rows.csv")
    assert [float(row["x"]) for row in read_csv(tmp_path / "rows.csv")] == [0, 0.025, 0.05, 0.075, 0.1]
    acquire.export(gain_run, tmp_path / "raw.csv", raw=True)
    assert [row["channel"] for row in read_csv(tmp_path / "raw.csv")].count("dmm.dcv") == 25
    assert cli_json("fit", gain_run)["parameters"]["a1"]["value"] == pytest.approx(100, abs=0.01)
    acquire.write_report(gain_run, tmp_path / "r.html")
    assert "SIMULATED" in (tmp_path / "r.html").read_text(encoding="utf-8")
    with pytest.raises(acquire.InputError, match="no certificate"):
        acquire.write_report(gain_run, tmp_path / "r.pdf")


def test_rows_hold_numbers_text_and_gaps_and_text_stays_text(tmp_path):
    with acquire.connect(bench_of(), tmp_path / "r.run", simulate=True) as bench:
        bench.record(n=np.int64(1), note="=1+1 <b>")
        bench.record(**{"n": 2.5, "<i>$late$": bench["cal"].set("dcv", 1), "note": None})
        bench.record(n=math.nan, mean=bench["dmm"].sample("dcv", 10, period=0, count=100).mean())
    frame = acquire.open_run(tmp_path / "r.run").to_pandas()
    assert list(frame) == ["t", "n", "note", "<i>$late$", "u_<i>$late$", "mean", "u_mean"]
    assert frame.isna().sum().tolist() == [0, 1, 2, 2, 2, 2, 2]
    acquire.export(tmp_path / "r.run", tmp_path / "r.csv")
    assert read_csv(tmp_path / "r.csv")[0]["note"] == "'=1+1 <b>"
    acquire.write_report(tmp_path / "r.run", tmp_path / "r.html")
    for page in ((tmp_path / "r.html").read_text(encoding="utf-8"), acquire.open_run(tmp_path / "r.run")._repr_html_()):
        assert "&lt;i&gt;" in page and "<i>" not in page and "1 <b>" not in page  # noqa: PT018


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda bench: bench["dnm"], "no instrument 'dnm'; did you mean 'dmm'"),
        (lambda bench: bench["dmm"].read("dvc", 10), "function: 'dvc' is not a function"),
        (lambda bench: bench["dmm"].read("temperature", 10), "34401A has no function temperature"),
        (lambda bench: bench["dmm"].read("dcv", "10 A"), "range: this is in A, and must be in V"),
        (lambda bench: bench["dmm"].read("dcv", "10 zorks"), "'zorks' is not a known unit"),
        (lambda bench: bench["dmm"].read("dcv", 7), "no 7 V range"),
        (lambda bench: bench["dmm"].read("dcv", 10, readings=0), "dmm.read: readings"),
        (lambda bench: bench["dmm"].sample("dcv", 10, period=1), "`count` or `duration`"),
        (lambda bench: bench["dmm"].set("dcv", 1), "'dmm' is not a source"),
        (lambda bench: bench["cal"].read("dcv", 1), "'cal' is not a meter"),
        (lambda bench: bench["cal"].set("dcv", math.nan), "finite"),
        (lambda bench: bench["cal"].set("dcv", -33.1), "above 33 V, so cal needs a max_output"),
        (lambda bench: bench["cal"].set("dci", "101 mA"), "above 100 mA, so cal needs a max_output"),
        (lambda bench: bench.record(new=1, x=bench["cal"].set("dci", "1 mA")), "`x`: this column holds values in V"),
        (lambda bench: bench.record(x=1.0), "cannot take plain numbers"),
        (lambda bench: bench.record(u_x=1.0), "name is taken"),
        (lambda bench: bench.record(t=1.0), "name is taken"),
        (lambda bench: bench.record(z=[1, 2]), "one estimate, one number or text"),
        (lambda bench: bench.record(), "at least one value"),
    ],
)
def test_a_mistake_is_named_and_leaves_standby_and_the_earlier_rows(simulated_bench, tmp_path, mistake, message):
    rig = simulated_bench(bench_of())
    with rig.connect(tmp_path / "r.run") as bench:
        bench.record(x=bench["cal"].set("dcv", 1))
        with pytest.raises(acquire.InputError, match=re.escape(message)):
            mistake(bench)
        assert not rig.outputs("cal")[-1].live
    assert max(abs(change.setting) for change in rig.outputs("cal")) == 1
    assert acquire.open_run(tmp_path / "r.run").to_pandas().drop(columns=["t", "u_x"]).to_dict("list") == {"x": [1]}


def test_max_output_allows_a_level_and_limits_it_on_both_sides():
    with acquire.connect(bench_of(cal={"max_output": ["40 V", "0.2 A"]}), simulate=True) as bench:
        cal = bench["cal"]
        assert (cal.set("dcv", -40).value, cal.set("dci", 0.2).unit) == (-40, "A")
        for function, level in (("dcv", -40.001), ("dcv", 41), ("dci", -0.3)):
            with pytest.raises(acquire.InputError, match="beyond the max_output"):
                cal.set(function, level)
    with pytest.raises(acquire.InputError, match="closed"):
        cal.set("dcv", 1)
    assert not bench.path.exists()


def test_an_exception_in_the_loop_ends_in_standby_and_a_failed_run(simulated_bench, tmp_path):
    rig = simulated_bench(bench_of())
    with pytest.raises(ZeroDivisionError), rig.connect(tmp_path / "r.run") as bench:  # noqa: PT012
        bench.record(x=bench["cal"].set("dcv", 1))
        with pytest.raises(acquire.RunError, match="in use"):
            rig.connect()
        bench.record(x=1 / 0)
    result = acquire.show(tmp_path / "r.run")
    assert (rig.outputs("cal")[-1].live, result.status, result.n) == (False, "failed", 1)


def test_a_tripped_source_and_an_overload_give_no_value_that_looks_right(simulated_bench, tmp_path):
    rig = simulated_bench(bench_of())
    with rig.connect(tmp_path / "r.run") as bench:
        for volts in (0.2, 0.5, 0.8, 5):
            bench.record(x=bench["cal"].set("dcv", volts), y=bench["dmm"].read("dcv", 1))
        rig.inject("cal", "trip")
        with pytest.raises(acquire.RunError, match="tripped"):
            bench["dmm"].read("dcv", 10)
    fit = acquire.fit(tmp_path / "r.run")
    assert (fit.n, fit.skipped) == (3, 1)
    assert "overload" in [note.code for note in acquire.show(tmp_path / "r.run").notes]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
@pytest.mark.parametrize("ending", ["SIGTERM", "SIGKILL", "no close"])
def test_a_script_that_is_stopped_or_killed_leaves_standby_and_its_rows(simulated_bench, tmp_path, ending):
    rig = simulated_bench(bench_of())
    bench = {"instruments": {"cal": {"model": "fluke-5522a", "address": rig.addresses["cal"]}}}
    code = f"import acquire; b = acquire.connect({bench!r}, 'r.run')"
    code += "; b.record(x=b['cal'].set('dcv', 9)); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", code], cwd=tmp_path, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as script:
        script.stdout.readline()
        assert rig.outputs("cal")[-1].live
        script.communicate(b"\n") if ending == "no close" else script.send_signal(getattr(signal, ending))
        wait_for(lambda: not rig.outputs("cal")[-1].live)
    result = acquire.show(tmp_path / "r.run")
    assert (result.status, result.n) == ("interrupted", 1)


@pytest.mark.slow
def test_a_script_is_streamed_collected_and_shown_live(tmp_path, caplog):
    caplog.set_level("INFO", "acquire")
    with mosquitto(tmp_path) as broker, Listener(broker.url) as listener, collecting(broker.url, tmp_path / "copies"):
        with acquire.connect(
            AMPLIFIER | {"mqtt": {"url": broker.url}}, tmp_path / "r.run", simulate=True, watch=True
        ) as bench:
            sweep(bench)
            wait_for(lambda: len(listener.rows("y")) == 5)
            bench.record(remark="a column that comes late")
            with urlopen(f"{re.search('http://.*/', caplog.text)[0]}state") as reply:
                assert b'"name": "y"' in reply.read()
        (copy,) = (tmp_path / "copies").glob("*.run")
        assert_same_run(copy, tmp_path / "r.run", tmp_path)
    assert listener.rows("y")[-1]["u"] == pytest.approx(400e-6 / math.sqrt(3), rel=0.01)
    assert acquire.fit(copy).parameters == acquire.fit(tmp_path / "r.run").parameters


def test_a_bench_with_instruments_alone_is_checked_but_not_run(tmp_path):
    assert [part.name for part in acquire.check(bench_of(), simulate=True).instruments] == ["cal", "dmm"]
    with pytest.raises(acquire.InputError, match=r"\[calibrate\] or a \[sample\] table, or .* acquire\.connect"):
        acquire.run(bench_of(), tmp_path / "r.run", simulate=True)
    assert not list(tmp_path.iterdir())


def test_a_mapping_is_a_bench_and_is_kept_as_its_text(tmp_path):
    sweeps = ({"range": "10 V", "points": np.arange(3), "readings": np.int64(2), "settle": 0, "wiring": None},)
    bench = bench_of() | {"calibrate": {"source": "cal", "meters": ["dmm"], "sweep": sweeps}}
    assert acquire.run(bench, tmp_path / "r.run", simulate=True).verdict == "pass"
    assert tomllib.loads(acquire.plan(tmp_path / "r.run").sweeps[0].toml)["calibrate"]["sweep"][0]["readings"] == 2
    assert acquire.audit(bench, 20).checks
    loop = {}
    loop["instruments"] = loop
    for bad, message in (
        (loop, "nested too deeply"),
        ({"x": range(10**12)}, "too large"),
        ({"x": {1: 2}}, "x: a dict"),
        (3, "mapping"),
    ):
        with pytest.raises(acquire.InputError, match=message):
            acquire.check(bad)


@pytest.mark.slow
def test_the_audit_of_a_loop_passes_and_fails_for_a_meter_that_is_worse_than_it_says():
    result = acquire.audit(AMPLIFIER, 150, script=gain_of)
    assert (result.verdict, [check.name[:2] for check in result.checks]) == ("pass", ["a0", "a1"])
    worse = bench_of(simulate={"dmm": FAST | {"reads": {"cal": 100}, "worse_by": 2}})
    assert acquire.audit(worse, 60, script=gain_of).checks[1].verdict == "fail"
    with pytest.raises(acquire.InputError, match="`script`"):
        acquire.audit(AMPLIFIER, 20)


@pytest.mark.slow
def test_the_manuals_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    acquire.init("amplifier")
    exec(
        "\n".join(
            re.findall(
                r"```python\n(.*?)```",
                (ROOT / "docs" / "reference" / "python.md").read_text(encoding="utf-8"),
                re.DOTALL,
            )
        ),
        {},
    )
    assert re.search(r"gain 100\.000\d ± 0\.004\d", capsys.readouterr().out)


def test_the_instruments_that_an_audit_draws_use_all_of_their_specification_and_no_more():
    rng, inputs = np.random.default_rng(0), np.array([-10.0, -1.0, 0.0, 1.0, 10.0])
    limits = np.array([400e-6, 85e-6, 50e-6, 85e-6, 400e-6])  # a 34401A on its 10 V range
    bound = np.array([as_adjusted(Specification(35e-6, 50e-6), 10, rng, 1)(inputs) for _ in range(4000)])
    assert np.all(abs(bound) <= limits)
    assert np.all(abs(bound).max(axis=0) > 0.95 * limits)
    normal = np.array([as_adjusted(Specification(35e-6, 50e-6, k=2), 10, rng, 1)(inputs) for _ in range(4000)])
    assert normal.std(axis=0)[::2] == pytest.approx(limits[::2] / 2, rel=0.04)

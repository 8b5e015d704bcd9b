"""Instruments made of a user's own functions."""

import math
import threading
import traceback

import numpy as np
import pytest
from pymeasure.instruments.hp import HP34401A

import acquire
from acquire.metrology.errors import DataError
from acquire.runfile.reader import read_run
from helpers import cli_json, wait_for, write


class Supply:
    def __init__(self, unit="V"):
        self.calls = []
        self.model = acquire.source_from(set=self.calls.append, off=lambda: self.calls.append("off"), unit=unit)


def bench_of(**models):
    return {"instruments": {name: own if isinstance(own, dict) else {"model": own} for name, own in models.items()}}


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_pymeasure_driver_is_read_through_its_property(simulated_bench):
    steady = {"m": {"signal": {"kind": "drift", "rate": 0, "offset": 1.234}, "aperture": 0}}
    rig = simulated_bench(bench_of(m={"model": "hp-34401a", "address": "/no/such/m"}) | {"simulate": steady})
    driver = HP34401A(rig.addresses["m"], visa_library="@py", read_termination="\n", write_termination="\n")
    with acquire.instrument(acquire.meter_from(lambda: driver.reading, unit="V"), accuracy="0.3 mV") as meter:
        v = meter.read()
    driver.adapter.close()
    assert (v.value, v.unit) == (pytest.approx(rig.readings("m")[-1].reading), "V")
    assert (v.value, v.u) == pytest.approx((1.234, 3e-4 / math.sqrt(3)), rel=1e-3)


def test_units_are_converted_or_kept_and_never_mixed(caplog):
    supply, units = Supply("kV"), ("mV", "°C", "count", "°F")
    meters = {f"m{n}": acquire.meter_from(lambda: np.float32(250), unit=unit) for n, unit in enumerate(units)}
    with acquire.connect(bench_of(hv=supply.model, **meters)) as bench:
        assert "the guard cannot reach hv" in caplog.text and not supply.calls  # noqa: PT018
        x, readings = bench["hv"].set("30 V"), [bench[name].read() for name in meters]
        with pytest.raises(acquire.InputError, match="above 33 V"):
            bench["hv"].set("value", "0.034 kV")
    assert supply.calls == [0.03, "off", "off"]
    assert [(v.value, v.unit) for v in readings] == [(0.25, "V"), (250, "°C"), (250, "count"), (250, "°F")]
    assert math.isnan(readings[0].u) and "m0: no accuracy figure" in caplog.text  # noqa: PT018
    assert ((readings[2] / x).unit, (2 * readings[3] - readings[3]).unit) == ("count/V", "°F")
    with pytest.raises(DataError, match="units do not match"):
        readings[1] + readings[3]


def broken():
    raise OSError("the probe fell off")


@pytest.mark.parametrize(
    ("function", "message", "where"),
    [
        (broken, "raised OSError: the probe fell off", "in broken"),
        (lambda: threading.Event().wait(3), "did not return within 0.3 s", "in <lambda>"),
        *(
            (lambda given=given: given, "not a number", "")
            for given in ("1.5", None, math.nan, True, [1.0], 1j, 10**400)
        ),
    ],
)
def test_a_function_that_fails_is_an_instrument_fault(tmp_path, function, message, where):
    supply, meter = Supply(), {"model": acquire.meter_from(function, "V"), "timeout": 0.3}
    with acquire.connect(bench_of(psu=supply.model, m=meter), tmp_path / "r.run") as bench:
        bench.record(x=bench["psu"].set(1))
        with pytest.raises(acquire.RunError, match=message) as raised:
            bench["m"].read()
        assert supply.calls == [1, "off"]
    assert where in "".join(traceback.format_exception(raised.value))
    with read_run(tmp_path / "r.run") as run:
        assert where in "".join(event.detail["traceback"] for event in run.events if event.kind == "fault")
    assert acquire.show(tmp_path / "r.run").n == 1


def test_a_set_that_hangs_is_followed_by_off_and_is_not_called_safe(monkeypatch):
    monkeypatch.setattr("acquire.engine.gate.PERSISTENCE", 0.0)
    calls, release = [], threading.Event()
    model = acquire.source_from(
        set=lambda level: (release.wait(), calls.append(level)), off=lambda: calls.append("off")
    )
    source = acquire.instrument(model, timeout=0.2)
    with pytest.raises(acquire.RunError, match="MAY STILL BE LIVE"):
        source.set(5)
    assert calls[0] == "off"
    release.set()
    wait_for(lambda: 5 in calls and calls[-1] == "off")
    source.close()


def test_simulating_never_calls_the_functions(tmp_path):
    supply = Supply()
    with acquire.connect(
        bench_of(psu=supply.model, m=acquire.meter_from(broken, "V")), tmp_path / "r.run", simulate=True
    ) as bench:
        bench["psu"].set(3)
        assert bench["m"].read().value == pytest.approx(3, abs=1e-4)
    assert not supply.calls
    assert acquire.show(tmp_path / "r.run").simulated


def test_functions_are_sampled_and_calibrated_as_any_model_is(tmp_path):
    values = iter([20.0, 21.0, "oops", 23.0])
    probe = {"model": acquire.meter_from(lambda: next(values), "°C"), "accuracy": "0.1 K"}
    sample = {"period": 0, "count": 4, "channels": {"T": {"instrument": "probe"}}}
    (channel,) = acquire.run(bench_of(probe=probe) | {"sample": sample}, tmp_path / "s.run").channels
    assert (channel.unit, channel.counts, channel.max) == ("°C", {"ok": 3, "garbled": 1}, 23)
    acquire.write_report(tmp_path / "s.run", tmp_path / "s.html")

    supply = Supply()
    meter = {
        "model": acquire.meter_from(lambda: supply.calls[-1] * 1.002, "V"),
        "resolution": "1 mV",
        "accuracy": "0.1 % + 1 digit",
    }
    calibrate = {"source": "psu", "meters": "m", "sweep": {"range": 10, "points": [2, 10], "settle": 0}}
    bench = bench_of(psu={"model": supply.model, "accuracy": "10 ppm"}, m=meter) | {"calibrate": calibrate}
    points = acquire.run(bench, tmp_path / "c.run").sweeps[0].points
    assert [(point.error, point.tolerance) for point in points] == [
        pytest.approx((0.004, 0.003)),
        pytest.approx((0.02, 0.011)),
    ]
    assert supply.calls[-1] == "off"


RIG = """
import acquire, pathlib
pathlib.Path(__file__).with_name("imported").touch()
probe = acquire.meter_from(lambda: {}, "°C")
"""
NAMED = '[instruments.p]\nmodel = "my_rig:probe"\n[sample]\nperiod = 0\ncount = 2\nchannels.T.instrument = "p"\n'


def test_a_bench_file_imports_from_beside_it_and_a_run_file_never_does(tmp_path):
    for value in (21, 22):
        (folder := tmp_path / str(value)).mkdir()
        write(folder / "my_rig.py", RIG.format(value))
        assert acquire.run(write(folder / "b.toml", NAMED), folder / "r.run").channels[0].mean == value
    (folder / "imported").unlink()
    assert cli_json("show", folder / "r.run")["channels"][0]["mean"] == 22
    assert not (folder / "imported").exists()


@pytest.mark.parametrize(
    ("named", "message"),
    [("no_such_module:x", "cannot be imported"), ("math:pi", "make a model of it"), ("../x:y", "module:name")],
)
def test_what_cannot_be_imported_is_named(named, message):
    with pytest.raises(acquire.InputError, match=message):
        acquire.check(bench_of(p=named))
    with pytest.raises(acquire.InputError, match="use a lambda"):
        acquire.meter_from(1.5, "V")

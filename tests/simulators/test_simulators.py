"""The simulators through plain pyvisa, with no driver of ours between."""

import math
from contextlib import contextmanager

import pytest
import pyvisa
from scipy import integrate

from acquire_simulators.rig import Part, Rig
from acquire_simulators.signals import Drift, Ramp, Sine, Step

QUIET = {"aperture": 0, "noise": 0, "resolution": 0}


@contextmanager
def bench(meter=QUIET, source=None, link="tcp", seed=0):
    parts = {
        "cal": Part("fluke-5522a", source or {"settling": 0}, link=link),
        "dmm": Part("hp-34401a", meter, wired_to="cal", link=link),
    }
    options = {"read_termination": "\r\n" if link == "serial" else "\n", "write_termination": "\n"}
    manager = pyvisa.ResourceManager("@py")
    with (
        Rig(parts, seed) as rig,
        manager.open_resource(rig.addresses["cal"], **options) as cal,
        manager.open_resource(rig.addresses["dmm"], **options) as dmm,
    ):
        yield cal, dmm, rig


def test_the_meter_reads_the_source_through_the_errors_of_both():
    meter = {**QUIET, "gain_error": 1e-3, "offset": 1e-4, "nonlinearity": 1e-5}
    with bench(meter, {"gain_error": 2e-4, "offset": 3e-5, "settling": 0}) as (cal, dmm, rig):
        cal.query("OUT 5 V, 0 HZ; OPER; *OPC?")
        true = 5.00103
        shown = true * 1.001 + 1e-4 + 1e-4 * (1 - (true / 10) ** 2)
        assert float(dmm.query("MEAS:VOLT:DC? 10")) == pytest.approx(shown, abs=1e-8)
        assert rig.readings("dmm")[0].input == pytest.approx(true, abs=1e-12)
        assert dmm.query("MEAS:VOLT:DC? 1") == "+9.90000000E+37"
        cal.query("STBY; *OPC?")
        assert float(dmm.query("MEAS:VOLT:DC? 10")) == pytest.approx(2e-4)


def test_the_source_takes_time_to_settle():
    with bench(source={"settling": 600}) as (cal, dmm, _):
        assert int(cal.query("OUT 5 V, 0 HZ; OPER; ISR?")) & 4097 == 1
        assert 0 < float(dmm.query("MEAS:VOLT:DC? 10")) < 4


def test_the_lowest_range_is_loaded_by_10_megohms():
    with bench() as (cal, dmm, _):
        cal.query("OUT 100 MV, 0 HZ; OPER; *OPC?")
        assert float(dmm.query("MEAS:VOLT:DC? 0.1")) == pytest.approx(0.1 * (1 - 5e-6), abs=1e-9)
        assert float(dmm.query("INP:IMP:AUTO ON;:READ?")) == pytest.approx(0.1, abs=1e-9)


def test_noise_follows_the_seed_and_readings_the_resolution():
    def readings(seed):
        with bench({"aperture": 0, "noise": 1e-3, "resolution": 1e-4}, seed=seed) as (_, dmm, _):
            return dmm.query_ascii_values("CONF:VOLT:DC 10;:TRIG:DEL 0;:SAMP:COUN 500;:READ?")

    first = readings(1)
    assert first == readings(1) != readings(2)
    assert math.sqrt(sum(value**2 for value in first) / 500) == pytest.approx(1e-3, rel=0.1)
    assert all(abs(math.remainder(value, 1e-4)) < 1e-12 for value in first)


def test_long_and_short_headers_and_paths_in_a_compound_line():
    with bench() as (_, dmm, _):
        dmm.write("sense:voltage:dc:range 5;nplcycles 5")
        assert dmm.query("VOLT:RANG?;NPLC?;RANG:AUTO?;:FUNC?") == '+1.00000000E+01;+1.00000000E+01;0;"VOLT"'
        dmm.write("VOLTA:RANG?")
        assert [dmm.query("SYST:ERR?") for _ in range(2)] == ['-113,"Undefined header"', '+0,"No error"']


def test_on_serial_the_meter_reads_only_in_remote():
    with bench(link="serial") as (_, dmm, _):
        dmm.write("READ?")
        assert dmm.query("SYST:ERR?") == '+550,"Command not allowed in local"'
        dmm.write("SYST:REM")
        assert dmm.query("READ?") == "+0.00000000E+00"


def test_the_calibrator_keeps_its_frequency_and_drops_to_standby_at_33_volts():
    with bench() as (cal, _, _):
        value, unit, _, _, frequency = cal.query("OUT 1 V, 1 KHZ; OUT 2 V; OUT?").split(",")
        assert (float(value), unit, float(frequency)) == (2, "V", 1000)
        assert cal.query("OUT 32 V, 0 HZ; OPER; OPER?") == "1"
        assert cal.query("OUT 33 V; OPER?; ERR?") == '0;0,"No Error"'


@pytest.mark.parametrize("signal", [Sine(2, 3, 0.4, 1), Ramp(2, 0.1, 0.45, 1), Step(2, 0.52, 1), Drift(2, 1)])
@pytest.mark.parametrize("centre", [0.1, 0.42, 0.5, 0.6, 0.9])
def test_a_signals_mean_is_its_integral_over_the_aperture(signal, centre):
    area, _ = integrate.quad(signal.mean, centre - 0.1, centre + 0.1, args=(0,), points=[0.45, 0.52, 0.55])
    assert signal.mean(centre, 0.2) == pytest.approx(area / 0.2, abs=1e-9)

"""The Keithley 2400 and 2450, as a source and a meter at once."""

import pytest

import acquire
from acquire_drivers import InstrumentError, Link, MeterSetup, Output
from acquire_drivers.errors import ChangedError
from driver_bench import SOURCE_METERS, InMemory, in_memory, model_of, part

pytestmark = pytest.mark.parametrize("model", SOURCE_METERS)


def both_sides(model):
    rig, clock, source = in_memory({"box": part(model, dirty=True)})
    return rig, source, model_of(model).meter(Link("box", InMemory(rig, "box"), model_of(model).dialect, clock.now))


def test_it_sets_a_voltage_and_reads_the_current_of_a_resistor(model):
    bench = {
        "instruments": {"smu": {"model": model, "address": "COM3", "nplc": 1}},
        "simulate": {"smu": {"reads": {"smu": 1e-3}}},
    }
    with acquire.connect(bench, simulate=True) as opened:
        for volts in (2, -5):
            opened["smu"].set("dcv", volts, settle=0.15)
            assert opened["smu"].read("dci", "10 mA").value == pytest.approx(volts / 1000, rel=1e-4)


@pytest.mark.parametrize("output", [Output("dcv", 5), Output("dci", 0.01)])
def test_compliance_is_noticed(model, output):
    rig, source, _ = both_sides(model)
    source.apply(output)
    rig.inject("box", "limit")
    with pytest.raises(ChangedError, match="held back by its limiter"):
        source.check()


@pytest.mark.parametrize("kind", ["null", "range", "terminals", "power"])
def test_its_meter_notices_a_change(model, kind):
    rig, _, meter = both_sides(model)
    meter.configure(MeterSetup("dci", 0.01))
    meter.confirm()
    rig.inject("box", kind)
    with pytest.raises(ChangedError, match="has been changed"):
        meter.confirm()


def test_what_its_meter_cannot_do_is_named(model):
    rig, source, meter = both_sides(model)
    meter.configure(MeterSetup("dci", 0.01))
    with pytest.raises(InstrumentError, match="only while its output is on"):
        meter.read()
    source.apply(Output("dcv", 5))
    with pytest.raises(InstrumentError, match="cannot measure dcv while it puts that out"):
        meter.configure(MeterSetup("dcv", 20))
    assert (rig.outputs("box")[-1].live, rig.outputs("box")[-1].setting) == (True, 5)

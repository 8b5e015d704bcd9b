"""AC current, frequency and temperature, from each source that has them into each meter that has them."""

import pytest

import acquire
from acquire_drivers import InstrumentError, Output
from acquire_drivers.model_files import built_in, model_files
from driver_bench import in_memory, model_of, part, setup_of

OUTPUTS = [Output("aci", 0.75, 1e3), Output("frequency", 1234.5), Output("temperature", -38.5)]


def having(role):
    pairs = ((model, output) for model in model_files() for output in OUTPUTS)
    return [(model, output) for model, output in pairs if output.function in built_in(model).get(role, ())]


def setup_for(model, output):
    return setup_of(model, output.function, 1, frequency=output.frequency)


@pytest.mark.parametrize(("model", "output"), having("measure"))
def test_a_meter_reads_true_and_notices_a_null(model, output):
    rig, _, source, meter = in_memory({"cal": part("fluke-5522a"), "box": part(model, wired_to="cal", dirty=True)})
    for span in model_of(model).sheet.functions[output.function].ranges:
        meter.configure(setup_of(model, output.function, span, frequency=output.frequency))
    meter.configure(setup := setup_for(model, output))
    source.apply(output)
    reading, timing = meter.read(), model_of(model).profile(setup).timing
    assert reading.value == pytest.approx(output.value, rel=1e-4)
    assert timing.shortest <= (reading.reply_ns - reading.request_ns) / 1e9 <= timing.longest
    meter.confirm()
    meter.check()
    rig.inject("box", "power" if model in ("fluke-8508a", "fluke-8588a") else "null")
    with pytest.raises(InstrumentError, match="changed"):
        meter.confirm()


@pytest.mark.parametrize(("model", "output"), having("source"))
def test_a_source_puts_out_what_it_reports(model, output):
    rig, _, source, meter = in_memory({"cal": part(model, dirty=True), "box": part("keysight-34465a", wired_to="cal")})
    model_of(model).validate(output)
    reference = source.apply(output)
    meter.configure(setup_for("keysight-34465a", output))
    meter.read()
    source.check()
    assert reference.value == output.value
    limit = reference.accuracy.relative * abs(output.value) + reference.accuracy.absolute
    assert abs(rig.readings("box")[-1].input - output.value) <= limit < 0.01 * abs(output.value)


def test_a_function_without_ranges_needs_none():
    cal, dmm = {"model": "fluke-5522a", "address": "COM3"}, {"model": "keysight-34465a", "address": "COM4"}
    with acquire.connect({"instruments": {"cal": cal, "dmm": dmm}}, simulate=True) as bench:
        bench["cal"].set("temperature", "100 °C")
        t = bench["dmm"].read("temperature")
    assert (t.value, t.unit) == (pytest.approx(100, abs=0.005), "°C")
    assert t.u == pytest.approx(0.05 / 2, rel=1e-3)  # its limits are at k = 2

"""The habits of real instruments, from captures, other projects' drivers and manuals."""

import math
import re
from dataclasses import replace

import pytest

import acquire
from acquire.runfile.reader import read_run
from acquire_drivers import Burst, InstrumentError, MeterSetup, Output, replies
from acquire_simulators.catalogue import METERS
from driver_bench import in_memory, model_of, part

IDENTITIES = [
    *(("hp-34401a", f"HEWLETT-PACKARD,34401A,0,{version}") for version in ("11-5-3", "10-5-2", "7-5-2", "6-4-2")),
    ("keysight-34461a", "Agilent Technologies,34461A,MY00000000,A.01.08-02.22-00.08-00.35-01-01"),
    ("keysight-34465a", "Keysight Technologies,34465A,MY00000000,A.03.00-02.40-03.00-00.52-02-01"),
    ("keithley-2000", "KEITHLEY INSTRUMENTS INC.,MODEL 2000,0000000,A17  /A02  "),
    ("keithley-2000", "KEITHLEY INSTRUMENTS INC.,MODEL 2000,0000000,A19  /A02"),
    ("keithley-dmm6500", "KEITHLEY INSTRUMENTS,MODEL DMM6500,00000000,1.7.12b"),
    ("keithley-dmm6500", "KEITHLEY INSTRUMENTS,MODEL DMM6500,00000000,1.0.04b"),
    ("fluke-8845a", "FLUKE,8845A,0000000,02/14/08-08:54"),
    ("fluke-8846a", "FLUKE,8846A,0000000,08/02/10-11:53"),
    ("tektronix-dmm4050", "TEKTRONIX,DMM4050,0000000,08/02/10-11:53"),
    ("hp-3458a", "HP3458A"),
    ("hp-3458a", "Keysight 3458A"),
    ("fluke-5522a", "FLUKE,5522A,0000000,1.1+1.3+1.8"),
    ("fluke-5720a", "FLUKE,5720A,0000000,1.0+B+*"),
    ("yokogawa-gs200", "YOKOGAWA,GS210,000000000,2.02"),
]
READINGS = [
    ("keysight-34461a", "READ?", "+1.04530000E+01", 10.453),
    ("keithley-2000", "READ?", "+2.52756984E+01", 25.2756984),
    ("keithley-2000", "READ?", "+9.9E37", math.nan),
    ("keithley-dmm6500", ":READ?;:FETC?", "-4.999995E-01;-4.999995E-01", -0.4999995),
    ("keithley-dmm6500", ":READ?;:FETC?", "3.414127E-04;3.414127E-04", 3.414127e-4),
    ("fluke-8845a", "READ?", "+9.31240000E-04", 9.3124e-4),
    ("fluke-8845a", "READ?", "+8.98080000E-04", 8.9808e-4),
    ("fluke-8588a", "READ?", "+9.90E+37", math.nan),
    ("hp-3458a", "TARM SGL", " 1.000000123E+01", 10.00000123),
    ("hp-3458a", "TARM SGL", "-1.234567890E-06", -1.23456789e-6),
]
SETTINGS = [
    ("keithley-2000", "SYST:ERR?", '0,"No error"', MeterSetup("dcv", 10)),
    ("keithley-2000", "VOLT:DC:RANG?", "100.000000", MeterSetup("dcv", 100)),
    ("keithley-2000", "VOLT:DC:RANG?", "1010.000000", MeterSetup("dcv", 1000)),
    ("keithley-2000", "VOLT:AC:RANG?", "757.500000", MeterSetup("acv", 750)),
    ("keithley-2000", "CURR:DC:RANG?", "3.1000", MeterSetup("dci", 3)),
    ("keithley-2000", "RES:RANG?", "120000000.0", MeterSetup("ohm2", 1e8)),
    ("keithley-2000", "FRES:RANG?", "120000000.000", MeterSetup("ohm4", 1e8)),
    ("keithley-dmm6500", "SYST:ERR?", '0,"No error;0;0 0"', MeterSetup("dcv", 10)),
    ("keithley-dmm6500", "*LANG?", "SCPI", MeterSetup("dcv", 10)),
    ("keithley-dmm6500", "FRES:RANG?", "1E+07", MeterSetup("ohm4", 1e7)),
    ("hp-3458a", "ERRSTR?", '0,"NO ERROR"', MeterSetup("dcv", 10)),
    ("hp-3458a", "NPLC?", " 100.000000E+00", MeterSetup("dcv", 10, nplc=100)),
]
OUTPUTS = [
    ("fluke-5522a", "OUT?", "0.0000000E+00,V,0E+00,0,0.00E+00", 0),
    ("fluke-5522a", "ERR?", '0,"No Error"', 1),
    ("fluke-5720a", "OUT?", "-1.520000E+01,V,0.000000E+00", -15.2),
]


def answering(model, query, reply, end=b"\r\n", **options):
    """A connected driver, whose simulator gives this reply to this query, and the times that it has."""
    given = []

    def edit(command, own):
        if command.decode().strip() != query:
            return own
        given.append(reply)
        return reply.encode() + end

    return in_memory({"box": part(model, **options)}, edit)[2], given


@pytest.mark.parametrize(("model", "identity"), IDENTITIES)
def test_a_real_identity(model, identity):
    assert answering(model, model_of(model).dialect.identity_query, identity)[0].connect() == identity.strip()


@pytest.mark.parametrize(("model", "query", "reply", "value"), [*READINGS, ("fluke-8588a", "READ?", "+1.25E+00", 1.25)])
def test_a_real_reading(model, query, reply, value):
    meter, _ = answering(model, query, reply)
    meter.configure(MeterSetup("dcv", 100))
    assert meter.read().value == pytest.approx(value, rel=0, abs=0, nan_ok=True)


@pytest.mark.parametrize(("model", "query", "reply", "setup"), SETTINGS)
def test_a_real_setting(model, query, reply, setup):
    meter, given = answering(model, query, reply)
    meter.configure(setup)
    assert given


@pytest.mark.parametrize(("model", "query", "reply", "level"), OUTPUTS)
def test_a_real_reply_of_a_source(model, query, reply, level):
    source, given = answering(model, query, reply)
    assert source.apply(Output("dcv", level)).value == level
    assert given


def calibration(tmp_path, model, **simulated):
    bench = {
        "instruments": {
            "cal": {"model": model, "address": "COM3"},
            "dmm": {"model": "hp-34401a", "address": "COM4", "nplc": 1},
        },
        "calibrate": {
            "source": "cal",
            "meters": ["dmm"],
            "sweep": [{"range": 10, "points": [5], "readings": 2, "settle": 0}],
        },
        "simulate": {"cal": simulated},
    }
    return acquire.run(bench, tmp_path / "r.run", simulate=True)


@pytest.mark.parametrize(("model", "code"), [("fluke-5522a", 319), ("fluke-5720a", 1303)])
def test_a_calibrator_that_needs_its_zero_passes_no_point(tmp_path, model, code):
    result = calibration(tmp_path, model, faults=[{"kind": "zero-due"}])
    assert result.status == "complete"
    assert result.verdict != "pass"
    assert [f"error {code} " in note for note in result.notes if note.code == "queued-error"] == [True]


def test_a_call_for_a_zero_in_the_middle_of_a_run_is_not_dropped():
    rig, _, source = in_memory({"box": part("fluke-5522a")})
    assert source.apply(Output("dcv", 1)).accuracy
    rig.inject("box", "zero-due")
    with pytest.raises(InstrumentError, match=r"319 \(Zero cal needed every 7 days\)"):
        source.apply(Output("dcv", 2))
    assert source.apply(Output("dcv", 2)).accuracy is None


def test_other_errors_at_connection_are_only_stored(tmp_path):
    result = calibration(tmp_path, "fluke-5522a", dirty=True)
    assert result.verdict == "pass"
    assert "queued-error" not in [note.code for note in result.notes]
    with read_run(tmp_path / "r.run") as run:
        found = [event.detail for event in run.events if event.kind == "queued-error"]
    assert found == [{"instrument": "cal", "errors": ["1300 (Bad syntax)", "1305 (Bad parameter unit)"]}]


@pytest.mark.parametrize(("reply", "code"), [("0  No Error", 0), ("No error", 0), ("-113 Undefined header", -113)])
def test_an_error_queue_without_a_comma(reply, code):
    assert replies.queued_error(reply)[0] == code


def test_an_error_queue_in_an_unknown_form_is_named():
    with pytest.raises(InstrumentError, match="'=>', which is not an entry of an error queue"):
        answering("hp-34401a", "SYST:ERR?", "=>")[0].configure(MeterSetup("dcv", 10))


def errors_of(model, setup, levels):
    rig, _, source, meter = in_memory(
        {"cal": part("fluke-5522a"), "box": part(model, wired_to="cal", errors={"noise": 0})}
    )
    meter.configure(setup)
    for level in levels:
        source.apply(Output(setup.function, level, setup.frequency))
        yield abs(meter.read().value - rig.readings("box")[-1].input)


@pytest.mark.parametrize(
    ("model", "setup"),
    [
        ("hp-3458a", MeterSetup("acv", 10, frequency=1e3)),
        ("hp-3458a", MeterSetup("ohm4", 1e4)),
        ("fluke-8588a", MeterSetup("dcv", 10)),
    ],
)
def test_a_flawless_meter_reads_as_finely_as_is_claimed(model, setup):
    levels = [share * setup.range for share in (0.312345678, 0.576543214, 0.923456745)]
    assert max(errors_of(model, setup, levels)) <= 0.6 * model_of(model).profile(setup).resolution


def test_the_top_ac_range_of_a_truevolt_is_asked_for_as_1000_volts():
    meter, given = answering("keysight-34461a", "VOLT:AC:RANG?", "+1.00000000E+03")
    meter.configure(MeterSetup("acv", 750))
    assert given


@pytest.mark.parametrize(
    ("function", "span", "ppm"), [("dcv", 0.1, 15), ("dcv", 1, 2), ("dci", 0.1, 40), ("ohm4", 100, 15)]
)
def test_the_noise_of_a_keithley_2000_at_one_cycle(function, span, ppm):
    noise = [model_of("keithley-2000").profile(MeterSetup(function, span, nplc)).noise for nplc in (1, 10)]
    assert noise == pytest.approx([ppm * span / 1e6, 0])


def test_a_dmm6500_with_old_firmware_digitizes(monkeypatch):
    entry = METERS["keithley-dmm6500"]
    old = replace(entry.model, identity=entry.model.identity.replace("1.7.12b", "1.0.04b"))
    monkeypatch.setitem(METERS, "keithley-dmm6500", entry._replace(model=old))
    _, clock, sampler = in_memory({"box": part("keithley-dmm6500")})
    sampler.arm(Burst(MeterSetup("dcv", 10), 1e-3, 20))
    sampler.trigger()
    clock.wait_until(clock.now() + 10**9)
    assert len(sampler.fetch()) == 20


def test_an_8508a_undoes_a_change_of_range_and_knows_its_overload():
    rig, _, meter = in_memory({"box": part("fluke-8508a", signals=[{"kind": "drift", "rate": 0, "offset": 7}])})
    meter.configure(MeterSetup("dcv", 20))
    rig.inject("box", "range")
    assert meter.read().value == pytest.approx(7, abs=1e-5)
    meter.configure(MeterSetup("dcv", 2))
    assert math.isnan(meter.read().value)


def test_a_supply_that_limits_its_current_is_noticed():
    rig, _, source = in_memory({"box": part("rigol-dp832")})
    source.apply(Output("dcv", 12))
    rig.inject("box", "limit")
    with pytest.raises(InstrumentError, match="held back by its limiter"):
        source.check()


def test_a_5522a_with_its_factory_settings_echoes_and_prompts():
    rig, _, source = in_memory({"box": part("fluke-5522a", link="serial", dirty=True)})
    assert re.fullmatch(rb"ISR\?\r\n0\r\n\d+> ", rig.exchange("box", b"ISR?\n"))
    assert source.apply(Output("dcv", 10)).value == 10
    source.standby()
    assert not rig.outputs("box")[-1].live


def test_a_real_echo_and_prompt_around_a_status():
    source, given = answering("fluke-5522a", "ISR?", "ISR?\r\n6144\r\n3> ", end=b"", link="serial", dirty=True)
    assert not source.is_live()
    assert given

"""Each simulated family against its manual, on simulated time."""

import math
import random
import struct

import numpy as np
import pytest

from acquire_simulators import hp34970a
from acquire_simulators.catalogue import METERS, SOURCES
from acquire_simulators.rig import Part, Rig
from acquire_simulators.scpi import Commands, ScpiDevice, spellings
from driver_bench import described_part

EXACT = {"noise": 0, "resolution": 0}
DRIFT = [{"kind": "drift", "rate": 1.0}]
# The others have another language, only a few functions, or channels.
UNUSUAL = ("hp-3458a", "fluke-8508a", "keysight-34420a", "keithley-2182a", *hp34970a.MODELS)
SCPI_METERS = [model for model in METERS if model not in (*UNUSUAL, "scpi-meter")]


class Clock:
    ns = 0

    def now(self):
        return self.ns

    def wait_until(self, instant_ns):
        self.ns = max(self.ns, instant_ns)

    def run(self, seconds):
        self.ns += round(seconds * 1e9)


class Bench:
    """A meter that reads a source, or signals."""

    def __init__(self, meter="hp-34401a", source="fluke-5522a", errors=EXACT, signals=(), seed=0, **both):
        self.clock = Clock()
        parts = {
            "dmm": Part(meter, errors, wired_to=None if signals else "cal", signals=signals, **both),
            "cal": Part(source, {"settling": 0}, **both),
        }
        self.rig = Rig(parts, seed, self.clock, serve=False)

    def raw(self, line, name="dmm"):
        return self.rig.exchange(name, line.encode() + b"\n" * bool(line))

    def dmm(self, line):
        return self.raw(line).decode("latin-1").rstrip("\r\n")

    def cal(self, line):
        return self.raw(line, "cal").decode("latin-1").rstrip("\r\n")

    @property
    def live(self):
        return self.rig.outputs("cal")[-1].live


@pytest.mark.parametrize("model", [model for model in METERS | SOURCES if not model.startswith("scpi")])
def test_every_identity_names_its_model_and_is_marked(model):
    rig = Rig({"x": Part(model)}, serve=False)
    identity = rig.exchange("x", b"ID?\n" if model == "hp-3458a" else b"*IDN?\n").decode().strip()
    assert model.split("-")[1].upper().replace("GS200", "GS210") in identity
    assert identity.endswith(" SIMULATED")
    assert rig.exchange("x", b"NONSENSE?\n") == b""


@pytest.mark.parametrize("model", [*SCPI_METERS, "hp-3458a"])
@pytest.mark.parametrize(
    ("output", "header", "word", "value"),
    [
        ("-1 V, 0 HZ", "VOLT:DC", "DCV", -1),
        ("1 V, 1 KHZ", "VOLT:AC", "ACV", 1),
        ("10 MA, 0 HZ", "CURR:DC", "DCI", 0.01),
        ("1 KOHM", "RES", "OHM", 1e3),
        ("1 MOHM", "FRES", "OHMF", 1e6),
    ],
)
def test_every_meter_reads_every_function_and_overloads(model, output, header, word, value):
    bench = Bench(model)
    bench.cal(f"OUT {output};OPER")
    bench.dmm("SYST:REM")
    size = abs(value)
    scpi = f'*RST;:FUNC "{header}";:{header}:RANG {size};:READ?'
    line = f"{word} {size};TRIG SGL" if model == "hp-3458a" else scpi
    assert float(bench.dmm(line)) == pytest.approx(value, rel=1e-6)
    bench.rig.inject("dmm", "overload")
    assert float(bench.dmm(line)) == (1e38 if model == "hp-3458a" else 9.9e37)
    assert float(bench.dmm(line)) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("model", SCPI_METERS)
def test_a_dirty_meter_misleads_until_it_is_reset(model):
    bench = Bench(model, dirty=True)
    assert bench.cal("ISR?;FAULT?;OUT 2 V;OUT?") == "2048;1300;2.000000000E+00,V,0E+00,0,1.000000E+03"
    bench.cal("OUT 1 V, 0 HZ;OPER")
    bench.dmm("SYST:REM")
    assert "CURR:AC" in bench.dmm("FUNC?")
    if model == "keithley-2000":
        assert bench.dmm('FUNC "VOLT";:TRIG:SOUR IMM;:READ?') == "+9.87700000E-01VDC,00INTCHAN"
    assert float(bench.dmm("*RST;:READ?")) == pytest.approx(1)
    assert bench.dmm("SYST:ERR?").startswith('-113,"Undefined header')


def test_the_34401a_resets_its_impedance_on_conf_and_deadlocks_on_a_bus_trigger():
    bench = Bench()
    assert bench.dmm("INP:IMP:AUTO ON;:CONF:VOLT:DC 10,1E-3;:INP:IMP:AUTO?;:ZERO:AUTO?") == "0;0"
    assert bench.dmm("TRIG:SOUR BUS;:READ?") == ""
    assert bench.dmm("SYST:ERR?;:INIT;*TRG;:FETC?") == '-214,"Trigger deadlock";+0.00000000E+00'
    for _ in range(25):
        bench.dmm("BAD")
    assert [bench.dmm("SYST:ERR?")[:4] for _ in range(21)] == ["-113"] * 19 + ["-350", '+0,"']


def test_the_keithley_2000_runs_free_blocks_on_fetch_and_answers_a_clear():
    bench = Bench("keithley-2000", link="serial")
    assert bench.raw("READ?;:SYST:ERR?") == b'+0.00000000E+00;-213,"Init ignored"\r'
    assert bench.dmm("VOLT:RANG 1000;RANG?;:CURR:RANG 3;RANG?") == "1010.000000;3.1000"
    start = bench.clock.ns
    bench.dmm("CONF:VOLT:DC;:VOLT:NPLC 10;:READ?")
    assert bench.clock.ns - start == pytest.approx(0.6e9)
    assert bench.dmm("TRIG:SOUR BUS;:INIT;:FETC?") == bench.dmm("*IDN?") == ""
    assert bench.rig.exchange("dmm", b"unfinished\x03FUNC?\n") == b'DCL\r"VOLT:DC"\r'


def test_the_8846a_refuses_in_line_while_local_and_conf_turns_its_filter_on():
    bench = Bench("fluke-8846a", errors={"noise": 1e-3, "resolution": 0})
    assert bench.raw("READ?") == b'+550,"Command not allowed in local"\r\n'
    bench.dmm("SYST:REM;:CONF:VOLT:DC 10;:SAMP:COUN 2000")
    filtered, plain = (np.array(bench.dmm(f"{first}READ?").split(","), float) for first in ("", "VOLT:FILT:DIG OFF;:"))
    assert (filtered.std(), plain.std()) == pytest.approx((1e-3 / math.sqrt(10), 1e-3), rel=0.15)


def test_the_8588a_has_wide_ranges_and_does_not_wait_in_fetch():
    bench = Bench("fluke-8588a")
    bench.cal("OUT 2 V;OPER")
    assert bench.dmm("VOLT:RANG?;RANG 2;RANG?") == "+1.000000000E+03;+1.000000000E+00"
    assert bench.dmm("INIT;FETC?") == "+9.910000000E+37"
    assert bench.dmm("*OPC?;FETC?") == "1;+2.000000000E+00"


def test_the_57xxa_drops_to_standby_at_22_volts_and_unread_faults_keep_it_there():
    bench = Bench(source="fluke-5720a")
    assert bench.cal("OUT 21 V;OPER;ISR?") == "6145"
    assert bench.cal("OUT 22 V;ISR?;FAULT?") == "2048;0"
    assert bench.cal("OPER?") == ""
    assert bench.cal("OPER;ISR?;FAULT?;OPER;OUT 100 V;ISR?") == "2048;2200;6145"
    assert bench.cal("OUT 10 V;UNCERT?;RANGE?") == "4.3000E+00,PPM,365;DC11V"  # 4 ppm + 3 µV
    assert bench.cal("OUT 1 V, 1 KHZ;ISR?") == "2048"


def test_the_57xxa_reports_the_true_value_of_its_resistors():
    bench = Bench("hp-3458a", "fluke-5700a")
    bench.rig.deviate("cal", lambda quantity, value: 1e-5 * value * (quantity == "ohm"))
    true = float(bench.cal("OUT 10 KOHM;OPER;OUT?").split(",")[0])
    assert 0 < abs(true / 1e4 - 1) <= 500e-6
    assert float(bench.dmm("OHMF 1E4;TRIG SGL")) == pytest.approx(true * (1 + 1e-5), rel=1e-9)
    for line, fault in [
        ("OUT 2 KOHM", "820"),
        ("OUT 1 KOHM, 0 HZ", "812"),
        ("OUT 1200 V", "816"),
        ("EXTSENSE?", "2200"),
    ]:
        assert (bench.cal(line), bench.cal("FAULT?")) == ("", fault)


def test_limits_outlast_a_reset():
    bench = Bench()
    assert bench.cal("LIMIT?") == "1020.0000,-1020.0000, 20.5000,-20.5000"
    bench.cal("LIMIT 5 V,-5 V;*RST;OUT 6 V")
    assert (bench.clock.ns, bench.cal("OUT?")[:3], bench.cal("FAULT?")) == (2e9, "0.0", "509")


def test_terminal_mode_and_local_mode_on_a_calibrators_serial_port():
    bench = Bench(source="fluke-5720a", link="serial", dirty=True)
    assert bench.cal("OUT 1 V") == "Fault 2213: Remote only (REM)\r\n1> "
    assert bench.cal("REMOTE;ISR?") == "Instrument status is 2048\r\n2> "
    assert bench.raw("SP_SET COMP;*RST;ISR?", "cal") == b"2048\r\n"


def test_the_gs200_keeps_to_its_range_and_switches_off_on_a_new_function():
    bench = Bench(source="yokogawa-gs200")
    assert bench.cal(":SOUR:LEV:AUTO 0.11;:SOUR:RANG?;LEV?;:OUTP 1") == "+100E-3;+110E-3"
    assert float(bench.dmm("READ?")) == pytest.approx(0.11 / (1 + 2 / 1e7), abs=1e-9)
    bench.cal(":SOUR:LEV 0.13")
    assert bench.cal(":SYST:ERR?;:OUTP?;:SOUR:FUNC CURR;:OUTP?") == '-222,"Data out of range";1;0'


def test_the_3458a_has_its_own_language():
    bench = Bench("hp-3458a")
    bench.cal("OUT 10 V;OPER")
    assert bench.raw("DCV 12;TRIG SGL") == b" 1.000000000E+01\r\n"
    assert bench.dmm("*IDN?;NPLC 2000;NPLC 11;NPLC?") == " 2.000000000E+01"
    assert bench.dmm("ERR?;ERR?") == "72\r\n0"
    assert bench.dmm("TRIG SGL;RANGE?") == " 1.000000000E+01"  # the answer has overwritten the reading
    assert bench.raw("DCV 1;OFORMAT SINT;TRIG SGL") == b"\x7f\xff"
    assert bench.raw("PRESET DIG;TARM SGL") + bench.raw("") == b""  # DC never crosses the level


def test_the_3458a_recalls_the_newest_reading_first_with_7_digits():
    bench = Bench("hp-3458a", signals=DRIFT)
    recalled = bench.dmm("DCV 10;NPLC 1;AZERO OFF;MEM FIFO;NRDGS 3;TRIG SGL;RMEM 1,3").split(",")
    assert recalled == [f"{float(np.float32(value)): .9E}" for value in (0.04, 0.02, 0.0)]


TRUEVOLT = "CONF:VOLT 10;:VOLT:APER 2E-5;ZERO:AUTO OFF;:TRIG:DEL 0;:SAMP:SOUR TIM;TIM 1E-3;COUN {};:FORM REAL,64;:INIT"
DIGITIZE = ':DIG:FUNC "VOLT";VOLT:SRAT 1000;APER 2E-5;:DIG:COUN {};:FORM REAL;:TRAC:TRIG:DIG'
SWEEP = "PRESET DIG;TRIG AUTO;APER 2E-5;MFORMAT DINT;OFORMAT DINT;MEM FIFO;SWEEP 1E-3,{};TARM SGL"


def block(data):
    digits = int(data[1:2])
    assert len(data) == 2 + digits + int(data[2 : 2 + digits]) + 1
    return np.frombuffer(data[2 + digits : -1], ">f8")


def burst(bench, model, count):
    """One sample a millisecond, drained during the run."""
    if model == "hp-3458a":
        data = bench.raw(SWEEP.format(count))
        while bench.clock.ns < (count + 50) * 1e6:
            bench.clock.run(0.05)
            data += bench.raw("")
        return np.frombuffer(data, ">i4") * float(bench.dmm("ISCALE?"))
    bench.dmm((DIGITIZE if model == "keithley-dmm6500" else TRUEVOLT).format(count))
    parts = []
    while bench.clock.ns < (count + 50) * 1e6:
        bench.clock.run(0.05)
        if model != "keithley-dmm6500":
            parts += block(bench.raw("R?")).tolist()
        elif (held := int(bench.dmm("TRAC:ACT?"))) > len(parts):
            parts += np.frombuffer(bench.raw(f"TRAC:DATA? {len(parts) + 1},{held}")[2:-1], "<f8").tolist()
    return np.array(parts)


TIMED = ["keysight-34465a", "keysight-34470a", "hp-3458a", "keithley-dmm6500"]


@pytest.mark.parametrize("model", TIMED)
def test_a_timed_run_has_the_timebase_error_and_jitter_that_were_asked_for(model):
    bench = Bench(model, errors=EXACT | {"timebase_error": 1e-3, "sample_jitter": 1e-6}, signals=DRIFT)
    values, n = burst(bench, model, 2000), np.arange(2000)
    # The input rises by 1 V a second, so each value is its own instant.
    line = np.polynomial.Polynomial.fit(n, values, 1).convert()
    assert line.coef[1] == pytest.approx(1.001e-3, rel=1e-6)
    assert np.std(values - line(n)) == pytest.approx(1e-6, rel=0.06)
    truth = bench.rig.readings("dmm")
    assert values == pytest.approx([sample.input for sample in truth], abs=1e-8)
    assert values == pytest.approx(bench.rig.true_input("dmm", np.array([t.instant_ns for t in truth])), abs=1e-8)


@pytest.mark.parametrize("model", TIMED)
def test_an_injected_overrun_loses_samples(model):
    bench = Bench(model, signals=DRIFT)
    bench.rig.inject("dmm", "overrun", after=120, count=3)
    numbers = np.rint(burst(bench, model, 200) * 1e3)
    first = 100 if model.startswith("keysight") else 120  # the oldest unread, or the newest
    assert sorted(set(range(200)) - set(numbers)) == [first, first + 1, first + 2]
    if model.startswith("keysight"):
        assert bench.dmm("STAT:QUES:COND?;:SYST:ERR?") == '+16384;+0,"No error"'


def test_a_truevolt_overwrites_its_oldest_readings_and_only_two_models_have_a_timer():
    bench = Bench("keysight-34461a", errors=EXACT | {"aperture": 0}, signals=DRIFT)
    assert (bench.dmm("R?"), bench.dmm("SAMP:SOUR TIM"), bench.dmm("SYST:ERR?")[:4]) == ("#10", "", "-113")
    bench.dmm("CONF:VOLT 100;:TRIG:DEL 1E-3;:SAMP:COUN 10005;:INIT;*WAI")
    assert bench.dmm("DATA:POIN?;:STAT:QUES:COND?;:R? 1") == "+10000;+16384;#215+5.00000000E-03"


def test_autoranging_shifts_the_later_samples_of_a_timed_run():
    bench = Bench("keysight-34465a", signals=DRIFT)
    bench.dmm(TRUEVOLT.format(200).replace("VOLT 10", "VOLT AUTO"))
    shifts = block(bench.raw("FETC?")) - np.arange(200) * 1e-3
    assert shifts[:120] == pytest.approx(0, abs=1e-9)
    assert shifts[122:] == pytest.approx(5e-3, abs=1e-9)


def test_too_short_an_interval_is_an_error():
    truevolt, hp = Bench("keysight-34465a"), Bench("hp-3458a")
    truevolt.dmm("VOLT:NPLC 1;:SAMP:TIM 0.03")
    assert truevolt.dmm("SYST:ERR?;:SAMP:TIM? MIN") == '-222,"Data out of range";+4.00000000E-02'
    hp.raw("PRESET DIG;TRIG AUTO;MEM FIFO;TIMER 1E-5;TARM SGL")
    assert hp.raw("ERRSTR?").endswith(b'102,"TRIGGER TOO FAST"\r\n')


def test_a_dmm6500_buffer_wraps_and_its_time_stamps_hide_the_clocks_error():
    bench = Bench("keithley-dmm6500", errors=EXACT | {"timebase_error": 0.01}, signals=DRIFT)
    assert bench.dmm("TRAC:POIN 10;" + DIGITIZE.format(13) + ";*WAI;:TRAC:ACT?;ACT:STAR?;END?") == "10;4;3"
    data = bench.raw('FORM:BORD NORM;DATA SRE;:TRAC:DATA? 3,4,"defbuffer1",READ,REL')
    assert struct.unpack(">2s4fc", data)[1:5] == pytest.approx((0.01212, 0.012, 0.00303, 0.003))
    assert (bench.dmm("READ?"), bench.dmm("SYST:ERR?")[:4]) == ("", "-221")


def test_a_trip_leaves_a_plausible_voltage_on_a_high_impedance_input():
    bench = Bench()
    bench.cal("OUT 10 V;OPER")
    bench.rig.inject("cal", "trip", after=2)
    readings = [float(bench.dmm("INP:IMP:AUTO ON;:VOLT:NPLC 1;:READ?")) for _ in range(3)]
    assert readings[:2] == [10, 10]
    assert 9 < readings[2] < 10
    assert bench.cal("OPER?;FAULT?;OPER;OPER?") == "0;1500;1"


def test_faults_count_readings_or_the_replies_to_a_command():
    bench, good = Bench(errors=EXACT | {"aperture": 0}), "+0.00000000E+00"
    bench.dmm("TRIG:DEL 0")
    bench.rig.inject("dmm", "missing", after=1, count=2)
    assert [bench.dmm(line) for line in ("READ?", "*OPC?", "READ?", "READ?", "READ?")] == [good, "1", "", "", good]
    bench.rig.inject("dmm", "garbled", on="func")
    assert [bench.dmm(line) for line in ("READ?", "FUNC?", "FUNC?")] == [good, '"VO\xffT"', '"VOLT"']
    bench.rig.inject("cal", "late", delay=7)
    assert (bench.cal("OPER?"), bench.clock.ns) == ("0", 7e9)
    bench.rig.inject("dmm", "drop")
    with pytest.raises(ConnectionResetError):
        bench.dmm("READ?")


@pytest.mark.parametrize(
    ("part", "words"),
    [
        (Part("hp-34401"), "not a simulated model"),
        (Part("hp-3458a", {"timebase_error": -1}), "timebase_error"),
        (Part("hp-34401a", link="usb"), "not a link"),
        (Part("hp-34401a", wired_to="nothing"), "not a source"),
        (Part("hp-34401a", faults=[{"kind": "slow"}]), "not a fault"),
        (Part("hp-34401a", faults=[{"kind": "overrun"}]), "cannot have"),
        (Part("hp-34401a", faults=[{"kind": "trip"}]), "cannot have"),
        (Part("hp-34401a", faults=[{"kind": "drop", "delay": 1}]), "delay"),
        (Part("hp-34401a", faults=[{"kind": "late", "count": 0}]), "count"),
    ],
)
def test_a_bad_part_is_named(part, words):
    with pytest.raises(ValueError, match=words):
        Rig({"x": part}, serve=False)


def test_a_handheld_shows_its_errors_to_its_resolution():
    bench = Bench("manual", errors={"gain_error": 0.01, "noise": 0})
    bench.rig.deviate("dmm", lambda quantity, value: 0.02)
    bench.cal("OUT 10.003 V;OPER")
    assert bench.rig.indication("dmm", "dcv", 20, 0.01) == pytest.approx(10.12)
    assert bench.rig.indication("dmm", "dcv", 2, 0.001) == math.inf


def test_generic_instruments_know_the_commands_of_the_bench_file():
    meter = {
        "identity": "M1", "read": "VAL?", "reading": "1.234e-001", "setup": "ECHO OFF",
        "dcv": {"configure": ["F VDC;R{range}", "RATE {nplc}"], "resolution": 1e-5},
        "dci": {"configure": ["F ADC;R{range}", "RATE {nplc}"], "resolution": 1e-5},
    }  # fmt: skip
    source = {
        "identity": "S1", "on": "OUTP ON", "off": "OUTP OFF", "state": "OUTP?",
        "dcv": {"select": "MODE V", "set": "LEV {value}", "get": "LEV?", "span": [-10, 10]},
        "dci": {"select": "MODE I", "set": "LEV {value}", "get": "LEV?", "span": [0, 0.1]},
    }  # fmt: skip
    parts = {
        "s": described_part("scpi-source", source, errors={"settling": 0}),
        "m": described_part("scpi-meter", meter, errors=EXACT, wired_to="s"),
    }
    rig = Rig(parts, clock=Clock(), serve=False)
    assert (
        rig.exchange("s", b"MODE I\nLEV 5e-2\nOUTP ON\nLEV 0.2\nSYST:ERR?\nOUTP?\n") == b'-222,"Data out of range"\n1\n'
    )
    assert (
        rig.exchange("m", b"*IDN?\nECHO OFF\nF ADC;R0.1\nRATE 1\nVAL?\n") == b"GENERIC,M1,0,1 SIMULATED\n5.000e-002\n"
    )
    assert rig.exchange("m", b"R0.01\nVAL?\nREAD?\nF VDC\nVAL?\n") == b"9.900e+037\n0.000e+000\n"


def test_a_3458a_in_high_speed_mode_answers_only_after_its_burst():
    bench = Bench("hp-3458a")
    assert bench.raw("PRESET DIG;TRIG AUTO;NRDGS 100000,TIMER;TARM SGL\nERR?") == bytes(200_000) + b"0\r\n"
    assert bench.clock.ns == pytest.approx(2e9, rel=1e-4)


@pytest.mark.parametrize("model", [model for model in METERS | SOURCES if not model.startswith("scpi")])
def test_no_sequence_of_bad_commands_stops_a_simulator(model):
    family, data = (METERS | SOURCES)[model]
    headers = (
        "OUT OPER LIMIT SP_SET UNCERT? EXPLAIN? RANGE? RANGELCK *ESE *RST ZCOMP DCV OHMF ACI FUNC RANGE PRESET TARM"
    )
    headers = f"{headers} TRIG NRDGS SWEEP MEM RMEM MFORMAT OFORMAT APER NPLC TIMER MATH ISCALE? MCOUNT? DELAY".split()
    if issubclass(family, ScpiDevice):
        family.declare(commands := Commands(), data)
        headers = sorted(min(spellings(header)) for header in commands.handlers)
    words = ["", "0", "1", "3", "-1", "1E999", "1E-9", "NAN", "MIN", "DEF", "ON", "SGL", "TIMER", "REAL", "DIG", "SINT"]
    words += ["AUTO", "LIFO", "BUS", '"', '"VOLT"', '"defbuffer1"', "\xe9", "1 V", "40 V", "1 KHZ", "1 KOHM", "1E999 A"]
    rig, rng = Rig({"x": Part(model)}, clock=Clock(), serve=False), random.Random(model)
    for _ in range(2500):
        arguments = ",".join(rng.choices(words, k=rng.choice([0, 1, 1, 1, 2, 3])))
        rig.exchange("x", f"{rng.choice(headers)} {arguments}\n".encode())
    rig.exchange("x", b"*RST\n")
    assert b"SIMULATED" in rig.exchange("x", b"ID?\n*IDN?\n")

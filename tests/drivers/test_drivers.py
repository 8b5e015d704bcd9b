"""The drivers against the literal replies and the figures of their manuals, and what they refuse."""

import math
import pickle
import subprocess
import sys
from decimal import Decimal

import pytest

from acquire_drivers import (
    Burst,
    InstrumentError,
    Link,
    MeterSetup,
    Output,
    SettingError,
    dmm6500,
    fluke55xx,
    fluke57xx,
    fluke8588a,
    hp3458a,
    replies,
    scpi_meter,
)
from acquire_drivers.catalogue import find_model
from driver_bench import LINKS, METERS, SAMPLERS, driver_on, model_of, setup_of


class Answering:
    """Answers from a table, in which a list is used up but for its last entry. Keeps what it heard."""

    kind, character_time = "socket", 0.0

    def __init__(self, answers):
        self.answers, self.heard, self.said = answers, [], b""

    def write(self, data):
        self.heard.append(command := data.decode().strip())
        answer = self.answers.get(command)
        if isinstance(answer, list):
            answer = answer.pop(0) if len(answer) > 1 else answer[0]
        if answer is not None:
            self.said += answer.encode("latin-1") + b"\r\n"

    def read(self, timeout):
        said, self.said = self.said, b""
        if timeout and not said:
            raise TimeoutError
        return said

    def clear(self):
        self.said = b""

    open = close = clear

    @property
    def commands(self):
        return [command for command in self.heard if "?" not in command]


IDENTITIES = [
    ("hp-34401a", "HEWLETT-PACKARD,34401A,0,11-5-2"),
    ("keysight-34461a", "Keysight Technologies,34461A,MY53220594,A.02.14-02.40-02.14-00.49-01-01"),
    ("keysight-34461a", "Agilent Technologies,34461A,MY53207926,A.01.10-02.25-01.10-00.35-01-01"),
    ("keysight-34465a", "Keysight Technologies,34465A,MY0,A.03.00-02.40-03.00-00.52-02-01"),
    ("hp-3458a", "Keysight 3458A"),
    ("hp-3458a", "HP3458A"),
    ("keithley-2000", "KEITHLEY INSTRUMENTS INC.,MODEL 2000,0944865,A17  /A02  "),
    ("keithley-dmm6500", "KEITHLEY INSTRUMENTS,MODEL DMM6500,04592448,1.7.12b"),
    ("fluke-8846a", "FLUKE,8846A,3821015,08/02/10-11:53"),
    ("fluke-8588a", "FLUKE,8588A,4523000101,1.28"),
    ("fluke-5522a", "FLUKE,5522A,5248000,1.2+1.0+1.0+*"),
    ("fluke-5700a", "FLUKE,5700A,5248000,1.0+B+*"),
    ("fluke-5720a", "FLUKE,5720A,5248000,1.0+B+*"),
    ("yokogawa-gs200", "YOKOGAWA,GS210,91T810991,2.02"),
    ("yokogawa-gs200", "YOKOGAWA,GS211,91VB13481,2.02"),
]
NO_ERRORS = {
    "SYST:ERR?": '+0,"No error"',
    ":SYST:ERR?": '0,"No error"',
    "ERR?": '0,"No Error"',
    "ERRSTR?": '0,"NO ERROR"',
    "FAULT?": "0",
    "*OPC?": "1",
}


AS_SET = {
    **{
        "FUNC?": '"VOLT"',
        "ROUT:TERM?": "FRON",
        "VOLT:DC:IMP?": "AUTO",
        "VOLT:DC:RES?": "8",
        "TRIG:DEL?": "+0.00000000E+00",
    },
    **dict.fromkeys(("VOLT:DC:RANG:AUTO?", "CALC:STAT?", "TRIG:DEL:AUTO?"), "0"),
    **dict.fromkeys(("ZERO:AUTO?", "INP:IMP:AUTO?"), "1"),
}


def answered(model, answers=(), identity=None):
    """A connected driver, and the instrument that it talks to."""
    identity = identity or dict(IDENTITIES)[model]
    instrument = Answering({"*IDN?": identity, "ID?": identity, **NO_ERRORS, **AS_SET, **dict(answers)})
    driver = driver_on(model, Link("box", instrument, model_of(model).dialect))
    assert driver.connect() == identity.strip()
    return driver, instrument


@pytest.mark.parametrize(("model", "identity"), IDENTITIES)
def test_an_identity_is_recognised(model, identity):
    _, instrument = answered(model, identity=identity)
    assert instrument.heard[-1] == ("ID?" if model == "hp-3458a" else "*IDN?")


@pytest.mark.parametrize("model", LINKS)
def test_another_instrument_is_refused(model):
    with pytest.raises(InstrumentError, match="DMM7510"):
        answered(model, identity="KEITHLEY INSTRUMENTS,MODEL DMM7510,04051720,1.7.7b")


def test_a_3458a_that_runs_free_is_identified_past_its_stale_readings():
    _, instrument = answered("hp-3458a", {"INBUF ON;TARM HOLD;END ALWAYS": " 1.000000123E+01\r\n\x7f\xff\n\x00"})
    assert instrument.heard == ["INBUF ON;TARM HOLD;END ALWAYS", "ID?"]


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (scpi_meter.parse_reading, "-4.03000000E-07", -4.03e-7),
        (scpi_meter.parse_reading, "+2.52756984E+01", 25.2756984),
        (scpi_meter.parse_reading, "+9.31240000E-04", 9.3124e-4),
        (fluke8588a.Fluke8588A.parse, "+1.000000123E+01", 10.00000123),
        (hp3458a.parse_reading, " 1.000000123E+01", 10.00000123),
        (hp3458a.parse_reading, "-1.00000012E+01", -10.0000012),
        (dmm6500.parse_reading, "-4.999995E-01;-4.999995E-01", -0.4999995),
        (dmm6500.parse_reading, "3.414127E-04;3.414127E-04", 3.414127e-4),
        (replies.number, "1010.000000", 1010),
        (replies.number, "+30E+0", 30),
        (replies.whole, "+1", 1),
        (replies.queued_error, '+0,"No error"', (0, "No error")),
        (replies.queued_error, '0,"No error;0;0 0"', (0, "No error;0;0 0")),
        (replies.queued_error, '-113,"Undefined header"', (-113, "Undefined header")),
        (fluke55xx.Fluke55xx.parse_output, "1.88300E-01,A,0E+00,0,4.420E+02", (Decimal("0.1883"), "A", 442)),
        (fluke57xx.Fluke57xx.parse_output, "-1.520000E+01,V,0.000000E+00", (Decimal("-15.2"), "V", 0)),
        (fluke57xx.Fluke57xx.parse_output, "1.883E-01,A,4.42E+02", (Decimal("0.1883"), "A", 442)),
        (fluke55xx.parse_uncertainty, "6.120E-01,6.150E-01,PCT,0E+00,0E+00,0", (0.615, "PCT")),
        (fluke57xx.parse_uncertainty, "1.8E+01,PPM,90", (18, "PPM", 90)),
    ],
)
def test_a_literal_reply(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        *((scpi_meter.parse_reading, text) for text in ("+9.90000000E+37", "-9.90000000E+37", "+9.9E37", "9.91E+37")),
        (fluke8588a.Fluke8588A.parse, "+9.910000000E+37"),
        (hp3458a.parse_reading, " 1.000000000E+38"),
        (hp3458a.parse_reading, "-1E38"),
        (dmm6500.parse_reading, "9.9E37;9.9E37"),
    ],
)
def test_an_overload_is_not_a_value(parse, text):
    assert math.isnan(parse(text))


@pytest.mark.parametrize(
    "text",
    [
        "5678E-03",
        "+1.234",
        "4.03000000E-07",
        "-4.0300000E-07",
        "-4.03000000E-0",
        "nan",
        '+550,"Command not allowed in local"',
        "+2.52742641E+01VDC,00INTCHAN",
    ],
)
def test_what_is_not_a_whole_reading_is_refused(text):
    with pytest.raises(ValueError):  # noqa: PT011
        scpi_meter.parse_reading(text)


def test_the_34401a_is_configured_in_the_order_that_survives_conf():
    answers = {
        "SYST:ERR?": ['+514,"Command allowed only with RS-232"', '+0,"No error"'],
        "VOLT:DC:RANG?": "+1.00000000E+01",
        "VOLT:DC:NPLC?": "+1.00000000E+02",
    }
    meter, instrument = answered("hp-34401a", answers)
    meter.configure(MeterSetup("dcv", 10, nplc=100, trigger_delay=0))
    meter.close()
    assert instrument.commands == [
        "SYST:REM",
        "SYST:RWL",
        "CONF:VOLT:DC 10",
        "VOLT:DC:NPLC 100",
        "ZERO:AUTO ON",
        "INP:IMP:AUTO ON",
        "TRIG:DEL:AUTO OFF",
        "TRIG:DEL 0",
        "SYST:LOC",
    ]


@pytest.mark.parametrize(
    ("model", "setup", "seconds"),
    [
        ("hp-34401a", MeterSetup("dcv", 10, nplc=100), 4.02),
        ("hp-34401a", MeterSetup("dcv", 10, nplc=10), 0.42),
        ("keithley-2000", MeterSetup("dcv", 10, nplc=10), 0.649),
        ("hp-3458a", MeterSetup("dcv", 10, nplc=100), 3.7),
        ("hp-3458a", MeterSetup("ohm4", 1e4, nplc=100), 23),
    ],
)
def test_reading_times_that_others_have_measured_lie_within_the_timing(model, setup, seconds):
    timing = find_model(model).profile(setup).timing
    assert timing.shortest < seconds < 1.1 * timing.longest


def test_a_setting_that_was_rounded_without_an_error_is_noticed():
    answers = dict.fromkeys(("INIT:CONT?", "VOLT:DC:REF:STAT?", "VOLT:DC:AVER:STAT?", "SYST:AZER:STAT?"), "0")
    answers |= {"FORM:ELEM?": "READ", "SYST:FRSW?": "1", "VOLT:DC:RANG?": "1010.000000", "VOLT:DC:NPLC?": "10.00"}
    meter, _ = answered("keithley-2000", answers)
    meter.configure(MeterSetup("dcv", 1000))
    with pytest.raises(InstrumentError, match="with 10, not 5"):
        meter.configure(MeterSetup("dcv", 1000, nplc=5))


def test_a_dmm6500_in_another_language_is_explained():
    with pytest.raises(InstrumentError, match="speaks TSP"):
        answered("keithley-dmm6500", {"*LANG?": "TSP"})[0].configure(MeterSetup("dcv", 10))


def test_the_8588a_stays_on_its_rear_terminals():
    meter, instrument = answered("fluke-8588a", {"ROUT:TERM?": "REAR", "VOLT:DC:RANG?": "10", "VOLT:DC:NPLC?": "10"})
    meter.configure(MeterSetup("dcv", 10))
    assert instrument.commands[:2] == ["*RST", "ROUT:TERM REAR"]


@pytest.mark.parametrize(
    ("queue", "problem"),
    [(['-113,"Undefined header"', '+0,"No error"'], r"-113 \(Undefined header\)"), (['-350,"Overflow"'], "not empty")],
)
def test_a_queued_error_stops_the_meter(queue, problem):
    with pytest.raises(InstrumentError, match=problem):
        answered("hp-34401a", {"SYST:ERR?": queue})[0].check()


@pytest.mark.parametrize(
    ("model", "setup", "value", "limit"),
    [
        ("hp-34401a", MeterSetup("dcv", 0.1), 0.1, 8.5e-6),
        ("hp-34401a", MeterSetup("dcv", 1), 1, 47e-6),
        ("hp-34401a", MeterSetup("dcv", 10), 10, 400e-6),
        ("hp-34401a", MeterSetup("dcv", 100), 100, 5.1e-3),
        ("hp-34401a", MeterSetup("dcv", 1000), 1000, 55e-3),
        ("hp-34401a", MeterSetup("acv", 10, frequency=1e3), 10, 9e-3),
        ("keysight-34470a", MeterSetup("dcv", 10), 10, 180e-6),
        ("fluke-8846a", MeterSetup("dcv", 10), 10, 290e-6),
        # The worked examples of the DMM6500's calibration manual.
        ("keithley-dmm6500", MeterSetup("dcv", 10), 10, 0.0003),
        ("keithley-dmm6500", MeterSetup("ohm4", 1e4), 10030, 0.81225),
        # 8 ppm + 0.05 ppm of range, with 2 ppm for traceability and 0.25 ppm of range without a null.
        ("hp-3458a", MeterSetup("dcv", 10, nplc=100), 10, 103e-6),
        ("hp-3458a", MeterSetup("ohm2", 1e4, nplc=100), 1e4, 0.385),
        ("hp-3458a", MeterSetup("acv", 10, frequency=1e3), 10, 920e-6),
    ],
)
def test_a_meters_specification(model, setup, value, limit):
    accuracy = find_model(model).profile(setup).accuracy
    assert accuracy.checked
    assert accuracy.relative * value + accuracy.absolute == pytest.approx(limit)


def test_a_figure_that_is_unknown_or_unchecked_says_so():
    assert find_model("fluke-8588a").profile(MeterSetup("dci", 1)).accuracy is None
    assert find_model("hp-34401a").profile(MeterSetup("acv", 1, frequency=1e6)).accuracy is None
    assert find_model("hp-3458a").profile(MeterSetup("dcv", 10, aperture=1e-5)).accuracy is None
    assert not find_model("fluke-8588a").profile(MeterSetup("dcv", 10)).accuracy.checked
    assert not find_model("yokogawa-gs200").accuracy(Output("dcv", 1)).checked


@pytest.mark.parametrize(
    ("model", "setup", "problem"),
    [
        ("hp-34401a", MeterSetup("dcv", 20), "no 20 V range.*100 mV, 1 V, 10 V, 100 V, 1000 V"),
        ("hp-34401a", MeterSetup("dcv", 10, nplc=5), "no nplc of 5"),
        ("hp-34401a", MeterSetup("dcv", 10, aperture=0.02), "needs a line_frequency"),
        ("hp-34401a", MeterSetup("dcv", 10, aperture=0.01, line_frequency=50), "an nplc of 0.5"),
        ("hp-3458a", MeterSetup("dcv", 10, nplc=25), "in tens"),
        ("keithley-2000", MeterSetup("dcv", 10, nplc=100), "0.01 to 10"),
        ("keithley-dmm6500", MeterSetup("dcv", 10, trigger_delay=1), "of 0 only"),
        ("keysight-34465a", MeterSetup("dcv", 10, aperture=1e-6), "spans 2e-05 to 1 s"),
        ("scpi-meter", MeterSetup("dcv", 10, aperture=0.1), "no command of the DM100 sets aperture"),
    ],
)
def test_a_setting_that_a_meter_lacks(model, setup, problem):
    with pytest.raises(SettingError, match=problem):
        model_of(model).profile(setup)


@pytest.mark.parametrize(
    ("model", "burst", "problem"),
    [
        ("keysight-34465a", Burst(MeterSetup("dcv", 10), 1e-5, 9), "from 2e-05"),
        ("keysight-34465a", Burst(MeterSetup("dcv", 10, nplc=1), 1e-3, 9), "shortest period .* 0.02 s"),
        ("hp-3458a", Burst(MeterSetup("dcv", 10, aperture=3e-6), 1e-5, 9), "shortest period .* 2e-05 s"),
        ("hp-3458a", Burst(MeterSetup("acv", 10), 1, 9), "only for dcv"),
        ("hp-3458a", Burst(MeterSetup("dcv", 10), 1, 2**24), "1 to 16777215 samples"),
        ("keithley-dmm6500", Burst(MeterSetup("dcv", 10), 0.01, 9), "to 0.001 s"),
        ("keithley-dmm6500", Burst(MeterSetup("dcv", 10, aperture=2e-5), 1e-5, 9), "1 to 10 µs"),
    ],
)
def test_a_burst_that_an_instrument_cannot_take(model, burst, problem):
    with pytest.raises(SettingError, match=problem):
        find_model(model).burst_profile(burst)


@pytest.mark.parametrize("model", SAMPLERS)
@pytest.mark.parametrize("period", [20e-6, 33e-6, 65e-6, 70e-6, 1e-4, 1e-3])
def test_the_default_integration_fits_any_burst(model, period):
    profile = find_model(model).burst_profile(Burst(MeterSetup("dcv", 10), period, 9))
    assert 0 < profile.meter.timing.aperture <= period


OPERATING = {"ISR?": "6145"}


@pytest.mark.parametrize(
    ("shown", "value", "floor"),
    [
        ("1.00000120E+01,V,0E+00,0,0.000E+00", 10.000012, 20e-6),
        ("1.00000E+01,V,0E+00,0,0.000E+00", 10.000012, 32e-6),  # too few digits to tell: the doubt is added
        ("1.00000100E+01,V,0E+00,0,0.000E+00", 10.00001, 20e-6),  # the output itself was rounded
    ],
)
def test_a_set_point_goes_out_whole_and_is_read_back_before_the_output_is_on(shown, value, floor):
    source, instrument = answered("fluke-5522a", {"OUT?": shown, **OPERATING})
    reference = source.apply(Output("dcv", 10.000012))
    assert instrument.commands == ["REMOTE", "RANGELCK OFF", "OUT 1.00000120000E+01 V, 0 HZ", "OPER"]
    assert instrument.heard.index("OUT?") < instrument.heard.index("OPER")
    assert reference.value == value
    assert (reference.accuracy.relative, reference.accuracy.absolute) == pytest.approx((12e-6, floor))


@pytest.mark.parametrize("shown", ["1.0E+01,V,0E+00,0,0E+00", "1.0E+00,A,0E+00,0,0E+00", "1.0E+00,V,0E+00,0,1E+03"])
def test_a_wrong_read_back_keeps_the_output_off(shown):
    source, instrument = answered("fluke-5522a", {"OUT?": shown})
    with pytest.raises(InstrumentError, match="but reports"):
        source.apply(Output("dcv", 1))
    assert "OPER" not in instrument.heard


def test_outside_dc_volts_a_55xx_is_asked_for_its_uncertainty():
    answers = {
        "OUT?": "1.88300E-01,A,0E+00,0,0E+00",
        "UNCERT? A": "6.120E-01,6.150E-01,PCT,0E+00,0E+00,0",
        "RANGE?": "DC330MA_A,0",
    }
    accuracy = answered("fluke-5522a", answers | OPERATING)[0].apply(Output("dci", 0.1883)).accuracy
    assert (accuracy.relative, accuracy.range) == (pytest.approx(0.00615), "DC330MA_A")


TEN_VOLTS = {"OUT?": "1.000000E+01,V,0.000000E+00", "RANGE?": "DC11V", "UNCERT?": "4.2E+00,PPM,90", **OPERATING}


@pytest.mark.parametrize(("confidence", "k"), [("CONF95", 2), ("CONF99", 2.58)])
def test_a_57xx_states_its_uncertainty_which_is_divided_into_gain_and_offset(confidence, k):
    accuracy = answered("fluke-5700a", TEN_VOLTS | {"CAL_CONF?": confidence})[0].apply(Output("dcv", 10)).accuracy
    # Half of the one-year figure, 8 ppm + 4 µV.
    assert (accuracy.relative, accuracy.absolute, accuracy.k) == pytest.approx((4e-6, 2e-6, k))
    assert accuracy.range == "DC11V"
    assert "90-day" in accuracy.source


def test_a_missing_confidence_level_is_taken_as_99_only_from_a_calibrator_that_lacks_the_query():
    source, instrument = answered("fluke-5700a", TEN_VOLTS | {"EXPLAIN? 2200": '"Unknown command"'})
    with pytest.raises(InstrumentError, match="CAL_CONF"):
        source.apply(Output("dcv", 10))
    instrument.answers["FAULT?"] = ["0", "0", "0", "2200", "0"]
    assert source.apply(Output("dcv", 10)).accuracy.k == 2.58


def test_a_57xx_gives_the_true_value_of_its_resistor_and_may_have_no_specification():
    answers = {"OUT?": "1.8999473E+03,OHM,0.0E+00", "UNCERT?": "-1,PPM,365", **OPERATING}
    source, instrument = answered("fluke-5720a", answers)
    reference = source.apply(Output("ohm4", 1900))
    assert (reference.value, reference.accuracy) == (1899.9473, None)
    assert instrument.commands == ["REMOTE", "OUT 1.90000000000E+03 OHM", "EXTSENSE ON", "OPER"]


@pytest.mark.parametrize(
    ("model", "output", "problem"),
    [
        ("fluke-5720a", Output("ohm4", 1500), "no resistor of 1500"),
        ("fluke-5720a", Output("dci", 3), "-2.2 to 2.2 A"),
        ("fluke-5500a", Output("dci", 12), "-11 to 11 A"),
        ("fluke-5522a", Output("acv", 1, 5), "10 Hz to 500 kHz"),
        ("yokogawa-gs200", Output("acv", 1, 50), "it has dcv, dci"),
    ],
)
def test_an_output_that_a_source_lacks(model, output, problem):
    with pytest.raises(SettingError, match=problem):
        find_model(model).validate(output)


def test_terminal_mode_prompts_are_no_part_of_a_reply():
    assert answered("fluke-5522a", {"ISR?": "2> Fault 1300: Bad syntax (REM)\r\n3> 4> 2049"})[0].is_live()


def test_a_57xx_in_terminal_mode_is_put_back_as_it_was():
    answers = {"OUT?": ["Output is 1 V", "1.0E+00,V,0E+00"], "SP_SET?": "9600,TERM,XON,DBIT8,SBIT1,PNONE,CRLF"}
    source, instrument = answered("fluke-5720a", answers | OPERATING)
    assert source.is_live()
    source.close()
    assert instrument.commands == ["REMOTE", "SP_SET COMP", "SP_SET TERM", "LOCAL"]


def test_a_trip_is_noticed():
    source, _ = answered("fluke-5522a", {"ISR?": "2048", "ERR?": ['1500,"Compliance exceeded"', '0,"No Error"']})
    with pytest.raises(InstrumentError, match=r"standby.*1500"):
        source.check()


def test_a_gs200_that_is_limiting_is_noticed():
    with pytest.raises(InstrumentError, match="limiter"):
        answered("yokogawa-gs200", {":OUTP?": "1", ":STAT:COND?": "2048"})[0].check()


def test_standby_is_repeated_until_it_is_confirmed():
    source, instrument = answered("fluke-5522a", {"ISR?": ["6145", "6145", "2048"]})
    source.standby()
    assert instrument.commands == ["REMOTE", "STBY"] * 2
    instrument.answers["ISR?"] = "6145"
    with pytest.raises(InstrumentError, match="still operating after STBY"):
        source.standby()


@pytest.mark.parametrize("name", LINKS)
def test_a_model_can_be_handed_to_another_process(name):
    model = pickle.loads(pickle.dumps(model_of(name)))
    if name in METERS:
        assert model.profile(setup_of(name)) == model_of(name).profile(setup_of(name))
    else:
        assert model.accuracy(Output("dcv", 1)) == model_of(name).accuracy(Output("dcv", 1))


def test_a_family_brings_in_neither_another_nor_numpy_nor_visa():
    code = "import sys, acquire_drivers.catalogue as c; c.find_model('hp-3458a'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "acquire_drivers.hp3458a" in loaded
    assert not {"numpy", "pyvisa", "serial", "acquire_drivers.truevolt"} & set(loaded)


def test_a_prompt_that_arrives_byte_by_byte_spoils_no_reply():
    class Trickling(Answering):
        def write(self, data):
            super().write(data)
            self.said += b"2> "

        def read(self, timeout):
            # The digit of the prompt comes with the end of the reply, and the rest only later.
            length = self.said.find(b"\n") + 2 if timeout else 0
            said, self.said = self.said[:length], self.said[length:]
            return said

        def clear(self):
            pass

    instrument = Trickling({"*IDN?": dict(IDENTITIES)["fluke-5522a"], "ISR?": "6145"})
    assert driver_on("fluke-5522a", Link("box", instrument, model_of("fluke-5522a").dialect)).is_live()

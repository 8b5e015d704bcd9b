"""Each driver against the exact commands and replies of its manual."""

import math
from contextlib import closing, contextmanager

import pytest

from acquire_drivers import hp34401a
from acquire_drivers.catalogue import find_model
from acquire_drivers.errors import InstrumentError
from acquire_drivers.links import Connection, Link, transport_for
from acquire_drivers.roles import MeterSetup, Output
from helpers import METER_IDENTITY, scripted, wait_for

SOURCE_IDENTITY = "FLUKE,5522A,5248000,1.2+1.0+1.0+*"
METER_OK, SOURCE_OK = ("SYST:ERR?", '+0,"No error"'), ("ERR?", '0,"No Error"')


@contextmanager
def dialogue(model, *pairs):
    """A connected driver that must send exactly these commands. A reply of None is silence."""
    script = [("*IDN?", METER_IDENTITY if model == "hp-34401a" else SOURCE_IDENTITY), *pairs]
    replies = (reply for _, reply in script)

    def answer(_, connection):
        if reply := next(replies, None):
            connection.sendall(reply.encode() + b"\r\n")

    kind = find_model(model)
    with scripted(answer) as (port, heard):
        transport = transport_for(Connection(f"tcp://127.0.0.1:{port}"))
        with closing(Link("box", transport, kind.dialect)) as link:
            driver = kind.meter(link) if model == "hp-34401a" else kind.source(link)
            driver.connect()
            yield driver
        wait_for(lambda: len(heard) >= len(script), 2)
    assert heard == [command for command, _ in script]


def accepted(ok, *commands):
    return [pair for command in commands for pair in ((command, None), ok)]


def test_the_meter_is_configured_in_the_order_that_survives_conf():
    with dialogue(
        "hp-34401a",
        ("SYST:REM", None),
        ("SYST:ERR?", '+514,"Command allowed only with RS-232"'),
        METER_OK,
        *accepted(METER_OK, "CONF:VOLT:DC 10", "VOLT:DC:NPLC 100", "ZERO:AUTO ON", "INP:IMP:AUTO ON"),
        ("VOLT:DC:RANG?", "+1.00000000E+01"),
        ("VOLT:DC:NPLC?", "+1.00000000E+02"),
        ("READ?", "-4.03000000E-07"),
    ) as meter:
        meter.configure(MeterSetup("dcv", 10, nplc=100))
        assert meter.read().value == -4.03e-7
        # A bench measurement of this set-up took 4.02 s.
        assert meter._duration > 4.02


def test_a_queued_error_stops_the_meter():
    pairs = ("SYST:ERR?", '-113,"Undefined header"'), METER_OK
    with dialogue("hp-34401a", *pairs) as meter, pytest.raises(InstrumentError, match=r"-113 \(Undefined header\)"):
        meter.check()


def test_an_error_queue_that_never_empties_is_given_up():
    with dialogue("hp-34401a", *[("SYST:ERR?", '-350,"Overflow"')] * 100) as meter:
        with pytest.raises(InstrumentError, match="does not empty"):
            meter.check()


@pytest.mark.parametrize("text", ["+9.90000000E+37", "-9.90000000E+37", "+9.9E37", "9.91E+37"])
def test_an_overload_is_not_a_value(text):
    assert math.isnan(hp34401a.parse_reading(text))


@pytest.mark.parametrize(
    "text", ["5678E-03", "+1.234", "4.03000000E-07", "-4.0300000E-07", "-4.03000000E-0", "nan", "+550,Local"]
)
def test_a_reading_that_lost_a_byte_is_refused(text):
    with pytest.raises(ValueError):  # noqa: PT011
        hp34401a.parse_reading(text)


@pytest.mark.parametrize(
    ("span", "relative", "absolute"),
    [(0.1, 50e-6, 3.5e-6), (1, 40e-6, 7e-6), (10, 35e-6, 50e-6), (100, 45e-6, 600e-6), (1000, 45e-6, 10e-3)],
)
def test_the_meters_dc_specification(span, relative, absolute):
    accuracy = find_model("hp-34401a").profile(MeterSetup("dcv", span)).accuracy
    assert (accuracy.relative, accuracy.absolute) == pytest.approx((relative, absolute))


def setting(command, shown):
    return [("REMOTE", None), SOURCE_OK, *accepted(SOURCE_OK, command), ("OUT?", shown)]


SWITCHING_ON = [*accepted(SOURCE_OK, "OPER"), ("*OPC?", "1"), ("ISR?", "6145")]


@pytest.mark.parametrize(
    ("shown", "value", "floor"),
    [
        ("1.00000120E+01,V,0E+00,0,0.000E+00", 10.000012, 20e-6),
        ("1.00000E+01,V,0E+00,0,0.000E+00", 10.000012, 32e-6),  # too few digits to tell: the doubt is added
        ("1.00000100E+01,V,0E+00,0,0.000E+00", 10.00001, 20e-6),  # the output itself was rounded
    ],
)
def test_a_set_point_goes_out_whole_and_is_read_back_before_the_output_is_on(shown, value, floor):
    with dialogue("fluke-5522a", *setting("OUT 1.00000120000E+01 V, 0 HZ", shown), *SWITCHING_ON) as source:
        reference = source.apply(Output("dcv", 10.000012))
    assert reference.value == value
    assert (reference.accuracy.relative, reference.accuracy.absolute) == pytest.approx((12e-6, floor))


@pytest.mark.parametrize("shown", ["1.0E+01,V,0E+00,0,0E+00", "1.0E+00,A,0E+00,0,0E+00", "1.0E+00,V,0E+00,0,1E+03"])
def test_a_wrong_read_back_keeps_the_output_off(shown):
    with dialogue("fluke-5522a", *setting("OUT 1.00000000000E+00 V, 0 HZ", shown)) as source:
        with pytest.raises(InstrumentError, match="but reports"):
            source.apply(Output("dcv", 1))


def test_outside_dc_volts_the_calibrator_is_asked_for_its_uncertainty():
    with dialogue(
        "fluke-5522a",
        *setting("OUT 1.88300000000E-01 A, 0 HZ", "1.88300E-01,A,0E+00,0,0E+00"),
        *SWITCHING_ON,
        ("UNCERT? A", "6.120E-01,6.150E-01,PCT,0E+00,0E+00,0"),
        ("RANGE?", "DC330MA_A,0"),
    ) as source:
        assert source.apply(Output("dci", 0.1883)).accuracy.relative == pytest.approx(0.00615)


def test_terminal_mode_prompts_are_no_part_of_a_reply():
    with dialogue("fluke-5522a", ("ISR?", "2> Fault 1300: Bad syntax (REM)\r\n3> 4> 2049")) as source:
        assert source.is_live()


def test_a_trip_is_noticed():
    pairs = ("ISR?", "2048"), ("ERR?", '1500,"Compliance voltage exceeded"'), SOURCE_OK
    with dialogue("fluke-5522a", *pairs) as source, pytest.raises(InstrumentError, match=r"standby.*1500"):
        source.check()


def test_standby_is_repeated_until_it_is_confirmed():
    attempt = ("REMOTE", None), ("STBY", None)
    with dialogue("fluke-5522a", *attempt, ("ISR?", "1"), *attempt, ("ISR?", "0")) as source:
        source.standby()

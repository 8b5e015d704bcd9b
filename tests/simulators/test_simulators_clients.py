"""The simulators as other people's programs meet them: PyMeasure's drivers, and pyvisa-py through a Prologix."""

import socket
import struct
import time
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict

import pytest
import pyvisa
from pymeasure.instruments.hp import HP34401A
from pymeasure.instruments.keithley import Keithley2000, KeithleyDMM6500
from pymeasure.instruments.yokogawa import YokogawaGS200

from acquire.process import helper
from acquire_simulators.rig import Part, Rig
from helpers import wait_for

pytestmark = pytest.mark.filterwarnings("ignore:It is not known whether this device:FutureWarning")

QUIET = {"aperture": 0, "noise": 0, "resolution": 0}
LEVEL = [{"kind": "drift", "rate": 0, "offset": 1.25}]
LINES = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n", "timeout": 10_000}


@contextmanager
def pymeasure_bench(model, driver):
    """PyMeasure's driver for a meter, which reads 1.25 V from a GS200 that PyMeasure has set."""
    parts = {"source": Part("yokogawa-gs200", {"settling": 0}), "dmm": Part(model, QUIET, wired_to="source")}
    with Rig(parts) as rig:
        source, meter = YokogawaGS200(rig.addresses["source"], **LINES), driver(rig.addresses["dmm"], **LINES)
        with closing(source.adapter), closing(meter.adapter):
            source.source_mode, source.source_range, source.current_limit = "voltage", 10, 0.01
            source.source_level, source.source_enabled = 1.25, True
            assert (source.source_mode, source.source_level, source.source_enabled) == ("VOLT", 1.25, True)
            yield meter
            assert source.check_errors() == meter.check_errors() == []


def test_pymeasure_reads_the_34401a():
    with pymeasure_bench("hp-34401a", HP34401A) as meter:
        meter.function_, meter.range_, meter.nplc, meter.auto_input_impedance_enabled = "DCV", 10, 1, True
        assert (meter.reading, meter.range_, meter.autorange, meter.terminals_used) == (1.25, 10, False, "FRONT")
        meter.sample_count = 3
        meter.init_trigger()
        assert (meter.stored_reading, meter.stored_readings_count) == ([1.25] * 3, 3)


def test_pymeasure_reads_the_keithley_2000_and_its_buffer():
    with pymeasure_bench("keithley-2000", Keithley2000) as meter:
        meter.reset()
        meter.measure_voltage(10)
        meter.voltage_nplc = 0.1
        assert (meter.voltage, meter.mode, meter.voltage_range) == (1.25, "voltage", 10)
        meter.acquire_reference()
        meter.enable_reference()
        meter.enable_filter(count=3)
        meter.config_buffer(4)
        meter.start_buffer()
        meter.wait_for_buffer()
        assert list(meter.buffer_data) == [0] * 4


def test_pymeasure_reads_the_dmm6500():
    with pymeasure_bench("keithley-dmm6500", KeithleyDMM6500) as meter:
        meter.measure_voltage(10)
        meter.nplc, meter.autozero_enabled = 0.5, False
        assert (meter.voltage, meter.mode, meter.range, meter.aperture) == (1.25, "voltage", 10, 0.01)
        meter.range = 1
        assert (meter.voltage, meter.points_in_buffer) == (9.9e37, 2)


@contextmanager
def bus(**parts):
    """The rig, the adapter and each instrument, as pyvisa-py opens them."""
    manager = pyvisa.ResourceManager("@py")
    with Rig(parts) as rig, ExitStack() as stack:
        (interface,) = {address.split("|")[0] for address in rig.addresses.values()}
        adapter = stack.enter_context(manager.open_resource(interface, timeout=10_000))
        names = [address.split("|")[1] for address in rig.addresses.values()]
        yield rig, adapter, *(stack.enter_context(manager.open_resource(name)) for name in names)


def on_bus(model, errors=QUIET, **options):
    return Part(model, errors, signals=LEVEL, link="gpib", **options)


def without_a_read(adapter):
    """pyvisa-py sends `++read eoi` with the first read or serial poll after a write. This holds it back."""
    adapter.visalib.sessions[adapter.session].plus_plus_read = False


def test_instruments_share_the_bus_and_a_plus_sign_arrives():
    with bus(a=on_bus("hp-34401a"), b=on_bus("hp-3458a"), c=Part("fluke-5720a", link="gpib")) as (_, _, a, b, c):
        assert a.query("CONF:VOLT +1.0E+01;:TRIG:DEL 0;:READ?") == "+1.25000000E+00\n"
        assert b.query("END ALWAYS;ID?") == "HP3458A SIMULATED\r\n"
        c.write("REMOTE")
        assert c.query("FAULT?") == "2211\n"


def test_a_serial_poll_shows_a_waiting_reply_and_a_device_clear_ends_a_reading():
    with bus(dmm=on_bus("hp-34401a")) as (_, adapter, dmm):
        dmm.write("*SRE 16;*IDN?")
        without_a_read(adapter)
        assert dmm.read_stb() == 64 + 16
        dmm.clear()
        assert dmm.read_stb() == 0
        dmm.write("TRIG:DEL 3600;:READ?")
        without_a_read(adapter)
        assert dmm.read_stb() == 0
        dmm.clear()
        dmm.write("TRIG:DEL 0;SOUR BUS;:INIT")
        dmm.assert_trigger()
        assert dmm.query("FETC?;:SYST:ERR?") == '+1.25000000E+00;+0,"No error"\n'


def test_an_unread_reply_is_displaced_and_a_read_in_vain_is_an_error():
    with bus(dmm=on_bus("hp-34401a")) as (_, adapter, dmm):
        dmm.write("*IDN?")
        assert dmm.query("SYST:ERR?") == '-410,"Query INTERRUPTED"\n'
        adapter.write("++read eoi")
        assert dmm.query("SYST:ERR?") == '-420,"Query UNTERMINATED"\n'


@pytest.mark.parametrize(("end", "expected"), [("OFF", "rrr"), ("ON", "rrr!"), ("ALWAYS", "r!")])
def test_the_3458a_sends_eoi_as_end_says(end, expected):
    with bus(dmm=on_bus("hp-3458a")) as (_, adapter, dmm):
        adapter.write("++eot_enable 1\n++eot_char 33")
        dmm.write(f"END {end};DCV 10;NRDGS 3;TRIG SGL")
        adapter.write("++read eoi\n++addr")
        without_a_read(adapter)
        data = expected.replace("r", " 1.250000000E+00\r\n").encode() + b"22\r\n"
        assert adapter.read_bytes(len(data)) == data


def test_a_3458a_burst_crosses_the_bus_and_a_clear_aborts_one():
    with bus(dmm=on_bus("hp-3458a")) as (_, adapter, dmm):
        dmm.write("PRESET DIG;END ON;TRIG AUTO;MEM FIFO;NRDGS 1000,TIMER;TARM SYN")
        assert struct.unpack(">1000h", dmm.read_bytes(2000)) == (1250,) * 1000
        dmm.write("SWEEP 100,1000;TARM SGL")
        without_a_read(adapter)
        assert wait_for(dmm.read_stb) == 128
        dmm.clear()
        assert dmm.query("ERR?") == "0\r\n"


def test_the_adapter_gives_up_on_a_slow_reply_which_can_be_fetched_later():
    with bus(dmm=on_bus("hp-34401a", faults=[{"kind": "late", "delay": 1.0}])) as (_, adapter, dmm):
        dmm.write("TRIG:DEL 0;:READ?")
        adapter.write("++read eoi\n++ver")
        without_a_read(adapter)
        assert adapter.read().startswith("Prologix")
        assert wait_for(dmm.read_stb) == 16
        adapter.write("++read eoi")
        assert dmm.read() == "+1.25000000E+00\n"


def connect(address):
    return socket.create_connection(("127.0.0.1", int(address.split("::")[2])), timeout=10)


def test_a_split_reply_and_a_dropped_link_on_a_socket():
    faults = [{"kind": "split", "delay": 0.2}, {"kind": "drop", "after": 1}]
    with Rig({"dmm": Part("hp-34401a", QUIET, signals=LEVEL, faults=faults)}) as rig:
        with connect(rig.addresses["dmm"]) as first, connect(rig.addresses["dmm"]) as second:
            start = time.monotonic()
            first.sendall(b"READ?\nREAD?\n")
            assert first.makefile("rb").read() == b"+1.25000000E+00\n"
            assert time.monotonic() - start >= 0.19
            second.sendall(b"READ?\n")
            assert second.makefile("rb").readline() == b"+1.25000000E+00\n"


def test_a_gateway_streams_a_3458a_burst_and_clears_it_for_the_next_client():
    with Rig({"dmm": Part("hp-3458a", QUIET, signals=LEVEL)}) as rig, connect(rig.addresses["dmm"]) as first:
        first.sendall(b"PRESET DIG;TRIG AUTO;SWEEP 1E-4,16000000;TARM SGL\n")
        assert first.makefile("rb").read(200) == struct.pack(">h", 1250) * 100
        with connect(rig.addresses["dmm"]) as second:
            second.sendall(b"ID?\n")
            assert second.makefile("rb").readline() == b"HP3458A SIMULATED\r\n"


def test_the_process_answers_for_a_handheld():
    with helper("acquire_simulators", {"parts": {"h": asdict(Part("manual", QUIET, signals=LEVEL))}, "seed": 0}) as rig:
        assert rig.receive() == {}
        for span, shown in ((2, 1.25), (0.2, float("inf"))):
            rig.send(["indication", "h", "dcv", span, 0.001])
            assert rig.receive() == shown


def test_a_full_3458a_fifo_drops_new_readings_without_an_error():
    with bus(dmm=on_bus("hp-3458a")) as (_, adapter, dmm):
        dmm.write("PRESET DIG;END ON;TRIG AUTO;MFORMAT DINT;MEM FIFO;SWEEP 2E-5,40000;TARM SGL")
        without_a_read(adapter)
        wait_for(lambda: dmm.read_stb() & 16)
        assert dmm.query("MCOUNT?") == f"{148 * 1024 // 4}\r\n"
        assert dmm.query("ERR?") == "0\r\n"

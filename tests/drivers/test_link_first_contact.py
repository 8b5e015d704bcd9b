"""Serial servers, adapters, and what a user is told when a connection cannot be made."""

import json
import os
import select
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, suppress

import pytest

from acquire.engine.locks import place
from acquire_drivers import Dialect, InstrumentError, Link, SettingError
from acquire_drivers.links import Connection, SerialSettings, tcp, transport_for, visa
from acquire_simulators.hislip import HislipServer
from acquire_simulators.rig import Part, Rig
from acquire_simulators.servers import Listener
from helpers import METER_IDENTITY, SAMPLING, edited, free_port, scripted, wait_for, write
from serial_server import rfc2217_server

NETWORK = [
    "tcp://127.0.0.1:{}",
    "TCPIP0::127.0.0.1::{}::SOCKET",
    "TCPIP0::127.0.0.1,{}::inst0::INSTR",
    "TCPIP0::127.0.0.1::hislip0,{}::INSTR",
    "PRLGX-TCPIP0::127.0.0.1::{}::INTFC|GPIB0::22::INSTR",
]


def link_to(address, timeout=20, **settings):
    transport = transport_for(Connection(address, SerialSettings(**settings)))
    return closing(Link("meter", transport, Dialect(), timeout=timeout))


def identity(line, connection):
    connection.sendall(METER_IDENTITY.encode() + b"\r\n")


@pytest.mark.skipif(sys.platform == "win32", reason="there are no pseudo-terminals")
@pytest.mark.parametrize("form", ["{}", "ASRL{}::INSTR"])
def test_a_command_waits_out_an_xoff(form):
    near, far = os.openpty()
    with closing(transport_for(Connection(form.format(os.ttyname(far)), SerialSettings(flow="xonxoff")))) as port:
        port.open()
        os.write(near, b"\x13")
        wait_for(lambda: not select.select([], [far], [], 0)[1])
        threading.Timer(0.3, os.write, (near, b"\x11")).start()
        port.write(b"STBY\n")
        assert os.read(near, 100) == b"STBY\n"
    os.close(near)
    os.close(far)


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial")
@pytest.mark.parametrize("form", ["rfc2217://127.0.0.1:{}", "ASRLrfc2217://127.0.0.1:{}::INSTR"])
def test_an_rfc2217_server_is_given_the_serial_settings(form):
    with scripted(identity) as (port, _), rfc2217_server(port) as (port, line):
        with link_to(form.format(port), baud=4800, framing="7E2") as link:
            assert link.identify() == METER_IDENTITY
    assert (line.baudrate, line.bytesize, line.parity, line.stopbits) == (4800, 7, "E", 2)


def test_a_raw_serial_server_is_a_serial_link():
    with scripted(identity) as (port, _), link_to(f"socket://127.0.0.1:{port}") as link:
        assert (link.identify(), link.kind) == (METER_IDENTITY, "serial")


@pytest.mark.parametrize("address", ["socket://", "socket://host", "rfc2217://host:0", "ASRLsocket://host:x::INSTR"])
def test_a_serial_server_needs_a_host_and_a_port(address):
    with pytest.raises(SettingError, match="needs a host"):
        transport_for(Connection(address))


PROLOGIX, AR488 = "Prologix GPIB-USB Controller version 6.107", "AR488 GPIB controller, ver. 0.53.03"


@pytest.mark.parametrize(
    ("version", "real", "deaf"), [(PROLOGIX, "Unrecognized command", 0), (AR488, AR488, 0.7), (PROLOGIX, AR488, 0)]
)
def test_an_adapter_keeps_its_saved_settings_and_may_start_deaf(version, real, deaf):
    replies, arrivals = {"++ver": version, "++ver real": real, "++mode": "1"}, []

    def answer(line, connection):
        arrivals.append(time.monotonic())
        if line in replies and arrivals[-1] >= arrivals[0] + deaf:
            connection.sendall(replies[line].encode() + b"\r\n")

    with scripted(answer) as (port, heard):
        with closing(transport_for(Connection(f"PRLGX-ASRL0::socket://127.0.0.1:{port}::INTFC|GPIB0::9"))) as adapter:
            adapter.open()
    first_change = next(line for line in heard if line not in replies)
    assert (first_change, heard.count("++savecfg 0")) == (("++mode 1", 0) if real == AR488 else ("++savecfg 0", 1))


@pytest.mark.parametrize("form", NETWORK)
def test_a_refused_connection_names_the_remedy(form):
    with link_to(form.format(free_port())) as link, pytest.raises(InstrumentError, match="one client at a time"):
        link.identify()


@pytest.mark.parametrize("form", NETWORK)
def test_an_instrument_that_hangs_up_on_a_second_client_names_the_remedy(form):
    with closing(Listener(lambda client: client.recv(1), 0, one_client=False)) as server:
        with link_to(form.format(server.port)) as link, pytest.raises(InstrumentError, match="one client at a time"):
            link.identify()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ignores a connection to a port whose queue is full")
@pytest.mark.parametrize("form", NETWORK[:3])
def test_a_connection_that_times_out_says_so(form, monkeypatch):
    monkeypatch.setattr(tcp, "OPEN_TIMEOUT", 0.1)
    monkeypatch.setattr(visa, "OPEN_TIMEOUT", 0.1)
    with socket.create_server(("127.0.0.1", 0), backlog=0) as full, ExitStack() as queue:
        with suppress(TimeoutError):
            while True:
                queue.enter_context(socket.create_connection(full.getsockname(), 0.1))
        with link_to(form.format(full.getsockname()[1])) as link:
            with pytest.raises(InstrumentError, match=r"127\.0\.0\.1.* timed out\. Is it switched on"):
                link.identify()


def test_a_serial_port_that_is_not_there():
    with link_to("COM250" if sys.platform == "win32" else "/no/such/port") as link:
        with pytest.raises(InstrumentError, match=r"there is no port .* plugged in"):
            link.identify()


@pytest.mark.parametrize("kind", ["vxi11", "hislip"])
def test_a_short_block_on_a_bus_is_an_error_and_the_link_recovers(kind):
    with Rig({"dmm": Part("keysight-34465a", link=kind)}) as rig, link_to(rig.addresses["dmm"]) as link:
        for command in ("FORM:DATA REAL,64", "SAMP:COUN 2", "VOLT:DC:NPLC 0.02", "INIT"):
            link.write(command)
        assert link.ask("*OPC?", int) == 1
        link.timeout = 0.5
        with pytest.raises(InstrumentError, match="only 21 of 27 bytes"):
            link.ask_block("R? 3", 24)
        link.timeout = 20
        assert link.ask("SAMP:COUN?", float) == 2


def test_nothing_that_a_library_prints_reaches_json(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(HislipServer, "prefers_overlap", True)
    with Rig({"dut": Part("hp-34401a", link="hislip")}) as rig:
        with link_to(rig.addresses["dut"]) as link:
            link.identify()
        assert capsys.readouterr().out == ""
        bench = write(tmp_path / "b.toml", edited(SAMPLING, ("/no/such/dut", rig.addresses["dut"])))
        noisy = (
            "import acquire, os; from acquire.cli import main; check = acquire.check; "
            "acquire.check = lambda *a, **k: (print('Python'), os.write(1, b'C'), check(*a, **k))[-1]; main()"
        )
        done = subprocess.run([sys.executable, "-c", noisy, "check", bench, "--json"], capture_output=True, text=True)
    assert "34401A" in str(json.loads(done.stdout))
    assert "Python" in done.stderr


@pytest.mark.parametrize("form", NETWORK)
def test_a_stop_ends_the_wait_for_an_instrument_that_accepts_and_says_nothing(form):
    def stop():
        raise KeyboardInterrupt

    with socket.create_server(("127.0.0.1", 0)) as mute:
        transport = transport_for(Connection(form.format(mute.getsockname()[1])))
        with closing(Link("meter", transport, Dialect(), waiting=stop)) as link, pytest.raises(KeyboardInterrupt):
            link.identify()


@pytest.mark.parametrize("address", ["socket://127.0.0.1:4001", "ASRLrfc2217://localhost:4001?timeout=1::INSTR"])
def test_a_serial_server_is_locked_by_its_host_and_port(address):
    assert place(Connection(address)) == place(Connection("tcp://127.0.0.1:4001"))

"""After anything goes wrong on a link, the next reply is still the answer to the next query."""

import socket
import sys
import threading
import time
from contextlib import closing, nullcontext

import pytest

from acquire_drivers.errors import (
    DisconnectedError,
    GarbledReplyError,
    InstrumentError,
    NoReplyError,
    SettingError,
)
from acquire_drivers.links import Connection, Dialect, Link, SerialSettings, transport_for
from acquire_simulators.rig import Part, Rig
from helpers import METER_IDENTITY, free_port, scripted, wait_for, write

FORMS = ["tcp://127.0.0.1:{}", "TCPIP0::127.0.0.1::{}::SOCKET", "ASRLsocket://127.0.0.1:{}::INSTR"]


def link_to(address, timeout=0.3, **options):
    transport = transport_for(Connection(address, **options))
    return closing(Link("meter", transport, Dialect(SerialSettings()), timeout=timeout))


def bridged_meter(first_reply):
    """Like a meter behind a serial bridge: what it says goes to whoever is connected by then.

    `first_reply(send)` handles the first READ?; later ones are answered with 2, 3, ...
    """
    state = {"count": 0}
    busy = threading.Lock()

    def answer(line, connection):
        state["connection"] = connection
        with busy:
            if line == "*IDN?":
                connection.sendall(METER_IDENTITY.encode() + b"\r\n")
            elif line == "READ?":
                state["count"] += 1
                if state["count"] == 1:
                    first_reply(lambda data: state["connection"].sendall(data))
                else:
                    connection.sendall(b"%d\r\n" % state["count"])

    return scripted(answer)


def late(send):
    time.sleep(0.45)
    send(b"+1.00000000E+00\n")


def split(send):
    send(b"+1.234")
    time.sleep(0.45)
    send(b"5678E-03\n")


def trickle(send):
    for byte in b"+1.23456789E+00\n":
        send(bytes([byte]))
        time.sleep(0.028)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("fault", [late, split, trickle, lambda send: send(b"+1.234"), lambda send: None])
def test_a_late_or_partial_reply_never_becomes_the_next_value(form, fault):
    with bridged_meter(fault) as (port, _), link_to(form.format(port)) as link:
        assert link.identify() == METER_IDENTITY
        with pytest.raises(NoReplyError, match="did not answer READ"):
            link.ask("READ?", float)
        assert [link.ask("READ?", float, duration=2) for _ in range(2)] == [2, 3]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("noise", [b"+1.2\xff\xfe45\n", b"ab\n77\n"])
def test_a_garbled_reply_is_an_error_and_its_remainder_is_dropped(form, noise):
    with bridged_meter(lambda send: send(noise)) as (port, _), link_to(form.format(port), 2) as link:
        with pytest.raises(GarbledReplyError):
            link.ask("READ?", float)
        assert link.ask("READ?", float) == 2


@pytest.mark.parametrize("form", FORMS)
def test_a_reply_that_nobody_asked_for_is_dropped(form):
    with bridged_meter(lambda send: send(b"1\n77\n")) as (port, _), link_to(form.format(port), 2) as link:
        assert [link.ask("READ?", float) for _ in range(2)] == [1, 2]


@pytest.mark.parametrize("form", FORMS)
def test_a_closed_peer_is_not_mistaken_for_silence_and_the_link_reopens(form):
    def answer(line, connection):
        if line == "DROP?":
            connection.shutdown(socket.SHUT_RDWR)
        else:
            connection.sendall(b"5\n" if line == "READ?" else METER_IDENTITY.encode() + b"\n")

    with scripted(answer) as (port, _), link_to(form.format(port), 60) as link:
        with pytest.raises(DisconnectedError):
            link.ask("DROP?", float)
        assert link.ask("READ?", float) == 5


@pytest.mark.parametrize("form", FORMS)
def test_a_refused_port_fails_at_identification(form):
    with link_to(form.format(free_port())) as link, pytest.raises(DisconnectedError, match="refused"):
        link.identify()


def test_an_endless_reply_is_cut_off():
    with bridged_meter(lambda send: send(b"1" * 200_000)) as (port, _), link_to(FORMS[0].format(port), 5) as link:
        with pytest.raises(GarbledReplyError, match="without a line end"):
            link.ask("READ?", float)


@pytest.mark.parametrize("form", FORMS[:2])
def test_nagle_is_off(form):
    with bridged_meter(late) as (port, _), link_to(form.format(port), 2) as link:
        link.identify()
        assert link._transport._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_threads_never_get_each_others_replies():
    def echo(line, connection):
        connection.sendall((METER_IDENTITY if line == "*IDN?" else line).encode() + b"\n")

    replies = {}

    def ask_all(name):
        replies[name] = {link.ask(name, str) for _ in range(300)}

    with scripted(echo) as (port, _), link_to(FORMS[1].format(port), 5) as link:
        threads = [threading.Thread(target=ask_all, args=(name,)) for name in ("A?", "B?")]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    assert replies == {"A?": {"A?"}, "B?": {"B?"}}


def test_closing_one_visa_link_leaves_the_others_open():
    with bridged_meter(lambda send: send(b"1\n")) as (port, heard), link_to(FORMS[1].format(port), 2) as first:
        first.identify()
        with link_to(FORMS[1].format(port), 2) as second:
            second.identify()
        assert first.ask("READ?", float) == 1
    assert heard == ["*IDN?", "*IDN?", "READ?"]


def test_a_command_cannot_smuggle_a_second_line():
    with bridged_meter(late) as (port, heard), link_to(FORMS[0].format(port), 2) as link:
        link.identify()
        with pytest.raises(InstrumentError, match="not one line"):
            link.write("DISP hello\nOPER")
    assert heard == ["*IDN?"]


@pytest.mark.skipif(sys.platform == "win32", reason="there are no pseudo-terminals")
@pytest.mark.parametrize("through_visa", [True, False])
def test_a_serial_port_has_one_owner(through_visa):
    with Rig({"dmm": Part("hp-34401a", link="serial")}) as rig:
        address = rig.addresses["dmm"] if through_visa else rig.addresses["dmm"][4:-7]
        with link_to(address, 2) as first, link_to(address, 2) as second:
            assert "34401A" in first.identify()
            with pytest.raises(DisconnectedError, match="lock"):
                second.identify()


def test_a_named_visa_library_is_used(tmp_path):
    library = write(
        tmp_path / "bus.yaml",
        f"""
spec: "1.1"
devices:
  meter:
    eom: {{GPIB INSTR: {{q: "\\n", r: "\\n"}}}}
    dialogues: [{{q: "*IDN?", r: "{METER_IDENTITY}"}}, {{q: "READ?", r: "1.5"}}, {{q: "R?", r: "#13a\\nb"}}]
resources: {{"GPIB0::22::INSTR": {{device: meter}}}}
""",
    )
    with link_to("GPIB0::22::INSTR", visa_library=f"{library}@sim") as link:
        assert link.identify() == METER_IDENTITY
        with pytest.raises(NoReplyError):
            link.ask("MUTE?", float)
        assert link.ask_block("R?", 3) == b"a\nb"
        assert link.serial_poll() is None
        assert link.ask("READ?", float) == 1.5


@pytest.mark.parametrize(
    "address", ["", "meter", "tcp://host", "tcp://host:70000", "tcp://:5025", "GPIB0::", "TCPIP0::host::x::SOCKET"]
)
def test_a_malformed_address_is_refused_before_anything_is_opened(address):
    with pytest.raises(SettingError):
        transport_for(Connection(address))


@pytest.mark.parametrize(
    "address",
    [
        "PRLGX-TCPIP0::host::1234::INTFC",
        "PRLGX-TCPIP0::host::1234::INTFC|GPIB0::31::INSTR",
        "PRLGX-TCPIP0::host::x::INTFC|GPIB0::22::INSTR",
        "PRLGX-USB0::host::INTFC|GPIB0::22::INSTR",
    ],
)
def test_a_malformed_adapter_address_shows_the_right_form(address):
    with pytest.raises(SettingError, match="a bar and a GPIB address"):
        transport_for(Connection(address))


def adapter_at(port, number=22):
    return f"PRLGX-TCPIP0::127.0.0.1::{port}::INTFC|GPIB0::{number}::INSTR"


def test_an_adapter_that_is_off_and_an_empty_gpib_address_are_told_apart():
    assert Connection(adapter_at(1234)).endpoint() is None
    with link_to(adapter_at(free_port())) as link, pytest.raises(DisconnectedError, match="cannot be opened"):
        link.identify()
    with Rig({"dmm": Part("hp-34401a", link="gpib")}) as rig, link_to(rig.addresses["dmm"], 10) as present:
        with link_to(rig.addresses["dmm"].replace("::22::", "::9::")) as absent:
            with pytest.raises(NoReplyError, match="switched on"):
                absent.identify()
            assert "34401A" in present.identify()
        assert present.serial_poll() == 0
        present.write("NONSENSE")
        present.write("*IDN?")
        assert present.serial_poll() & 16


def test_an_adapter_on_a_serial_port():
    with Rig({"dmm": Part("hp-34401a", link="gpib")}) as rig:
        port = rig.addresses["dmm"].split("::")[2]
        with link_to(f"PRLGX-ASRL0::socket://127.0.0.1:{port}::INTFC|GPIB0::22::INSTR", 10) as link:
            link.write("CONF:VOLT:DC +1.0E+02")
            assert link.ask("VOLT:DC:RANG?", float) == 100


def test_a_command_waits_until_the_link_is_back_in_step():
    with bridged_meter(late) as (port, heard), link_to(FORMS[0].format(port)) as link:
        with pytest.raises(NoReplyError):
            link.ask("READ?", float)
        link.timeout = 10
        link.write("OPER")
        wait_for(lambda: "OPER" in heard)
    assert heard[-2:] == ["*IDN?", "OPER"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("reply", "error"),
    [
        (b"#14\n\r#\0\n", None),
        (b"#3004\n\r#\0\r\n", None),
        (b"#0\n\r#\0\n", None),
        (b"#13\n\r#\0\n", GarbledReplyError),
        (b"#0\n\r#\0\0\n", GarbledReplyError),
        (b"+1.0,+2.0\n", GarbledReplyError),
        (b"#14\n\r\n", NoReplyError),
    ],
)
def test_a_block_is_read_by_count(form, reply, error):
    with bridged_meter(lambda send: send(reply)) as (port, heard), link_to(form.format(port), 10) as link:
        link.identify()
        link.timeout = 0.3 if error is NoReplyError else 10
        with pytest.raises(error) if error else nullcontext():
            assert link.ask_block("READ?", 4) == b"\n\r#\0"
        link.timeout = 10
        assert link.ask("READ?", float) == 2
    assert heard.count("READ?") == 2

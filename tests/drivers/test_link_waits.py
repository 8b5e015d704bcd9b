"""No wait on a link is long, none loses a byte, and a standby never queues behind a read."""

import sys
import threading
from contextlib import closing

import pytest

from acquire_drivers import Dialect, InstrumentError, Link, Output
from acquire_drivers.links import Connection, SerialSettings, background, transport_for
from acquire_drivers.links.transport import LONGEST_WAIT, read_bytes
from acquire_drivers.links.visa import VisaTransport
from acquire_simulators.rig import LINKS, Part, Rig
from driver_bench import over
from helpers import wait_for

AN_HOUR = 3600
"""A wait that used this time-out whole would run into the test's own."""


@pytest.mark.parametrize("link", LINKS)
def test_standby_arrives_while_a_reply_is_withheld(link):
    with over(link, "fluke-5730a", errors={"settling": 0.001}) as (rig, wire, source):
        source.connect()
        source.apply(Output("dcv", 5))
        rig.inject("box", "missing", on="*OPC?")
        wire._transport.write(b"*OPC?\n")
        assert not wire._transport.read(AN_HOUR).strip()
        assert rig.outputs("box")[-1].live
        wire.write_blind("STBY")
        wait_for(lambda: not rig.outputs("box")[-1].live)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("binary", [False, True])
def test_a_reply_that_spans_several_reads_arrives_whole(link, binary):
    with Rig({"dmm": Part("hp-34401a", link=link)}) as rig:
        with closing(transport_for(Connection(rig.addresses["dmm"]))) as transport:
            transport.open()
            rig.inject("dmm", "split", on="ERR?", delay=2.5 * LONGEST_WAIT)
            transport.write(b"SYST:ERR?\n")
            reads = []
            while not b"".join(reads).endswith(b"\n"):
                reads.append(read_bytes(transport, 100, AN_HOUR) if binary else transport.read(AN_HOUR))
    assert b"".join(reads).strip() == b'+0,"No error"'
    assert b"" in reads


def test_a_connection_that_comes_after_an_interruption_is_closed(monkeypatch):
    connected, closed = threading.Event(), []

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(background, "ends_soon", interrupt)
    with pytest.raises(KeyboardInterrupt):
        background.opened("there", lambda: connected.wait(AN_HOUR) and "connection", closed.append)
    connected.set()
    wait_for(lambda: closed == ["connection"])


@pytest.mark.parametrize("link", ["tcp", "serial"])
def test_a_socket_or_a_serial_port_through_a_visa_library(link):
    """pyvisa-py stands in for a vendor's library, which alone is used for these."""
    if link == "serial" and sys.platform == "win32":
        pytest.skip("there are no pseudo-terminals")
    with Rig({"dmm": Part("hp-34401a", link=link)}) as rig:
        transport = VisaTransport(rig.addresses["dmm"], "@py", SerialSettings())
        with closing(Link("dmm", transport, Dialect(), timeout=20)) as wire:
            rig.inject("dmm", "split", on="ERR?", delay=1.5 * LONGEST_WAIT)
            assert wire.ask("SYST:ERR?", str) == '+0,"No error"'
            rig.inject("dmm", "late", on="ERR?", delay=0.5)
            wire.timeout = 0.1
            with pytest.raises(InstrumentError, match="did not answer"):
                wire.ask("SYST:ERR?", str)
            wire.timeout = 20
            assert wire.ask("*OPC?", int) == 1

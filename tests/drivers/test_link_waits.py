"""No wait on a link is long, none loses a byte, and a standby never queues behind a read."""

import threading
from contextlib import closing

import pytest

from acquire_drivers import Output
from acquire_drivers.links import Connection, background, transport_for
from acquire_drivers.links.transport import LONGEST_WAIT, read_bytes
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

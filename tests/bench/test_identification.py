"""`acquire init --at`: what is at an address, found with queries alone."""

import tomllib

import pytest

import acquire
from acquire import identification
from acquire.engine.locks import claimed
from acquire_drivers.catalogue import model_names
from acquire_drivers.links import Connection
from acquire_simulators.rig import LINKS, Part, Rig
from helpers import METER_IDENTITY, cli, free_port, scripted, wait_for, write
from serial_server import rfc2217_server


def tables(path):
    return tomllib.loads(path.read_text(encoding="utf-8"))["instruments"]


def test_every_model_is_recognised_and_no_output_changes(tmp_path):
    with Rig({model: Part(model, link="gpib" if "3458" in model else "tcp") for model in model_names()}) as rig:
        before = rig.outputs("fluke-5522a")
        found = tables(acquire.init(out=tmp_path / "b.toml", at=list(rig.addresses.values())))
        assert rig.outputs("fluke-5522a") == before
    assert {table["model"]: table["address"] for table in found.values()} == rig.addresses


def test_the_command_finds_an_instrument_on_every_link_and_its_bench_connects(tmp_path):
    with Rig({link: Part("fluke-5522a", link=link, dirty=True) for link in LINKS}) as rig:
        done = cli("init", *(f"--at={address}" for address in rig.addresses.values()), cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert list(tables(tmp_path / "bench.toml")) == ["source", "source2", "source3", "source4", "source5"]
        assert all("5522A" in one.identity for one in acquire.check(tmp_path / "bench.toml").instruments)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial")
def test_the_serial_settings_are_found_through_an_echo_and_a_prompt(tmp_path, monkeypatch):
    monkeypatch.setattr(identification, "_LIKELY", identification._LIKELY[:2])

    def answer(query, connection):
        understood = (line.bytesize, line.parity) == (7, "E")
        connection.sendall(f"0> {query}\r\n{METER_IDENTITY}\r\n1> ".encode() if understood else b"\xf8\x80,\xfe")

    with scripted(answer) as (port, heard), rfc2217_server(port) as (port, line):
        found = tables(acquire.init(out=tmp_path / "b.toml", at=(address := f"rfc2217://127.0.0.1:{port}")))
    assert found == {"meter": {"model": "hp-34401a", "address": address, "framing": "7E2"}}
    assert set(heard) == {"*IDN?"}


def test_a_variant_gets_the_driver_that_accepts_it(tmp_path):
    with scripted(lambda _, connection: connection.sendall(b"RIGOL TECHNOLOGIES,DP832A,DP8A1,00.01\n")) as (port, _):
        found = tables(acquire.init(out=tmp_path / "b.toml", at=f"tcp://127.0.0.1:{port}"))
    assert found["source"]["model"] == "rigol-dp832"


def test_an_unknown_instrument_gets_an_outline_and_its_words_stay_text(tmp_path):
    with scripted(lambda _, connection: connection.sendall(b'ACME,DM" = [1,7,1.0\n')) as (port, _):
        (table,) = tables(acquire.init(out=tmp_path / "b.toml", at=f"tcp://127.0.0.1:{port}")).values()
    assert (table["model"], table["scpi"]["identity"]) == ("scpi-meter", 'DM" = [1')


def test_nothing_is_written_or_disturbed_when_it_cannot_go_on(tmp_path, monkeypatch):
    monkeypatch.setattr(identification, "_WAIT", 0.1)
    out = tmp_path / "b.toml"
    with scripted(lambda *_: None) as (port, heard):
        address = f"tcp://127.0.0.1:{port}"
        with pytest.raises(acquire.InputError, match="not an address"):
            acquire.init(out=out, at=[address, "meter"])
        with pytest.raises(acquire.InputError, match="already exists"):
            acquire.init(out=write(tmp_path / "mine.toml", ""), at=address)
        with pytest.raises(acquire.InputError, match="not both"):
            acquire.init("logger", out, at=address)
        with claimed("dmm", Connection(address)), pytest.raises(acquire.RunError, match="in use by another run"):
            acquire.init(out=out, at=address)
        assert heard == []
        with pytest.raises(acquire.RunError, match="gave an identity"):
            acquire.init(out=out, at=address)
        wait_for(lambda: heard == ["*IDN?", "ID?"])
    with pytest.raises(acquire.RunError, match="refused"):
        acquire.init(out=out, at=f"tcp://127.0.0.1:{free_port()}")
    assert not out.exists()

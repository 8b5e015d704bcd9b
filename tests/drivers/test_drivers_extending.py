"""What users add: instruments described in a bench file, drivers in packages of their own, and recordings."""

import json
import re
import sys
import tomllib
from contextlib import closing

import pytest

import acquire
from acquire.errors import InputError
from acquire_drivers import Burst, InstrumentError, Link, MeterSetup, Output, Replay, SettingError
from acquire_drivers.catalogue import find_model, model_names
from acquire_drivers.links import Connection, Recording, transport_for
from acquire_simulators.rig import Part, Rig
from driver_bench import DESCRIPTIONS, LINKS, PATIENT, InMemory, described, described_part, driver_on, model_of, part
from helpers import ROOT, write

MANUAL = "".join(
    (ROOT / "docs" / "reference" / f"{page}.md").read_text(encoding="utf-8")
    for page in ("instruments", "instrument-files")
)
SAMPLE = """
[instruments.dut]
model = "{}"
address = "{}"
[sample]
period = 0
count = 3
[sample.channels.v]
instrument = "dut"
range = 10
"""
THREE_VOLTS = [{"kind": "ramp", "height": 0, "duration": 1, "offset": 3}]


def example(start):
    return re.search(rf"```\w+\n({re.escape(start)}.*?)```", MANUAL, re.DOTALL)[1]


def test_the_manual_lists_every_model():
    assert [model for model in LINKS if f"`{model}`" not in MANUAL] == []


def test_the_described_instruments_of_the_manual_work_together():
    tables = tomllib.loads(example("[instruments.psu]"))["instruments"]
    parts = {
        "psu": described_part("scpi-source", tables["psu"]["scpi"], errors={"settling": 0}),
        "dmm": described_part("scpi-meter", tables["dmm"]["scpi"], errors={"aperture": 0}, wired_to="psu"),
    }
    rig = Rig(parts, serve=False)
    psu, dmm = (described(tables[name]["model"], tables[name]["scpi"]) for name in parts)
    source = psu.source(Link("psu", InMemory(rig, "psu"), psu.dialect))
    meter = dmm.meter(Link("dmm", InMemory(rig, "dmm"), dmm.dialect))
    meter.configure(MeterSetup("dcv", 10))
    assert source.apply(Output("dcv", 4.5)).value == 4.5
    assert meter.read().value == pytest.approx(4.5, abs=1e-3)
    source.standby()
    assert not rig.outputs("psu")[-1].live


METER_DCV, SOURCE_DCV = (DESCRIPTIONS[model]["dcv"] for model in ("scpi-meter", "scpi-source"))


@pytest.mark.parametrize(
    ("model", "change", "problem"),
    [
        ("scpi-meter", {"dcv": METER_DCV | {"configure": "R {range.__class__}"}}, r"configure\[1\]: only {range} and"),
        ("scpi-meter", {"dcv": METER_DCV | {"configure": "R {range:>9999}"}}, "may stand in braces"),
        ("scpi-meter", {"dcv": METER_DCV | {"configure": "R {value}"}}, "may stand in braces"),
        ("scpi-meter", {"dcv": METER_DCV | {"configure": "CONF 10"}}, "must contain {range}"),
        ("scpi-meter", {"dcv": METER_DCV | {"ranges": ["1 A"]}}, "dcv.ranges: this is in A"),
        ("scpi-meter", {"setup": "SYST:REM\nOUTP ON"}, "one line"),
        ("scpi-meter", {"setup": "X" * 251}, "1 to 250"),
        ("scpi-meter", {"setup": "*OPC?"}, "not a query"),
        ("scpi-meter", {"reading": "%e"}, "scpi.reading: give a positive reading"),
        ("scpi-meter", {"raed": "X?"}, "did you mean 'read'"),
        ("scpi-source", {"state": None}, "state: this key is required"),
        ("scpi-source", {"off": []}, "off: this must not be empty"),
        ("scpi-source", {"dcv": None, "dci": None}, "at least one function"),
        ("scpi-source", {"dcv": SOURCE_DCV | {"set": "VOLT 5"}}, "must contain {value}"),
        ("scpi-source", {"dcv": SOURCE_DCV | {"span": [5, 0]}}, "lowest level, and then"),
        ("scpi-source", {"acv": SOURCE_DCV}, "must contain {frequency}"),
    ],
)
def test_a_faulty_description_names_its_key(model, change, problem):
    table = {key: value for key, value in (DESCRIPTIONS[model] | change).items() if value is not None}
    with pytest.raises(InputError, match=problem):
        described(model, table)


@pytest.mark.parametrize(
    ("reading", "reply", "is_taken"),
    [("1.234567e+00", "-1.180686e-05", True), ("1.234567e+00", "1.18068e-05", False), ("any", "0.5", True)],
)
def test_a_described_meter_keeps_to_the_form_of_its_example(reading, reply, is_taken):
    model = described("scpi-meter", DESCRIPTIONS["scpi-meter"] | {"reading": reading})
    rig = Rig({"box": part("scpi-meter", errors={"aperture": 0})}, serve=False)
    transport = InMemory(rig, "box", lambda command, said: f"{reply}\n".encode() if b"READ" in command else said)
    meter = model.meter(Link("box", transport, model.dialect))
    assert "lost character" in model.profile(MeterSetup("dcv", 1)).caveats[0]
    if is_taken:
        assert meter.read().value == float(reply)
    else:
        with pytest.raises(InstrumentError, match="answered READ"):
            meter.read()


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a module with an entry point, as a package of its own."""

    def install(module, code, entry):
        write(tmp_path / f"{module}.py", code)
        (folder := tmp_path / f"{module}-1.dist-info").mkdir()
        write(folder / "METADATA", f"Name: {module}\nVersion: 1\n")
        write(folder / "entry_points.txt", f"[acquire.drivers]\n{entry}\n")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.delitem(sys.modules, module, raising=False)

    return install


def test_the_third_party_driver_of_the_manual_runs_a_bench(install, tmp_path):
    ((name, target),) = tomllib.loads(example("[project.entry"))["project"]["entry-points"]["acquire.drivers"].items()
    install("acme_dm1", example("# acme_dm1.py"), f"{name} = {target}")
    assert name in model_names()
    table = {"identity": "DM1", "dcv": {"configure": "CONF:VOLT:DC {range}", "resolution": 1e-6}}
    with Rig({"dut": described_part("scpi-meter", table, errors={"aperture": 0}, signals=THREE_VOLTS)}) as rig:
        bench = write(tmp_path / "bench.toml", SAMPLE.format(name, rig.addresses["dut"]))
        result = acquire.run(bench, out=tmp_path / "out.run")
    assert list(result.channels[0].trace.value) == pytest.approx([3] * 3, abs=1e-3)


def test_a_third_party_driver_may_bring_its_simulator(install, tmp_path):
    code = example("# acme_dm1.py") + example("# acme_dm1.py, continued") + 'Model.simulator = "acme_dm1:Simulator"'
    install("acme_dm1", code, "acme-dm1 = acme_dm1:Model")
    errors = '[simulate.dut]\noffset = 0.5\nsignal = { kind = "drift", offset = 3, rate = 0 }'
    result = acquire.run(
        write(tmp_path / "b.toml", SAMPLE.format("acme-dm1", "COM3") + errors), tmp_path / "r.run", simulate=True
    )
    assert (result.simulated, result.channels[0].mean) == (True, pytest.approx(3.5, abs=1e-3))


@pytest.mark.parametrize(
    ("code", "problem"),
    [
        ("import no_such_library", r"package acme\) cannot be loaded: ModuleNotFoundError.*no_such_library"),
        ("raise SystemExit(1)", "cannot be loaded"),
        ("", "cannot be loaded: AttributeError"),
        ("class Model: pass", "neither a MeterModel"),
    ],
)
def test_a_broken_plug_in_is_named_and_harms_no_other_model(install, code, problem):
    install("acme", code, "acme-x = acme:Model\nhp-34401a = acme:Model")
    with pytest.raises(SettingError, match=problem):
        find_model("acme-x")
    assert find_model("hp-34401a").profile(MeterSetup("dcv", 10)).full_scale == 12
    assert find_model("acme-y") is None


def test_the_recording_of_a_check_replays_as_the_manual_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Rig({"dut": Part("hp-34401a")}) as rig:
        bench = write(tmp_path / "bench.toml", SAMPLE.format("hp-34401a", rig.addresses["dut"]))
        acquire.check(bench, record="exchange.jsonl")
    events = [json.loads(line) for line in (tmp_path / "exchange.jsonl").read_text().splitlines()]
    assert [event["data"] for event in events if event.get("event") == "write"] == ["*IDN?\n"]
    exec(example("# test_my_meter.py") + "test_my_meter()", {})


def eventful(transport, span=10, finish=True):
    """A session with a garbled reply, a dropped link and binary data."""
    model = "keithley-dmm6500"
    with closing(driver_on(model, Link("box", transport, model_of(model).dialect, timeout=PATIENT))) as meter:
        results = [meter.connect()]
        meter.configure(MeterSetup("dcv", span, nplc=0.01))
        for _ in range(4):
            try:
                results.append(meter.read().value)
            except InstrumentError as error:
                results.append(error.status)
        meter.arm(Burst(MeterSetup("dcv", 10), 1e-6, 300))
        meter.trigger()
        while len(results) < 305:
            results.extend(meter.fetch())
        if not finish:
            meter.close = lambda: None
    return results


@pytest.fixture(scope="module", params=["tcp", "gpib"])
def recorded(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "exchange.jsonl"
    faults = [{"kind": "garbled"}, {"kind": "drop", "after": 2}]
    box = Part("keithley-dmm6500", link=request.param, signals=THREE_VOLTS, faults=faults)
    with Rig({"box": box}) as rig, Recording(path) as recording:
        return path, eventful(recording.wrap("box", transport_for(Connection(rig.addresses["box"]))))


def test_a_replay_gives_the_same_values_and_faults(recorded):
    path, results = recorded
    assert results[1:5] == ["garbled", pytest.approx(3, abs=0.01), "disconnected", pytest.approx(3, abs=0.01)]
    with Replay(path) as replay:
        assert eventful(replay.transport("box")) == results


@pytest.mark.parametrize(
    ("change", "problem"),
    [({"span": 1}, r"RANG 1\\n' in place of write .*RANG 10.*line \d+"), ({"finish": False}, "stopped before close")],
)
def test_a_replay_fails_on_a_difference_or_a_leftover(recorded, change, problem):
    with pytest.raises(AssertionError, match=problem), Replay(recorded[0]) as replay:
        eventful(replay.transport("box"), **change)


def test_a_recording_is_never_overwritten_and_another_file_is_not_replayed(tmp_path):
    path = write(tmp_path / "notes", "mine")
    with pytest.raises(SettingError, match="never overwritten"), Recording(path):
        pass
    with pytest.raises(SettingError, match="line 1: this is not part of a recording"):
        Replay(path)
    assert path.read_text() == "mine"
